"""The nonlinear model against published results and real weather."""

import numpy as np
import pytest
import xarray
from primitive.atmosphere import atmosphere, relative_error

from hrr_models.primitive.constants import GAS_CONSTANT, HEAT_CAPACITY
from hrr_slepc.errors import HRRError
from support import data_file

NCEP = [f"ncep_{name}_202201.nc" for name in ("air", "uwnd", "vwnd", "hgt")]
SOURCES = {"gfs": ["gfs_2011011512.grib2"], "era5": ["era5_1959010200.nc"], "ncep": NCEP}


def from_files(source, **settings):
    time = {"time": "2022-01-01T00:00:00"} if source == "ncep" else {}
    return atmosphere(initial_state=[str(data_file(name)) for name in SOURCES[source]], **time, **settings)


def mean(field):
    return float(field.weighted(np.cos(np.radians(field.latitude))).mean())


def test_the_steady_state_stays_steady():
    model = atmosphere(initial_state="steady-state", truncation=42, levels=15)
    start = model.initial_state()
    change = model.fields(model.forecast(start, [120])[0] - start)
    assert change.u.std("longitude").max() < 1e-8
    assert np.sqrt(mean(change.u**2)) < 0.15
    assert 1000 * abs(change.log_sp).max() < 0.5


def test_the_baroclinic_wave_deepens_to_about_950_hpa_on_day_9():
    model = atmosphere(truncation=42, levels=31)
    pressure = model.state_fields(model.forecast(model.initial_state(), [216])[0]).sp / 100
    assert pressure.min() == pytest.approx(950, abs=5)
    assert mean(pressure) == pytest.approx(1000, abs=0.01)


def test_a_real_forecast_beats_persistence():
    model = from_files("ncep", truncation=42, levels=31)
    [state] = model.forecast(model.initial_state(), [48])
    forecast = model.state_fields(state).gh.sel(level=500, latitude=slice(30, 90))
    with xarray.open_dataset(data_file(NCEP[3])) as file:
        truth = file.hgt.sel(level=500).sortby("lat").interp(lat=forecast.latitude, lon=forecast.longitude)
    assert np.sqrt(mean((forecast - truth[2]) ** 2)) < 0.7 * np.sqrt(mean((truth[0] - truth[2]) ** 2))


@pytest.mark.parametrize("source", SOURCES)
def test_real_states_start_quietly(source):
    def noise(filter_hours):
        """The mean absolute tendency of surface pressure in hPa per 3 hours; real weather has about 1."""
        model = from_files(source, truncation=21, levels=11, filter_hours=filter_hours, time_step_s=1200)
        first, second = (model.state_fields(x).sp for x in model.forecast(model.initial_state(), [0, 1]))
        return 3 * mean(abs(second - first)) / 100

    assert noise(6) < min(1.5, 0.7 * noise(0))


def test_orography_comes_from_the_file_that_has_it():
    model = from_files("gfs", truncation=42, levels=11)
    fields = model.state_fields(model.initial_state())
    assert fields.attrs["initial_time"] == "2011-01-15T12:00:00"
    assert fields.sp.sel(latitude=33, longitude=88, method="nearest") < 600e2
    assert mean(fields.sp) == pytest.approx(985e2, abs=200)


def test_a_verifying_state_is_read_for_its_own_time():
    model = from_files("ncep")
    files = [data_file(name) for name in NCEP]
    start = model.initial_state()
    np.testing.assert_allclose(model.read_state(files, 0), start, atol=1e-10)
    assert relative_error(model.read_state(files, 48), start) > 0.05


def test_lead_time_and_spin_up_run_the_model():
    plain = atmosphere()
    [expected] = plain.forecast(plain.initial_state(), [36])
    later = atmosphere(spin_up_days=1, forecast={"lead_hours": 12})
    np.testing.assert_allclose(later.initial_state(), expected, atol=1e-10)


def test_the_default_step_is_stable_in_the_polar_night_jet():
    def growth(**settings):
        M = from_files("ncep", truncation=21, levels=31, forecast={"hours": 48}, **settings).propagator()
        grown = M.apply(M.columns.noise(1))
        return np.linalg.norm(M.apply(grown)) / np.linalg.norm(grown)

    assert growth() < 2 < 10 < growth(time_step_s=3600)


@pytest.mark.parametrize("lead_hours", [0, 36])
def test_the_default_step_is_stable_in_thin_layers_over_mountains(lead_hours):
    def change(**settings):
        forecast = {"hours": 36, "lead_hours": lead_hours}
        model = from_files("gfs", truncation=15, levels=127, forecast=forecast, **settings)
        return model.forecast(model.initial_state(), [36])[0] - model.initial_state()

    assert relative_error(change(), change(time_step_s=900)) < 0.2
    # The horizontal wind allows an hour, which thicker layers keep.
    assert from_files("gfs", truncation=15, levels=31).scheme.time_step == 3600
    with pytest.raises(HRRError, match="blew up"):
        change(time_step_s=3600)


def test_a_blow_up_names_the_time_step():
    model = atmosphere(truncation=21)
    with pytest.raises(HRRError, match="time_step_s"):
        model.forecast(model.initial_state() + 3 * model.layout.noise(1), [96])


def test_the_squared_length_is_the_total_energy():
    model = atmosphere()
    x = model.propagator().apply(model.layout.noise(1))
    fields, energy = model.fields(x), model.energy(x)
    density = (fields.u**2 + fields.v**2 + HEAT_CAPACITY / 300 * fields.t**2).mean("level")
    density += GAS_CONSTANT * 300 * fields.log_sp**2
    assert float(density.weighted(energy.area).mean()) / 2 == pytest.approx(x @ x, rel=1e-12)
    assert sum(float(part.sum()) for part in energy.data_vars.values()) == pytest.approx(x @ x, rel=1e-12)
    assert model.spectrum(x).sum() == pytest.approx(x @ x, rel=1e-12)
    assert float(energy.area.sum()) == pytest.approx(5.101e14, rel=1e-3)
