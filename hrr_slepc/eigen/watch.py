"""Progress reports, and stopping on request."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any

from hrr_slepc.eigen.pencil import Tally
from hrr_slepc.errors import Interrupted
from hrr_slepc.operators.guard import attempt
from hrr_slepc.parallel import Comm, total


@dataclass(frozen=True)
class Progress:
    """The state of a solve. `residual` is the worst of the wanted pairs': SLEPc's estimate during the
    search, the true one after it, and None before there is one. `message` is a warning, if any."""

    stage: str
    converged: int
    wanted: int
    residual: float | None
    propagator: int
    hessian: int
    seconds: float
    message: str = ""


class Watch:
    def __init__(
        self,
        comm: Comm,
        wanted: int,
        report: Callable[[Progress], None] | None,
        stop: Callable[[], bool] | None,
    ) -> None:
        self.tally, self.stage = Tally(), "start"
        self.history: list[dict[str, Any]] = []
        self._comm, self._wanted, self._report, self._stop = comm, wanted, report, stop
        self._start, self._converged = perf_counter(), 0
        self._residual: float | None = None

    @property
    def seconds(self) -> float:
        return perf_counter() - self._start

    def tick(self) -> None:
        """Called before each expensive step. Collective."""
        self.tell()
        if self._stop is None:
            return
        if total(self._comm, bool(attempt(self._comm, "the stop function", self._stop))):
            raise Interrupted(f"stopped on request after {self.seconds:.0f} s")

    def update(self, converged: int, residual: float) -> None:
        self._converged, self._residual = int(converged), float(residual)
        self.history.append(asdict(self.tell()))

    def tell(self, message: str = "") -> Progress:
        counts = self.tally.applications
        progress = Progress(
            self.stage,
            self._converged,
            self._wanted,
            self._residual,
            counts["propagator"],
            counts["hessian"],
            self.seconds,
            message,
        )
        if (report := self._report) is not None:
            attempt(self._comm, "the progress function", lambda: report(progress))
        return progress
