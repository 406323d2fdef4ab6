"""From a case to its run file, by way of a checkpoint: the work of `svs`."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

from hrr_slepc.eigen.groups import Groups
from hrr_slepc.eigen.solve import singular_vectors
from hrr_slepc.eigen.vectors import SingularVectors
from hrr_slepc.errors import ConvergenceError, InputError, Interrupted
from hrr_slepc.io.inputs import FileName, check_output, open_case
from hrr_slepc.io.models import build_problem
from hrr_slepc.io.run import Summary, case_label, read_summary, save_run
from hrr_slepc.job import Job
from hrr_slepc.parallel import Vector, on_root, together
from hrr_slepc.planning.survey import stages
from hrr_slepc.protocol.case import Case, SolverSettings


@dataclass(frozen=True, eq=False)
class SolvedCase:
    """A run file, whose vectors `load_run(path)` reads, and the work that this call spent on it."""

    path: Path
    sigma: Vector
    residuals: Vector
    converged: Vector
    metric: str
    state_size: int
    applications: dict[str, int]
    seconds: dict[str, float]
    measure: dict[str, str] | None = None


def solve_case(
    case: Case | FileName,
    output: FileName,
    *,
    resume: bool = False,
    checkpoint: bool = True,
    comm: Any = None,
    verbose: bool = False,
    **settings: Any,
) -> SolvedCase:
    """Compute the singular vectors of a case, and write them to the run file `output`. Collective.

    Args:
        resume: carry on from `output`.checkpoint if it exists, or do nothing if `output` is already complete.
        checkpoint: whether to write that file as the solve goes.
        settings: for `singular_vectors`, such as `progress`, `stop` and `options`. Those that decide the result
            belong in the case's [solver] table, which the run file records.

    Raises:
        Interrupted: `stop` returned true.
        ConvergenceError: its `partial` is the `SolvedCase` of a run file in which each pair is marked.
    """
    start, job, output = perf_counter(), Job.on(comm, verbose), Path(output)
    if resume and not checkpoint:
        raise InputError("--resume needs the checkpoint that --no-checkpoint turns off")
    if misplaced := sorted(settings.keys() & {"n", "tol", *SolverSettings.model_fields}):
        raise InputError(
            f"solve_case takes {misplaced[0]} from the case's [solver] table, not as an argument"
        )
    read, comm = open_case(case, job.comm), job.comm
    check_output(comm, output, case=case)
    record = output.with_name(f"{output.name}.checkpoint")
    label, earlier = on_root(comm, lambda: (case_label(read), _finished(Path(output))))
    if resume and earlier is not None and earlier.provenance.get("label") == label:
        job.say(f"{output} is already complete")
        on_root(comm, lambda: _tidy(record, label))
        return _solved(output, earlier, start)
    if checkpoint and not resume:
        on_root(comm, lambda: _set_aside(record, job))

    groups, failure = Groups(read.solver.groups, comm), None
    with together(comm):
        problem = build_problem(read, groups.comm)
    job.require_writable(output, 24 * problem.size * min(read.solver.vectors, problem.size))
    job.say(f"{read.source}: {problem.size:,} unknowns, {read.solver.metric} metric, {comm.size} rank(s)")
    try:
        svs = singular_vectors(
            problem,
            groups=groups,
            checkpoint=record if checkpoint else None,
            resume=resume,
            label=label,
            **settings,
        )
    except Interrupted as interruption:
        advice = "run the same command with --resume to carry on" if checkpoint else "there is no checkpoint"
        raise Interrupted(f"{interruption}; {advice}") from None
    except ConvergenceError as error:
        if error.partial is None:
            raise
        svs, failure = error.partial, error
        if earlier is not None:
            output = output.with_name(f"{output.stem}.unconverged{output.suffix}")
    if problem.measure and len(svs) < read.solver.vectors:
        job.say(f"the measure has rank {len(svs)}, so that many vectors hold all of its variance")
    with together(comm):
        if groups.index == 0:
            svs = svs if failure else _surveyed(svs, job)
            save_run(svs, output, label=label, ranks=comm.size)
    if checkpoint:
        on_root(comm, lambda: _tidy(record, label))
    solved = _solved(output, svs, start)
    groups.free()
    if failure is not None:
        raise ConvergenceError(f"{failure}. {output} holds them all, each marked.", solved)
    return solved


def _surveyed(svs: SingularVectors, job: Job) -> SingularVectors:
    """The vectors are dear, so they are saved even if what follows them fails."""
    job.say("surveying the analysis errors, for the best estimates and the whole variance")
    try:
        for further in stages(svs, overwrite=True):
            svs = further
    except ConvergenceError as error:
        job.warn(f"the run is saved without its survey: {error}")
    return svs


def _solved(path: Path, run: Summary | SingularVectors, start: float) -> SolvedCase:
    if isinstance(run, Summary):
        applications = dict.fromkeys(("propagator", "adjoint", "hessian", "background"), 0)
        size, seconds = run.shapes["initial"][1], dict.fromkeys(applications, 0.0)
        measure = run.provenance.get("measure")
    else:
        size, applications, seconds, measure = run.problem.size, run.applications, run.seconds, run.measure
    seconds = {**seconds, "total": perf_counter() - start}
    converged = run.residuals <= run.tolerance
    return SolvedCase(
        path, run.sigma, run.residuals, converged, run.metric, size, applications, seconds, measure
    )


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
