"""How many applications of G the vectors of a run would take if all their products with K were given.

    ./run_mpi.sh -n 2 python benchmarks/floor.py RUN.h5

What is left of the eigenproblem is then one linear system for each vector, G v = K v / σ². They are solved together
to the run's tolerance, one direction at a time with every direction kept, and preconditioned by B as in the solve.
"""

import argparse

import numpy as np

import hrr_slepc as hrr
from hrr_slepc.linalg.bounding import BoundingSolver
from hrr_slepc.linalg.constants import MOST_DIRECTIONS
from hrr_slepc.linalg.space import Space


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", help="a run file of Hessian vectors, whose B has a root")
    svs = hrr.load_run(parser.parse_args().run)
    apply, vectors, space = svs.cost.hessian().apply_block, svs.control.local, Space(svs.control.layout)
    right_sides = apply(vectors)
    solver = BoundingSolver(apply, space, MOST_DIRECTIONS, block=1)
    errors = solver.solve(right_sides, svs.tolerance)[0] - vectors
    worst = np.sqrt(np.diag(space.inner(errors, apply(errors))).max())
    if svs.problem.comm.rank == 0:
        print(f"{solver.applications} G for a true error of {worst:.1e}; the solve took {svs.applications}")


if __name__ == "__main__":
    main()
