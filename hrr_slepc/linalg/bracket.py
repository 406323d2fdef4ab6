"""Matrices that lie below and above A = G⁻¹, from the directions that solves with G have left behind.

Take directions Z with ZᵀGZ = I, their images Y = GZ, and a prior covariance B with G ≥ B⁻¹. Then

    ZZᵀ ≤ A ≤ B − FFᵀ,    F = (BY − Z)(YᵀBY − I)^(-1/2).

The left side is the Galerkin approximation of A on Z. The right side inverts B⁻¹ plus the Nyström
approximation of G − B⁻¹ on Z, which never exceeds it. In control space B = I.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from hrr_slepc.errors import ConvergenceError, InputError
from hrr_slepc.linalg.ceiling import Ceiling
from hrr_slepc.linalg.tiles import column_runs
from hrr_slepc.parallel import Comm, Matrix, Vector, on_root, total

Rows = Sequence[Matrix]
"""Distributed vectors, one to a row, in blocks that are never joined into a second copy."""

# Up to this eigenvalue of G, directions in single precision can be merged and then stored in 16 bits.
STIFFEST_MERGED = 1e4
# A unit in the last place of 16 bits.
MERGED_SLACK = 2.0**-10


@dataclass(frozen=True, eq=False)
class Bracket:
    """J diag(a) Jᵀ ≤ A ≤ B − J diag(1 − a) Jᵀ.

    Attributes:
        basis: this rank's part of J, shape (r, local size).
        left: a, the share of the background's variance along each of these that the analysis leaves.
        solved: Z, as rows of coefficients of J, in the order in which the solves found them.
        removed: F likewise. Its row i depends only on the first i + 1 of Z.
        root: lower triangular, with BY − Z = root F.
        vectors: the singular vectors, as rows of coefficients of Z.
        recent: the range of Z that the eigensolver found in the second half of its work.
        slack: the relative margin that keeps the bounds true in spite of rounding.
        shortfall: κ in A ≥ B − (1 + κ) J diag(1 − a) Jᵀ, which holds once Z has met every observation;
            until then, infinite.
        ceiling: what stands for B in a problem that has none.
        inherited: the `error` of one that was derived from another, whose rounding it shares.
    """

    basis: Matrix
    left: Vector
    solved: Matrix
    removed: Matrix
    root: Matrix
    vectors: Matrix
    recent: tuple[int, int]
    slack: float
    shortfall: float = np.inf
    ceiling: Ceiling | None = None
    inherited: float | None = None

    @classmethod
    def closed(cls, basis: Matrix, left: Vector) -> "Bracket":
        """That of a covariance which is known to be B − J diag(1 − a) Jᵀ."""
        none = np.empty((0, len(basis)))
        return cls(basis, left, none, none, np.empty((0, 0)), np.empty((0, 0)), (0, 0), 0.0, 0.0)

    @property
    def is_merged(self) -> bool:
        return self.basis.dtype == np.float32 and bool(((self.left > 0) & (self.left < 1)).any())

    @cached_property
    def error(self) -> float:
        """δ, the most by which rounding has moved F in the norm of B⁻¹, in which F is no longer than 1.

        As 2|xᵀ(ΔF)Fᵀx| ≤ δ xᵀ(B + FFᵀ)x, A lies below the upper matrix plus δ(B + FFᵀ), to first order. `slack`
        holds the measured error of Z and Y and what merging loses. Dividing by `root` magnifies their last digits.
        """
        if self.inherited is not None:
            return self.inherited
        lengths = np.sqrt(1 + np.sum(self.root**2, axis=1))
        return self.slack + _magnified(self.root, lengths, self.basis.dtype)

    def weights(self, share: float | Matrix) -> Vector:
        """w in `share` B + J diag(w) Jᵀ, the matrix that lies this far from the lower to the upper."""
        return (1 - self.slack) * (self.left - share)


def _pieces(rows: Rows) -> Iterator[tuple[slice, Matrix]]:
    dtype = rows[0].dtype
    for columns in column_runs(rows[0].shape[1]):
        pieces = [block[:, columns] for block in rows]
        yield (
            columns,
            np.concatenate(pieces, dtype=dtype, casting="same_kind") if len(rows) > 1 else pieces[0],
        )


def products(comm: Comm, left: Rows, right: Rows) -> Matrix:
    """Each row of `left` times each of `right`, summed in double precision. Collective."""
    result = np.zeros((sum(map(len, left)), sum(map(len, right))))
    if right is left:
        for _, piece in _pieces(left):
            result += piece @ piece.T
    else:
        for (_, one), (_, other) in zip(_pieces(left), _pieces(right), strict=True):
            result += one @ other.T
    return total(comm, result)


def combined(coefficients: Matrix, rows: Rows) -> Matrix:
    """`coefficients` times `rows`, in the precision of their first block."""
    result = np.empty((len(coefficients), rows[0].shape[1]), rows[0].dtype)
    coefficients = coefficients.astype(result.dtype)
    for columns, piece in _pieces(rows):
        result[:, columns] = coefficients @ piece
    return result


def raised_root(matrix: Matrix, margin: Vector) -> Matrix:
    """The Cholesky factor of `matrix`, whose diagonal is raised by `margin`, or by more if rounding needs it."""
    matrix = (matrix + matrix.T) / 2
    for factor in 10.0 ** np.arange(17):
        try:
            linalg.cholesky(matrix + np.diag(factor * margin / 2), lower=True)
            return linalg.cholesky(matrix + np.diag(factor * margin), lower=True)
        except linalg.LinAlgError:
            continue
    raise ConvergenceError("the solver's directions do not fit the Hessian; is it symmetric?")


def _divided(root: Matrix, rows: Matrix) -> Matrix:
    return linalg.solve_triangular(root, rows, lower=True) if len(root) else rows


def _magnified(root: Matrix, lengths: Vector, dtype: np.dtype) -> float:
    """The rounding error of `root`⁻¹ times rows of these `lengths`: one last digit of each term, added in squares."""
    return float(np.finfo(dtype).eps * np.linalg.norm(_divided(root, np.diag(lengths))))


def from_directions(
    comm: Comm,
    basis: Rows,
    images: Rows,
    spread: Rows,
    vectors: Matrix,
    observations: float = np.inf,
    are_short: bool = False,
) -> Bracket:
    """The bracket of Z = `basis`, Y = `images` and BY = `spread`. Collective.

    Args:
        basis: its first block is the eigensolver's.
        spread: `images` itself in control space.
        vectors: more directions with VᵀGV = I, for the lower matrix alone.
        observations: an upper limit on the rank of G − B⁻¹.
        are_short: whether the rows are whole coordinates in a frame, on one rank. They are then few enough
            numbers to work on in double precision.
    """
    count = sum(map(len, basis))
    rows, epsilon = [*basis, *spread, vectors], float(np.finfo(basis[0].dtype).eps)
    may_merge = spread is images and epsilon > 1e-10
    if are_short:
        whole = np.vstack(rows, dtype=float)
        with_images = np.vstack(images, dtype=float) @ whole.T
    elif may_merge:
        gram = products(comm, rows, rows)
        with_images = gram[count : 2 * count]
    else:
        with_images = products(comm, images, rows)
    curvature, spreads, along = np.split(with_images, [count, 2 * count], axis=1)

    def small() -> tuple[Bracket, Matrix]:
        noise = max(10 * float(np.linalg.norm(curvature - np.eye(count), 2)) if count else 0.0, 30 * epsilon)
        root = raised_root(spreads - curvature, noise * np.diag(spreads))
        both, coordinates = _sides(root, along, noise)
        lower = len(both) - count
        shortfall = np.inf
        if 0 < observations <= count:
            # If G − B⁻¹ has shown its whole rank, only the raised diagonal keeps the upper matrix above A.
            least = linalg.eigvalsh(_divided(root, _divided(root, spreads - curvature).T))[-int(observations)]
            shortfall = 2 * abs(1 / least - 1) if least > 0.99 else np.inf
        if may_merge and count and np.linalg.norm(spreads, 2) <= STIFFEST_MERGED:
            # What is left out is as short as 16 bits' rounding, or as short as the products can resolve.
            shortest = 1e-4 if are_short else 3e-3
            span = (
                _range_of(both @ whole, shortest) if are_short else _above(both @ gram @ both.T, shortest)[1]
            )
            mixing, left = _merged(span, lower)
            slack = max(noise, MERGED_SLACK + shortest)
        else:
            mixing, left, slack = np.eye(len(both)), np.repeat([1.0, 0.0], [lower, count]), noise
        solved, removed = np.split(mixing, [lower])
        recent = len(basis[0]) // 2, len(basis[0])
        parts = left, solved, removed, root, coordinates, recent, slack, shortfall + slack
        return Bracket(np.empty(0), *parts), mixing.T @ both

    bracket, coefficients = on_root(comm, small)
    return replace(bracket, basis=combined(coefficients, rows))


def _sides(root: Matrix, along: Matrix, noise: float) -> tuple[Matrix, Matrix]:
    """The factor of the lower matrix and then F, as coefficients of Z, BY and V; and V's coordinates."""
    count, width = len(root), 2 * len(root) + along.shape[1]
    basis, vectors = np.eye(count, width), np.eye(width - 2 * count, width, 2 * count)
    lower, coordinates = _with_vectors(basis, vectors, along, noise)
    return np.vstack([lower, _divided(root, np.eye(count, width, count) - basis)]), coordinates


