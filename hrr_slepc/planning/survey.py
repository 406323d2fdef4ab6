"""What a run adds to its vectors, so that later estimates are quick and close."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from operator import isub
from time import perf_counter

import numpy as np
from mpi4py import MPI
from scipy import linalg

from hrr_slepc.capabilities import Forgetting, Gridded, Observing, offers
from hrr_slepc.eigen.vectors import Directions, SingularVectors
from hrr_slepc.errors import InputError
from hrr_slepc.estimation import knowledge
from hrr_slepc.estimation.whole import probes_of, with_whole_error
from hrr_slepc.linalg.bracket import combined, products, raised_root
from hrr_slepc.linalg.constants import SURVEY_DIRECTIONS
from hrr_slepc.linalg.tiles import batches
from hrr_slepc.memory import release_freed
from hrr_slepc.operators.base import Operator
from hrr_slepc.parallel import Comm, Matrix, on_root
from hrr_slepc.planning import targets

SOLVERS_DIRECTIONS_FOR_EACH = 6
# A lattice of likely soundings that covers about twice the target XL.
LIKELY_SOUNDINGS, LIKELY_SPACING_KM = 600, 400.0
POWER_STEPS = 2


def survey(svs: SingularVectors) -> SingularVectors:
    """`svs` with closer bounds where soundings are likely, and with the whole variance. Collective.

    The `svs` command does this before it saves a run. It costs about 100 applications of the Hessian and 8
    runs of the adjoint, which `applications` does not count; `seconds["survey"]` is its time.
    """
    *_, surveyed = stages(svs)
    return surveyed


def stages(svs: SingularVectors, overwrite: bool = False) -> Iterator[SingularVectors]:
    """`svs` with its bracket, and then with the whole variance too. Collective.

    With `overwrite` they take the memory of the model's trajectory, and of `svs.directions`, which are spoilt.
    """
    svs.require_converged()
    start = perf_counter() - svs.seconds.get("survey", 0.0)

    def timed(svs: SingularVectors) -> SingularVectors:
        return replace(svs, seconds={**svs.seconds, "survey": perf_counter() - start})

    release_freed()
    # Only these need the propagator.
    probes = probes_of(svs) if svs.whole is None else None
    if overwrite and offers(svs.problem.model, Forgetting):
        svs.problem.model.forget_trajectory()
    svs = bracketed(svs, overwrite)
    yield timed(svs)
    yield timed(with_whole_error(svs, probes))


def bracketed(svs: SingularVectors, overwrite: bool = False) -> SingularVectors:
    """`svs` with a bracket in place of its directions."""
    bracket = svs.bracket
    if bracket is None and svs.directions is not None and not knowledge.is_known(svs):
        release_freed()
        parts = [svs.directions, *_extra_directions(svs, svs.directions)]
        release_freed()
        bracket = knowledge.bracket_on(svs, parts, overwrite)
    return replace(svs, bracket=bracket, directions=None)


def _likely_observations(svs: SingularVectors) -> Operator | None:
    """H of soundings in the sensitive area, on control space, weighted by √η over their error variances."""
    model = svs.problem.model
    if not offers(svs.problem.model, Gridded) or not offers(model, Observing):
        return None
    field = targets.eta(svs)
    network = targets.target_network(field, min(LIKELY_SOUNDINGS, field.size), LIKELY_SPACING_KM)
    try:
        observations = model.observe(network)
    except InputError:
        # Another model may have nothing like a radiosonde, and its run must be saved all the same.
        return None
    term = observations.term(svs.problem.layout)
    if observations.sounding is None or not field.max() > 0:
        return None
    rows, weights = term.operator.rows, targets.interpolate(field / field.max(), network.lat, network.lon)
    squares = np.sqrt(weights.clip(0))[observations.sounding][rows.owned] * term.precision.apply(
        np.ones(rows.local_size)
    )
    return Operator.diagonal(np.sqrt(abs(squares)), rows) @ term.operator @ svs.cost.to_state


def _extra_directions(svs: SingularVectors, known: Directions) -> list[Directions]:
    """The directions in which likely soundings see most of the gap between the bracket's sides.

    They come from a randomised range finder (Halko, Martinsson and Tropp 2011). The gap is close to the
    projection away from Y, which needs no Hessian.
    """
    comm, basis, images, frame = svs.problem.comm, known.basis, known.images, known.frame
    room = frame.room // 2 if frame else svs.control.layout.size - len(basis)
    count = min(SURVEY_DIRECTIONS, len(basis) // SOLVERS_DIRECTIONS_FOR_EACH, room)
    if count < 1 or svs.cost.prior is not None or (likely := _likely_observations(svs)) is None:
        return []
    # Coordinates in a frame are whole on each rank.
    holders, to_known, subtract = (
        (MPI.COMM_SELF, frame.coordinates, frame.subtract) if frame else (comm, np.asarray, isub)
    )
    gram, epsilon = products(holders, (rows := [images]), rows), np.finfo(basis.dtype).eps
    root = on_root(comm, lambda: raised_root(gram, epsilon * np.diag(gram)))

    def in_gap(observed: Matrix) -> Matrix:
        block = knowledge.images_of(
            likely.T, (_unit_mixing(comm, observed, observed) @ observed).astype(basis.dtype)
        )
        steps = linalg.cho_solve((root, True), products(holders, rows, [to_known(block)]))
        subtract(block, combined(steps.T, rows))
        return block

    observed = np.array([likely.rows.noise(14, index) for index in range(count)])
    for _ in range(POWER_STEPS):
        observed = knowledge.images_of(likely, in_gap(observed))
    fresh = in_gap(observed)
    fresh = combined(_unit_mixing(comm, fresh, fresh), [fresh])
    if not len(fresh):
        return []
    subtract(fresh, combined(products(holders, [to_known(fresh)], rows), [basis]))
    hessian = partial(knowledge.images_of, svs.cost.hessian())
    if frame:
        # Once they are in the frame, the directions and their images need be spelt out only a batch at a time.
        parts = batches(len(fresh), fresh.itemsize * frame.layout.size)
        fresh = np.vstack([frame.take_in(fresh[part]) for part in parts])
        release_freed()
        pulls = np.vstack([frame.take_in(hessian(frame.vectors(fresh[part]))) for part in parts])
    else:
        pulls = hessian(fresh)
    mixing = _unit_mixing(holders, fresh, pulls)
    fresh, pulls = ((mixing @ block).astype(basis.dtype) for block in (fresh, pulls))
    return [Directions(fresh, pulls, frame)] if len(mixing) else []


def _unit_mixing(comm: Comm, block: Matrix, images: Matrix) -> Matrix:
    """The combinations of the rows for which `block` times `images` is the identity, in their precision."""
    gram = products(comm, [block], [images])
    values, turn = comm.bcast(linalg.eigh((gram + gram.T) / 2) if len(gram) else (np.empty(0), gram))
    kept = values > 1e-4 * values.max(initial=0)
    return (turn[:, kept] / np.sqrt(values[kept])).T.astype(block.dtype)
