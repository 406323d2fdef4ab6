"""How time and memory grow with the unknowns, on Lorenz-95 rings of 10⁵ to 10⁷ sites.

./run_mpi.sh exec python benchmarks/growth.py FOLDER [SIZE ...]

Every ring has the same weather round the same 100 verification sites, and room for the same number of inner
directions. So σ and the applications should not change with the size, and the cost should be linear in it.
"""

import json
import sys
from pathlib import Path

from solve import timed

CASE = """[model]
name = "lorenz95"
size = {size}
spin_up_days = 10

[forecast]
region = {{ west = {west!r}, east = {east!r} }}

[solver]
vectors = 3
memory_gb = {memory!r}
"""


def main():
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    case, output = folder / "ring.toml", folder / "ring.h5"
    print(f"{'unknowns':>10}{'K':>5}{'G':>6}{'seconds':>9}{'µs each':>9}{'GB':>7}{'kB each':>9}  σ")
    for size in [int(float(word)) for word in sys.argv[2:]] or [10**5, 10**6, 10**7]:
        west, east = 360 * 9_999.5 / size, 360 * 10_099.5 / size
        case.write_text(CASE.format(size=size, west=west, east=east, memory=4e-7 * size))
        result = json.loads(timed(2, "svs", case, "-o", output, "--no-checkpoint", "--json")[1])
        output.unlink()
        counts, seconds = result["applications"], result["seconds"]["total"]
        memory = sum(result["peak_memory_mb"])
        print(
            f"{size:>10}{counts['propagator']:>5}{counts['hessian']:>6}{seconds:>9.1f}{1e6 * seconds / size:>9.1f}"
            f"{memory / 1e3:>7.2f}{1e3 * memory / size:>9.2f} ",
            *(f"{sigma:.6f}" for sigma in result["sigma"]),
            flush=True,
        )


if __name__ == "__main__":
    main()
