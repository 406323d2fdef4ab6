"""All that the author of a model needs. The built-in models import nothing else from the solver.

docs/own-model.md is the guide.
"""

from hrr_slepc.capabilities import (
    Accumulating,
    Enlarging,
    Expecting,
    Forecasting,
    Forgetting,
    Gridded,
    HavingEnsemble,
    KnowingVariance,
    Model,
    Observing,
    Sample,
    Sampler,
    Sampling,
    Spectral,
    Storing,
    Verifying,
)
from hrr_slepc.errors import HRRError, InputError
from hrr_slepc.io.netcdf import read_variable
from hrr_slepc.io.notes import note
from hrr_slepc.memory import require_memory
from hrr_slepc.operators.base import Map, Operator
from hrr_slepc.operators.measure import Measure
from hrr_slepc.operators.problem import Background, Observations, Problem
from hrr_slepc.parallel import Comm, Layout, Matrix, Vector, together, total
from hrr_slepc.profile import COMMUNICATION, GRID_POINT, SPECTRAL, TRANSFORMS, count_traffic
from hrr_slepc.protocol.case import Case, Settings
from hrr_slepc.protocol.contents import Contents
from hrr_slepc.protocol.network import Measurement, Network, Sounding
from hrr_slepc.protocol.sphere import EARTH_RADIUS_KM, along_path, boxes, coordinates, distance_km, path_km

__all__ = [
    "COMMUNICATION",
    "EARTH_RADIUS_KM",
    "GRID_POINT",
    "SPECTRAL",
    "TRANSFORMS",
    "Accumulating",
    "Background",
    "Case",
    "Comm",
    "Contents",
    "Enlarging",
    "Expecting",
    "Forecasting",
    "Forgetting",
    "Gridded",
    "HRRError",
    "HavingEnsemble",
    "InputError",
    "KnowingVariance",
    "Layout",
    "Map",
    "Matrix",
    "Measure",
    "Measurement",
    "Model",
    "Network",
    "Observations",
    "Observing",
    "Operator",
    "Problem",
    "Sample",
    "Sampler",
    "Sampling",
    "Settings",
    "Sounding",
    "Spectral",
    "Storing",
    "Vector",
    "Verifying",
    "along_path",
    "boxes",
    "coordinates",
    "count_traffic",
    "distance_km",
    "note",
    "path_km",
    "read_variable",
    "require_memory",
    "together",
    "total",
]
