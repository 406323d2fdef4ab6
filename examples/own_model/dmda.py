"""A tracer carried by a sheared wind, on a PETSc DMDA that the ranks share."""

import numpy as np
from petsc4py import PETSc

import hrr_slepc as hrr

COLUMNS, ROWS, STEPS = 12, 10, 8
grid = PETSc.DMDA().create([COLUMNS, ROWS], boundary_type=("periodic", "periodic"), stencil_width=1)
step = grid.createMat()
(west, east), (south, north) = grid.getRanges()
here, there = PETSc.Mat.Stencil(), PETSc.Mat.Stencil()
for j in range(south, north):
    for i in range(west, east):
        wind, growth = 0.05 * j, 0.1 * np.cos(2 * np.pi * i / COLUMNS)
        here.index = i, j
        for there.index, weight in ((i, j), 0.9 - wind + growth), ((i - 1, j), wind), ((i, j - 1), 0.1):
            step.setValueStencil(here, there, weight)
step.assemble()
now, following = step.createVecs()


def run(multiply, part):
    now.array[:] = part
    for _ in range(STEPS):
        multiply(now, following)
        following.copy(now)
    return now.array_r


problem = hrr.Problem(
    propagator=(lambda x: run(step.mult, x), lambda y: run(step.multTranspose, y)),
    background=0.25,
    local_size=now.getLocalSize(),
    comm=grid.getComm(),
)
svs = hrr.singular_vectors(problem, n=4, tol=1e-8)
if problem.comm.rank == 0:
    print("sigma", *svs.sigma)
for item in now, following, step, grid:
    item.destroy()
