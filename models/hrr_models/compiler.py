"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import register_jitable

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
inlined: Decorator = register_jitable(forceinline=True, error_model="numpy")
"""Marks a small function that kernels call."""
routine: Decorator = register_jitable(error_model="numpy")
"""Marks a large function that kernels call."""
intrinsic: Decorator = numba_intrinsic
"""Marks a generator of LLVM code. Callers leave out its first argument."""


@cache
def _fingerprint(folder: Path) -> str:
    """A digest of the sources that the kernels in `folder` are compiled from."""
    sources = [Path(__file__), *sorted(folder.glob("*.py")), *folder.parent.glob("constants.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Cache(FunctionCache):
    """numba's disk cache, made safe for kernels that span files and for ranks that start together."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the kernel's own file, and would miss a change to a function that it calls.
        self._cache_file._source_stamp = _fingerprint(Path(function.__code__.co_filename).parent)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first load all that it needs to compile, which takes half a second. To run takes only this.
        rtsys.initialize(target_context)
        with suppress(OSError):
            found = self._load_overload(sig, target_context)
            # Two processes that save different signatures at once can be given the same file name.
            if found is not None and tuple(found.signature.args) == tuple(sig):
                return found
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache it on disk if any cache folder can be written."""
    compiled: Any = njit(error_model="numpy")(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return compiled
