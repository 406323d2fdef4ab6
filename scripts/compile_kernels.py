"""usage: run_mpi.sh exec python scripts/compile_kernels.py [CASE.toml...]

Fills the compile cache for this kind of processor, so that the ranks of a first job do not all compile at once.
A large atmosphere has kernels of its own, so name its case. Without one, this compiles what small models share.
"""

import sys

import numpy as np

import hrr_slepc as hrr

SMALL = {"truncation": 5, "levels": 3}
VARIANTS = {}, {"trajectory_precision": "double"}, {"moisture": True}
MODELS = *(("primitive", SMALL | variant) for variant in VARIANTS), ("lorenz95", {})

small = [hrr.Case(name, settings, hrr.ForecastSettings(hours=6)) for name, settings in MODELS]
for case in list(map(hrr.read_case, sys.argv[1:])) or small:
    problem = hrr.build_problem(case)
    for exact in problem.propagator, problem.observations.H:
        for operator in filter(None, (exact, exact.rough)):
            operator.adjoint(operator.apply(np.ones(problem.layout.local_size)))
