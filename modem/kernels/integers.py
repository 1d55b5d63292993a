"""Explicit vectors of 8-bit and 16-bit integers for the decoders, and the way from LLRs to such integers.

As in `vectors.py`, LLVM maps any width onto the processor's own registers, and nothing checks bounds. A vector has the
item type of the C-contiguous array that it was loaded from. `+` and `-` wrap around.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .vectors import inner_kernel, intrinsic

WIDTH = 32

_INDEX = ir.IntType(32)


class Integers(types.Type):
    def __init__(self, bits: int, width: int) -> None:
        self.bits, self.width = bits, width
        super().__init__(f"int{bits}x{width}")


@register_model(Integers)
class _IntegersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Integers) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.IntType(vector.bits), vector.width))


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Integers) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(order)), list(order)))


def _call(builder: Any, name: str, a: Any, b: Any) -> Any:
    kind = ir.FunctionType(a.type, [a.type, b.type])
    full_name = f"llvm.{name}.v{a.type.count}i{a.type.element.width}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [a, b])


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    vector = Integers(array.dtype.bitwidth, WIDTH)
    return vector(array, offset), lambda c, b, s, args: b.load(_address(c, b, s, args, vector), align=1)


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value), align=1)

    return types.void(array, offset, value), build


def _filler(bits: int) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = context.cast(builder, args[0], signature.args[0], types.Integer.from_bitwidth(bits))
        one = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INDEX(0))
        return _shuffle(builder, one, one, [0] * WIDTH)

    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        return Integers(bits, WIDTH)(value), build

    return fill


fill_bytes, fill_words = _filler(8), _filler(16)


def _define(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _context: lambda a, b: a if isinstance(a, Integers) and a == b else None)
    lower_builtin(symbol, Integers, Integers)(lambda _c, builder, _s, args: getattr(builder, instruction)(*args))


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.xor, "xor")


def _elementwise(build: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _context, builder, _signature, args: build(builder, *args)

    return apply


def _named(name: str) -> Any:
    return _elementwise(lambda builder, a, b: _call(builder, name, a, b))


def _average(builder: Any, a: Any, b: Any) -> Any:
    wide = ir.VectorType(ir.IntType(2 * a.type.element.width), a.type.count)
    ones = ir.Constant(wide, [1] * wide.count)
    total = builder.add(builder.add(builder.zext(a, wide), builder.zext(b, wide)), ones)
    return builder.trunc(builder.lshr(total, ones), a.type)


maximum, saturated_sum, saturated_difference = _named("smax"), _named("sadd.sat"), _named("ssub.sat")
# These four take items as unsigned, so that the magnitude of −128 is 128.
larger, smaller = _named("umax"), _named("umin")
excess = _named("usub.sat")  # max(a − b, 0)
average = _elementwise(_average)  # rounded up


def _times_sign(builder: Any, a: Any, b: Any) -> Any:
    zero = ir.Constant(a.type, None)
    return builder.select(builder.icmp_signed("<", b, zero), builder.sub(zero, a), a)


times_sign = _elementwise(_times_sign)  # −a where b is negative, and a elsewhere


@intrinsic
def choose(_: Any, a: Any, b: Any, if_equal: Any, otherwise: Any) -> Any:
    """`if_equal` where a = b, and `otherwise` elsewhere."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *args[:2]), *args[2:])

    return a(a, b, if_equal, otherwise), build


@intrinsic
def greater_bits(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether a[i] > b[i]."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(builder.icmp_signed(">", *args), ir.IntType(a.width)), ir.IntType(64))

    return types.int64(a, b), build


def picker(order: Sequence[int]) -> Any:
    """An operation on two vectors, which gives the items at `order` of the two laid end to end."""

    @intrinsic
    def pick(_: Any, a: Any, b: Any) -> Any:
        return Integers(a.bits, len(order))(a, b), lambda _c, builder, _s, args: _shuffle(
            builder, args[0], args[1], order
        )

    return pick


def folder(*rounds: Sequence[Sequence[int]]) -> Any:
    """The same in rounds. Each picks several vectors, and passes their maximum on to the next."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        a, b = args
        for orders in rounds:
            best, *others = (_shuffle(builder, a, b, order) for order in orders)
            for other in others:
                best = _call(builder, "smax", best, other)
            a = b = best
        return a

    @intrinsic
    def fold(_: Any, a: Any, b: Any) -> Any:
        return Integers(a.bits, len(rounds[-1][0]))(a, b), build

    return fold


@intrinsic
def exponent(_: Any, value: Any) -> Any:
    """The biased exponent of a value as a float32: 0 for zero, 127 from 1 up to 2, and 255 if it is not finite."""

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = builder.bitcast(context.cast(builder, args[0], value, types.float32), _INDEX)
        return builder.zext(builder.and_(builder.lshr(bits, _INDEX(23)), _INDEX(255)), ir.IntType(64))

    return types.int64(value), build


@inner_kernel
def quantize(llrs: np.ndarray, scale: float, limit: float, levels: np.ndarray) -> None:
    """`levels` become scale · LLR, rounded and kept within ±limit. NaN says nothing, and becomes 0."""
    gain, top = np.float32(scale), np.float32(limit)
    for i in range(llrs.size):
        level = gain * llrs[i]
        level = level if level == level else np.float32(0)
        level = level if level < top else top
        level = level if level > -top else -top
        levels[i] = np.int32(level + top + np.float32(0.5)) - np.int32(top)
