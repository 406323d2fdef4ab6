"""From a rough sketch to vectors that should pass: better solves with G, and K where the sketch is wrong."""

import numpy as np
from scipy import linalg

from hrr_slepc.eigen.sketch import Sketch
from hrr_slepc.parallel import Comm, Matrix, Vector, inner, norms

# In multiples of the tolerance: each rough stage's solves, and the sketch's error that it leaves.
ROUGH_STAGES = ((40.0, 4.0), (6.0, 0.4))
# The same for the last stage, whose first number is for both parts together.
AIM, SKETCH_SHARE = 0.95, 0.4
BATCH = 4
MOST_BATCHES = 100


class Refinement:
    """A residual has two parts, which add as squares: the inner solve's, which is known, and the sketch's,
    (K − K̃)v. The second comes only from the part of v outside W. It is estimated as that part's length
    times the size of (K − K̃)x on the latest such unit vectors x, and is removed by applying K to them."""

    def __init__(self, sketch: Sketch, comm: Comm, wanted: int) -> None:
        self._sketch, self._comm, self._wanted = sketch, comm, wanted
        self._misfit: float | None = None

    def correct(self, tolerance: float) -> None:
        """Mend the sketch while the solves are still rough, so that none is finished for a wrong right side."""
        for solves, share in ROUGH_STAGES:
            self._run(min(solves * tolerance, 0.1), share * tolerance, False)

    def finish(self, tolerance: float) -> tuple[Vector, Matrix]:
        """The sketch's eigenpairs, with residuals that are estimated to be within `tolerance`."""
        return self._run(AIM * tolerance, SKETCH_SHARE * tolerance, True)

    def _run(self, aim: float, goal: float, is_final: bool) -> tuple[Vector, Matrix]:
        targets = np.full(self._wanted, aim)
        for _ in range(MOST_BATCHES):
            if found := self._step(targets, aim, goal, is_final):
                return found
        return self._sketch.eigenvectors(targets)

    def _step(self, targets: Vector, aim: float, goal: float, is_final: bool) -> tuple[Vector, Matrix] | None:
        """The eigenpairs if they will do. Otherwise the sketch is extended, or `targets` are lowered."""
        factor = self._sketch.factor()
        values, vectors = self._sketch.eigenvectors(targets, factor, "anticipate" if is_final else "plain")
        if len(factor) < self._wanted:
            return values, vectors
        if self._misfit is None:
            self._misfit = float(values[-1] / norms(self._comm, vectors[-1]) ** 2)
        # F's rows are orthogonal, so these are the coordinates of K̃v in an orthonormal basis.
        images = inner(self._comm, vectors, factor) * norms(self._comm, factor)
        outside = self._sketch.outside(vectors)
        outside /= np.linalg.norm(images, axis=1)[:, None]
        errors = self._misfit * norms(self._comm, outside)
        if errors.max() > goal:
            self._misfit = self._extend(outside, factor, goal / self._misfit)
        elif is_final and (np.hypot(targets, errors) > 1.01 * aim).any():
            np.minimum(targets, np.sqrt(aim**2 - errors**2), out=targets)
        else:
            return values, vectors
        return None

    def _extend(self, outside: Matrix, factor: Matrix, negligible: float) -> float:
        """Apply K to the few directions that hold most of `outside`, and say how wrong K̃ was on them."""
        squares, weights = linalg.eigh(inner(self._comm, outside, outside))
        chosen = np.flatnonzero(squares > negligible**2)[::-1][:BATCH]
        directions, images = self._sketch.extend(weights[:, chosen].T @ outside)
        misfits = norms(self._comm, images - inner(self._comm, directions, factor) @ factor)
        return float(misfits.mean()) if len(misfits) else 0.0
