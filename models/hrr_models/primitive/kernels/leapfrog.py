"""The spectral part of a step: the implicit gravity waves, the damping and the time filter.

With N the explicit tendency, W the gravity-wave operator and h half of the interval that is stepped over,

    next     = (2 (I - hW)⁻¹ (previous + hN) - previous) / (1 + 2h (ν k⁴ + drag))
    previous ← current + ε (previous - 2 current + next)
    current  ← next

This is linear, so the nonlinear and tangent-linear models share it. I - hW is diagonal in the vertical modes.
"""

from typing import NamedTuple

from hrr_models.compiler import inlined, kernel
from hrr_models.primitive.kernels.matrices import product
from hrr_models.primitive.kernels.packs import Cursor, Pack, cursor, filled, pack_size
from hrr_slepc.modelling import Matrix, Vector

BLOCK = 32
"""Coefficients solved for at a time, so that their columns stay in cache."""


class Waves(NamedTuple):
    """W or its transpose in vertical modes, whose squared speeds are `speed_squared`.

    `to_modes` (2 lanes, lanes) takes a row [D, hkT] to the modes. `from_modes` (lanes, 2 lanes) takes the
    modes to [D, the cooling that D causes].
    """

    to_modes: Matrix
    from_modes: Matrix
    speed_squared: Vector


@inlined
def _wave_fields(block: Cursor, line: int, width: int, lanes: int) -> tuple[Cursor, Cursor]:
    """The divergence and the temperature of a column. Its vorticity, which comes first, has no gravity waves."""
    vorticity = block + width * line
    return vorticity + lanes, vorticity + 2 * lanes


@inlined
def _halves(rows: Cursor, line: int, lanes: int) -> tuple[Cursor, Cursor]:
    """The two fields of a row that `Waves` takes or gives."""
    return rows + 2 * lanes * line, rows + (2 * line + 1) * lanes


@inlined
def _solve(
    block: Cursor, work: Matrix, waves: Waves, wavenumber: Vector, start: int, count: int, h: float
) -> None:
    """Apply (I - hW)⁻¹ in place to `count` columns at `block`."""
    lanes, width = len(waves.speed_squared), work.shape[1] // BLOCK
    both, modes = cursor(work) + work.shape[1], cursor(work) + 2 * work.shape[1]
    speed_squared = cursor(waves.speed_squared)
    for line in range(count):
        hk = filled(block, h * wavenumber[start + line])
        divergence, temperature = _wave_fields(block, line, width, lanes)
        own, from_pressure = _halves(both, line, lanes)
        for k in range(0, lanes, pack_size(block)):
            own[k], from_pressure[k] = divergence[k], hk * temperature[k]
    product((count, lanes, 2 * lanes), False, both, 2 * lanes, cursor(waves.to_modes), lanes, modes, lanes)
    for line in range(count):
        hk = filled(block, h * wavenumber[start + line])
        for k in range(0, lanes, pack_size(block)):
            modes[lanes * line + k] = modes[lanes * line + k] / (1.0 + hk * hk * speed_squared[k])
    product(
        (count, 2 * lanes, lanes), False, modes, lanes, cursor(waves.from_modes), 2 * lanes, both, 2 * lanes
    )
    for line in range(count):
        hk = filled(block, h * wavenumber[start + line])
        divergence, temperature = _wave_fields(block, line, width, lanes)
        solved, cooling = _halves(both, line, lanes)
        for k in range(0, lanes, pack_size(block)):
            divergence[k] = solved[k]
            temperature[k] -= hk * cooling[k]


@inlined
def _damped(value: Pack, damping: Matrix, k: int, wavenumber: float, h: float) -> Pack:
    """`damping` has two rows, ν and the drag."""
    diffusion, drag = cursor(damping), cursor(damping) + damping.shape[1]
    return value / (1.0 + (2 * h * wavenumber**4) * diffusion[k] + (2 * h) * drag[k])


@kernel
def advance(
    previous: Matrix,
    current: Matrix,
    tendency: Matrix,
    waves: Waves,
    wavenumber: Vector,
    damping: Matrix,
    h: float,
    epsilon: float,
    work: Matrix,
) -> None:
    width, block = damping.shape[1], cursor(work)
    for start in range(0, len(wavenumber), BLOCK):
        count = min(BLOCK, len(wavenumber) - start)
        old, now = cursor(previous) + start * width, cursor(current) + start * width
        explicit = cursor(tendency) + start * width
        for at in range(0, count * width, pack_size(block)):
            block[at] = old[at] + h * explicit[at]
        _solve(block, work, waves, wavenumber, start, count, h)
        for line in range(count):
            line_wavenumber = wavenumber[start + line]
            for k in range(0, width, pack_size(block)):
                at = line * width + k
                new = _damped(2.0 * block[at] - old[at], damping, k, line_wavenumber, h)
                old[at] = now[at] + epsilon * (old[at] - 2.0 * now[at] + new)
                now[at] = new


@kernel
def advance_adjoint(
    previous: Matrix,
    current: Matrix,
    tendency: Matrix,
    waves: Waves,
    wavenumber: Vector,
    damping: Matrix,
    h: float,
    epsilon: float,
    work: Matrix,
) -> None:
    """The transpose of `advance`, given the transposed `waves`. It sets `tendency`."""
    width, block = damping.shape[1], cursor(work)
    for start in range(0, len(wavenumber), BLOCK):
        count = min(BLOCK, len(wavenumber) - start)
        old, now = cursor(previous) + start * width, cursor(current) + start * width
        explicit = cursor(tendency) + start * width
        for line in range(count):
            line_wavenumber = wavenumber[start + line]
            for k in range(0, width, pack_size(block)):
                at = line * width + k
                filtered = old[at]
                new = _damped(now[at] + epsilon * filtered, damping, k, line_wavenumber, h)
                now[at] = filtered - 2.0 * epsilon * filtered
                old[at] = epsilon * filtered - new
                block[at] = 2.0 * new
        _solve(block, work, waves, wavenumber, start, count, h)
        for at in range(0, count * width, pack_size(block)):
            old[at] += block[at]
            explicit[at] = h * block[at]
