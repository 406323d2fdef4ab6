"""`singular_vectors`: its arguments, and its result."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hrr_slepc.eigen.assembly import assemble, fit_metric, require_room, unframed
from hrr_slepc.eigen.ceiling import ceiling_of
from hrr_slepc.eigen.checkpoint.migrate import Migration
from hrr_slepc.eigen.checkpoint.opening import open_tape
from hrr_slepc.eigen.checkpoint.tape import Tape
from hrr_slepc.eigen.driver import find_pairs
from hrr_slepc.eigen.groups import Groups
from hrr_slepc.eigen.initial import start_from
from hrr_slepc.eigen.low_rank import LowRankPencil, has_low_rank
from hrr_slepc.eigen.metrics import Fit, metric_cost, needs_fit
from hrr_slepc.eigen.options import options_in_force
from hrr_slepc.eigen.parts import Parts
from hrr_slepc.eigen.pencil import Pencil
from hrr_slepc.eigen.subspace import VECTORS, Pairs
from hrr_slepc.eigen.vectors import Basis, Directions, SingularVectors
from hrr_slepc.eigen.watch import Progress, Watch
from hrr_slepc.errors import ConvergenceError, InputError
from hrr_slepc.linalg.frame import Frame, FramedSpace, Outgrown
from hrr_slepc.memory import release_freed
from hrr_slepc.operators.problem import Problem
from hrr_slepc.parallel import Matrix, inner, total
from hrr_slepc.protocol.case import SolverSettings


def singular_vectors(
    problem: Problem,
    n: int | None = None,
    tol: float | None = None,
    metric: str | None = None,
    *,
    initial: Any = None,
    hessian_pairs: int | None = None,
    ensemble_members: int | None = None,
    memory_gb: float | None = None,
    options: Mapping[str, Any] | None = None,
    options_prefix: str = "hrr_",
    groups: Groups | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    label: str = "",
    progress: Callable[[Progress], None] | None = None,
    stop: Callable[[], bool] | None = None,
) -> SingularVectors:
    """The leading solutions of MᵀPᵀEPM v = σ² A⁻¹ v (Leutbecher 2003, eq. 1). Collective.

    The settings that a case file's [solver] table has default to the case's, or else to that table's defaults.

    Args:
        n: how many vectors; at most N are returned, and no more than the rank of the problem's `Measure`.
        tol: the largest relative error of a σ, and the largest residual; see `SingularVectors`.
        metric: "hessian", "total-energy", "background", "hessian-low-rank" or "climatological".
        initial: a warm start: `SingularVectors`, or states as the columns of an array, whole or this rank's rows.
        hessian_pairs: the eigenpairs of the low-rank metric.
        ensemble_members: the analyses that the climatological metric is fitted to.
        memory_gb: the size of the inner solver's basis, on all ranks together.
        options: PETSc options without their prefix, such as {"eps_ncv": 60}.
        options_prefix: the prefix of the options that the solver reads from PETSc's database.
        groups: the `Groups` on whose `comm` the problem was built.
        checkpoint: a file that records the solve as it goes. The caller deletes it when it has served.
        resume: whether to carry on from that file, if it exists.
        label: any text that identifies the case; a checkpoint with another label is refused.
        progress: called on every rank before each expensive step.
        stop: polled as often; true on any rank raises `Interrupted` on all.

    Raises:
        ConvergenceError: with the vectors as they stood in its `partial`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"singular_vectors needs a Problem, not {type(problem).__name__}")
    given = {"vectors": n, "tolerance": tol, "metric": metric, "hessian_pairs": hessian_pairs}
    given |= {"ensemble_members": ensemble_members, "memory_gb": memory_gb}
    defaults = problem.case.solver if problem.case else SolverSettings()
    settings = _settings(
        defaults.model_dump() | {key: value for key, value in given.items() if value is not None}
    )
    groups = groups or Groups(1, problem.comm)
    cost = metric_cost(problem, settings.metric)
    wanted = min(settings.vectors, problem.size, cost.layout.size)
    wanted = min(wanted, problem.projection.rows.size) if problem.measure else wanted
    watch = Watch(groups.everyone, wanted, progress, stop, problem)
    pencil = Pencil(problem, cost, groups, watch.tally, watch.tick)
    require_room(problem, pencil, settings, wanted)
    with options_in_force(groups.everyone, options_prefix, options or {}), ExitStack() as files:
        tape, migration, fit = Tape(), Migration(), None
        if checkpoint is not None:
            tape, migration = open_tape(files, Path(checkpoint), resume, label, pencil, settings, watch.tell)
        if needs_fit(settings.metric):
            with watch.stage("metric"):
                fit = fit_metric(problem, pencil, settings, tape, migration)
            pencil = Pencil(
                problem, metric_cost(problem, settings.metric, fit), groups, watch.tally, watch.tick
            )
        if has_low_rank(problem, wanted):
            pencil = LowRankPencil(pencil, tape)
        parts = assemble(pencil, settings, wanted, options_prefix, tape, migration, watch)
        found = None
        with suppress(Outgrown):
            if initial is not None:
                start_from(initial, problem, parts)
            found = find_pairs(parts, options_prefix)
        if found is None:
            parts = unframed(parts, settings, tape)
            found = find_pairs(parts, options_prefix)
    pairs, failure = found
    result = _result(problem, settings, fit, parts, pairs)
    if not result.converged.all():
        raise ConvergenceError(f"{result.shortfall()}. {failure}", result)
    return result.within_rank()


