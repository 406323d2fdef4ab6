"""`similarity`: how alike the subspaces of two runs are."""

import argparse
from pathlib import Path

from hrr_slepc.cli.arguments import add_run, open_run
from hrr_slepc.cli.job import Job, Outcome
from hrr_slepc.estimation.related import similarity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run(parser)
    parser.add_argument("other", type=Path, metavar="OTHER.h5")


def run(arguments: argparse.Namespace, job: Job) -> Outcome:
    first, second = (
        open_run(path, arguments.vectors, job.comm) for path in (arguments.path, arguments.other)
    )
    initial, final = (similarity(first, second, time) for time in ("initial", "final"))
    count = min(len(first), len(second))
    text = f"similarity of {count} vectors: {initial:.3f} at the initial time, {final:.3f} when evolved"
    return Outcome({"vectors": count, "initial": initial, "final": final}, text)
