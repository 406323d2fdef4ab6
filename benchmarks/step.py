"""One tangent-linear step on one core, against the bare matrix products and library FFTs that it needs.

    ./run_mpi.sh exec python benchmarks/step.py [--truncation 42] [--levels 31]

A step takes five fields a level to the grid and six back, of which one needs no Legendre transform. The bare work
is that and nothing else: for each zonal wavenumber and parity one BLAS product each way, and for each mirror pair
of latitudes one complex FFT each way, in place. Its arrays are reused, so they stay in cache, which favours it.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import scipy.fft
from mpi4py import MPI
from scipy.linalg.blas import dgemm

from hrr_models.primitive import create
from hrr_models.primitive.grid import Grid
from hrr_models.primitive.kernels.legendre import FLUX_FIELDS, STATE_FIELDS
from hrr_slepc.protocol.case import Case, ForecastSettings

Work = Callable[[], object]


def bare_products(grid: Grid, levels: int) -> Work:
    pairs, random = grid.pairs.size, np.random.default_rng(0)
    store = random.standard_normal((3, 2 * STATE_FIELDS * levels * max(pairs, grid.truncation)))
    calls = []
    for degrees in ((length + 2 - parity) // 2 for length in grid.lengths for parity in (0, 1)):
        for inner, outer in (degrees, pairs), (pairs, degrees):
            shapes = (2 * STATE_FIELDS * levels, inner), (inner, outer), (2 * STATE_FIELDS * levels, outer)
            calls.append([row[: m * n].reshape(n, m).T for row, (m, n) in zip(store, shapes, strict=True)])

    def work() -> None:
        for a, b, c in calls:
            dgemm(1.0, a, b, 0.0, c, overwrite_c=True)

    return work


def bare_ffts(grid: Grid, levels: int) -> Work:
    values = np.random.default_rng(0).standard_normal((FLUX_FIELDS * levels, len(grid.longitudes))) * (1 + 1j)

    def work() -> None:
        for _ in range(grid.pairs.size):
            scipy.fft.ifft(values[: STATE_FIELDS * levels], norm="ortho", overwrite_x=True)
            scipy.fft.fft(values, norm="ortho", overwrite_x=True)

    return work


def best_milliseconds(work: Work, repeats: int) -> float:
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1e3 * min(times[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--truncation", type=int, default=42)
    parser.add_argument("--levels", type=int, default=31)
    parser.add_argument("--repeats", type=int, default=20)
    options = parser.parse_args()
    if MPI.COMM_WORLD.rank:
        return
    settings = {"truncation": options.truncation, "levels": options.levels}
    # Several steps, so that the trajectory comes from memory as it does in a real run.
    model = create(Case("primitive", settings, ForecastSettings(hours=6)), MPI.COMM_SELF)
    propagator, x = model.propagator(), model.layout.noise(0)
    step = best_milliseconds(lambda: propagator.apply(x), options.repeats) / model.steps
    products = best_milliseconds(bare_products(model.grid, options.levels), options.repeats)
    ffts = best_milliseconds(bare_ffts(model.grid, options.levels), options.repeats)
    print(f"T{options.truncation}L{options.levels}, one core, best of {options.repeats}")
    for name, value in ("BLAS products", products), ("scipy.fft", ffts), ("tangent-linear step", step):
        print(f"{name:<22}{value:8.2f} ms")
    print(f"{'step / bare work':<22}{step / (products + ffts):8.2f}")


if __name__ == "__main__":
    main()
