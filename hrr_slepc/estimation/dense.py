"""The small matrices of the reduced rank estimate. Equation numbers are those of Leutbecher (2003)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hrr_slepc.errors import InputError
from hrr_slepc.parallel import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Estimate:
    """The forecast error variance in the subspace, and what a change of network removes from it.

    Attributes:
        method: "hrr", "exact" or "lower".
        variance: εₙ = tr Λ (17).
        reduction: rₙ = tr(SΛ) (25, 36); negative for data denial.
        fraction: rₙ / εₙ, or 0 where there is no variance.
        fraction_by_rank: the same for the leading 1 … n vectors. For "hrr" it has the Appendix B correction.
        signal: S, where the projected analysis error covariance is V (I − S) Vᵀ (34).
        modified_metric: C (26, 29). This and what follows are None unless the estimate was made from C.
        transform: Γ, with ΓᵀCΓ = I and ΓᵀΛΓ diagonal (9, 12).
        subspace_sigma: the singular values under the modified metric, descending (12).
        uncorrected_by_rank: the fraction for each rank by (23), without the correction.
    """

    method: str
    variance: float
    reduction: float
    fraction: float
    fraction_by_rank: Vector
    signal: Matrix
    modified_metric: Matrix | None = None
    transform: Matrix | None = None
    subspace_sigma: Vector | None = None
    uncorrected_by_rank: Vector | None = None


def _share(removed: Vector, sigma: Vector) -> Vector:
    variance = np.cumsum(sigma**2)
    return removed / np.where(variance > 0, variance, 1.0)


def from_signal(sigma: Vector, signal: Matrix, method: str, **subspace: Matrix) -> Estimate:
    """rₖ = tr(SₖΛₖ) for each leading block (36)."""
    removed = np.cumsum(sigma**2 * np.diag(signal))
    by_rank = _share(removed, sigma)
    return Estimate(
        method, float(sigma @ sigma), float(removed[-1]), float(by_rank[-1]), by_rank, signal, **subspace
    )


def from_information(sigma: Vector, information: Matrix) -> Estimate:
    """The paper's estimate from C − I = (HₛV)ᵀRₛ⁻¹(HₛV).

    S is I − C⁻¹. Its leading block, as opposed to that from the leading block of C, is the correction of
    Appendix B (A4).
    """
    information = (information + information.T) / 2
    metric = np.eye(len(sigma)) + information
    try:
        root = linalg.cholesky(metric, lower=True)
    except linalg.LinAlgError:
        raise InputError(
            "the modified Hessian is not positive definite: more is withheld than the routine network holds"
        ) from None
    inverse_root = linalg.solve_triangular(root, np.eye(len(sigma)), lower=True)
    _, singular, rotation = linalg.svd(sigma[:, None] * inverse_root.T)
    # A Cholesky factor's leading block is the factor of the leading block, so one inverse serves every rank.
    remaining = np.cumsum(inverse_root**2 @ sigma**2)
    return from_signal(
        sigma,
        linalg.cho_solve((root, True), information),
        "hrr",
        modified_metric=metric,
        transform=(rotation @ inverse_root).T,
        subspace_sigma=singular,
        uncorrected_by_rank=_share(np.cumsum(sigma**2) - remaining, sigma),
    )


def signal_directly(observed: Matrix, innovation_covariance: Matrix) -> Matrix:
    """S = (HₛV)ᵀ (Rₛ + HₛAHₛᵀ)⁻¹ HₛV (35). `observed` is HₛV, shape (observations, vectors)."""
    if not len(observed):
        return observed.T @ observed
    root = linalg.cholesky(innovation_covariance, lower=True, check_finite=False)
    whitened = linalg.solve_triangular(root, observed, lower=True, check_finite=False)
    return whitened.T @ whitened


def etkf_transform(information: Matrix) -> Matrix:
    """Γ = T (Φ + I)^(-1/2), where (ZᵀHₛᵀRₛ⁻¹HₛZ) T = T Φ (30, 31)."""
    values, vectors = linalg.eigh((information + information.T) / 2)
    return vectors / np.sqrt(values + 1)
