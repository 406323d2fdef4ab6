"""The primitive-equation model as the solver sees it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hrr_models.primitive import budget, initial, rescaling, storage
from hrr_models.primitive.background import BackgroundError
from hrr_models.primitive.constants import HOUR, REFERENCE_PRESSURE
from hrr_models.primitive.coordinates import Coordinates
from hrr_models.primitive.dynamics import Dynamics, Scheme
from hrr_models.primitive.ensemble.hybrid import Hybrid
from hrr_models.primitive.ensemble.members import read_perturbations
from hrr_models.primitive.ensemble.sampler import HybridSampler
from hrr_models.primitive.grid import Grid
from hrr_models.primitive.humidity_error import Saturation
from hrr_models.primitive.kernels.legendre import FLUX_FIELDS
from hrr_models.primitive.levels import Levels
from hrr_models.primitive.linear import LinearModel
from hrr_models.primitive.measures import Verification, place_weights, region_mask
from hrr_models.primitive.observing.modern import modernise, satellites_beside
from hrr_models.primitive.observing.operator import ObservationOperator
from hrr_models.primitive.observing.reports import Reports, error_covariance, explain_empty, list_reports
from hrr_models.primitive.observing.routine import generate_network, with_humidity_channels
from hrr_models.primitive.observing.sampler import Sampler
from hrr_models.primitive.settings import PrimitiveSettings
from hrr_models.primitive.trajectory import Trajectory, steps_unpacked
from hrr_models.primitive.transform import Transform
from hrr_slepc.modelling import (
    Background,
    Case,
    Comm,
    InputError,
    Map,
    Matrix,
    Network,
    Observations,
    Operator,
    Problem,
    Sounding,
    Vector,
    note,
    together,
    total,
)

if TYPE_CHECKING:
    from xarray import Dataset


def _with_twin(exact: Operator, single: Operator) -> Operator:
    """`exact`, with `single`, its single-precision form, as its `rough` twin.

    The twin answers in the precision in which it is asked.
    """

    def in_kind(function: Map) -> Map:
        return lambda x: function(x).astype(np.result_type(x.dtype, np.float32), copy=False)

    return replace(exact, rough=replace(single, apply=in_kind(single.apply), adjoint=in_kind(single.adjoint)))


class PrimitiveModel:
    """A spectral atmosphere, with every protocol of `hrr_slepc.modelling`. All is collective."""

    def __init__(self, case: Case, comm: Comm) -> None:
        self.case, self.comm = case, comm
        self.settings = settings = case.options(PrimitiveSettings)
        self.grid, self.levels = Grid(settings.truncation, comm), Levels(settings.levels, settings.moisture)
        mask = region_mask(self.grid, case)
        self.coordinates = Coordinates(self.grid, self.levels)
        self.layout = self.coordinates.layout
        self.transform = Transform(self.grid, self.levels, np.float64, settings.exchange)
        if case.stored:
            self._start = storage.restore_start(self.transform, case)
        else:
            self._start = initial.prepare(self.transform, case, settings)
        self.saturation = Saturation(self.transform, self._start.state) if settings.moisture else None
        self.background_error = BackgroundError(
            self.grid,
            self.levels,
            settings.background_scale,
            settings.background_length_scale,
            self.saturation.profile if self.saturation else None,
        )
        self._rescaling = self._read_rescaling()
        self.scheme = Scheme.of(settings, self._start.time_step)
        self.steps = self.scheme.steps(case.forecast.hours)
        if abs(self.steps * self.scheme.time_step - case.forecast.hours * HOUR) > 1 or not self.steps:
            raise InputError(
                f"{case.source}, [forecast] hours: {case.forecast.hours:g} is not a whole number of steps of "
                f"{self.scheme.time_step:g} s. Change it or [model] time_step_s."
            )
        self.verification = Verification(self, mask)
        self._ensemble, self._hybrid = self._read_ensemble(), None
        if self._ensemble is not None and case.assimilation.ensemble_weight:
            self._hybrid = Hybrid(self._ensemble, self.transform, self.coordinates, case)

    def _read_ensemble(self) -> Matrix | None:
        if self.case.assimilation.ensemble is None:
            return None
        if self.case.stored:
            return storage.restore_ensemble(self.layout, self.case)
        hours = self.settings.filter_hours
        return read_perturbations(self.transform, self.coordinates, self._start, self.case, hours)

    def ensemble_perturbations(self) -> Matrix | None:
        return None if self._ensemble is None else self._ensemble.astype(float)

    def _read_rescaling(self) -> Matrix | None:
        """The file's background errors over the analytic ones, as grid fields."""
        if (name := self.case.assimilation.background_error) is None:
            return None
        if self.case.stored:
            return storage.restore_rescaling(self.transform, self.case)
        with together(self.comm):
            wanted = rescaling.read_deviations(self.case.path(name), self.grid, self.levels)
        own = np.sqrt(self.background_error.variance())[:, self.grid.rows, None]
        return wanted / np.where(own > 0, own, 1)

    def _local_factor(self) -> Matrix | None:
        """What multiplies the homogeneous background errors on the grid: a file's figures, or else saturation."""
        if self.saturation is None:
            return self._rescaling
        ratio = self.saturation.ratio[None, ..., None]
        if self._rescaling is None:
            return np.concatenate([np.ones_like(ratio)] * 3 + [ratio])
        factor = self._rescaling.copy()
        factor[3:] = np.where(factor[3:] > 0, factor[3:], ratio)
        return factor

    @cached_property
    def dynamics(self) -> Dynamics:
        start, real_terrain = self._start, not self.settings.generated
        return initial.make_dynamics(self.transform, self.scheme, start.orography, real_terrain, start.air)

    @cached_property
    def trajectory(self) -> Trajectory:
        steps = max(self.steps, self.scheme.steps(self.case.assimilation.window_hours))
        dtype = np.float64 if self.settings.trajectory_precision == "double" else np.float32
        budget, unpacked = (
            1e9 * self.settings.trajectory_gb,
            steps_unpacked(self.settings, self.case, self.dynamics, steps),
        )
        return Trajectory(self.dynamics, self._start.state, steps, dtype, budget, unpacked)

    @cached_property
    def linear(self) -> LinearModel:
        return LinearModel(self.dynamics, self.coordinates, self.trajectory)

    @cached_property
    def _single_transform(self) -> Transform:
        return Transform(self.grid, self.levels, np.float32, self.settings.exchange)

    @cached_property
    def _single_linear(self) -> LinearModel:
        dynamics = Dynamics(self._single_transform, self.scheme, sea=self.dynamics.sea)
        return LinearModel(dynamics, self.coordinates, self.trajectory)

    def propagator(self) -> Operator:
        def by(linear: Callable[[], LinearModel]) -> Operator:
            return Operator(
                lambda x: linear().propagate(x, self.steps),
                lambda y: linear().propagate_adjoint(y, self.steps),
                self.layout,
                self.layout,
            )

        return _with_twin(by(lambda: self.linear), by(lambda: self._single_linear))

    def projection(self) -> Operator:
        return self.verification.measure().weights

    def background_root(self) -> Operator:
        def root(dtype: type, transform: Callable[[], Transform]) -> Operator:
            static = self.background_error.square_root(self.coordinates, dtype)
            if (local := self._local_factor()) is not None:
                factor: Matrix = local.astype(dtype, copy=False)
                static = rescaling.grid_point_product(transform, self.coordinates, factor) @ static
            return self._hybrid.square_root(static, transform, dtype) if self._hybrid else static

        return _with_twin(
            root(np.float64, lambda: self.transform), root(np.float32, lambda: self._single_transform)
        )

    def problem(self) -> Problem:
        if self.comm.rank == 0 and self.comm.size > (most := self.grid.pairs.size) and not self.case.stored:
            note(
                self.case.source,
                f"T{self.grid.truncation} has grid-point work for {most} ranks, not {self.comm.size}. "
                "[solver] groups can put the others to work on other vectors.",
            )
        fourier = self.transform.exchange.by_wavenumber[FLUX_FIELDS].nbytes
        # Both precisions have a Fourier buffer and about eight states; what arrives in messages needs room too.
        work = 1.5 * (8 * self._start.state.nbytes + fourier * (1 if self.transform.exchange.shared else 2))
        classes = self.background_error.classes(self.coordinates)
        if self._hybrid:
            classes, work = self._hybrid.classes(classes), work + self._hybrid.local_bytes
        return Problem(
            propagator=self.propagator(),
            background=Background(sqrt=self.background_root(), classes=classes),
            observations=self.observe(self.routine_network()),
            measure=self.verification.measure(),
            comm=self.comm,
            memory_bytes=self.trajectory.local_bytes + work,
            model=self,
            case=self.case,
        )

    @cached_property
    def _generated(self) -> Network | None:
        """The part of the routine network that comes from no file. A stored run has its own."""
        case = self.case
        if (stored := storage.restore_network(case)) is not None:
            return stored
        window, is_modern = case.assimilation.window_hours, case.assimilation.observing_system == "modern"
        if case.network is None:
            basic = generate_network(window, case.stations)
            generated = modernise(basic, window) if is_modern else basic
        elif is_modern:
            generated = satellites_beside(case.network, window)
        else:
            return None
        return with_humidity_channels(generated) if self.levels.moist else generated

    @cached_property
    def _routine(self) -> Network:
        parts = self.case.network, self._generated, self.case.extra_network
        first, *others = (part for part in parts if part is not None)
        return first.joined(*others)

    @cached_property
    def _routine_soundings(self) -> frozenset[Sounding]:
        return frozenset(self._routine.soundings)

    def routine_network(self) -> Network:
        return self._routine

    @cached_property
    def surface_pressure(self) -> Matrix:
        """The initial one in Pa, shape (latitude, longitude), whole on every rank."""
        local = self.transform.synthesise(self._start.state)[2, ..., self.levels.count]
        return REFERENCE_PRESSURE * np.exp(np.asarray(self.grid.gather(local, everywhere=True)))

    def sounding_steps(self, network: Network) -> Vector:
        """The time step nearest to each sounding."""
        window = self.case.assimilation.window_hours
        hours = np.array([sounding.hours if window else 0.0 for sounding in network.soundings])
        if np.any(hours > window):
            late = network.soundings[np.argmax(hours > window)]
            raise late.error(f"hours is {late.hours:g}, after the end of the {window:g}-hour window.")
        return np.rint(hours * HOUR / self.scheme.time_step).astype(int)

    def reports(self, network: Network, skip_empty: bool = False) -> Reports:
        """What `network` observes. A sounding with no report is an error, unless it is a routine one."""
        reports = list_reports(network, self.grid, self.levels, self.surface_pressure, self.saturation)
        ground_hpa = reports.stencil.interpolate(self.surface_pressure) / 100
        for index in () if skip_empty else reports.empty_soundings():
            sounding = network.soundings[index]
            cause = explain_empty(sounding, ground_hpa[index], self.levels.moist)
            if cause and sounding not in self._routine_soundings:
                raise sounding.error(cause)
        return reports

    def observe(self, network: Network) -> Observations:
        steps, reports = self.sounding_steps(network), self.reports(network)

        def operator(dtype: type, linear: Callable[[], LinearModel]) -> Operator:
            H = ObservationOperator(reports, steps, self.grid, linear, dtype)
            return Operator(H.apply, H.adjoint, H.layout, self.layout)

        H = _with_twin(
            operator(np.float64, lambda: self.linear), operator(np.float32, lambda: self._single_linear)
        )
        return Observations(H, error_covariance(reports, network), sounding=reports.sounding)

    def sampler(self, vectors: Matrix) -> Sampler | HybridSampler:
        """Fast observations of the rows of `vectors` by many networks, on a model of one rank."""
        static = Sampler(self, vectors, analytic=self._rescaling is None)
        if self._hybrid is None:
            return static
        return HybridSampler(static, self, self._hybrid, lambda: self._single_transform)

    def initial_state(self) -> Vector:
        return self.coordinates.pack(self._start.state)

    def _steps_to(self, hours: Sequence[float]) -> list[int]:
        steps = [self.scheme.steps(hour) for hour in hours]
        if min(steps, default=0) < 0:
            raise InputError(f"a forecast cannot go back in time, to hour {min(hours):g}")
        return steps

    def forecast(self, state: Vector, hours: Sequence[float]) -> list[Vector]:
        """The states at the steps nearest to `hours`."""
        steps = self._steps_to(hours)
        run = self.dynamics.run(self._unpack(state), max(steps, default=0))
        found = {step: self.coordinates.pack(now) for step, now in enumerate(run) if step in steps}
        return [found[step] for step in steps]

    def read_state(self, files: Sequence[Path], hours: float) -> Vector:
        """Prepared as the initial state was, on the model's own orography."""
        if self.case.forecast.measure == "precipitation":
            raise InputError(
                f"{files[0]}: an analysis holds no rain, so it cannot verify the measure precipitation."
            )
        start = self._start
        time = start.time and start.time + timedelta(hours=hours)
        state, _, _ = initial.read(self.transform, files, time, start.orography, self.settings.member)
        filtered = initial.digital_filter(
            self.transform, replace(start, state=state), self.settings.filter_hours
        )
        return self.coordinates.pack(filtered)

    def forget_trajectory(self) -> None:
        self.trajectory.forget()

    def enlarged(self, factor: float) -> dict[str, int]:
        return {"truncation": round((self.grid.truncation + 1) * factor**0.5) - 1}

    def stored(self) -> dict[str, Vector]:
        return storage.store(self.transform, self._start, self._rescaling, self._generated, self._ensemble)

    def _unpack(self, vector: Vector) -> Matrix:
        return self.coordinates.unpack(vector, self.transform.new_state())

    def grid_fields(self, vector: Vector) -> Matrix:
        """This rank's u, v, T and any q, as `Transform` shapes them, in the precision of `vector`."""
        transform = self._single_transform if vector.dtype == np.float32 else self.transform
        return transform.synthesise(self.coordinates.unpack(vector, transform.new_state()))

    def state_fields(self, state: Vector) -> "Dataset":
        return self._on_pressure_levels(self.grid_fields(state))

    def forecast_fields(self, state: Vector, hours: Sequence[float]) -> list["Dataset"]:
        """With moisture they hold the rain as it fell on the grid, free of the ripples that a state's has."""
        if not self.levels.moist:
            return [self.state_fields(each) for each in self.forecast(state, hours)]
        steps = self._steps_to(hours)
        run = enumerate(budget.run(self.dynamics, self._unpack(state), max(steps, default=0)))
        found = {step: self._on_pressure_levels(now.fields, now.rain) for step, now in run if step in steps}
        return [found[step] for step in steps]

    def _on_pressure_levels(self, fields: Matrix, rain: Matrix | None = None) -> "Dataset":
        from hrr_models.primitive import output

        ground = initial.synthesise_surface(self.transform, self._start.orography)
        return output.on_pressure_levels(self.grid, self.levels, fields, ground, self._start.time, rain)

    def fields(self, perturbation: Vector) -> "Dataset":
        from hrr_models.primitive import output

        return output.on_model_levels(self.grid, self.levels, self.grid_fields(perturbation))

    def fields_adjoint(self, weights: Mapping[str, Any]) -> Vector:
        """This rank's part of the w for which wᵀx is the sum of `weights` times `fields(x)`, for a `Measure`.

        Each weight is whole on every rank, and broadcasts to (level, latitude, longitude), or to the last two for a
        surface field.
        """
        fields = place_weights(weights, self.transform)
        return self.coordinates.pack(self.transform.synthesise_adjoint(fields), adjoint=True)

    def energy(self, perturbation: Vector) -> "Dataset":
        from hrr_models.primitive import output

        scaled = self.grid_fields(perturbation) * self.coordinates.scale[:, None, None]
        return output.energies(self.grid, self.levels, scaled)

    def spectrum(self, perturbation: Vector) -> Vector:
        """The energy at each total wavenumber 0 … T, on every rank."""
        rows = self.coordinates.pack(self._unpack(perturbation)).reshape(self.coordinates.shape)
        local = np.bincount(self.coordinates.degree, np.sum(rows**2, axis=1), self.grid.truncation + 1)
        return total(self.comm, local)

    def background_variance(self) -> "Dataset | None":
        """The exact diagonal of B in the variables of `fields`; None with a file's errors, an ensemble or moisture."""
        from hrr_models.primitive import output

        if self._rescaling is not None or self._hybrid or self.saturation:
            return None
        zonal = self.background_error.variance()[:, self.grid.rows, None]
        return output.variances(self.grid, self.levels, np.repeat(zonal, len(self.grid.longitudes), axis=2))
