"""Initial states: generated or read from files, given a time step, and freed of gravity waves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hrr_models.primitive import baroclinic, time_step, vertical
from hrr_models.primitive.balance import balanced_geopotential
from hrr_models.primitive.constants import (
    GRAVITY,
    LAPSE_RATE,
    REFERENCE_PRESSURE,
    REFERENCE_TEMPERATURE,
    VIRTUAL,
)
from hrr_models.primitive.dynamics import Dynamics, Scheme
from hrr_models.primitive.moisture import RADIATIVE_COOLING, saturation_humidity, sea_under
from hrr_models.primitive.settings import PrimitiveSettings
from hrr_models.primitive.transform import Transform
from hrr_slepc.modelling import Case, Matrix, note, together

if TYPE_CHECKING:
    from hrr_models.primitive.states import PressureLevelState

_TROPOPAUSE_SIGMA = 0.2


@dataclass(frozen=True)
class Start:
    """A state, the ground under it (spectral geopotential, shape (harmonic, 2)), and the time step for it.

    `air` is the spectral temperature before any spin-up or lead time, shape (harmonic, 2, level). It sets the sea's
    temperature and the stratification that the boundary layer keeps. A model with neither has None.
    """

    state: Matrix
    orography: Matrix
    time_step: float
    time: datetime | None
    air: Matrix | None = None


def analyse_surface(transform: Transform, field: Matrix) -> Matrix:
    fields = transform.new_fields()
    fields[2, ..., 0] = field
    return transform.analyse(fields)[:, :, 2, 0].copy()


def synthesise_surface(transform: Transform, coefficients: Matrix) -> Matrix:
    state = transform.new_state()
    state[:, :, 2, 0] = coefficients
    return transform.synthesise(state)[2, ..., 0].copy()


def _analyse(
    transform: Transform,
    u: Matrix,
    v: Matrix | float,
    t: Matrix,
    pressure: Matrix | float,
    q: Matrix | float = 0.0,
) -> Matrix:
    fields, count = transform.new_fields(), transform.levels.count
    fields[0, ..., :count], fields[1, ..., :count], fields[2, ..., :count] = u, v, t - REFERENCE_TEMPERATURE
    fields[2, ..., count : count + 1] = np.log(pressure / REFERENCE_PRESSURE)
    fields[3:, ..., :count] = q
    return transform.analyse(fields)


def generate(transform: Transform, perturbed: bool) -> tuple[Matrix, Matrix]:
    """The Jablonowski–Williamson state and its orography."""
    grid, sigma = transform.grid, transform.levels.sigma
    latitudes = grid.latitudes[grid.rows]
    u = baroclinic.zonal_wind(latitudes, grid.longitudes, sigma, perturbed)
    q = baroclinic.humidity(latitudes, sigma) if transform.levels.moist else 0.0
    t = baroclinic.temperature(latitudes, sigma) / (1 + VIRTUAL * q)
    state = _analyse(transform, u, 0.0, t, REFERENCE_PRESSURE, q)
    return state, analyse_surface(transform, baroclinic.surface_geopotential(latitudes))


def _levels_last(field: Matrix) -> Matrix:
    return np.moveaxis(field, 0, -1).astype(float)


def _own_ground(data: "PressureLevelState") -> Matrix | None:
    """The files' surface geopotential, shape (latitude, longitude, 1), given or implied."""
    if data.surface_geopotential is not None:
        return data.surface_geopotential[..., None]
    if data.surface_pressure is None or data.geopotential is None:
        return None
    columns = _levels_last(data.geopotential), _levels_last(data.temperature)
    return vertical.interpolate_geopotential(*columns, data.pressure, data.surface_pressure[..., None])


def read(
    transform: Transform,
    files: Sequence[Path],
    time: datetime | None,
    orography: Matrix | None = None,
    member: int | None = None,
) -> tuple[Matrix, Matrix, datetime | None]:
    """The state in `files`, on `orography` or else on their own; that orography; and the time. Collective.

    With `orography` this is a verifying state, which need not come from the ensemble that `member` is of.
    """
    from hrr_models.primitive.states import read_state

    grid = transform.grid
    with together(grid.comm):
        places = grid.latitudes[grid.rows], grid.longitudes
        data = read_state(files, *places, time, member, orography is None, transform.levels.moist)
    if lacks_mass(data) and grid.comm.rank == 0:
        note(
            files[0],
            "the state has no geopotential, so its mass field is recovered from the wind by balance.",
        )
    return *on_sigma_levels(transform, data, orography), data.time


def lacks_mass(data: "PressureLevelState") -> bool:
    return data.geopotential is None and (data.surface_geopotential is None or data.surface_pressure is None)


