"""Analysis error variances, against dense algebra, SLEPc and an ODE solver."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import integrate, linalg

import hrr_slepc as hrr
from dense import Dense
from hrr_slepc.operators import petsc
from support import call


def ring(size=600, seed=0, drift=0.0):
    """Correlated errors on a ring with a well observed half; the problem, G, A's diagonal and L."""
    rng, sites = np.random.default_rng(seed), np.arange(size)
    root = linalg.circulant(np.exp(-((np.minimum(sites, size - sites) / 1.5) ** 2)))
    H = np.eye(size)[(sites < size // 2) | (sites % 7 == 0)]
    R = rng.uniform(0.1, 1, len(H)) * np.where(np.arange(len(H)) % 15, 1, 0.01)
    R *= np.exp(drift * rng.standard_normal(len(H)))
    hessian = np.eye(size) + (H @ root).T / R @ (H @ root)
    problem = hrr.Problem(np.ones(size), hrr.Background(sqrt=root), hrr.Observations(H, R))
    return problem, hessian, np.diag(root @ np.linalg.solve(hessian, root.T)), root


def test_eigenvalues_are_slepcs():
    problem, hessian, _, _ = ring()
    PETSc, SLEPc = petsc.start(MPI.COMM_SELF)
    solver = SLEPc.EPS().create(PETSc.COMM_SELF)
    solver.setOperators(PETSc.Mat().createDense(hessian.shape, array=hessian, comm=PETSc.COMM_SELF))
    solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
    solver.setDimensions(15)
    solver.setTolerances(1e-12)
    solver.solve()
    expected = [solver.getEigenvalue(index).real for index in range(15)]
    np.testing.assert_allclose(hrr.analysis_error(problem, 15, 0, 1e-7).pairs.values, expected, rtol=1e-10)


def test_increment_is_the_kalman_one():
    dense = Dense.random(80)
    departures = np.random.default_rng(1).standard_normal(len(dense.R))
    problem = dense.problem(observations=hrr.Observations(dense.H, dense.R, departures=departures))
    result = hrr.analysis_error(problem, 5, 0)
    expected = np.linalg.solve(dense.G, dense.H.T @ (departures / dense.R))
    assert not result.is_simulated
    assert np.linalg.norm(result.increment - expected) < 1e-2 * np.linalg.norm(expected)


def test_variances_fall_to_the_exact_ones_from_above():
    dense = Dense.random(80)
    exact, above = np.diag(np.linalg.inv(dense.G)), np.diag(dense.B)
    for pairs in 2, 10, 25, 40, 200:
        variances = hrr.analysis_error(dense.problem(), pairs, 0, 1e-9).variances()
        np.testing.assert_allclose(variances.background, np.diag(dense.B))
        assert (variances.truncated <= above + 1e-8).all()
        assert (variances.truncated >= exact - 1e-8).all()
        above = variances.truncated
    np.testing.assert_allclose(above, exact, rtol=1e-8)


def test_loose_pairs_still_bound_the_hessian():
    problem, hessian, _, _ = ring()
    pairs = hrr.analysis_error(problem, 60, 0, 0.5).pairs
    approximation = np.eye(600) + pairs.vectors.T * (pairs.values - 1) @ pairs.vectors
    assert np.linalg.eigvalsh(hessian - approximation).min() > -1e-8


def test_sampling_halves_the_error_at_equal_cost_and_knows_its_own():
    problem, hessian, exact, root = ring(1800)
    result = hrr.analysis_error(problem, 70, 16)
    variances, cost = result.variances(background=np.sum(root**2, axis=1)), sum(result.gradients.values())
    # The rival gets an exact eigenpair for every gradient, which is more than Lanczos could give it.
    values, vectors = (part[..., -cost:] for part in np.linalg.eigh(hessian))
    rival = variances.background - (root @ vectors) ** 2 @ (1 - 1 / values)
    misfit = variances.corrected - exact
    assert np.linalg.norm(misfit) < 0.5 * np.linalg.norm(rival - exact)
    assert 0.7 < np.linalg.norm(misfit) / np.linalg.norm(variances.standard_error) < 1.4
    assert (variances.corrected > 0).all()


def test_a_large_background_is_sampled():
    deviation = np.linspace(1, 2, 2500)
    variances = hrr.analysis_error(hrr.Problem(np.ones(2500), deviation**2), 2, 0).variances()
    assert variances.is_background_sampled
    assert np.std((variances.corrected - deviation**2) / variances.standard_error) == pytest.approx(
        1, abs=0.1
    )


def test_an_earlier_analysis_saves_iterations():
    earlier = hrr.analysis_error(ring()[0], 40, 0).pairs
    later = ring(drift=0.1)[0]
    plain, helped = (hrr.analysis_error(later, 5, 0, earlier=pairs) for pairs in (None, earlier))
    assert helped.gradients["minimisation"] < 0.6 * plain.gradients["minimisation"]
    assert np.linalg.norm(helped.increment - plain.increment) < 0.1 * np.linalg.norm(plain.increment)
    np.testing.assert_allclose(helped.pairs.values, plain.pairs.values, rtol=1e-2)


@pytest.mark.parametrize("hours", [6, 240])
def test_growth_solves_its_equation(hours):
    start = np.array([0, 0.5, 2, 20, 35])
    solution = integrate.solve_ivp(
        lambda _, now: (1.6 + 0.4 * now) * (1 - now / 20), (0, hours / 24), start, rtol=1e-12, atol=1e-12
    )
    np.testing.assert_allclose(hrr.ErrorGrowth(hours).grow(start, 2.0), solution.y[:, -1], rtol=1e-9)


def test_bad_requests_are_refused():
    dense = Dense.random(20)
    with pytest.raises(hrr.InputError, match="no error bar"):
        hrr.analysis_error(dense.problem(), 3, 1)
    with pytest.raises(hrr.InputError, match="square root"):
        hrr.analysis_error(hrr.Problem(dense.M, hessian=dense.G))
    with pytest.raises(hrr.InputError, match="same model"):
        hrr.analysis_error(
            dense.problem(), earlier=hrr.analysis_error(Dense.random(10).problem(), 2, 0).pairs
        )
    with pytest.raises(hrr.ConvergenceError):
        hrr.analysis_error(ring(300)[0], 2, 0, 1e-30)


def agrees_with_one_rank():
    dense = Dense.random(61)
    alone, shared = (
        hrr.analysis_error(dense.problem(comm=comm), 6, 4, 1e-8) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    owned = shared.problem.layout.owned
    np.testing.assert_allclose(shared.increment, alone.increment[owned], atol=1e-7)
    np.testing.assert_allclose(shared.variances().corrected, alone.variances().corrected[owned], rtol=1e-5)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree(ranks):
    call(ranks, agrees_with_one_rank)
