"""`svs`: the singular vectors of a case."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

from hrr_slepc.cli.arguments import add_wall_time, stop_request
from hrr_slepc.cli.job import Job, Outcome, table
from hrr_slepc.cli.progress import reporter
from hrr_slepc.eigen.groups import Groups
from hrr_slepc.eigen.solve import singular_vectors
from hrr_slepc.eigen.vectors import SingularVectors
from hrr_slepc.errors import ConvergenceError, HRRError, InputError, Interrupted
from hrr_slepc.io.models import build_problem, shared_case
from hrr_slepc.io.run import Summary, case_label, read_summary, save_run
from hrr_slepc.memory import peak_mb
from hrr_slepc.operators import petsc
from hrr_slepc.parallel import Comm, on_root, together
from hrr_slepc.protocol.case import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="RUN.h5")
    parser.add_argument("--resume", action="store_true", help="carry on from RUN.h5.checkpoint, if it exists")
    parser.add_argument("--no-checkpoint", action="store_true", help="write no checkpoint")
    add_wall_time(parser)


def run(arguments: argparse.Namespace, job: Job) -> Outcome:
    stop = stop_request(arguments.wall_time)
    if arguments.resume and arguments.no_checkpoint:
        raise InputError("--resume needs the checkpoint that --no-checkpoint turns off")
    case = shared_case(arguments.case, job.comm)
    if arguments.output.resolve() == arguments.case.resolve():
        raise InputError(f"{arguments.output} is the case file; choose another name for the run file")
    return solve(case, arguments.output, job, arguments.resume, not arguments.no_checkpoint, stop)


def solve(
    case: Case,
    output: Path,
    job: Job,
    resume: bool = False,
    record: bool = True,
    stop: Callable[[], bool] | None = None,
) -> Outcome:
    start, comm = perf_counter(), job.comm
    job.require_writable(output)
    checkpoint = output.with_name(f"{output.name}.checkpoint")
    label, earlier = on_root(comm, lambda: (case_label(case), _finished(output)))
    if resume and earlier is not None and earlier.provenance.get("label") == label:
        job.say(f"{output} is already complete")
        on_root(comm, lambda: _tidy(checkpoint, label))
        return _outcome(earlier, earlier.shapes["initial"][1], None, output, comm, start)
    if record and not resume:
        on_root(comm, lambda: _set_aside(checkpoint, job))

    groups = Groups(case.solver.groups, comm)
    with together(comm):
        problem = build_problem(case, groups.comm)
    job.require_writable(output, 24 * problem.size * min(case.solver.vectors, problem.size))
    job.say(f"{case.source}: {problem.size:,} unknowns, {case.solver.metric} metric, {comm.size} rank(s)")
    error: HRRError | None = None
    try:
        with reporter(job) as progress:
            svs = singular_vectors(
                problem,
                options=_library_options(comm),
                options_prefix="",
                groups=groups,
                checkpoint=checkpoint if record else None,
                resume=resume,
                label=label,
                progress=progress,
                stop=stop,
            )
    except Interrupted as interruption:
        advice = "run the same command with --resume to carry on" if record else "there is no checkpoint"
        error = Interrupted(f"{interruption}; {advice}")
        return Outcome({"converged": False, "interrupted": True, "error": str(error)}, "", error)
    except ConvergenceError as failure:
        if failure.partial is None:
            raise
        svs = failure.partial
        if earlier is not None:
            output = output.with_name(f"{output.stem}.unconverged{output.suffix}")
        error = ConvergenceError(f"{failure}. {output} holds them all, each marked.")
    with together(comm):
        if groups.index == 0:
            save_run(svs, output, label=label, ranks=comm.size)
    if record:
        on_root(comm, lambda: _tidy(checkpoint, label))
    return _outcome(svs, problem.size, svs, output, comm, start, error)


def _library_options(comm: Comm) -> dict[str, Any]:
    """The command owns PETSc and reads options bare; those with the library's prefix count too."""
    everything = petsc.start(comm)[0].Options().getAll()
    return {key[4:]: value or None for key, value in everything.items() if key.startswith("hrr_")}


def _finished(path: Path) -> Summary | None:
    try:
        summary = read_summary(path)
    except InputError:
        return None
    return summary if summary.converged else None


def _set_aside(checkpoint: Path, job: Job) -> None:
    """A forgotten --resume must not cost the work already done."""
    if checkpoint.exists():
        checkpoint.replace(f"{checkpoint}.previous")
        job.warn(f"starting afresh; to resume instead, rename {checkpoint}.previous back and give --resume")


def _tidy(checkpoint: Path, label: str) -> None:
    """Remove this case's checkpoints; another case's stay."""
    for path in checkpoint, Path(f"{checkpoint}.previous"):
        with suppress(OSError), open(path, "rb") as file:
            if label.encode() in file.read(4096):
                path.unlink()


def _outcome(
    result: Summary | SingularVectors,
    size: int,
    work: SingularVectors | None,
    output: Path,
    comm: Comm,
    start: float,
    error: HRRError | None = None,
) -> Outcome:
    nothing = dict.fromkeys(("propagator", "adjoint", "hessian"), 0)
    applications = nothing if work is None else work.applications
    seconds = {**(nothing if work is None else work.seconds), "total": perf_counter() - start}
    passed = result.residuals <= result.tolerance
    document = {
        "sigma": result.sigma,
        "residuals": result.residuals,
        "converged": bool(passed.all()),
        "converged_pairs": passed,
        "metric": result.metric,
        "state_size": size,
        "ranks": comm.size,
        "applications": applications,
        "seconds": seconds,
        "peak_memory_mb": comm.allgather(peak_mb()),
        "run_file": output,
    }
    rows = [
        (index + 1, f"{sigma:.6g}", f"{residual:.1e}", "" if good else "not converged")
        for index, (sigma, residual, good) in enumerate(
            zip(result.sigma, result.residuals, passed, strict=True)
        )
    ]
    text = table(("vector", "sigma", "residual", ""), rows) + (
        f"\n{applications['propagator']} propagator and {applications['hessian']} Hessian applications in "
        f"{seconds['total']:.1f} s; the run file is {output}"
    )
    return Outcome(document, text, error)
