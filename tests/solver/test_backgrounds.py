"""B and the Hessian in the forms that people have them, above the size at which they are written out."""

from functools import cache

import numpy as np
import pytest
from random_problems import as_petsc, as_petsc_solve
from scipy import linalg, sparse

import hrr_slepc as hrr

SIZE = 1001
GROWTH, H, EXTRA = 1 / np.arange(1.0, SIZE + 1), np.eye(SIZE)[::20], np.eye(SIZE)[[1, 2, 5]]
RING = sparse.eye(SIZE, k=1) + sparse.eye(SIZE, k=1 - SIZE)
ROOT_OF_PRECISION = (51 * sparse.eye(SIZE) - 25 * (RING + RING.T)) / 4
PRECISION = sparse.csr_array(ROOT_OF_PRECISION @ ROOT_OF_PRECISION)


def gaussian(waves):
    return linalg.circulant(np.fft.irfft(np.exp(-((np.fft.rfftfreq(SIZE, 1 / SIZE) / waves) ** 2)), SIZE))


@cache
def covariance(kind):
    if kind == "Matérn":
        return linalg.inv(PRECISION.toarray())
    if kind == "Gaussian":
        return gaussian(60)
    members = np.random.default_rng(0).standard_normal((SIZE, 30))
    return members @ members.T / 30


def analysis(B, H):
    return B - B @ H.T @ linalg.solve(0.1 * np.eye(len(H)) + H @ B @ H.T, H @ B)


@cache
def sigma(kind):
    return np.sqrt(linalg.eigvalsh(GROWTH[:, None] * analysis(covariance(kind), H) * GROWTH)[::-1][:5])


def counting(matrix, calls):
    return lambda x: calls.append(1) or matrix @ x


def problem_with(background):
    return hrr.Problem(GROWTH, background, hrr.Observations(H, 0.1))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
@pytest.mark.parametrize("kind", ["Matérn", "Gaussian", "ensemble"])
def test_a_function_is_never_inverted_and_its_uses_are_counted(kind, tolerance):
    calls = []
    svs = hrr.singular_vectors(problem_with(counting(covariance(kind), calls)), 5, tolerance)
    np.testing.assert_allclose(svs.sigma, sigma(kind), rtol=tolerance)
    assert svs.applications["background"] == len(calls) < 500


@pytest.mark.parametrize(("waves", "spacing"), [(30, 13), (46, 13), (54, 13), (54, 20), (75, 7), (75, 29)])
def test_a_smooth_function_converges_when_the_solves_exhaust_the_observations(waves, spacing):
    B, sensors = gaussian(waves), np.eye(SIZE)[::spacing]
    exact = np.sqrt(linalg.eigvalsh(GROWTH[:, None] * analysis(B, sensors) * GROWTH)[::-1][:5])
    problem = hrr.Problem(GROWTH, B.__matmul__, hrr.Observations(sensors, 0.1))
    for tolerance in 1e-5, 1e-6, 1e-7, 1e-9:
        np.testing.assert_allclose(hrr.singular_vectors(problem, 5, tolerance).sigma, exact, rtol=tolerance)


@pytest.mark.parametrize("kind", ["Gaussian", "ensemble"])
def test_everything_else_works_with_a_singular_function(kind, tmp_path):
    B = covariance(kind)
    problem, extra = problem_with(B.__matmul__), hrr.Observations(EXTRA, 0.1)
    assert all(item.passed for item in hrr.check(problem))
    hrr.save_run(hrr.singular_vectors(problem, 5, 1e-6), tmp_path / "run.h5")
    svs = hrr.load_run(tmp_path / "run.h5", problem)
    evolve = svs.final.to_numpy().T * GROWTH
    exact = 1 - np.trace(evolve @ analysis(B, np.vstack([H, EXTRA])) @ evolve.T) / np.sum(svs.sigma**2)
    assert hrr.estimate(svs, extra, "exact").fraction == pytest.approx(exact, rel=1e-4)
    best = hrr.estimate(svs, extra, "best")
    assert (
        hrr.estimate(svs, extra, "lower").fraction
        <= exact
        <= hrr.estimate(svs, extra, by_gradient=True).fraction
    )
    assert best.low - 1e-5 <= exact <= best.high + 1e-5
    with pytest.raises(hrr.InputError, match="another problem"):
        hrr.load_run(tmp_path / "run.h5", problem_with((1.1 * B).__matmul__))


def sloppy_solve():
    solver = as_petsc_solve(PRECISION)
    solver.setType("cg")
    solver.getPC().setType("jacobi")
    solver.setTolerances(rtol=1e-8)
    return solver


