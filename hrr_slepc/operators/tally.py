"""Counting the applications of expensive operators."""

from time import perf_counter

import numpy as np

from hrr_slepc.operators.base import Operator
from hrr_slepc.parallel import Vector


class Tally:
    """The applications of each of the `names` on this rank, and the time that they took."""

    def __init__(self, *names: str) -> None:
        self.applications = dict.fromkeys(names or ("propagator", "adjoint", "hessian"), 0)
        self.seconds = dict.fromkeys(self.applications, 0.0)

    def counted(self, operator: Operator, name: str, adjoint_name: str | None = None) -> Operator:
        def run(kind: str, transposed: bool, vector: Vector) -> Vector:
            start = perf_counter()
            result = operator.adjoint(vector) if transposed else operator.apply(vector)
            self.seconds[kind] += perf_counter() - start
            self.applications[kind] += len(vector) if np.ndim(vector) == 2 else 1
            return result

        return Operator(
            lambda x: run(name, False, x),
            lambda y: run(adjoint_name or name, True, y),
            operator.rows,
            operator.columns,
            operator.rough and self.counted(operator.rough, name, adjoint_name),
            operator.takes_blocks,
        )
