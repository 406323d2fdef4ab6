"""Explicit SIMD for numba: a `Pack` of numbers that fills a cache line, and a `Cursor` that loads and stores packs.

LLVM's auto-vectoriser gives up on loops with a dozen streams, so kernels say what they mean. With
`p = cursor(array)`, `p[i]` is the pack of `pack_size(p)` elements from i on in the flattened array, and
`p + i` is a cursor i elements on. Packs have + - * /; a plain number beside a pack takes the pack's
precision, so one source serves float32 and float64. LLVM splits a pack to suit the processor. Nothing checks
bounds.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model
from numpy.typing import DTypeLike

from hrr_models.compiler import intrinsic
from hrr_slepc.modelling import Matrix

CACHE_LINE = 64
WIDEST_PACK = 16
_HUGE_PAGE = 2 << 20
_INT32 = ir.IntType(32)

# What annotations call the values of the two numba types.
Pack = Any
Cursor = Any


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> Matrix:
    """An array that starts on a cache line, so that no pack straddles two."""
    return _on_a_line(np.empty, shape, dtype)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Matrix:
    return _on_a_line(np.zeros, shape, dtype)


def _on_a_line(allocate: Any, shape: tuple[int, ...], dtype: DTypeLike) -> Matrix:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = allocate(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def contiguous_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Matrix:
    """Zeros in huge pages where the system grants them. Scattered pages would collide in the L2 cache."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    # NumPy asks for huge pages for anything this large; pages that are never touched cost nothing.
    raw = np.empty(size + 3 * _HUGE_PAGE, np.uint8)
    start = _HUGE_PAGE - raw.ctypes.data % _HUGE_PAGE
    raw[start : start + size] = 0
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(values: Matrix, dtype: DTypeLike) -> Matrix:
    result = aligned_zeros(values.shape, dtype)
    result[...] = values
    return result


class PackType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.size = dtype, 8 * CACHE_LINE // dtype.bitwidth
        super().__init__(f"Pack({dtype})")


class CursorType(types.Type):
    """Points at numbers of type `stored`, and deals in packs of type `dtype`."""

    def __init__(self, stored: Any, dtype: Any) -> None:
        self.stored, self.dtype = stored, dtype
        super().__init__(f"Cursor({stored}, {dtype})")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.size))


