"""The LLVM code of the instructions in `simd.py`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from subband._kernels.native.cpus import Level
from subband._kernels.native.routines import Instruction
from subband._kernels.native.vectors import INT, Vector, compare, is_float, spread
from subband._kernels.simd import LANES, SQUARE

_PAIRS = ir.VectorType(INT, LANES)
_PAIR_DOT = ir.FunctionType(_PAIRS, [_PAIRS, _PAIRS]), "subband.pair_dot"
# A CPU's feature, its instruction, and the pairs that this takes.
_PAIR_DOTS = (
    ("avx512bw", "llvm.x86.avx512.pmaddw.d.512", 16),
    ("avx2", "llvm.x86.avx2.pmadd.wd", 8),
)
# By name: what gives an instruction's type, and what emits it.
_DEFINITIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {}


@functools.cache
def teach(instruction: Instruction) -> None:
    """Let numba call it."""
    result, emit = _DEFINITIONS[instruction.function.__name__]
    constants = inspect.getclosurevars(instruction.function).nonlocals

    @functools.wraps(instruction.function)
    def typer(*kinds: Any) -> Any:
        return result(*kinds)

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(context, builder, signature.args, *values, **constants)

    type_callable(instruction)(lambda _: typer)
    lower_builtin(instruction, types.VarArg(types.Any))(lowering)


def _instruction(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], None]:
    """Define one by `emit(context, builder, types, *values)`; `result` gives its type."""
    return lambda emit: _DEFINITIONS.update({emit.__name__: (result, emit)})


def _first(first: Any, *_: Any) -> Any:
    return first


def _address(context: Any, builder: Any, kinds: Any, array: Any, offset: Any, count: Any) -> Any:
    if kinds[0].layout != "C":
        raise TypeError("vector loads and stores need a C-contiguous array")
    view = context.make_array(kinds[0])(context, builder, array)
    offset = context.cast(builder, offset, kinds[1], types.intp)
    if context.enable_boundscheck:
        end = builder.add(offset, offset.type(count) if isinstance(count, int) else count)
        for index in (offset, builder.sub(end, offset.type(1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.gep(view.data, [offset], inbounds=True)


def _order(lanes: Iterable[int]) -> Any:
    constants = [*map(INT, lanes)]
    return ir.VectorType(INT, len(constants))(constants)


def _suffix(vector: Vector) -> str:
    return f"v{LANES}{'f' if is_float(vector) else 'i'}{vector.dtype.bitwidth}"


def _call(builder: Any, name: str, vector: Vector, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    name = f"llvm.{name}.{_suffix(vector)}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A C-contiguous array of a numba type."""
    strides = [shape[0].type(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.bitcast(data, array.data.type),
        shape=shape,
        strides=strides,
        itemsize=strides[-1],
        meminfo=None,
    )
    return array._getvalue()


@_instruction(lambda array: array.copy(ndim=1) if array.layout == "C" else None)
def flat(context: Any, builder: Any, kinds: Any, array: Any) -> Any:
    view = context.make_array(kinds[0])(context, builder, array)
    return array_at(context, builder, kinds[0].copy(ndim=1), view.data, [view.nitems])


@_instruction(lambda array, _: array.dtype)
def peek(context: Any, builder: Any, kinds: Any, array: Any, offset: Any) -> Any:
    return builder.load(_address(context, builder, kinds, array, offset, 1))


@_instruction(lambda *_: types.void)
def poke(context: Any, builder: Any, kinds: Any, array: Any, offset: Any, value: Any) -> None:
    value = context.cast(builder, value, kinds[2], kinds[0].dtype)
    builder.store(value, _address(context, builder, kinds, array, offset, 1))


@_instruction(lambda array, _: Vector(array.dtype))
def load(context: Any, builder: Any, kinds: Any, array: Any, offset: Any) -> Any:
    address = _address(context, builder, kinds, array, offset, LANES)
    vector = context.get_value_type(Vector(kinds[0].dtype))
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)


@_instruction(lambda *_: types.void)
def store(context: Any, builder: Any, kinds: Any, array: Any, offset: Any, vector: Any) -> None:
    if kinds[0].dtype != kinds[2].dtype:
        raise TypeError(f"cannot store {kinds[2]} in {kinds[0]}")
    address = _address(context, builder, kinds, array, offset, LANES)
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)


