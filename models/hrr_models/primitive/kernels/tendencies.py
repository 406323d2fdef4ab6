"""The explicit tendencies of one grid column: nonlinear, tangent-linear and adjoint, side by side.

With T the departure from the reference temperature T₀, A = v·∇ln pₛ and S(σ) = ∫₀^σ (D + A) dσ:

    force           -(ζ + f) k × v - σ̇ ∂v/∂σ - R T ∇ln pₛ         σ̇ = σ S(1) - S
    heating         T D - σ̇ ∂T/∂σ + κ T ω/p + κ T₀ (ω/p)ᴬ          ω/p = A - S/σ
    kinetic energy  v·v / 2
    heat flux       v T
    ln pₛ           -∫₀¹ A dσ, in the spare lane of the heating

(ω/p)ᴬ is the part due to A. The part due to D, like every other gravity-wave term, is implicit.

`x` points at the column's first input field and `y` at its first output, with fields `plane` elements apart:
a `State` and a `Tendency`, or in the adjoint the other way round. `base` points at the trajectory's `Record`
of the column, whose values are in capitals. Index k is a pack of levels.

A load one element off gives the level above or below; beyond the top and the ground it gives
some finite number, which meets a zero weight.
"""

from typing import NamedTuple

from hrr_models.compiler import inlined
from hrr_models.primitive.constants import GAS_CONSTANT, KAPPA, REFERENCE_TEMPERATURE
from hrr_models.primitive.kernels.packs import (
    Cursor,
    Pack,
    cursor,
    filled,
    first,
    last,
    pack_size,
    repeated,
    sum_down,
    sum_up,
)
from hrr_slepc.modelling import Matrix

_KAPPA_T0 = KAPPA * REFERENCE_TEMPERATURE


class State(NamedTuple):
    """A column's fields. ∇ln pₛ is in the spare lanes of the wind."""

    wind_x: Cursor
    wind_y: Cursor
    temperature: Cursor
    divergence: Cursor
    vorticity: Cursor


class Tendency(NamedTuple):
    """The terms that the module's docstring lists."""

    force_x: Cursor
    force_y: Cursor
    heating: Cursor
    energy: Cursor
    flux_x: Cursor
    flux_y: Cursor


class Record(NamedTuple):
    """What the trajectory keeps of a column. `spin` is ζ + f, and `integral` is S."""

    spin: Cursor
    wind_x: Cursor
    wind_y: Cursor
    temperature: Cursor
    integral: Cursor


BASE_FIELDS = len(Record._fields)


@inlined
def state_at(at: Cursor, plane: int) -> State:
    return State(at, at + plane, at + 2 * plane, at + 3 * plane, at + 4 * plane)


@inlined
def tendency_at(at: Cursor, plane: int) -> Tendency:
    return Tendency(at, at + plane, at + 2 * plane, at + 3 * plane, at + 4 * plane, at + 5 * plane)


@inlined
def record_at(at: Cursor, lanes: int) -> Record:
    return Record(at, at + lanes, at + 2 * lanes, at + 3 * lanes, at + 4 * lanes)


class Column(NamedTuple):
    """Cursors at the rows of `Levels.coefficients`, which describes them."""

    levels: int
    lanes: int
    active: Cursor
    spare: Cursor
    thickness: Cursor
    sigma_above: Cursor
    sigma_below: Cursor
    weight_above: Cursor
    weight_below: Cursor
    omega_sum: Cursor
    omega_own: Cursor


@inlined
def column_of(coefficients: Matrix, levels: int, lanes: int) -> Column:
    at, n = cursor(coefficients), lanes
    return Column(
        levels,
        n,
        at,
        at + n,
        at + 2 * n,
        at + 3 * n,
        at + 4 * n,
        at + 5 * n,
        at + 6 * n,
        at + 7 * n,
        at + 8 * n,
    )