def _with_vectors(basis: Matrix, vectors: Matrix, along: Matrix, noise: float) -> tuple[Matrix, Matrix]:
    """Z followed by the G-orthonormal part of V that lies outside it, and V's coordinates. `along` is YᵀV."""
    values, turn = linalg.eigh(np.eye(len(vectors)) - along.T @ along)
    # A small part would be known only to `noise` over its size.
    kept = values > max(np.sqrt(noise), 1e-5)
    outside = turn[:, kept].T @ (vectors - along.T @ basis) / np.sqrt(values[kept] + noise)[:, None]
    return np.vstack([basis, outside]), np.hstack([along.T, turn[:, kept] * np.sqrt(values[kept])])


def _above(gram: Matrix, shortest: float) -> tuple[Vector, Matrix]:
    """The roots of the eigenvalues of `gram` that exceed `shortest`, and their vectors as columns."""
    # Many of the values are nearly 0, and on such a cluster the default method takes over twice as long.
    values, turn = linalg.eigh(gram.T, overwrite_a=True, driver="evd")
    first = np.searchsorted(values, shortest**2, "right")
    return np.sqrt(values[first:]), turn[:, first:]


def _range_of(matrix: Matrix, shortest: float) -> Matrix:
    """The left singular vectors of a tall matrix whose values exceed `shortest`, as columns."""
    lengths, turn = _above(matrix.T @ matrix, shortest)
    return matrix @ (turn / lengths)


