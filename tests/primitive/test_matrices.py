"""The kernels' matrix product against NumPy's."""

import pytest

from support import mpirun

SCRIPT = """
from itertools import product as each

import numba
import numpy as np

from hrr_models.primitive.kernels.matrices import product
from hrr_models.primitive.kernels.packs import cursor

@numba.njit
def multiply(shape, transpose, a, b, c):
    product(shape, transpose, cursor(a), a.shape[1], cursor(b), b.shape[1], cursor(c), c.shape[1])

random, worst = np.random.default_rng(0), 0
sizes = (0, 1, 4, 6, 13), (1, 2, 3, 4, 5, 11), (0, 1, 9)
for dtype, transpose, rows, packs, inner in each("fd", (False, True), *sizes):
    a, b, c = (random.standard_normal(shape, dtype) for shape in [(14, 15), (10, 179), (14, 181)])
    columns, expected = packs * 64 // a.itemsize, c.astype(float)
    expected[:rows, :columns] = (a.T if transpose else a)[:rows, :inner].astype(float) @ b[:inner, :columns]
    multiply((rows, columns, inner), transpose, a, b, c)
    worst = np.maximum(worst, abs(c - expected).max() / np.finfo(dtype).eps)
print(worst)
"""


@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic"}], ids=["this", "plainest"])
def test_blocks_of_any_shape_are_multiplied_and_nothing_round_them_changes(processor):
    assert float(mpirun(1, "-c", SCRIPT, env=processor).stdout) < 30
