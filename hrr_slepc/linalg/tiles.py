"""Products of a large basis with a few vectors, at nearly the speed of reading the basis once.

BLAS first copies the operands of a large product into its own order, which for a few vectors takes longer than
the arithmetic. Where llvmlite is installed, the kernel of `lanes` is used instead. Otherwise these go tile by tile,
as OpenBLAS's AVX-512 code copies nothing for a small product.
"""

from collections.abc import Iterator
from functools import cache
from types import ModuleType

import numpy as np
from numpy.typing import DTypeLike

from hrr_slepc.linalg.constants import BATCH_BYTES
from hrr_slepc.parallel import Matrix, Vector

_ROWS, _MOST_VECTORS, _SMALL_PRODUCT = 16, 12, 900_000
_COLUMNS = 4096


def column_runs(width: int) -> list[slice]:
    """Runs of columns so short that a work array for one of them is small, even with a thousand rows."""
    return [slice(first, first + _COLUMNS) for first in range(0, width, _COLUMNS)]


def batches(count: int, row_bytes: int) -> list[slice]:
    """Runs of `count` rows that take at most `BATCH_BYTES` on all ranks together, or else single rows."""
    width = max(BATCH_BYTES // row_bytes, 1)
    return [slice(first, first + width) for first in range(0, count, width)]


def unit_rows(block: Matrix, lengths: Vector, dtype: DTypeLike) -> Matrix:
    """Each row over its length, in a precision whose range may be too narrow for the row itself. Zeros stay 0."""
    unit = np.empty(block.shape, dtype)
    np.multiply(block, (1 / np.where(lengths > 0, lengths, 1))[:, None], out=unit, casting="same_kind")
    return unit


def products(left: Matrix, right: Matrix) -> Matrix:
    """`left` @ `right`.T"""
    if left.ndim == right.ndim == 2 and len(left) < len(right):
        return products(right, left).T
    if not _is_worth_tiling(left, right):
        return left @ right.T
    if (lanes := _lanes()) and lanes.suits(left, right):
        return lanes.products(left, right)
    result = np.zeros((len(left), len(right)))
    for rows, columns in _tiles(left, len(right)):
        result[rows] += left[rows, columns] @ right[:, columns].T
    return result


def combined(weights: Matrix, basis: Matrix) -> Matrix:
    """`weights` @ `basis`, in the precision of the basis."""
    weights = weights.astype(basis.dtype, copy=False)
    if not _is_worth_tiling(basis, weights):
        return weights @ basis
    return subtract(np.zeros((len(weights), basis.shape[1]), basis.dtype), -weights, basis)


def subtract(block: Matrix, weights: Matrix, basis: Matrix) -> Matrix:
    """Take `weights` @ `basis` from `block` in place, with no second array of its size. The result is `block`."""
    weights = weights.astype(basis.dtype, copy=False)
    if not _is_worth_tiling(basis, weights):
        for columns in column_runs(basis.shape[1]):
            block[:, columns] -= weights @ basis[:, columns]
    elif (lanes := _lanes()) and lanes.suits(basis, block):
        lanes.add(block, -weights, basis)
    else:
        for rows, columns in _tiles(basis, len(weights)):
            block[:, columns] -= weights[:, rows] @ basis[rows, columns]
    return block


@cache
def _lanes() -> ModuleType | None:
    """None without llvmlite, or where it cannot name the processor or may not run what it compiles."""
    try:
        from hrr_slepc.linalg import lanes
    except (ImportError, OSError, RuntimeError):
        return None
    return lanes


def _is_worth_tiling(basis: Matrix, few: Matrix) -> bool:
    return basis.ndim == few.ndim == 2 and 1 < len(few) <= _MOST_VECTORS and basis.size > _SMALL_PRODUCT


def _tiles(basis: Matrix, vectors: int) -> Iterator[tuple[slice, slice]]:
    width = _SMALL_PRODUCT // (_ROWS * vectors)
    for column in range(0, basis.shape[1], width):
        for row in range(0, len(basis), _ROWS):
            yield slice(row, row + _ROWS), slice(column, column + width)
