"""Truncated and sampled analysis error variances beside the exact ones, on a ring small enough to invert.

./run_mpi.sh -n 1 python examples/fisher_analysis_error/dense.py
"""

import numpy as np
from mpi4py import MPI
from scipy import linalg

import hrr_slepc as hrr

SIZE = 1000

# Half the ring is observed at every site and half at every seventh; one instrument in 15 is very accurate.
sites = np.arange(SIZE)
root = linalg.circulant(np.exp(-((np.minimum(sites, SIZE - sites) / 1.5) ** 2)))
H = np.eye(SIZE)[(sites < SIZE // 2) | (sites % 7 == 0)]
R = np.random.default_rng(0).uniform(0.1, 1, len(H)) * np.where(np.arange(len(H)) % 15, 1, 0.01)
problem = hrr.Problem(np.ones(SIZE), hrr.Background(sqrt=root), hrr.Observations(H, R))
exact = np.diag(root @ np.linalg.solve(np.eye(SIZE) + (H @ root).T / R @ (H @ root), root.T))
background = np.sum(root**2, axis=1)[problem.layout.owned]

lines = ["pairs  samples  gradients  rms error  error bar  least error"]
for pairs, samples in (10, 0), (40, 0), (100, 0), (40, 10):
    result = hrr.analysis_error(problem, pairs, samples)
    variances = result.variances(background=background)
    misfit = problem.layout.gather(variances.corrected) - exact
    bar = problem.layout.gather(variances.standard_error)
    lines.append(
        f"{pairs:5}  {samples:7}  {sum(result.gradients.values()):9}  {np.sqrt(np.mean(misfit**2)):9.3f}  "
        f"{np.sqrt(np.mean(bar**2)):9.3f}  {misfit.min():11.1e}"
    )
if MPI.COMM_WORLD.rank == 0:
    print(*lines, f"the mean exact variance is {exact.mean():.3f}", sep="\n")