@inlined
def _sinking(c: Column, k: int, total: Pack, sum_above: Pack, sum_below: Pack) -> tuple[Pack, Pack]:
    """σ̇ / 2Δσ at the top and the bottom of each layer."""
    return (
        c.weight_above[k] * (c.sigma_above[k] * total - sum_above),
        c.weight_below[k] * (c.sigma_below[k] * total - sum_below),
    )


@inlined
def advect(field: Cursor, k: int, above: Pack, below: Pack) -> Pack:
    """σ̇ ∂field/∂σ."""
    return above * (field[k] - field[k - 1]) + below * (field[k + 1] - field[k])


@inlined
def advect_adjoint(field: Cursor, k: int, above: Pack, below: Pack) -> Pack:
    """The transpose of `advect` in its field, for layers of equal thickness."""
    return above * (field[k] + field[k - 1]) - below * (field[k + 1] + field[k])


@inlined
def _trajectory(base: Cursor, c: Column, k: int) -> tuple[Pack, Pack, Pack, Pack, Pack, Pack, Pack]:
    """U, V, T, D, ω/p and the two values of `_sinking`."""
    _, u, v, t, integral = record_at(base, c.lanes)
    U, V = u[k] * c.active[k], v[k] * c.active[k]
    advection = U * repeated(u, c.levels) + V * repeated(v, c.levels)
    outflow = (integral[k] - integral[k - 1]) * c.active[k] * c.levels
    omega = advection - c.omega_sum[k] * integral[k] + c.omega_own[k] * outflow
    above, below = _sinking(c, k, repeated(integral, c.levels - 1), integral[k - 1], integral[k])
    return U, V, t[k], outflow - advection, omega, above, below


class Motion(NamedTuple):
    """Room for what other processes share with these: the two values of `_sinking`; the trajectory's D, and its two.

    `nonlinear` and `tangent` write it. `adjoint` reads the other processes' adjoints of the first two.
    """

    above: Cursor
    below: Cursor
    DIVERGENCE: Cursor
    ABOVE: Cursor
    BELOW: Cursor


@inlined
def nonlinear(
    x: Cursor,
    y: Cursor,
    plane: int,
    base: Cursor,
    c: Column,
    work: Cursor,
    shared: Motion | None,
    coriolis: float,
) -> None:
    """Also records the column in `base`."""
    n, pack = c.lanes, pack_size(x)
    wind_x, wind_y, temperature, divergence, vorticity = state_at(x, plane)
    out, record = tendency_at(y, plane), record_at(base, n)
    advections, integrals, advected_integrals = work, work + n, work + 2 * n
    slope_x, slope_y = repeated(wind_x, c.levels), repeated(wind_y, c.levels)
    total, advected = filled(x, 0.0), filled(x, 0.0)
    for k in range(0, n, pack):
        advection = (wind_x[k] * slope_x + wind_y[k] * slope_y) * c.active[k]
        total += sum_down(c.thickness[k] * (advection + divergence[k]))
        advected += sum_down(c.thickness[k] * advection)
        advections[k], integrals[k], advected_integrals[k] = advection, total, advected
        total, advected = last(total), last(advected)
    for k in range(0, n, pack):
        u, v, t = wind_x[k] * c.active[k], wind_y[k] * c.active[k], temperature[k] * c.active[k]
        spin = vorticity[k] + coriolis
        advection, integral = advections[k], integrals[k]
        outflow = advection + divergence[k]
        above, below = _sinking(c, k, total, integral - c.thickness[k] * outflow, integral)
        omega = advection - c.omega_sum[k] * integral + c.omega_own[k] * outflow
        omega_advected = advection - c.omega_sum[k] * advected_integrals[k] + c.omega_own[k] * advection

        out.force_x[k] = spin * v - GAS_CONSTANT * t * slope_x - advect(wind_x, k, above, below)
        out.force_y[k] = -spin * u - GAS_CONSTANT * t * slope_y - advect(wind_y, k, above, below)
        out.heating[k] = (
            t * (divergence[k] + KAPPA * omega)
            + _KAPPA_T0 * omega_advected
            - advect(temperature, k, above, below)
            - c.spare[k] * advected
        )
        out.energy[k] = 0.5 * (u * u + v * v)
        out.flux_x[k], out.flux_y[k] = u * t, v * t

        record.spin[k], record.wind_x[k], record.wind_y[k] = spin, wind_x[k], wind_y[k]
        record.temperature[k], record.integral[k] = t, integral
        if shared is not None:
            shared.above[k], shared.below[k] = above, below


