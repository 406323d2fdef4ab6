"""The pair (K, G), applied to blocks of vectors and counted."""

from collections.abc import Callable
from functools import partial

from hrr_slepc.eigen.groups import Groups
from hrr_slepc.errors import InputError
from hrr_slepc.linalg.space import BlockMap, Space
from hrr_slepc.operators.base import Operator
from hrr_slepc.operators.cost import CostFunction
from hrr_slepc.operators.problem import Problem
from hrr_slepc.operators.tally import Tally
from hrr_slepc.parallel import Matrix, total


class Pencil:
    """K = LᵀMᵀPᵀEPML and G, the Hessian of `cost`, whose L takes the solver's vectors to states. Collective.

    `before` is called ahead of every application of either, and may raise to stop the solve.
    """

    def __init__(
        self,
        problem: Problem,
        cost: CostFunction,
        groups: Groups,
        tally: Tally,
        before: Callable[[], None] = lambda: None,
    ) -> None:
        self.cost, self.groups, self.is_ordinary, self._before = cost, groups, cost.is_identity, before
        self.has_twin = problem.propagator.rough is not None
        self.takes_blocks = problem.propagator.takes_blocks
        self._forward = (
            problem.projection @ tally.counted(problem.propagator, "propagator", "adjoint") @ cost.to_state
        )
        self._final_metric = problem.final_metric
        self._hessian = tally.counted(
            (cost.without_prior() if cost.is_prior_implicit else cost).hessian(), "hessian"
        )
        self.layout = groups.spread(cost.layout)
        self.final_layout = groups.spread(self._forward.rows)

    def evolve(self, block: Matrix, single: bool = False) -> tuple[Matrix, ...]:
        """K v and P M v for each row v. With `single`, by the operators' low-precision twins."""
        self._before()
        return self.groups.map(partial(self._evolve, single), block)

    def metric(self, block: Matrix, single: bool = False) -> Matrix:
        """G v for each row v; where B⁻¹ is implicit, only the observations' part of it."""
        if self.is_ordinary:
            return block
        self._before()
        return self.spread((single and self._hessian.rough) or self._hessian)(block)

    def metric_in(self, space: Space, single: bool = False) -> BlockMap:
        """The whole of G, on the vectors of `space`."""
        return space.hessian(partial(self.metric, single=single), self.cost.is_prior_implicit)

    def spread(self, operator: Operator) -> BlockMap:
        """An operator of one group, on blocks that are spread over all."""
        return lambda block: self.groups.map(lambda mine: [operator.apply_block(mine)], block)[0]

    def _evolve(self, single: bool, block: Matrix) -> tuple[Matrix, Matrix]:
        forward = (single and self._forward.rough) or self._forward
        finals = forward.apply_block(block)
        forcings = self._final_metric.apply_block(finals)
        images = forward.T.apply_block(forcings)
        for vector, image, final, weighted in zip(block, images, finals, forcings, strict=True):
            # Every application is an adjoint test for the price of a few dot products.
            energy, returned, size = total(
                forward.rows.comm, [final @ weighted, vector @ image, abs(vector) @ abs(image)]
            )
            if energy < -1e-3 * size:
                raise InputError("the final metric is not positive semi-definite")
            if not single and abs(energy - returned) > 1e-3 * (size + energy):
                raise InputError(
                    f"an adjoint is wrong: ‖PMv‖² is {energy:.6g} but vᵀMᵀPᵀEPMv is {returned:.6g}. "
                    "`check` will name the operator"
                )
        return images, finals
