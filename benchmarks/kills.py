"""Kills `svs` at random moments, resumes it on a random number of ranks, and compares the answers.

    ./run_mpi.sh exec python benchmarks/kills.py --kills 50

Each solve is killed several times, when its checkpoint passes a random size. The result is one JSON document.
"""

import argparse
import json
import os
import random
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

CASE = """
[model]
name = "lorenz95"
size = {size}
[forecast]
region = {{ west = 0, east = 2, south = -10, north = 10 }}
[solver]
vectors = 8
"""
KILLS_A_SOLVE = 10


def start(folder: Path, ranks: int) -> subprocess.Popen[str]:
    launcher = [*shlex.split(os.environ.get("HRR_LAUNCHER", "mpiexec")), "-n", str(ranks)] * (ranks > 1)
    words = [sys.executable, "-m", "hrr_slepc", "svs", "case.toml", "-o", "run.h5", "--resume", "--json"]
    return subprocess.Popen(
        [*launcher, *words],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def family(process: int) -> list[int]:
    """A process and its descendants: a launcher gives each rank a process group of its own."""
    children = []
    for listing in Path(f"/proc/{process}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, listing.read_text().split())
    return [process, *(member for child in children for member in family(child))]


def recorded(folder: Path) -> int:
    try:
        return (folder / "run.h5.checkpoint").stat().st_size
    except FileNotFoundError:
        return 0


def kill_at(folder: Path, ranks: int, size: float) -> bool:
    """Whether the job was still running when its checkpoint reached `size` bytes."""
    job = start(folder, ranks)
    while job.poll() is None and recorded(folder) < size:
        time.sleep(0.003)
    if job.poll() is None:
        for member in reversed(family(job.pid)):
            with suppress(ProcessLookupError):
                os.kill(member, signal.SIGKILL)
    elif job.returncode:
        raise RuntimeError(job.communicate()[1])
    job.communicate()
    return not (folder / "run.h5").exists()


def finish(folder: Path, ranks: int) -> tuple[dict[str, Any], int]:
    """The job's JSON document, and the greatest size of its checkpoint."""
    job, size = start(folder, ranks), 0
    while job.poll() is None:
        size = max(size, recorded(folder))
        time.sleep(0.003)
    output, errors = job.communicate()
    if job.returncode:
        raise RuntimeError(errors)
    (folder / "run.h5").unlink()
    return json.loads(output), size


def experiment(folder: Path, kills: int, size: int, most_ranks: int, seed: int) -> dict[str, Any]:
    chance = random.Random(seed)
    (folder / "case.toml").write_text(CASE.format(size=size))
    reference, length = finish(folder, 1)
    done, differences, last_shares = 0, [], []
    while done < kills:
        for share in sorted(chance.uniform(0, 0.95) for _ in range(min(KILLS_A_SOLVE, kills - done))):
            # Past the present size, so that the job is killed at work and not as it starts.
            if not kill_at(folder, chance.randint(1, most_ranks), max(share * length, recorded(folder) + 1)):
                break
            done += 1
        left = max(1 - recorded(folder) / length, 0)
        result, _ = finish(folder, chance.randint(1, most_ranks))
        differences += [abs(a / b - 1) for a, b in zip(result["sigma"], reference["sigma"], strict=True)]
        last_shares.append([left, result["applications"]["hessian"] / reference["applications"]["hessian"]])
        print(
            f"{done} kills; σ differs by {max(differences):.1e} at most; {last_shares[-1]}", file=sys.stderr
        )
    return {
        "kills": done,
        "solves": len(last_shares),
        "largest_sigma_difference": max(differences),
        "share_unrecorded_and_share_of_work_in_last_job": last_shares,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--size", type=int, default=10_000)
    parser.add_argument("--most-ranks", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(
            json.dumps(
                experiment(Path(folder), options.kills, options.size, options.most_ranks, options.seed)
            )
        )


if __name__ == "__main__":
    main()
