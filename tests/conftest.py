import os
import tempfile

import pytest

from support import ENVIRONMENT, command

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


CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def pytest_configure(config):
    """Under `-n`, keep each worker and its ranks to their own cores, and their own folder for Open MPI.

    A rank that shared a core with another worker's test would wait a time slice at every message. Lone ranks all
    give their session folder one name, so one that ends could remove it from under one that starts.
    """
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    config.add_cleanup(folder.cleanup)
    ENVIRONMENT.setdefault("OMPI_MCA_orte_tmpdir_base", folder.name)
    if CORES and (worker := getattr(config, "workerinput", None)):
        index, count = int(worker["workerid"].removeprefix("gw")), worker["workercount"]
        os.sched_setaffinity(0, CORES[index % count :: count] or CORES)


@pytest.fixture
def all_cores():
    """The number of the machine's cores, all of which the test may use."""
    if not CORES:
        pytest.skip("needs Linux's account of cores")
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES)
    yield len(CORES)
    os.sched_setaffinity(0, own)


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
