"""Between spectral states and Fourier coefficients: the wind recurrences and the Legendre products.

A state has shape (harmonic, real or imaginary, 3, lanes). It holds ζ/k, D/k and T, with k² = n(n + 1)/a², and
ln pₛ in the first spare lane of T. In those units the map to the wind is orthogonal, so analysis is the
transpose of synthesis with quadrature weights, and two kernels serve the model and its adjoint. The number
of fields says which they are:

    3   u, v, T
    5   u, v, T, D, ζ, with ∇ ln pₛ in the spare lanes of u and v
    6   the fields whose transpose gives the tendencies: force (2), heating, kinetic energy, heat flux (2)

A moist state has a fourth field, q, with the rain in its spare lane. Then q follows the three or the five, and
the flux of q (2) and its source follow the six. They still go by the names of those numbers.

An eastward flux needs no Legendre transform: its divergence is a multiple of each Fourier coefficient, which
`rings` adds to the heating or the source. So it has no place here.

Vector components carry a factor cos φ.
"""

from typing import NamedTuple

import numpy as np

from hrr_models.compiler import inlined, kernel
from hrr_models.primitive.kernels.matrices import product
from hrr_models.primitive.kernels.packs import WIDEST_PACK, cursor, pack_size, repeated
from hrr_slepc.modelling import Matrix, Vector

PLAIN_FIELDS, STATE_FIELDS, FLUX_FIELDS = 3, 5, 6

# The columns of `recurrence`, which has a row for each n from m to T + 1.
ZONAL, LOWER, HIGHER, WAVENUMBER = range(4)
COLUMNS = 4


@inlined
def field_count(fields: int, moist: bool) -> int:
    """How many fields there are, with those of humidity."""
    return fields + moist * (3 if fields == FLUX_FIELDS else 1)


@inlined
def fourier_count(fields: int, moist: bool) -> int:
    """`field_count` less the eastward fluxes."""
    return field_count(fields, moist) - (fields == FLUX_FIELDS) * (1 + moist)


class Offsets(NamedTuple):
    """Where each field of a pack of levels is in a row of `work`, which has the fields of the module's docstring.

    With six fields, the first four are the force, the heating and the kinetic energy.
    """

    u: int
    v: int
    temperature: int
    divergence: int
    vorticity: int
    flux_y: int


@inlined
def _in_row(k: int, lanes: int) -> Offsets:
    field = 2 * lanes  # Its real part, and then its imaginary part.
    return Offsets(k, k + field, k + 2 * field, k + 3 * field, k + 4 * field, k + 4 * field)


@inlined
def _in_state(k: int, lanes: int) -> tuple[int, int, int]:
    """Where a pack of levels of the vorticity, the divergence and the temperature is in a harmonic."""
    return k, k + lanes, k + 2 * lanes


@inlined
def _humidity(k: int, lanes: int, width: int) -> tuple[int, int, int]:
    """Where a pack of levels of q is in a harmonic; and where q or its source, and its northward flux, are in a row."""
    scalar = width - 2 * lanes + k
    return k + 3 * lanes, scalar, scalar - 2 * lanes


