"""The nonlinear run that the linear models read, kept whole or recomputed from checkpoints."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from hrr_models.primitive.dynamics import Base, Dynamics, Pair
from hrr_models.primitive.kernels.packing import Packed, pack
from hrr_models.primitive.kernels.packs import aligned_empty
from hrr_models.primitive.settings import PrimitiveSettings
from hrr_slepc.modelling import Case, InputError, Matrix

_SMALL_BYTES = 2e8
_FINEST_PACKED = 1e-4
"""Packing changes the propagator by about a tenth of this."""


@dataclass(frozen=True)
class Plan:
    """The first `resident` steps stay on the grid. The rest are recomputed, `segment` steps at a time."""

    resident: int
    segment: int
    size_bytes: int


def plan_storage(
    steps: int, step_bytes: int, checkpoint_bytes: int, budget_bytes: float, fixed_bytes: int = 0
) -> Plan:
    """The plan within the budget that keeps the most steps. It keeps the first, which are the window."""
    if (whole := fixed_bytes + steps * step_bytes) <= budget_bytes:
        return Plan(steps, 1, whole)
    resident, segment = np.arange(steps)[:, None], np.arange(1, steps + 1)
    size = fixed_bytes + (resident + segment) * step_bytes - (resident - steps) // segment * checkpoint_bytes
    fitting = np.flatnonzero(size.min(axis=1) <= budget_bytes)
    if not len(fitting):
        least = min(size.min(), whole)
        raise InputError(
            f"[model] trajectory_gb is {budget_bytes / 1e9:g}, but even with checkpoints this forecast needs "
            f"{1.01 * least / 1e9:.3g}."
        )
    best = size[fitting[-1]]
    return Plan(int(fitting[-1]), int(best.argmin()) + 1, int(best.min()))


def steps_unpacked(settings: PrimitiveSettings, case: Case, dynamics: Dynamics, steps: int) -> int:
    """How many of the first `steps` are not packed.

    Left to choose, it packs a large trajectory unless the tolerance is too fine for that. It spares the window,
    so that the analysis does not depend on the choice, if the window takes at most half of the room.
    """
    if settings.trajectory_precision != "auto":
        return 0 if settings.trajectory_precision == "packed" else steps
    step_bytes = 4 * dynamics.transform.grid.comm.allreduce(int(np.prod(dynamics.base_shape)))
    if steps * step_bytes < _SMALL_BYTES or case.solver.tolerance < _FINEST_PACKED:
        return steps
    window = dynamics.scheme.steps(case.assimilation.window_hours)
    return window if window * step_bytes <= 1e9 * settings.trajectory_gb / 2 else 0


class Trajectory:
    """`trajectory[step]` is what that step of a linear model reads, valid until the next look-up. Collective.

    The nonlinear model runs only as far as it has been asked for. The first `unpacked` steps are kept as `dtype`,
    and any others packed.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        initial: Matrix,
        steps: int,
        dtype: DTypeLike,
        budget_bytes: float,
        unpacked: int,
    ) -> None:
        self._dynamics, self._steps, self._dtype, self._unpacked = dynamics, steps, dtype, unpacked
        self._initial, grid, shape = initial, dynamics.transform.grid, dynamics.base_shape
        self.forget()
        values = grid.comm.allreduce(int(np.prod(shape)))
        step_bytes, packed_bytes = values * np.dtype(dtype).itemsize, values * 2 + values // shape[1] * 8
        checkpoint_bytes = grid.comm.allreduce(sum(part.nbytes for part in self._pair))
        if unpacked < steps:
            # The steps that are not packed all stay, and one more is written out before it is packed.
            fixed = (unpacked + 1) * step_bytes
            rest = plan_storage(steps - unpacked, packed_bytes, checkpoint_bytes, budget_bytes, fixed)
            self.plan = replace(rest, resident=unpacked + rest.resident)
        else:
            self.plan = plan_storage(steps, step_bytes, checkpoint_bytes, budget_bytes)
        self.local_bytes = self.plan.size_bytes * shape[0] // grid.pairs.size

    def forget(self) -> None:
        """Keep nothing: any step that is asked for again will be computed again."""
        self._pair = self._dynamics.new_pair(self._initial)
        self._resident: list[Base] = []
        self._segment: list[Base] = []
        self._checkpoints: list[Pair] = []
        self._recorded, self._loaded = 0, -1

    def __getitem__(self, step: int) -> Base:
        self._resident = self._resident or self._room(0, self.plan.resident)
        while self._recorded < min(step + 1, self.plan.resident):
            self._record(self._recorded, self._resident[self._recorded])
            self._recorded += 1
        if step < self.plan.resident:
            return self._resident[step]
        segment, offset = divmod(step - self.plan.resident, self.plan.segment)
        if not self._checkpoints:
            self._segment = self._room(self.plan.resident, self.plan.segment)
            self._save()
        while self._loaded != segment:
            self._load(min(segment, len(self._checkpoints) - 1))
        return self._segment[offset]

    def _load(self, segment: int) -> None:
        self._loaded = -1
        self._restore(self._checkpoints[segment])
        start = self.plan.resident + segment * self.plan.segment
        for step, base in zip(range(start, self._steps), self._segment, strict=False):
            self._record(step, base)
        if segment == len(self._checkpoints) - 1 and start + self.plan.segment < self._steps:
            self._save()
        self._loaded = segment

    def _room(self, first: int, count: int) -> list[Base]:
        """For `count` steps from `first` on. Large pieces get huge pages, and cost nothing until they are used."""
        shape, plain = self._dynamics.base_shape, max(self._unpacked - first, 0)
        plain = count if self._unpacked >= self._steps else min(plain, count)
        return [*aligned_empty((plain, *shape), self._dtype), *Packed.empty(count - plain, shape)]

    @cached_property
    def _to_pack(self) -> Matrix:
        return aligned_empty(self._dynamics.base_shape, np.float32)

    def _record(self, step: int, base: Base) -> None:
        if isinstance(base, Packed):
            self._dynamics.nonlinear(self._pair, step, self._to_pack)
            pack(self._to_pack, base)
        else:
            self._dynamics.nonlinear(self._pair, step, base)
        if step % 4 == 3 or step == self._steps - 1:
            self._dynamics.check(self._pair.current, step + 1)

    def _save(self) -> None:
        self._checkpoints.append(Pair(*(part.copy() for part in self._pair)))

    def _restore(self, saved: Pair) -> None:
        for part, kept in zip(self._pair, saved, strict=True):
            part[...] = kept
