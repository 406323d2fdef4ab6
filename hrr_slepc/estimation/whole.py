"""The whole forecast error variance tr(KA), and what it means in a forecaster's units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hrr_slepc.capabilities import Gridded, offers
from hrr_slepc.eigen.vectors import SingularVectors, WholeError
from hrr_slepc.estimation.best import Estimator
from hrr_slepc.estimation.knowledge import bracket_of, is_known
from hrr_slepc.linalg.bracket import combined, products
from hrr_slepc.linalg.constants import SINGLE_PRECISION_SIZE
from hrr_slepc.linalg.solves import PairedSolver, hessian_solver, solved
from hrr_slepc.linalg.tiles import batches
from hrr_slepc.memory import release_freed
from hrr_slepc.operators.base import Operator
from hrr_slepc.parallel import Matrix, Vector, inner, norms, total

# Up to this many entries in a forecast, each is probed in turn and nothing is random.
EXACT_SIZE = 64
FEWEST_PROBES = 8
# The probes' analysis errors are refined until the bracket leaves this share of the variance open.
WIDEST_GAP, MOST_STEPS = 0.1, 100


def with_whole_error(svs: SingularVectors, probes: Matrix | None = None) -> SingularVectors:
    """`svs` with its `whole`, by Hutchinson's (1989) trace estimate of what lies outside the vectors. Collective.

    A probe is a random forecast error with no part along U, taken back by one run of the adjoint. `probes` are
    those of `probes_of`, if they have been made already; they are overwritten.
    """
    if svs.whole is not None:
        return svs
    if not is_known(svs):
        svs = replace(svs, bracket=bracket_of(svs))
    variance = float(svs.sigma @ svs.sigma)
    probes = probes_of(svs) if probes is None else probes
    parts, gap, count = np.empty(len(probes)), 0.0, len(probes)
    for batch in batches(count, probes.itemsize * svs.control.layout.size):
        release_freed()
        own = variance * len(probes[batch]) / count
        probes[batch], parts[batch], left_open = _analysis_errors(svs, probes[batch], own)
        gap += left_open
    sampling = 0.0 if svs.final.layout.size <= EXACT_SIZE else len(parts) * np.var(parts, ddof=1)
    # Nothing says where in the gap the truth lies, so it counts as a uniform distribution.
    error = float(np.sqrt(sampling + gap**2 / 12))
    whole = WholeError(variance + max(float(parts.sum()), 0.0), error, svs.sigma, svs.control.local, probes)
    return replace(svs, whole=whole)


def probes_of(svs: SingularVectors) -> Matrix:
    """Rows g whose Σ ggᵀ has as its mean the part of K that the vectors leave, in the space of `control`."""
    problem, layout = svs.problem, svs.final.layout
    if layout.size <= np.count_nonzero(svs.sigma):
        return np.zeros((1, svs.control.layout.local_size))
    if layout.size <= EXACT_SIZE:
        metric = layout.gather(problem.final_metric.apply_block(np.eye(layout.size)[:, layout.owned]))
        scale = np.sqrt(np.where(np.diag(metric) > 0, np.diag(metric), 1))
        values, turn = problem.comm.bcast(linalg.eigh(metric / np.outer(scale, scale)))
        root = np.sqrt(values.clip(0))[:, None] * turn.T * scale
        # Only the combinations that the vectors leave need a run.
        held = layout.gather(svs.final.local) @ root.T
        forcings = problem.comm.bcast(linalg.null_space(held, 1e-3)).T @ root[:, layout.owned]
    else:
        # An adjoint run is half of K, so these cost about 3% of the solve's K.
        count = max(FEWEST_PROBES, svs.applications.get("propagator", 0) // 16)
        forcings = np.empty((count, layout.local_size))
        for index, row in enumerate(forcings):
            row[:] = _root_times(problem.final_metric, np.sign(layout.noise(13, index)) / np.sqrt(count))
    for row in forcings:
        row -= problem.final_metric.apply(inner(problem.comm, row, svs.final.local) @ svs.final.local)
    return (problem.projection @ problem.propagator @ svs.cost.to_state).T.apply_block(forcings)


def _root_times(metric: Operator, vector: Vector, steps: int = 60) -> Vector:
    """E^½ times `vector`: entry by entry if E is diagonal, and otherwise by Lanczos' method. Collective."""
    comm, image = metric.rows.comm, metric.apply(vector)
    diagonal = metric.apply(np.ones_like(vector))
    if not total(comm, not np.allclose(image, diagonal * vector, rtol=1e-10, atol=0)):
        return np.sqrt(diagonal.clip(0)) * vector
    size = norms(comm, vector)
    basis, images = [vector / size], [image / size]
    for _ in range(steps):
        fresh, known = images[-1], np.array(basis)
        for _ in range(2):
            fresh = fresh - inner(comm, fresh, known) @ known
        if norms(comm, fresh) <= 1e-10 * norms(comm, images[-1]):
            break
        basis.append(fresh / norms(comm, fresh))
        images.append(metric.apply(basis[-1]))
    values, turn = comm.bcast(linalg.eigh(inner(comm, np.array(basis), np.array(images))))
    return size * (turn @ (np.sqrt(values.clip(0)) * turn[0])) @ np.array(basis)


