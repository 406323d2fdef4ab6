"""The whole `svs` command: Hessian against total-energy vectors, two ranks against one, memory, start-up.

./run_mpi.sh exec python benchmarks/solve.py CASE.toml FOLDER

Copies of the case, and the run files, go in FOLDER.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from hrr_slepc.io.case import read_case

LAUNCH = str(Path(__file__).resolve().parents[1] / "run_mpi.sh")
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


def timed(ranks, *words):
    start = time.perf_counter()
    # os.environ lacks the variables that MPI has since set in this process, which would mislead mpiexec.
    job = subprocess.run(
        [LAUNCH, "-n", str(ranks), *map(str, words)],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ,
    )
    return time.perf_counter() - start, job.stdout


def solve(case, folder, metric, ranks):
    source = read_case(case)
    model = {"name": source.name, **source.model}
    if source.path(str(model.get("initial_state"))).is_file():
        model["initial_state"] = str(source.path(model["initial_state"]).resolve())
    tables = {"model": model, "forecast": source.forecast.model_dump(exclude={"region"})}
    tables |= {"forecast.region": source.forecast.region.model_dump()}
    tables |= {"assimilation": source.assimilation.model_dump(exclude_none=True)}
    tables |= {"solver": {**source.solver.model_dump(), "metric": metric}}
    lines = [
        f"[{name}]\n" + "".join(f"{k} = {json.dumps(v, default=str)}\n" for k, v in keys.items())
        for name, keys in tables.items()
    ]
    (folder / f"{metric}.toml").write_text("".join(lines))
    output = folder / (f"{metric}.h5" if ranks == 2 else f"{metric}-serial.h5")
    seconds, text = timed(ranks, "svs", folder / f"{metric}.toml", "-o", output, "--json")
    result = json.loads(text)
    print(
        f"{metric}, {ranks} rank(s): {seconds:.1f} s",
        *(result[key] for key in ("applications", "seconds", "peak_memory_mb")),
        flush=True,
    )
    return seconds, result


def main(case, folder):
    folder.mkdir(parents=True, exist_ok=True)
    demonstration = min(timed(2, "demo", "-o", folder / "demo")[0] for _ in range(2))
    start_up = min(
        timed(2, "python", "-c", FIRST_APPLICATION, folder / "demo/case.toml", folder / "none.h5")[0]
        for _ in range(3)
    )
    print(
        f"start-up {start_up:.2f} s, demonstration {demonstration:.1f} s: {start_up / demonstration:.3f}",
        flush=True,
    )
    energy, _ = solve(case, folder, "total-energy", 2)
    two, parallel = solve(case, folder, "hessian", 2)
    one, serial = solve(case, folder, "hessian", 1)
    difference = max(abs(a / b - 1) for a, b in zip(serial["sigma"], parallel["sigma"], strict=True))
    print(f"Hessian time / total-energy time: {two / energy:.2f}")
    print(f"speed-up on 2 ranks: {one / two:.2f}; σ differs by {difference:.1e}")
    print(f"peak memory, both ranks: {sum(parallel['peak_memory_mb']) / 1000:.2f} GB")
    print(
        f"a rank's memory / a single rank's: {max(parallel['peak_memory_mb']) / serial['peak_memory_mb'][0]:.2f}"
    )


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
