"""A search that works on coordinates in one basis gives what dense algebra does, wherever it has to leave it."""

from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np
import pytest
from mpi4py import MPI

import hrr_slepc as hrr
from dense import Dense
from hrr_slepc.linalg import solves
from hrr_slepc.linalg.frame import Frame, FramedSpace, Outgrown
from hrr_slepc.operators.adapters import as_operator
from hrr_slepc.planning.survey import bracketed
from support import call

SIZE, WANTED = 400, 4
truth = cache(lambda: Dense.random(SIZE, decay=0.9))
exact = cache(lambda: truth().sigma(WANTED))


@pytest.fixture(autouse=True)
def single_at_any_size(monkeypatch):
    monkeypatch.setattr(solves, "SINGLE_PRECISION_SIZE", 0)


def solve(comm=MPI.COMM_WORLD, **settings):
    layout, M = hrr.Layout.even(comm, SIZE), truth().M
    propagator = replace(as_operator(M, "", layout), rough=as_operator(M.astype(np.float32), "", layout))
    # With too little memory for a direction for each observation, the search is in single precision.
    svs = hrr.singular_vectors(
        truth().problem(propagator=propagator, comm=comm), WANTED, memory_gb=1e-5, **settings
    )
    np.testing.assert_allclose(svs.sigma, exact(), rtol=1e-5)
    V = svs.initial.to_numpy()
    np.testing.assert_allclose(V.T @ truth().G @ V, np.eye(WANTED), atol=1e-10)
    misfits = truth().K @ V / svs.sigma**2 - truth().G @ V
    residuals = np.sqrt(np.sum(misfits * np.linalg.solve(truth().G, misfits), axis=0))
    assert (residuals <= 1.01 * svs.residuals + 1e-10).all()
    return svs


