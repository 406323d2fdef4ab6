"""Products of a large basis with a few vectors, at nearly the speed of reading the basis once.

BLAS first copies the operands of a large product into its own order, which for a few vectors takes longer than
the arithmetic. It does not do so for small ones, so these go tile by tile: about twice as fast for 2 to 8 vectors.
"""

from collections.abc import Iterator

import numpy as np

from hrr_slepc.linalg.constants import BATCH_BYTES
from hrr_slepc.parallel import Matrix

_ROWS, _MOST_VECTORS, _SMALL_PRODUCT = 16, 12, 900_000
_COLUMNS = 4096


def column_runs(width: int) -> list[slice]:
    """Runs of columns so short that a work array for one of them is small, even with a thousand rows."""
    return [slice(first, first + _COLUMNS) for first in range(0, width, _COLUMNS)]


def batches(count: int, row_bytes: int) -> list[slice]:
    """Runs of `count` rows that take at most `BATCH_BYTES` on all ranks together, or else single rows."""
    width = max(BATCH_BYTES // row_bytes, 1)
    return [slice(first, first + width) for first in range(0, count, width)]


def products(left: Matrix, right: Matrix) -> Matrix:
    """`left` @ `right`.T"""
    if left.ndim == right.ndim == 2 and len(left) < len(right):
        return products(right, left).T
    if not _is_worth_tiling(left, right):
        return left @ right.T
    result = np.zeros((len(left), len(right)))
    for rows, columns in _tiles(left, len(right)):
        result[rows] += left[rows, columns] @ right[:, columns].T
    return result


def combined(weights: Matrix, basis: Matrix) -> Matrix:
    """`weights` @ `basis`, in the precision of the basis."""
    weights = weights.astype(basis.dtype, copy=False)
    if not _is_worth_tiling(basis, weights):
        return weights @ basis
    result = np.zeros((len(weights), basis.shape[1]), basis.dtype)
    for rows, columns in _tiles(basis, len(weights)):
        result[:, columns] += weights[:, rows] @ basis[rows, columns]
    return result


def subtract(block: Matrix, weights: Matrix, basis: Matrix) -> Matrix:
    """Take `weights` @ `basis` from `block` in place, with no second array of its size. The result is `block`."""
    weights = weights.astype(basis.dtype, copy=False)
    if _is_worth_tiling(basis, weights):
        for rows, columns in _tiles(basis, len(weights)):
            block[:, columns] -= weights[:, rows] @ basis[rows, columns]
    else:
        for columns in column_runs(basis.shape[1]):
            block[:, columns] -= weights @ basis[:, columns]
    return block


def _is_worth_tiling(basis: Matrix, few: Matrix) -> bool:
    return basis.ndim == few.ndim == 2 and 1 < len(few) <= _MOST_VECTORS and basis.size > _SMALL_PRODUCT


def _tiles(basis: Matrix, vectors: int) -> Iterator[tuple[slice, slice]]:
    width = _SMALL_PRODUCT // (_ROWS * vectors)
    for column in range(0, basis.shape[1], width):
        for row in range(0, len(basis), _ROWS):
            yield slice(row, row + _ROWS), slice(column, column + width)
