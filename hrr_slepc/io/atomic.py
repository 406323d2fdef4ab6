"""Writing a file so that it is either whole or not there, and any earlier one survives a failure."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hrr_slepc.errors import InputError, StorageError


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def require_writable(path: Path, size_bytes: float = 0) -> None:
    """Find out now, not after the long work, whether `path` can be written."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a directory; give the name of a file")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file, and would be replaced by one")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no directory {path.parent}")
        partial_name(path).touch()
        partial_name(path).unlink()
        free = shutil.disk_usage(path.parent).free
    except OSError as error:
        raise InputError(f"{path}: cannot write in {path.parent}: {error.strerror}") from None
    if free < size_bytes:
        raise InputError(f"{path} needs {size_bytes / 1e6:.3g} MB, but its disk has {free / 1e6:.3g} MB free")


def commit(path: Path) -> None:
    """Put the finished partial file in place."""
    with open(partial_name(path), "rb") as file:
        os.fsync(file.fileno())
    os.replace(partial_name(path), path)


def failure(path: Path, error: Exception) -> StorageError:
    """Remove the partial file, and describe what went wrong."""
    with suppress(OSError):
        partial_name(path).unlink()
    kept = " The earlier file is intact." if path.exists() else ""
    return StorageError(f"{path} could not be written: {getattr(error, 'strerror', None) or error}.{kept}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` when the block succeeds. For one rank."""
    try:
        yield partial_name(path)
        commit(path)
    except (OSError, RuntimeError) as error:
        raise failure(path, error) from None
    finally:
        with suppress(OSError):
            partial_name(path).unlink()


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())
