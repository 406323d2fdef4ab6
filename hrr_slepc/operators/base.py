"""The one operator abstraction: a linear map between distributed vectors, with its adjoint."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hrr_slepc.parallel import Layout, Matrix, Vector

Map = Callable[[Vector], Vector]
WIDEST_BLOCK = 16
"""The most vectors that an operator is given at once, which bounds the memory of its work."""


@dataclass(frozen=True, eq=False)
class Operator:
    """y = `apply(x)` and x = `adjoint(y)`, each from this rank's part to this rank's part. Collective.

    The adjoint is the plain transpose. Neither function may change its argument. `rows` is the layout of y
    and `columns` that of x. `rough` is an optional cheaper twin that is good to about 1e-6, such as the
    same code in single precision; the warm start uses it, and results are always checked with the real one.
    With `takes_blocks`, both functions also take a block of vectors, one to a row, and return such a block.
    """

    apply: Map
    adjoint: Map
    rows: Layout
    columns: Layout
    rough: "Operator | None" = None
    takes_blocks: bool = False

    @classmethod
    def symmetric(cls, apply: Map, layout: Layout) -> "Operator":
        return cls(apply, apply, layout, layout)

    @classmethod
    def diagonal(cls, entries: Vector | float, layout: Layout) -> "Operator":
        """The operator that multiplies by `entries`, this rank's part of the diagonal."""
        return cls.symmetric(lambda x: entries * x, layout)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @cached_property
    def T(self) -> "Operator":
        rough = self.rough and self.rough.T
        return Operator(self.adjoint, self.apply, self.columns, self.rows, rough, self.takes_blocks)

    def __matmul__(self, other: "Operator") -> "Operator":
        rough = (self.rough or self) @ (other.rough or other) if self.rough or other.rough else None
        return Operator(
            lambda x: self.times(other.times(x)),
            lambda y: other.T.times(self.T.times(y)),
            self.rows,
            other.columns,
            rough,
            self.takes_blocks or other.takes_blocks,
        )

    def times(self, vectors: Matrix) -> Matrix:
        """The operator applied to one vector, or to each row of a block."""
        return self.apply(vectors) if np.ndim(vectors) == 1 else self.apply_block(vectors)

    def apply_block(self, block: Matrix) -> Matrix:
        """The operator applied to each row of `block`, shape (vectors, local size)."""
        result = np.empty((len(block), self.rows.local_size))
        width = WIDEST_BLOCK if self.takes_blocks else 1
        for first in range(0, len(block), width):
            vectors = block[first : first + width]
            result[first : first + width] = self.apply(vectors[0] if len(vectors) == 1 else vectors)
        return result
