"""Arrays that start on a cache line, so that no vector straddles two.

`empty` and `zeros` are for kernels, with numpy's arguments. They also compile much faster than numpy's.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array
from numpy.typing import DTypeLike

from .vectors import intrinsic

_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], kind: DTypeLike) -> np.ndarray:
    """For the tables that kernels read."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    room = np.zeros(size + _LINE_BYTES, np.uint8)
    return room[-room.ctypes.data % _LINE_BYTES :][:size].view(kind).reshape(shape)


def _allocator(is_cleared: bool) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array_type, shape_type = signature.return_type, signature.args[0]
        is_tuple = isinstance(shape_type, types.BaseTuple)
        given = (
            zip(cgutils.unpack_tuple(builder, args[0]), shape_type, strict=True)
            if is_tuple
            else [(args[0], shape_type)]
        )
        shape = [context.cast(builder, length, kind, types.intp) for length, kind in given]
        item = context.get_data_type(array_type.dtype)
        strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
        for length in reversed(shape):
            strides.insert(0, builder.mul(strides[0], length))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], _LINE_BYTES)
        data = context.nrt.meminfo_data(builder, memory)
        if is_cleared:
            cgutils.memset(builder, data, strides[0], 0)
        array = context.make_array(array_type)(context, builder)
        populate_array(array, builder.bitcast(data, item.as_pointer()), shape, strides[1:], strides[-1], memory)
        return array._getvalue()

    @intrinsic
    def allocate(_: Any, shape: Any, kind: Any) -> Any:
        axes = len(shape) if isinstance(shape, types.BaseTuple) else 1
        return types.Array(kind.dtype, axes, "C")(shape, kind), build

    return allocate


empty, zeros = _allocator(is_cleared=False), _allocator(is_cleared=True)
