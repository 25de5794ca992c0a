"""Vectors of 16 neighbouring channels, for use inside kernels.

LLVM's own vectoriser keeps filter state in memory and treats the tail of a loop differently from its body.
Explicit vectors keep the state in registers, do the same arithmetic on every sample, and are split by LLVM
into whatever registers the processor has. They take the usual operators, with numbers too.

Sums across channels use all 16 lanes, so that they are added in one order on every processor. A loop that
keeps many vectors alive and sums across none takes narrow ones: as many lanes as the registers can hold.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
_LIVE_VECTORS = 16
"""How many narrow vectors must fit in the registers together."""

intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], numba.extending.intrinsic)
_INT = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    """The numba type of a vector of numbers or booleans."""

    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


class _Register(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


register_model(Vector)(_Register)


def lanes_for(triple: str, features: str, item_bytes: int) -> int:
    """The lanes of a narrow vector on a processor, as LLVM names it and its features."""
    enabled = features.split(",")
    # So many registers, of so many bytes each.
    if "+avx512f" in enabled:
        register_bytes = 32 * 64
    elif "+avx" in enabled or "+avx2" in enabled:
        register_bytes = 16 * 32
    elif triple.startswith("x86"):
        register_bytes = 16 * 16
    else:
        register_bytes = 32 * 16
    return min(LANES, register_bytes // _LIVE_VECTORS // item_bytes)


def _narrow(dtype: Any) -> Vector:
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    return Vector(dtype, lanes_for(triple, features, dtype.bitwidth // 8))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """`value` as a vector: itself, or a number in every lane."""
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, vector.dtype), _INT(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT, vector.lanes), None))


def _lanewise(kinds: tuple[Any, ...], emit: Callable[..., Any], compares: bool = False) -> Any:
    """The signature and code of an operation on vectors of one type, and numbers."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    if len(vectors) > 1:
        vectors = {vector for vector in vectors if vector.dtype != types.boolean}
    if len(vectors) != 1:
        return None
    vector = vectors.pop()
    result = Vector(types.boolean, vector.lanes) if compares else vector

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, vector) for value, kind in pairs))

    return result(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        signature = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), values)

    return emit


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Vector) -> Any:
    view = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, view, cgutils.unpack_tuple(builder, index))
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _convert(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    """A vector of `source` numbers in the floating-point precision of `vector`."""
    wanted = context.get_value_type(vector)
    if value.type == wanted:
        return value
    if isinstance(source, types.Integer):
        return builder.sitofp(value, wanted)
    return (builder.fpext if vector.dtype == types.float64 else builder.fptrunc)(value, wanted)


def _loader(array: Any, vector: Vector) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], Vector(array.dtype, vector.lanes))
        return _convert(context, builder, builder.load(address, align=1), array.dtype, vector)

    return generate


def _index(array: Any) -> Any:
    return types.UniTuple(types.intp, array.ndim)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at `index`, a tuple. Nothing is checked: rows must be padded to `LANES`."""
    vector = Vector(array.dtype)
    return vector(array, _index(array)), _loader(array, vector)


@intrinsic
def load_narrow(_: Any, array: Any, index: Any) -> Any:
    """The same, of `narrow_lanes(array)` lanes."""
    vector = _narrow(array.dtype)
    return vector(array, _index(array)), _loader(array, vector)


@intrinsic
def load_like(_: Any, array: Any, index: Any, like: Any) -> Any:
    """The same, converted to the precision and the lanes of the vector `like`."""
    return like(array, _index(array), like), _loader(array, like)


@intrinsic
def load_bits(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Integers as they are, one for each lane of the vector `like`."""
    vector = Vector(array.dtype, like.lanes)
    return vector(array, _index(array), like), _loader(array, vector)


@intrinsic
def narrow_lanes(_: Any, array: Any) -> Any:
    """The lanes of a narrow vector in this array's precision. They divide `LANES`."""
    lanes = _narrow(array.dtype).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector at `index`, in the array's precision; or a number, to all `LANES`."""
    stored = Vector(array.dtype, value.lanes if isinstance(value, Vector) else LANES)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        vector = _spread(context, builder, values[2], value, stored)
        vector = _convert(context, builder, vector, getattr(value, "dtype", value), stored)
        builder.store(vector, _address(context, builder, array, values[0], values[1], stored), align=4)

    return types.none(array, _index(array), value), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing the memory at `index` into the second-level cache. Any index is harmless."""
    reading = _INT(0)
    second_level = _INT(2)
    data = _INT(1)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = _address(context, builder, array, values[0], values[1], Vector(array.dtype))
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), reading, second_level, data])

    return types.none(array, _index(array)), generate


@intrinsic
def fill(_: Any, array: Any, value: Any) -> Any:
    """A number in every lane, in the precision of `array`."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _spread(context, builder, values[1], value, vector)

    return vector(array, value), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c, in one instruction where the processor has it."""
    return _lanewise((a, b, c), _llvm("fmuladd"))


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where `mask` holds, and `b` elsewhere. One of the two must be a vector."""
    return _lanewise((mask, a, b), lambda builder, *values: builder.select(*values))


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    return _lanewise((a,), _llvm("fabs"))


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _lanewise((a,), _llvm("sqrt"))


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes, always added in the same order."""

    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            picks = [ir.VectorType(_INT, half)(list(range(start, start + half))) for start in (0, half)]
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))
        return builder.extract_element(vector, _INT(0))

    return a.dtype(a), _lanewise((a,), emit)[1]


@intrinsic
def everywhere(_: Any, mask: Any) -> Any:
    """Whether `mask` holds in every lane."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        bits = ir.IntType(mask.lanes)
        return builder.icmp_unsigned("==", builder.bitcast(values[0], bits), bits(-1))

    return types.boolean(mask), generate


@intrinsic
def shift_in(_: Any, bits: Any, mask: Any) -> Any:
    """Integer lanes moved up by one bit, with `mask` as their lowest."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.sub(builder.add(values[0], values[0]), builder.sext(values[1], values[0].type))

    return bits(bits, mask), generate


@intrinsic
def split_exponent(_: Any, a: Any) -> Any:
    """For positive float64 lanes, (m, e) such that a = m × 2^e and √½ ≤ m < √2."""
    root_half_bits = 0x3FE6A09E667F3BCD
    fraction_bits = 52

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.bitcast(values[0], words)
        shift = words([fraction_bits] * LANES)
        exponent = builder.ashr(builder.sub(bits, words([root_half_bits] * LANES)), shift)
        mantissa = builder.sub(bits, builder.shl(exponent, shift))
        parts = builder.bitcast(mantissa, values[0].type), builder.sitofp(exponent, values[0].type)
        return context.make_tuple(builder, signature.return_type, parts)

    return (types.UniTuple(a, 2)(a), generate) if a.dtype == types.float64 else None


def _define(symbol: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    """Give vectors an operator. Emitting it in place compiles far sooner than an overload would."""

    def typer(a: Any, b: Any) -> Any:
        typed = _lanewise((a, b), emit, compares)
        return typed and typed[0].return_type

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(signature.args, emit, compares)[1](context, builder, signature, values)

    type_callable(symbol)(lambda _: typer)
    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *operands)(lower)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), compares=True)
_define(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), compares=True)
_define(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), compares=True)
