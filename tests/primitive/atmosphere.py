"""Small atmospheres for the tests in this folder."""

import numpy as np
from mpi4py import MPI

from hrr_models.primitive import create
from hrr_slepc.parallel import total
from hrr_slepc.protocol.case import AssimilationSettings, Case, ForecastSettings, Region
from hrr_slepc.protocol.network import Network, Sounding

DATE_LINE = Region(west=140, east=-120, south=20, north=70)
MIXED = Network(
    (
        Sounding(90, 30),
        Sounding(-89.5, -170, "wind", hours=1),
        Sounding(45, -0.5, instrument="dropsonde", top_hpa=400, hours=2),
        Sounding(0.1, 180, "temperature", top_hpa=612, bottom_hpa=612, hours=6),
        Sounding(50, -30, instrument="aircraft", top_hpa=240, hours=3.2),
        Sounding(48, -28, instrument="surface", hours=2),
        Sounding(-40, 77, instrument="satellite", cloud_top_hpa=700, hours=5),
    )
)


def atmosphere(comm=MPI.COMM_SELF, forecast=None, assimilation=None, case=None, **settings):
    """T10L5 and 12 hours unless told otherwise. `case` holds further fields of the `Case`."""
    return create(
        Case(
            "primitive",
            {"truncation": 10, "levels": 5, **settings},
            ForecastSettings(**{"hours": 12, "region": DATE_LINE, **(forecast or {})}),
            AssimilationSettings(**(assimilation or {})),
            **(case or {}),
        ),
        comm,
    )


def stirred(comm=MPI.COMM_SELF, **settings):
    """An atmosphere whose trajectory has divergence and pressure gradients, so that every term is active."""
    model = atmosphere(comm, **{"drag_days": 1, **settings})
    model._start.state[...] += model.coordinates.unpack(
        0.2 * model.layout.noise(7), model.transform.new_state()
    )
    return model


def adjoint_error(operator):
    comm, x, y = operator.rows.comm, operator.columns.noise(1), operator.rows.noise(2)
    forward, backward = total(comm, operator.apply(x) @ y), total(comm, x @ operator.adjoint(y))
    return abs(forward / backward - 1)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def dense(operator):
    return operator.T.apply_block(np.eye(operator.rows.size))
