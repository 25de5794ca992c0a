"""Vectors of 16 neighbouring channels, for use inside kernels.

LLVM's own vectoriser keeps filter state in memory and treats the tail of a loop differently from its body.
Explicit vectors keep the state in registers, do the same arithmetic on every sample, and are split by LLVM
into whatever registers the processor has. They take the usual operators, with numbers too.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16

intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], numba.extending.intrinsic)
_INT = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    """The numba type of `LANES` floats or booleans."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class _Register(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


register_model(Vector)(_Register)
_MASK = Vector(types.boolean)


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """`value` as a vector: itself, or a number in every lane."""
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, vector.dtype), _INT(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INT, LANES), None))


def _lanewise(kinds: tuple[Any, ...], emit: Callable[..., Any], result: Any = None) -> Any:
    """The signature and code of an operation on vectors of one type, and numbers."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    if len(vectors) > 1:
        vectors.discard(_MASK)
    if len(vectors) != 1:
        return None
    vector = vectors.pop()

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, vector) for value, kind in pairs))

    return (result or vector)(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        full_name = f"llvm.{name}.v{LANES}{kind.element.intrinsic_name}"
        signature = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), values)

    return emit


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    view = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, view, cgutils.unpack_tuple(builder, index))
    return builder.bitcast(pointer, context.get_value_type(Vector(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at `index`, a tuple. Nothing is checked: rows must be padded to `LANES`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return Vector(array.dtype)(array, types.UniTuple(types.intp, array.ndim)), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector at `index`, in the array's precision; or a number, to every lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        vector = _spread(context, builder, values[2], value, Vector(array.dtype))
        wanted = context.get_value_type(Vector(array.dtype))
        if vector.type != wanted:
            vector = (builder.fpext if array.dtype == types.float64 else builder.fptrunc)(vector, wanted)
        builder.store(vector, _address(context, builder, array, *values[:2]), align=4)

    return types.none(array, types.UniTuple(types.intp, array.ndim), value), generate


@intrinsic
def fill(_: Any, array: Any, value: Any) -> Any:
    """A number in every lane, in the precision of `array`."""
    vector = Vector(array.dtype)
    return vector(array, value), lambda context, builder, _, values: _spread(
        context, builder, values[1], value, vector
    )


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

    return _lanewise((a,), emit, a.dtype)


@intrinsic
def split_exponent(_: Any, a: Any) -> Any:
    """For positive float64 lanes, (m, e) such that a = m × 2^e and √½ ≤ m < √2."""
    root_half_bits = 0x3FE6A09E667F3BCD

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.bitcast(values[0], words)
        exponent = builder.ashr(builder.sub(bits, words([root_half_bits] * LANES)), words([52] * LANES))
        mantissa = builder.sub(bits, builder.shl(exponent, words([52] * LANES)))
        parts = builder.bitcast(mantissa, values[0].type), builder.sitofp(exponent, values[0].type)
        return context.make_tuple(builder, signature.return_type, parts)

    return (types.UniTuple(a, 2)(a), generate) if a.dtype == types.float64 else None


def _define(symbol: Any, emit: Callable[..., Any], result: Any = None) -> None:
    """Give vectors an operator. Emitting it in place compiles far sooner than an overload would."""

    def typer(a: Any, b: Any) -> Any:
        typed = _lanewise((a, b), emit, result)
        return typed and typed[0].return_type

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(signature.args, emit, result)[1](context, builder, signature, values)

    type_callable(symbol)(lambda _: typer)
    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *operands)(lower)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), _MASK)
_define(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), _MASK)
_define(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), _MASK)
