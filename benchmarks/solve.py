"""The whole `svs` command on 2 ranks, beside whatever else the flags ask for, as ratios from one run.

./run_mpi.sh exec python benchmarks/solve.py CASE.toml FOLDER [--beside CHECKOUT] [--energy] [--serial]

Copies of the case, and the run files, go in FOLDER.
"""

import argparse
import json
import os
import subprocess
import time
from pathlib import Path

from hrr_slepc.io.case import read_case

ROOT = Path(__file__).resolve().parents[1]
LAUNCH = str(ROOT / "run_mpi.sh")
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


def timed(ranks, *words, launch=LAUNCH):
    start = time.perf_counter()
    # os.environ lacks the variables that MPI has since set in this process, which would mislead mpiexec.
    job = subprocess.run(
        [launch, "-n", str(ranks), *map(str, words)],
        capture_output=True,
        text=True,
        check=True,
        # Otherwise Python would take the package from the working directory, whichever checkout is launched.
        env={**os.environ, "PYTHONSAFEPATH": "1"},
    )
    return time.perf_counter() - start, job.stdout


def solve(case, folder, metric, ranks, launch=LAUNCH):
    """The seconds that `svs` takes, and its JSON. A small copy of the case goes first, to compile the kernels."""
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
    for name, contents in ("small", small), (metric, tables):
        lines = [
            f"[{table}]\n" + "".join(f"{k} = {json.dumps(v, default=str)}\n" for k, v in keys.items())
            for table, keys in contents.items()
        ]
        (folder / f"{name}.toml").write_text("".join(lines))
        output = folder / f"{name}-{ranks}{'' if launch == LAUNCH else '-other'}.h5"
        seconds, text = timed(ranks, "svs", folder / f"{name}.toml", "-o", output, "--json", launch=launch)
    result = json.loads(text)
    print(
        f"{metric}, {ranks} rank(s): {seconds:.1f} s",
        *(result[key] for key in ("applications", "seconds", "peak_memory_mb")),
        flush=True,
    )
    return seconds, result


def compare(name, ours, others):
    """Each of the `others` ran between two of `ours`, whose mean cancels a steady drift of the machine."""
    ratios = [
        (before[0] + after[0]) / 2 / other[0]
        for before, after, other in zip(ours, ours[1:], others, strict=False)
    ]
    result, other = ours[0][1], others[0][1]
    memory = sum(result["peak_memory_mb"]) / sum(other["peak_memory_mb"])
    print(f"over {name}: time {', '.join(f'{ratio:.2f}' for ratio in ratios)}, peak memory {memory:.2f}")
    if other["metric"] == result["metric"]:
        difference = max(abs(a / b - 1) for a, b in zip(result["sigma"], other["sigma"], strict=True))
        print(f"σ differs by {difference:.1e}")


def start_up(folder):
    demonstration = min(timed(2, "demo", "-o", folder / "demo")[0] for _ in range(2))
    seconds = min(
        timed(2, "python", "-c", FIRST_APPLICATION, folder / "demo/case.toml", folder / "none.h5")[0]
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
    parser.add_argument(
        "--repeats", type=int, default=1, help="rounds of the others, each followed by our own"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    others = {
        "the other checkout": arguments.beside and ("hessian", 2, str(arguments.beside / "run_mpi.sh")),
        "total energy": arguments.energy and ("total-energy", 2),
        "one rank": arguments.serial and ("hessian", 1),
    }
    timed(1, "python", ROOT / "scripts/compile_kernels.py", arguments.case)
    if arguments.start_up:
        start_up(arguments.folder)
    ours, found = [solve(arguments.case, arguments.folder, "hessian", 2)], {}
    for _ in range(arguments.repeats if any(others.values()) else 0):
        for name, settings in others.items():
            if settings:
                found.setdefault(name, []).append(solve(arguments.case, arguments.folder, *settings))
        ours.append(solve(arguments.case, arguments.folder, "hessian", 2))
    for name, runs in found.items():
        compare(name, ours, runs)


if __name__ == "__main__":
    main()