def _settings(settings: dict[str, Any]) -> SolverSettings:
    for key, name in ("vectors", "n"), ("hessian_pairs",) * 2, ("ensemble_members",) * 2:
        if not isinstance(settings[key], Integral) or settings[key] < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {settings[key]!r}")
        settings[key] = int(settings[key])
    for key, name, limit in ("tolerance", "tol", 1), ("memory_gb", "memory_gb", np.inf):
        if not isinstance(settings[key], Real) or not 0 < settings[key] < limit:
            raise InputError(f"{name} must be between 0 and {limit}, not {settings[key]!r}")
        settings[key] = float(settings[key])
    return SolverSettings.model_construct(**settings)


def _result(
    problem: Problem, settings: SolverSettings, fit: Fit | None, parts: Parts, pairs: Pairs
) -> SingularVectors:
    cost, groups, subspace = parts.pencil.cost, parts.pencil.groups, parts.subspace
    space, sigma = subspace.space, np.sqrt(pairs.values)
    # A sign that depends on neither the route taken nor the number of ranks.
    sides = inner(groups.everyone, space.primal(subspace.rows[VECTORS]), space.scale * space.layout.noise(3))
    control, finals = subspace.spend(pairs.weights * np.where(pairs.weights @ sides < 0, -1, 1)[:, None])
    release_freed()
    finals /= np.where(sigma > 0, sigma, np.inf)[:, None]
    control, finals = groups.join(space.to_states(control)), groups.join(finals)
    _complete(finals, np.count_nonzero(sigma), problem)
    initial = Basis(cost.to_state.apply_block(control), problem.layout)
    applications, seconds = parts.watch.work()
    return SingularVectors(
        sigma,
        pairs.residuals,
        initial,
        Basis(finals, problem.final_metric.rows),
        Basis(control, cost.layout),
        problem,
        settings.metric,
        parts.tolerance,
        fit,
        {
            name: groups.peers.allreduce(count) if groups.peers else count
            for name, count in applications.items()
        },
        seconds,
        parts.watch.history,
        _directions(parts, control) if parts.solver.is_needed else None,
    )


def _directions(parts: Parts, control: Matrix) -> Directions:
    """The inner solver's, for each group. A frame is made to hold `control` too."""
    cost, groups, solver, space = parts.pencil.cost, parts.pencil.groups, parts.solver, parts.solver.space
    basis, images = space.primal(solver.basis), space.dual(solver.images)
    if isinstance(space, FramedSpace):
        frame = space.frame
        frame.rows.stop_logging()
        if groups.count > 1:
            frame = Frame(cost.layout, frame.rows.capacity)
            frame.rows.append(groups.join(space.frame.rows[0]))
        frame.take_in(control)
        basis, images = (space.layout.gather(rows).astype(rows.dtype) for rows in (basis, images))
        return Directions(basis, images, frame)
    if cost.prior is not None:
        basis, images = basis * space.scale, images / space.scale
    has_no_b = cost.prior is not None and not cost.terms and not cost.is_prior_implicit
    ceiling = ceiling_of(space, parts.pencil) if has_no_b else None
    return Directions(groups.join(basis), groups.join(images), ceiling=ceiling)


def _complete(finals: Matrix, rank: int, problem: Problem) -> None:
    """Where σ is 0, any E-orthonormal u will do (Leutbecher 2003, section 2.1); it stays 0 if none is left."""
    metric, comm = problem.final_metric, problem.comm
    for index in range(rank, len(finals)):
        vector = metric.rows.noise(7, index)
        before = total(comm, vector @ metric.apply(vector))
        for _ in range(2):
            vector -= inner(comm, metric.apply(vector), finals[:index]) @ finals[:index]
        energy = total(comm, vector @ metric.apply(vector))
        if energy > 1e-12 * before:
            finals[index] = vector / np.sqrt(energy)
