"""The pair (K, G) in the space that the solver works in, applied to blocks and counted."""

from time import perf_counter

import numpy as np

from hrr_slepc.eigen.groups import Groups
from hrr_slepc.errors import InputError
from hrr_slepc.operators.base import Operator
from hrr_slepc.operators.cost import CostFunction
from hrr_slepc.operators.problem import Problem
from hrr_slepc.parallel import Matrix, Vector, total


class Tally:
    """Applications of each expensive operator on this rank, and the time that they took."""

    def __init__(self) -> None:
        self.applications = dict.fromkeys(("propagator", "adjoint", "hessian"), 0)
        self.seconds = dict.fromkeys(self.applications, 0.0)

    def counted(self, operator: Operator, name: str, adjoint_name: str | None = None) -> Operator:
        def run(kind: str, transposed: bool, vector: Vector) -> Vector:
            start = perf_counter()
            result = operator.adjoint(vector) if transposed else operator.apply(vector)
            self.seconds[kind] += perf_counter() - start
            self.applications[kind] += 1
            return result

        return Operator(
            lambda x: run(name, False, x),
            lambda y: run(adjoint_name or name, True, y),
            operator.rows,
            operator.columns,
            operator.rough and self.counted(operator.rough, name, adjoint_name),
        )


class Pencil:
    """K = LᵀMᵀPᵀEPML and G, the Hessian of `cost`, whose L takes the solver's vectors to states."""

    def __init__(self, problem: Problem, cost: CostFunction, groups: Groups, tally: Tally) -> None:
        self.groups, self.is_ordinary = groups, cost.is_identity
        self._forward = (
            problem.projection @ tally.counted(problem.propagator, "propagator", "adjoint") @ cost.to_state
        )
        self._final_metric = problem.final_metric
        self._hessian = tally.counted(cost.hessian(), "hessian")
        self._preconditioner = cost.preconditioner
        self.layout = groups.spread(cost.layout)
        self.final_layout = groups.spread(self._forward.rows)

    def evolve(self, block: Matrix) -> tuple[Matrix, ...]:
        """K v and P M v for each row v."""
        return self.groups.map(self._evolve, block)

    def metric(self, block: Matrix) -> Matrix:
        """G v for each row v."""
        return block if self.is_ordinary else self._spread(self._hessian, block)

    def rough_metric(self, block: Matrix) -> Matrix:
        return self._spread(self._hessian.rough or self._hessian, block)

    def precondition(self, block: Matrix) -> Matrix:
        return self._spread(self._preconditioner, block) if self._preconditioner else block

    def _spread(self, operator: Operator, block: Matrix) -> Matrix:
        return self.groups.map(lambda mine: [operator.apply_block(mine)], block)[0]

    def _evolve(self, block: Matrix) -> tuple[Matrix, Matrix]:
        images, finals = np.empty(block.shape), np.empty((len(block), self._forward.rows.local_size))
        for vector, image, final in zip(block, images, finals, strict=True):
            final[:] = self._forward.apply(vector)
            weighted = self._final_metric.apply(final)
            image[:] = self._forward.adjoint(weighted)
            # Every application is an adjoint test for the price of a few dot products.
            energy, returned, *sizes = total(
                self._forward.rows.comm, [final @ weighted, vector @ image, vector @ vector, image @ image]
            )
            slack = 1e-3 * np.sqrt(sizes[0]) * np.sqrt(sizes[1])
            if energy < -slack:
                raise InputError("the final metric is not positive semi-definite")
            if abs(energy - returned) > slack + 1e-3 * energy:
                raise InputError(
                    f"an adjoint is wrong: ‖PMv‖² is {energy:.6g} but vᵀMᵀPᵀEPMv is {returned:.6g}. "
                    "`check` will name the operator"
                )
        return images, finals