@inlined
def tangent(
    x: Cursor, y: Cursor, plane: int, base: Cursor, c: Column, work: Cursor, shared: Motion | None
) -> None:
    n, pack = c.lanes, pack_size(x)
    wind_x, wind_y, temperature, divergence, vorticity = state_at(x, plane)
    out, record = tendency_at(y, plane), record_at(base, n)
    advections, integrals, advected_integrals = work, work + n, work + 2 * n
    WIND_X, WIND_Y, TEMPERATURE = record.wind_x, record.wind_y, record.temperature
    slope_x, slope_y = repeated(wind_x, c.levels), repeated(wind_y, c.levels)
    SLOPE_X, SLOPE_Y = repeated(WIND_X, c.levels), repeated(WIND_Y, c.levels)
    total, advected = filled(x, 0.0), filled(x, 0.0)
    for k in range(0, n, pack):
        advection = c.active[k] * (
            wind_x[k] * SLOPE_X + wind_y[k] * SLOPE_Y + WIND_X[k] * slope_x + WIND_Y[k] * slope_y
        )
        total += sum_down(c.thickness[k] * (advection + divergence[k]))
        advected += sum_down(c.thickness[k] * advection)
        advections[k], integrals[k], advected_integrals[k] = advection, total, advected
        total, advected = last(total), last(advected)
    for k in range(0, n, pack):
        U, V, T, DIVERGENCE, OMEGA, ABOVE, BELOW = _trajectory(base, c, k)
        u, v, t = wind_x[k] * c.active[k], wind_y[k] * c.active[k], temperature[k] * c.active[k]
        spin, SPIN = vorticity[k], record.spin[k]
        advection, integral = advections[k], integrals[k]
        outflow = advection + divergence[k]
        above, below = _sinking(c, k, total, integral - c.thickness[k] * outflow, integral)
        omega = advection - c.omega_sum[k] * integral + c.omega_own[k] * outflow
        omega_advected = advection - c.omega_sum[k] * advected_integrals[k] + c.omega_own[k] * advection

        force_x = SPIN * v + spin * V - GAS_CONSTANT * (T * slope_x + t * SLOPE_X)
        force_y = -SPIN * u - spin * U - GAS_CONSTANT * (T * slope_y + t * SLOPE_Y)
        force_x -= advect(wind_x, k, ABOVE, BELOW) + advect(WIND_X, k, above, below)
        force_y -= advect(wind_y, k, ABOVE, BELOW) + advect(WIND_Y, k, above, below)
        heating = (
            T * (divergence[k] + KAPPA * omega)
            + t * (DIVERGENCE + KAPPA * OMEGA)
            + _KAPPA_T0 * omega_advected
            - advect(temperature, k, ABOVE, BELOW)
            - advect(TEMPERATURE, k, above, below)
            - c.spare[k] * advected
        )
        out.force_x[k], out.force_y[k], out.heating[k] = force_x, force_y, heating
        out.energy[k] = U * u + V * v
        out.flux_x[k], out.flux_y[k] = U * t + u * T, V * t + v * T
        if shared is not None:
            shared.above[k], shared.below[k] = above, below
            shared.DIVERGENCE[k], shared.ABOVE[k], shared.BELOW[k] = DIVERGENCE, ABOVE, BELOW


