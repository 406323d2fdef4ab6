"""One suite of checks for any model: adjoints, linearity, symmetry, definiteness and the Taylor test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hrr_slepc.capabilities import Forecasting, offers
from hrr_slepc.errors import InputError
from hrr_slepc.linalg.recycling import RecyclingSolver
from hrr_slepc.operators.base import Operator
from hrr_slepc.operators.checks import adjoint_error, linearity_error, symmetry_error, taylor_remainders
from hrr_slepc.operators.problem import Problem
from hrr_slepc.parallel import agree, norms

LANCZOS_STEPS = 60
TAYLOR_STEPS = tuple(10.0**-power for power in range(1, 8))


@dataclass(frozen=True)
class Check:
    """One test. `value` is what it measured, if it got that far, and `detail` says what that means."""

    name: str
    passed: bool
    value: float | None
    detail: str


def check(problem: Problem, tolerance: float = 1e-9) -> list[Check]:
    """Test a problem's operators. `tolerance` suits double precision; use 1e-4 for single. Collective."""
    agree(problem.comm)
    return list(_checks(problem, tolerance))


def _checks(problem: Problem, tolerance: float) -> Iterator[Check]:
    def small(name: str, measure: Callable[[Operator], float], operator: Operator, fault: str) -> Check:
        value = measure(operator)
        hint = " (or it is in single precision, which needs a tolerance of 1e-4)" if value < 1e-4 else ""
        return Check(
            name, value <= tolerance, value, "relative error" if value <= tolerance else fault + hint
        )

    operators = {"propagator": problem.propagator, "projection": problem.projection}
    if problem.background is not None:
        if problem.cost.prior is None:
            operators["background square root"] = problem.cost.to_state
        for term in problem.cost.terms:
            operators["observation operator"] = term.operator
    for name, operator in operators.items():
        other_cause = ", or does not treat a block as it does its rows" if operator.takes_blocks else ""
        yield small(f"{name}: linearity", linearity_error, operator, f"the {name} is not linear{other_cause}")
        yield small(
            f"{name}: adjoint", adjoint_error, operator, f"the adjoint of the {name} is not its transpose"
        )
    if offers(problem.model, Forecasting) and problem.case is not None:
        yield _taylor(problem, problem.model, problem.case.forecast.hours, tolerance)

    semi_definite = {"final metric": problem.final_metric}
    is_implicit = problem.has_hessian and problem.cost.is_prior_implicit
    if is_implicit and problem.background_covariance:
        # A B that is only a function may have no inverse, so it is tested in place of the Hessian.
        semi_definite["background covariance"] = problem.background_covariance
    for name, operator in semi_definite.items():
        yield small(f"{name}: symmetry", symmetry_error, operator, f"the {name} is not symmetric")
        yield _definite(name, _shifted(operator))

    if problem.has_hessian and not is_implicit:
        hessian, fault = (
            problem.cost.hessian(),
            "the cost function is not quadratic: its gradient is not linear",
        )
        try:
            quadratic = small("cost function: quadratic", linearity_error, hessian, fault)
        except InputError as error:
            quadratic = Check("cost function: quadratic", False, None, str(error))
        yield quadratic
        if quadratic.passed:
            fault = "the Hessian is not symmetric: the gradient is not that of any cost function"
            symmetric = small("Hessian: symmetry", symmetry_error, hessian, fault)
            yield symmetric
            if symmetric.passed:
                yield _definite("Hessian", hessian)


def _shifted(operator: Operator) -> Operator:
    """The shift lets a semi-definite operator, such as a metric that is zero outside a region, pass."""
    noise, comm = operator.rows.noise(10), operator.rows.comm
    shift = 1e-8 * norms(comm, operator.apply(noise)) / norms(comm, noise) or 1.0
    return Operator.symmetric(lambda x: operator.apply(x) + shift * x, operator.rows)


def _definite(name: str, operator: Operator) -> Check:
    """Conjugate gradients, which break down at the first direction of negative curvature."""
    layout, title = operator.rows, f"{name}: definiteness"
    steps = int(np.clip(1e7 // layout.size, 15, 5 * LANCZOS_STEPS if layout.size < 10_000 else LANCZOS_STEPS))
    solver = RecyclingSolver(operator.apply_block, layout, steps, name=f"the {name}")
    try:
        solver.iterate(layout.noise(10), steps)
    except InputError as error:
        return Check(title, False, None, f"{error}; it is indefinite")
    values = solver.ritz_pairs()[0]
    return Check(
        title,
        True,
        float(values.min()),
        f"least Ritz value of {solver.count}; the greatest is {values.max():.3g}",
    )


def _taylor(problem: Problem, model: Forecasting, hours: float, tolerance: float) -> Check:
    state = model.initial_state()
    if problem.background is not None and problem.cost.prior is None:
        direction = problem.cost.to_state.apply(problem.cost.layout.noise(11))
    else:
        direction = problem.layout.noise(11) * (norms(problem.comm, state) / np.sqrt(problem.size) or 1.0)
    remainders = taylor_remainders(
        lambda x: model.forecast(x, [hours])[0], problem.propagator, state, direction, TAYLOR_STEPS
    )
    # The order is read over the best pair of steps: long ones are nonlinear and short ones are rounding.
    orders = 1 + np.log10(np.maximum(remainders[:-1], 1e-300) / np.maximum(remainders[1:], 1e-300))
    order = float(orders[np.argmin(abs(orders - 2))])
    least = remainders.min()
    passed = bool(least <= tolerance or (abs(order - 2) < 0.1 and least < max(1e-4, np.sqrt(tolerance))))
    fault = "" if passed else "the propagator is not the derivative of the forecast: "
    return Check(
        "propagator: Taylor test",
        passed,
        order,
        f"{fault}order of the remainder, which falls to {least:.1e} of the change",
    )