@kernel
def to_fourier(
    state: Matrix,
    fourier: Matrix,
    fields: int,
    lengths: Vector,
    polar: Vector,
    polynomials: Matrix,
    recurrence: Matrix,
    masks: Matrix,
    work: Vector,
) -> None:
    """Fill `fourier`, shape (latitude pair, local m, parity, values), from `state`.

    `lengths` counts the harmonics of each local m, and `polar` the pairs at which they are all below rounding
    error, which are left as they were. `masks` marks the lanes of the levels, then of ln pₛ.
    """
    lanes, pairs, pack = state.shape[3], fourier.shape[0], pack_size(cursor(state))
    moist = state.shape[2] > PLAIN_FIELDS
    line, width = state.shape[2] * lanes, 2 * fourier_count(fields, moist) * lanes
    row_step = width + WIDEST_PACK
    spare = cursor(masks) + lanes
    start = np.intp(0)
    for order in range(len(lengths)):
        length, skipped = lengths[order], polar[order]
        for row in range(length + 1):
            # A neighbour that does not exist has a zero coefficient, so any harmonic can stand in for it.
            row_here, row_low, row_high = min(row, length - 1), max(row - 1, 0), min(row + 1, length - 1)
            table = cursor(recurrence) + COLUMNS * (start + order)
            low, high = repeated(table, COLUMNS * row + LOWER), repeated(table, COLUMNS * row + HIGHER)
            k_here = repeated(table, COLUMNS * row + WAVENUMBER)
            k_low = repeated(table, COLUMNS * row_low + WAVENUMBER) * low
            k_high = repeated(table, COLUMNS * row_high + WAVENUMBER) * high
            inside = 1.0 if row < length else 0.0
            for part in range(2):
                zonal = repeated(table, COLUMNS * row + ZONAL) * (1.0 - 2 * part)
                here = cursor(state) + (2 * (start + row_here) + part) * line
                other = cursor(state) + (2 * (start + row_here) + 1 - part) * line
                lower = cursor(state) + (2 * (start + row_low) + part) * line
                higher = cursor(state) + (2 * (start + row_high) + part) * line
                out = cursor(work) + (row * row_step + part * lanes)
                for k in range(0, lanes, pack):
                    at, (z, d, t) = _in_row(k, lanes), _in_state(k, lanes)
                    u = zonal * other[d] + low * lower[z] + high * higher[z]
                    v = zonal * other[z] - low * lower[d] - high * higher[d]
                    out[at.temperature] = inside * here[t]
                    if fields != PLAIN_FIELDS:
                        gradient_y = k_low * lower[t] + k_high * higher[t]
                        out[at.divergence] = k_here * here[d]
                        if fields == STATE_FIELDS:
                            u -= spare[k] * (zonal * k_here) * other[t]
                            v += spare[k] * gradient_y
                            out[at.vorticity] = k_here * here[z]
                        else:
                            out[at.flux_y] = gradient_y
                    out[at.u], out[at.v] = u, v
                for k in range(0, lanes * moist, pack):
                    q, scalar, y = _humidity(k, lanes, width)
                    out[scalar] = inside * here[q]
                    if fields == FLUX_FIELDS:
                        out[y] = k_low * lower[q] + k_high * higher[q]
        for parity in range(2):
            product(
                (pairs - skipped, width, (length + 2 - parity) // 2),
                True,
                cursor(polynomials) + ((start + order + parity) * pairs + skipped),
                2 * pairs,
                cursor(work) + parity * row_step,
                2 * row_step,
                cursor(fourier) + (2 * (skipped * len(lengths) + order) + parity) * fourier.shape[3],
                2 * len(lengths) * fourier.shape[3],
            )
        start += length


@kernel
def from_fourier(
    state: Matrix,
    fourier: Matrix,
    fields: int,
    lengths: Vector,
    polar: Vector,
    polynomials: Matrix,
    recurrence: Matrix,
    masks: Matrix,
    work: Vector,
    add: bool,
) -> None:
    """The transpose of `to_fourier`: set `state`, or add to it."""
    lanes, pairs, pack = state.shape[3], fourier.shape[0], pack_size(cursor(state))
    moist = state.shape[2] > PLAIN_FIELDS
    line, width = state.shape[2] * lanes, 2 * fourier_count(fields, moist) * lanes
    row_step = width + WIDEST_PACK
    active, spare = cursor(masks), cursor(masks) + lanes
    start = np.intp(0)
    for order in range(len(lengths)):
        length, skipped = lengths[order], polar[order]
        for parity in range(2):
            product(
                ((length + 2 - parity) // 2, width, pairs - skipped),
                False,
                cursor(polynomials) + ((start + order + parity) * pairs + skipped),
                2 * pairs,
                cursor(fourier) + (2 * (skipped * len(lengths) + order) + parity) * fourier.shape[3],
                2 * len(lengths) * fourier.shape[3],
                cursor(work) + parity * row_step,
                2 * row_step,
            )
        for row in range(length):
            row_low = max(row - 1, 0)
            table = cursor(recurrence) + COLUMNS * (start + order)
            low = repeated(table, COLUMNS * row_low + HIGHER) * (1.0 if row > 0 else 0.0)
            high = repeated(table, COLUMNS * (row + 1) + LOWER)
            k_here = repeated(table, COLUMNS * row + WAVENUMBER)
            for part in range(2):
                zonal = repeated(table, COLUMNS * row + ZONAL) * (2 * part - 1.0)
                here = cursor(work) + (row * row_step + part * lanes)
                other = cursor(work) + (row * row_step + (1 - part) * lanes)
                lower = cursor(work) + (row_low * row_step + part * lanes)
                higher = cursor(work) + ((row + 1) * row_step + part * lanes)
                out = cursor(state) + (2 * (start + row) + part) * line
                for k in range(0, lanes, pack):
                    at, (z, d, t) = _in_row(k, lanes), _in_state(k, lanes)
                    vorticity = zonal * other[at.v] + low * lower[at.u] + high * higher[at.u]
                    divergence = zonal * other[at.u] - low * lower[at.v] - high * higher[at.v]
                    temperature = here[at.temperature]
                    if fields == STATE_FIELDS:
                        temperature -= k_here * spare[k] * divergence
                        vorticity += k_here * here[at.vorticity]
                    elif fields == FLUX_FIELDS:
                        temperature += k_here * (low * lower[at.flux_y] + high * higher[at.flux_y])
                    if fields != PLAIN_FIELDS:
                        divergence += k_here * here[at.divergence]
                    vorticity, divergence = vorticity * active[k], divergence * active[k]
                    if add:
                        vorticity += out[z]
                        divergence += out[d]
                        temperature += out[t]
                    out[z], out[d], out[t] = vorticity, divergence, temperature
                for k in range(0, lanes * moist, pack):
                    q, scalar, y = _humidity(k, lanes, width)
                    humidity = here[scalar]
                    if fields == FLUX_FIELDS:
                        humidity += k_here * (low * lower[y] + high * higher[y])
                    out[q] = humidity + out[q] if add else humidity
        start += length
