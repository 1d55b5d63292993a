"""Explicit vectors of floats for numba kernels. LLVM maps any width onto the processor's own registers.

Nothing here checks bounds: arrays must be C-contiguous, and offsets count their real numbers. A vector has the
precision of the array that it was loaded from.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from .cache import cached_kernel

LANES = 8

_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}, "no_cfunc_wrapper": True}
kernel = cached_kernel(**_OPTIONS)
# For kernels that only other kernels call, and that allocate nothing. They count no references and have no entry from
# Python, so they cost less to call and to compile.
inner_kernel = cached_kernel(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)
# Only kernels that take a batch of frames let other threads run: a handover costs more than a short one.
batch_kernel = cached_kernel(nogil=True, **_OPTIONS)

intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic  # callers omit the typing context

_INT = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, item: types.Float, width: int) -> None:
        self.item, self.width = item, width
        super().__init__(f"{item}x{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.item).get_value_type(), vector.width))


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset, kind = context.cast(builder, args[1], signature.args[1], types.intp), context.get_value_type(vector)
    first = builder.gep(builder.bitcast(data, kind.element.as_pointer()), [offset])
    return builder.bitcast(first, kind.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _loader(width: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, offset: Any) -> Any:
        vector = Vector(getattr(array.dtype, "underlying_float", array.dtype), width)
        return vector(array, offset), lambda c, b, s, args: b.load(_address(c, b, s, args, vector), align=4)

    return load


def _filler(width: int, item: types.Float = types.float32) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = context.cast(builder, args[0], signature.args[0], item)
        one = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INT(0))
        return _shuffle(builder, one, one, [0] * width)

    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        return Vector(item, width)(value), build

    return fill


load8, load16, load32 = _loader(8), _loader(16), _loader(32)
fill8, fill16, fill32, fill_doubles = _filler(8), _filler(16), _filler(32), _filler(8, types.float64)


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value), align=4)

    return types.void(array, offset, value), build


def _converter(item: types.Float, instruction: str) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], context.get_value_type(signature.return_type))

    @intrinsic
    def convert(_: Any, a: Any) -> Any:
        return Vector(item, a.width)(a), build

    return convert


to_doubles, to_floats = _converter(types.float64, "fpext"), _converter(types.float32, "fptrunc")


def _elementwise(build: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _context, builder, _signature, args: build(builder, *args)

    return apply


def _define(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _context: lambda a, b: a if isinstance(a, Vector) and a == b else None)
    lower_builtin(symbol, Vector, Vector)(
        lambda _context, builder, _signature, args: getattr(builder, instruction)(*args, flags=["contract"])
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
maximum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _times_sign(builder: Any, a: Any, b: Any) -> Any:
    words = ir.VectorType(_INT, a.type.count)
    signs = builder.and_(builder.bitcast(b, words), ir.Constant(words, [-(2**31)] * a.type.count))
    return builder.bitcast(builder.xor(builder.bitcast(a, words), signs), a.type)


times_sign = _elementwise(_times_sign)  # a · sign(b)


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return a(a), lambda _context, builder, _signature, args: _times_sign(builder, args[0], args[0])


@intrinsic
def choose(_: Any, a: Any, b: Any, if_greater: Any, otherwise: Any) -> Any:
    """`if_greater` where a > b, and `otherwise` elsewhere."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return a(a, b, if_greater, otherwise), build


@intrinsic
def popcount(_: Any, bits: Any) -> Any:
    return bits(bits), lambda _context, builder, _signature, args: builder.ctpop(args[0])


def _rearranger(order: Callable[[int], list[int]]) -> Any:
    return _elementwise(lambda builder, a, b: _shuffle(builder, a, b, order(a.type.count)))


evens = _rearranger(lambda width: list(range(0, 2 * width, 2)))
odds = _rearranger(lambda width: list(range(1, 2 * width, 2)))
zip_low = _rearranger(lambda width: [i // 2 + i % 2 * width for i in range(width)])
zip_high = _rearranger(lambda width: [(i + width) // 2 + i % 2 * width for i in range(width)])


@intrinsic
def greater_bits(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether a[i] > b[i]."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(a.width)), ir.IntType(64))

    return types.int64(a, b), build


def _reducer(combine: Callable[[Any, Any, Any], Any], keep: int) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while (half := value.type.count // 2) >= keep:
            parts = (_shuffle(builder, value, value, list(range(start, start + half))) for start in (0, half))
            value = combine(builder, *parts)
        items = [builder.extract_element(value, _INT(i)) for i in range(keep)]
        return context.make_tuple(builder, signature.return_type, items) if keep > 1 else items[0]

    @intrinsic
    def reduce(_: Any, a: Any) -> Any:
        return (types.UniTuple(a.item, keep) if keep > 1 else a.item)(a), build

    return reduce


sum_pairs = _reducer(lambda builder, a, b: builder.fadd(a, b), 2)  # (sum of even items, sum of odd items)
sum_items = _reducer(lambda builder, a, b: builder.fadd(a, b), 1)
largest = _reducer(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), 1)
