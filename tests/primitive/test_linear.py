"""The linear operators: adjoints, the Taylor test, single-precision twins and checkpoints."""

import weakref
from functools import cache

import numpy as np
import pytest
from primitive.atmosphere import MIXED, adjoint_error, atmosphere, relative_error, stirred

from hrr_models.primitive import dynamics, trajectory
from hrr_models.primitive.kernels import rings
from hrr_models.primitive.trajectory import plan_storage
from hrr_slepc.errors import InputError
from hrr_slepc.protocol.case import SolverSettings

OPERATORS = {
    "propagator": lambda model: model.propagator(),
    "projection": lambda model: model.projection(),
    "background root": lambda model: model.background_root(),
    "mixed network": lambda model: model.observe(MIXED).H,
    "routine network": lambda model: model.problem().observations.H,
}


# The spare lane is in the middle of a pack, at the end of the last, and alone in the last.
@pytest.fixture(scope="module", params=[(5, 6), (15, 0), (16, 6)], ids=["L5", "L15-3dvar", "L16"])
def model(request):
    levels, window = request.param
    return stirred(levels=levels, forecast={"hours": 48}, assimilation={"window_hours": window})


@pytest.mark.parametrize("name", OPERATORS)
def test_the_adjoint_is_the_transpose(model, name):
    assert adjoint_error(OPERATORS[name](model)) < 1e-11


@pytest.mark.parametrize("name", ["background root", "mixed network"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_rough_twin_agrees_and_answers_in_kind(model, name, dtype):
    operator = OPERATORS[name](model)
    for side in operator, operator.T:
        x = side.columns.noise(3)
        rough = side.rough.apply(x.astype(dtype))
        assert rough.dtype == dtype
        assert relative_error(rough, side.apply(x)) < 1e-5


@pytest.mark.parametrize(
    ("precision", "sizes"), [("double", [1e-2, 1e-3, 1e-4, 1e-5]), ("single", [1e-2, 1e-3])]
)
def test_the_tangent_linear_error_is_of_second_order(precision, sizes):
    model = stirred(levels=17, forecast={"hours": 48}, trajectory_precision=precision)
    state, direction = model.initial_state(), model.layout.noise(4)
    [control], linear = model.forecast(state, [48]), model.propagator().apply(direction)
    errors = [
        np.linalg.norm(model.forecast(state + e * direction, [48])[0] - control - e * linear) for e in sizes
    ]
    np.testing.assert_allclose(-np.diff(np.log10(errors)), 2, atol=0.01)


@pytest.mark.parametrize(("truncation", "levels", "moisture"), [(10, 5, False), (7, 17, True)])
def test_the_kernel_of_one_grid_gives_what_the_general_one_does(monkeypatch, truncation, levels, moisture):
    def results():
        model = stirred(
            truncation=truncation, levels=levels, moisture=moisture, trajectory_precision="packed"
        )
        M, H, x = model.propagator(), model.observe(MIXED).H, model.layout.noise(5)
        return M.apply(x), M.adjoint(x), H.adjoint(H.apply(x))

    general, chosen = results(), cache(rings.sweep_for.__wrapped__)
    monkeypatch.setattr(rings, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(dynamics, "sweep_for", chosen)
    for own, expected in zip(results(), general, strict=True):
        # The compiler may fuse other multiplications, and a last digit can change a packed one.
        assert relative_error(own, expected) < 1e-7
    assert chosen.cache_info().currsize == 1


@pytest.mark.parametrize("gigabytes", [0.004, 0.0025])
def test_checkpoints_change_nothing(gigabytes):
    whole, small = (stirred(forecast={"hours": 47}, trajectory_gb=size) for size in (1, gigabytes))
    plan = small.trajectory.plan
    assert plan.resident < small.steps - plan.segment
    assert plan.size_bytes <= 1e9 * gigabytes
    for make in OPERATORS["propagator"], OPERATORS["mixed network"]:
        for expected, found in (make(whole).T, make(small).T), (make(whole), make(small)):
            x = expected.columns.noise(5)
            np.testing.assert_array_equal(found.apply(x), expected.apply(x))


@pytest.mark.parametrize("gigabytes", [1, 0.0025])
def test_a_forgotten_trajectory_is_freed_and_computed_again(gigabytes):
    model = stirred(forecast={"hours": 47}, trajectory_gb=gigabytes)
    M = model.propagator()
    x = M.columns.noise(5)
    expected = M.adjoint(M.apply(x))
    kept = weakref.ref(model.trajectory[model.steps - 1].base)
    assert kept() is not None
    model.forget_trajectory()
    assert kept() is None
    np.testing.assert_array_equal(M.adjoint(M.apply(x)), expected)


def test_the_storage_plan_keeps_all_it_can():
    assert plan_storage(100, 10, 5, 1000).resident == 100
    assert plan_storage(100, 10, 5, 500).resident > plan_storage(100, 10, 5, 300).resident > 0
    with pytest.raises(InputError, match="trajectory_gb"):
        plan_storage(100, 10, 5, 100)


def test_the_projection_weighs_exactly_the_energy_in_the_region():
    model = atmosphere(truncation=21)
    x = model.background_root().apply(model.layout.noise(1))
    energy = model.energy(x)
    box = energy.sel(latitude=slice(20, 70), longitude=slice(140, 240))
    inside = sum(float(part.sum()) for part in box.data_vars.values())
    assert x @ model.projection().apply(x) == pytest.approx(inside, rel=1e-12)


@pytest.mark.parametrize("gigabytes", [1, 0.003])
def test_a_packed_trajectory_keeps_the_adjoint_and_five_digits(gigabytes):
    exact = stirred(forecast={"hours": 47}).propagator()
    model = stirred(forecast={"hours": 47}, trajectory_precision="packed", trajectory_gb=gigabytes)
    assert (model.trajectory.plan.resident < model.steps) == (gigabytes < 1)
    packed, x, y = model.propagator(), exact.columns.noise(1), exact.rows.noise(2)
    image = packed.apply(x)
    assert 0 < np.linalg.norm(image - exact.apply(x)) < 1e-5 * np.linalg.norm(image)
    assert image @ y == pytest.approx(x @ packed.adjoint(y), rel=1e-11)


def test_a_large_trajectory_is_packed_after_the_window_unless_the_tolerance_is_fine(monkeypatch):
    def made(**solver):
        return stirred(
            forecast={"hours": 48},
            assimilation={"window_hours": 6},
            case={"solver": SolverSettings(**solver)},
        )

    exact = made()
    assert exact.trajectory
    monkeypatch.setattr(trajectory, "_SMALL_BYTES", 0)
    model, fine, x = made(), made(tolerance=1e-6), exact.layout.noise(1)
    assert model.trajectory.plan.size_bytes < 0.7 * exact.trajectory.plan.size_bytes
    observed = (OPERATORS["mixed network"](each).apply(x) for each in (model, exact))
    np.testing.assert_array_equal(*observed)
    np.testing.assert_array_equal(fine.propagator().apply(x), exact.propagator().apply(x))
