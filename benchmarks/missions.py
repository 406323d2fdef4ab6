"""The mission planner: its time, its stated worth against the exact one, and the plans that it must beat.

./run_mpi.sh -n 2 python benchmarks/missions.py RUN.h5 plan [exact] [rivals]    on a run of the reference case
./run_mpi.sh -n 1 python benchmarks/missions.py RUN.h5 exhaustive               on a run of t7l3.toml
"""

import sys
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from mpi4py import MPI

import hrr_slepc as hrr
from hrr_slepc.planning.missions.drawn import drawn_flights
from hrr_slepc.planning.missions.fleet import Fleet
from hrr_slepc.planning.missions.planner import Planner
from hrr_slepc.planning.targets import interpolate
from hrr_slepc.protocol.flights import Sketch
from hrr_slepc.protocol.sphere import EARTH_RADIUS_KM, along_path, distance_km, path_km

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from exhaustive import Exhaustive  # noqa: E402

MISSION = hrr.read_mission(ROOT / "examples/atlantic_mission.toml")
WORLD, TRACK_KM = MPI.COMM_WORLD, 280.0


def say(text):
    if WORLD.rank == 0:
        print(text, flush=True)


def show(score):
    bounds = f"({score.low:.3f} to {score.high:.3f})"
    say(f"{score.network.name:<24}{len(score.network):3} drops  {score.fraction_best:.3f} {bounds}")


def searched(svs, mission, sites=None):
    return Planner(svs, Fleet(svs.problem, mission), WORLD).schedule(sites, lambda text: None)


def lawn_mower(svs):
    """For each aircraft in turn, of the flyable patterns on its way to η's peak, the one that samples most new η."""
    eta, fleet, drops = hrr.eta(svs), Fleet(svs.problem, MISSION), []
    peak = eta[eta.argmax(...)]
    for aircraft in MISSION.aircraft:
        way, flown = np.array([aircraft.base, (peak.latitude, peak.longitude)]).T, []
        for centre in zip(*along_path(*way, path_km(*way)[-1] * np.linspace(0.3, 1, 8)), strict=True):
            for lines, length_km in product(range(2, 7), range(400, 2000, 200)):
                places = pattern(*centre, lines, length_km)
                route = np.array([aircraft.base, *places, aircraft.base]).T
                if 0.8 < path_km(*route)[-1] / aircraft.speed_kmh / aircraft.endurance_hours < 1:
                    (flight,) = drawn_flights(fleet, {aircraft.name: Sketch(places)}).values()
                    flown += [] if flight.faults else [[drop.sounding for drop in flight.drops]]
        drops += max(flown, key=lambda own: new_eta(eta, hrr.Network(own), hrr.Network(drops)))
    return hrr.Network(tuple(drops), "lawn-mower")


def pattern(lat, lon, lines, length_km):
    """The corners of north–south lines round a place."""
    north, east = np.degrees([length_km / 2, TRACK_KM / np.cos(np.radians(lat))]) / EARTH_RADIUS_KM
    return tuple(
        (lat + (-1) ** line * end * north, lon + (line - (lines - 1) / 2) * east)
        for line in range(lines)
        for end in (1, -1)
    )


def new_eta(eta, own, others):
    apart = distance_km(own.lat[:, None], own.lon[:, None], others.lat, others.lon).min(
        axis=1, initial=np.inf
    )
    return interpolate(eta, own.lat, own.lon) @ (apart > TRACK_KM / 2)


def reference(run, tasks):
    start, used = time.perf_counter(), time.process_time()
    plan = hrr.plan_mission(run, MISSION)
    seconds, used = time.perf_counter() - start, WORLD.allreduce(time.process_time() - used, MPI.MAX)
    say(f"planned and scored in {seconds:.1f} s, {used:.1f} s of CPU on the busiest rank")
    show(plan.score)
    if "exact" in tasks:
        say(f"exact {hrr.estimate(hrr.load_run(run), plan.network, 'exact').fraction:.3f}")
    if "rivals" in tasks:
        svs = hrr.load_run(run, comm=MPI.COMM_SELF)
        apart = [searched(svs, replace(MISSION, aircraft=(each,))).network for each in MISSION.aircraft]
        rivals = [replace(apart[0].joined(*apart[1:]), name="planned apart"), lawn_mower(svs)]
        for score in hrr.evaluate(svs, rivals, team=WORLD, with_lower=False):
            show(score)


def exhaustive(run, count=30):
    svs = hrr.load_run(run, comm=MPI.COMM_SELF)
    truth, ratios = Exhaustive(svs, 24), []
    for seed in range(count):
        mission, sites, best = truth.mission(seed)
        ratios.append(truth.worth(searched(svs, mission, sites).drops) / best)
        say(f"mission {seed}: {ratios[-1]:.4f} of {best:.4f}")
    say(
        f"of the best plan's exact worth, in {count} missions: mean {np.mean(ratios):.4f}, least {min(ratios):.4f}"
    )


if __name__ == "__main__":
    exhaustive(sys.argv[1]) if "exhaustive" in sys.argv[2:] else reference(sys.argv[1], sys.argv[2:])
