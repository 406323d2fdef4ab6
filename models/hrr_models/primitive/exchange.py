"""The transposition of Fourier coefficients between the owners of wavenumbers and the owners of latitudes.

A buffer is a run of slots, one for each latitude pair and wavenumber. The owner of a wavenumber keeps its
slots in the order (pair, local m), which a matrix product can write and MPI can send as they lie. The owner of a
latitude finds them through a table. The ranks of a node share one buffer, so only what crosses to another node moves.
"""

import mmap
import os
import tempfile
from contextlib import ExitStack, suppress
from functools import cache
from typing import Literal

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from hrr_models.primitive.grid import Grid
from hrr_models.primitive.kernels.legendre import FLUX_FIELDS, PLAIN_FIELDS, STATE_FIELDS, fourier_count
from hrr_models.primitive.kernels.packs import WIDEST_PACK, contiguous_zeros
from hrr_slepc.modelling import COMMUNICATION, Comm, InputError, Matrix, Vector, count_traffic

Method = Literal["auto", "shared-memory", "alltoall"]
_FIELD_COUNTS = PLAIN_FIELDS, STATE_FIELDS, FLUX_FIELDS
_SHARED_FOLDER = "/dev/shm"


@cache
def _node_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, node: node.Free())


def _node(comm: Comm) -> Comm:
    """The ranks of `comm` that are on this rank's node. It lasts as long as `comm`. Collective."""
    if (node := comm.Get_attr(_node_key())) is None:
        comm.Set_attr(_node_key(), node := comm.Split_type(MPI.COMM_TYPE_SHARED, comm.rank))
    return node  # type: ignore[return-value]


@cache
def _slot_type(used_bytes: int, row_bytes: int) -> MPI.Datatype:
    """The start of each of a slot's two rows."""
    return MPI.BYTE.Create_vector(2, used_bytes, row_bytes).Create_resized(0, 2 * row_bytes).Commit()


def _shared_zeros(comm: Comm, shape: tuple[int, ...], dtype: DTypeLike) -> Matrix | None:
    """An array that all ranks of a node see; None if they cannot all have it, or there is only one. Collective.

    It is a file that is unlinked once mapped. Unlike an MPI window, that needs no collective call to free it.
    """
    if comm.size == 1:
        return None
    size, name, memory = int(np.prod(shape)) * np.dtype(dtype).itemsize, None, None
    with ExitStack() as stack:
        if comm.rank == 0:
            with suppress(OSError, AttributeError):
                file = stack.enter_context(tempfile.NamedTemporaryFile(dir=_SHARED_FOLDER, prefix="hrr-"))
                # Reserving the pages turns a full device into an error here, not a crash on first use.
                os.posix_fallocate(file.fileno(), 0, size)
                name = file.name
        if (name := comm.bcast(name)) is not None:
            with suppress(OSError), open(name, "r+b") as opened:
                memory = np.frombuffer(mmap.mmap(opened.fileno(), size), dtype).reshape(shape)
        return memory if all(comm.allgather(memory is not None)) else None


class Exchange:
    """By number of fields, `by_latitude` is a buffer and `by_wavenumber` this rank's wavenumbers in it.

    Their shapes are (slot, parity, values) and (pair, local m, parity, values). The ranks of `node` share the
    buffer. It holds the wavenumbers of each, and then the slots that come to each from other nodes. Where that is
    all ranks, `shared` is true and an exchange is only a barrier. Every method is collective.
    """

    def __init__(self, grid: Grid, lanes: int, dtype: DTypeLike, method: Method, moist: bool) -> None:
        self._counts = {fields: fourier_count(fields, moist) for fields in _FIELD_COUNTS}
        self.comm = comm = grid.comm
        orders, pairs = np.array(grid.order_layout.counts), np.array(grid.pairs.counts)
        my_orders, my_pairs, all_pairs = orders[comm.rank], pairs[comm.rank], grid.pairs.size
        first_order, first_pair = np.cumsum(orders) - orders, np.cumsum(pairs) - pairs
        others = np.arange(comm.size) != comm.rank
        self._field_bytes = 4 * lanes * np.dtype(dtype).itemsize
        self._messages = [
            (int(np.count_nonzero(counts)), int(counts.sum()))
            for counts in (pairs * my_orders * others, my_pairs * orders * others)
        ]

        def plan(node: Comm) -> tuple[Vector, Vector, tuple[int, int, int]]:
            """Which ranks are of `node`, the sizes of its buffer's parts, and the buffer's shape."""
            near = np.isin(np.arange(comm.size), node.allgather(comm.rank))
            sizes = np.concatenate([near * orders * all_pairs, near * pairs * orders[~near].sum()])
            # The padding keeps the rows of a Legendre product from colliding in the cache.
            return near, sizes, (int(sizes.sum()), 2, 2 * self._counts[FLUX_FIELDS] * lanes + WIDEST_PACK)

        self.node = MPI.COMM_SELF if method == "alltoall" or comm.size == 1 else _node(comm)
        near, sizes, shape = plan(self.node)
        if (buffer := _shared_zeros(self.node, shape, dtype)) is None:
            self.node = MPI.COMM_SELF
            near, sizes, shape = plan(self.node)
            buffer = contiguous_zeros(shape, dtype)
        self.shared = self.node.size == comm.size
        if method == "shared-memory" and not self.shared:
            raise InputError(
                f'[model] exchange = "shared-memory" needs all ranks on one node, and room in '
                f'{_SHARED_FOLDER}. Use "auto" or "alltoall".'
            )

        first_own, first_arriving = (np.cumsum(sizes) - sizes).reshape(2, comm.size)
        own = buffer[first_own[comm.rank] :][: all_pairs * my_orders]
        self.by_latitude = dict.fromkeys(_FIELD_COUNTS, buffer)
        self.by_wavenumber = dict.fromkeys(_FIELD_COUNTS, own.reshape(all_pairs, my_orders, *shape[1:]))
        arriving = my_pairs * orders * ~near
        places = np.cumsum(arriving) - arriving
        self._sides = (
            (own, ((pairs * my_orders * ~near).tolist(), (first_pair * my_orders).tolist())),
            (buffer[first_arriving[comm.rank] :][: arriving.sum()], (arriving.tolist(), places.tolist())),
        )

        starts = np.where(
            near, first_own + first_pair[comm.rank] * orders, first_arriving[comm.rank] + places
        )
        owner = np.repeat(np.arange(comm.size), orders)
        self.slots = np.empty((my_pairs, len(owner)), np.intp)
        self.slots[:, grid.all_orders] = (
            starts[owner]
            + np.arange(my_pairs)[:, None] * orders[owner]
            + np.arange(len(owner))
            - first_order[owner]
        )

    def _move(self, fields: int, side: int) -> None:
        if self.comm.size == 1:
            return
        if not self.shared:
            sent, received = self._sides[side], self._sides[1 - side]
            kind = _slot_type(
                self._counts[fields] * self._field_bytes // 2, self.by_latitude[fields].strides[1]
            )
            with COMMUNICATION:
                self.comm.Alltoallv([*sent, kind], [*received, kind])
        self.fence()
        messages, slots = self._messages[side]
        count_traffic(messages, slots * self._counts[fields] * self._field_bytes)

    def to_latitudes(self, fields: int) -> None:
        self._move(fields, 0)

    def to_wavenumbers(self, fields: int) -> None:
        self._move(fields, 1)

    def fence(self) -> None:
        """Wait until the buffer may be reused. A transform that goes only one way needs this."""
        if self.node.size > 1:
            with COMMUNICATION:
                self.node.Barrier()
