"""One orthonormal basis that holds every vector of a search, which then works on their coordinates.

A search keeps four families of vectors: directions and their images by G, and by K. Each new direction is a
combination of earlier images, so all four lie in a space with one dimension for each application of an operator.
Stored as coordinates in a basis of that space, they take less than half the memory, and their products with each
other cost next to nothing. This is the idea of compact Krylov methods (Lu, Su and Bai 2016).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from hrr_slepc.linalg import tiles
from hrr_slepc.linalg.constants import BLOCK, FRAME_NOISE, FRAME_REACH
from hrr_slepc.linalg.rows import Log, Rows
from hrr_slepc.linalg.space import Space
from hrr_slepc.parallel import Layout, Matrix, total
from hrr_slepc.profile import ORTHOGONALISATION


class Outgrown(Exception):
    """The frame is full, or single precision will not do. Every rank raises it at the same point."""


class Frame:
    """Orthonormal vectors of `layout`, in single precision. Every method is collective.

    Coordinates are whole on every rank, and have `capacity` entries, so they stay valid as the frame grows.
    """

    def __init__(self, layout: Layout, capacity: int, log: Log | None = None) -> None:
        self.layout, self.rows = layout, Rows(capacity, [layout.local_size], np.float32, log)

    @property
    def room(self) -> int:
        return self.rows.capacity - self.rows.count

    def vectors(self, coordinates: Matrix) -> Matrix:
        with ORTHOGONALISATION:
            return tiles.combined(coordinates[:, : self.rows.count], self.rows[0])

    def subtract(self, block: Matrix, coordinates: Matrix) -> None:
        """Take `vectors(coordinates)` from `block`, in place."""
        with ORTHOGONALISATION:
            tiles.subtract(block, coordinates[:, : self.rows.count], self.rows[0])

    def spend(self, coordinates: Matrix) -> Matrix:
        """`vectors`, made in the frame's own memory if they fit. The frame is of no use afterwards."""
        if len(coordinates) > self.rows.capacity:
            return self.vectors(coordinates)
        self.rows.rotate(coordinates[:, : self.rows.count])
        self.rows.shrink()
        return self.rows[0]

    def coordinates(self, block: Matrix) -> Matrix:
        """Those of each row's projection on the frame."""
        with ORTHOGONALISATION:
            found = total(self.layout.comm, tiles.products(np.asarray(block, np.float32), self.rows[0]))
        return np.pad(found, [(0, 0), (0, self.room)])

    def take_in(self, block: Matrix) -> Matrix:
        """The coordinates of each row, after adding to the frame whatever they have outside it.

        There must be `room` for them all. This is block Gram–Schmidt (Barlow and Smoktunowicz 2013), which is
        repeated if it takes more than it leaves (Daniel et al. 1976). As in Lanczos's method, an image lies mostly
        along the latest vectors. Taking those out first costs little, and often saves the repeat.
        """
        rest, sizes = self._normalised(block)
        latest = max(self.rows.count - FRAME_REACH * min(len(block), BLOCK), 0)
        result, weights = sizes * self._remove(rest, latest), np.diag(sizes[:, 0])
        # After the first round the rows have unit length, and one that loses half of it was rounding error.
        for least in FRAME_NOISE, 0.5:
            along = self._remove(rest)
            mixing, rest = self._orthonormal(rest, least)
            result, weights = result + weights @ along, weights @ mixing
            # Rows that were nearly dependent have had their rounding errors magnified too.
            if not len(rest) or linalg.svdvals(mixing)[-1] > max(np.linalg.norm(along, 2), 0.25):
                break
        result[:, self.rows.count : self.rows.count + len(rest)] = weights
        self.rows.append(rest)
        return result

    def split(self, block: Matrix) -> tuple[Matrix, Matrix]:
        """`coordinates` for rows of any length, and the products of what they have outside the frame."""
        rest, sizes = self._normalised(block)
        return sizes * self._remove(rest), sizes * self._gram(rest) * sizes.T

    def _normalised(self, block: Matrix) -> tuple[Matrix, Matrix]:
        """Unit rows in single precision, and their former lengths as a column."""
        sizes = np.sqrt(total(self.layout.comm, np.einsum("ij,ij->i", block, block, dtype=float)))
        return tiles.unit_rows(block, sizes, np.float32), sizes[:, None]

    def _gram(self, block: Matrix) -> Matrix:
        """The product of each row with each, made in double precision, a few columns at a time."""
        with ORTHOGONALISATION:
            pieces = (block[:, run].astype(float) for run in tiles.column_runs(block.shape[1]))
            return total(self.layout.comm, sum((p @ p.T for p in pieces), np.zeros((len(block), len(block)))))

    def _remove(self, block: Matrix, first: int = 0) -> Matrix:
        """Take from each row its projection on the vectors from `first` on, whose coordinates are the result."""
        with ORTHOGONALISATION:
            along = total(self.layout.comm, tiles.products(block, self.rows[0][first:]))
            tiles.subtract(block, along, self.rows[0][first:])
        return np.pad(along, [(0, 0), (first, self.room)])

    def _orthonormal(self, block: Matrix, least: float) -> tuple[Matrix, Matrix]:
        """T and orthonormal U with `block` = TU, but for combinations of its rows that are shorter than `least`.

        U takes the place of `block`.
        """
        gram = self._gram(block)
        with ORTHOGONALISATION:
            squares, turn = self.layout.comm.bcast(linalg.eigh(gram) if len(gram) else (np.empty(0), gram))
            lengths, turn = np.sqrt(squares[squares > least**2]), turn[:, squares > least**2]
            for run in tiles.column_runs(block.shape[1]):
                block[: len(lengths), run] = (turn / lengths).T @ block[:, run]
        return turn * lengths, block[: len(lengths)]


@dataclass(frozen=True, eq=False)
class FramedSpace(Space):
    """Control space, with each vector held as its coordinates in `frame`. `layout` is that of the coordinates.

    The frame's last `spare` rows are left for what follows the search.
    """

    frame: Frame = field(kw_only=True)
    spare: int = field(kw_only=True)

    @classmethod
    def over(cls, layout: Layout, capacity: int, spare: int, log: Log | None = None) -> "FramedSpace":
        """The space of a new frame for vectors of `layout`, which holds what `log` has recorded."""
        frame = Frame(layout, capacity + spare, log)
        return cls(Layout.even(layout.comm, frame.rows.capacity), frame=frame, spare=spare)

    @property
    def outer(self) -> Space:
        return Space(self.frame.layout)

    def spelt_out(self, vectors: Matrix) -> Matrix:
        return self.frame.vectors(self.layout.gather_now(vectors)).astype(vectors.dtype, copy=False)

    def taken_in(self, vectors: Matrix) -> Matrix:
        if len(vectors) + self.spare > self.frame.room:
            raise Outgrown
        return self.frame.take_in(vectors)[:, self.layout.owned]

    def split(self, vectors: Matrix) -> tuple[Matrix, Matrix]:
        coordinates, outside = self.frame.split(vectors)
        return coordinates[:, self.layout.owned], outside

    def require_double(self) -> None:
        raise Outgrown
