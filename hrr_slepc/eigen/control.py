"""The inner solver for a Hessian in control space, where no eigenvalue is below 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from hrr_slepc.eigen.recycling import RecyclingSolver
from hrr_slepc.parallel import Matrix, Vector, inner, norms
from hrr_slepc.profile import ORTHOGONALISATION


class ControlSolver(RecyclingSolver):
    """Draws two more things from the basis Z and its images Y = GZ, at no application of G. Collective."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._known = np.empty((0, 0))

    def minimise(self, right_sides: Matrix, tolerances: Vector | float) -> tuple[Matrix, Vector]:
        """As `solve`, but each solution is the one in the basis with the shortest residual, as in MINRES."""
        comm, rough = self.layout.comm, 2 * np.asarray(tolerances)
        sizes = norms(comm, right_sides)
        for _ in range(20):
            before = self.count
            weights, residual = self._converge(right_sides, rough)
            plain = norms(comm, residual)
            with ORTHOGONALISATION:
                steps = self._divide(inner(comm, residual, self.images), 0.0)
                residual -= steps.astype(self.dtype) @ self.images
            least = norms(comm, residual)
            steps[least > plain], least = 0, np.minimum(least, plain)
            is_short = least <= tolerances
            if is_short.all() or (self.count == before and (plain > rough).any()):
                break
            rough = np.where(is_short, np.inf, 0.99 * plain * tolerances / np.where(is_short, 1, least))
        return self._combine(sizes[:, None] * (weights + steps), self.basis), least

    def above_inverse(self, block: Matrix) -> Matrix:
        """Each row times an operator that lies above G⁻¹ and equals it on Y.

        G lies above I plus the Nyström approximation of G − I on Z. With U = Y − Z, the inverse of that
        is I − U (YᵀY − I)⁻¹ Uᵀ.
        """
        comm = self.layout.comm
        with ORTHOGONALISATION:
            unit, sizes = self._normalised(block)
            steps = self._divide(inner(comm, unit, self.images) - inner(comm, unit, self.basis), -1.0)
        steps *= sizes[:, None]
        return block - self._combine(steps, self.images) + self._combine(steps, self.basis)

    def _divide(self, block: Matrix, shift: float) -> Matrix:
        """Each row over YᵀY + shift·I, raised enough for rounding to leave it positive definite."""
        if not self.count:
            return block
        old = len(self._known)
        if old < self.count:
            rows = inner(self.layout.comm, self.images[old:], self.images)
            self._known = np.block([[self._known, rows[:, :old].T], [rows]])
        margin = 10 * self._epsilon * np.diag(self._known).max(initial=1)
        while True:
            try:
                factor = linalg.cho_factor(self._known + (shift + margin) * np.eye(self.count))
            except linalg.LinAlgError:
                margin *= 10
            else:
                return linalg.cho_solve(factor, block.T).T

    def _compress(self, choose: Callable[[], Matrix]) -> Matrix:
        self._known = np.empty((0, 0))
        return super()._compress(choose)
