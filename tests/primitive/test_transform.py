"""The transforms against SciPy's Legendre functions, NumPy's FFT and calculus."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import lpmv

from hrr_models.primitive.constants import RADIUS
from hrr_models.primitive.coordinates import Coordinates
from hrr_models.primitive.grid import Grid
from hrr_models.primitive.levels import Levels
from hrr_models.primitive.transform import Transform


def make(truncation, levels=3, dtype=np.float64):
    transform = Transform(Grid(truncation, MPI.COMM_SELF), Levels(levels), dtype)
    coordinates = Coordinates(transform.grid, transform.levels)
    return transform, coordinates.unpack(coordinates.layout.noise(1), transform.new_state())


def harmonic(order, degree, sine):
    ratio = math.factorial(degree - order) / math.factorial(degree + order)
    return (-1) ** order * np.sqrt((2 * degree + 1) * ratio * (2 if order else 1)) * lpmv(order, degree, sine)


def synthesise_slowly(grid, coefficients, sine):
    """Fourier coefficients (latitude, m) of a scalar."""
    fourier = np.zeros((len(sine), len(grid.longitudes) // 2 + 1), complex)
    for order, degree, (real, imaginary) in zip(grid.order, grid.degree, coefficients, strict=True):
        fourier[:, order] += (real + 1j * imaginary) * harmonic(order, degree, sine)
    return fourier


def on_grid(fourier):
    longitudes = 2 * (fourier.shape[1] - 1)
    return np.fft.irfft(fourier * np.where(np.arange(fourier.shape[1]), 0.5, 1)) * longitudes


# Between them these grids have every radix: 12, 16, 20, 32, 36, 60, 100 and 128 longitudes.
@pytest.mark.parametrize("truncation", [3, 5, 6, 10, 11, 19, 33, 42])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_a_scalar_is_the_sum_of_its_harmonics(truncation, dtype, tolerance):
    transform, state = make(truncation, dtype=dtype)
    grid = transform.grid
    expected = on_grid(synthesise_slowly(grid, state[:, :, 2, 1].astype(float), grid.sine[grid.rows]))
    assert (
        np.abs(transform.synthesise(state)[2, ..., 1] - expected).max() < tolerance * np.abs(expected).max()
    )


def test_the_wind_is_the_gradient_of_its_potentials():
    transform, state = make(10)
    grid, step = transform.grid, 1e-6
    latitude = np.radians(grid.latitudes[grid.rows])

    def gradient(field):
        potential = -state[:, :, field, 0] / np.where(grid.degree, grid.wavenumber, 1)[:, None] / RADIUS
        south, here, north = (
            synthesise_slowly(grid, potential, np.sin(latitude + d)) for d in (-step, 0, step)
        )
        eastward = on_grid(1j * np.arange(here.shape[1]) * here) / np.cos(latitude)[:, None]
        return eastward, on_grid(north - south) / (2 * step)

    (stream_x, stream_y), (potential_x, potential_y) = gradient(0), gradient(1)
    u, v, _ = transform.synthesise(state)[..., 0]
    np.testing.assert_allclose(u, potential_x - stream_y, atol=1e-6)
    np.testing.assert_allclose(v, potential_y + stream_x, atol=1e-6)


@pytest.mark.parametrize(("truncation", "levels"), [(5, 2), (21, 16), (106, 3)])
def test_analysis_undoes_synthesis(truncation, levels):
    transform, state = make(truncation, levels)
    np.testing.assert_allclose(transform.analyse(transform.synthesise(state)), state, atol=1e-10)


def test_t42l31_has_the_usual_size():
    grid = Grid(42, MPI.COMM_SELF)
    assert (len(grid.longitudes), len(grid.latitudes)) == (128, 64)
    assert Coordinates(grid, Levels(31)).layout.size == 173_806
