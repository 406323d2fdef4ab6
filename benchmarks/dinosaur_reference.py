"""The baroclinic wave in dinosaur, Google's JAX dynamical core, as a reference for speed and for results.

JAX needs NumPy 2, so this runs in an environment of its own:

    python3 -m venv dinosaur-env && dinosaur-env/bin/pip install dinosaur
    dinosaur-env/bin/python benchmarks/dinosaur_reference.py

It prints one JSON document: the seconds of a tangent-linear and an adjoint run, compilation excluded.
At T42L31 the stored linearisation needs about 14 GB.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import jax
import numpy as np
from dinosaur import (
    coordinate_systems,
    primitive_equations,
    primitive_equations_states,
    scales,
    sigma_coordinates,
    spherical_harmonic,
    time_integration,
    units,
    xarray_utils,
)

jax.config.update("jax_enable_x64", True)

State = primitive_equations.State
Map = Callable[[State], State]


@dataclass(frozen=True)
class Reference:
    """A dinosaur model. States are in its nondimensional units, which `physics` converts."""

    coordinates: coordinate_systems.CoordinateSystem
    physics: units.SimUnits
    initial_state: State
    step: Map
    time_step_s: float

    def forecast(self, hours: float) -> Map:
        return time_integration.repeated(self.step, round(hours * 3600 / self.time_step_s))


def baroclinic_wave(
    truncation: int = 42, levels: int = 31, time_step_s: float = 1200.0, diffusion_m4_s: float = 1e16
) -> Reference:
    """The Jablonowski–Williamson wave on equal sigma layers, stepped by `imex_rk_sil3` in float64."""
    grid = getattr(spherical_harmonic.Grid, f"T{truncation}")()
    vertical = sigma_coordinates.SigmaCoordinates.equidistant(levels)
    coordinates, physics = coordinate_systems.CoordinateSystem(grid, vertical), units.SimUnits.from_si()
    steady_state, features = primitive_equations_states.steady_state_jw(coordinates, physics)
    state = steady_state() + primitive_equations_states.baroclinic_perturbation_jw(coordinates, physics)
    orography = primitive_equations.truncated_modal_orography(features[xarray_utils.OROGRAPHY], coordinates)
    equations = primitive_equations.PrimitiveEquationsSigma(
        features[xarray_utils.REF_TEMP_KEY], orography, coordinates, physics
    )
    time_step = physics.nondimensionalize(time_step_s * scales.units.s)
    diffusion = physics.nondimensionalize(diffusion_m4_s * scales.units.m**4 / scales.units.s)
    undamped = time_integration.imex_rk_sil3(equations, time_step)
    decay = np.exp(-time_step * diffusion * grid.laplacian_eigenvalues**2)

    def step(state: State) -> State:
        # dinosaur's own filter would diffuse the surface pressure too.
        state = undamped(state)
        damped = "vorticity", "divergence", "temperature_variation"
        return replace(state, **{name: decay * getattr(state, name) for name in damped})

    return Reference(coordinates, physics, jax.tree.map(jax.numpy.asarray, state), step, time_step_s)


def linearise(reference: Reference, hours: float) -> tuple[Map, Map]:
    """The compiled tangent-linear model and its transpose, which share one stored linearisation."""
    state = reference.initial_state
    stored = jax.jit(lambda x: jax.linearize(reference.forecast(hours), x)[1])(state)
    # The stored arrays are passed as arguments; as constants they would be copied into the program.
    tangent = jax.jit(lambda linear, x: linear(x))
    adjoint = jax.jit(lambda linear, y: jax.linear_transpose(linear, state)(y)[0])
    return lambda x: tangent(stored, x), lambda y: adjoint(stored, y)


def best_seconds(run: Map, state: State, repeats: int) -> float:
    """The shortest of `repeats` runs, after one that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(run(state))
        times.append(time.perf_counter() - start)
    return min(times[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--truncation", type=int, default=42)
    parser.add_argument("--levels", type=int, default=31)
    parser.add_argument("--hours", type=float, default=48)
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    reference = baroclinic_wave(options.truncation, options.levels)
    random = np.random.default_rng(0)
    direction = jax.tree.map(lambda x: 1e-6 * random.standard_normal(x.shape), reference.initial_state)
    result: dict[str, Any] = {"version": version("dinosaur"), "time_step_s": reference.time_step_s}
    for name, run in zip(("tangent", "adjoint"), linearise(reference, options.hours), strict=True):
        result[name] = best_seconds(run, direction, options.repeats)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
