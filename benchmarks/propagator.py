"""One tangent-linear plus adjoint run on the job's ranks, beside dinosaur's.

    ./run_mpi.sh -n 2 python benchmarks/propagator.py [CASE.toml] [--dinosaur-python PATH]

The default case is the baroclinic wave at T42L31 for 48 hours. dinosaur_reference.py says how to install
dinosaur. It always runs the baroclinic wave at the case's size, as its cost does not depend on the state.
"""

import argparse
import json
import os
import subprocess
import time
from pathlib import Path

from mpi4py import MPI

from hrr_models.primitive import create
from hrr_models.primitive.model import PrimitiveModel
from hrr_slepc import profile
from hrr_slepc.io.case import read_case
from hrr_slepc.operators.base import Map
from hrr_slepc.parallel import Comm, Vector
from hrr_slepc.protocol.case import Case


def best_run(comm: Comm, run: Map, x: Vector, repeats: int) -> tuple[float, dict[str, float]]:
    """The slowest rank's seconds in the best run, and this rank's by phase. A first run is not counted."""
    run(x)
    results = []
    for _ in range(repeats):
        comm.Barrier()
        before, start = profile.seconds.copy(), time.perf_counter()
        run(x)
        seconds = comm.allreduce(time.perf_counter() - start, MPI.MAX)
        results.append((seconds, {name: now - before[name] for name, now in profile.seconds.items()}))
    return min(results, key=lambda result: result[0])


def run_dinosaur(python: str, model: PrimitiveModel) -> dict:
    """dinosaur's timings, with every core and none of this job's limits on threads."""
    sizes = {
        "truncation": model.grid.truncation,
        "levels": model.levels.count,
        "hours": model.case.forecast.hours,
    }
    command = [python, str(Path(__file__).with_name("dinosaur_reference.py"))]
    command += [f"--{name}={value}" for name, value in sizes.items()]
    environment = {
        k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS") and k != "PYTHONPATH"
    }
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, range(os.cpu_count() or 1))
    job = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(job.stdout.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", nargs="?", help="a case file of the primitive model")
    parser.add_argument("--dinosaur-python", metavar="PATH", help="a Python that has dinosaur")
    parser.add_argument("--repeats", type=int, default=5)
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    model = create(read_case(options.case) if options.case else Case("primitive"), comm)
    propagator, x = model.propagator(), model.layout.noise(0)
    runs = {
        name: best_run(comm, run, x, options.repeats)
        for name, run in (("tangent-linear", propagator.apply), ("adjoint", propagator.adjoint))
    }
    if comm.rank == 0:
        print(
            f"T{model.grid.truncation}L{model.levels.count}, {model.steps} steps of {model.scheme.time_step:g} s, "
            f"{comm.size} rank(s), best of {options.repeats}"
        )
        for name, (seconds, phases) in runs.items():
            shares = ", ".join(f"{phase} {part / seconds:.0%}" for phase, part in sorted(phases.items()))
            print(f"{name:<16}{seconds:8.3f} s   {1e3 * seconds / model.steps:.2f} ms a step ({shares})")
        ours = sum(seconds for seconds, _ in runs.values())
        print(f"{'both':<16}{ours:8.3f} s", flush=True)
        if options.dinosaur_python:
            result = run_dinosaur(options.dinosaur_python, model)
            theirs = result["tangent"] + result["adjoint"]
            print(
                f"{'dinosaur ' + result['version']:<16}{theirs:8.3f} s   tangent-linear {result['tangent']:.2f} s, "
                f"adjoint {result['adjoint']:.2f} s, steps of {result['time_step_s']:g} s"
            )
            print(f"{'ratio':<16}{theirs / ours:8.1f}")
    # A blocking barrier would spin, and take a core from dinosaur.
    finished = comm.Ibarrier()
    while not finished.Test():
        time.sleep(0.05)


if __name__ == "__main__":
    main()
