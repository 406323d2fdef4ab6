"""Turns whatever a user calls an operator into an `Operator`."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hrr_slepc.errors import InputError
from hrr_slepc.operators import petsc
from hrr_slepc.operators.base import Operator
from hrr_slepc.operators.guard import guarded, guarded_map
from hrr_slepc.parallel import Comm, Layout, Vector, together, total


def is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2 and all(map(callable, given))


def is_explicit(given: Any) -> bool:
    """Whether `given` holds its entries, as opposed to only acting on vectors."""
    return not (isinstance(given, Operator) or petsc.is_matrix(given) or is_pair(given) or callable(given))


def entries(given: Any, name: str, comm: Comm) -> Any:
    """`given` as a finite, real NumPy or sparse array of at most two dimensions. Collective."""
    with together(comm):
        try:
            if np.iscomplexobj(given):
                raise InputError(f"{name} is complex; only real operators are supported")
            array = (
                sparse.csr_array(given, dtype=float) if sparse.issparse(given) else np.asarray(given, float)
            )
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{name} is a {type(given).__name__}; give an array, a SciPy sparse matrix or LinearOperator, "
                "a PETSc Mat, or a pair of functions (forward, adjoint)"
            ) from None
        if given is None or array.ndim > 2:
            raise InputError(f"{name} is missing" if given is None else f"{name} has shape {array.shape}")
        values: Any = array.data if sparse.issparse(array) else array
        if not np.isfinite(values).all():
            listed = sparse.coo_array(array if array.ndim == 2 else np.atleast_2d(array))
            first = np.argmin(np.isfinite(listed.data))
            index = [int(listed.row[first]), int(listed.col[first])][2 - array.ndim :]
            raise InputError(f"{name} has NaN or infinity at index {index}")
    return array


def local_part(vector: Vector, layout: Layout, name: str) -> Vector:
    """This rank's part of a number, of a whole vector, or of a vector already in parts. Collective."""
    if vector.ndim == 0:
        return np.full(layout.local_size, vector)
    if not total(layout.comm, vector.shape != (layout.size,)):
        return vector[layout.owned]
    if not total(layout.comm, vector.shape != (layout.local_size,)):
        return vector
    raise InputError(f"{name} has shape {vector.shape}, but {layout.size} entries are needed")


def own_layout(given: Any, comm: Comm, axis: int) -> Layout | None:
    """The layout of the rows (0) or columns (1) of an operator that is distributed already."""
    if isinstance(given, Operator):
        return (given.rows, given.columns)[axis]
    if petsc.is_matrix(given):
        return Layout.from_local(comm, given.getLocalSize()[axis])
    return None


def own_size(given: Any, axis: int) -> int | None:
    """The number of rows (0) or columns (1) of an operator that every rank holds whole."""
    shape = getattr(
        given, "shape", (len(given),) * 2 if isinstance(given, list) and not is_pair(given) else ()
    )
    if isinstance(given, list) and shape and hasattr(given[0], "__len__"):
        shape = (len(given), len(given[0]))
    return int(shape[min(axis, len(shape) - 1)]) if shape else None


def as_operator(given: Any, name: str, columns: Layout, symmetric: bool = False) -> Operator:
    """`given` as a guarded operator on vectors in the `columns` layout. Collective.

    The adjoint of a `symmetric` operator is never asked for, so one function will do.
    """
    operator = _adapt(given, name, columns, symmetric)
    if operator.columns.size != columns.size or (symmetric and operator.rows.size != columns.size):
        raise _mismatch(name, operator.shape, columns)
    operator = guarded(operator, name)
    if operator.columns.counts != columns.counts:
        operator = operator @ _moving(columns, operator.columns)
    if symmetric and operator.rows.counts != columns.counts:
        operator = _moving(operator.rows, columns) @ operator
    return (
        Operator(operator.apply, operator.apply, columns, columns, operator.rough) if symmetric else operator
    )


def as_square_root(given: Any, name: str, rows: Layout) -> Operator:
    """Like `as_operator`, where it is the layout of the result that is known."""
    size = own_size(given, 0) if len(getattr(given, "shape", ())) == 2 else None
    if size not in (None, rows.size):
        raise InputError(f"{name} has shape {given.shape}, but the state has {rows.size} entries")
    if is_pair(given):
        transposed = given[::-1]
    elif petsc.is_matrix(given):
        transposed = petsc.from_matrix(given, rows.comm, name).T
    else:
        transposed = (entries(given, name, rows.comm) if is_explicit(given) else given).T
    return as_operator(transposed, name, rows).T


def _mismatch(name: str, shape: tuple[int, ...], columns: Layout) -> InputError:
    return InputError(f"{name} has shape {shape}, but must act on vectors of {columns.size} entries")


def _moving(source: Layout, target: Layout) -> Operator:
    return Operator(lambda x: source.move(x, target), lambda y: target.move(y, source), target, source)


def _adapt(given: Any, name: str, columns: Layout, symmetric: bool) -> Operator:
    comm = columns.comm
    if isinstance(given, Operator):
        return given
    if petsc.is_matrix(given):
        return petsc.from_matrix(given, comm, name)
    if is_pair(given):
        forward, adjoint = given
        if symmetric:
            return Operator.symmetric(forward, columns)
        image = guarded_map(forward, name, comm, None)(np.zeros(columns.local_size))
        return Operator(forward, adjoint, Layout.from_local(comm, image.size), columns)
    if callable(given) and not isinstance(given, LinearOperator):
        if not symmetric:
            raise InputError(f"{name} is one function; give the pair (forward, adjoint)")
        return Operator.symmetric(given, columns)
    matrix = given if isinstance(given, LinearOperator) else entries(given, name, comm)
    if matrix.ndim < 2:
        return Operator.diagonal(local_part(matrix, columns, name), columns)
    if len(set(comm.allgather(matrix.shape))) > 1:
        raise InputError(f"{name} differs in shape between ranks; an array must be the same on every rank")
    if matrix.shape[1] != columns.size:
        raise _mismatch(name, matrix.shape, columns)
    rows = columns if matrix.shape[0] == columns.size else Layout.even(comm, matrix.shape[0])
    if isinstance(matrix, LinearOperator):
        return Operator(
            lambda x: matrix.matvec(columns.gather(x))[rows.owned],
            lambda y: matrix.rmatvec(rows.gather(y))[columns.owned],
            rows,
            columns,
        )
    my_rows, my_columns = matrix[rows.owned, :], matrix[:, columns.owned].T
    return Operator(
        lambda x: my_rows @ columns.gather(x), lambda y: my_columns @ rows.gather(y), rows, columns
    )
