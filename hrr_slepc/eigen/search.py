"""The warm start: vectors that should leave SLEPc little or nothing to do."""

from collections.abc import Callable

import numpy as np

from hrr_slepc.eigen.parts import Parts
from hrr_slepc.eigen.subspace import Pairs
from hrr_slepc.linalg import constants
from hrr_slepc.memory import release_freed
from hrr_slepc.parallel import Matrix, Vector, inner, norms


class WarmStart:
    """Improves the eigenvectors of (K̃, G) until their residuals are estimated to be within the tolerance.

    A residual has two parts. The solve's is bounded by the solver. The sketch's, (K − K̃)v, comes only from the
    part of v outside W: it is estimated from how wrong K̃ was on the latest such parts, and removed by applying K
    to the largest. With exact solves that is Lanczos's method. As in inexact Krylov methods (Golub, Zhang and Zha
    2000), no solve is much more accurate than the vector that it serves. Collective.
    """

    def __init__(self, parts: Parts) -> None:
        self._parts, self._sketch, self._solver = parts, parts.sketch, parts.solver
        self._space, self._comm = parts.solver.space, parts.pencil.layout.comm
        self._groups = parts.pencil.groups.count
        self._aim = constants.AIM * parts.tolerance
        self._goal = constants.SKETCH_SHARE * self._aim
        self._batch = self._groups * max(1, parts.wanted // (constants.LOOKS * self._groups))
        self._slack = constants.FEW_OBSERVATIONS_SOLVE if parts.has_few_observations else 1.0
        # (K − K̃)w for the latest directions w, with K̃ as it was before them.
        self._misfits = np.empty((0, self._space.width))
        # With these and the latest errors, a resumed search takes the steps that an unbroken one would.
        self._log = parts.tape.log("search", [None, self._space.layout])

    def first(self) -> Pairs:
        parts = self._parts
        if parts.subspace.rows.count >= parts.wanted and (pairs := parts.subspace.pairs()).passed.all():
            return pairs
        errors = np.empty(0)
        for _, (recorded, misfits) in self._log.read():
            errors, self._misfits = recorded[0], misfits

        def search() -> Matrix:
            layouts = [parts.pencil.layout]
            return parts.tape.remember("candidates", layouts, lambda: (self._search(errors),))[0]

        return self._verified(search)

    def again(self, pairs: Pairs, suspects: Matrix | None) -> Pairs:
        """A better start, after SLEPc's `pairs` fell short or left these gradients in doubt."""
        if suspects is None and pairs.residuals.max() < constants.FAR:
            return self._parts.subspace.pairs()
        self._solver.distrust()
        if suspects is not None:
            self._misfits = self._follow(suspects, self._sketch.factor())
        return self._verified(self._search)

    def _verified(self, search: Callable[[], Matrix]) -> Pairs:
        """The Ritz pairs of what `search` finds, from the true K and G."""
        candidates = search()
        with self._parts.watch.stage("verify"):
            self._parts.subspace.absorb(candidates)
            del candidates
            release_freed()
            pairs = self._parts.subspace.pairs()
        if pairs.residuals.max() > constants.WIDE_MISS * pairs.tolerance and self._sketch.give_way():
            return self._verified(self._search)
        return pairs

    def _search(self, errors: Vector | None = None) -> Matrix:
        """The wanted eigenvectors, G-orthonormal and spelt out; fewer if K has a lower rank.

        `errors` are any known so far.
        """
        sketch, solver, wanted = self._sketch, self._solver, self._parts.wanted
        errors = np.empty(0) if errors is None else errors
        pace, tried_rank, last_looks = _Pace(wanted), -1, 0
        with self._parts.watch.stage("search"):
            while True:
                factor, applications = sketch.factor(), solver.applications
                values, vectors = sketch.eigenpairs(factor, self._accuracy(errors))
                rank, have_settled = len(values), solver.applications <= applications + 1
                # A twin's noise must hide neither the last value nor any further rank. That value starts far too low.
                is_judged = rank and (last_looks or sketch.count >= 2 * wanted)
                is_noisy = is_judged and sketch.noise * values[0] > self._goal * values[-1]
                if (is_noisy or rank == tried_rank) and sketch.give_way():
                    return self._search()
                outside = sketch.outside(self._space.primal(vectors)) * self._misfit(values, vectors)
                errors = norms(self._comm, outside)
                worst = errors.max() if rank == wanted else 1.0
                self._parts.watch.update(0, min(worst, 1))
                if (errors > self._goal).any() and pace.allows(worst) and self._extend(outside, factor):
                    last_looks = 0
                    self._log.write("append", errors[None], self._misfits)
                elif tried_rank < rank < wanted:
                    # One Krylov sequence has ended. If a new one adds nothing either, K has no more range.
                    starts = [
                        self._space.noise(1, sketch.count, rank, group) for group in range(self._groups)
                    ]
                    self._misfits, tried_rank = self._follow(np.vstack(starts), factor), rank
                elif last_looks and (have_settled or last_looks > constants.PATIENCE) and solver.audit():
                    return self._space.spelt_out(vectors)
                else:
                    # Finish the solves, with a real step among them. That moves the vectors, so look again.
                    errors, last_looks = np.minimum(errors, self._goal), last_looks + 1
                    solver.distrust()

    def _accuracy(self, errors: Vector) -> Vector:
        """What each vector's solve needs, given the sketch's errors on those that there are so far."""
        errors = np.r_[errors, np.ones(self._parts.wanted - len(errors))]
        finished = np.sqrt(self._aim**2 - np.minimum(errors, self._goal) ** 2)
        return np.maximum(finished, self._slack * np.minimum(errors, constants.LOOSEST_SOLVE))

    def _misfit(self, values: Vector, vectors: Matrix) -> Matrix:
        """The size of K − K̃ on a unit vector outside W, over each of `values`, as a column."""
        if len(self._misfits):
            size = np.sqrt(abs(np.diag(self._solver.gram_above(self._misfits))).max())
        else:
            size = values[-1:] / norms(self._comm, self._space.primal(vectors[-1:]))
        return (size / values)[:, None]

    def _extend(self, outside: Matrix, factor: Matrix) -> bool:
        """Apply K to the directions that hold most of `outside`, and say whether any was new."""
        squares, weights = np.linalg.eigh(inner(self._comm, outside, outside))
        dominant = np.count_nonzero(squares > max(self._goal**2, constants.DOMINANT * squares[-1]))
        # Near the goal, fewer than those may do. These are the squared errors that the lesser directions leave.
        left = np.cumsum(weights**2 * squares, axis=1).max(axis=0)
        count = max(min(dominant, np.count_nonzero(left > self._goal**2)), self._groups)
        misfits = latest = self._apply(weights.T[::-1][: min(count, self._batch)] @ outside, factor)
        # Far from the goal one direction holds all, and Lanczos's next steps need no new look.
        while (
            0 < len(latest) <= self._batch - len(misfits)
            and squares[-1] > (constants.WIDE_MISS * self._goal) ** 2
        ):
            latest = self._follow(latest, factor)
            misfits = np.vstack([misfits, latest])
        self._misfits = np.vstack([self._misfits, misfits])[-max(len(misfits), 2) :]
        return len(misfits) > 0

    def _follow(self, gradients: Matrix, factor: Matrix) -> Matrix:
        """A Lanczos step from each of `gradients`."""
        solutions = self._solver.solve(gradients, self._slack * constants.LOOSEST_SOLVE)[0]
        return self._apply(self._space.primal(solutions), factor)

    def _apply(self, vectors: Matrix, factor: Matrix) -> Matrix:
        directions, images = self._sketch.extend(vectors)
        return images - self._sketch.products(directions, factor)


class _Pace:
    """Ends a search whose error has not halved in as many looks as it had taken before, and some more."""

    def __init__(self, wanted: int) -> None:
        self._grace, self._looks, self._best, self._deadline = 4 * wanted + 50, 0, np.inf, 0

    def allows(self, error: float) -> bool:
        self._looks += 1
        if error < self._best / 2:
            self._best, self._deadline = error, 2 * self._looks + self._grace
        return self._looks < self._deadline
