"""Seconds to rank 1,000 networks, to plan 40 sites and to plan a flight, each from a newly opened run file.

./run_mpi.sh -n 1 python benchmarks/planning.py RUN.h5
"""

import sys
import time

import numpy as np

import hrr_slepc as hrr

SHANNON = 52.7, -8.9


def rank(svs):
    rng = np.random.default_rng(0)
    networks = [hrr.Network.at(rng.uniform(25, 60, 40), rng.uniform(-70, -10, 40)) for _ in range(1000)]
    return max(score.fraction_lower for score in hrr.evaluate(svs, networks))


TASKS = {
    "rank 1,000 networks of 40 soundings, with bounds": rank,
    "plan 40 sites": lambda svs: hrr.plan(svs, 40).returns[-1],
    "plan 40 drops on 7,000 km from Shannon": lambda svs: hrr.plan(
        svs, 40, base=SHANNON, range_km=7000
    ).returns[-1],
}

for name, task in TASKS.items():
    start = time.perf_counter()
    fraction = task(hrr.load_run(sys.argv[1]))
    print(f"{name:<52}{time.perf_counter() - start:6.1f} s   best lower bound {fraction:.3f}", flush=True)
