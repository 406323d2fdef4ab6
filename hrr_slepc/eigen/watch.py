"""Progress reports, and stopping on request."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any

from hrr_slepc.errors import Interrupted
from hrr_slepc.memory import release_freed
from hrr_slepc.operators import petsc
from hrr_slepc.operators.guard import attempt
from hrr_slepc.operators.problem import Problem
from hrr_slepc.operators.tally import Tally
from hrr_slepc.parallel import Comm, total


@dataclass(frozen=True)
class Progress:
    """The state of a solve, in the `stage` "metric", "search", "verify" or "probe".

    `converged` counts the pairs whose true residual is within the tolerance, so it is 0 during the search.
    `residual` is the worst of the wanted pairs': an estimate during the search, the true one after it, and None
    before there is one. `message` is a warning, if any.
    """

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
        problem: Problem,
    ) -> None:
        self.tally, self._stage, self._background = Tally(), "start", problem.background_uses
        # What B cost when the problem was set up belongs to this solve; what it has cost since does not.
        self._uses_before = self._background.applications["background"] - problem.setup_uses
        self._seconds_before = self._background.seconds["background"]
        self.history: list[dict[str, Any]] = []
        self._comm, self._wanted, self._report, self._stop = comm, wanted, report, stop
        self._start, self._converged = perf_counter(), 0
        self._residual: float | None = None

    @property
    def seconds(self) -> float:
        return perf_counter() - self._start

    def work(self) -> tuple[dict[str, int], dict[str, float]]:
        """This rank's applications of each operator so far, and the seconds that they took."""
        uses = self._background.applications["background"] - self._uses_before
        seconds = self._background.seconds["background"] - self._seconds_before
        times = {"total": self.seconds, **self.tally.seconds, "background": seconds}
        return {**self.tally.applications, "background": uses}, times

    def stage(self, name: str) -> AbstractContextManager[None]:
        """Begin a stage, which is also one of PETSc's log."""
        self._stage = name
        release_freed()
        return petsc.stage(self._comm, name)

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
            self._stage,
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
