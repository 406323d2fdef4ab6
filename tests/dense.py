"""Random problems, and their answers by dense algebra."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

import hrr_slepc as hrr


@dataclass
class Dense:
    M: np.ndarray
    L: np.ndarray
    H: np.ndarray
    R: np.ndarray
    E: np.ndarray
    P: np.ndarray
    Hs: np.ndarray
    Rs: np.ndarray

    @classmethod
    def random(cls, size=200, seed=0, extra=12, decay=0.97):
        rng = np.random.default_rng(seed)
        normal = lambda rows, columns=size: rng.standard_normal((rows, columns)) / np.sqrt(columns)  # noqa: E731
        spread, count = normal(size), size // 2
        return cls(
            M=3 * normal(size) * decay ** np.arange(size) @ normal(size),
            L=np.eye(size) + 0.4 * normal(size),
            H=3 * normal(count),
            R=rng.uniform(0.1, 1, count),
            E=np.eye(size) + spread @ spread.T,
            P=np.diag((np.arange(size) % 3 != 1).astype(float)),
            Hs=3 * normal(extra),
            Rs=rng.uniform(0.1, 1, extra),
        )

    @property
    def B(self):
        return self.L @ self.L.T

    @property
    def G(self):
        return np.linalg.inv(self.B) + self.H.T / self.R @ self.H

    @property
    def K(self):
        return self.M.T @ self.P.T @ self.E @ self.P @ self.M

    @property
    def extra(self):
        return hrr.Observations(self.Hs, self.Rs)

    def sigma(self, count, metric=None):
        values = linalg.eigh(self.K, self.G if metric is None else metric, eigvals_only=True)
        return np.sqrt(values[::-1][:count].clip(0))

    def problem(self, **changes):
        parts = {"propagator": self.M, "background": self.B, "observations": hrr.Observations(self.H, self.R)}
        return hrr.Problem(**{**parts, "final_metric": self.E, "projection": self.P, **changes})

    def kalman_reduction(self, svs, analysis=None):
        """The Kalman filter's reduction of forecast error variance, projected on the evolved vectors."""
        A = np.linalg.inv(self.G) if analysis is None else analysis
        gain = A @ self.Hs.T @ np.linalg.inv(np.diag(self.Rs) + self.Hs @ A @ self.Hs.T)
        evolve = svs.final.to_numpy().T @ self.E @ self.P @ self.M
        return np.trace(evolve @ gain @ self.Hs @ A @ evolve.T)


def with_spectrum(sigma, size, seed=0, condition=30.0):
    """A propagator and a Hessian whose singular values are `sigma`, then zeros."""
    rng = np.random.default_rng(seed)
    left, right, axes = (np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(3))
    root = axes * np.geomspace(1, condition, size) ** 0.5 @ axes.T
    return left[:, : len(sigma)] * sigma @ right[: len(sigma)] @ root, root @ root
