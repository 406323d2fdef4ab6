"""A step of the trajectory in 16 bits a value.

Each field and level has its own range on each circle of latitude, so a value is good to 8 × 10⁻⁶ of how much it
varies there.
"""

from typing import NamedTuple

import numpy as np

from hrr_models.compiler import inlined, kernel
from hrr_models.primitive.kernels.packs import Cursor, aligned_empty, converting_cursor, pack_size, prefetch
from hrr_slepc.modelling import Matrix

_STEPS = 65534
_COLUMNS_AHEAD = 12


class Packed(NamedTuple):
    """Values are middle + step × code.

    `codes` has shape (pair, longitude, hemisphere, field, lanes). `ranges` has the middle and the step in place
    of the longitudes.
    """

    codes: Matrix
    ranges: Matrix

    @classmethod
    def empty(cls, steps: int, shape: tuple[int, ...]) -> list["Packed"]:
        """Room for so many steps, in one piece of memory."""
        codes = aligned_empty((steps, *shape), np.int16)
        ranges = aligned_empty((steps, shape[0], 2, *shape[2:]), np.float32)
        return list(map(cls, codes, ranges))


@kernel
def pack(values: Matrix, packed: Packed) -> None:
    pairs, longitudes = values.shape[:2]
    for pair in range(pairs):
        rows, codes = values[pair].reshape(longitudes, -1), packed.codes[pair].reshape(longitudes, -1)
        middle, step = packed.ranges[pair, 0].reshape(-1), packed.ranges[pair, 1].reshape(-1)
        low, high = rows[0].copy(), rows[0].copy()
        for row in rows:
            for at in range(len(row)):
                low[at], high[at] = min(low[at], row[at]), max(high[at], row[at])
        for at in range(len(low)):
            middle[at] = low[at] / 2 + high[at] / 2
            # The middle has been rounded, and a step of 0 could not be divided by.
            step[at] = max(2 * max(high[at] - middle[at], middle[at] - low[at]) / _STEPS, 1e-30)
        for longitude in range(longitudes):
            row, code = rows[longitude], codes[longitude]
            for at in range(len(row)):
                code[at] = np.int32(np.rint((row[at] - middle[at]) / step[at]))


@inlined
def unpack(packed: Packed, record: int, pair: int, point: int, out: Cursor) -> None:
    """Write out the `record` values of one column. Points count longitudes and hemispheres together."""
    longitudes = packed.codes.shape[1]
    codes = converting_cursor(packed.codes, out) + (2 * longitudes * pair + point) * record
    middle = converting_cursor(packed.ranges, out) + (4 * pair + (point & 1)) * record
    for k in range(0, record, pack_size(out)):
        prefetch(codes, _COLUMNS_AHEAD * record + k)
        out[k] = middle[k] + middle[2 * record + k] * codes[k]