@_instruction(lambda *_: types.void)
def store_first(
    context: Any, builder: Any, kinds: Any, array: Any, offset: Any, vector: Any, lanes: Any
) -> None:
    lanes = context.cast(builder, lanes, kinds[3], types.intp)
    is_whole = builder.icmp_signed(">=", lanes, lanes.type(LANES))
    with builder.if_else(is_whole, likely=True) as (whole, part):
        with whole:
            address = _address(context, builder, kinds, array, offset, LANES)
            builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)
        with part, builder.if_then(builder.icmp_signed(">", lanes, lanes.type(0))):
            address = _address(context, builder, kinds, array, offset, lanes)
            limit = spread(context, builder, lanes, types.intp, types.int32)
            values = [vector, builder.bitcast(address, vector.type.as_pointer()), INT(1)]
            values.append(builder.icmp_signed("<", _order(range(LANES)), limit))
            kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
            name = f"llvm.masked.store.{_suffix(kinds[2])}.p0"
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@_instruction(lambda *_: types.void)
def transpose(
    context: Any, builder: Any, kinds: Any, source: Any, square: Any, target: Any, place: Any
) -> None:

    def rows(number: int, array: Any, where: Any) -> list[Any]:
        at, stride = cgutils.unpack_tuple(builder, where)
        kind = ir.VectorType(context.get_value_type(kinds[0].dtype), SQUARE).as_pointer()
        starts = (builder.add(at, builder.mul(stride, stride.type(n))) for n in range(SQUARE))
        pair = kinds[number], kinds[number + 1].dtype
        return [
            builder.bitcast(_address(context, builder, pair, array, start, SQUARE), kind)
            for start in starts
        ]

    vectors = [builder.load(row, align=1) for row in rows(0, source, square)]
    for bit in (1, 2, 4):  # Swaps that bit of the row's number with that of the lane's.
        low = [lane + (SQUARE - bit if lane & bit else 0) for lane in range(SQUARE)]
        high = [lane + (SQUARE if lane & bit else bit) for lane in range(SQUARE)]
        vectors = [
            builder.shuffle_vector(
                vectors[n & ~bit], vectors[n | bit], _order(high if n & bit else low)
            )
            for n in range(SQUARE)
        ]
    for vector, row in zip(vectors, rows(2, target, place), strict=True):
        builder.store(vector, row, align=1)


@_instruction(lambda *_: types.void)
def prefetch(context: Any, builder: Any, kinds: Any, array: Any, offset: Any) -> None:
    data = context.make_array(kinds[0])(context, builder, array).data
    address = builder.gep(data, [context.cast(builder, offset, kinds[1], types.intp)])
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), INT(0), INT(2), INT(1)])


@_instruction(lambda scalar: Vector(types.unliteral(scalar)))
def splat(context: Any, builder: Any, kinds: Any, scalar: Any) -> Any:
    return spread(context, builder, scalar, kinds[0], kinds[0])


@_instruction(_first)
def fma(context: Any, builder: Any, kinds: Any, vector: Any, factor: Any, addend: Any) -> Any:
    factor = spread(context, builder, factor, kinds[1], kinds[0].dtype)
    addend = spread(context, builder, addend, kinds[2], kinds[0].dtype)
    return _call(builder, "fmuladd", kinds[0], vector, factor, addend)


@_instruction(_first)
def absolute(context: Any, builder: Any, kinds: Any, vector: Any) -> Any:
    if is_float(kinds[0]):
        return _call(builder, "fabs", kinds[0], vector)
    negative = builder.icmp_signed("<", vector, vector.type(None))
    return builder.select(negative, builder.sub(vector.type(None), vector), vector)


@_instruction(_first)
def negate_by(context: Any, builder: Any, kinds: Any, vector: Any, zero: Any) -> Any:
    bits = ir.VectorType(ir.IntType(kinds[0].dtype.bitwidth), LANES)
    signs = builder.bitcast(spread(context, builder, zero, kinds[1], kinds[0].dtype), bits)
    return builder.bitcast(builder.xor(builder.bitcast(vector, bits), signs), vector.type)


@_instruction(_first)
def minimum(context: Any, builder: Any, kinds: Any, vector: Any, other: Any) -> Any:
    other = spread(context, builder, other, kinds[1], kinds[0].dtype)
    return builder.select(compare(builder, kinds[0], "<", vector, other), vector, other)


@_instruction(_first)
def maximum(context: Any, builder: Any, kinds: Any, vector: Any, other: Any) -> Any:
    other = spread(context, builder, other, kinds[1], kinds[0].dtype)
    return builder.select(compare(builder, kinds[0], ">", vector, other), vector, other)


