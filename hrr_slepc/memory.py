"""How much memory there is, how much has been used, and the refusal of work that cannot fit."""

import ctypes
import gc
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from hrr_slepc.errors import InputError
from hrr_slepc.parallel import Comm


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
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in group, *group.parents:
                for limit in folder / "memory.max", "memory" / folder / "memory.limit_in_bytes":
                    with suppress(OSError, ValueError):
                        limits.append(int(("/sys/fs/cgroup" / limit).read_text()))
    return min(limits)


def peak_mb() -> float:
    """This process's largest resident size so far."""
    with suppress(OSError, IndexError):
        # getrusage would count what the launcher held before it became this process.
        return 1024e-6 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1e-6 if sys.platform == "darwin" else 1024e-6
    )


def forget_peak() -> None:
    """On Linux, make `peak_mb` count from what is in use now."""
    gc.collect()
    with suppress(OSError, AttributeError):
        # The C library would otherwise keep what has been freed.
        ctypes.CDLL(None).malloc_trim(0)
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def fullest_node(comm: Comm, needed: float) -> tuple[float, float]:
    """The bytes needed and available on the node with least room, given each rank's need. Collective."""
    nodes: dict[str, tuple[float, float]] = {}
    for node, need, free in comm.allgather((MPI.Get_processor_name(), needed, available_bytes())):
        nodes[node] = (nodes.get(node, (0, 0))[0] + need, free)
    return max(nodes.values(), key=lambda pair: pair[0] / max(pair[1], 1))


def require_memory(comm: Comm, needed: float, what: str, advice: str) -> None:
    """Raise an `InputError` on every rank unless each rank's `needed` bytes fit on its node."""
    need, free = fullest_node(comm, needed)
    if need > free:
        raise InputError(
            f"{what} needs about {need / 1e9:.3g} GB of memory on one node, which has {free / 1e9:.3g} GB "
            f"available. It would fit on {-(-need // max(free, 1)):.0f} times as many nodes; or {advice}."
        )