def test_a_frame_stays_orthonormal_and_adds_only_what_is_new():
    random, frame = np.random.default_rng(0), Frame(hrr.Layout.even(MPI.COMM_WORLD, 3000), 100)
    known = random.standard_normal((3, 3000))
    for novelty in 0.0, 1e-2, 1e-5, 1e-9, 0.0:
        new = novelty * random.standard_normal((2, 3000))
        # Lengths that single precision cannot hold, a repeated row and a zero one.
        block = np.array([[1e60], [1e-60], [1], [0]]) * (known[[0, 1, 1, 2]] + new[[0, 1, 1, 0]])
        lengths = np.array([[1e60], [1e-60], [1], [1]])
        np.testing.assert_allclose(frame.vectors(frame.take_in(block) / lengths), block / lengths, atol=1e-5)
    assert frame.rows.count == 6
    np.testing.assert_allclose(frame.rows[0] @ frame.rows[0].T, np.eye(6), atol=1e-6)


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("stray", [0, 0.3, 30])
def test_a_long_krylov_sequence_stays_orthonormal(width, stray, monkeypatch):
    """Each image also has a part of length `stray` along the oldest vectors, which the latest do not take out."""
    random, frame = np.random.default_rng(1), Frame(hrr.Layout.even(MPI.COMM_WORLD, 3000), 603)
    rounds, orthonormal = count(), frame._orthonormal
    monkeypatch.setattr(frame, "_orthonormal", lambda *arguments: (next(rounds), orthonormal(*arguments))[1])
    frame.take_in(random.standard_normal((width, 3000)))
    for _ in range(600 // width):
        rows, old = frame.rows[0], random.standard_normal((width, frame.rows.count // 2 + 1))
        old *= stray / np.linalg.norm(old, axis=1)[:, None]
        images = np.linspace(0, 4, 3000) * rows[-width:] + old @ rows[: old.shape[1]]
        np.testing.assert_allclose(frame.vectors(frame.take_in(images)), images, atol=1e-6 * (1 + stray))
    rows = frame.rows[0].astype(float)
    assert len(rows) == 600 + width and abs(rows @ rows.T - np.eye(len(rows))).max() < 1e-6
    assert next(rounds) / (600 // width) == pytest.approx(1 if stray < 1 else 2, abs=0.1)


def test_a_split_keeps_every_product_and_leaves_the_frame_as_it_was():
    random, frame = np.random.default_rng(2), Frame(hrr.Layout.even(MPI.COMM_WORLD, 3000), 20)
    known = random.standard_normal((10, 3000))
    frame.take_in(known)
    block = known[:4] + [[0], [1e-3], [1], [100]] * random.standard_normal((4, 3000))
    lengths = np.array([[1e60], [1], [1e-60], [1]])
    inside, outside = frame.split(lengths * block)
    rest = block - np.linalg.lstsq(known.T, block.T, rcond=None)[0].T @ known
    np.testing.assert_allclose(frame.vectors(inside / lengths), block - rest, atol=1e-4)
    np.testing.assert_allclose(outside / lengths / lengths.T, rest @ rest.T, rtol=1e-3, atol=1e-2)
    assert frame.rows.count == 10


def in_a_frame(groups=1):
    solves.SINGLE_PRECISION_SIZE, teams = 0, hrr.Groups(groups)
    svs = solve(teams.comm, groups=teams)
    frame, applications = svs.directions.frame, svs.applications
    assert frame.rows.count <= applications["propagator"] + applications["hessian"] * groups + 10
    kept, spent = bracketed(svs).bracket, bracketed(svs, overwrite=True).bracket
    np.testing.assert_allclose(spent.basis, kept.basis, atol=1e-5)
    J, L = (
        svs.control.layout.gather(spent.basis),
        svs.cost.layout.gather(svs.cost.to_state.apply_block(np.eye(SIZE)[:, svs.cost.layout.owned])),
    )
    A = np.linalg.inv(L @ truth().G @ L.T)
    lower, upper = (side * np.eye(SIZE) + J.T * spent.weights(side) @ J for side in (0, 1))
    assert np.linalg.eigvalsh(A - lower)[0] > 0 and np.linalg.eigvalsh(upper - A)[0] > -1e-6
    assert np.trace(lower) > 0.02 * np.trace(A) and np.trace(upper) < 0.9 * SIZE


def on_all_and_in_groups():
    in_a_frame()
    in_a_frame(MPI.COMM_WORLD.size)


def test_the_values_and_the_bracket_on_one_rank():
    in_a_frame()


def test_the_values_and_the_bracket_on_three_ranks():
    call(3, on_all_and_in_groups)


def outgrow_at(monkeypatch, last):
    """Make the frame full at the `last` vectors that it is given. The result counts them."""
    calls, taken_in = count(1), FramedSpace.taken_in

    def limited(space, vectors):
        if next(calls) == last:
            raise Outgrown
        return taken_in(space, vectors)

    monkeypatch.setattr(FramedSpace, "taken_in", limited)
    return calls


def test_a_search_that_outgrows_its_frame_keeps_its_work(monkeypatch):
    calls = outgrow_at(monkeypatch, 0)
    whole, total = solve().applications, next(calls) - 1
    for last in 1, 5, total // 2, *range(total - 12, total + 1, 3):
        monkeypatch.undo()
        monkeypatch.setattr(solves, "SINGLE_PRECISION_SIZE", 0)
        outgrow_at(monkeypatch, last)
        svs = solve()
        assert svs.directions.frame is None
        assert svs.applications["propagator"] <= whole["propagator"] + 10


@pytest.mark.parametrize("last", [0, 20])
def test_a_checkpoint_resumes_before_and_after_the_frame_is_outgrown(last, tmp_path, monkeypatch):
    outgrow_at(monkeypatch, last)
    reports, path = [], tmp_path / "checkpoint"
    with pytest.raises(hrr.Interrupted):
        solve(checkpoint=path, progress=reports.append, stop=lambda: reports[-1].propagator >= 12)
    svs = solve(checkpoint=path, resume=True)
    assert (svs.directions.frame is None) == bool(last)
    assert svs.applications["propagator"] <= solve().applications["propagator"] - 8


def test_a_warm_start_fills_the_frame():
    cold = solve()
    warm = solve(initial=cold)
    assert warm.directions.frame and warm.applications["propagator"] < cold.applications["propagator"]


def test_a_run_file_keeps_the_bracket_in_16_bits(tmp_path):
    svs = bracketed(solve(), overwrite=True)
    hrr.save_run(svs, tmp_path / "run.h5")
    kept = hrr.load_run(tmp_path / "run.h5", svs.problem).bracket.basis
    assert 0 < abs(kept - svs.bracket.basis).max() <= 2.0**-11 * abs(kept).max()
