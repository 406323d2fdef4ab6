"""The whole `svs` command on 2 ranks, beside whatever else the flags ask for, as ratios from one run.

./run_mpi.sh exec python benchmarks/solve.py CASE.toml FOLDER [--beside CHECKOUT] [--energy] [--serial]

The solves take turns of a few seconds, so all must fit in memory at once. Copies of the case, and the run files,
go in FOLDER.
"""

import argparse
import json
import os
import sys
from pathlib import Path

from turns import Job, run_in_turns

from hrr_slepc.io.case import read_case

LAUNCH = str(Path(__file__).resolve().parents[1] / "run_mpi.sh")
TURN_SECONDS = 2.0
# Ends as soon as the propagator is first asked for a product.
FIRST_APPLICATION = """
import sys
from hrr_slepc.cli import main
from hrr_slepc.eigen.pencil import Pencil
from hrr_slepc.errors import Interrupted

def stop(*arguments):
    raise Interrupted("reached")

Pencil.evolve = stop
main(["svs", sys.argv[1], "-o", sys.argv[2], "--quiet"])
"""


def job(ranks, *words, launch=LAUNCH, turn=TURN_SECONDS):
    # os.environ lacks the variables that MPI has since set in this process, which would mislead mpiexec.
    # The added one keeps Python from taking the package from the working directory, whichever checkout is launched.
    return Job([launch, "-n", str(ranks), *map(str, words)], turn, {**os.environ, "PYTHONSAFEPATH": "1"})


def timed(ranks, *words):
    run_in_turns([alone := job(ranks, *words)])
    return alone.seconds


def solve(case, folder, metric="hessian", ranks=2, launch=LAUNCH, length=1.0):
    """The job of one `svs`. A small copy of the case is solved first, to compile the kernels.

    `length` guesses its time over that of ours, and scales its turns so that all jobs end at about the same time.
    """
    source = read_case(case)
    model = {"name": source.name, **source.model}
    if source.path(str(model.get("initial_state"))).is_file():
        model["initial_state"] = str(source.path(model["initial_state"]).resolve())
    # Without the defaults, which an older checkout may not know.
    tables = {
        "model": model,
        "forecast": source.forecast.model_dump(exclude={"region"}, exclude_defaults=True),
    }
    tables |= {"forecast.region": source.forecast.region.model_dump()}
    tables |= {"assimilation": source.assimilation.model_dump(exclude_defaults=True)}
    tables |= {"solver": {**source.solver.model_dump(exclude_defaults=True), "metric": metric}}
    small = {**tables, "solver": {"vectors": 1, "tolerance": 0.3, "metric": metric}}
    small["model"] = model | ({"truncation": 17, "levels": 11} if source.name == "primitive" else {})
    jobs = []
    for name, contents in ("small", small), (metric, tables):
        lines = [
            f"[{table}]\n" + "".join(f"{k} = {json.dumps(v, default=str)}\n" for k, v in keys.items())
            for table, keys in contents.items()
        ]
        (folder / f"{name}.toml").write_text("".join(lines))
        output = folder / f"{name}-{ranks}{'' if launch == LAUNCH else '-other'}.h5"
        words = "svs", folder / f"{name}.toml", "-o", output, "--json"
        jobs.append(job(ranks, *words, launch=launch, turn=length * TURN_SECONDS))
    run_in_turns(jobs[:1])
    return jobs[1]


def compare(jobs):
    """Run the named jobs, and set each beside the first."""
    results = [json.loads(text) for text in run_in_turns(list(jobs.values()))]
    ours, first = next(iter(jobs.values())), results[0]
    for (name, each), result in zip(jobs.items(), results, strict=True):
        memory = [round(size) for size in result["peak_memory_mb"]]
        print(f"{name}: {each.seconds:.1f} s, peak MB {memory}, {result['applications']}")
        if len(jobs) == 1:
            # A job's own clock runs on while it waits for its turn.
            print(f"  seconds {result['seconds']}")
        if each is not ours:
            sizes = sum(first["peak_memory_mb"]) / sum(result["peak_memory_mb"])
            print(f"  ours over it: time {ours.seconds / each.seconds:.3f}, peak memory {sizes:.2f}")
        if each is not ours and result["metric"] == first["metric"]:
            difference = max(abs(a / b - 1) for a, b in zip(first["sigma"], result["sigma"], strict=True))
            print(f"  σ differs by {difference:.1e}")
    sys.stdout.flush()


def start_up(folder):
    demonstration = min(timed(2, "demo", "-o", folder / "demo") for _ in range(2))
    seconds = min(
        timed(2, "python", "-c", FIRST_APPLICATION, folder / "demo/case.toml", folder / "none.h5")
        for _ in range(3)
    )
    print(
        f"start-up {seconds:.2f} s, demonstration {demonstration:.1f} s: {seconds / demonstration:.3f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="the same solve by another checkout")
    parser.add_argument("--energy", action="store_true", help="total-energy vectors")
    parser.add_argument("--serial", action="store_true", help="the same solve on one rank")
    parser.add_argument("--start-up", action="store_true", help="the time to the first application")
    parser.add_argument("--repeats", type=int, default=1, help="how often to do it all")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    solves = {"ours": {}}
    if arguments.beside:
        solves["the other checkout"] = {"launch": str(arguments.beside / "run_mpi.sh")}
    if arguments.energy:
        solves["total energy"] = {"metric": "total-energy", "length": 0.4}
    if arguments.serial:
        solves["one rank"] = {"ranks": 1, "length": 1.7}
    if arguments.start_up:
        start_up(arguments.folder)
    for _ in range(arguments.repeats):
        compare({name: solve(arguments.case, arguments.folder, **keys) for name, keys in solves.items()})


if __name__ == "__main__":
    main()
