"""Checkpoints, as a record of every expensive result in the order that the solver asked for it.

SLEPc cannot save its state, but it is deterministic: given the same answers, it asks the same questions.
A resumed solve replays the record and then carries on. Vectors are stored in their global order, so the
number of ranks may change. The file is only ever appended to, and each entry has a checksum, so a kill at
any moment costs one entry at most.
"""

import json
import os
import shutil
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hrr_slepc.errors import InputError, StorageError
from hrr_slepc.parallel import Comm, Layout, Matrix, Vector, on_root

FORMAT = 2
MAGIC = b"hrr-slepc checkpoint %d\n" % FORMAT
_FORMATS = {b"hrr-slepc checkpoint 1\n": 1, MAGIC: FORMAT}
SYNC_SECONDS = 30.0

Blocks = tuple[Matrix, ...]


class Tape:
    """Runs each expensive step, recording nothing. `before_step` may raise to stop the solve."""

    def __init__(self, before_step: Callable[[], None] = lambda: None) -> None:
        self.before_step, self.format = before_step, FORMAT

    def step(self, name: str, layouts: Sequence[Layout | None], work: Callable[[], Blocks]) -> Blocks:
        """The blocks that `work` gives, whose rows have `layouts`; None marks a small, replicated one."""
        self.before_step()
        return work()

    def upcoming(self) -> str | None:
        """The name of the next step that would be replayed."""
        return None

    def reject(self) -> None:
        """Say that the step just replayed does not answer the question asked."""

    def close(self) -> None:
        pass


