"""The run file is the same on any number of ranks, stands alone, and survives a bad disk."""

import fcntl
import resource
import shutil
import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import hrr_slepc as hrr
from dense import Dense
from hrr_slepc.planning import survey
from support import call

METRICS = "hessian", "total-energy", "background", "hessian-low-rank", "climatological"
FLIGHT = hrr.Network((hrr.Sounding(0.0, 40.0), hrr.Sounding(0.0, 90.0)), "flight")


def fraction(svs):
    return hrr.estimate(svs, svs.problem.model.observe(FLIGHT), method="exact").fraction


def solve():
    return hrr.singular_vectors(hrr.build_problem(hrr.Case("lorenz95", {"size": 40})), 3, 1e-8)


def round_trips(folder):
    folder, world = Path(folder), MPI.COMM_WORLD
    problem = hrr.load_case(folder / "inputs/case.toml")
    if world.rank == 0:
        shutil.rmtree(folder / "inputs")
    for metric in METRICS:
        svs = hrr.singular_vectors(problem, 3, 1e-8, metric, hessian_pairs=5)
        hrr.save_run(svs, folder / "shared.h5")
        alone = hrr.load_run(folder / "shared.h5", comm=MPI.COMM_SELF)
        assert alone.metric == metric
        assert fraction(alone) == pytest.approx(fraction(svs), rel=1e-6)
        assert fraction(hrr.load_run(folder / "shared.h5")) == pytest.approx(fraction(svs), rel=1e-6)
        np.testing.assert_array_equal(alone.initial.local.T, svs.initial.to_numpy())
        if world.rank == 0:
            again = hrr.singular_vectors(alone.problem, 3, 1e-8, metric, hessian_pairs=5)
            hrr.save_run(again, folder / "alone.h5")
            with h5py.File(folder / "shared.h5") as first, h5py.File(folder / "alone.h5") as second:
                assert list(first) == list(second)
                for name in "sigma", "initial", "final", "control", "model/state":
                    np.testing.assert_allclose(first[name][:], second[name][:], atol=1e-5, err_msg=metric)
        world.Barrier()


def test_every_metric_on_other_ranks_with_the_inputs_gone(tmp_path):
    (tmp_path / "inputs").mkdir()
    (tmp_path / "inputs/routine.csv").write_text("lat,lon\n0,10\n0,11\n0,12\n0,100\n0,101\n0,-30\n")
    (tmp_path / "inputs/case.toml").write_text(
        '[model]\nname="lorenz95"\n[assimilation]\nnetwork="routine.csv"'
    )
    call(3, round_trips, str(tmp_path))


def test_a_kept_file_of_format_1_opens():
    kept = hrr.load_run(Path(__file__).with_name("format_1.h5"))
    fresh = hrr.singular_vectors(kept.problem, 3, 1e-8)
    np.testing.assert_allclose(kept.sigma, fresh.sigma, rtol=1e-7)
    assert fraction(kept) == pytest.approx(fraction(fresh), rel=1e-6)


def test_a_kept_file_of_format_2_opens():
    kept = hrr.load_run(Path(__file__).with_name("format_2.h5"))
    best, fresh = hrr.estimate(kept, FLIGHT, "best"), hrr.survey(hrr.singular_vectors(kept.problem, 3, 1e-8))
    assert kept.bracket.is_merged
    assert best.low < fraction(fresh) < best.high < hrr.estimate(kept, FLIGHT).fraction
    assert best.fraction == pytest.approx(fraction(fresh), abs=0.01)
    assert kept.whole.variance == pytest.approx(fresh.whole.variance, rel=1e-5)


def test_the_propagator_is_not_run_once_the_model_has_forgotten(monkeypatch):
    svs, events = solve(), []
    M = svs.problem.propagator
    watched = replace(M, adjoint=lambda y: events.append("run") or M.adjoint(y))
    monkeypatch.setitem(vars(svs.problem), "propagator", watched)
    svs.problem.model.forget_trajectory = lambda: events.append("forget")
    expected = hrr.survey(svs).whole.variance
    assert set(events) == {"run"}
    *_, last = survey.stages(svs, overwrite=True)
    assert events.index("forget") == len(events) - 1
    assert last.whole.variance == expected


