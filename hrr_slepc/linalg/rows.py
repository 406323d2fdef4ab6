"""A store of vectors beside their images, which a checkpoint can follow."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hrr_slepc.linalg.tiles import column_runs
from hrr_slepc.parallel import Layout, Matrix
from hrr_slepc.profile import ORTHOGONALISATION


class Log:
    """Where a store's changes are kept. This one keeps nothing; a checkpoint offers one that does."""

    def read(self) -> Iterator[tuple[str, Sequence[Matrix]]]:
        """The changes that an earlier job made, in order."""
        return iter(())

    def write(self, change: str, *blocks: Matrix) -> None:
        pass


Logs = Callable[[str, Sequence[Layout]], Log]
"""Gives the log of a store, from its name and the layouts of its blocks."""


class Rows:
    """Blocks with one vector to a row, which grow together. Room that is not yet used takes no memory."""

    def __init__(
        self, capacity: int, widths: Sequence[int], dtype: Any = np.float64, log: Log | None = None
    ) -> None:
        self.capacity, self.count = capacity, 0
        self._blocks = [np.empty((capacity, width), dtype) for width in widths]
        self._log = Log()
        for change, blocks in (log or self._log).read():
            if change == "append":
                self.append(*blocks)
            else:
                self.rotate(*blocks)
        self._log = log or self._log

    def __getitem__(self, index: int) -> Matrix:
        return self._blocks[index][: self.count]

    def append(self, *blocks: Matrix) -> None:
        first, self.count = self.count, self.count + len(blocks[0])
        for store, block in zip(self._blocks, blocks, strict=True):
            store[first : self.count] = block
        if self.count > first:
            self._log.write("append", *(store[first : self.count] for store in self._blocks))

    def rotate(self, rotation: Matrix) -> None:
        """Replace the rows by their combinations in `rotation`, shape (new, old), with no second copy."""
        weights = rotation.astype(self._blocks[0].dtype)
        with ORTHOGONALISATION:
            for store in self._blocks:
                for columns in column_runs(store.shape[1]):
                    store[: len(weights), columns] = weights @ store[: self.count, columns]
        self.count = len(weights)
        self._log.write("rotate", rotation)

    def shrink(self) -> None:
        """Give up the room beyond the present rows, unless a view still looks at it."""
        for index in range(len(self._blocks)):
            with suppress(ValueError):
                self._blocks[index].resize((self.count, self._blocks[index].shape[1]))
        self.capacity = self.count

    def stop_logging(self) -> None:
        self._log = Log()

    def clear(self) -> None:
        self.rotate(np.empty((0, self.count)))
