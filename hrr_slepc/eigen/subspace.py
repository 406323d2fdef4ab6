"""The few vectors that the true K and G have been applied to in double precision, and their Ritz pairs."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hrr_slepc.eigen.pencil import Pencil
from hrr_slepc.errors import InputError
from hrr_slepc.linalg.bounding import BoundingSolver
from hrr_slepc.linalg.constants import BLOCK, NULL_LEVEL
from hrr_slepc.linalg.rows import Logs, Rows
from hrr_slepc.linalg.tiles import subtract
from hrr_slepc.parallel import Matrix, Vector, inner, norms
from hrr_slepc.profile import ORTHOGONALISATION

VECTORS, DUALS, IMAGES, FINALS = range(4)


@dataclass(frozen=True)
class Pairs:
    """Eigenvalues σ², the largest first, and each vector's coordinates in the subspace, as a row.

    `residuals` bound ‖Kv − σ²Gv‖ / σ² in the norm of G⁻¹. Where σ is 0, the largest σ² is the denominator.
    """

    values: Vector
    weights: Matrix
    residuals: Vector
    tolerance: float

    @property
    def passed(self) -> Vector:
        return self.residuals <= self.tolerance

    @property
    def leading(self) -> int:
        """How many pairs come before the first that has not passed."""
        return int(np.argmin([*self.passed, False]))


class Subspace:
    """A G-orthonormal basis V beside GV, KV and PMV, from which any product in its span follows. Collective.

    V holds whole vectors of the solver's outer space, and GV and KV dual halves.
    """

    def __init__(
        self, pencil: Pencil, solver: BoundingSolver, wanted: int, tolerance: float, log: Logs
    ) -> None:
        self._pencil, self.solver, self._wanted, self._tolerance = pencil, solver, wanted, tolerance
        self.space, self._comm = solver.space.outer, pencil.layout.comm
        self._metric = pencil.metric_in(self.space)
        # What is left out of a vector costs at most a step: residuals are measured on the rest.
        self._negligible = max((1e-3 if pencil.cost.is_prior_implicit else 1e-6) * tolerance, 1e-13)
        layouts = [pencil.layout] * 3 + [pencil.final_layout]
        widths = [self.space.width, *(layout.local_size for layout in layouts[1:])]
        self.rows = Rows(capacity_for(wanted), widths, log=log("subspace", layouts))

    def add(self, vectors: Matrix, at_once: int = 1) -> None:
        """Apply K and G to what is new in `vectors`. Each step takes this many, or one for each group of ranks."""
        width = max(self._pencil.groups.count, at_once)
        for start in range(0, len(vectors), width):
            self._make_room(width)
            _, rest, is_new = self._split(vectors[start : start + width])
            fresh = rest[is_new]
            if self._pencil.cost.is_prior_implicit:
                # G's product is true only if v is Bw, from which sums of pairs drift.
                fresh = self.space.lift(self.space.dual(fresh))
                fresh = fresh[self.space.is_resolved(fresh)]
            if len(fresh):
                images, finals = self._pencil.evolve(self.space.to_states(fresh))
                self.learn(fresh, self.space.dual(self._metric(fresh)), self.space.scale * images, finals)

    def absorb(self, candidates: Matrix) -> None:
        """Add the combinations of G-orthonormal `candidates` that stand well outside."""
        if self.rows.count and len(candidates):
            mixing, cosines, _ = np.linalg.svd(self._coordinates(candidates))
            known = np.count_nonzero(1 - cosines**2 < max(self._tolerance, 1e-4))
            candidates = self._comm.bcast(mixing.T[known:]) @ candidates
        groups = self._pencil.groups.count
        self.add(candidates, BLOCK // groups * groups if self._pencil.takes_blocks else 1)

    def learn(self, *blocks: Matrix) -> None:
        """Take in vectors with their products by G, K and PM."""
        for row in zip(*blocks, strict=True):
            self._make_room(1)
            vector, dual = row[VECTORS], row[DUALS]
            before = inner(self._comm, self.space.primal(vector), dual)
            weights = self._coordinates(vector)
            with ORTHOGONALISATION:
                rest = [part - weights @ self.rows[index] for index, part in enumerate(row)]
            square = inner(self._comm, self.space.primal(rest[VECTORS]), rest[DUALS])
            if before <= 0 and not self.space.covariance:
                raise InputError("the Hessian is not positive definite")
            if before > 0 and square > 1e-4 * before:
                self.rows.append(*(part[None] / np.sqrt(square) for part in rest))

    def locate(self, vectors: Matrix) -> Matrix:
        """The coordinates of `vectors`, after adding any that lie outside."""
        weights, _, is_new = self._split(vectors)
        if not is_new.any():
            return weights
        self._make_room(len(vectors))
        self.add(vectors)
        return self._split(vectors)[0]

    def pairs(self, values: Vector | None = None, vectors: Matrix | None = None) -> Pairs:
        """The wanted number of pairs: any that are given, and then the leading Ritz pairs of the rest."""
        for seed in range(self._wanted - self.rows.count + 2):
            # Where K's range is used up, any further vectors bring Ritz values of 0 with them.
            if self.rows.count < self._wanted:
                self.add(self.space.noise(8, self.rows.count, seed))
        weights = np.empty((0, self.rows.count)) if vectors is None else self.locate(vectors)
        others, rotation = self.rayleigh_ritz(weights)
        values = np.r_[[] if values is None else values, others][: self._wanted]
        order = np.argsort(-values, kind="stable")
        values, weights = values[order], np.vstack([weights, rotation])[order]
        values[values <= NULL_LEVEL * values.max(initial=0)] = 0
        misfits = self.space.lift(self.misfits(values, weights))
        residuals = self._residuals(values, misfits)
        if (failed := residuals > self._tolerance).any():
            # The bound may be at fault, and not the pair. SLEPc will want these solves in any case.
            self.solver.distrust()
            self.solver.solve(self.solver.space.taken_in(misfits[failed]), 0.5)
            residuals = self._residuals(values, misfits)
        return Pairs(values, weights, residuals, self._tolerance)

    def misfits(self, values: Vector, weights: Matrix) -> Matrix:
        """(Kv − σ²Gv) / σ² for each pair, as dual halves."""
        scaled = weights / np.where(values > 0, values, values.max(initial=0) or 1)[:, None]
        with ORTHOGONALISATION:
            return subtract(scaled @ self.rows[IMAGES], values[:, None] * scaled, self.rows[DUALS])

    def spend(self, weights: Matrix) -> tuple[Matrix, Matrix]:
        """These combinations of V and of PMV, made in their own memory. The subspace is of no use afterwards."""
        rows = self.rows
        del self.rows
        rows.stop_logging()
        rows.rotate(weights)
        rows.shrink()
        return rows[VECTORS], rows[FINALS]

    def _residuals(self, values: Vector, misfits: Matrix) -> Vector:
        """Pairs whose values the tolerance cannot tell apart share the norm of their block of residuals, which
        is what bounds the error of each value (Kahan's theorem; Parlett 1998, section 11.5)."""
        inside, outside = self.solver.space.split(misfits)
        # Outside the solver's space, Â is the identity.
        gram = self.solver.gram_above(inside) + outside
        clusters = abs(values - values[:, None]) <= self._tolerance * values[:, None]
        return np.sqrt([np.linalg.norm(gram[np.ix_(near, near)], 2) for near in clusters])

    def rayleigh_ritz(self, taken: Matrix | None = None) -> tuple[Vector, Matrix]:
        """The Ritz values, descending, and their coordinates, in the part that is G-orthogonal to `taken`."""
        taken = np.empty((0, self.rows.count)) if taken is None else taken
        with ORTHOGONALISATION:
            basis = self.space.primal(self.rows[VECTORS])
            stiffness, mass = (inner(self._comm, basis, self.rows[index]) for index in (IMAGES, DUALS))
        if abs(mass - mass.T).max(initial=0) > 1e-2:
            raise InputError("the Hessian is not symmetric; `check` will say by how much")
        mass = (mass + mass.T) / 2
        free = np.linalg.qr(mass @ taken.T, "complete")[0][:, len(taken) :]
        if not free.size:
            return np.empty(0), free.T
        values, vectors = linalg.eigh(free.T @ (stiffness + stiffness.T) @ free / 2, free.T @ mass @ free)
        return self._comm.bcast((values[::-1], (free @ vectors).T[::-1]))

    def _coordinates(self, vectors: Matrix) -> Matrix:
        with ORTHOGONALISATION:
            return inner(self._comm, self.space.primal(vectors), self.rows[DUALS])

    def _split(self, vectors: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """Each row's coordinates, the rest of it, and whether that is more than the tolerance could notice."""
        weights, rest = np.zeros((len(vectors), self.rows.count)), vectors.astype(float)
        negligible = self._negligible * norms(self._comm, self.space.primal(vectors))
        for _ in range(3):
            step = self._coordinates(rest)
            with ORTHOGONALISATION:
                weights, rest = weights + step, subtract(rest, step, self.rows[VECTORS])
            if not (is_new := norms(self._comm, self.space.primal(rest)) > negligible).any():
                break
        return weights, rest, is_new

    def _make_room(self, wanted: int) -> None:
        if self.rows.count + wanted > self.rows.capacity:
            keep = min(self._wanted + 5, self.rows.capacity - wanted)
            self.rows.rotate(self.rayleigh_ritz()[1][:keep])


def capacity_for(wanted: int) -> int:
    """Room for the pairs twice over, and for SLEPc's steps on one of them."""
    return 2 * wanted + 25