def on_sigma_levels(
    transform: Transform, data: "PressureLevelState", orography: Matrix | None
) -> tuple[Matrix, Matrix]:
    """The model's state for `data`, on `orography` or else on its own; and that orography. Collective."""
    grid = transform.grid
    if lacks_mass(data):
        u, v, t = map(_levels_last, (data.u, data.v, data.temperature))
        balanced = balanced_geopotential(transform, u, v, t, data.pressure)
        data = replace(data, geopotential=np.moveaxis(balanced, -1, 0))
    ground = _own_ground(data)
    if orography is None and ground is None:
        orography = np.zeros((len(grid.degree), 2))
    elif orography is None and ground is not None:
        # Tapering the short waves damps the ripples that truncation puts beside steep mountains.
        taper = np.exp(-2 * (grid.degree / grid.truncation) ** 4)
        orography = taper[:, None] * analyse_surface(transform, ground[..., 0])
    assert orography is not None
    height = synthesise_surface(transform, orography)[..., None]

    temperature = _levels_last(data.temperature)
    if data.geopotential is not None:
        surface = vertical.pressure_at(height, _levels_last(data.geopotential), temperature, data.pressure)
    else:
        assert data.surface_pressure is not None
        surface = vertical.descend(
            data.surface_pressure[..., None], ground - height, temperature, data.pressure
        )
    pressure = surface * transform.levels.sigma
    u, v = (vertical.interpolate(_levels_last(wind), data.pressure, pressure) for wind in (data.u, data.v))
    t = vertical.interpolate_temperature(temperature, data.pressure, pressure)
    q: Matrix | float = 0.0
    if data.specific_humidity is not None:
        # Relative humidity is far straighter between levels, and goes on under the last without saturating.
        relative = _levels_last(data.specific_humidity) / saturation_humidity(temperature, data.pressure)
        q = vertical.interpolate(relative, data.pressure, pressure) * saturation_humidity(t, pressure)
    return _analyse(transform, u, v, t, surface, q), orography


def make_dynamics(
    transform: Transform,
    scheme: Scheme,
    orography: Matrix,
    real_terrain: bool,
    air: Matrix | None = None,
) -> Dynamics:
    """The nonlinear model over `orography`. Without `Start.air`, it has no water cycle."""
    levels, wavenumber = transform.levels, transform.grid.wavenumber[:, None, None]
    forcing = transform.new_state()
    forcing[:, :, 1, : levels.count] = wavenumber * orography[..., None]
    if real_terrain:
        # Diffusion along sigma surfaces would warm the mountain tops; this spares the standard lapse rate.
        lapse = LAPSE_RATE / GRAVITY * levels.sigma * (levels.sigma > _TROPOPAUSE_SIGMA)
        forcing[:, :, 2, : levels.count] = -scheme.diffusion * wavenumber**4 * orography[..., None] * lapse
    if air is None or not levels.moist:
        return Dynamics(transform, scheme, forcing, air=air)
    if real_terrain and 0 in transform.grid.orders:
        forcing[0, 0, 2, : levels.count] -= RADIATIVE_COOLING * (levels.sigma > _TROPOPAUSE_SIGMA)
    lowest = REFERENCE_TEMPERATURE + synthesise_surface(transform, air[..., -1])
    return Dynamics(transform, scheme, forcing, sea_under(lowest, transform, real_terrain), air)


def digital_filter(
    transform: Transform, start: Start, cutoff_hours: float, step: float | None = None
) -> Matrix:
    """The state less its periods under `cutoff_hours`: a Lanczos mean of adiabatic runs both ways in time.

    Their `step` is by default half the model's, which keeps them stable without diffusion, and the periods true.
    """
    scheme = Scheme(step or start.time_step / 2)
    steps = scheme.steps(cutoff_hours)
    if steps < 2:
        return start.state
    offsets = np.arange(steps + 1)
    weights = np.sinc(2 * offsets / steps) * np.sinc(offsets / (steps + 1))
    weights[0] /= 2
    weights /= 2 * weights.sum()
    result = transform.new_state()
    for direction in scheme, Scheme(-scheme.time_step):
        run = make_dynamics(transform, direction, start.orography, False).run(start.state, steps)
        for weight, state in zip(weights, run, strict=True):
            result += weight * state
    return result


def prepare(transform: Transform, case: Case, settings: PrimitiveSettings) -> Start:
    """The state at the start of the window, after any spin-up and lead time. Collective."""
    if settings.generated:
        state, orography, time = *generate(transform, settings.generated == "baroclinic-wave"), None
    else:
        files = list(map(case.path, settings.initial_state))
        state, orography, time = read(transform, files, settings.time, member=settings.member)
    spans = case.forecast.hours, case.forecast.lead_hours
    step = settings.time_step_s or time_step.for_winds(transform, state, spans)

    def dynamics(start: Start, step: float) -> Dynamics:
        return make_dynamics(
            transform, Scheme.of(settings, step), orography, not settings.generated, start.air
        )

    def stable(start: Start, hours: float) -> Start:
        if settings.time_step_s:
            return start
        step = time_step.for_mountains(partial(dynamics, start), start.state, start.time_step, hours, spans)
        return replace(start, time_step=step)

    start = Start(state, orography, step, time)
    if not settings.generated:
        filter_step = stable(replace(start, time_step=step / 2), 0).time_step
        start = replace(start, state=digital_filter(transform, start, settings.filter_hours, filter_step))
    if settings.moisture or settings.mixes:
        start = replace(start, air=start.state[:, :, 2, : settings.levels].copy())
    if hours := 24 * settings.spin_up_days + case.forecast.lead_hours:
        model = dynamics(start, stable(start, hours).time_step)
        *_, state = model.run(start.state, model.scheme.steps(hours))
        step = settings.time_step_s or time_step.for_winds(transform, state, spans)
        state[:, :, 3:, settings.levels] = 0  # Rain counts from the start of the window.
        start = replace(start, state=state, time_step=step, time=time and time + timedelta(hours=hours))
    return stable(start, max(case.forecast.hours, case.assimilation.window_hours))
