"""A tracer that drifts round the equator, one cell in six hours, and grows logistically in one hemisphere."""

import numpy as np
import xarray

import hrr_slepc as hrr


class TracerSettings(hrr.Settings):
    size: int = 72
    growth: float = 0.2


class Tracer:
    def __init__(self, case, comm):
        settings = case.options(TracerSettings)
        self.case, self.layout = case, hrr.Layout.even(comm, settings.size)
        self.longitude = 360 * np.arange(settings.size) / settings.size
        self.growth = settings.growth * np.sin(np.radians(self.longitude))

    def _run(self, state, hours):
        states = [self.layout.gather(state)]
        for _ in range(round(hours / 6)):
            states.append(np.roll(states[-1] * (1 + self.growth * (1 - states[-1])), 1))
        return states

    # Model: svs and check.
    def problem(self):
        propagator = np.eye(self.layout.size)
        for state in self._run(self.initial_state(), self.case.forecast.hours)[:-1]:
            propagator = np.roll((1 + self.growth * (1 - 2 * state))[:, None] * propagator, 1, axis=0)
        return hrr.Problem(
            propagator,
            background=0.01,
            observations=self.observe(self.routine_network()),
            projection=1.0 * self.case.forecast.region.spans(self.longitude),
            comm=self.layout.comm,
        )

    # Observing: evaluate, plan and map.
    def observe(self, network):
        cells = np.rint(network.lon / 360 * self.layout.size).astype(int) % self.layout.size
        return hrr.Observations(np.eye(self.layout.size)[cells], 0.005, sounding=np.arange(len(cells)))

    def routine_network(self):
        return hrr.Network(tuple(hrr.Sounding(0.0, lon) for lon in range(-180, 180, 30)), "routine")

    # Forecasting: forecast and the Taylor test.
    def initial_state(self):
        return np.full(self.layout.local_size, 0.1)

    def forecast(self, state, hours):
        return [self._run(state, hour)[-1][self.layout.owned] for hour in hours]

    # Gridded: output files and figures.
    def _dataset(self, name, part):
        axes, size = ("latitude", "longitude"), self.layout.size
        area = axes, np.full((1, size), 5.1e14 / size)
        coordinates = {"latitude": [0.0], "longitude": self.longitude, "area": area}
        return xarray.Dataset({name: (axes, self.layout.gather(part)[None], {"units": "1"})}, coordinates)

    def state_fields(self, state):
        return self._dataset("tracer", state)

    fields = state_fields

    def energy(self, perturbation):
        return self._dataset("variance", perturbation**2)
