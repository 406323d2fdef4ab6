"""The SLEPc solve that finds where the leading eigenvectors lie."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrr_slepc.eigen.pencil import Pencil
from hrr_slepc.eigen.probe import Probe
from hrr_slepc.eigen.sketch import Sketch
from hrr_slepc.eigen.watch import Watch
from hrr_slepc.errors import HRRError, InputError
from hrr_slepc.operators import petsc
from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.operators.petsc import Callbacks, Trap, owned
from hrr_slepc.parallel import Comm, Matrix, Vector, norms, total

DAVIDSON = ("gd", "jd", "lobpcg", "rqcg")


@dataclass(frozen=True)
class Found:
    """SLEPc's converged pairs, which are only as true as its inner solves were."""

    values: Vector
    vectors: Matrix
    out_of_iterations: bool
    inner_was_exact: bool


def subspace_size(wanted: int) -> int:
    """SLEPc tests for convergence only when its basis is full, so a short basis wastes fewer runs."""
    return wanted + max(15, wanted // 2)


@contextmanager
def options_in_force(comm: Comm, prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Put `options`, and the script's own arguments that have our prefix, in PETSc's database for a while."""
    database = petsc.start(comm)[0].Options()
    settings = {f"-{prefix}{key.lstrip('-')}": value for key, value in options.items()}
    for word, following in zip(sys.argv[1:], [*sys.argv[2:], "-end"], strict=False):
        if prefix and word.startswith(f"-{prefix}"):
            settings[word] = (
                None if following.lstrip("-")[:1].isalpha() and following[0] == "-" else following
            )
    added = [key for key in settings if not database.hasName(key)]
    try:
        for key in added:
            database.setValue(key, settings[key])
        yield
    finally:
        for key in added:
            database.delValue(key)


class Search:
    """Krylov–Schur on shell matrices for K and G, with the recycling solver as the preconditioner of a
    `preonly` KSP. Every product with K goes into the sketch. PETSc options with `prefix` override it all.

    A `rough` search leaves the last digits to a `Refinement`.
    """

    def __init__(
        self, pencil: Pencil, sketch: Sketch, prefix: str, tolerance: float, watch: Watch, rough: bool = False
    ) -> None:
        self._pencil, self._sketch, self._prefix, self._watch = pencil, sketch, prefix, watch
        self._layout, self._comm = pencil.layout, pencil.layout.comm
        self._probe = Probe(sketch, pencil.layout, tolerance)
        self._options = petsc.start(self._comm)[0].Options(prefix or None)
        self._method = self._options.getString("eps_type", "krylovschur")
        is_recycled = self._options.getString("st_ksp_type", "preonly") == "preonly"
        self._is_recycled = is_recycled and not self._options.hasName("st_pc_type")
        self._is_exact = not pencil.is_ordinary and (self._method in DAVIDSON or not self._is_recycled)
        # The sketch's error is about the square of the inner solves'. Past that, more steps gain nothing.
        self._inner_tolerance = min((3 if rough else 0.4) * np.sqrt(tolerance), 0.1)
        # PETSc does not read this option for a `preonly` KSP.
        self._inner_tolerance = self._options.getReal("st_ksp_rtol", self._inner_tolerance)
        self._is_rough = rough and not pencil.is_ordinary and not self._is_exact
        self._tolerance = min(60 * tolerance, 0.06) if self._is_rough else tolerance / 2

    def leading(self, start: Vector, wanted: int) -> tuple[Matrix | None, bool]:
        """Search for `wanted` pairs. The result is SLEPc's vectors, where they are better than the
        sketch's, and whether it ran out of iterations."""
        image = self._sketch.multiply(start)
        if not norms(self._comm, image):
            return None, False
        self._sketch.solver.solve(image[None], self._inner_tolerance)
        scale = self._sketch.solver.gram(image[None])[0, 0] / total(self._comm, start @ image)
        found = self._solve(start, wanted, scale)
        is_better = found.inner_was_exact or (self._sketch.has_forgotten and not self._is_rough)
        return found.vectors if is_better and len(found.values) == wanted else None, found.out_of_iterations

    def probe(self, wanted: int) -> bool:
        """Look for eigenvalues that the sketch lacks, and say whether its rank was enough to tell."""
        return self._probe.run(wanted)

    def _solve(self, start: Vector, wanted: int, scale: float) -> Found:
        PETSc, SLEPc = petsc.start(self._comm)
        # SLEPc has absolute thresholds. Ordinary scales are left alone, so that its monitors print σ².
        scale = 1.0 if 1e-3 < scale < 1e6 else scale
        trap, exact, product = Trap(), self._is_exact, self._sketch.multiply

        def metric(vector: Vector) -> Vector:
            return self._pencil.metric(vector[None])[0] if exact else self._sketch.solver.multiply(vector)

        def stop(eps: Any, iteration: int, most: int, converged: int, requested: int) -> Any:
            reasons = SLEPc.EPS.ConvergedReason
            if converged >= requested:
                return reasons.CONVERGED_TOL
            if trap.error is not None or self._is_exhausted():
                return reasons.CONVERGED_USER
            return reasons.DIVERGED_ITS if iteration >= most else reasons.CONVERGED_ITERATING

        def monitor(eps: Any, iteration: int, converged: int, values: Any, errors: list[float]) -> None:
            if trap.error is None and len(errors):
                self._watch.update(min(converged, wanted), min(max(errors[:wanted]), 1.0))

        with ExitStack() as cleanup, _quiet_errors(PETSc, trap):
            maps: list[Map] = [lambda x: product(x) / scale, metric][: 1 if self._pencil.is_ordinary else 2]
            shells = [
                owned(cleanup, petsc.shell_matrix(Operator.symmetric(trap.around(f), self._layout)))
                for f in maps
            ]
            eps = owned(cleanup, SLEPc.EPS().create(self._comm))
            eps.setOptionsPrefix(self._prefix)
            eps.setOperators(*shells)
            eps.setProblemType(SLEPc.EPS.ProblemType.HEP if len(shells) == 1 else SLEPc.EPS.ProblemType.GHEP)
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
            eps.setDimensions(wanted, min(subspace_size(wanted), self._layout.size))
            eps.setTolerances(self._tolerance, 500)
            eps.setPurify(False)
            eps.setTrackAll(True)
            eps.setStoppingTest(stop)
            eps.setMonitor(monitor)
            if len(shells) == 2:
                self._configure_inner(cleanup, eps, shells[1], trap)
            if self._options.hasName("eps_nev") or self._method != "krylovschur":
                eps.setDimensions(wanted, -2)  # PETSC_DEFAULT: each method sizes its own basis.
            eps.setFromOptions()
            work = owned(cleanup, shells[0].createVecRight())
            work.array_w[:] = start / norms(self._comm, start)
            eps.setInitialSpace([work])
            eps.solve()
            trap.release()
            count = min(eps.getConverged(), wanted)
            values, vectors = np.empty(count), np.empty((count, self._layout.local_size))
            for index in range(count):
                values[index] = scale * np.real(eps.getEigenpair(index, work))
                vectors[index] = work.array_r
            return Found(
                values, vectors, eps.getConvergedReason() == SLEPc.EPS.ConvergedReason.DIVERGED_ITS, exact
            )

    def _configure_inner(self, cleanup: ExitStack, eps: Any, metric: Any, trap: Trap) -> None:
        """Set up the solves with G."""
        transform = owned(cleanup, eps.getST())
        if self._method in DAVIDSON:
            eps.setWhichEigenpairs(eps.Which.LARGEST_REAL)
            transform.setType("precond")
            transform.setPreconditionerMat(metric)
        linear = owned(cleanup, transform.getKSP())
        linear.setType("bcgsl" if self._method == "jd" else "preonly")
        linear.setTolerances(
            rtol=0.03 if self._method in DAVIDSON else self._inner_tolerance if self._is_recycled else 1e-10
        )
        preconditioner = owned(cleanup, linear.getPC())
        if self._is_recycled:
            solve = trap.around(lambda b: self._sketch.solver.solve(b[None], linear.getTolerances()[0])[0][0])
            preconditioner.setType("python")
            preconditioner.setPythonContext(Callbacks(solve, solve))
        else:
            linear.setType("cg")
            preconditioner.setType("none")

    def _is_exhausted(self) -> bool:
        """Whether K has no more range to find: a relative test can never pass on its null space."""
        return self._sketch.count == self._layout.size or self._sketch.nullity() > 2


@contextmanager
def _quiet_errors(PETSc: Any, trap: Trap) -> Iterator[None]:
    """Turn a PETSc error into ours, or into the callback's exception that led to it."""
    try:
        yield
    except PETSc.Error as error:
        trap.release()
        cause = " ".join(
            line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line
        )
        # These codes are an unsupported choice, a bad argument and an unknown type: an option is at fault.
        kind = InputError if error.ierr in (56, 62, 63, 75, 83, 86, 95) else HRRError
        raise kind(f"SLEPc stopped: {cause.strip() or error}") from None
