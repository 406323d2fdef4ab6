import pytest

from support import command

ATMOSPHERE = """
[model]
name = "primitive"
truncation = 10
levels = 5
spin_up_days = 8
[forecast]
hours = 24
region = { west = 150, east = -150, south = 30, north = 65 }
[solver]
vectors = 6
tolerance = 1e-6
"""
RING = """
[model]
name = "lorenz95"
[forecast]
region = { west = 180, east = 245 }
[solver]
vectors = 5
tolerance = 1e-9
"""


def solved(factory, name, text):
    folder = factory.mktemp(name)
    (folder / "case.toml").write_text(text)
    command(1, "svs", folder / "case.toml", "-o", folder / "run.h5")
    return folder / "run.h5"


@pytest.fixture(scope="session")
def atmosphere_run(tmp_path_factory):
    """A run file of a very coarse atmosphere, verified across the date line."""
    return solved(tmp_path_factory, "atmosphere", ATMOSPHERE)


@pytest.fixture(scope="session")
def ring_run(tmp_path_factory):
    """A run file of the 40-site Lorenz-95 model."""
    return solved(tmp_path_factory, "ring", RING)