@register_model(CursorType)
class _CursorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: CursorType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.stored).get_value_type().as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def as_pack(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """A number or a pack as a pack of `dtype`."""
    wanted = context.get_value_type(PackType(dtype))
    if not isinstance(kind, PackType):
        number = context.cast(builder, value, kind, dtype)
        single = builder.insert_element(ir.Constant(wanted, None), number, _INT32(0))
        return _shuffle(builder, single, single, [0] * wanted.count)
    return value


def _convert(builder: Any, value: Any, wanted: Any) -> Any:
    if value.type == wanted:
        return value
    if isinstance(value.type.element, ir.IntType):
        return builder.sitofp(value, wanted)
    return (builder.fpext if wanted.element == ir.DoubleType() else builder.fptrunc)(value, wanted)


def pack_address(context: Any, builder: Any, kind: CursorType, pointer: Any, index: Any) -> Any:
    packed = ir.VectorType(context.get_value_type(kind.stored), PackType(kind.dtype).size)
    return builder.bitcast(builder.gep(pointer, [index]), packed.as_pointer())


def _declare(function: Any, rule: Any) -> None:
    """Type calls of `function` by `rule`, which maps argument types to a signature or None."""
    methods = {"key": function, "generic": lambda self, arguments, keywords: rule(*arguments)}
    infer_global(function)(type("PackTemplate", (AbstractTemplate,), methods))


def _arithmetic_rule(*operands: Any) -> Any:
    packs = {kind for kind in operands if isinstance(kind, PackType)}
    if len(packs) == 1 and all(isinstance(kind, PackType | types.Number) for kind in operands):
        return signature(packs.pop(), *operands)
    return None


def _define_arithmetic(function: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        left, right = (
            as_pack(context, builder, value, kind, call.return_type.dtype)
            for value, kind in zip(values, call.args, strict=True)
        )
        # Fused multiply-adds are allowed; reordering is not.
        return getattr(builder, instruction)(left, right, flags=["contract"])

    _declare(function, _arithmetic_rule)
    for operands in (PackType, PackType), (PackType, types.Number), (types.Number, PackType):
        lower_builtin(function, *operands)(lower)


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define_arithmetic(_function, _instruction)


def _indexes(kind: Any, index: Any) -> bool:
    return isinstance(kind, CursorType) and isinstance(index, types.Integer)


_declare(operator.neg, _arithmetic_rule)
_declare(operator.add, lambda p, i: signature(p, p, types.intp) if _indexes(p, i) else None)
_declare(
    operator.getitem, lambda p, i: signature(PackType(p.dtype), p, types.intp) if _indexes(p, i) else None
)
_declare(
    operator.setitem, lambda p, i, x: signature(types.none, p, types.intp, x) if _indexes(p, i) else None
)


@lower_builtin(operator.neg, PackType)
def _negate(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.fneg(values[0], flags=["contract"])


@lower_builtin(operator.add, CursorType, types.Integer)
def _move(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


@lower_builtin(operator.getitem, CursorType, types.Integer)
def _load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind = call.args[0]
    loaded = builder.load(pack_address(context, builder, kind, *values), align=4)
    return _convert(builder, loaded, context.get_value_type(call.return_type))


@lower_builtin(operator.setitem, CursorType, types.Integer, types.Any)
def _store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind = call.args[0]
    value = as_pack(context, builder, values[2], call.args[2], kind.dtype)
    address = pack_address(context, builder, kind, *values[:2])
    builder.store(_convert(builder, value, address.type.pointee), address, align=4)
    return context.get_dummy_value()


def _array_data(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return context.make_array(call.args[0])(context, builder, values[0]).data


@intrinsic
def cursor(typing: Any, array: Any) -> Any:
    """A cursor at the start of a contiguous array, which the caller must keep alive."""
    return (CursorType(array.dtype, array.dtype)(array), _array_data) if array.layout == "C" else None


@intrinsic
def converting_cursor(typing: Any, array: Any, like: Any) -> Any:
    """A cursor whose packs have the precision of `like`, whatever that of the array."""
    return (CursorType(array.dtype, like.dtype)(array, like), _array_data) if array.layout == "C" else None


@intrinsic
def pack_size(typing: Any, at: Any) -> Any:
    """The number of elements in a cursor's packs, as a compile-time constant."""
    return types.intp(at), lambda context, *_: context.get_constant(types.intp, PackType(at.dtype).size)


@intrinsic
def prefetch(typing: Any, at: Any, index: Any) -> Any:
    """Start bringing an element into the cache. The index may be out of bounds."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        address = builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])
        return context.get_dummy_value()

    return types.none(at, types.intp), lower


@intrinsic
def repeated(typing: Any, at: Any, index: Any) -> Any:
    """The one element at `index` of a cursor, in every lane."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        number = builder.load(builder.gep(values[0], [values[1]]))
        return as_pack(context, builder, number, at.stored, at.dtype)

    return PackType(at.dtype)(at, types.intp), lower


@intrinsic
def filled(typing: Any, like: Any, number: Any) -> Any:
    """A pack of `number`, in the precision of the cursor `like`."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return as_pack(context, builder, values[1], number, like.dtype)

    return PackType(like.dtype)(like, number), lower


def _elementwise(name: str) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind = call.return_type
        packs = [as_pack(context, builder, *each, kind.dtype) for each in zip(values, call.args, strict=True)]
        shape = ir.FunctionType(packs[0].type, [pack.type for pack in packs])
        symbol = f"llvm.{name}.v{kind.size}f{kind.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), packs)

    return lower


@intrinsic
def exponential(typing: Any, pack: Any) -> Any:
    """eˣ. It calls the C library for each lane, so the linear models avoid it."""
    return pack(pack), _elementwise("exp")


@intrinsic
def square_root(typing: Any, pack: Any) -> Any:
    return pack(pack), _elementwise("sqrt")


@intrinsic
def larger(typing: Any, pack: Any, other: Any) -> Any:
    """In each lane, the larger of a pack and a pack or a number."""
    return pack(pack, other), _elementwise("maxnum")


def _scan(direction: int) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        result, zero = values[0], ir.Constant(values[0].type, None)
        size = call.return_type.size
        for doubling in range(size.bit_length() - 1):
            sources = [lane - direction * 2**doubling for lane in range(size)]
            shifted = _shuffle(builder, result, zero, [at if 0 <= at < size else size for at in sources])
            result = builder.fadd(result, shifted)
        return result

    return lower


def _broadcast(lane: int) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        size = call.return_type.size
        return _shuffle(builder, values[0], values[0], [lane % size] * size)

    return lower


@intrinsic
def sum_down(typing: Any, pack: Any) -> Any:
    """In each lane, the sum of it and those before it."""
    return pack(pack), _scan(1)


@intrinsic
def sum_up(typing: Any, pack: Any) -> Any:
    """In each lane, the sum of it and those after it: the transpose of `sum_down`."""
    return pack(pack), _scan(-1)


@intrinsic
def first(typing: Any, pack: Any) -> Any:
    """The first lane, in every lane."""
    return pack(pack), _broadcast(0)


@intrinsic
def last(typing: Any, pack: Any) -> Any:
    """The last lane, in every lane."""
    return pack(pack), _broadcast(-1)
