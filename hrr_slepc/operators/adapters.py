"""Turns whatever a user calls an operator into an `Operator`."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from hrr_slepc.errors import InputError, OperatorError
from hrr_slepc.operators import petsc
from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.operators.guard import COMPLEX_CURE, GHOST_CURE, ghost_hint, guarded, guarded_map, real_vector
from hrr_slepc.parallel import Comm, Layout, Vector, agree, together, total


def is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2 and all(map(callable, given))


def has_matvec(given: Any) -> bool:
    """Whether `given` acts by `matvec` and `rmatvec`, as the linear operators of SciPy and pylops do."""
    return callable(getattr(given, "matvec", None))


def is_explicit(given: Any) -> bool:
    """Whether `given` holds its entries, as opposed to only acting on vectors."""
    acts = isinstance(given, Operator) or petsc.is_matrix(given) or is_pair(given) or has_matvec(given)
    return not (acts or callable(given))


def entries(given: Any, name: str, comm: Comm) -> Any:
    """`given` as a finite, real NumPy or sparse array of at most two dimensions. Collective."""
    with together(comm):
        try:
            if np.iscomplexobj(given):
                raise InputError(f"{name} is complex. {COMPLEX_CURE}")
            array = (
                sparse.csr_array(given, dtype=float) if sparse.issparse(given) else np.asarray(given, float)
            )
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{name} is a {type(given).__name__}; give an array, a SciPy sparse matrix, a PETSc Mat, "
                "an object with matvec and rmatvec, or a pair of functions (forward, adjoint)"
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
    message = f"{name} has shape {vector.shape}, but {layout.size} entries are needed"
    if layout.comm.size > 1:
        message += f", or this rank's {layout.local_size}"
    raise InputError(message + ghost_hint(total(layout.comm, vector.size), layout.size))


def own_layout(given: Any, comm: Comm, axis: int) -> Layout | None:
    """The layout of the rows (0) or columns (1) of an operator that is distributed already."""
    agree(comm)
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
    return replace(operator, adjoint=operator.apply, rows=columns, columns=columns) if symmetric else operator


def as_square_root(given: Any, name: str, rows: Layout) -> Operator:
    """Like `as_operator`, where it is the layout of the result that is known."""
    size = own_size(given, 0) if _is_shaped(given) else None
    if size not in (None, rows.size):
        raise InputError(f"{name} has shape {given.shape}, but the state has {rows.size} entries")
    if is_pair(given):
        transposed = given[::-1]
    elif petsc.is_matrix(given):
        transposed = petsc.from_matrix(given, rows.comm, name).T
    elif has_matvec(given):
        forward, adjoint = _methods(given, name, symmetric=False)
        shape = tuple(given.shape)[::-1] if _is_shaped(given) else None
        transposed = SimpleNamespace(matvec=adjoint, rmatvec=forward, shape=shape)
    elif isinstance(given, Operator) or is_explicit(given):
        transposed = (entries(given, name, rows.comm) if is_explicit(given) else given).T
    else:
        transposed = given
    return as_operator(transposed, name, rows).T


def _is_shaped(given: Any) -> bool:
    return np.shape(getattr(given, "shape", ())) == (2,)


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
    if has_matvec(given):
        forward, adjoint = _methods(given, name, symmetric)
        if not _is_shaped(given):
            return _from_functions(forward, adjoint, name, columns, symmetric)
        rows = _rows(tuple(map(int, given.shape)), name, columns)
        return Operator(
            _on_whole(forward, name, columns, rows),
            _on_whole(adjoint, f"the adjoint of {name}", rows, columns),
            rows,
            columns,
        )
    if is_pair(given):
        return _from_functions(given[0], given[1], name, columns, symmetric)
    if callable(given):
        if not symmetric:
            raise InputError(f"{name} is one function; give the pair (forward, adjoint)")
        return Operator.symmetric(given, columns)
    matrix = entries(given, name, comm)
    if matrix.ndim < 2:
        return Operator.diagonal(local_part(matrix, columns, name), columns)
    rows = _rows(matrix.shape, name, columns)
    my_rows, my_columns = matrix[rows.owned, :], matrix[:, columns.owned].T
    return Operator(
        lambda x: my_rows @ columns.gather_now(x), lambda y: my_columns @ rows.gather_now(y), rows, columns
    )


def _methods(given: Any, name: str, symmetric: bool) -> tuple[Map, Map]:
    if getattr(getattr(given, "dtype", None), "kind", None) == "c":
        raise InputError(f"{name} is complex. {COMPLEX_CURE}")
    if not symmetric and not callable(getattr(given, "rmatvec", None)):
        raise InputError(f"{name} has matvec but no rmatvec, which must apply its transpose")
    return given.matvec, given.matvec if symmetric else given.rmatvec


def _rows(shape: tuple[int, ...], name: str, columns: Layout) -> Layout:
    """The layout of the image of an operator that every rank holds whole."""
    if len(set(columns.comm.allgather(shape))) > 1:
        raise InputError(f"{name} differs in shape between ranks; an array must be the same on every rank")
    if shape[1] != columns.size:
        raise _mismatch(name, shape, columns)
    return columns if shape[0] == columns.size else Layout.even(columns.comm, shape[0])


def _on_whole(function: Map, name: str, source: Layout, target: Layout) -> Map:
    """A function of whole vectors as one of this rank's parts."""

    def apply(part: Vector) -> Vector:
        image = real_vector(function(source.gather_now(part)), name)
        if image.size != target.size:
            raise OperatorError(
                f"{name} returned {image.size} values, but its shape promises {target.size}"
                + ghost_hint(image.size, target.size)
            )
        return image[target.owned]

    return apply


def _from_functions(forward: Map, adjoint: Map, name: str, columns: Layout, symmetric: bool) -> Operator:
    """Functions of this rank's parts. One application, to zero, tells the layout of the image."""
    if symmetric:
        return Operator.symmetric(forward, columns)
    size = guarded_map(forward, name, columns.comm, None)(np.zeros(columns.local_size)).size

    def adjoint_of_longer(vector: Vector) -> Vector:
        # An image may be longer than its source by right, so ghost points show only when the adjoint balks.
        try:
            return adjoint(vector)
        except (ValueError, IndexError) as error:
            raise OperatorError(
                f"the adjoint of {name} raised {type(error).__name__} on rank {columns.comm.rank}: {error}. "
                f"It was given {size} values, as many as {name} returns for {columns.local_size}. {GHOST_CURE}"
            ) from error

    backward = adjoint_of_longer if size > columns.local_size else adjoint
    return Operator(forward, backward, Layout.from_local(columns.comm, size), columns)
