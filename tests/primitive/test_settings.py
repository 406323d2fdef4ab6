"""The [model] table, and the protocols that the model satisfies."""

import pytest
from primitive.atmosphere import atmosphere

from hrr_slepc.errors import InputError
from hrr_slepc.protocol import model as protocols
from hrr_slepc.protocol.case import Region


@pytest.mark.parametrize("name", ["Model", "Observing", "Forecasting", "Gridded", "Verifying", "Storing"])
def test_the_model_satisfies_every_protocol(name):
    assert isinstance(atmosphere(), getattr(protocols, name))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"truncaton": 21}, "Did you mean 'truncation'"),
        ({"levels": 1}, "levels"),
        ({"time_step_s": 1000}, "does not divide an hour; the nearest that does is 900"),
        ({"time_step_s": 3600, "forecast": {"hours": 1.5}}, "not a whole number of steps"),
        ({"time": "2022-01-01T00:00:00"}, "initial_state is baroclinic-wave"),
        ({"initial_state": "absent.grib2"}, "absent.grib2"),
        ({"forecast": {"region": Region(west=1, east=2, south=1, north=2)}}, "no point of the T10 grid"),
        ({"assimilation": {"background_error": "absent.nc"}}, "absent.nc"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        atmosphere(**settings)


def test_the_default_step_divides_the_forecast():
    assert atmosphere().scheme.time_step == 3600
    assert atmosphere(forecast={"hours": 1.5}).scheme.time_step == 1800


def test_a_problem_runs_no_trajectory_until_it_is_applied():
    model = atmosphere()
    assert model.problem().memory_bytes > model.trajectory.plan.size_bytes
    assert not model.trajectory._resident
