"""Checks what a user's function returns, and keeps its failure on one rank from hanging the others."""

from typing import Any

import numpy as np

from hrr_slepc.errors import OperatorError
from hrr_slepc.failures import attempt
from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.parallel import Comm, Vector

COMPLEX_CURE = (
    "Only real problems are supported. If the imaginary parts are rounding, as after an inverse FFT, take "
    "`.real`; if the state is complex, list its real and imaginary parts as separate entries"
)
GHOST_CURE = (
    "If the extra entries are ghost (halo) points, leave them out, so that each entry belongs to one rank: "
    "use a DM's global vector and not its local one, or `x.array[:owned]` in DOLFINx"
)


def real_vector(returned: Any, name: str) -> Vector:
    """A flat copy, in double precision, of what the function `name` returned."""
    if returned is None:
        raise OperatorError(f"{name} must return a real array, but returned None")
    if np.iscomplexobj(returned):
        raise OperatorError(f"{name} returned complex numbers. {COMPLEX_CURE}")
    return np.array(returned, dtype=np.float64).reshape(-1)


def ghost_hint(found: int, expected: int) -> str:
    """A sentence to end a message about a wrong length with, if ghost points could explain it."""
    return f". {GHOST_CURE}" if found > expected else ""


def guarded_map(function: Map, name: str, comm: Comm, local_size: int | None) -> Map:
    """`function` with its result checked. It may overwrite its argument, or reuse its result's memory."""

    def checked(vector: Vector) -> Vector:
        returned = function(np.array(vector, dtype=np.float64))
        result = real_vector(returned, name)
        if np.ndim(vector) == 2:
            if np.shape(returned) != (len(vector), local_size):
                raise OperatorError(
                    f"{name} takes blocks, but for {len(vector)} vectors it returned the shape "
                    f"{np.shape(returned)} on rank {comm.rank}, and not {(len(vector), local_size)}"
                )
            result = result.reshape(np.shape(returned))
        elif local_size is not None and result.size != local_size:
            raise OperatorError(
                f"{name} returned {result.size} values on rank {comm.rank}, which owns {local_size}"
                + ghost_hint(result.size, local_size)
            )
        if not np.isfinite(result).all():
            raise OperatorError(f"{name} returned NaN or infinity on rank {comm.rank}")
        return result

    return lambda vector: attempt(comm, name, lambda: checked(vector))


def guarded(operator: Operator, name: str) -> Operator:
    rows, columns = operator.rows, operator.columns
    return Operator(
        guarded_map(operator.apply, name, rows.comm, rows.local_size),
        guarded_map(operator.adjoint, f"the adjoint of {name}", rows.comm, columns.local_size),
        rows,
        columns,
        operator.rough and guarded(operator.rough, name),
        operator.takes_blocks,
    )
