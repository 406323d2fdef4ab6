"""Products of a large basis with a few vectors, by each route, against NumPy's in double precision."""

from functools import cache

import numpy as np
import pytest

from hrr_slepc.linalg import lanes, tiles
from support import mpirun


@pytest.fixture(params=["BLAS", (32, 4), (64, 8)], ids=str)
def route(request, monkeypatch):
    """LLVM splits a register that is too wide, so any processor can run either kernel."""
    if request.param == "BLAS":
        monkeypatch.setattr(tiles, "_lanes", lambda: None)
        return
    assert tiles._lanes() is lanes
    monkeypatch.setattr(lanes, "_REGISTER_BYTES", request.param[0])
    monkeypatch.setattr(lanes, "_LEFT_ROWS", request.param[1])
    monkeypatch.setattr(lanes, "_compiled", cache(lanes._compiled.__wrapped__))


def check(basis, few, weights):
    exact, error = basis.astype(float), 30 * np.finfo(basis.dtype).eps
    products, combined = few.astype(float) @ exact.T, weights @ exact
    np.testing.assert_allclose(tiles.products(few, basis), products, atol=error * abs(products).max())
    np.testing.assert_allclose(tiles.combined(weights, basis), combined, atol=error * abs(combined).max())
    expected = few - combined
    tiles.subtract(few, weights, basis)
    np.testing.assert_allclose(few, expected, atol=error * abs(expected).max())


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("count", "rows", "width"),
    [(1, 37, 30_001), (2, 38, 30_001), (12, 48, 24_576), (13, 37, 30_001), (2, 2, 460_007), (5, 90_001, 11)],
)
def test_any_shape_and_precision(dtype, count, rows, width):
    random = np.random.default_rng(count)
    basis, few = (random.standard_normal((length, width), dtype) for length in (rows, count))
    check(basis, few, random.standard_normal((count, rows)))


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("part", [np.s_[:, 30_001:], np.s_[::-1, :30_001], np.s_[:, ::2]], ids=str)
def test_parts_of_arrays_leave_the_rest_alone(part):
    random = np.random.default_rng(0)
    basis, few = (random.standard_normal((length, 60_002)) for length in (37, 3))
    before = few.copy()
    check(basis[part], few[part], random.standard_normal((3, 37)))
    few[part] = before[part]
    np.testing.assert_array_equal(few, before)


@pytest.mark.usefixtures("route")
def test_vectors_in_double_precision_beside_a_basis_in_single():
    random = np.random.default_rng(0)
    basis = random.standard_normal((37, 30_001), np.float32)
    check(basis, random.standard_normal((3, 30_001)), random.standard_normal((3, 37)))


def test_llvmlite_is_optional():
    script = """
import sys
sys.modules["llvmlite"] = None
import numpy
from hrr_slepc.linalg import tiles
print(tiles.products(numpy.ones((2, 10**5)), numpy.ones((10, 10**5))).sum())
"""
    assert float(mpirun(1, "-c", script).stdout) == 2e6
