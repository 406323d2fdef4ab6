"""What the inner solver draws from its basis in control space, against dense algebra."""

import numpy as np
import pytest
from mpi4py import MPI

from hrr_slepc.eigen.control import ControlSolver
from hrr_slepc.parallel import Layout

SIZE = 300


def hessian(seed):
    rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((SIZE, SIZE)))[0]
    return (rotation * np.maximum(np.geomspace(0.3, 200, SIZE), 1)) @ rotation.T


def solver_for(G, capacity=SIZE, dtype=np.float64):
    return ControlSolver(lambda block: block @ G, Layout.even(MPI.COMM_SELF, SIZE), capacity, dtype)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("capacity", [SIZE, 60])
def test_the_residuals_are_the_least_that_the_basis_allows(capacity, dtype):
    G, sides = hessian(0), 1e3 * np.random.default_rng(1).standard_normal((3, SIZE))
    solver = solver_for(G, capacity, dtype)
    solutions, claimed = solver.minimise(sides, 0.01)
    sizes = np.linalg.norm(sides, axis=1)
    true = np.linalg.norm(sides - solutions @ G, axis=1) / sizes
    least = np.sqrt(np.linalg.lstsq(G @ solver.basis.T, sides.T, rcond=None)[1]) / sizes
    assert (claimed <= 0.01).all()
    np.testing.assert_allclose(true, claimed, rtol=1e-2)
    np.testing.assert_allclose(true, least, rtol=1e-2)


def test_least_residuals_need_fewer_applications():
    G, side = hessian(2), np.random.default_rng(3).standard_normal((1, SIZE))
    plain, least = solver_for(G), solver_for(G)
    plain.solve(side, 0.01)
    least.minimise(side, 0.01)
    assert least.applications < plain.applications


@pytest.mark.parametrize("tolerance", [2, 0.5, 1e-3])
def test_the_bound_lies_between_the_inverse_and_the_identity(tolerance):
    G = hessian(4)
    solver = solver_for(G)
    solver.solve(np.random.default_rng(5).standard_normal((2, SIZE)), tolerance)
    bound = solver.above_inverse(np.eye(SIZE))
    np.testing.assert_allclose(bound, bound.T, atol=1e-7)
    assert np.linalg.eigvalsh(bound - np.linalg.inv(G))[0] > -1e-7
    assert np.linalg.eigvalsh(bound)[-1] < 1 + 1e-7
    np.testing.assert_allclose(solver.images @ bound, solver.basis, atol=1e-6)


def test_a_blind_last_step_saves_applications_and_its_gain_is_foreseen():
    size, tolerances = 3000, np.full(12, 1e-3)
    values, sides = np.geomspace(1, 200, size), np.random.default_rng(6).standard_normal((12, size))
    least, blind = (ControlSolver(lambda x: x * values, Layout.even(MPI.COMM_SELF, size), size) for _ in "ab")
    least.minimise(sides, tolerances)
    solutions, foreseen = blind.anticipate(sides, tolerances)
    true = np.linalg.norm(sides - solutions * values, axis=1) / np.linalg.norm(sides, axis=1)
    assert blind.applications < least.applications
    assert (foreseen <= tolerances).all()
    np.testing.assert_allclose(true, foreseen, rtol=0.1)
