"""The Lorenz-95 model on a ring of any size; docs/lorenz95.md is its manual."""

from hrr_models.lorenz95.model import Lorenz95
from hrr_slepc.parallel import Comm
from hrr_slepc.protocol.case import Case


def create(case: Case, comm: Comm) -> Lorenz95:
    """The model of `case`. Collective."""
    return Lorenz95(case, comm)
