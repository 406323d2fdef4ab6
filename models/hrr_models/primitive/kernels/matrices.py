"""The product of a small matrix with a wide one, both strided blocks of larger arrays.

Unless it runs its AVX-512 code, OpenBLAS first copies both operands into its own order, which at these sizes takes
longer than the arithmetic. This reads them where they lie, and sums a tile of the result in registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hrr_models.compiler import intrinsic, routine, target_features
from hrr_models.primitive.kernels.packs import Cursor, PackType, as_pack, pack_address, pack_size


def _tile(context: Any) -> tuple[int, int]:
    """The rows and the packs of a tile: enough sums to keep the multipliers busy, and no more than fit.

    Of such tiles a wide one is best, as rows that lie far apart in memory are then read in longer runs.
    """
    return (4, 5) if "+avx512f" in target_features(context) else (6, 1)


@intrinsic
def _tile_shape(typing: Any) -> Any:
    kind = types.UniTuple(types.intp, 2)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return context.make_tuple(builder, kind, [cgutils.intp_t(size) for size in _tile(context)])

    return kind(), lower


@intrinsic
def _fill_tile(
    typing: Any, shape: Any, a: Any, down: Any, along: Any, b: Any, b_step: Any, c: Any, c_step: Any
) -> Any:
    """The first tile of a product of this `shape`. Its last row stands in for any that it lacks."""
    kind, step = c, types.intp

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        shape, a, down, along, b, b_step, c, c_step = values
        height, width, inner = cgutils.unpack_tuple(builder, shape)
        pack, (most_rows, most_packs) = PackType(kind.dtype), _tile(context)

        def at_most(value: Any, limit: Any) -> Any:
            return builder.select(builder.icmp_signed("<", value, limit), value, limit)

        def address(block: Any, row: Any, row_step: Any, column: Any) -> Any:
            return pack_address(
                context, builder, kind, block, builder.add(builder.mul(row, row_step), column)
            )

        def fill(rows: list[Any], columns: list[Any]) -> None:
            zero = ir.Constant(context.get_value_type(pack), None)
            sums = [[cgutils.alloca_once_value(builder, zero) for _ in columns] for _ in rows]
            with cgutils.for_range(builder, inner) as loop:
                packs = [builder.load(address(b, loop.index, b_step, column), align=4) for column in columns]
                factors = builder.gep(a, [builder.mul(loop.index, along)])
                for row, totals in zip(rows, sums, strict=True):
                    factor = builder.load(builder.gep(factors, [builder.mul(row, down)]))
                    factor = as_pack(context, builder, factor, kind.dtype, kind.dtype)
                    for each, total in zip(packs, totals, strict=True):
                        term = builder.fmul(factor, each, flags=["contract"])
                        builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
            for row, totals in zip(rows, sums, strict=True):
                for column, total in zip(columns, totals, strict=True):
                    builder.store(builder.load(total), address(c, row, c_step, column), align=4)

        last = builder.sub(height, cgutils.intp_t(1))
        rows = [at_most(cgutils.intp_t(row), last) for row in range(most_rows)]
        edges = [cgutils.intp_t(pack.size * index) for index in range(most_packs + 1)]
        for count in range(1, most_packs + 1):
            with builder.if_then(builder.icmp_signed("==", at_most(width, edges[-1]), edges[count])):
                fill(rows, edges[:count])
        return context.get_dummy_value()

    return types.none(types.UniTuple(step, 3), a, step, step, b, step, c, step), lower


@routine
def product(
    shape: tuple[int, int, int],
    transpose: bool,
    a: Cursor,
    a_step: int,
    b: Cursor,
    b_step: int,
    c: Cursor,
    c_step: int,
) -> None:
    """C = A B, or Aᵀ B if `transpose`, for row-major blocks with rows `step` elements apart.

    `shape` is (rows of C, columns of C, rows of B). The columns must be whole packs.
    """
    (rows, columns, inner), (height, packs) = shape, _tile_shape()
    down, along = (1, a_step) if transpose else (a_step, 1)
    for row in range(0, rows, height):
        for column in range(0, columns, packs * pack_size(c)):
            rest, corner = (rows - row, columns - column, inner), c + (row * c_step + column)
            _fill_tile(rest, a + row * down, down, along, b + column, b_step, corner, c_step)
