"""Checks of what a caller hands to the diagnostics."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from hrr_slepc.errors import InputError
from hrr_slepc.parallel import Layout, Vector, together


def require_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_between(name: str, value: Any, low: float, high: float) -> None:
    if not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {value!r}")


def local_vector(name: str, given: Any, layout: Layout) -> Vector:
    """This rank's part of a vector that was given whole on every rank, or as each rank's part. Collective."""
    with together(layout.comm):
        vector = np.asarray(given)
        if vector.ndim != 1 or vector.dtype.kind not in "fiu":
            raise InputError(f"{name} must be a vector of real numbers, not {vector.dtype} {vector.shape}")
        if not np.isfinite(vector).all():
            raise InputError(f"{name} is not finite at index {np.argmin(np.isfinite(vector))}")
    sizes = tuple(layout.comm.allgather(len(vector)))
    if sizes == layout.counts:
        return vector.astype(float)
    if set(sizes) == {layout.size}:
        return vector[layout.owned].astype(float)
    found = sizes[0] if len(set(sizes)) == 1 else sum(sizes)
    raise InputError(f"{name} has {found} entries, but the model's state has {layout.size}")
