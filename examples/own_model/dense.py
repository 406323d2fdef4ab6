"""Singular vectors of a dense model, and the worth of three extra observations."""

import numpy as np

import hrr_slepc as hrr

size = 60
identity = np.eye(size)
distance = abs(np.subtract.outer(np.arange(size), np.arange(size)))
step = 0.8 * identity + np.diag(np.linspace(0.1, 0.4, size - 1), -1)

problem = hrr.Problem(
    propagator=np.linalg.matrix_power(step, 10),
    background=np.exp(-distance / 3),
    observations=hrr.Observations(identity[::6], np.full(10, 0.5)),
)
svs = hrr.singular_vectors(problem, n=5, tol=1e-8)
result = hrr.estimate(svs, hrr.Observations(identity[[45, 51, 57]], np.full(3, 0.1)))
if problem.comm.rank == 0:
    print("sigma", *svs.sigma)
    print("fraction", result.fraction)