@inlined
def adjoint(
    x: Cursor, y: Cursor, plane: int, base: Cursor, c: Column, work: Cursor, shared: Motion | None
) -> None:
    """The transpose of `tangent`. Each name in lower case is the adjoint of its namesake there."""
    n, pack = c.lanes, pack_size(x)
    force_x, force_y, heating, energies, fluxes_x, fluxes_y = tendency_at(x, plane)
    out, record = state_at(y, plane), record_at(base, n)
    outflows, advections = work, work + n
    WIND_X, WIND_Y, TEMPERATURE = record.wind_x, record.wind_y, record.temperature
    SLOPE_X, SLOPE_Y = repeated(WIND_X, c.levels), repeated(WIND_Y, c.levels)
    total, integral, advected = filled(x, 0.0), filled(x, 0.0), -repeated(heating, c.levels)
    for k in range(n - pack, -1, -pack):
        above = -c.weight_above[k] * (
            force_x[k] * (WIND_X[k] - WIND_X[k - 1])
            + force_y[k] * (WIND_Y[k] - WIND_Y[k - 1])
            + heating[k] * (TEMPERATURE[k] - TEMPERATURE[k - 1])
        )
        below = -c.weight_below[k] * (
            force_x[k] * (WIND_X[k + 1] - WIND_X[k])
            + force_y[k] * (WIND_Y[k + 1] - WIND_Y[k])
            + heating[k] * (TEMPERATURE[k + 1] - TEMPERATURE[k])
        )
        omega = KAPPA * TEMPERATURE[k] * heating[k]
        if shared is not None:
            above += c.weight_above[k] * shared.above[k]
            below += c.weight_below[k] * shared.below[k]
        omega_advected = _KAPPA_T0 * c.active[k] * heating[k]
        total += c.sigma_above[k] * above + c.sigma_below[k] * below
        integral -= sum_up(above + below + c.omega_sum[k] * omega)
        advected -= sum_up(c.omega_sum[k] * omega_advected)
        outflows[k] = c.thickness[k] * (above + integral) + c.omega_own[k] * omega
        advections[k] = omega + omega_advected + c.omega_own[k] * omega_advected + c.thickness[k] * advected
        integral, advected = first(integral), first(advected)
    total = first(sum_up(total))
    slope_x, slope_y = filled(x, 0.0), filled(x, 0.0)
    for k in range(0, n, pack):
        U, V, T, DIVERGENCE, OMEGA, ABOVE, BELOW = _trajectory(base, c, k)
        SPIN = record.spin[k]
        energy, flux_x, flux_y = energies[k], fluxes_x[k], fluxes_y[k]
        outflow = outflows[k] + c.thickness[k] * total
        advection = advections[k] + outflow
        slope_x += U * advection - GAS_CONSTANT * T * force_x[k]
        slope_y += V * advection - GAS_CONSTANT * T * force_y[k]

        u = U * energy + T * flux_x + SLOPE_X * advection - SPIN * force_y[k]
        v = V * energy + T * flux_y + SLOPE_Y * advection + SPIN * force_x[k]
        u -= advect_adjoint(force_x, k, ABOVE, BELOW)
        v -= advect_adjoint(force_y, k, ABOVE, BELOW)
        t = (
            heating[k] * (DIVERGENCE + KAPPA * OMEGA)
            + U * flux_x
            + V * flux_y
            - GAS_CONSTANT * (SLOPE_X * force_x[k] + SLOPE_Y * force_y[k])
            - advect_adjoint(heating, k, ABOVE, BELOW)
        )
        divergence, spin = T * heating[k] + outflow, V * force_x[k] - U * force_y[k]
        out.wind_x[k], out.wind_y[k], out.temperature[k] = u, v, t
        out.divergence[k], out.vorticity[k] = divergence, spin
        if shared is not None:
            shared.DIVERGENCE[k], shared.ABOVE[k], shared.BELOW[k] = DIVERGENCE, ABOVE, BELOW
    k = c.levels - c.levels % pack
    out.wind_x[k] += c.spare[k] * first(sum_up(slope_x))
    out.wind_y[k] += c.spare[k] * first(sum_up(slope_y))
