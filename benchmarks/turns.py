"""Times jobs that take turns on the same cores, so that a change in the machine's speed falls on all alike."""

import os
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path


class Job:
    """A command that runs only during its turns, each of `turn` seconds. `seconds` is their sum. Needs Linux."""

    def __init__(self, command, turn, environment):
        self.command, self.turn, self.seconds = command, turn, 0.0
        self._environment, self._process = environment, None
        self._files = [tempfile.TemporaryFile("w+") for _ in range(2)]  # noqa: SIM115

    def take_turn(self):
        """The result says whether the job has ended."""
        start = time.perf_counter()
        if self._process is None:
            out, errors = self._files
            self._process = subprocess.Popen(
                self.command, stdout=out, stderr=errors, env=self._environment, start_new_session=True
            )
        self.send(signal.SIGCONT)
        try:
            self._process.wait(self.turn)
        except subprocess.TimeoutExpired:
            self.send(signal.SIGSTOP)
        self.seconds += time.perf_counter() - start
        return self._process.returncode is not None

    def send(self, number):
        """To the whole session, as mpiexec gives each rank a process group of its own."""
        if self._process is not None and self._process.returncode is None:
            for pid in (int(path.name) for path in Path("/proc").glob("[0-9]*")):
                with suppress(ProcessLookupError):
                    if os.getsid(pid) == self._process.pid:
                        os.kill(pid, number)

    def output(self):
        for file in self._files:
            file.seek(0)
        out, errors = (file.read() for file in self._files)
        if self._process.returncode:
            raise SystemExit(f"{' '.join(self.command)} failed:\n{errors}")
        return out


def run_in_turns(jobs):
    """Each job's output. If one fails, or on Ctrl-C, the others are killed."""
    outputs = {}
    try:
        while waiting := [job for job in jobs if job not in outputs]:
            for job in waiting:
                if job.take_turn():
                    outputs[job] = job.output()
    finally:
        for job in jobs:
            job.send(signal.SIGKILL)
    return [outputs[job] for job in jobs]
