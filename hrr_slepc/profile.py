"""Time by phase and message counts, kept here and in PETSc's log so that both tell one story."""

from collections import defaultdict
from time import perf_counter
from typing import Any

seconds: defaultdict[str, float] = defaultdict(float)
"""This process's time in each phase since it started. Take differences."""

traffic = {"messages": 0, "bytes": 0}
"""What this process's models have sent to other ranks since it started."""

_petsc_log: Any = None


def mirror_in_petsc(log: Any) -> None:
    """From now on, record each phase as an event of `log`, which is `PETSc.Log`."""
    global _petsc_log
    _petsc_log = log


def count_traffic(messages: int, size_bytes: int) -> None:
    traffic["messages"] += messages
    traffic["bytes"] += size_bytes


class Phase:
    """A reusable context manager that charges its time to `name`. Phases must not nest."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._event: Any = None
        self._start = 0.0

    def __enter__(self) -> None:
        if _petsc_log is not None:
            if self._event is None:
                self._event = _petsc_log.Event("HRR" + self.name.title().replace("-", ""))
            self._event.begin()
        self._start = perf_counter()

    def __exit__(self, *exception: object) -> None:
        seconds[self.name] += perf_counter() - self._start
        if self._event is not None:
            self._event.end()


TRANSFORMS = Phase("transforms")
GRID_POINT = Phase("grid-point")
SPECTRAL = Phase("spectral")
COMMUNICATION = Phase("communication")
ORTHOGONALISATION = Phase("orthogonalisation")
