"""Keeps a failure inside one rank's callback from hanging the others."""

import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from hrr_slepc.errors import HRRError, OperatorError
from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.parallel import Comm, Vector, agree

PATIENCE_SECONDS = 3.0


@cache
def _side_channel_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())


def _side_channel(comm: Comm) -> Any:
    """A duplicate of `comm` that lives as long as it does, on which no callback can be waiting."""
    if comm.Get_attr(_side_channel_key()) is None:
        comm.Set_attr(_side_channel_key(), comm.Dup())
    return comm.Get_attr(_side_channel_key())


def attempt(comm: Comm, name: str, work: Callable[[], Any]) -> Any:
    """The result of `work`, which may communicate, or an `HRRError` on every rank. Collective.

    Where the other ranks are stuck inside `work`, waiting for the one that failed, no exception can reach
    them. That rank then prints the cause and aborts the job.
    """
    channel = _side_channel(comm) if comm.size > 1 else None
    result, failure = None, None
    try:
        result = work()
    except HRRError as error:
        failure = error
    except (Exception, SystemExit) as error:
        failure = OperatorError(f"{name} raised {type(error).__name__} on rank {comm.rank}: {error}")
        failure.__cause__ = error
    if channel is None:
        agree(comm, failure)
        return result
    failures = np.array([failure is not None], dtype=np.intc)
    request = channel.Iallreduce(MPI.IN_PLACE, failures)
    if failure is None:
        request.Wait()
    else:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not request.Test():
            if time.monotonic() > deadline:
                print(f"error: {failure}", file=sys.stderr, flush=True)
                comm.Abort(failure.exit_status)
            time.sleep(0.001)
    if failures[0]:
        agree(channel, failure)
    return result


def guarded_map(function: Map, name: str, comm: Comm, local_size: int | None) -> Map:
    """`function` with its result checked. It may overwrite its argument, or reuse its result's memory."""

    def checked(vector: Vector) -> Vector:
        returned = function(np.array(vector, dtype=np.float64))
        if returned is None or np.iscomplexobj(returned):
            raise OperatorError(f"{name} must return a real array, but returned {type(returned).__name__}")
        result = np.array(returned, dtype=np.float64).reshape(-1)
        if local_size is not None and result.size != local_size:
            raise OperatorError(
                f"{name} returned {result.size} values on rank {comm.rank}, which owns {local_size}"
            )
        if not np.isfinite(result).all():
            raise OperatorError(f"{name} returned NaN or infinity on rank {comm.rank}")
        return result

    return lambda vector: attempt(comm, name, lambda: checked(vector))


def guarded(operator: Operator, name: str) -> Operator:
    rows, columns = operator.rows, operator.columns
    return Operator(
        guarded_map(operator.apply, name, rows.comm, rows.local_size),
        guarded_map(operator.adjoint, f"the adjoint of {name}", rows.comm, columns.local_size),
        rows,
        columns,
        operator.rough and guarded(operator.rough, name),
    )
