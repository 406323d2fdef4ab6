"""One semi-implicit leapfrog step of the nonlinear, tangent-linear and adjoint models."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hrr_models.primitive.boundary_layer import BoundaryLayer, surface_drag
from hrr_models.primitive.constants import HOUR
from hrr_models.primitive.kernels import leapfrog, moist
from hrr_models.primitive.kernels.legendre import FLUX_FIELDS, STATE_FIELDS
from hrr_models.primitive.kernels.packing import Packed
from hrr_models.primitive.kernels.packs import aligned, aligned_zeros
from hrr_models.primitive.kernels.rings import ADJOINT, NONLINEAR, TANGENT, Taps, sweep_for
from hrr_models.primitive.moisture import Sea, physics
from hrr_models.primitive.settings import PrimitiveSettings
from hrr_models.primitive.sponge import Sponge
from hrr_models.primitive.transform import Transform
from hrr_slepc.modelling import GRID_POINT, SPECTRAL, HRRError, Matrix, total

TIME_FILTER = 0.05
"""The Robert–Asselin coefficient."""
_DRAG_TOP = 0.7
_IMPOSSIBLE_WIND = 400.0

Base = Matrix | Packed


class Pair(NamedTuple):
    """Leapfrog's two states, the previous one filtered; and the physics that the next step will apply.

    `pending` is as `kernels.moist.Moisture` describes it, and empty in the dry model.
    """

    previous: Matrix
    current: Matrix
    pending: Matrix


@dataclass(frozen=True)
class Scheme:
    """The time step (s), the ∇⁴ coefficient (m⁴/s) and the greatest rates of drag and of the sponge (1/s)."""

    time_step: float
    diffusion: float = 0.0
    drag: float = 0.0
    sponge: float = 0.0
    boundary_layer: bool = False

    @classmethod
    def of(cls, settings: PrimitiveSettings, time_step: float) -> "Scheme":
        return cls(time_step, settings.diffusion, settings.drag, settings.sponge, settings.mixes)

    def steps(self, hours: float) -> int:
        return round(hours * HOUR / abs(self.time_step))


class Dynamics:
    """Steps pairs of states in place, in the precision of `transform`. Every step is collective.

    `step` counts from 0, which is a forward step. `base` is one step of the trajectory, shaped `base_shape`.
    `forcing` is the constant part of the tendency, which only the nonlinear model has. Without a `sea`, a moist
    model is adiabatic: it has no evaporation and no condensation. `air` is for the boundary layer.
    """

    def __init__(
        self,
        transform: Transform,
        scheme: Scheme,
        forcing: Matrix | None = None,
        sea: Sea | None = None,
        air: Matrix | None = None,
    ) -> None:
        self.transform, self.scheme, self._forcing, self.sea = transform, scheme, forcing, sea
        grid, levels, dtype = transform.grid, transform.levels, transform.dtype
        recorded = transform.sizes.record // levels.lanes
        self.base_shape = len(grid.rows) // 2, len(grid.longitudes), 2, recorded, levels.lanes
        self._physics = physics(transform, scheme.time_step, sea) if levels.moist else None
        self._after_step: list[BoundaryLayer | Sponge] = []
        if scheme.boundary_layer:
            self._after_step.append(BoundaryLayer(transform, scheme.time_step, air))
        if scheme.sponge:
            self._after_step.append(Sponge(transform, scheme.time_step, scheme.sponge))
        self._unkept = aligned_zeros((1, *self.base_shape[1:]), np.float32)
        (self._unpacked,) = Packed.empty(1, (0, *self.base_shape[1:]))
        self._tendency = transform.new_state()
        self._coefficients = aligned(levels.coefficients, dtype)
        self._work = aligned_zeros((3, leapfrog.BLOCK * levels.fields * levels.lanes), dtype)
        self._wavenumber = np.repeat(grid.wavenumber, 2)
        self._waves, self._waves_transposed = (
            leapfrog.Waves(*(aligned(part, dtype) for part in levels.gravity_waves(transposed)))
            for transposed in (False, True)
        )
        damping = np.zeros((2, levels.fields, levels.lanes))
        damping[0, :, : levels.count] = scheme.diffusion
        # The drag of Held and Suarez (1994).
        damping[1, :2, : levels.count] = (
            scheme.drag * np.maximum(levels.sigma - _DRAG_TOP, 0) / (1 - _DRAG_TOP)
        )
        if scheme.drag and scheme.boundary_layer:
            damping[1, :2, levels.count - 1] += surface_drag(levels)
        self._damping = aligned(damping.reshape(2, -1), dtype)

    def new_pair(self, state: Matrix | None = None) -> Pair:
        """Ready to run from `state`, or from zero."""
        transform, levels = self.transform, self.transform.levels
        pending = aligned_zeros((*self.base_shape[:3], levels.moist * levels.lanes), transform.dtype)
        pair = Pair(transform.new_state(), transform.new_state(), pending)
        if state is not None:
            pair.current[...] = state
            self.begin(pair)
        return pair

    def begin(self, pair: Pair) -> None:
        """Make ready for step 0 from `pair.current`, less any rain in it."""
        pair.current[:, :, 3:, self.transform.levels.count] = 0
        pair.previous[...] = pair.current
        pair.pending.fill(0)

    def begin_adjoint(self, pair: Pair) -> None:
        pair.current[...] += pair.previous
        pair.current[:, :, 3:, self.transform.levels.count] = 0

    def _sweep(self, mode: int, pair: Pair, base: Base, taps: Taps | None) -> None:
        transform = self.transform
        source, target = (FLUX_FIELDS, STATE_FIELDS) if mode == ADJOINT else (STATE_FIELDS, FLUX_FIELDS)
        buffers = transform.exchange.by_latitude
        with GRID_POINT:
            sweep_for(transform.sizes)(
                mode,
                transform.rings,
                buffers[source],
                buffers[target],
                *((self._unkept, base) if isinstance(base, Packed) else (base, self._unpacked)),
                self._coefficients,
                self._work,
                taps or transform.no_taps,
                self._physics and moist.Moisture(*self._physics, pair.pending),
            )

    def _advance(self, mode: int, pair: Pair, step: int) -> None:
        adjoint = mode == ADJOINT
        h, epsilon = (self.scheme.time_step, TIME_FILTER) if step else (self.scheme.time_step / 2, 0.0)
        advance = leapfrog.advance_adjoint if adjoint else leapfrog.advance
        waves = self._waves_transposed if adjoint else self._waves
        with SPECTRAL:
            for process in reversed(self._after_step) if adjoint else ():
                process.adjoint(pair.current, step)
            advance(*pair[:2], self._tendency, waves, self._wavenumber, self._damping, h, epsilon, self._work)
            for process in () if adjoint else self._after_step:
                (process.tangent if mode == TANGENT else process.nonlinear)(pair.current, step)

    def nonlinear(self, pair: Pair, step: int, base: Matrix | None = None) -> None:
        """Also records the step's starting point in `base`."""
        self.transform.to_latitudes(pair.current, STATE_FIELDS)
        self._sweep(NONLINEAR, pair, self._unkept if base is None else base, None)
        np.copyto(self._tendency, 0 if self._forcing is None else self._forcing)
        self.transform.from_latitudes(self._tendency, FLUX_FIELDS, add=True)
        self._advance(NONLINEAR, pair, step)

    def tangent(self, pair: Pair, step: int, base: Base, taps: Taps | None = None) -> None:
        """Also samples the step's starting point at `taps`."""
        self.transform.to_latitudes(pair.current, STATE_FIELDS)
        self._sweep(TANGENT, pair, base, taps)
        self.transform.from_latitudes(self._tendency, FLUX_FIELDS)
        self._advance(TANGENT, pair, step)

    def adjoint(self, pair: Pair, step: int, base: Base, taps: Taps | None = None) -> None:
        self._advance(ADJOINT, pair, step)
        self.transform.to_latitudes(self._tendency, FLUX_FIELDS)
        self._sweep(ADJOINT, pair, base, taps)
        self.transform.from_latitudes(pair.current, STATE_FIELDS, add=True)

    def run(self, state: Matrix, steps: int) -> Iterator[Matrix]:
        """The nonlinear states after 0 … `steps` steps. Each overwrites the one before."""
        return (pair.current for pair in self.pairs(state, steps))

    def pairs(self, state: Matrix, steps: int) -> Iterator[Pair]:
        """As `run`, with all that the model carries from step to step."""
        pair = self.new_pair(state)
        yield pair
        for step in range(steps):
            self.nonlinear(pair, step)
            if step % 16 == 15 or step == steps - 1:
                self.check(pair.current, step + 1)
            yield pair

    def check(self, state: Matrix, steps: int) -> None:
        """Raise on every rank if the nonlinear run has blown up."""
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.einsum("hpfk,hpfk->k", state[:, :, :2], state[:, :, :2])
        if not np.all(total(self.transform.grid.comm, squares) < _IMPOSSIBLE_WIND**2):
            time_step = abs(self.scheme.time_step)
            raise HRRError(
                f"the model blew up within {steps * time_step / HOUR:.3g} hours with a step of "
                f"{time_step:g} s. Set a shorter [model] time_step_s, such as {time_step / 2:g}."
            )
