"""The products of `tiles` by a kernel that reads the basis where it lies, and fetches it ahead.

Both are one matrix product, made in every lane of the processor's registers. llvmlite compiles it on first use, for
this processor, in milliseconds; so nothing is kept on disk.
"""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir

from hrr_slepc.parallel import Matrix

binding.check_jit_execution()
_FEATURES = binding.get_host_cpu_features()
# A register's bytes; and the rows of each operand that are taken at once, whose sums must fit in the registers.
_REGISTER_BYTES, _LEFT_ROWS, _RIGHT_ROWS = (64, 8, 3) if _FEATURES.get("avx512f") else (32, 4, 3)
# The part of the basis that one call reads. With the vectors' part, it stays in cache until all have met it.
_TILE_ROWS, _TILE_REGISTERS = 8 * _RIGHT_ROWS, 512 * _RIGHT_ROWS
_AHEAD_BYTES = 512
_INDEX, _INT, _ADDRESS = ir.IntType(64), ir.IntType(32), ir.IntType(8).as_pointer()


def suits(basis: Matrix, few: Matrix) -> bool:
    """Whether both have one floating-point type, and rows of one length whose entries are adjacent."""
    are_alike = basis.dtype == few.dtype in (np.float32, np.float64) and basis.shape[1] == few.shape[1]
    return are_alike and basis.strides[1] == few.strides[1] == few.itemsize


def products(basis: Matrix, few: Matrix) -> Matrix:
    """`basis` @ `few`.T, in double precision."""
    height = len(basis) - len(basis) % _RIGHT_ROWS
    right, left = _in_registers(basis[:height]), _in_registers(few)
    sums, width = np.zeros((len(few), height, left.shape[2]), few.dtype), left[0].size
    for rows, columns in _tiles(right):
        _add_products(sums[:, rows], left[:, columns], right[rows, columns])
    result = (basis[:, width:] @ few[:, width:].T).astype(float)
    result[:height] += sums.sum(axis=2, dtype=float).T
    result[height:] += basis[height:, :width] @ few[:, :width].T
    return result


def add(block: Matrix, weights: Matrix, basis: Matrix) -> None:
    """Add `weights` @ `basis` to `block`."""
    out, right = _in_registers(block), _in_registers(basis)
    left, width = np.repeat(weights[:, :, None], out.shape[2], axis=2), out[0].size
    # This goes first, since NumPy checks the shapes and the kernel does not.
    block[:, width:] += weights @ basis[:, width:]
    for rows, columns in _tiles(right):
        _add_products(out[:, columns], left[:, rows], right[rows, columns].swapaxes(0, 1))


def _in_registers(block: Matrix) -> Matrix:
    """A view of shape (row, register, lane), without the few columns that are left over."""
    lanes = _REGISTER_BYTES // block.itemsize
    registers = block.shape[1] // (_RIGHT_ROWS * lanes) * _RIGHT_ROWS
    return block[:, : registers * lanes].reshape(len(block), registers, lanes)


def _tiles(basis: Matrix) -> Iterator[tuple[slice, slice]]:
    for column in range(0, basis.shape[1], _TILE_REGISTERS):
        for row in range(0, len(basis), _TILE_ROWS):
            yield slice(row, row + _TILE_ROWS), slice(column, column + _TILE_REGISTERS)


def _add_products(out: Matrix, left: Matrix, right: Matrix) -> None:
    """Add `einsum("ikl,jkl->ijl", left, right)` to `out`. None is empty, and `_RIGHT_ROWS` divides the count of j."""
    for first in range(0, len(left), _LEFT_ROWS):
        arrays = out[first:], left[first:], right
        kernel, _ = _compiled(out.dtype, min(_LEFT_ROWS, len(left) - first))
        kernel(*right.shape[:2], *(n for array in arrays for n in (array.ctypes.data, *array.strides[:2])))


@cache
def _compiled(dtype: np.dtype, rows: int) -> tuple[Any, Any]:
    """The kernel for so many rows of the left operand, and the engine that must outlive it."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), _FEATURES.flatten(), jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(_source(dtype, rows))), machine)
    engine.finalize_object()
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 11)(engine.get_function_address("kernel")), engine


def _source(dtype: np.dtype, rows: int) -> ir.Module:
    """Its arguments are the counts of j and k, and then the address and two strides of each array."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_INDEX] * 11), "kernel")
    prefetch = ir.Function(
        module, ir.FunctionType(ir.VoidType(), [_ADDRESS, *[_INT] * 3]), "llvm.prefetch.p0"
    )
    code, (outer, inner) = ir.IRBuilder(function.append_basic_block()), function.args[:2]
    out, left, right = (function.args[first : first + 3] for first in (2, 5, 8))
    number = ir.FloatType() if dtype == np.float32 else ir.DoubleType()
    register = ir.VectorType(number, _REGISTER_BYTES // dtype.itemsize)

    def at(array: Sequence[Any], row: Any, column: Any) -> Any:
        offset = code.add(code.mul(array[1], row), code.mul(array[2], column))
        return code.inttoptr(code.add(array[0], offset), register.as_pointer())

    pairs = list(np.ndindex(rows, _RIGHT_ROWS))
    with _loop(code, outer, _RIGHT_ROWS) as (first, _):
        js = [code.add(first, _INDEX(j)) for j in range(_RIGHT_ROWS)]
        with _loop(code, inner, 1, [register(None)] * len(pairs)) as (k, sums):
            rights = [code.load(at(right, j, k), align=4) for j in js]
            lefts = [code.load(at(left, _INDEX(i), k), align=4) for i in range(rows)]
            for j in js:
                ahead = code.gep(code.bitcast(at(right, j, k), _ADDRESS), [_INDEX(_AHEAD_BYTES)])
                code.call(prefetch, [ahead, _INT(0), _INT(3), _INT(1)])
            for index, (i, j) in enumerate(pairs):
                term = code.fmul(lefts[i], rights[j], flags=["contract"])
                sums[index] = code.fadd(sums[index], term, flags=["contract"])
        for total, (i, j) in zip(sums, pairs, strict=True):
            address = at(out, _INDEX(i), js[j])
            code.store(code.fadd(code.load(address, align=4), total), address, align=4)
    code.ret_void()
    return module


@contextmanager
def _loop(code: Any, end: Any, step: int, starts: Sequence[Any] = ()) -> Iterator[tuple[Any, list[Any]]]:
    """A loop that runs at least once. It gives its index, and a list of values that the body replaces."""
    before, body = code.block, code.append_basic_block()
    code.branch(body)
    code.position_at_end(body)
    index, *carried = nodes = [code.phi(start.type) for start in (_INDEX(0), *starts)]
    yield index, carried
    following, after = code.add(index, _INDEX(step)), code.append_basic_block()
    for node, start, latest in zip(nodes, (_INDEX(0), *starts), (following, *carried), strict=True):
        node.add_incoming(start, before)
        node.add_incoming(latest, code.block)
    code.cbranch(code.icmp_signed("<", following, end), body, after)
    code.position_at_end(after)
