"""The work on each mirror pair of latitudes, done while it is in cache: FFTs, tendencies and sampling.

A ring has shape (field, longitude, guard + north's lanes + south's lanes). One complex FFT transforms
north + i·south. The guard keeps the FFT's strides from colliding in the cache.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

from hrr_models.compiler import inlined, kernel
from hrr_models.primitive.constants import RADIUS
from hrr_models.primitive.kernels import moist, tendencies, water
from hrr_models.primitive.kernels.fft import fft
from hrr_models.primitive.kernels.legendre import (
    FLUX_FIELDS,
    PLAIN_FIELDS,
    STATE_FIELDS,
    field_count,
    fourier_count,
)
from hrr_models.primitive.kernels.packing import Packed, unpack
from hrr_models.primitive.kernels.packs import Cursor, converting_cursor, cursor, filled, pack_size, prefetch
from hrr_slepc.modelling import Matrix, Vector

NONLINEAR, TANGENT, ADJOINT = range(3)
# The columns of `Taps.places`.
SOUNDING, LONGITUDE, HEMISPHERE = range(3)
SPARE_LONGITUDES = 3
"""In a ring: one for the results' shift, one for loads past the end, and one to make the total odd."""
# In a ring of `FLUX_FIELDS`: the heating and the source of q, each with its eastward flux.
_SOURCES, _EASTWARD = (2, 8), (4, 6)
_COLUMNS_AHEAD = 8
_WORTH_COMPILING = 2**17
"""From this many values in a field on the grid, one solve repays the seconds that a kernel of its own takes."""


class Sizes(NamedTuple):
    """`record` counts what the trajectory keeps of one column."""

    levels: int
    lanes: int
    longitudes: int
    record: int


class Rings(NamedTuple):
    """What the kernels know of this rank's latitude pairs.

    `slots` (pair, m) says where each wavenumber is in a Fourier buffer, and `position` where it is in a ring.
    `orders` counts the wavenumbers of each pair; near the poles the higher ones are below rounding error.
    """

    ring: Matrix
    slots: Matrix
    orders: Vector
    position: Vector
    radices: Vector
    roots: Matrix
    secant: Vector
    weight: Vector
    coriolis: Vector
    moist: bool


class Taps(NamedTuple):
    """The grid columns that are interpolated to soundings at one time.

    Entries `starts[pair]` to `starts[pair + 1]` belong to a latitude pair. A row of `places` is (sounding,
    longitude, hemisphere), and one of `weights` is for (wind, scalars). `columns` is (sounding, field, lanes),
    with the fields u, v, T and, if it has a fourth, q.
    """

    starts: Vector
    places: Matrix
    weights: Matrix
    columns: Matrix


@inlined
def _strides(sizes: Sizes, ring: Cursor) -> tuple[int, int, int]:
    """The elements in a longitude, in a field and in a pack, which is also the size of the guard."""
    step = pack_size(ring) + 2 * sizes.lanes
    return step, (sizes.longitudes + SPARE_LONGITUDES) * step, pack_size(ring)


@inlined
def _slot(rings: Rings, fourier: Matrix, pair: int, m: int) -> Cursor:
    return cursor(fourier) + 2 * rings.slots[pair, min(m, rings.slots.shape[1] - 1)] * fourier.shape[2]


@inlined
def _factor(field: int, fields: int, weight: float, secant: float) -> float:
    is_vector = field < 2 or (fields == FLUX_FIELDS and 4 <= field < 8)
    return 0.5 * weight * (secant if is_vector else 1.0)


@inlined
def _in_ring(place: int, fields: int) -> int:
    """Which field has this place in a Fourier buffer, from which the eastward fluxes are left out."""
    for flux in _EASTWARD:
        place += fields == FLUX_FIELDS and place >= flux
    return place


