"""The settings of the solvers, each with its reason. Only the first group bears on what a result means."""

# --- What "converged" means ---
RISK = 1e-4
"""The greatest chance that a random test passes over an eigenvalue that it is looking for."""
NULL_LEVEL = 1e-13
"""A σ² this far below the largest is rounding error, and counts as 0."""

# --- The warm start; chosen on `TUNING` in benchmarks/suite.py, and on the atmosphere at T21L11 ---
AIM = 0.9
"""The share of the tolerance that it aims at. A pair that misses costs only a few steps of SLEPc's."""
SKETCH_SHARE = 0.7
"""The part of that aim left to the sketch of K. The solves with G get the rest, and the two add as squares."""
LOOSEST_SOLVE = 0.25
"""The accuracy of a solve whose result is only a direction to apply K to. Nearer the goal, a vector's solve is as
accurate as the sketch is for it."""
FEW_OBSERVATIONS_SOLVE = 0.05
"""Solves are tighter by this factor where the basis has room for every observation. G's cost is then capped by
their number, and tighter solves save applications of K."""
LOOKS = 6
"""K is applied n / this many times between looks at the sketch, each of which costs n passes over the bases."""
DOMINANT = 0.1
"""A direction joins a block if it holds this share of the square of the leading one's error."""
WIDE_MISS = 30
"""An error of this many tolerances is far from the goal. After a search, it shows that K's twin is wrong."""

# --- Solves with G ---
BLOCK = 8
"""Enough directions at once for matrix-matrix speed, and few enough to cost hardly more applications."""
MOST_DIRECTIONS = 4000
"""Beyond this many, orthogonalising costs more than recycling saves, and a matrix is too large to write out."""
HEAD_START = 50
"""The steps that a Hessian is given as it stands before scaling is tried too: about what scaling costs."""
KEPT_RESIDUALS = 300
"""While its floor is measured: enough for a Hessian's outlying eigenvalues, and still cheap to orthogonalise to."""
SMALL_BYTES = 1e8
"""Less than Python itself takes: a basis may outgrow `memory_gb` this far, so that restarts cost a bounded factor."""
SINGLE_PRECISION_SIZE = 10_000
"""Below this many unknowns nothing is gained by single precision."""
SINGLE_TOLERANCE = 1e-4
"""Below this tolerance single precision is not tried."""
SURVEY_DIRECTIONS = 56
"""The most that the survey adds to the solver's. Each costs an application of G, and room in the run file."""
BATCH_BYTES = 40_000_000
"""The survey takes vectors in batches of this size. Work on one takes up to 15 times as much."""
FRAME_NOISE = 1e-6
"""A vector's part outside the frame is dropped if it is this small: a few times single precision's rounding."""
FRAME_REACH = 16
"""Most of an image lies along the frame's latest vectors: this many for each in its block. It affects only the time."""
SINGLE_CONDITION = 1e5
"""At this condition number it leaves two digits of the weakest direction."""
DOUBLE_CONDITION = 1e12
"""At this one, double precision leaves four."""
SWEEPS, PROBES = 10, 4
"""Scaling halves the logarithm of the imbalance in each sweep, so ten level 100 orders of magnitude."""
LEVEL_SPREAD = 300.0
"""Rows whose sampled lengths differ by less count as level: chance does this much to a million of them."""

# --- Giving up ---
MOST_STEPS = 20_000
"""Of any one iteration."""
PAIR_STEPS = 20
"""SLEPc's steps on one pair before all pairs are combined afresh."""
FAR = 0.1
"""A residual above this is not rounding error, and is beyond what SLEPc mends in a few steps."""
PATIENCE = 3
"""Rounds of warm start, SLEPc and certificate that may pass without progress."""
