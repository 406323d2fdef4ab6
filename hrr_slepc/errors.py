"""The exceptions of the library. Each carries the exit status that the command gives it."""

from typing import Any


class HRRError(Exception):
    """The base of every error that the library raises on purpose."""

    exit_status = 1


class InputError(HRRError, ValueError):
    """A file, a setting or an argument cannot be used. The message names the place and the cause."""

    exit_status = 2


class OperatorError(HRRError):
    """An operator raised an exception, or returned a vector of the wrong size or with NaN in it."""


class StorageError(HRRError):
    """A result could not be written. Any earlier file of that name is intact."""


class ConvergenceError(HRRError):
    """An iteration stopped short of its tolerance.

    From `singular_vectors`, `partial` holds the vectors as they stood; its `converged` array says which
    of them met the tolerance.
    """

    exit_status = 3

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class Interrupted(ConvergenceError):
    """A signal or the wall-time limit stopped the solve. Its checkpoint is complete."""