def _analysis_errors(svs: SingularVectors, gradients: Matrix, held: float) -> tuple[Matrix, Vector, float]:
    """Ag and gᵀAg for each row g, and the width of the range that the sum of the latter is known to lie in.

    In control space, a few conjugate-gradient steps leave a residual that the bracket can answer for. That range
    is judged against the sum plus `held`, these rows' part of the vectors' variance.
    """
    comm, estimator = svs.problem.comm, Estimator(svs)
    bracket, known, residuals = estimator.bracket, np.zeros_like(gradients), gradients

    def each(left: Matrix, right: Matrix) -> Vector:
        return total(comm, np.einsum("ij,ij->i", left, right))

    if is_known(svs):
        known = estimator.prior.apply_block(gradients)
        return known, each(gradients, known), 0.0
    solver = hessian_solver(svs.cost, len(gradients), 1e-4)
    is_cheap = svs.final.layout.size <= EXACT_SIZE and svs.control.layout.size < SINGLE_PRECISION_SIZE
    if isinstance(solver, PairedSolver) or svs.cost.prior is not None or is_cheap:
        known = solved(solver, gradients, 1e-4, "the whole variance")
        return known, each(gradients, known), 0.0
    for _ in range(MOST_STEPS):
        along = products(comm, [bracket.basis], [residuals])
        lower, removed = (abs(bracket.weights(side)) @ np.sum(along**2, axis=1) for side in (0, 1))
        gap = 0.0 if estimator.is_complete else max(each(residuals, residuals).sum() - removed - lower, 0.0)
        share = estimator.share_along(along)
        rest = share * residuals + combined(along.T * bracket.weights(share), [bracket.basis])
        result = known + rest, each(gradients, known) + each(residuals, rest), float(gap)
        if gap <= WIDEST_GAP * (held + result[1].sum()) or not solver.extend(rest):
            break
        steps = products(comm, [solver.basis], [gradients]).T
        known, residuals = combined(steps, [solver.basis]), gradients - combined(steps, [solver.images])
    return result


@dataclass(frozen=True)
class TypicalError:
    """The root-mean-square forecast error of one quantity in the region, with the routine network."""

    name: str
    units: str
    value: float

    def after(self, fraction_of_total: float) -> float:
        """With a network that removes this share of the whole variance, and as much of each quantity's."""
        return self.value * float(np.sqrt(1 - fraction_of_total))


def typical_errors(svs: SingularVectors) -> list[TypicalError]:
    """One for each variable of a `Gridded` model, with u and v as one wind. Levels weigh the same. Collective.

    A measure that is not an energy has just its own. The variance outside the vectors is taken to be made up
    like that of the second half of them.
    """
    model, case, whole = svs.problem.model, svs.problem.case, svs.whole
    measure = svs.problem.measure
    if whole is not None and measure is not None and not svs.problem.verifies_states:
        return [TypicalError(measure.name, measure.units or "1", float(np.sqrt(whole.variance)))]
    if whole is None or case is None or not offers(model, Gridded) or not svs.problem.verifies_states:
        return []
    weights = svs.sigma**2
    weights[len(svs) // 2 :] += (whole.variance - weights.sum()) / len(weights[len(svs) // 2 :])
    cells = model.energy(svs.final.local[0])
    squares: dict[tuple[str, str], float] = {}
    for weight, vector in zip(weights, svs.final.local, strict=True):
        for name, field in model.fields(vector).data_vars.items():
            area = cells["area"].transpose("latitude", "longitude")
            lat, lon, region = (
                area["latitude"].values[:, None],
                area["longitude"].values,
                case.forecast.region,
            )
            inside = region.contains(lat, lon) if len(lat) > 1 else region.spans(lon)
            # P has already cut the error to the region.
            square = (field**2).mean([axis for axis in field.dims if axis not in area.dims])
            square /= measure.depth if measure and "level" in field.dims else 1
            mean = float((square * area).sum() / ((area * inside).sum() or area.sum()))
            title = str(field.attrs.get("long_name", name))
            is_wind = field.attrs.get("standard_name") in ("eastward_wind", "northward_wind")
            key = "wind" if is_wind else title, str(field.attrs.get("units", "1"))
            squares[key] = squares.get(key, 0.0) + weight * mean
    errors = [TypicalError(*key, float(np.sqrt(square))) for key, square in squares.items() if square]
    # A logarithm or a ratio means little to a reader who has the wind and the temperature.
    return svs.problem.comm.bcast([error for error in errors if error.units != "1"] or errors)
