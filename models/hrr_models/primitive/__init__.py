"""A dry spectral primitive-equation model on the sphere; docs/model.md is its manual."""

from typing import TYPE_CHECKING

from hrr_slepc.parallel import Comm
from hrr_slepc.protocol.case import Case

if TYPE_CHECKING:
    from hrr_models.primitive.model import PrimitiveModel


def create(case: Case, comm: Comm) -> "PrimitiveModel":
    """The model of `case`, with its initial state prepared. Collective."""
    # Imported here, so that the file readers can be used without loading the compiler.
    from hrr_models.primitive.model import PrimitiveModel

    return PrimitiveModel(case, comm)
