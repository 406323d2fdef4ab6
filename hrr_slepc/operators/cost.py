"""The incremental cost function of variational assimilation, and Hessians from gradient differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hrr_slepc.errors import InputError
from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.operators.covariance import Covariance
from hrr_slepc.parallel import Layout, Vector, norms, total


@dataclass(frozen=True)
class ObservationTerm:
    """`sign` × ½(Hx − d)ᵀR⁻¹(Hx − d). A negative sign withholds observations that another term holds."""

    operator: Operator
    error: Covariance
    precision: Operator
    departures: Vector | float = 0.0
    sign: float = 1.0

    def gradient(self, state: Vector) -> Vector:
        misfit = self.operator.times(state) - self.departures
        return self.sign * self.operator.T.times(self.precision.times(misfit))

    def value(self, state: Vector) -> float:
        misfit = self.operator.apply(state) - self.departures
        return 0.5 * self.sign * total(self.operator.rows.comm, misfit @ self.precision.apply(misfit))


@dataclass(frozen=True)
class CostFunction:
    """J(χ) = ½χᵀQχ + Σ ½(HLχ − d)ᵀR⁻¹(HLχ − d), where the increment is x = Lχ.

    In control space L is `to_state`, the square root of B, and `prior`, Q, is None for the identity.
    Without a square root, L is the identity and Q is B⁻¹, or a whole Hessian that the user supplies.
    `preconditioner` is then near Q⁻¹. With `is_prior_implicit` it is B itself, and Q is an iteration on it that
    may never converge, which solvers must not apply.
    """

    to_state: Operator
    prior: Operator | None = None
    terms: tuple[ObservationTerm, ...] = ()
    preconditioner: Operator | None = None
    is_prior_implicit: bool = False

    @property
    def layout(self) -> Layout:
        return self.to_state.columns

    @property
    def is_identity(self) -> bool:
        return self.prior is None and not self.terms

    def plus(self, terms: Sequence[ObservationTerm]) -> "CostFunction":
        return replace(self, terms=(*self.terms, *terms))

    def without_prior(self) -> "CostFunction":
        """The observations' terms alone."""
        return CostFunction(self.to_state, Operator.diagonal(0.0, self.layout), self.terms)

    def value(self, control: Vector) -> float:
        weighted = self.prior.apply(control) if self.prior else control
        state = self.to_state.apply(control)
        return 0.5 * total(self.layout.comm, control @ weighted) + sum(
            term.value(state) for term in self.terms
        )

    def gradient(self, control: Vector) -> Vector:
        """At one control vector, or at each row of a block."""
        gradient = self.prior.times(control) if self.prior else control
        if not self.terms:
            return gradient
        state = self.to_state.times(control)
        return gradient + self.to_state.T.times(sum(term.gradient(state) for term in self.terms))  # type: ignore[arg-type]

    def hessian(self) -> Operator:
        """Gv = ∇J(v) − ∇J(0) (Leutbecher 2003, eq. 26).

        G does not depend on the departures. Taking them as zero makes ∇J(0) vanish exactly, so that the
        difference loses no digits, even in the single-precision twin.
        """
        exact = replace(self, terms=tuple(replace(term, departures=0.0) for term in self.terms))
        rough = CostFunction(
            self.to_state.rough or self.to_state,
            self.prior and (self.prior.rough or self.prior),
            tuple(replace(term, operator=term.operator.rough or term.operator) for term in exact.terms),
        )
        return replace(exact._linear_gradient(), rough=rough._linear_gradient())

    def _linear_gradient(self) -> Operator:
        parts = self.to_state, self.prior, *(term.operator for term in self.terms)
        takes_blocks = any(part and part.takes_blocks for part in parts)
        return Operator(self.gradient, self.gradient, self.layout, self.layout, None, takes_blocks)


@dataclass(frozen=True)
class GradientHessian:
    """The Hessian of a quadratic cost function that is known only by its gradient.

    `gradient` maps this rank's part of a state to this rank's part of the gradient; `x0` is this rank's
    part of any state. ∇J(x₀) is evaluated once.
    """

    gradient: Callable[[Vector], Vector]
    x0: Vector


def gradient_differences(gradient: Map, origin: Vector, layout: Layout) -> Operator:
    """Gv = (∇J(x₀ + hv) − ∇J(x₀)) / h (Leutbecher 2003, eq. 26).

    That is exact for any h, so the step is made long enough for x₀ and ∇J(x₀) to cost no digits.
    """
    comm, margin = layout.comm, 1024.0

    @cache
    def calibration() -> tuple[Vector, float]:
        base, direction = gradient(origin), layout.noise(26)
        direction /= norms(comm, direction)
        length = margin * max(norms(comm, origin), np.sqrt(layout.size))
        for _ in range(12):
            change = gradient(origin + length * direction) - base
            if norms(comm, change) >= margin * norms(comm, base):
                break
            length *= margin
        else:
            raise InputError("the gradient hardly changes with its argument, so it has no Hessian to invert")
        reverse = gradient(origin - 0.5 * length * direction) - base
        mismatch = norms(comm, change + 2 * reverse) / max(norms(comm, change), np.finfo(float).tiny)
        if mismatch > 1e-3:
            raise InputError(
                f"the cost function is not quadratic: its gradient departs from a straight line by {mismatch:.1g} "
                "of the change. Give the gradient of the incremental (linearised) cost function"
            )
        return base, length

    def apply(vector: Vector) -> Vector:
        size = norms(comm, vector)
        if size == 0:
            return np.zeros_like(vector)
        base, length = calibration()
        return (gradient(origin + length / size * vector) - base) * (size / length)

    return Operator.symmetric(apply, layout)
