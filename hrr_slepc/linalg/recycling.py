"""Conjugate gradients that keep their directions from solve to solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from hrr_slepc.errors import InputError
from hrr_slepc.linalg.constants import BLOCK, MOST_DIRECTIONS, MOST_STEPS, SINGLE_CONDITION
from hrr_slepc.linalg.rows import Log, Rows
from hrr_slepc.linalg.space import BlockMap, Space
from hrr_slepc.linalg.tiles import combined, unit_rows
from hrr_slepc.parallel import Layout, Matrix, Vector
from hrr_slepc.profile import ORTHOGONALISATION


def capacity_within(budget_bytes: float, size: int, at_least: int) -> int:
    """How many directions of `size` entries in double precision, each with its image, fit in a budget."""
    return max(at_least, min(int(budget_bytes / (16 * size)), MOST_DIRECTIONS))


@dataclass(frozen=True)
class SinglePrecision:
    """A cheaper G for a basis in single precision, and the relative error that the two together may have."""

    apply: BlockMap
    accuracy: float
    log: Log | None = None


class _TooCoarse(Exception):
    """Single precision has failed, and the basis has been emptied."""


class RecyclingSolver:
    """Solves G x = b in a growing basis Z with ZᵀGZ = I, keeping GZ beside it. Collective.

    A solve starts from x = ZZᵀb and adds directions only as far as its residual needs (Saad 1987). From an empty
    basis that is the conjugate-gradient method with full orthogonalisation, and Z spans the Lanczos vectors.
    Many right sides are solved together, a block of their residuals' dominant directions at a time. Blocks have
    one vector to a row.

    Args:
        capacity: how many directions are kept; twice as many while they are in single precision.
        ceiling: how far `capacity` may be raised, so that it stays a quarter of the applications made.
        single: the basis starts in single precision, and starts again in double if that proves too coarse.
    """

    def __init__(
        self,
        apply: BlockMap,
        space: Space | Layout,
        capacity: int,
        *,
        preconditioner: BlockMap | None = None,
        single: SinglePrecision | None = None,
        ceiling: int = 0,
        log: Log | None = None,
        block: int = BLOCK,
        name: str = "the Hessian",
    ) -> None:
        self.space = space if isinstance(space, Space) else Space(space)
        self.layout, self.applications, self.has_restarted = self.space.layout, 0, False
        self._apply, self._preconditioner, self._name, self._log = apply, preconditioner, name, log
        self._capacity, self._ceiling = capacity, max(capacity, ceiling)
        self._block = max(1, min(block, capacity // 6))
        self.protected: Callable[[], Matrix] = lambda: np.empty((0, self.space.width))
        """Gives the right sides whose solutions must survive when the basis is compressed."""
        self._start(None)
        if single is not None and not self.count:
            self._start(single)

    def _start(self, single: SinglePrecision | None) -> None:
        self._single = single
        self.dtype: Any = np.dtype(np.float32 if single else np.float64)
        self._epsilon = float(np.finfo(self.dtype).eps)
        room = min(self._ceiling * (2 if single else 1), self.layout.size)
        self._rows = Rows(room, [self.space.width] * 2, self.dtype, single.log if single else self._log)
        self._solutions = np.zeros((0, room))
        self._longest, self._audited = np.zeros(2), 0
        self._forget()

    def _forget(self) -> None:
        """Called when the basis has changed other than by growing."""

    @property
    def finest(self) -> float:
        """The least residual that a solve can be relied on to reach."""
        return 1e3 * self._epsilon

    @property
    def count(self) -> int:
        return self._rows.count

    @property
    def basis(self) -> Matrix:
        return self._rows[0]

    @property
    def images(self) -> Matrix:
        return self._rows[1]

    def coordinates(self, right_sides: Matrix) -> Matrix:
        """Zᵀb for each row b: the best solution that the basis holds, as coefficients of it."""
        with ORTHOGONALISATION:
            unit, sizes = self._normalised(right_sides)
            return sizes[:, None] * self.space.inner(self.basis, unit).T

    def gram(self, right_sides: Matrix) -> Matrix:
        """bᵢᵀG⁻¹bⱼ as far as the basis knows: a lower bound whose error is quadratic in the residuals."""
        coordinates = self.coordinates(right_sides)
        return coordinates @ coordinates.T

    def solve(self, right_sides: Matrix, tolerances: Vector | float) -> tuple[Matrix, Vector]:
        """The solutions, and the relative residual of each, which is within `tolerances` unless it stalled."""
        try:
            unit, sizes = self._normalised(right_sides)
            targets = np.maximum(np.broadcast_to(tolerances, sizes.shape), 4 * np.finfo(float).eps)
            weights, errors = self._converge(unit, targets)
            if self._single and (errors > targets).any():
                self._give_way()
        except _TooCoarse:
            return self.solve(right_sides, tolerances)
        with ORTHOGONALISATION:
            return sizes[:, None] * self._solution(weights, unit, targets), errors

    def iterate(self, residual: Vector, steps: int) -> Vector:
        """Up to `steps` Lanczos steps from `residual`, one application each. The result carries them on."""
        block = np.array([residual], dtype=self.dtype)
        for _ in range(steps):
            # The conjugate-gradient residual, kept at unit length, is the next Lanczos vector.
            block /= self.space.norms(block)
            for _ in range(2):
                self._project(block)
            if self.space.norms(block) < 1e3 * self._epsilon or not self.extend(block):
                break
        return block[0]

    def ritz_pairs(self) -> tuple[Vector, Matrix]:
        """G's Ritz values on the basis, descending, and rows that combine it into the unit Ritz vectors."""
        # ZᵀGZ = I, so the eigenvalues of ZᵀZ are the reciprocals of the Ritz values.
        reciprocals, weights = linalg.eigh(self.space.inner(self.basis, self.basis))
        reciprocals = np.maximum(reciprocals, self._epsilon * reciprocals[-1])
        return 1 / reciprocals, np.ascontiguousarray((weights / np.sqrt(reciprocals)).T)

    def extend(self, directions: Matrix) -> int:
        """Add what is new in `directions`, at one application of G each, and say how many that was."""
        try:
            return self._extend(directions)
        except _TooCoarse:
            return self._extend(directions)

    def adopt(self, basis: Matrix, images: Matrix) -> None:
        """Take as many as fit of these directions, which are G-orthonormal, and G-orthogonal to any so far."""
        room = self._limit - self.count
        self._rows.append(basis[:room], images[:room])
        self._forget()

    def hand_over(self, successor: "RecyclingSolver") -> None:
        """Start an empty solver in `space.outer` from the best of this basis, and leave it half its room."""
        if self.count > (keep := successor._limit // 2):
            self._compress(self._by_worth(self._solutions[:0])[0][:keep])
        for first in range(0, self.count, BLOCK**2):
            successor.adopt(
                *(self.space.spelt_out(rows[first:][: BLOCK**2]) for rows in (self.basis, self.images))
            )

    def audit(self) -> bool:
        """Whether the basis can be trusted. In single precision, the true G is applied to a random mixture of
        it, and if the two disagree the basis is emptied, to go on in double precision."""
        if self._single is None or self._audited == self.count:
            return True
        mixture = np.random.default_rng(self.count).standard_normal((1, self.count)).astype(self.dtype)
        image, self._audited = self._apply((mixture @ self.basis).astype(float)), self.count
        self.applications += 1
        if self.space.norms(image - mixture @ self.images) <= self._single.accuracy * self.space.norms(image):
            return True
        self.space.require_double()
        self._start(None)
        return False

    def restart_if_full(self, wanted: int, keep: Matrix) -> None:
        """Unless there is room for `wanted` more directions, keep only these combinations of the basis."""
        if self._is_full(wanted):
            self._compress(keep)

    def _converge(self, residual: Matrix, targets: Vector) -> tuple[Matrix, Vector]:
        """Turn unit right sides into their residuals. The result is the solutions' coordinates and errors."""
        solution = np.zeros((len(residual), self._rows.capacity))
        solution[:, : self.count] = self._project(residual)
        is_stalled, best, deadline = False, np.inf, 0
        for step in range(1, MOST_STEPS):
            gram = self._error_gram(residual, solution)
            errors = np.sqrt(abs(np.diag(gram)))
            # Even with every direction kept, the residual may stand still until the basis is full.
            if (worst := (errors / targets).max(initial=0)) < best / 2:
                best, deadline = worst, self.applications + 2 * self._limit + 200
            if worst <= 1 or self.applications > deadline:
                break
            with ORTHOGONALISATION:
                directions = self._directions(self._dominant(gram, errors, targets), residual)
            solution = self._make_room(len(directions), solution)
            added = self._extend(directions)
            if not added and is_stalled:
                break
            is_stalled = not added
            # Rounding lets the residual drift back into the old directions, where new ones cannot reach it.
            first = 0 if is_stalled or step % 16 == 0 else self.count - added
            solution[:, first : self.count] += self._project(residual, first)
        self._solutions = np.vstack([solution, self._solutions])[: self._limit // 6]
        return solution[:, : self.count], errors

    def _error_gram(self, residual: Matrix, solution: Matrix) -> Matrix:
        """The products of the relative errors, in the norm that the tolerances refer to."""
        with ORTHOGONALISATION:
            return self.space.inner(residual, residual)

    def _directions(self, mixing: Matrix, residual: Matrix) -> Matrix:
        """These combinations of the residuals that `_error_gram` last saw, preconditioned."""
        return self._preconditioner(mixing @ residual) if self._preconditioner else mixing @ residual

    def _solution(self, weights: Matrix, residual: Matrix, targets: Vector) -> Matrix:
        return combined(weights, self.basis)

    def _project(self, residual: Matrix, first: int = 0) -> Matrix:
        """Take from each row the part that the directions from `first` on solve, and give its coordinates."""
        with ORTHOGONALISATION:
            steps = self.space.inner(self.basis[first:], residual).T
            residual -= combined(steps, self.images[first:])
            return steps

    def _normalised(self, block: Matrix) -> tuple[Matrix, Vector]:
        """Unit rows in the working precision, and their former lengths."""
        sizes = self.space.norms(block)
        return unit_rows(block, sizes, self.dtype), sizes

    def _dominant(self, gram: Matrix, errors: Vector, targets: Vector) -> Matrix:
        """The few combinations of the unfinished residuals that stand furthest above their targets."""
        weights = (errors > targets) / targets
        values, vectors = linalg.eigh(gram * np.outer(weights, weights))
        chosen = np.flatnonzero(values > max(1, 0.01 * values[-1]))[::-1][: self._block]
        return (weights * (vectors[:, chosen] / np.sqrt(values[chosen])).T).astype(self.dtype)

    def _extend(self, directions: Matrix) -> int:
        fresh = self._new_part(directions)
        if not len(fresh):
            return 0
        self.applications += len(fresh)
        images = (self._single.apply if self._single else self._apply)(fresh)
        with ORTHOGONALISATION:
            fresh = fresh.astype(np.float64)
            if not self._single:
                overlap = self.space.inner(fresh, self.images)
                fresh, images = fresh - combined(overlap, self.basis), images - combined(overlap, self.images)
            curvature = self.space.inner(fresh, images)
            values, vectors = linalg.eigh((curvature + curvature.T) / 2)
        if values[0] <= 0:
            self._give_way()
            raise InputError(
                f"{self._name} is not positive definite: a direction has vᵀGv / vᵀv = {values[0]:.3g}"
            )
        mixing = (vectors / np.sqrt(values)).T
        self._rows.append(mixing @ fresh, mixing @ images)
        if self._single:
            # The longest direction and the longest image bound the condition number from below.
            lengths = [self.space.norms(block[-len(fresh) :]).max() for block in (self.basis, self.images)]
            self._longest = np.maximum(self._longest, lengths)
            if self._longest.prod() ** 2 > SINGLE_CONDITION:
                self._give_way()
            if self.count > BLOCK * max(self._audited, 1) and not self.audit():
                raise _TooCoarse
        return len(fresh)

    def _give_way(self) -> None:
        if self._single:
            self.space.require_double()
            self._start(None)
            raise _TooCoarse

    def _new_part(self, directions: Matrix) -> Matrix:
        """An orthonormal block that spans the part of `directions` that is G-orthogonal to the basis."""
        space = self.space
        with ORTHOGONALISATION:
            fresh, _ = self._normalised(directions)
            for _ in range(3):
                fresh -= combined(space.inner(fresh, self.images), self.basis)
                values, vectors = linalg.eigh(space.inner(fresh, fresh))
                floor = max((1e3 * self._epsilon) ** 2, 100 * self._epsilon * values.max(initial=0))
                kept = np.flatnonzero(values > floor)[::-1][: self._rows.capacity - self.count]
                fresh = (vectors[:, kept] / np.sqrt(values[kept])).T.astype(self.dtype) @ fresh
                # A residual is orthogonal to the basis, so this only lengthens it and one pass is enough.
                if not len(kept) or values[kept].min() > 0.5:
                    break
            return fresh[space.is_resolved(fresh)]

    @property
    def _limit(self) -> int:
        grown = max(self._capacity * (2 if self._single else 1), self.applications // 4, self.count)
        return min(grown, self._rows.capacity)

    def _is_full(self, wanted: int) -> bool:
        return self.count + wanted > self._limit and self._limit < self.layout.size

    def _make_room(self, wanted: int, current: Matrix) -> Matrix:
        """Shrink a full basis to what the recent solutions and directions span; `current` follows it."""
        if not self._is_full(wanted):
            return current
        rows, needed = self._by_worth(current)
        keep = min(max(2 * self._limit // 3, needed), self._limit - wanted)
        return self._compress(rows[:keep], current)

    def _by_worth(self, current: Matrix) -> tuple[Matrix, int]:
        """Combinations of the basis, those most worth keeping first, and how many of them are needed."""
        # The latest directions carry the conjugate-gradient recurrence on through the restart.
        latest, recent = np.eye(self.count)[::-1], 2 * self._block
        needed = np.vstack([latest[:recent], current[:, : self.count], self.coordinates(self.protected())])
        return np.vstack([needed, self._solutions[:, : self.count], latest[recent:]]), len(needed)

    def _compress(self, keep: Matrix, current: Matrix | None = None) -> Matrix:
        """Keep the span of these combinations of the basis. The result is `current` in the new coordinates."""
        rotation = self.layout.comm.bcast(np.linalg.qr(keep.T)[0].T)
        change = np.pad(rotation.T, [(0, 0), (0, self._rows.capacity - len(rotation))])
        self._solutions = self._solutions[:, : self.count] @ change
        moved = self._solutions if current is None else current[:, : self.count] @ change
        self._rows.rotate(rotation)
        self._audited, self.has_restarted = min(self._audited, self.count - 1), True
        self._forget()
        return moved
