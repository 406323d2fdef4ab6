"""SciPy's BLAS matrix product, callable from kernels on strided blocks."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from hrr_models.compiler import intrinsic

# A symbol, unlike an address, can be kept in a cached kernel.
for _name in "sgemm", "dgemm":
    binding.add_symbol(f"hrr_{_name}", get_cython_function_address("scipy.linalg.cython_blas", _name))


@intrinsic
def product(
    typing: Any, shape: Any, transpose: Any, a: Any, a_step: Any, b: Any, b_step: Any, c: Any, c_step: Any
) -> Any:
    """C = A B, or Aᵀ B if `transpose`, for row-major blocks at cursors with rows `step` elements apart.

    `shape` is (rows of C, columns of C, rows of B).
    """

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        byte, real = ir.IntType(8), context.get_value_type(c.dtype)

        def reference(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        def integer(value: Any) -> Any:
            return reference(builder.trunc(value, ir.IntType(32)))

        rows, columns, inner = map(integer, cgutils.unpack_tuple(builder, values[0]))
        mode = builder.select(values[1], byte(ord("T")), byte(ord("N")))
        left, right, result = ((values[at], integer(values[at + 1])) for at in (2, 4, 6))
        # BLAS is column-major, so it is asked for Cᵀ = Bᵀ Aᵀ.
        arguments = [reference(byte(ord("N"))), reference(mode), columns, rows, inner, reference(real(1))]
        arguments += [*right, *left, reference(real(0)), *result]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        name = "hrr_dgemm" if c.dtype.bitwidth == 64 else "hrr_sgemm"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
        return context.get_dummy_value()

    step = types.intp
    return types.none(types.UniTuple(step, 3), types.boolean, a, step, b, step, c, step), lower
