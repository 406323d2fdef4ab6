"""Solves whose errors are bounded in the norm of G⁻¹, for a G with no eigenvalue below 1."""

import numpy as np
from scipy import linalg

from hrr_slepc.linalg.recycling import RecyclingSolver
from hrr_slepc.linalg.space import Space
from hrr_slepc.linalg.tiles import combined
from hrr_slepc.parallel import Matrix, Vector
from hrr_slepc.profile import ORTHOGONALISATION


class BoundingSolver(RecyclingSolver):
    """A recycling solver that also knows Â, an operator that lies above G⁻¹. Collective.

    G − I lies above its Nyström approximation on the basis Z (Frangella, Tropp and Udell 2023). With Y = GZ and
    U = Y − Z, the inverse of I plus that approximation is Â = I − U (YᵀY − I)⁻¹ Uᵀ, which equals G⁻¹ on Y.
    It preconditions the solves, and their errors are √(rᵀÂr / bᵀÂb), which has no units.

    G − I has no greater rank than there are observations. Once Z has exhausted it, Â is G⁻¹ itself, as in the
    low-rank analysis covariance of Flath et al. (2011), and solves end by applying Â in place of G.
    """

    is_needed = True

    def _forget(self) -> None:
        self._products = self._root = np.empty((0, 0))
        self._margin, self._doubt = 0.0, 1.0

    def distrust(self) -> None:
        """Take no step by Â alone until an application of G has shown again that it is accurate."""
        self._doubt = 1.0

    def above(self, block: Matrix) -> Matrix:
        """Â times each row."""
        residual, sizes, weights = self._split(block)
        with ORTHOGONALISATION:
            return sizes[:, None] * (combined(weights, self.basis) + self._conjugate(residual))

    def gram_above(self, block: Matrix) -> Matrix:
        """bᵢᵀÂbⱼ for the rows b. Taking out the solved part first avoids a difference of large numbers."""
        residual, sizes, weights = self._split(block)
        with ORTHOGONALISATION:
            known = self._whitened(residual)
            gram: Matrix = weights @ weights.T + self.space.inner(residual, residual) - known.T @ known
        return gram * np.outer(sizes, sizes)

    def _split(self, block: Matrix) -> tuple[Matrix, Vector, Matrix]:
        residual, sizes = self._normalised(block)
        return residual, sizes, self._project(residual)

    def _whitened(self, residual: Matrix) -> Matrix:
        """(YᵀY − I)^(−½) Uᵀr as columns, for rows r that are orthogonal to Z."""
        products = self.space.inner(self.images, residual)
        return (
            linalg.solve_triangular(self._factor(), products, lower=True, check_finite=False)
            if self.count
            else products
        )

    def _reduced(self, residuals: Matrix, whitened: Matrix) -> Matrix:
        """Â times such rows, but for terms in Z."""
        if not self.count:
            return residuals
        steps = linalg.solve_triangular(self._factor().T, whitened, check_finite=False)
        return residuals - combined(steps.T, self.images)

    def _conjugate(self, residuals: Matrix) -> Matrix:
        directions = self._reduced(residuals, self._whitened(residuals))
        return directions - combined(self.space.inner(directions, self.images), self.basis)

    def _directions(self, mixing: Matrix, residual: Matrix) -> Matrix:
        return self._reduced(mixing @ residual, self._known @ mixing.T)

    def _error_gram(self, residual: Matrix, solution: Matrix) -> Matrix:
        with ORTHOGONALISATION:
            self._known = self._whitened(residual)
            gram: Matrix = self.space.inner(residual, residual) - self._known.T @ self._known
        unsolved = abs(np.diag(gram))
        sizes = np.sqrt(np.maximum(np.sum(solution**2, axis=1) + unsolved, np.finfo(float).tiny))
        self._unsolved = np.sqrt(unsolved) / sizes
        return self._doubt**2 * gram / sizes / sizes[:, None]

    def _solution(self, weights: Matrix, residual: Matrix, targets: Vector) -> Matrix:
        solutions = super()._solution(weights, residual, targets)
        # A residual in a singular B's null space changes no state, but left in the dual half it would blur later norms.
        rows = (self._doubt < 1) & (self._unsolved > targets) | ~self.space.is_resolved(residual)
        if rows.any():
            solutions[rows] += self._conjugate(residual[rows])
        return solutions

    def _extend(self, directions: Matrix) -> int:
        if added := super()._extend(directions):
            # A new pivot is yᵀÂy − 1 with the Â of before, which bounds the square of that Â's error on y.
            with ORTHOGONALISATION:
                surprise = np.linalg.norm(self._factor()[-added:, -added:], 2)
            self._doubt = min(float(surprise), 1.0)
        return added

    def _factor(self) -> Matrix:
        """The Cholesky factor of YᵀY − I, raised by a margin for rounding, which can only raise Â."""
        old = len(self._products)
        if old == self.count:
            return self._root
        rows = self.space.inner(self.images[old:], self.images)
        self._products = np.block([[self._products, rows[:, :old].T], [rows]])
        needed = 10 * max(self._epsilon * np.diag(self._products).max(), self._drift(old))
        if self._margin < needed:
            self._margin, old = 2 * needed, 0
        while True:
            rows = self._products[old:]
            left = linalg.solve_triangular(self._root, rows[:, :old].T, lower=True).T if old else rows[:, :0]
            corner = rows[:, old:] + (self._margin - 1) * np.eye(len(rows)) - left @ left.T
            try:
                corner = linalg.cholesky(corner, lower=True)
            except linalg.LinAlgError:
                self._margin, old = 10 * self._margin, 0
            else:
                self._root = np.block([[self._root[:old, :old], np.zeros_like(left.T)], [left, corner]])
                return self._root

    def _drift(self, first: int) -> float:
        """How far YᵀZ is from I in the rows and columns from `first` on, when read from the other halves of pairs.

        Cancellation leaves a direction's v off Cw by far more than ε. Unless the margin covers that, Â can be
        indefinite once Z has nearly exhausted the observations.
        """
        if self.space.covariance is None:
            return 0.0
        identity = np.eye(self.count - first, self.count, first)
        rows = self.space.inner(self.images[first:], self.basis)
        columns = self.space.inner(self.images, self.basis[first:])
        return float(abs(np.array([rows, columns.T]) - identity).max())


class IdentitySolver(BoundingSolver):
    """Stands in where G is I. Its basis stays empty, so Â is I."""

    is_needed = False

    def __init__(self, space: Space) -> None:
        super().__init__(np.asarray, space, 0)

    def solve(self, right_sides: Matrix, tolerances: Vector | float) -> tuple[Matrix, Vector]:
        return right_sides, np.zeros(len(right_sides))

    def extend(self, directions: Matrix) -> int:
        return 0

    def adopt(self, basis: Matrix, images: Matrix) -> None:
        pass

    def above(self, block: Matrix) -> Matrix:
        return block

    def gram_above(self, block: Matrix) -> Matrix:
        with ORTHOGONALISATION:
            return self.space.inner(block, block)
