"""The default time step: the longest at which advection is stable, along the levels and across them."""

from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

from hrr_models.primitive.constants import HOUR, RADIUS, ROTATION
from hrr_models.primitive.dynamics import Dynamics
from hrr_models.primitive.kernels.packs import aligned_zeros
from hrr_models.primitive.kernels.tendencies import Record
from hrr_models.primitive.transform import Transform
from hrr_slepc.modelling import Matrix

_COURANT = 0.95
"""The largest Δt · wind · k that the default step allows, for the strongest initial wind.

Leapfrog's limit is 1 for a uniform wind and about 1.1 for a narrow jet, which leaves room to strengthen.
"""
_POLAR_COURANT = 1.3
"""The largest Δt (wind · k + |f|) anywhere, as the Coriolis term is explicit too. It binds at steps of an hour.

A narrow jet gets by with more than leapfrog's 1. The polar-night jet of January 2022 was stable at 1.34, and at 1.39
its gravity waves grew: too slowly to spoil a forecast, but fast enough to become singular vectors.
"""
_LEAST_WIND = 70.0
"""Jets that start weaker than this may reach it."""
_CALM_COURANT = 0.7
"""Up to this Δt · σ̇ / Δσ at the start, mountain waves have room to grow before they reach leapfrog's limit of 1."""


def for_winds(transform: Transform, state: Matrix, spans_hours: Sequence[float]) -> float:
    """The step that the horizontal winds of `state` allow. Collective."""
    u, v = transform.synthesise(state)[:2]
    grid = transform.grid
    wind, wavenumber = np.hypot(u, v).max(axis=(1, 2)), grid.truncation / RADIUS
    turning = wind * wavenumber + 2 * ROTATION * np.abs(grid.sine[grid.rows])
    rate = max(wind.max(initial=_LEAST_WIND) * wavenumber / _COURANT, turning.max(initial=0) / _POLAR_COURANT)
    return _longest(grid.comm.allreduce(float(rate), MPI.MAX), spans_hours)


def for_mountains(
    model: Callable[[float], Dynamics], state: Matrix, step: float, hours: float, spans_hours: Sequence[float]
) -> float:
    """`step`, or a shorter one if air would cross more than a layer in it within `hours`. Collective.

    A jet over steep ground does that where the layers are thin. Its waves take hours to build up, so a start
    that is near the limit is first run at a cautious step. `model` gives the dynamics for a step.
    """
    rate = _fastest_crossing(model(step), state, 0)
    if hours and rate * step > _CALM_COURANT:
        rate = _fastest_crossing(model(_CALM_COURANT / rate), state, hours)
    return step if rate * step <= 1 else _longest(rate, spans_hours)


def _fastest_crossing(dynamics: Dynamics, state: Matrix, hours: float) -> float:
    """The largest |σ̇| / Δσ, in 1/s, at the start of a forecast and in its first `hours`."""
    layers, fastest = dynamics.transform.levels.count, 0.0
    pair, record = dynamics.new_pair(state), aligned_zeros(dynamics.base_shape, np.float32)
    integral = record[..., Record._fields.index("integral"), :layers]
    sigma = np.arange(1, layers + 1, dtype=np.float32) / layers
    for step in range(max(dynamics.scheme.steps(hours), 1)):
        dynamics.nonlinear(pair, step, record)
        dynamics.check(pair.current, step + 1)
        fastest = max(fastest, float(abs(sigma * integral[..., -1:] - integral).max(initial=0)))
    return layers * dynamics.transform.grid.comm.allreduce(fastest, MPI.MAX)


def _longest(rate: float, spans_hours: Sequence[float]) -> float:
    """The longest step up to 1 / `rate` that divides an hour and, if one up to three times shorter can, the spans."""
    fewest = int(np.ceil(HOUR * rate))
    for steps in range(fewest, max(3 * fewest, 12) + 1):
        if all(abs(hours * steps - round(hours * steps)) < 1e-6 for hours in spans_hours):
            return HOUR / steps
    return HOUR / fewest
