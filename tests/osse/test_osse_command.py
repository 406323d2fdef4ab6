"""The command: rank counts, a kill, a user's own model, and bad input."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest

from support import ENVIRONMENT, command, launcher

CASE = """
[model]
name = "lorenz95"
[forecast]
lead_hours = 24
region = { west = 180, east = 245 }
[solver]
vectors = 3
"""
OWN_MODEL = """
import numpy as np
import hrr_slepc as hrr

def create(case, comm):
    return hrr.Problem(np.diag([3.0, 2, 1]), np.ones(3), hrr.Observations(np.eye(3), np.ones(3)), comm=comm)
"""
CHANGES = "--network", "two.csv", "--deny", "180,220,-90,90", "--unperturbed", "--leads", "0", "24"
STUDY = "osse", "case.toml", *CHANGES, "--soundings", "2", "--realisations", "60", "--json"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("osse")
    (folder / "case.toml").write_text(CASE)
    (folder / "two.csv").write_text("lat,lon\n0,153\n0,171\n")
    return folder


@pytest.fixture(scope="module")
def serial(folder):
    return json.loads(command(1, *STUDY, "-o", "serial", "--figure", cwd=folder).stdout)


def test_predictions_are_bracketed_and_realised(serial, folder):
    for name, predicted in serial["predicted"].items():
        assert predicted["lower"] < predicted["exact"] < predicted["hrr"]
        realised = serial["realised"]["linear"]["changes"][name]["projected"]
        assert abs(realised["value"] - predicted["exact"]) < 2 * realised["margin"]
    assert list(serial["predicted"]) == ["optimal", "target", "random", "two", "withheld"]
    assert (folder / "serial" / "osse.png").read_bytes().startswith(b"\x89PNG")


def test_a_killed_job_resumes_on_other_ranks_to_the_same_bits(serial, folder):
    words = [*launcher(1), "-m", "hrr_slepc", *STUDY, "-o", "killed"]
    first = folder / "killed" / "flow-1-batch-1.json"
    with subprocess.Popen(words, cwd=folder, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as job:
        while not first.exists() and job.poll() is None:
            time.sleep(0.002)
        job.kill()
    assert job.returncode == -signal.SIGKILL
    assert not (folder / "killed" / "flow-1-batch-12.json").exists()
    written = first.stat().st_mtime_ns
    assert json.loads(command(3, *STUDY, "-o", "killed", "--resume", cwd=folder).stdout) == serial
    assert first.stat().st_mtime_ns == written


def test_a_model_on_two_ranks_draws_the_same_errors(serial, folder):
    options = "--realisations", "5", "--ranks-per-model", "2", "-o", "split"
    command(2, "osse", "serial/flow-1.h5", *CHANGES, *options, cwd=folder)
    split, whole = (
        np.array(json.loads((folder / name / "flow-1-batch-1.json").read_text()))
        for name in ("split", "serial")
    )
    np.testing.assert_allclose(split, whole[:, :, [0, -3, -2, -1]], rtol=1e-6, atol=1e-9)


def test_a_bare_problem_gives_the_linear_experiment(tmp_path):
    (tmp_path / "own_twin.py").write_text(OWN_MODEL)
    (tmp_path / "own.toml").write_text('[model]\nname = "own_twin:create"\n[solver]\nvectors = 1\n')
    options = "-o", "out", "--realisations", "2000", "--batch", "100", "--json", "--figure"
    result = json.loads(command(1, "osse", "own.toml", *options, cwd=tmp_path).stdout)
    share = result["realised"]["linear"]["subspace_share"]
    assert result["flows"][0]["variance"] == pytest.approx(9 / 2)
    assert abs(share["value"] - 9 / 14) < 2 * share["margin"] < 0.05


@pytest.mark.parametrize(
    ("ranks", "words", "status", "message"),
    [
        (2, ["-o", "new", "--leads", "48"], 2, "case.toml: [forecast] lead_hours is 24"),
        (1, ["-o", "serial"], 2, "give --resume"),
        (1, ["-o", "serial", "--resume", "--seed", "1"], 2, "begun with other seed"),
        (1, ["-o", "late", "--wall-time", "1e-6"], 3, "--resume carries on"),
    ],
)
def test_refusals(serial, folder, ranks, words, status, message):
    assert message in command(ranks, *STUDY, *words, status=status, cwd=folder).stderr
    assert not (folder / "new").exists()