def _merged(span: Matrix, lower: int) -> tuple[Matrix, Vector]:
    """Coefficients of [Z F] that make both ZZᵀ and FFᵀ diagonal, and a: their generalized SVD.

    The columns of `span` are the orthonormal coefficients whose combinations are not negligible. Krylov directions
    and their images span nearly the same space, so there are about half as many as vectors.
    """
    left, within = linalg.eigh(span[:lower].T @ span[:lower], driver="evd")
    return span @ within, np.where(left < 1e-9, 0, np.where(left > 1 - 1e-9, 1, left))


def withholding(comm: Comm, bracket: Bracket, pulls: Matrix, spread: Matrix) -> Bracket:
    """The bracket of (G − D)⁻¹ on the same Z, where `pulls` is DZ and `spread` is BDZ. Collective.

    With U = BY − Z − BDZ and Q = UᵀB⁻¹U + ZᵀB⁻¹U, the new upper matrix is B − UQ⁻¹Uᵀ. What is withheld may cancel
    most of U, but not its error, which for coefficients c is up to δ‖rootᵀc‖ by `Bracket.error`. A product of that
    with x or with DZc is at most δ times the mean of their squares. So δ(2 root rootᵀ + ZᵀDBDZ) is added to Q,
    and the δB that remains passes on to the new bracket's error.
    """
    rows, paired, error = [bracket.basis, spread], len(bracket.removed), bracket.error
    with_basis, own = np.split(products(comm, rows, [pulls]), [len(bracket.basis)])

    def small() -> tuple[Matrix, float]:
        lost, excess = bracket.solved @ with_basis, bracket.root @ bracket.removed
        # Rounding must not make the remaining curvature look smaller than it is.
        remaining = (1 + error) * np.eye(len(lost)) - (lost + lost.T) / 2
        try:
            lower = _divided(linalg.cholesky(remaining, lower=True), bracket.solved)
        except linalg.LinAlgError:
            raise InputError(
                "the modified Hessian is not positive definite: more is withheld than the routine network holds"
            ) from None
        before, cross = bracket.root @ bracket.root.T, excess @ with_basis[:, :paired]
        pulled = own[:paired, :paired]
        after = before - cross - cross.T + pulled - lost[:paired, :paired] + error * (2 * before + pulled)
        squares = 1 + np.diag(before) + np.diag(pulled)
        # The products themselves are rounded, and ZᵀDZ is known only as well as Z.
        root = raised_root(after, error + 30 * np.finfo(pulls.dtype).eps * squares)
        upper = _divided(root, np.hstack([excess, -np.eye(paired, len(pulls))]))
        coefficients = np.vstack([np.pad(lower, ((0, 0), (0, len(pulls)))), upper])
        return coefficients, error + _magnified(root, np.sqrt(squares), pulls.dtype)

    coefficients, inherited = on_root(comm, small)
    basis = combined(coefficients, rows)
    solved, removed = np.split(np.eye(len(basis)), [len(pulls)])
    left = np.repeat([1.0, 0.0], [len(pulls), paired])
    return replace(
        bracket, basis=basis, left=left, solved=solved, removed=removed, shortfall=np.inf, inherited=inherited
    )
