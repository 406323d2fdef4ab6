"""Starting PETSc, and passing between its matrices and our operators.

PETSc starts at first use, not on import, so that a host program can start it with its own arguments.
Every object made here is destroyed explicitly: left to the garbage collector, a collective destructor
would run at different times on different ranks.
"""

import atexit
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from hrr_slepc import profile
from hrr_slepc.errors import HRRError, InputError
from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.parallel import Comm, Layout, Vector, total


@cache
def _abort_after_uncaught_exception() -> None:
    """PETSc's finalisation waits for every rank, and comes before the abort of `python -m mpi4py`.

    Without this, an exception that ends one rank's script would hang the job.
    """

    def abort() -> None:
        if hasattr(sys, "last_value") and not MPI.Is_finalized():
            sys.stdout.flush()
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)

    if MPI.COMM_WORLD.size > 1:
        atexit.register(abort)


def start(comm: Comm, arguments: list[str] | None = None) -> tuple[Any, Any]:
    """The PETSc and SLEPc modules, started with `arguments` if nobody has started them. Collective."""
    import petsc4py
    import slepc4py

    module = sys.modules.get("petsc4py.PETSc")
    running = module is not None and module.Sys.isInitialized()
    anywhere = total(comm, running)
    if not running:
        # Starting on the whole world would wait for ranks that may never call us.
        alone = anywhere or comm.size < MPI.COMM_WORLD.size
        # PETSc would replace the host's signal handlers, and popping its own does not bring them back.
        words = [sys.executable, "-no_signal_handler", *(arguments or [])]
        petsc4py.init(words, comm=MPI.COMM_SELF if alone else None)
    slepc = sys.modules.get("slepc4py.SLEPc")
    # Each call registers a collective clean-up at exit, so ranks that had solved more often would hang there.
    if slepc is None or not slepc.Sys.isInitialized():
        slepc4py.init()
    from petsc4py import PETSc
    from slepc4py import SLEPc

    _abort_after_uncaught_exception()
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise HRRError(
            f"this PETSc is built for {np.dtype(PETSc.ScalarType)}; point PETSC_DIR and SLEPC_DIR to a real, "
            "double-precision build"
        )
    if PETSc.Log.isActive():
        profile.mirror_in_petsc(PETSc.Log)
    return PETSc, SLEPc


@contextmanager
def stage(comm: Comm, name: str) -> Iterator[None]:
    """A stage of PETSc's log, when there is one."""
    log = start(comm)[0].Log
    with log.Stage(f"HRR {name}") if log.isActive() else ExitStack():
        yield


def owned(cleanup: ExitStack, item: Any) -> Any:
    """`item`, a PETSc object, to be destroyed when `cleanup` closes."""
    cleanup.callback(item.destroy)
    return item


class Trap:
    """Holds the first exception from a callback until PETSc has returned.

    An exception that crosses PETSc prints its stack, leaves vectors locked, and changes type between
    versions. Once sprung, the trap makes every callback the identity, so the solver soon stops.
    """

    def __init__(self) -> None:
        self.error: BaseException | None = None

    def around(self, function: Map) -> Map:
        def trapped(vector: Vector) -> Vector:
            if self.error is None:
                try:
                    return function(vector)
                except BaseException as error:
                    self.error = error
            return vector

        return trapped

    def release(self) -> None:
        if self.error is not None:
            raise self.error


class Callbacks:
    """The Python context of a shell matrix or preconditioner."""

    def __init__(self, apply: Map, adjoint: Map) -> None:
        self._apply, self._adjoint = apply, adjoint

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._apply(np.array(x.array_r))

    def multTranspose(self, matrix: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._adjoint(np.array(x.array_r))

    apply = mult


def shell_matrix(operator: Operator) -> Any:
    """`operator` as a PETSc shell matrix, which the caller destroys. Collective."""
    rows, columns = operator.rows, operator.columns
    PETSc, _ = start(rows.comm)
    if max(operator.shape) > np.iinfo(PETSc.IntType).max:
        raise InputError(f"{max(operator.shape)} unknowns need a PETSc built --with-64-bit-indices")
    sizes = (rows.local_size, rows.size), (columns.local_size, columns.size)
    matrix = PETSc.Mat().createPython(sizes, Callbacks(operator.apply, operator.adjoint), comm=rows.comm)
    matrix.setUp()
    return matrix


def is_matrix(candidate: object) -> bool:
    module = sys.modules.get("petsc4py.PETSc")
    return module is not None and isinstance(candidate, module.Mat)


def from_matrix(matrix: Any, comm: Comm, name: str) -> Operator:
    """A PETSc matrix as an operator. Collective."""
    if MPI.Comm.Compare(matrix.getComm().tompi4py(), comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError(f"{name} is a PETSc matrix on another communicator than the problem's")

    def product(multiply: Any, transposed: bool, vector: Vector) -> Vector:
        with ExitStack() as cleanup:
            right, left = (owned(cleanup, item) for item in matrix.createVecs())
            x, y = (left, right) if transposed else (right, left)
            x.array_w[:] = vector
            multiply(x, y)
            return np.array(y.array_r)

    rows, columns = (Layout.from_local(comm, size) for size in matrix.getLocalSize())
    return Operator(
        lambda x: product(matrix.mult, False, x),
        lambda y: product(matrix.multTranspose, True, y),
        rows,
        columns,
    )


def inverse_by_cg(operator: Operator, name: str) -> Operator:
    """The inverse of a positive definite operator, applied by conjugate gradients to rounding level."""

    def solve(vector: Vector) -> Vector:
        trap = Trap()
        with ExitStack() as cleanup:
            matrix = owned(
                cleanup, shell_matrix(Operator.symmetric(trap.around(operator.apply), operator.rows))
            )
            solver = owned(cleanup, start(operator.rows.comm)[0].KSP().create(operator.rows.comm))
            solver.setOperators(matrix)
            solver.setType("cg")
            owned(cleanup, solver.getPC()).setType("none")
            solver.setTolerances(rtol=1e-13, atol=0, divtol=1e30, max_it=20_000)
            x, b = (owned(cleanup, item) for item in matrix.createVecs())
            b.array_w[:] = vector
            solver.solve(b, x)
            trap.release()
            if solver.getConvergedReason() < 0:
                raise InputError(f"{name} cannot be inverted: it is indefinite or nearly singular")
            return np.array(x.array_r)

    return Operator.symmetric(solve, operator.rows)
