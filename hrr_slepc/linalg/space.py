"""Variables in which lengths mean the same whatever the user's units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hrr_slepc.errors import InputError
from hrr_slepc.linalg import tiles
from hrr_slepc.linalg.constants import DOUBLE_CONDITION, LEVEL_SPREAD, PROBES, SWEEPS
from hrr_slepc.parallel import Layout, Matrix, Vector, inner, norms, total

BlockMap = Callable[[Matrix], Matrix]


@dataclass(frozen=True, eq=False)
class Space:
    """States divided by `scale`, and gradients multiplied by it. Every method is collective.

    Without a `covariance`, lengths are Euclidean, and a vector is a plain row of `layout`. With one, C, a state
    v has the length √(vᵀC⁻¹v), as if it were in the control space of a root that C does not have. A vector is
    then the pair (w, v) with v = Cw, side by side in a row, so that C is never inverted (Derber and Rosati 1989).
    w is the `dual` half and v the `primal` half. `spread` is such that C ≤ spread² I.
    """

    layout: Layout
    scale: Vector | float = 1.0
    covariance: BlockMap | None = None
    spread: float = 1.0

    @classmethod
    def of_covariance(cls, covariance: BlockMap, layout: Layout, name: str, ridge: float = 0.0) -> "Space":
        """The space of a positive semi-definite C, which is scaled to rows of about unit length and then has
        `ridge` added to its diagonal."""
        comm, scale = layout.comm, 1 / equilibrate(covariance, layout)[0]
        signs = _signs(layout, SWEEPS)
        images = covariance(signs / scale) / scale
        products, size = inner(comm, signs, images), float(norms(comm, images).max())
        if abs(products - products.T).max() > 1e-3 * size:
            raise InputError(f"{name} is not symmetric, or is not the same linear operator at every call")

        def scaled(duals: Matrix) -> Matrix:
            primals = covariance(duals / scale) / scale + ridge * duals
            if (_dots(layout, duals, primals) < -1e-6 * size * _dots(layout, duals, duals)).any():
                raise InputError(f"{name} is not positive semi-definite")
            return primals

        # The length of a random sign vector's image estimates the Frobenius norm, which no eigenvalue exceeds.
        return cls(layout, scale, scaled, np.sqrt(10 * size))

    def rescaled(self, factor: float) -> "Space":
        """The space whose C is `factor` times this one's."""
        return Space(self.layout, self.scale * np.sqrt(factor), self.covariance, self.spread)

    @property
    def width(self) -> int:
        return self.layout.local_size * (2 if self.covariance else 1)

    @property
    def outer(self) -> "Space":
        """The space whose vectors this one's stand for. Only a `FramedSpace` differs from it."""
        return self

    def spelt_out(self, vectors: Matrix) -> Matrix:
        """Vectors, or halves of them, as those of `outer`."""
        return vectors

    def taken_in(self, vectors: Matrix) -> Matrix:
        """The reverse of `spelt_out`."""
        return vectors

    def split(self, vectors: Matrix) -> tuple[Matrix, Matrix]:
        """The part of `outer`'s vectors that this space holds without growing, and the products of the rest."""
        return vectors, np.zeros((len(vectors), len(vectors)))

    def require_double(self) -> None:
        """Called before a solver goes on in double precision."""

    def dual(self, vectors: Matrix) -> Matrix:
        return vectors[..., : self.layout.local_size]

    def primal(self, vectors: Matrix) -> Matrix:
        return vectors[..., self.width - self.layout.local_size :]

    def lift(self, duals: Matrix) -> Matrix:
        """The vectors that have these dual halves."""
        return np.hstack([duals, self.covariance(duals)]) if self.covariance else duals

    def from_primals(self, primals: Matrix) -> Matrix:
        """Vectors with 0 for their dual halves, which serve wherever G can be applied to a bare state."""
        return np.hstack([np.zeros_like(primals), primals]) if self.covariance else primals

    def from_gradients(self, gradients: Matrix) -> Matrix:
        return self.lift(self.taken_in(self.scale * gradients))

    def to_states(self, vectors: Matrix) -> Matrix:
        return self.scale * self.spelt_out(self.primal(vectors))

    def hessian(self, apply: BlockMap, adds_prior: bool = False) -> BlockMap:
        """A map from states to gradients, as a map of vectors. With `adds_prior`, C⁻¹ is added to it."""
        if adds_prior:
            return lambda vectors: self.lift(self.dual(vectors) + self.scale * apply(self.to_states(vectors)))
        return lambda vectors: self.from_gradients(apply(self.to_states(vectors)))

    def white_noise(self, *seed: int) -> Matrix:
        """A block of one random half of a vector, with unit variance in every direction of `outer`."""
        return self.taken_in(self.outer.layout.noise(*seed)[None])

    def noise(self, *seed: int) -> Matrix:
        """A block of one random vector."""
        return self.lift(self.white_noise(*seed))

    def inner(self, states: Matrix, gradients: Matrix) -> Matrix:
        """The product of each row with each. It reads only `states`' primal halves and `gradients`' dual ones."""
        return total(self.layout.comm, tiles.products(self.primal(states), self.dual(gradients)))

    def is_resolved(self, vectors: Matrix) -> Vector:
        """False for a pair whose dual half lies so nearly in C's null space that rounding decides its length."""
        if self.covariance is None:
            return np.ones(len(vectors), bool)
        return (
            norms(self.layout.comm, self.dual(vectors)) ** 2
            < 10 * DOUBLE_CONDITION * self.norms(vectors) ** 2
        )

    def norms(self, vectors: Matrix) -> Vector:
        return np.sqrt(abs(_dots(self.layout, self.primal(vectors), self.dual(vectors))))


def equilibrate(apply: BlockMap, layout: Layout, fine_sweeps: int = 0) -> tuple[Vector, bool]:
    """The diagonal D that gives D A D rows of about unit length, and whether A's rows were level already.

    This is Ruiz's scaling, with the lengths sampled from products (Bradley and Murray 2011). Unless they were
    level, it ends with `fine_sweeps` of four times the sample, for a D that is to precondition A. Collective.
    """
    comm, factors = layout.comm, np.ones(layout.local_size)

    def lengths(*seeds: int) -> Vector:
        squares = [np.mean((factors * apply(factors * _signs(layout, seed))) ** 2, axis=0) for seed in seeds]
        return np.sqrt(np.mean(squares, axis=0))

    for sweep in range(SWEEPS):
        sampled = lengths(sweep)
        is_used = sampled > 0
        longest = comm.allreduce(sampled.max(initial=0), MPI.MAX)
        if longest <= LEVEL_SPREAD * comm.allreduce(sampled.min(initial=np.inf, where=is_used), MPI.MIN):
            # A common factor only: the chance differences would spoil any structure that A has.
            factors /= np.sqrt(longest or 1.0)
            break
        factors[is_used] /= np.sqrt(sampled[is_used])
    for extra in range(fine_sweeps if sweep else 0):
        factors[is_used] /= np.sqrt(lengths(*range(SWEEPS + 4 * extra, SWEEPS + 4 * extra + 4))[is_used])
    # A variable with no variance gets the least scale of any.
    factors[~is_used] = comm.allreduce(factors.max(initial=0, where=is_used), MPI.MAX) or 1.0
    return factors, sweep == 0


def _signs(layout: Layout, seed: int) -> Matrix:
    return np.sign([layout.noise(12, seed, index) for index in range(PROBES)])


def _dots(layout: Layout, left: Matrix, right: Matrix) -> Vector:
    return total(layout.comm, np.einsum("...i,...i->...", left, right))
