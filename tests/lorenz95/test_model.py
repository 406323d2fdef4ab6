"""Lorenz-95 against a plain NumPy Runge–Kutta scheme, on any number of ranks."""

import numpy as np
import pytest
from mpi4py import MPI

import hrr_slepc as hrr
from support import call


def runge_kutta(x, steps, dt=0.025):
    def tendency(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    for _ in range(steps):
        first = tendency(x)
        second = tendency(x + dt / 2 * first)
        third = tendency(x + dt / 2 * second)
        x = x + dt / 6 * (first + 2 * second + 2 * third + tendency(x + dt * third))
    return x


def agrees_with_numpy(sizes):
    for size in sizes:
        case = hrr.Case("lorenz95", {"size": size})
        problem = hrr.build_problem(case)
        model, layout = problem.model, problem.layout
        state, direction = model.initial_state(), layout.noise(1)
        # A complex step gives the derivative to rounding.
        expected = runge_kutta(layout.gather(state) + 1e-30j * layout.gather(direction), 16)
        np.testing.assert_allclose(layout.gather(model.forecast(state, [48])[0]), expected.real, atol=1e-11)
        evolved = layout.gather(problem.propagator.apply(direction))
        np.testing.assert_allclose(evolved, 1e30 * expected.imag, atol=1e-11)
        checks = hrr.check(problem, 1e-11)
        assert all(item.passed for item in checks), checks
        assert {"propagator: adjoint", "propagator: Taylor test"} <= {item.name for item in checks}
        if size < 100:
            alone = hrr.singular_vectors(hrr.build_problem(case, MPI.COMM_SELF), 2, 1e-8)
            np.testing.assert_allclose(hrr.singular_vectors(problem, 2, 1e-8).sigma, alone.sigma, rtol=1e-7)


# 1001 sites span several of the kernels' pieces, and 4 leave one of five ranks with nothing.
@pytest.mark.parametrize(("ranks", "sizes"), [(1, [4, 1001]), (2, [40, 1001]), (3, [7, 1001]), (5, [4])])
def test_forecast_tangent_adjoint_and_vectors(ranks, sizes):
    call(ranks, agrees_with_numpy, sizes)