@_instruction(lambda _, chosen, __: chosen)
def select(context: Any, builder: Any, kinds: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return builder.select(mask, chosen, spread(context, builder, other, kinds[2], kinds[1].dtype))


@_instruction(lambda _: types.int64)
def count(context: Any, builder: Any, kinds: Any, mask: Any) -> Any:
    # By halves, which spares AVX2 the packing of its two registers.
    halves = (builder.shuffle_vector(mask, mask, _order(range(n, n + 8))) for n in (0, 8))
    numbers = (builder.zext(builder.bitcast(it, ir.IntType(8)), ir.IntType(64)) for it in halves)
    return builder.add(*map(builder.ctpop, numbers))


@_instruction(lambda _: types.int64)
def lowest_bit(context: Any, builder: Any, kinds: Any, number: Any) -> Any:
    return builder.cttz(number, ir.IntType(1)(1))


@_instruction(lambda _: types.int64)
def mask_bits(context: Any, builder: Any, kinds: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))


@_instruction(lambda vector: vector.dtype)
def total(context: Any, builder: Any, kinds: Any, vector: Any) -> Any:
    add = builder.fadd if is_float(kinds[0]) else builder.add
    for distance in (8, 4, 2, 1):
        order = _order(lane ^ distance for lane in range(LANES))
        vector = add(vector, builder.shuffle_vector(vector, vector, order))
    return builder.extract_element(vector, INT(0))


@_instruction(lambda _, dtype: Vector(dtype.dtype))
def convert(context: Any, builder: Any, kinds: Any, vector: Any, dtype: Any) -> Any:
    target = context.get_value_type(Vector(kinds[1].dtype))
    if is_float(kinds[0]):
        return builder.fptosi(vector, target)
    return (builder.sitofp if kinds[0].dtype.signed else builder.uitofp)(vector, target)


@_instruction(lambda _, dtype: Vector(dtype.dtype))
def reinterpret(context: Any, builder: Any, kinds: Any, vector: Any, dtype: Any) -> Any:
    return builder.bitcast(vector, context.get_value_type(Vector(kinds[1].dtype)))


@_instruction(_first)
def shuffled(context: Any, builder: Any, kinds: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, _order(order))


@_instruction(_first)
def pair_dot(context: Any, builder: Any, kinds: Any, vector: Any, pair: Any) -> Any:
    other = spread(context, builder, pair, kinds[1], types.int32)
    return builder.call(cgutils.get_or_insert_function(builder.module, *_PAIR_DOT), [vector, other])


def for_level(level: Level) -> Any:
    """A module with the one instruction whose best code LLVM does not find by itself."""
    function = ir.Function(ir.Module(), *_PAIR_DOT)
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    own = [(name, lanes) for feature, name, lanes in _PAIR_DOTS if feature in level.features]
    emit = functools.partial(_in_parts, *own[0]) if own else _portable_pair_dot
    builder.ret(emit(builder, *function.args))
    return function.module


def _portable_pair_dot(builder: Any, *vectors: Any) -> Any:
    """In the form from which LLVM makes ARM's widening multiply-adds, and SSE2's."""
    halves = [builder.bitcast(it, ir.VectorType(ir.IntType(16), 2 * LANES)) for it in vectors]
    products = []
    for side in range(2):
        order = _order(range(side, 2 * LANES, 2))
        factors = (builder.sext(builder.shuffle_vector(it, it, order), _PAIRS) for it in halves)
        products.append(builder.mul(*factors))
    return builder.add(*products)


def _in_parts(name: str, lanes: int, builder: Any, *vectors: Any) -> Any:
    """Call an instruction that takes `lanes` pairs on each part of the vectors."""
    pairs = ir.VectorType(ir.IntType(16), 2 * lanes)
    kind = ir.FunctionType(ir.VectorType(INT, lanes), [pairs, pairs])
    function = cgutils.get_or_insert_function(builder.module, kind, name)

    def pick(first: Any, second: Any, start: int, count: int) -> Any:
        return builder.shuffle_vector(first, second, _order(range(start, start + count)))

    parts = [
        builder.call(function, [builder.bitcast(pick(v, v, start, lanes), pairs) for v in vectors])
        for start in range(0, LANES, lanes)
    ]
    return pick(parts[0], parts[-1], 0, LANES)


@_instruction(lambda *_: types.void)
def store_pairs(
    context: Any, builder: Any, kinds: Any, array: Any, offset: Any, vector: Any, least: Any
) -> None:
    for relation, end in ((">", -(2**15)), ("<", 2**15 - 1)):
        ends = vector.type([end] * LANES)
        vector = builder.select(builder.icmp_signed(relation, vector, ends), vector, ends)
    narrow = builder.trunc(vector, ir.VectorType(ir.IntType(16), LANES))
    floor = spread(context, builder, least, kinds[3], types.int16)
    narrow = builder.select(builder.icmp_signed(">", narrow, floor), narrow, floor)
    address = _address(context, builder, kinds, array, offset, LANES // 2)
    builder.store(narrow, builder.bitcast(address, narrow.type.as_pointer()), align=1)