class Checkpoint(Tape):
    """A tape in a file, which rank 0 alone reads and writes. Collective.

    `identity` must equal that of the recording solve, and `signature` must be close to its. Recording
    stops, with a call to `warn`, before it leaves less than `reserve_bytes` free on the disk.
    """

    def __init__(
        self,
        path: Path,
        comm: Comm,
        identity: dict[str, Any],
        signature: Matrix,
        resume: bool,
        before_step: Callable[[], None],
        reserve_bytes: float,
        warn: Callable[[str], object],
    ) -> None:
        super().__init__(before_step)
        self.path, self._comm, self._reserve, self._warn = path, comm, reserve_bytes, warn
        self._file: BinaryIO
        self._offsets: list[int] = []
        self._checksum, self._synced, self._recording = 0, time.monotonic(), True
        self._position = 0
        self._entries, self.format = on_root(
            comm, lambda: (self._open(identity, signature, resume), self.format)
        )

    def step(self, name: str, layouts: Sequence[Layout | None], work: Callable[[], Blocks]) -> Blocks:
        if self.upcoming() == name:
            return self._replay(layouts)
        if self.upcoming():
            self._forget_the_rest()
        blocks = super().step(name, layouts, work)
        if self._recording:
            self._record(name, layouts, blocks)
        return blocks

    def upcoming(self) -> str | None:
        return self._entries[self._position]["name"] if self._position < len(self._entries) else None

    def reject(self) -> None:
        self._position -= 1
        self._forget_the_rest()

    def close(self) -> None:
        if self._comm.rank == 0:
            with suppress(OSError):
                self._file.close()

    @contextmanager
    def _io(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(
                f"{self.path}: {error.strerror or error}. The checkpoint is good up to this point; resume "
                "when that is mended."
            ) from None

    def _open(self, identity: dict[str, Any], signature: Matrix, resume: bool) -> list[dict[str, Any]]:
        with self._io():
            if resume and self.path.exists():
                self._file = open(self.path, "r+b")  # noqa: SIM115
                try:
                    if self._read_header(identity, signature):
                        return self._scan()
                except InputError:
                    self.close()
                    raise
                self.close()
            self._file = open(self.path, "w+b")  # noqa: SIM115
            header = {"identity": identity, "signature": signature.tolist()}
            self._file.write(MAGIC + json.dumps(header).encode() + b"\n")
            self._file.flush()
            return []

    def _read_header(self, identity: dict[str, Any], signature: Matrix) -> bool:
        """Whether there is a header; a kill may have cut it short."""
        magic, line = self._file.read(len(MAGIC)), self._file.readline(1 << 20)
        if any(known.startswith(magic) for known in _FORMATS) and not line.endswith(b"\n"):
            return False
        try:
            header = json.loads(line) if magic in _FORMATS else None
        except ValueError:
            header = None
        if header is None:
            raise InputError(f"{self.path} is not a checkpoint that this version can read")
        differing = [key for key, value in identity.items() if header["identity"].get(key) != value]
        recorded = np.array(header["signature"])
        if not differing and (abs(recorded - signature) > 1e-4 * abs(signature).max(axis=1)[:, None]).any():
            differing = ["operators"]
        if differing:
            raise InputError(
                f"{self.path} is the checkpoint of another case (it differs in: {', '.join(differing)}). "
                "Delete it, or solve without resuming."
            )
        self.format = _FORMATS[magic]
        return True

    def _scan(self) -> list[dict[str, Any]]:
        """The whole entries. Whatever follows the last of them is cut off."""
        entries = []
        while True:
            offset, line = self._file.tell(), self._file.readline(1 << 12)
            try:
                entry = json.loads(line)
                left = sum(rows * size * np.dtype(kind).itemsize for rows, size, kind in entry["blocks"])
            except (ValueError, KeyError, TypeError):
                break
            checksum = zlib.crc32(line)
            while left > 0 and (data := self._file.read(min(left, 1 << 22))):
                checksum, left = zlib.crc32(data, checksum), left - len(data)
            if self._file.read(4) != checksum.to_bytes(4, "little"):
                break
            entries.append(entry)
            self._offsets.append(offset)
        self._file.truncate(offset)
        return entries

    def _forget_the_rest(self) -> None:
        def cut() -> None:
            with self._io():
                self._file.truncate(self._offsets[self._position])

        on_root(self._comm, cut)
        del self._entries[self._position :]

    def _read(self, count: int, kind: str) -> Vector:
        with self._io():
            return np.frombuffer(self._file.read(count * np.dtype(kind).itemsize), kind)

    def _replay(self, layouts: Sequence[Layout | None]) -> Blocks:
        if self._comm.rank == 0:
            self._file.seek(self._offsets[self._position])
            self._file.readline()

        def load(layout: Layout | None, rows: int, size: int, kind: str) -> Matrix:
            if layout is None:
                return on_root(self._comm, lambda: self._read(rows * size, kind).reshape(rows, size).copy())
            return layout.stream_in(
                rows, lambda _, window: self._read(window.stop - window.start, kind), kind
            )

        shapes = self._entries[self._position]["blocks"]
        self._position += 1
        return tuple(load(layout, *shape) for layout, shape in zip(layouts, shapes, strict=True))

    def _write(self, data: Any) -> None:
        self._checksum = zlib.crc32(data, self._checksum)
        with self._io():
            self._file.write(data)

    def _record(self, name: str, layouts: Sequence[Layout | None], blocks: Blocks) -> None:
        shapes = [
            (len(block), layout.size if layout else block.shape[1], block.dtype.str)
            for layout, block in zip(layouts, blocks, strict=True)
        ]

        def begin() -> bool:
            size = sum(rows * size * np.dtype(kind).itemsize for rows, size, kind in shapes)
            with self._io():
                if shutil.disk_usage(self.path.parent).free < self._reserve + size:
                    return False
                self._file.seek(0, os.SEEK_END)
            self._checksum = 0
            self._write(json.dumps({"name": name, "blocks": shapes}).encode() + b"\n")
            return True

        def finish() -> None:
            self._write(self._checksum.to_bytes(4, "little"))
            with self._io():
                self._file.flush()
                if time.monotonic() > self._synced + SYNC_SECONDS:
                    os.fsync(self._file.fileno())
                    self._synced = time.monotonic()

        self._recording = on_root(self._comm, begin)
        if not self._recording:
            self._warn(f"the disk is nearly full, so {self.path} records no more of this solve")
            return
        for layout, block in zip(layouts, blocks, strict=True):
            if layout is None:
                on_root(self._comm, lambda: self._write(block.tobytes()))  # noqa: B023
            else:
                layout.stream_out(block, lambda row, window, values: self._write(values))
        on_root(self._comm, finish)
