"""Progress of a solve: a live line on a terminal, and plain lines in a batch log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hrr_slepc.cli.job import Job
from hrr_slepc.eigen.watch import Progress

LOG_SECONDS = 10.0


def describe(progress: Progress) -> str:
    residual = "-" if progress.residual is None else f"{progress.residual:.1e}"
    return (
        f"{progress.stage:<7}{progress.converged:>3}/{progress.wanted} pairs converged  residual {residual:<7}  "
        f"applications: {progress.propagator} propagator, {progress.hessian} Hessian  {progress.seconds:.0f} s"
    )


@contextmanager
def reporter(job: Job) -> Iterator[Callable[[Progress], None]]:
    status, due = None, 0.0
    if job.comm.rank == 0 and not job.quiet and sys.stderr.isatty():
        from rich.console import Console

        status = Console(stderr=True).status("")
        status.start()

    def report(progress: Progress) -> None:
        nonlocal due
        if progress.message:
            job.warn(progress.message)
        elif status is not None:
            status.update(describe(progress))
        elif progress.seconds >= due:
            job.say(describe(progress))
            due = progress.seconds + max(LOG_SECONDS, progress.seconds / 20)

    try:
        yield report
    finally:
        if status is not None:
            status.stop()
