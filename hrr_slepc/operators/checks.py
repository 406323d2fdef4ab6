"""The tests that any linear operator and any tangent-linear model must pass."""

from collections.abc import Sequence

import numpy as np

from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.parallel import Vector, norms, total


def _relative(difference: float, size: float) -> float:
    return float(abs(difference) / size) if size else float(difference != 0)


def adjoint_error(operator: Operator, seed: int = 0) -> float:
    """|⟨Ax, y⟩ − ⟨x, Aᵀy⟩| / |⟨Ax, y⟩|, for random x, and y half Ax and half random. Collective.

    The part along Ax keeps the product from being small by chance; the random part tests the rest of Aᵀ.
    """
    comm = operator.rows.comm
    x, y = operator.columns.noise(8, seed), operator.rows.noise(9, seed)
    image = operator.apply(x)
    if size := norms(comm, image):
        y = image / size + 0.5 * y / norms(comm, y)
    forward, backward = total(comm, [image @ y, x @ operator.adjoint(y)])
    return _relative(forward - backward, max(abs(forward), abs(backward)))


def symmetry_error(operator: Operator, seed: int = 0) -> float:
    """The adjoint test of an operator against itself."""
    return adjoint_error(Operator.symmetric(operator.apply, operator.rows), seed)


def linearity_error(operator: Operator, seed: int = 0) -> float:
    """‖A(2x − 3y) − 2Ax + 3Ay‖ / ‖A(2x − 3y)‖ for random x and y. Collective.

    An operator that takes blocks gets x and y as one, and its adjoint is tested too.
    """
    errors, comm = [], operator.rows.comm
    for side in (operator, operator.T) if operator.takes_blocks else (operator,):
        pair, weights = (
            np.array([side.columns.noise(8, seed), side.columns.noise(9, seed)]),
            np.array([2, -3]),
        )
        mixed = side.apply(weights @ pair)
        errors.append(_relative(norms(comm, mixed - weights @ side.apply_block(pair)), norms(comm, mixed)))
    return max(errors)


def taylor_remainders(
    nonlinear: Map, tangent: Operator, state: Vector, direction: Vector, steps: Sequence[float]
) -> Vector:
    """‖N(x + εd) − N(x) − εMd‖ / ‖εMd‖ for each ε, which falls in proportion to ε if M is right. Collective."""
    comm, base, image = tangent.rows.comm, nonlinear(state), tangent.apply(direction)
    misfits = [
        norms(comm, nonlinear(state + step * direction) - base - step * image) / step for step in steps
    ]
    return np.array([_relative(misfit, norms(comm, image)) for misfit in misfits])
