"""CF NetCDF output. Files are made in memory, so they need no locks and fail cleanly on a full disk."""

from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hrr_slepc.errors import InputError
from hrr_slepc.io.atomic import write_bytes
from hrr_slepc.parallel import Matrix

if TYPE_CHECKING:
    from xarray import Dataset


def write_dataset(path: Path, dataset: "Dataset", title: str) -> None:
    """Write `dataset`. For one rank."""
    dataset = dataset.assign_attrs(
        Conventions="CF-1.8", title=title, source=f"hrr-slepc {version('hrr-slepc')}"
    )
    # CF allows no fill value on a coordinate.
    encoding = {name: {**dataset[name].encoding, "_FillValue": None} for name in dataset.coords}
    write_bytes(path, dataset.to_netcdf(engine="netcdf4", encoding=encoding))


def read_dataset(path: Path) -> "Dataset":
    """A whole NetCDF file in memory."""
    import xarray

    try:
        return xarray.load_dataset(path.read_bytes(), engine="netcdf4")  # type: ignore[arg-type]
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a readable NetCDF file: {getattr(error, 'strerror', None) or error}"
        ) from None


def read_variable(path: Path, name: str) -> Matrix:
    dataset = read_dataset(path)
    if name not in dataset:
        raise InputError(f"{path} has no variable {name}")
    return np.asarray(dataset[name], dtype=float)
