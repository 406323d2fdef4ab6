"""Solves with the Hessian, and the bound on its inverse, against dense algebra."""

import numpy as np
import pytest
from mpi4py import MPI

import hrr_slepc as hrr
from hrr_slepc.linalg.bounding import BoundingSolver
from hrr_slepc.linalg.recycling import SinglePrecision

SIZE = 300


def hessian(values):
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((SIZE, SIZE)))[0]
    return (rotation * values) @ rotation.T


def solver_for(G, capacity=SIZE, is_single=False):
    single = SinglePrecision(lambda block: block @ G, 1e-4) if is_single else None
    return BoundingSolver(
        lambda block: block @ G, hrr.Layout.even(MPI.COMM_SELF, SIZE), capacity, single=single
    )


def true_errors(G, sides, solutions):
    misfits = sides - solutions @ G
    return np.sqrt(
        np.sum(misfits.T * np.linalg.solve(G, misfits.T), 0)
        / np.sum(sides.T * np.linalg.solve(G, sides.T), 0)
    )


@pytest.mark.parametrize("tolerance", [2, 0.5, 1e-3])
def test_the_bound_lies_between_the_inverse_and_the_identity(tolerance):
    G = hessian(np.maximum(np.geomspace(0.3, 200, SIZE), 1))
    solver = solver_for(G)
    solver.solve(np.random.default_rng(5).standard_normal((2, SIZE)), tolerance)
    bound = solver.above(np.eye(SIZE))
    np.testing.assert_allclose(bound, solver.gram_above(np.eye(SIZE)), atol=1e-9)
    assert np.linalg.eigvalsh(bound - np.linalg.inv(G))[0] > -1e-9
    assert np.linalg.eigvalsh(bound)[-1] < 1 + 1e-7
    np.testing.assert_allclose(solver.images @ bound, solver.basis, atol=1e-9)


@pytest.mark.parametrize(("condition", "capacity"), [(200, SIZE), (200, 60), (1e9, SIZE)])
@pytest.mark.parametrize("is_single", [False, True])
def test_errors_are_within_the_tolerance_and_single_precision_gives_way(condition, capacity, is_single):
    G, sides = (
        hessian(np.geomspace(1, condition, SIZE)),
        1e3 * np.random.default_rng(1).standard_normal((3, SIZE)),
    )
    solver = solver_for(G, capacity, is_single)
    solutions, claimed = solver.solve(sides, 1e-3)
    assert claimed.max() <= 1e-3 and true_errors(G, sides, solutions).max() <= 1e-3
    assert solver.dtype == (np.float32 if is_single and condition < 1e3 else np.float64)


def test_few_observations_cost_one_application_each_however_many_the_solves():
    G, random = hessian(np.r_[np.geomspace(2, 1e4, 20), np.ones(SIZE - 20)]), np.random.default_rng(2)
    solver = solver_for(G)
    for sides in random.standard_normal((10, 5, SIZE)):
        assert true_errors(G, sides, solver.solve(sides, 1e-4)[0]).max() <= 1e-4
    assert solver.applications <= 20 + 5


def test_a_given_hessian_with_few_accurate_observations_costs_a_few_applications_each():
    size = 5000
    H, weights = np.random.default_rng(4).standard_normal((40, size)), np.geomspace(1e-3, 1e5, 40)
    growth = 1 / np.arange(1.0, size + 1)
    given = hrr.singular_vectors(hrr.Problem(growth, hessian=lambda x: x + (weights * (H @ x)) @ H), 3)
    known = hrr.singular_vectors(hrr.Problem(growth, 1.0, hrr.Observations(H, 1 / weights)), 3)
    np.testing.assert_allclose(given.sigma, known.sigma, rtol=1e-4)
    assert given.applications["hessian"] <= 4 * len(H)


def test_a_tiny_memory_costs_a_bounded_factor():
    size = 1500
    H, growth = np.random.default_rng(3).standard_normal((300, size)), 1 / np.arange(1.0, size + 1)
    problem = hrr.Problem(growth, 1.0, hrr.Observations(H, np.geomspace(1e-4, 1e3, 300)))
    roomy, cramped = (hrr.singular_vectors(problem, 3, memory_gb=size) for size in (1, 1e-9))
    np.testing.assert_allclose(cramped.sigma, roomy.sigma, rtol=1e-4)
    assert cramped.applications["hessian"] <= 10 * roomy.applications["hessian"]