BACKGROUNDS = {
    "B and its inverse": lambda: hrr.Background(
        covariance("Matérn").__matmul__, inverse=PRECISION.__matmul__
    ),
    "all three": lambda: hrr.Background(
        covariance("Matérn"), inverse=PRECISION, sqrt=linalg.inv(ROOT_OF_PRECISION.toarray())
    ),
    "a PETSc matrix": lambda: hrr.Background(inverse=as_petsc(PRECISION)),
    "a PETSc solve": lambda: hrr.Background(inverse=as_petsc_solve(PRECISION)),
    "an iterative PETSc solve": lambda: hrr.Background(inverse=sloppy_solve()),
}


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_an_inverse_with_a_way_to_solve_costs_what_a_root_does(name):
    svs = hrr.singular_vectors(problem_with(BACKGROUNDS[name]()), 5, 1e-5)
    np.testing.assert_allclose(svs.sigma, sigma("Matérn"), rtol=1e-7)
    assert svs.applications["hessian"] <= len(H) + 30 and svs.applications["background"] < 400


def test_a_preconditioner_saves_work_and_cannot_change_the_answer():
    G, B = (PRECISION + sparse.csr_array(H.T @ H / 0.1)).__matmul__, covariance("Matérn")
    work = {}
    for name, preconditioner in {
        "none": None,
        "good": B,
        "scaled": 1e9 * B,
        "singular": covariance("ensemble"),
    }.items():
        svs = hrr.singular_vectors(hrr.Problem(GROWTH, hessian=G, preconditioner=preconditioner), 5)
        np.testing.assert_allclose(svs.sigma, sigma("Matérn"), rtol=1e-4)
        work[name] = svs.applications["hessian"]
    assert max(work["good"], work["scaled"]) < work["none"] / 5


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"hessian": PRECISION, "preconditioner": -np.ones(SIZE)}, "preconditioner is not positive"),
        ({"hessian": PRECISION, "preconditioner": np.cumsum}, "preconditioner is not symmetric"),
        ({"background": 1.0, "preconditioner": 1.0}, "goes with hessian="),
        ({"background": np.negative}, "covariance is not positive"),
        ({"hessian": np.r_[-1, np.ones(SIZE - 1)]}, "Hessian is not positive"),
    ],
)
def test_what_cannot_serve_is_named(parts, message):
    with pytest.raises(hrr.InputError, match=message):
        hrr.singular_vectors(hrr.Problem(GROWTH, **parts), 2)


def test_a_singular_matrix_keeps_its_small_variables():
    unit = np.repeat([100.0, 1e-9], 10)
    members = unit[:, None] * linalg.block_diag(*np.random.default_rng(2).standard_normal((2, 10, 6)))
    growth = np.repeat([1.0, 3.0], 10)
    svs = hrr.singular_vectors(hrr.Problem(growth, members @ members.T, final_metric=unit**-2), 3, 1e-8)
    np.testing.assert_allclose(svs.sigma, linalg.svdvals((growth / unit)[:, None] * members)[:3], rtol=1e-8)


@pytest.mark.parametrize("form", ["function", "inverse", "root"])
@pytest.mark.parametrize("as_array", [False, True])
def test_a_warm_start_saves_work(form, as_array):
    B = covariance("Matérn")
    problem = problem_with(
        {"function": B.__matmul__, "inverse": hrr.Background(inverse=PRECISION), "root": B}[form]
    )
    cold = hrr.singular_vectors(problem, 10)
    warm = hrr.singular_vectors(problem, 10, initial=cold.initial.to_numpy() if as_array else cold)
    np.testing.assert_allclose(warm.sigma, cold.sigma, rtol=1e-5)
    assert warm.applications["propagator"] < cold.applications["propagator"]
    assert warm.applications["hessian"] < cold.applications["hessian"]


@pytest.mark.parametrize("columns", [0, 2, 60])
def test_a_useless_start_does_no_harm(columns):
    start = np.random.default_rng(0).standard_normal((SIZE, columns)) * (np.arange(columns) > 0)
    svs = hrr.singular_vectors(problem_with(covariance("ensemble").__matmul__), 5, initial=start)
    np.testing.assert_allclose(svs.sigma, sigma("ensemble"), rtol=1e-4)


def test_a_start_of_the_wrong_size_is_named():
    with pytest.raises(hrr.InputError, match="initial has shape"):
        hrr.singular_vectors(problem_with(1.0), 2, initial=np.ones((7, 2)))
