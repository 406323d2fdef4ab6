"""The distributed spherical-harmonic transform, in one precision."""

import numpy as np
from numpy.typing import DTypeLike

from hrr_models.primitive.constants import ROTATION
from hrr_models.primitive.exchange import Exchange, Method
from hrr_models.primitive.grid import Grid, legendre, wind_recurrence
from hrr_models.primitive.kernels import fft, moist
from hrr_models.primitive.kernels.legendre import (
    FLUX_FIELDS,
    PLAIN_FIELDS,
    field_count,
    fourier_count,
    from_fourier,
    to_fourier,
)
from hrr_models.primitive.kernels.packs import (
    CACHE_LINE,
    WIDEST_PACK,
    aligned,
    aligned_zeros,
    contiguous_zeros,
)
from hrr_models.primitive.kernels.rings import SPARE_LONGITUDES, Rings, Sizes, Taps, visit
from hrr_models.primitive.kernels.tendencies import BASE_FIELDS
from hrr_models.primitive.levels import Levels
from hrr_slepc.modelling import TRANSFORMS, Matrix, Vector, total


def _polar_pairs(grid: Grid, polynomials: list[Matrix], epsilon: float) -> Vector:
    """For each m, the pairs of latitudes round the poles at which no wind's harmonic is above rounding error.

    `polynomials` are those of the local m. Collective.
    """
    cosine = np.sqrt(1 - grid.sine[: grid.pairs.size] ** 2)
    counts = np.zeros(grid.truncation + 1)
    counts[grid.orders] = [np.argmax(abs(each).max(axis=0) > epsilon * cosine) for each in polynomials]
    return np.minimum.accumulate(total(grid.comm, counts)[::-1])[::-1].astype(np.intp)


class Transform:
    """Between states, as `kernels.legendre` describes them, and grid fields. Every transform is collective.

    Grid fields are u, v and T, shape (3, local latitude, longitude, lanes), with ln pₛ in T's spare lane.
    With moisture q is a fourth, with the rain in its spare lane.
    """

    def __init__(self, grid: Grid, levels: Levels, dtype: DTypeLike, exchange: Method = "auto") -> None:
        self.grid, self.levels, self.dtype = grid, levels, np.dtype(dtype)
        self.exchange = Exchange(grid, levels.lanes, dtype, exchange, levels.moist)
        most, widest = (count(FLUX_FIELDS, levels.moist) for count in (field_count, fourier_count))
        truncation, lanes, longitudes = grid.truncation, levels.lanes, len(grid.longitudes)
        northern = grid.sine[::-1][: grid.pairs.size]
        polynomials = [legendre(order, truncation + 1, northern) for order in grid.orders]
        recurrence = [wind_recurrence(order, truncation) for order in grid.orders]
        polar = _polar_pairs(grid, polynomials, float(np.spacing(self.dtype.type(1))))
        self._tables = (
            grid.lengths,
            polar[grid.orders],
            aligned(np.vstack([np.empty((0, len(northern))), *polynomials]), dtype),
            aligned(np.vstack([np.empty((0, 4)), *recurrence]), dtype),
            aligned(levels.coefficients[:2], dtype),
            aligned_zeros(((truncation + 2) * (2 * widest * lanes + WIDEST_PACK),), dtype),
        )
        radices, sine = fft.factorise(longitudes), northern[grid.pairs.owned]
        recorded = BASE_FIELDS + levels.moist * moist.BASE_FIELDS
        self.sizes = Sizes(levels.count, lanes, longitudes, recorded * lanes)
        self.rings = Rings(
            ring=contiguous_zeros(
                (most, longitudes + SPARE_LONGITUDES, CACHE_LINE // self.dtype.itemsize + 2 * lanes), dtype
            ),
            slots=self.exchange.slots,
            orders=np.searchsorted(polar, np.arange(grid.pairs.size)[grid.pairs.owned], "right"),
            position=fft.digit_reversal(radices),
            radices=np.array(radices),
            roots=aligned(fft.roots_of_unity(longitudes), dtype),
            secant=1 / np.sqrt(1 - sine**2),
            weight=grid.weights[grid.rows[::2]],
            coriolis=2 * ROTATION * sine,
            moist=levels.moist,
        )
        self.no_taps = Taps(
            np.zeros(len(sine) + 1, np.intp),
            np.zeros((0, 3), np.intp),
            np.zeros((0, 2)),
            np.zeros((0, PLAIN_FIELDS, lanes), dtype),
        )
        self._no_fields = np.zeros((0, 0, 0, 0), dtype)

    def new_state(self) -> Matrix:
        return aligned_zeros((len(self.grid.degree), 2, self.levels.fields, self.levels.lanes), self.dtype)

    def new_fields(self) -> Matrix:
        shape = self.levels.fields, len(self.grid.rows), len(self.grid.longitudes), self.levels.lanes
        return aligned_zeros(shape, self.dtype)

    def to_latitudes(self, state: Matrix, fields: int) -> None:
        """The Legendre transform of `state`, delivered to the owners of the latitudes."""
        with TRANSFORMS:
            to_fourier(state, self.exchange.by_wavenumber[fields], fields, *self._tables)
        self.exchange.to_latitudes(fields)

    def from_latitudes(self, state: Matrix, fields: int, add: bool = False) -> None:
        """The transpose of `to_latitudes`."""
        self.exchange.to_wavenumbers(fields)
        with TRANSFORMS:
            from_fourier(state, self.exchange.by_wavenumber[fields], fields, *self._tables, add)

    def _forward(self, state: Matrix, fields: Matrix, taps: Taps) -> None:
        self.to_latitudes(state, PLAIN_FIELDS)
        with TRANSFORMS:
            visit(self.sizes, self.rings, self.exchange.by_latitude[PLAIN_FIELDS], fields, taps, False)
        self.exchange.fence()

    def _backward(self, state: Matrix, fields: Matrix, taps: Taps) -> None:
        self.exchange.fence()
        with TRANSFORMS:
            visit(self.sizes, self.rings, self.exchange.by_latitude[PLAIN_FIELDS], fields, taps, True)
        self.from_latitudes(state, PLAIN_FIELDS)

    def synthesise(self, state: Matrix) -> Matrix:
        fields = self.new_fields()
        self._forward(state, fields, self.no_taps)
        return fields

    def synthesise_adjoint(self, fields: Matrix) -> Matrix:
        state = self.new_state()
        self._backward(state, np.ascontiguousarray(fields, self.dtype), self.no_taps)
        return state

    def analyse(self, fields: Matrix) -> Matrix:
        """The state nearest to `fields` in the mean square: the inverse of `synthesise`."""
        return self.synthesise_adjoint(
            fields * self.grid.weights[self.grid.rows, None, None].astype(self.dtype)
        )

    def sample(self, state: Matrix, taps: Taps) -> None:
        """Add this rank's share of the interpolated columns to `taps.columns`."""
        self._forward(state, self._no_fields, taps)

    def sample_adjoint(self, state: Matrix, taps: Taps) -> None:
        """Set `state` from `taps.columns`."""
        self._backward(state, self._no_fields, taps)
