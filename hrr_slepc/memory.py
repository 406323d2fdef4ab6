"""How much memory there is, how much has been used, and the refusal of work that cannot fit."""

import ctypes
import gc
import math
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from hrr_slepc.errors import InputError
from hrr_slepc.parallel import Comm, together

# A control group's mount point, its files of limit and usage, and the prefix of its counts with its children.
_VERSION_1 = "sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
_VERSION_2 = "sys/fs/cgroup", "memory.max", "memory.current", ""


def available_bytes() -> float:
    """The memory that this node can still give, within any control-group limit, such as a batch job's."""
    if "HRR_MEMORY_GB" in os.environ:
        try:
            return float(os.environ["HRR_MEMORY_GB"]) * 1e9
        except ValueError:
            raise InputError(f"HRR_MEMORY_GB is {os.environ['HRR_MEMORY_GB']!r}, not a number") from None
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    return min(*limits, control_group_room())


def control_group_room(root: Path = Path("/")) -> float:
    """The least that any control group above this process has left: its limit, less what it uses.

    Cached files count as free, since the kernel drops them before it kills a job.
    """
    rooms = [math.inf]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, limit, usage, prefix = _VERSION_1 if controllers else _VERSION_2
            # A container mounts its own group as the top, so the deeper folders may not exist.
            for group in (own := Path(path.lstrip("/"))), *own.parents:
                folder = root / mount / group
                with suppress(OSError, ValueError):
                    rooms.append(max(int((folder / limit).read_text()) - _in_use(folder, usage, prefix), 0))
    return min(rooms)


def _in_use(folder: Path, usage: str, prefix: str) -> int:
    used = 0
    with suppress(OSError, ValueError):
        used = int((folder / usage).read_text())
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        used -= sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return max(used, 0)


def peak_mb() -> float:
    """This process's largest resident size so far."""
    with suppress(OSError, IndexError):
        # getrusage would count what the launcher held before it became this process.
        return 1024e-6 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1e-6 if sys.platform == "darwin" else 1024e-6
    )


def release_freed() -> None:
    """Give the system back what has been freed, between steps whose work arrays differ.

    A PETSc that is linked with SuperLU_DIST has told the C library never to do so by itself.
    """
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def forget_peak() -> None:
    """On Linux, make `peak_mb` count from what is in use now."""
    gc.collect()
    release_freed()
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def fullest_node(comm: Comm, needed: float) -> tuple[float, float]:
    """The bytes needed and available on the node with least room, given each rank's need. Collective."""
    nodes: dict[str, tuple[float, float]] = {}
    with together(comm):
        available = available_bytes()
    for node, need, free in comm.allgather((MPI.Get_processor_name(), needed, available)):
        so_far, least = nodes.get(node, (0, math.inf))
        nodes[node] = so_far + need, min(least, free)
    return max(nodes.values(), key=lambda pair: pair[0] / max(pair[1], 1))


def require_memory(comm: Comm, needed: float, what: str, advice: str) -> None:
    """Raise an `InputError` on every rank unless each rank's `needed` bytes fit on its node."""
    need, free = fullest_node(comm, needed)
    if need > free:
        raise InputError(
            f"{what} needs about {need / 1e9:.3g} GB of memory on one node, which has {free / 1e9:.3g} GB "
            f"available. It would fit on {-(-need // max(free, 1)):.0f} times as many nodes; or {advice}."
        )
