"""Regridding, and the real states."""

from datetime import datetime

import numpy as np
import pytest

from hrr_models.primitive.states import read_state
from hrr_models.primitive.states.grid import global_grid
from hrr_models.primitive.states.regrid import Regridder
from hrr_slepc.errors import InputError
from support import data_file

FINE = global_grid(np.linspace(-90, 90, 181), np.arange(360), "fine")


def wave(number, lat, lon):
    """A zonal wave plus a meridional one, both smooth at the poles."""
    phi, lam = np.radians(lat)[:, None], np.radians(lon)
    return np.cos(phi) ** 2 * np.cos(number * lam + 1) + np.cos(number * phi)


@pytest.mark.parametrize(("number", "kept"), [(8, 1), (30, 0), (64, 0)])
def test_resolved_waves_pass_and_shorter_ones_do_not_alias(number, kept, atmosphere):
    targets = atmosphere.latitudes, atmosphere.longitudes
    result = Regridder(FINE, *targets)(wave(number, FINE.latitudes, FINE.longitudes))
    np.testing.assert_allclose(result, kept * wave(number, *targets), atol=1e-12)


def test_a_field_on_the_target_grid_is_unchanged(atmosphere):
    targets = atmosphere.latitudes, atmosphere.longitudes
    noise = np.random.default_rng(0).normal(size=(16, 32))
    np.testing.assert_allclose(Regridder(global_grid(*targets, "same"), *targets)(noise), noise, atol=1e-12)


def test_wind_is_interpolated_across_the_pole(atmosphere):
    coarse = global_grid(atmosphere.latitudes, atmosphere.longitudes, "coarse")
    targets = np.array([90.0, 88.0, -86.0]), np.arange(72) * 5.0
    wind = atmosphere.fields([500], coarse.latitudes, coarse.longitudes)["u"][0]
    expected = atmosphere.fields([500], *targets)["u"][0]
    np.testing.assert_allclose(Regridder(coarse, *targets)(wind, is_wind=True), expected, atol=1e-4)


@pytest.mark.parametrize("rows", [[], [5], [15, 0, 7]])
def test_a_row_is_the_same_to_the_bit_whatever_the_others(rows, atmosphere):
    noise = np.random.default_rng(0).normal(size=(181, 360))
    whole = Regridder(FINE, atmosphere.latitudes, atmosphere.longitudes)(noise)
    share = Regridder(FINE, atmosphere.latitudes[rows], atmosphere.longitudes)(noise)
    np.testing.assert_array_equal(share, whole[rows])


@pytest.mark.parametrize(
    ("names", "time", "levels"),
    [
        (["gfs_2011011512.grib2"], datetime(2011, 1, 15, 12), 26),
        (["era5_1959010200.nc"], datetime(1959, 1, 2), 37),
        ([f"ncep_{name}_202201.nc" for name in ("air", "uwnd", "vwnd", "hgt")], datetime(2022, 1, 3), 17),
    ],
)
def test_real_states_are_balanced(names, time, levels):
    lat, lon = np.array([42.0, 45.0, 48.0]), np.arange(128) * 360 / 128
    state = read_state([data_file(name) for name in names], lat, lon, time if len(names) > 1 else None)
    assert (state.time, state.u.shape) == (time, (levels, 3, 128))
    upper, middle = np.searchsorted(state.pressure, [40_000, 50_000])
    height, radius, coriolis = state.geopotential[middle], 6.371e6, 1.031e-4
    u = -(height[2] - height[0]) / (radius * np.radians(6) * coriolis)
    v = np.gradient(height[1], np.radians(lon)) / (radius * np.cos(np.pi / 4) * coriolis)
    assert np.corrcoef(u, state.u[middle, 1])[0, 1] > 0.9
    assert np.corrcoef(v, state.v[middle, 1])[0, 1] > 0.9
    thickness = 287.04 * state.temperature[[upper, middle]].mean(axis=0) * np.log(5 / 4)
    np.testing.assert_allclose(state.geopotential[upper] - height, thickness, rtol=0.01)


def test_gfs_has_tibet_and_the_pacific():
    state = read_state([data_file("gfs_2011011512.grib2")], [32.5], [87.5, 90, 180])
    assert state.surface_geopotential[0, [0, 2]] / 9.80665 == pytest.approx([5000, 0], abs=400)
    assert state.surface_pressure[0, [0, 2]] == pytest.approx([54_000, 100_500], abs=3000)


def test_the_eta_grid_is_refused_as_regional():
    with pytest.raises(InputError, match=r"eta_regional\.grb: the grid is regional"):
        read_state([data_file("eta_regional.grb")], [], [0, 180])
