"""Case files as people type them."""

from dataclasses import replace
from datetime import datetime

import pytest

from hrr_slepc.errors import InputError
from hrr_slepc.io.case import read_case
from hrr_slepc.protocol.case import Case, ForecastSettings, Region, SolverSettings

CLEAN = """[model]
name = "primitive"  # it’s “dry”
initial_state = ["Évora 1,5.nc", "b.nc"]
time = 2022-01-01T00:00:00
drag = true

[forecast]
region = { west = -20.5, east = 20, south = 35, north = 60 }

[solver]
tolerance = 0.002
metric = "total-energy"
"""
EXPECTED = Case(
    "primitive",
    {"initial_state": ["Évora 1,5.nc", "b.nc"], "time": datetime(2022, 1, 1), "drag": True},
    forecast=ForecastSettings(region=Region(west=-20.5, east=20, south=35, north=60)),
    solver=SolverSettings(tolerance=0.002, metric="total-energy"),
)
MODEL = '[model]\nname = "primitive"\n'


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return tmp_path / "case.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(encoding, save):
    path = save(CLEAN, encoding)
    assert read_case(path) == replace(EXPECTED, source=str(path))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n\n", "\n;;;\n \n"),
        ("[model]", "Storm of 1 January, T42\n=======\n\n[MODEL]"),
        ("[model]", 'title = "Storm"\n[model]'),
        ('name = "primitive"', 'Name = "Primitive"'),
        ("initial_state", "Initial_State"),
        ("region = { west", "REGION = { West"),
        ("total-energy", "Total-Energy"),
        ("true", "True"),
        ("-20.5", '"20.5W"'),
        ("-20.5", "20,5°W"),
        ("-20.5", "339.5"),
        ("-20.5", "−20,5"),
        ("35", '"35°00\'N"'),
        ("0.002", "0,002"),
        ("0.002", '"0,002"'),
        ('"primitive"', "“primitive”"),
        ('"b.nc"', "‘b.nc’"),
        (" = ", "\xa0=\xa0"),
    ],
)
def test_spellings(clean, typed, save):
    assert replace(read_case(save(CLEAN.replace(clean, typed))), source="case") == EXPECTED


def test_a_factory_keeps_its_letter_case_and_a_whole_circle_its_width(save):
    case = read_case(save('[model]\nname = "My.Models:Create"\n[forecast.region]\nwest = 0\neast = 360'))
    assert (case.name, case.forecast.region.width) == ("My.Models:Create", 360)


def test_networks_are_read_relative_to_the_case(save, tmp_path):
    keys = {"network": 1, "stations": 2, "extra_network": 3}
    for key, lat in keys.items():
        (tmp_path / f"{key.title()}.csv").write_text(f"lat,lon\n{lat},0")
    case = read_case(save(MODEL + "[assimilation]\n" + "".join(f'{k} = "{k.title()}.csv"\n' for k in keys)))
    assert {key: getattr(case, key).lat[0] for key in keys} == keys


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", r"\[model\] name: this key is missing"),
        ('[model]\nnmae = "primitive"', "Is 'nmae' meant to be 'name'"),
        ('name = "primitive"', r"belong in \[model\]"),
        ('model = "primitive"', "must be a table"),
        ("[model]\nname = primitive", 'line 2: .*name = "primitive"'),
        ('[model]\nname = "primitive\n\n[solver]', "line 2: .*not closed"),
        (MODEL + 'files = ["a",\n"b"\n', "line 3: "),
        (MODEL + 'file = "C:\\data\\gfs"', "line 3: .*single quotes"),
        (MODEL + 'NAME = "other"', "'name' and 'NAME' are the same key"),
        (MODEL + "[solvr]", r"Did you mean \[solver\]"),
        (MODEL + "[solver", r"line 3: .*as in \[model\]"),
        (MODEL + "[region]", r"Did you mean \[forecast.region\]"),
        (MODEL + "[solver]\nvector = 3", "Did you mean 'vectors'"),
        (MODEL + "[solver]\nhours = 3", r"'hours' belongs in \[forecast\]"),
        (MODEL + "[solver]\nvectors = 1,000", "line 4: '1,000' is ambiguous"),
        (MODEL + "[solver]\nvectors = 1\nvectors = 2", "line 5: .*only once"),
        (MODEL + "[forecast]\nhours = 48 h", "line 4: .*without its unit"),
        (MODEL + "[forecast]\nregion = { north = 143 }", "region.north: .*143"),
        (MODEL + '[forecast]\nregion = { west = "45N" }', "region.west: .*swapped"),
        (MODEL + '[assimilation]\nnetwork = "absent.csv"', "network: there is no file .*absent.csv"),
    ],
)
def test_faults_are_named(text, cause, save):
    with pytest.raises(InputError, match=rf"case\.toml.*{cause}"):
        read_case(save(text))
