"""A second level of parallelism: groups of ranks, each with its own copy of the model."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hrr_slepc.errors import HRRError, InputError
from hrr_slepc.parallel import Comm, Layout, Matrix, agree, as_comm


class Groups:
    """`count` equal groups of consecutive ranks, which apply the operators to different vectors at once.

    Build the same problem on every group's `comm`, and pass the groups to `singular_vectors`. The solver's
    own vectors are spread over `everyone`: each rank's share of a model vector is cut again among its
    `peers`, the ranks that hold the same share in the other groups. Collective.
    """

    def __init__(self, count: int, comm: Any = None) -> None:
        whole = as_comm(comm)
        if count < 1 or whole.size % count:
            raise InputError(f"{whole.size} ranks cannot be split into {count} equal groups")
        self.count = count
        self.index, place = divmod(whole.rank, whole.size // count)
        self.comm: Comm = whole
        self.everyone: Comm = whole
        self.peers: Any = None
        if count > 1:
            self.comm = whole.Split(self.index, place)  # type: ignore[assignment]
            self.peers = whole.Split(place, self.index)
            self.everyone = whole.Split(0, place * count + self.index)  # type: ignore[assignment]

    def free(self) -> None:
        """Release the communicators."""
        if self.count > 1:
            for comm in self.comm, self.peers, self.everyone:
                comm.Free()

    def spread(self, layout: Layout) -> Layout:
        """The layout over `everyone` of a vector that has `layout` in a group."""
        if self.count == 1:
            return layout
        shares = [Layout.even(self.peers, count).counts for count in layout.counts]
        return Layout(self.everyone, tuple(count for share in shares for count in share))

    def join(self, block: Matrix) -> Matrix:
        """A spread block, whole in every group."""
        return block if self.count == 1 else np.hstack(self.peers.allgather(block))

    def part(self, block: Matrix) -> Matrix:
        """This rank's part, when spread, of a block that every group holds."""
        return block if self.count == 1 else np.array_split(block, self.count, axis=-1)[self.index]

    def map(self, function: Callable[[Matrix], Sequence[Matrix]], block: Matrix) -> tuple[Matrix, ...]:
        """`function`, which works inside a group, on a spread block. Each group takes some of the rows."""
        if self.count == 1:
            return tuple(function(block))
        results, failure = [], None
        mine = np.hstack(self.peers.alltoall(np.array_split(block, self.count)))
        try:
            results = list(function(mine))
        except HRRError as error:
            failure = error
        agree(self.peers, failure)
        return tuple(
            np.vstack(self.peers.alltoall(np.array_split(part, self.count, axis=1))) for part in results
        )