@inlined
def _converge(ring: Cursor, sizes: Sizes, rings: Rings, pair: int, transposed: bool) -> None:
    """In a transformed ring, add each eastward flux's convergence to its source; or set the flux by the transpose."""
    step, plane, pack = _strides(sizes, ring)
    for index in range(1 + rings.moist):
        for m in range(1 - rings.orders[pair], rings.orders[pair]):
            rate, wave = filled(ring, m * rings.secant[pair] / RADIUS), ring + rings.position[m] * step
            source, flux = wave + _SOURCES[index] * plane, wave + _EASTWARD[index] * plane
            for real in range(0, sizes.lanes, pack):
                imaginary = real + sizes.lanes
                if transposed:
                    flux[real], flux[imaginary] = -rate * source[imaginary], rate * source[real]
                else:
                    source[real] -= rate * flux[imaginary]
                    source[imaginary] += rate * flux[real]


@inlined
def _fill(
    ring: Cursor, sizes: Sizes, rings: Rings, pair: int, fourier: Matrix, fields: int, weight: float
) -> None:
    """Synthesise a ring from Fourier coefficients that are even and odd about the equator."""
    step, plane, pack = _strides(sizes, ring)
    lanes, longitudes, orders = sizes.lanes, sizes.longitudes, rings.orders[pair]
    position, secant, count = rings.position, rings.secant[pair], field_count(fields, rings.moist)
    for m in range(orders):
        even, ahead = _slot(rings, fourier, pair, m), _slot(rings, fourier, pair, m + 1)
        odd = even + fourier.shape[2]
        for place in range(fourier_count(fields, rings.moist)):
            field = _in_ring(place, fields)
            factor = filled(ring, _factor(field, fields, weight, secant))
            plus = ring + (field * plane + position[m] * step)
            minus = ring + (field * plane + position[-m] * step)
            for k in range(0, lanes, pack):
                x, y = 2 * place * lanes + k, (2 * place + 1) * lanes + k
                real, imaginary = k, k + lanes
                for at in x, y, x + fourier.shape[2], y + fourier.shape[2]:
                    prefetch(ahead, at)
                north_x, south_x = factor * (even[x] + odd[x]), factor * (even[x] - odd[x])
                north_y, south_y = factor * (even[y] + odd[y]), factor * (even[y] - odd[y])
                if m == 0:
                    plus[real], plus[imaginary] = north_x + north_x, south_x + south_x
                else:
                    plus[real], plus[imaginary] = north_x - south_y, south_x + north_y
                    minus[real], minus[imaginary] = north_x + south_y, south_x - north_y
    if fields == FLUX_FIELDS:
        _converge(ring, sizes, rings, pair, True)
    for field in range(count):
        for k in range(0, lanes, pack):
            north = ring + (field * plane + k)
            for m in range(orders, longitudes - orders + 1):
                north[position[m] * step], north[position[m] * step + lanes] = 0.0, 0.0
            fft(north, north + lanes, step, longitudes, rings.radices, cursor(rings.roots), True)


@inlined
def _drain(
    ring: Cursor, sizes: Sizes, rings: Rings, pair: int, fourier: Matrix, fields: int, weight: float
) -> None:
    """The transpose of `_fill`. It destroys the ring."""
    step, plane, pack = _strides(sizes, ring)
    lanes, longitudes, orders = sizes.lanes, sizes.longitudes, rings.orders[pair]
    position, secant, count = rings.position, rings.secant[pair], field_count(fields, rings.moist)
    for field in range(count):
        for k in range(0, lanes, pack):
            north = ring + (field * plane + k)
            fft(north, north + lanes, step, longitudes, rings.radices, cursor(rings.roots), False)
    if fields == FLUX_FIELDS:
        _converge(ring, sizes, rings, pair, False)
    for m in range(orders):
        even, ahead = _slot(rings, fourier, pair, m), _slot(rings, fourier, pair, m + 1)
        odd = even + fourier.shape[2]
        for place in range(fourier_count(fields, rings.moist)):
            field = _in_ring(place, fields)
            factor = filled(ring, _factor(field, fields, weight, secant))
            # The FFT has one sign, so wavenumber m comes out where -m went in.
            plus = ring + (field * plane + position[-m] * step)
            minus = ring + (field * plane + position[m] * step)
            for k in range(0, lanes, pack):
                x, y = 2 * place * lanes + k, (2 * place + 1) * lanes + k
                real, imaginary = k, k + lanes
                for at in x, y, x + fourier.shape[2], y + fourier.shape[2]:
                    prefetch(ahead, at)
                north_x, south_x = plus[real] + minus[real], plus[imaginary] + minus[imaginary]
                north_y, south_y = plus[imaginary] - minus[imaginary], minus[real] - plus[real]
                even[x], odd[x] = factor * (north_x + south_x), factor * (north_x - south_x)
                even[y], odd[y] = factor * (north_y + south_y), factor * (north_y - south_y)


