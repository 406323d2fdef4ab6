"""The best K sites: sequential choice, then exchanges."""

import numpy as np

from hrr_slepc.parallel import Vector
from hrr_slepc.planning.design import Candidates, Design, greedy

MOST_PASSES = 8
WORTHWHILE = 1e-5


def best_sites(pool: Candidates, count: int) -> Vector:
    """Indices into the pool. Where it is cheap, several first sites are tried, to escape a local optimum."""
    sites, observations, _ = pool.observed.shape
    starts = int(np.clip(1e7 // (count * sites * observations**2), 1, 12)) if count < sites else 1
    best, fraction = np.empty(0, int), -1.0
    for first in np.argsort(-Design(pool, 1).gains())[:starts]:
        design, _ = greedy(pool, count, [first])
        _exchange(design)
        if design.fraction > fraction:
            best, fraction = design.chosen, design.fraction
    return best


def _exchange(design: Design) -> None:
    for _ in range(MOST_PASSES):
        before = design.fraction
        for site in design.chosen:
            gains = design.gains(without=site)
            if gains.max() > WORTHWHILE * design.fraction:
                design.remove(site)
                design.add(int(np.argmax(gains)))
        if design.fraction == before:
            return