def test_a_run_is_saved_with_its_bracket_if_the_whole_variance_fails(tmp_path, monkeypatch):
    def stall(*arguments):
        raise hrr.ConvergenceError("stalled")

    monkeypatch.setattr(survey, "with_whole_error", stall)
    hrr.solve_case(hrr.Case("lorenz95", {"size": 40}), tmp_path / "run.h5")
    kept = hrr.load_run(tmp_path / "run.h5")
    best = hrr.estimate(kept, FLIGHT, "best")
    assert kept.whole is None and best.low < fraction(kept) < best.high


def test_a_run_without_a_case_needs_its_problem(tmp_path):
    problem = Dense.random(20).problem()
    hrr.save_run(svs := hrr.singular_vectors(problem, 2), tmp_path / "run.h5")
    np.testing.assert_array_equal(hrr.load_run(tmp_path / "run.h5", problem).final.local, svs.final.local)
    for other, cause in (None, "must be given"), (Dense.random(21).problem(), "20 entries"):
        with pytest.raises(hrr.InputError, match=cause):
            hrr.load_run(tmp_path / "run.h5", other)


def damaged_files(folder):
    path, comm, svs = Path(folder) / "run.h5", MPI.COMM_WORLD, solve()
    hrr.save_run(svs, path)
    whole = path.read_bytes()
    place = whole.index(svs.initial.to_numpy()[:, 1].tobytes())
    flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
    for content, cause in (whole[:-100], "cut short"), (b"", "not a run file"), (flipped, "damaged"):
        comm.Barrier()
        if comm.rank == 0:
            path.write_bytes(content)
        with pytest.raises(hrr.InputError, match=cause):
            hrr.load_run(path)


def full_disk(folder):
    path = Path(folder) / "good.h5"
    small, large = (
        hrr.singular_vectors(hrr.Problem(0.7 ** np.arange(size), 1.0), 3, 1e-8) for size in (9, 2000)
    )
    hrr.save_run(small, path)
    before = path.read_bytes()
    # A limit on the size of files makes writes fail part of the way through, as a full disk does.
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    with pytest.raises(hrr.StorageError, match="earlier file is intact"):
        hrr.save_run(large, path)
    with pytest.raises(hrr.StorageError, match="checkpoint is good up to this point"):
        hrr.singular_vectors(large.problem, 3, 1e-8, checkpoint=path.with_name("checkpoint"))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before and not list(path.parent.glob(".*"))
    resumed = hrr.singular_vectors(
        large.problem, 3, 1e-8, checkpoint=path.with_name("checkpoint"), resume=True
    )
    np.testing.assert_allclose(resumed.sigma, large.sigma, rtol=1e-7)


@pytest.mark.parametrize("trial", [damaged_files, full_disk])
def test_trouble_with_the_disk_is_named_on_every_rank(tmp_path, trial):
    call(2, trial, str(tmp_path))


def test_a_checkpoint_leaves_room_for_the_run_file(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    reports = []
    svs = hrr.singular_vectors(
        Dense.random(20).problem(), 2, checkpoint=tmp_path / "c", progress=reports.append
    )
    assert svs.converged.all()
    assert sum("nearly full" in report.message for report in reports) == 1


def test_no_lock_is_asked_for(tmp_path):
    path, svs = tmp_path / "run.h5", solve()
    hrr.save_run(svs, path)
    with open(path) as holder:
        # Asking for a lock now fails, as it does on a file system that has none.
        fcntl.flock(holder, fcntl.LOCK_EX)
        np.testing.assert_array_equal(hrr.load_run(path).sigma, svs.sigma)
        hrr.save_run(svs, path)


def test_a_later_format_is_refused(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format_1.h5"), tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(hrr.InputError, match="format version 99"):
        hrr.load_run(path)
