"""What 2 ranks gain over one in K and G, beside the most that this machine lets evenly shared work gain.

    ./run_mpi.sh -n 2 python benchmarks/lockstep.py CASE.toml [--rounds 40]

The ideal work is products of small matrices that stay in cache. Two ranks take half each and exchange nothing, but
meet at a barrier as often as the atmosphere's do. It gains less than 2 only where the cores slow each other down, or
differ in speed from moment to moment. Each round times all the work on one rank and on two, so that drift cancels.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from hrr_slepc.io.case import read_case
from hrr_slepc.io.models import build_problem
from hrr_slepc.job import Job
from hrr_slepc.operators.base import Operator
from hrr_slepc.parallel import Comm

WORLD = MPI.COMM_WORLD
# About as long between barriers as half a step at T42L31, and as long in all as a K.
SIZE, PRODUCTS, BARRIERS = 96, 32, 576


def ideal(comm: Comm) -> Callable[[], None]:
    matrix, result = np.ones((SIZE, SIZE)), np.empty((SIZE, SIZE))

    def work() -> None:
        for _ in range(BARRIERS):
            for _ in range(PRODUCTS // comm.size):
                np.matmul(matrix, matrix.copy(), out=result)
            comm.Barrier()

    return work


def applying(operator: Operator, times: int = 1) -> Callable[[], object]:
    block = np.array([operator.columns.noise(0)] * times)
    return lambda: operator.apply_block(block)


def tasks(path: str, comm: Comm) -> dict[str, Callable[[], object]]:
    problem = build_problem(read_case(path), comm)
    model, hessian = problem.propagator, problem.cost.hessian()
    twin = model.rough or model
    found = {
        "ideal work": ideal(comm),
        "K": applying(model.T @ model),
        "K's twin": applying(twin.T @ twin),
        "G's twin": applying(hessian.rough or hessian, 8),
    }
    for work in found.values():
        work()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case")
    parser.add_argument("--rounds", type=int, default=40)
    arguments, job = parser.parse_args(), Job.on(WORLD, False)
    alone, shared = (tasks(arguments.case, comm) for comm in (MPI.COMM_SELF, WORLD))
    seconds = defaultdict(lambda: np.zeros((arguments.rounds, 2)))
    for turn in range(arguments.rounds):
        for name in shared:
            for column, work in enumerate([alone[name], shared[name]]):
                WORLD.Barrier()
                if column or WORLD.rank == turn % WORLD.size:
                    start = time.perf_counter()
                    work()
                    seconds[name][turn, column] = time.perf_counter() - start
                job.wait()
    for name, mine in seconds.items():
        one, many = np.max(WORLD.allgather(mine), axis=0).T
        gain = one.mean() / many.mean()
        error = np.std(one - gain * many, ddof=1) / np.sqrt(len(one)) / many.mean()
        if WORLD.rank == 0:
            print(
                f"{name:<12}{one.mean():7.3f} s alone, {many.mean():.3f} s shared: {gain:.2f} ± {error:.2f}"
            )


if __name__ == "__main__":
    main()
