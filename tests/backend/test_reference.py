"""docs/api.md keeps up with the library."""

import inspect
import re

import hrr_slepc as hrr
from support import ROOT

TEXT = (ROOT / "docs/api.md").read_text()


def test_every_public_name_is_listed():
    assert [name for name in hrr.__all__ if not re.search(rf"^(\| )?`{name}[`(]", TEXT, re.MULTILINE)] == []


def test_the_listed_arguments_exist():
    calls = re.findall(r"^\| `(\w+)\((.*?)\)`", TEXT, re.MULTILINE)
    assert calls
    for name, arguments in calls:
        assert set(re.findall(r"\w+", arguments)) <= set(inspect.signature(getattr(hrr, name)).parameters), (
            name
        )
