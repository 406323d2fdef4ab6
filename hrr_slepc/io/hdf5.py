"""HDF5 through Python's own files: no locks, and a write error never reaches the library."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hrr_slepc.errors import InputError
from hrr_slepc.parallel import Vector


class ForgivingFile(io.FileIO):
    """Keeps the first write error in `error`, since HDF5 can crash when it closes after one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            while self.error is None and done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, IndexError) as error:
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"{path}: {error.strerror.lower()}") from None
        cause = "is cut short" if "truncated" in str(error) else "is damaged, or is not a run file"
        raise InputError(f"{path} {cause} ({error}). Copy it again, or make it again with `svs`.") from None


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    """The `h5py.File`, open for reading. Anything wrong with it is an `InputError`."""
    # Imported at first use, so that `doctor` can start where h5py is broken.
    import h5py

    with damage_reported(path), open(path, "rb") as raw, h5py.File(raw, "r") as file:
        yield file


class StoredArray:
    """A 1-D dataset that is read only where it is sliced, so that each rank takes just its own part."""

    def __init__(self, path: Path, name: str, size: int) -> None:
        self._path, self._name, self.size, self.shape = path, name, size, (size,)

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Vector:
        with reading(self._path) as file:
            return file[self._name][index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Vector:
        return np.asarray(self[:], dtype)
