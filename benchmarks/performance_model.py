"""A model, not a measurement, of the primitive-equation solve on up to 1,024 ranks.

    ./run_mpi.sh exec python benchmarks/performance_model.py OPERATORS.json SERIAL_RUN.h5 GROUPS.json

OPERATORS.json is from `scaling --applications`, on 1, 2 and more ranks. SERIAL_RUN.h5 is the same case solved on
one rank. GROUPS.json is from `scaling --group-size 1`, and tells how many more applications groups need.
"""

import argparse
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hrr_models.primitive.grid import Grid
from hrr_slepc.cli.job import table
from hrr_slepc.io.run import read_summary

LATENCY_SECONDS, BYTES_A_SECOND = 1.5e-6, 10e9
REDUCTIONS_AN_APPLICATION = 10


def shares(truncation, ranks):
    """Each rank's share of the wavenumbers, of the spectral coefficients and of the latitudes."""
    grids = [Grid(truncation, SimpleNamespace(size=ranks, rank=rank)) for rank in range(ranks)]
    counts = np.array([(len(grid.orders), len(grid.order), len(grid.rows)) for grid in grids], dtype=float).T
    return counts / counts.sum(axis=1, keepdims=True)


def exchange(truncation, ranks):
    """Each rank's messages and share of the Fourier data in one all-to-all."""
    orders, _, rows = shares(truncation, ranks)
    return (orders > 0) * (np.count_nonzero(rows) - (rows > 0)), orders * (1 - rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in "operators", "run", "groups":
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    points = {point["ranks"]: point for point in json.loads(arguments.operators.read_text())["points"]}
    plain, grouped = (
        point["applications"] for point in json.loads(arguments.groups.read_text())["points"][:2]
    )
    run = read_summary(arguments.run)
    truncation, vectors = run.case.model.get("truncation", 42), len(run.sigma)
    messages, share = exchange(truncation, 2)
    exchanges, volume = points[2]["messages"] / messages.sum(), points[2]["bytes_sent"] / share.sum()

    rows = []
    for ranks, point in list(points.items())[2:]:
        messages, share = exchange(truncation, ranks)
        counts = (
            point["messages"],
            round(exchanges * messages.sum()),
            point["bytes_sent"] // 10**6,
            int(volume * share.sum() / 1e6),
        )
        rows.append(
            (ranks, *counts, *(f"{ranks * part.max():.2f}" for part in shares(truncation, ranks)[1:]))
        )
    print(
        table(
            ("ranks", "messages", "modelled", "MB", "modelled", "spectral imbalance", "grid imbalance"), rows
        ),
        end="\n\n",
    )

    def operator_time(ranks):
        """Relative to one rank's."""
        _, spectral, grid = shares(truncation, ranks)
        messages, share = exchange(truncation, ranks)
        whole, on_grid = points[1]["seconds"], points[1]["phases"]["grid-point"]
        sending = exchanges * messages.max() * LATENCY_SECONDS + volume * share.max() / BYTES_A_SECOND
        return (on_grid * grid.max() + (whole - on_grid) * spectral.max() + sending) / whole

    seconds, applications = run.provenance["seconds"], run.provenance["applications"]
    work = {"propagator": seconds["propagator"] + seconds["adjoint"], "hessian": seconds["hessian"]}

    def solve_time(ranks, groups):
        more = {name: grouped[name] / plain[name] if groups > 1 else 1 for name in work}
        # A block of n vectors takes ⌈n / groups⌉ turns.
        operators = sum(work[name] * more[name] for name in work) * -(-vectors // groups) / vectors
        reductions = REDUCTIONS_AN_APPLICATION * applications["hessian"] * np.log2(ranks) * LATENCY_SECONDS
        dense = (seconds["total"] - sum(work.values())) * more["hessian"] / ranks
        return operators * operator_time(ranks // groups) + dense + reductions

    rows = []
    for ranks in (2**power for power in (0, 1, 3, 4, 5, 6, 8, 10)):
        choices = [2**power for power in range(6) if 1 <= ranks / 2**power <= 64]
        groups = min(choices, key=lambda groups: solve_time(ranks, groups))
        time = solve_time(ranks, groups)
        rows.append((ranks, groups, f"{time:.1f}", f"{seconds['total'] / time:.0f}"))
    print(table(("ranks", "groups", "modelled seconds", "modelled speed-up"), rows))


if __name__ == "__main__":
    main()
