"""How kernels are compiled and cached."""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import register_jitable

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
inlined: Decorator = register_jitable(forceinline=True, error_model="numpy")
"""Marks a small function that kernels call."""
routine: Decorator = register_jitable(error_model="numpy")
"""Marks a large function that kernels call."""
intrinsic: Decorator = numba_intrinsic
"""Marks a generator of LLVM code. Callers leave out its first argument.

It may learn what processor this is only from `target_features`.
"""


def target_features(context: Any) -> list[str]:
    """What LLVM is told that the processor has, such as "+avx2". This is in the cache's key."""
    return str(context.codegen().magic_tuple()[2]).split(",")


@cache
def _fingerprint(folder: Path) -> str:
    """A digest of the sources that the kernels in `folder` are compiled from."""
    sources = [Path(__file__), *sorted(folder.glob("*.py")), *folder.parent.glob("constants.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Files:
    """A file for each signature and processor, in place of numba's index of numbered files.

    numba's key holds the processor's name and features, but only its index holds the key. Two nodes that save
    at once can choose one number, and the index then gives one node the other's code. Here a file is named for
    its key, holds it too, and appears whole or not at all.
    """

    def __init__(self, stem: Path, sources: str) -> None:
        self._stem, self._sources = stem, sources

    def _place(self, key: Any) -> tuple[Path, bytes]:
        """The file for `key`, and how it must start. New sources take the place of the old."""
        name = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return Path(f"{self._stem}.{name[:24]}.nbc"), f"{name} {self._sources}\n".encode()

    def load(self, key: Any) -> Any:
        path, header = self._place(key)
        with suppress(OSError, EOFError, pickle.UnpicklingError), path.open("rb") as file:
            if file.read(len(header)) == header:
                return pickle.load(file)
        return None

    def save(self, key: Any, data: Any) -> None:
        path, header = self._place(key)
        partial = Path(f"{path}.{uuid.uuid4().hex[:16]}")
        try:
            partial.write_bytes(header + dumps(data))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)


class _Cache(FunctionCache):
    """numba's disk cache, made safe for kernels that span files and for nodes that share it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the kernel's own file, and would miss a change to a function that it calls.
        sources = _fingerprint(Path(function.__code__.co_filename).parent)
        self._cache_file = _Files(Path(self.cache_path, self._impl.filename_base), sources)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first load all that it needs to compile, which takes half a second. To run takes only this.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache it on disk if any cache folder can be written."""
    compiled: Any = njit(error_model="numpy")(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return compiled
