"""Vectors of eight numbers as one value for numba, with arithmetic and random numbers on them.

LLVM maps them to whatever SIMD instructions the processor has. No lane of a vector ever affects
another, and each draws its random numbers from a stream of its own.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from ..core.expressions.codegen import Array
from .jit import intrinsic
from .llvm import DOUBLE, apply, constant

LANES = 8
VECTOR = ir.VectorType(DOUBLE, LANES)
_INDEX = ir.IntType(32)

Lanes: TypeAlias = Any
"""Eight numbers. Such a value exists only in compiled code, so Python has no class for it."""
Pointer: TypeAlias = Any
"""What `rows` or `numbers` returns. It is indexed like an array, and has no length."""


class _Lanes(types.Type):  # type: ignore[misc,unused-ignore]
    pass


lanes_type = _Lanes("lanes")
extending.register_model(_Lanes)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, VECTOR)
)


def aligned(count: int) -> Array:
    """Zeros, placed in memory as `rows` needs them."""
    memory = np.zeros(count + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + count]


def _spread(builder: Any, value: Any) -> Any:
    """A number in every lane."""
    if value.type == VECTOR:
        return value
    one = builder.insert_element(constant(VECTOR, 0.0), value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _lowering(write: Callable[..., Any]) -> Callable[..., Any]:
    """`write` as numba calls it, with any single number spread over the lanes."""
    return lambda _, builder, __, values: write(builder, *(_spread(builder, x) for x in values))


def _lanewise(function: Callable[..., Any], write: Callable[..., Any]) -> None:
    """Define `function` for arguments that are lanes, or numbers that stand for all lanes."""
    count = write.__code__.co_argcount - 1
    either = itertools.product((lanes_type, types.float64), repeat=count)
    taken = [kinds for kinds in either if lanes_type in kinds]

    def result(*kinds: Any) -> Any:
        return lanes_type if kinds in taken else None

    # numba reads the number of arguments from a typer's signature.
    typers: dict[int, Any] = {1: lambda a: result(a), 2: lambda a, b: result(a, b)}
    extending.type_callable(function)(lambda _: typers[count])
    for kinds in taken:
        extending.lower_builtin(function, *kinds)(_lowering(write))


def _choose(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


_lanewise(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_lanewise(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_lanewise(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_lanewise(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_lanewise(abs, lambda builder, a: apply(builder, "abs", a))


def lanes_function(write: Callable[..., Any]) -> Any:
    """A function of lanes or numbers, which returns lanes."""
    lower = _lowering(write)
    typers: dict[int, Any] = {
        1: lambda _, a: (lanes_type(a), lower),
        2: lambda _, a, b: (lanes_type(a, b), lower),
        4: lambda _, a, b, c, d: (lanes_type(a, b, c, d), lower),
    }
    return intrinsic(typers[write.__code__.co_argcount - 1])


spread = lanes_function(lambda builder, a: a)
root = lanes_function(lambda builder, a: apply(builder, "sqrt", a))
smaller = lanes_function(_choose("<"))
"""The second argument if either is NaN; likewise `larger`."""
larger = lanes_function(_choose(">"))
if_less = lanes_function(
    lambda builder, a, b, yes, no: builder.select(builder.fcmp_ordered("<", a, b), yes, no)
)


def _across(builder: Any, value: Any) -> Any:
    for shift in (4, 2, 1):
        order = ir.Constant(ir.VectorType(_INDEX, LANES), [i ^ shift for i in range(LANES)])
        value = _choose(">")(builder, value, builder.shuffle_vector(value, value, order))
    return value


largest = lanes_function(_across)
"""The largest of the lanes, in all of them."""


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """The number in one lane."""
    return types.float64(value, types.intp), lambda _, b, __, values: b.extract_element(*values)


@intrinsic
def count_less(_: Any, value: Any, limit: Any) -> Any:
    """How many lanes are below the limit."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        less = builder.fcmp_ordered("<", values[0], _spread(builder, values[1]))
        bits = builder.ctpop(builder.bitcast(less, ir.IntType(LANES)))
        return builder.zext(bits, context.get_value_type(types.intp))

    return types.intp(value, limit), write


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """To the element of the first argument that the second counts to, if there is a second."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, values[1:2] or [_INDEX(0)]), VECTOR.as_pointer())


@intrinsic
def rows(_: Any, array: Any) -> Any:
    """A part of an `aligned` array, so that ``rows(array)[i]`` is its i-th eight numbers."""
    return types.CPointer(lanes_type)(array), _pointer


@intrinsic
def numbers(_: Any, array: Any, start: Any) -> Any:
    """A contiguous array from `start` on, which is indexed without a test for a negative index."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(_pointer(context, builder, signature, values), DOUBLE.as_pointer())

    return types.CPointer(types.float64)(array, types.intp), write


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Consecutive numbers from any contiguous array."""
    return lanes_type(array, types.intp), lambda *where: where[1].load(_pointer(*where), align=8)


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """It also fetches what comes after: a sweep writes more rows at once than hardware tracks."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature, values)
        builder.store(values[2], pointer, align=8)
        ahead = builder.bitcast(builder.gep(pointer, [_INDEX(2)]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [ahead.type, _INDEX, _INDEX, _INDEX])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [ahead, _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(array, types.intp, value), write


_WORD = ir.IntType(64)
_WORDS = ir.VectorType(_WORD, LANES)
_ONE = 0x3FF0000000000000  # the bits of 1.0
_ROOT_OF_HALF = 0x3FE6A09E667F3BCD


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [_WORD(value)] * LANES)


def _next(b: Any, state: Any, words: Any) -> Any:
    """Advance the four `words` at `state` as ``numpy.random.SFC64`` does. Returns its bits."""
    places = [b.gep(state, [_WORD(i)]) for i in range(4)]
    first, second, third, count = (b.load(place, align=8) for place in places)
    bits = b.add(b.add(first, second), count)
    turned = b.or_(b.shl(third, words(24)), b.lshr(third, words(40)))
    after = (
        b.xor(second, b.lshr(second, words(11))),
        b.add(third, b.shl(third, words(3))),
        b.add(turned, bits),
        b.add(count, words(1)),
    )
    for value, place in zip(after, places, strict=True):
        b.store(value, place, align=8)
    return b.or_(b.lshr(bits, words(12)), words(_ONE))


@intrinsic
def uniforms(_: Any, states: Any) -> Any:
    """A uniform random number in [0, 1) for each lane, from states of shape (4, LANES)."""

    def write(context: Any, b: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(states)(context, b, values[0]).data
        bits = _next(b, b.bitcast(data, _WORDS.as_pointer()), _words)
        return b.fsub(b.bitcast(bits, VECTOR), constant(VECTOR, 1.0))

    return lanes_type(states), write


@intrinsic
def uniform(_: Any, state: Any) -> Any:
    """A uniform random number in [0, 1) from one stream, whose state is four words."""

    def write(context: Any, b: Any, signature: Any, values: Any) -> Any:
        bits = _next(b, context.make_array(state)(context, b, values[0]).data, _WORD)
        return b.fsub(b.bitcast(bits, VECTOR.element), VECTOR.element(1.0))

    return types.float64(state), write


def _log(b: Any, x: Any) -> Any:
    """With x = m*2^e and m near 1, log x = e*log 2 + 2*artanh((m - 1)/(m + 1))."""
    one, bits = constant(VECTOR, 1.0), b.bitcast(x, _WORDS)
    shifted = b.add(bits, _words(_ONE - _ROOT_OF_HALF))
    m = b.bitcast(b.add(b.and_(shifted, _words(2**52 - 1)), _words(_ROOT_OF_HALF)), VECTOR)
    e = b.bitcast(b.or_(b.lshr(shifted, _words(52)), _words(0x433 << 52)), VECTOR)
    e = b.fsub(e, constant(VECTOR, 2.0**52 + 1023))
    s = b.fdiv(b.fsub(m, one), b.fadd(m, one))
    square, series = b.fmul(s, s), constant(VECTOR, 2 / 19)
    for n in range(17, 0, -2):
        series = apply(b, "fma", series, square, constant(VECTOR, 2 / n))
    return apply(b, "fma", e, constant(VECTOR, math.log(2)), b.fmul(s, series))


log = lanes_function(_log)
"""Of positive, normal numbers, to within rounding. The C library's would go lane by lane."""
