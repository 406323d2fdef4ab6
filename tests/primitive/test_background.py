"""The background errors: their variances, their balance, and rescaling from a file."""

import numpy as np
import pytest
from primitive.atmosphere import MIXED, adjoint_error, atmosphere, dense, relative_error

from hrr_models.primitive.background import _wind_spectrum
from hrr_models.primitive.constants import GAS_CONSTANT, RADIUS, ROTATION
from hrr_slepc.errors import InputError


def test_the_variances_are_the_diagonal_of_b():
    model = atmosphere(truncation=5, levels=3)
    columns = dense(model.background_root().T)
    expected = sum(model.grid_fields(column) ** 2 for column in columns)[:, np.argsort(model.grid.rows)]
    found = model.background_variance()
    for field, name in enumerate("uvt"):
        np.testing.assert_allclose(found[name], np.moveaxis(expected[field, ..., :3], 2, 0), rtol=1e-10)
    np.testing.assert_allclose(found.log_sp, expected[2, ..., 3], rtol=1e-10)


def test_the_errors_are_those_of_a_six_hour_forecast():
    deviation = np.sqrt(atmosphere(truncation=42, levels=31).background_variance())
    column = deviation.sel(latitude=45, longitude=0, method="nearest")
    assert 1.5 < column.u.min() < column.u.max() < 3
    assert 200 < column.u.idxmax() < 350
    assert np.all(abs(column.t.sel(level=slice(200, 1000)) - 0.9) < 0.2)
    assert 0.8 < 1000 * column.log_sp < 1.3


def test_vorticity_has_its_daley_length():
    degree = np.arange(4000.0)
    k = np.sqrt(degree * (degree + 1)) / RADIUS
    variance = (2 * degree + 1) * k**2 * _wind_spectrum(k, 200e3)
    assert np.sqrt(2 * variance.sum() / (variance @ k**2)) == pytest.approx(200e3, rel=0.01)


def test_errors_due_to_vorticity_are_geostrophic():
    model = atmosphere(truncation=42, levels=31)
    control = model.layout.noise(1).reshape(model.coordinates.shape)
    control[:, 31:] = 0
    fields = model.fields(model.background_root().apply(control.ravel()))
    height = np.tensordot(model.levels.hydrostatic, fields.t, 1) + GAS_CONSTANT * 280 * fields.log_sp.values
    latitude = np.radians(fields.latitude.values)[:, None]
    eastward = np.fft.irfft(1j * np.arange(65) * np.fft.rfft(height)) / (RADIUS * np.cos(latitude))
    geostrophic = eastward / (2 * ROTATION * np.sin(latitude))
    middle = np.s_[6:, abs(abs(fields.latitude.values) - 55) < 15]
    assert relative_error(geostrophic[middle], fields.v.values[middle]) < 0.15


def test_classes_are_variable_mode_and_total_wavenumber():
    model = atmosphere()
    sizes = np.bincount(model.problem().background.classes).reshape(16, 11)
    np.testing.assert_array_equal(sizes, np.tile(2 * np.arange(11) + 1, (16, 1)))


@pytest.fixture
def deviations():
    deviation = np.sqrt(atmosphere().background_variance())
    return deviation.rename({name: f"background_std_{name}" for name in deviation.data_vars})


def rescaled(deviations, path, **more):
    deviations.to_netcdf(path)
    return atmosphere(assimilation={"background_error": str(path)}, **more)


def test_a_file_rescales_the_errors(deviations, tmp_path):
    plain = atmosphere()
    x = plain.layout.noise(1)
    doubled = rescaled(2 * deviations.sortby("latitude", ascending=False), tmp_path / "doubled.nc")
    assert relative_error(doubled.background_root().apply(x), 2 * plain.background_root().apply(x)) < 1e-12
    assert doubled.background_variance() is None
    sample = doubled.sampler(x[None]).sample(type(MIXED)(MIXED.soundings[:1]))
    assert sample.background_blocks() is None
    assert sample.background(sample) is None


def test_uneven_errors_keep_an_exact_adjoint_and_need_no_file_once_stored(deviations, tmp_path):
    path = tmp_path / "uneven.nc"
    model = rescaled(deviations * (2 + np.sin(np.radians(deviations.longitude))), path)
    root, x = model.background_root(), model.layout.noise(1)
    assert adjoint_error(root) < 1e-11
    assert relative_error(root.rough.apply(x), root.apply(x)) < 1e-5
    path.unlink()
    rebuilt = atmosphere(assimilation={"background_error": str(path)}, case={"stored": model.stored()})
    np.testing.assert_array_equal(rebuilt.background_root().apply(x), root.apply(x))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda good: good.drop_vars("background_std_t"), "needs a variable background_std_t"),
        (lambda good: good.isel(level=slice(3)), "level coordinate"),
        (lambda good: -good, "above zero"),
    ],
)
def test_a_bad_file_of_errors_is_refused(deviations, tmp_path, spoil, message):
    with pytest.raises(InputError, match=message):
        rescaled(spoil(deviations), tmp_path / "bad.nc")