@inlined
def _tap(
    ring: Cursor, sizes: Sizes, rings: Rings, pair: int, taps: Taps, fields: int, transposed: bool
) -> None:
    """Add the share of a ring of `fields`, which q follows, to the soundings' columns; or the transpose."""
    step, plane, pack = _strides(sizes, ring)
    lanes, count = sizes.lanes, taps.columns.shape[1]
    for entry in range(taps.starts[pair], taps.starts[pair + 1]):
        sounding = cursor(taps.columns) + taps.places[entry, SOUNDING] * count * lanes
        point = ring + (taps.places[entry, LONGITUDE] * step + taps.places[entry, HEMISPHERE] * lanes)
        for field in range(count):
            weight = filled(ring, taps.weights[entry, field // 2])
            source = point + (field if field < PLAIN_FIELDS else fields) * plane
            target = sounding + field * lanes
            if transposed:
                source, target = target, source
            for k in range(0, lanes, pack):
                target[k] += weight * source[k]


@inlined
def _sweep(
    sizes: Sizes,
    mode: int,
    rings: Rings,
    source: Matrix,
    target: Matrix,
    trajectory: Matrix,
    packed: Packed,
    coefficients: Matrix,
    work: Matrix,
    taps: Taps,
    moisture: moist.Moisture | None,
) -> None:
    """Turn the Fourier coefficients of a state into those of its tendencies, or the adjoint.

    `trajectory` is (pair, longitude, hemisphere, field, lanes). The nonlinear mode writes it; if it has room
    for only one pair, nothing is kept. Unless `packed` is empty the linear modes read that, and `trajectory` is only
    room to unpack it in. `source` and `target` may be the same buffer. Without `moisture`, numba compiles none of
    the moist code.
    """
    step, plane, pack = _strides(sizes, cursor(rings.ring))
    levels, lanes, longitudes, record = sizes
    column = tendencies.column_of(coefficients, levels, lanes)
    # Each longitude's results overwrite the longitude before it, which halves the cache that a ring needs.
    outputs = cursor(rings.ring) + pack
    inputs = outputs + step
    scratch = cursor(work)
    backward, is_packed = mode == ADJOINT, packed.codes.size > 0
    if moisture is not None:
        wet = moist.first_column(moisture)
    for pair in range(len(rings.slots)):
        weight = rings.weight[pair]
        _fill(
            inputs,
            sizes,
            rings,
            pair,
            source,
            FLUX_FIELDS if backward else STATE_FIELDS,
            weight if backward else 1.0,
        )
        if not backward:
            _tap(inputs, sizes, rings, pair, taps, STATE_FIELDS, backward)
        stored = converting_cursor(trajectory, inputs) + pair % len(trajectory) * 2 * longitudes * record
        if is_packed:
            unpack(packed, record, pair, 0, cursor(trajectory))
        for point in range(2 * longitudes):
            at = (point >> 1) * step + (point & 1) * lanes
            x, y, base = inputs + at, outputs + at, stored + (point & 1 if is_packed else point) * record
            if not is_packed:
                for k in range(0, record, pack):
                    prefetch(base, _COLUMNS_AHEAD * record + k)
            elif point + 1 < 2 * longitudes:
                # A column ahead: a load that straddles two stores must wait until both have reached the cache.
                unpack(packed, record, pair, point + 1, cursor(trajectory) + (~point & 1) * record)
            coriolis = rings.coriolis[pair] * (1 - 2 * (point & 1))
            if moisture is not None:
                if mode == TANGENT:
                    water.tangent(x, y, plane, base, column, scratch, wet)
                elif backward:
                    water.adjoint(x, y, plane, base, column, scratch, wet)
                else:
                    water.nonlinear(x, y, plane, base, column, scratch, wet, coriolis)
                wet = moist.next_column(wet, lanes)
            elif mode == TANGENT:
                tendencies.tangent(x, y, plane, base, column, scratch, None)
            elif backward:
                tendencies.adjoint(x, y, plane, base, column, scratch, None)
            else:
                tendencies.nonlinear(x, y, plane, base, column, scratch, None, coriolis)
        if backward:
            _tap(outputs, sizes, rings, pair, taps, STATE_FIELDS, backward)
        _drain(
            outputs,
            sizes,
            rings,
            pair,
            target,
            STATE_FIELDS if backward else FLUX_FIELDS,
            1.0 if backward else weight,
        )


_any_sweep = kernel(_sweep)


@cache
def sweep_for(sizes: Sizes) -> Callable[..., None]:
    """`_sweep` on a grid of these sizes.

    A large grid has a kernel of its own, in which they are constants. That spares it most of the arithmetic
    of addresses, and a fifth of its time.
    """
    if sizes.lanes * sizes.longitudes**2 // 2 < _WORTH_COMPILING:
        return partial(_any_sweep, sizes)

    def sweep(*arguments: Any) -> None:
        _sweep(sizes, *arguments)

    # Kernels that two jobs have cached under one name could share a symbol in a third.
    sweep.__qualname__ = "sweep_" + "_".join(map(str, sizes))
    return kernel(sweep)


@kernel
def visit(sizes: Sizes, rings: Rings, fourier: Matrix, grid: Matrix, taps: Taps, transposed: bool) -> None:
    """Synthesise u, v, T and any q into `grid` (field, latitude, longitude, lanes) and the taps, or the transpose.

    `grid` may be empty.
    """
    step, plane, pack = _strides(sizes, cursor(rings.ring))
    lanes, longitudes, pairs = sizes.lanes, sizes.longitudes, len(rings.slots)
    ring, fields = cursor(rings.ring) + pack, field_count(PLAIN_FIELDS, rings.moist)
    for pair in range(pairs):
        tapped = taps.starts[pair + 1] > taps.starts[pair]
        if not transposed and (grid.size or tapped):
            _fill(ring, sizes, rings, pair, fourier, PLAIN_FIELDS, 1.0)
            _tap(ring, sizes, rings, pair, taps, PLAIN_FIELDS, transposed)
        for field in range(fields if grid.size or transposed else 0):
            for point in range(2 * longitudes):
                longitude, hemisphere = point >> 1, point & 1
                here = ring + (field * plane + longitude * step + hemisphere * lanes)
                there = (
                    cursor(grid)
                    + ((2 * (field * pairs + pair) + hemisphere) * longitudes + longitude) * lanes
                )
                for k in range(0, lanes, pack):
                    if not transposed:
                        there[k] = here[k]
                    else:
                        here[k] = there[k] if grid.size else filled(ring, 0.0)
        if transposed:
            _tap(ring, sizes, rings, pair, taps, PLAIN_FIELDS, transposed)
            _drain(ring, sizes, rings, pair, fourier, PLAIN_FIELDS, 1.0)
