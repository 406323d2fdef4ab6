"""One run of a SLEPc EPS on shell matrices."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrr_slepc.eigen.options import blame_options, given_options
from hrr_slepc.memory import release_freed
from hrr_slepc.operators import petsc
from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.operators.petsc import Callbacks, Trap, owned
from hrr_slepc.parallel import Layout, Matrix, Vector

PRECONDITIONED = "gd", "jd", "lobpcg", "rqcg"
"""The methods that need G⁻¹ only roughly."""


@dataclass(frozen=True)
class Iteration:
    """What an EPS is to do, before any options change it.

    Attributes:
        propagate: K.
        weigh: G, or None where that is I.
        solve: G⁻¹, as the preconditioner of a KSP that does nothing else.
        start: makes the first vectors, as rows, which need not be kept once SLEPc has copied them.
        tolerances: one for each wanted pair, or None for the one that `tolerance` or the options give.
        carries_on: whether to take another step, given how many pairs have converged.
        prefix: that of the options. Unless `obeys`, only those that show the result are read.
    """

    layout: Layout
    method: str
    count: int
    propagate: Map
    weigh: Map | None
    solve: Map
    start: Callable[[], Matrix]
    tolerance: float
    tolerances: Vector | None
    carries_on: Callable[[int], bool]
    prefix: str
    obeys: bool

    def run(self) -> tuple[Vector, Matrix]:
        """The converged eigenvalues, the largest first, and their vectors as rows. Collective.

        A breakdown in SLEPc gives none. An exception in a callback, or a bad option, is raised.
        """
        PETSc, SLEPc = petsc.start(self.layout.comm)
        trap = Trap()
        with ExitStack() as cleanup:
            maps = [self.propagate, self.weigh] if self.weigh else [self.propagate]
            shells = [
                owned(cleanup, petsc.shell_matrix(Operator.symmetric(trap.around(f), self.layout)))
                for f in maps
            ]
            result = owned(cleanup, shells[0].createVecRight())
            eps = owned(cleanup, SLEPc.EPS().create(self.layout.comm))
            try:
                self._configure(cleanup, eps, shells, trap)
                self._set_up(eps, PETSc.Vec, result)
                eps.solve()
            except (PETSc.Error, SystemError) as error:
                trap.release()
                # Some builds of slepc4py 3.26 wrap PETSc's error in a SystemError.
                if not isinstance(cause := error.__cause__ or error, PETSc.Error):
                    raise
                if self.obeys and given_options(self.layout.comm, self.prefix):
                    blame_options(cause)
                return np.empty(0), np.empty((0, self.layout.local_size))
            trap.release()
            release_freed()
            found = min(eps.getConverged(), self.count)
            values, vectors = np.empty(found), np.empty((found, self.layout.local_size))
            for index in range(found):
                values[index] = np.real(eps.getEigenpair(index, result))
                vectors[index] = result.array_r
            return values, vectors

    def _set_up(self, eps: Any, Vec: Any, like: Any) -> None:
        """The start is freed before the solve takes its work space."""
        with ExitStack() as cleanup:
            views = (Vec().createWithArray(row, like.getSizes(), comm=like.getComm()) for row in self.start())
            eps.setInitialSpace([owned(cleanup, view) for view in views])
            eps.setUp()
        release_freed()

    def _configure(self, cleanup: ExitStack, eps: Any, shells: list[Any], trap: Trap) -> None:
        def stop(eps: Any, iteration: int, most: int, converged: int, requested: int) -> Any:
            if self.tolerances is not None:
                eps.setTolerances(
                    self.tolerances[converged] if converged < self.count else self.tolerance, most
                )
            if converged >= requested:
                return eps.ConvergedReason.CONVERGED_TOL
            may_go_on = trap.error is None and iteration < most and self.carries_on(converged)
            return eps.ConvergedReason.CONVERGED_ITERATING if may_go_on else eps.ConvergedReason.DIVERGED_ITS

        eps.setOperators(*shells)
        eps.setProblemType(eps.ProblemType.GHEP if self.weigh else eps.ProblemType.HEP)
        eps.setType(self.method)
        is_preconditioned = self.method in PRECONDITIONED
        eps.setWhichEigenpairs(eps.Which.LARGEST_REAL if is_preconditioned else eps.Which.LARGEST_MAGNITUDE)
        eps.setDimensions(self.count)
        eps.setTolerances(self.tolerance, 500 * self.count)
        eps.setPurify(False)
        if self.method != "lapack":
            eps.setStoppingTest(stop)
        if self.method == "lobpcg":
            # A larger block would be filled up with random vectors, and step all its pairs until the worst passed.
            eps.setLOBPCGBlockSize(1)
        transform = owned(cleanup, eps.getST())
        if is_preconditioned:
            transform.setType("precond")
            transform.setPreconditionerMat(shells[-1])
        if is_preconditioned or self.weigh:
            self._configure_solve(cleanup, owned(cleanup, transform.getKSP()), trap.around(self.solve))
        eps.setOptionsPrefix(self.prefix)
        if self.obeys:
            eps.setFromOptions()
        if self.tolerances is not None:
            eps.setDimensions(self.count)
            eps.setTolerances(self.tolerances[0], eps.getTolerances()[1])

    def _configure_solve(self, cleanup: ExitStack, linear: Any, solve: Map) -> None:
        options = given_options(self.layout.comm, self.prefix) if self.obeys else {}
        preconditioner = owned(cleanup, linear.getPC())
        if options.get("st_ksp_type", "preonly") == "preonly" and "st_pc_type" not in options:
            linear.setType("bcgsl" if self.method == "jd" else "preonly")
            preconditioner.setType("python")
            preconditioner.setPythonContext(Callbacks(solve, solve))
        else:
            linear.setType("cg")
            linear.setTolerances(rtol=0.01 * self.tolerance)
            preconditioner.setType("none")
