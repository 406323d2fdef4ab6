"""What a model can do for the solver, as one protocol for each capability.

A factory is `create(case, comm)`, and returns a `Problem` or a `Model`. Each further protocol that the
model satisfies gives it further commands. Every method is collective, and every vector is this rank's part.
The global order of a vector's entries must not depend on the number of ranks.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard, TypeVar, cast, runtime_checkable

from hrr_slepc.errors import InputError
from hrr_slepc.operators.problem import Model as Model
from hrr_slepc.operators.problem import Observations
from hrr_slepc.parallel import Matrix, Vector
from hrr_slepc.protocol.network import Network

if TYPE_CHECKING:
    from xarray import Dataset


@runtime_checkable
class Observing(Protocol):
    """Adds `evaluate`, `plan` and `map`."""

    def observe(self, network: Network) -> Observations:
        """H and R of a network, with `sounding` set."""

    def routine_network(self) -> Network:
        """The network behind the problem's own observations."""


@runtime_checkable
class Forecasting(Protocol):
    """Adds `forecast`, `diagnose`, `osse` and the Taylor test. A state plus a perturbation is a state."""

    def initial_state(self) -> Vector:
        """The state that the propagator is linearised about, after any lead time."""

    def forecast(self, state: Vector, hours: Sequence[float]) -> list[Vector]:
        """The states of one nonlinear run from `state`, at each of the ascending `hours`."""


@runtime_checkable
class Gridded(Protocol):
    """Gives output files and figures their physical variables. Datasets are whole on rank 0 only."""

    def state_fields(self, state: Vector) -> "Dataset":
        """A state as a forecaster reads it, with CF attributes."""

    def fields(self, perturbation: Vector) -> "Dataset":
        """The variables of a perturbation, linear in it, on the model's own grid."""

    def energy(self, perturbation: Vector) -> "Dataset":
        """The parts of xᵀEx in each cell of that grid, and each cell's `area` in m² as a coordinate."""


@runtime_checkable
class Accumulating(Protocol):
    """Gives the output of `forecast` what adds up during a run, such as rain."""

    def forecast_fields(self, state: Vector, hours: Sequence[float]) -> list["Dataset"]:
        """`Gridded.state_fields` of each state of `Forecasting.forecast`, with the sums since hour 0."""


@runtime_checkable
class Spectral(Protocol):
    """Adds energy spectra to the output of `diagnose`."""

    def spectrum(self, perturbation: Vector) -> Vector:
        """The energy at each total wavenumber from 0 up, on every rank."""


@runtime_checkable
class KnowingVariance(Protocol):
    """Spares `analysis-error` the sampling of B's diagonal."""

    def background_variance(self) -> "Dataset | None":
        """The diagonal of B in the variables of `Gridded.fields`, or None if it is not known exactly."""


@runtime_checkable
class HavingEnsemble(Protocol):
    """Gives `etkf` the ensemble of `[assimilation] ensemble`. A model without this method refuses that key."""

    def ensemble_perturbations(self) -> Matrix | None:
        """Zᵀ, shape (members, local state), with ZZᵀ the members' covariance; None if the case names none."""


@runtime_checkable
class Verifying(Protocol):
    """Lets `diagnose` read a verifying analysis."""

    def read_state(self, files: Sequence[Path], hours: float) -> Vector:
        """The state in `files` that is valid `hours` after the initial state."""


@runtime_checkable
class Storing(Protocol):
    """Frees a run file from the case's input files."""

    def stored(self) -> dict[str, Vector]:
        """This rank's parts of 1-D arrays, which come back joined as `Case.stored`."""


@runtime_checkable
class Forgetting(Protocol):
    """Lowers the peak memory of `svs`, whose last steps need the Hessian but not the propagator."""

    def forget_trajectory(self) -> None:
        """Free what the operators have stored. They must still work, by computing what they need again."""


@runtime_checkable
class Enlarging(Protocol):
    """Gives `scaling` its weak study."""

    def enlarged(self, factor: float) -> dict[str, Any]:
        """The [model] keys that give about `factor` times as many unknowns."""


class Sample(Protocol):
    """A network's view of some vectors: `observed` is HV, shape (observations, vectors), `error` is R, and
    `sounding` is each observation's index in the network, ascending."""

    observed: Matrix
    error: Any
    sounding: Vector

    def background_blocks(self) -> list[Matrix] | None:
        """Each sounding's own block of HBHᵀ, or None if it is not known."""

    def background(self, other: Any) -> Matrix | None:
        """H B H_otherᵀ, or None if it is not known."""


class Sampler(Protocol):
    def sample(self, network: Network, skip_empty: bool = False) -> Sample | None:
        """None where the operators must be used. With `skip_empty`, a sounding may observe nothing."""


@runtime_checkable
class Expecting(Protocol):
    """A `Sampler` that saves memory or time if it knows the places in advance.

    It must take its vectors a slice of rows at a time, since they may be made only as they are asked for.
    """

    def expect(self, networks: Sequence[Network]) -> None:
        """The networks that will be sampled next. Others may still follow."""


@runtime_checkable
class Sampling(Protocol):
    """Makes `evaluate`, `plan` and `map` fast, by sparing them the operators. Called on one rank."""

    def sampler(self, vectors: Matrix) -> Sampler:
        """Prepares the rows of `vectors` to be observed by many networks."""


P = TypeVar("P")


def offers(model: object, protocol: Callable[..., P]) -> TypeGuard[P]:
    """Whether `model` has the protocol's methods. After `isinstance`, mypy would skip the code that uses them."""
    return isinstance(model, cast(type, protocol))


def require(model: object, protocol: Callable[..., P], purpose: str) -> P:
    """`model` as `protocol`, or an `InputError` that names the methods it lacks."""
    if offers(model, protocol):
        return model
    missing = [name for name in vars(protocol) if not name.startswith("_") and not hasattr(model, name)]
    raise InputError(f"{purpose} needs a model with the methods {', '.join(missing)}; see docs/own-model.md")
