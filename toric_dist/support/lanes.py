"""64 bytes of floats as one number inside kernels, which LLVM maps to whatever vector registers the CPU has.

A loop over lanes would do the same, but numba checks its arrays for overlap at every entry, at several times the cost.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike

from toric_dist.support.arrays import Floats

LANES = 8
"""Of float64."""
LANES_32 = 16
"""Of float32."""
_BYTES = 64
IN_ONE_REGISTER = "+avx512f" in get_host_cpu_features()
"""Otherwise they take two registers, or four."""


def aligned_lanes(rows: tuple[int, ...], dtype: DTypeLike) -> Floats:
    """(*rows, lanes) zeros, each row within one cache line."""
    raw = np.zeros((math.prod(rows) + 1) * _BYTES, np.uint8)
    start = -raw.ctypes.data % _BYTES
    return raw[start : start + len(raw) - _BYTES].view(dtype).reshape(*rows, _BYTES // np.dtype(dtype).itemsize)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"lanes of {dtype}")
        self.dtype = dtype

    @property
    def vector(self) -> Any:
        single = self.dtype == types.float32
        return ir.VectorType(ir.FloatType(), LANES_32) if single else ir.VectorType(ir.DoubleType(), LANES)


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    index = [context.cast(builder, value, kind, types.intp) for value, kind in zip(index, kinds[1], strict=True)]
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, [*index, context.get_constant(types.intp, 0)])
    return builder.bitcast(first, _Lanes(kinds[0].dtype).vector.as_pointer())


def _as_vector(context: Any, builder: Any, kind: Any, value: Any, lanes: _Lanes) -> Any:
    if kind == lanes:
        return value
    vector = lanes.vector(ir.Undefined)
    number = context.cast(builder, value, kind, lanes.dtype)
    for lane in range(lanes.vector.count):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, where the array is contiguous, its last axis is the lanes, and the index is a tuple."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return _Lanes(array.dtype)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] = value`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, value, values[2], _Lanes(array.dtype))
        builder.store(vector, _address(context, builder, signature.args, values), align=4)

    return types.none(array, index, value), emit


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """`number` in every float32 lane."""
    lanes = _Lanes(types.float32)
    return lanes(number), lambda context, builder, signature, values: _as_vector(
        context, builder, number, values[0], lanes
    )


@intrinsic
def clip(_: Any, lanes: Any, low: Any, high: Any) -> Any:
    """As `np.clip`, except that a NaN becomes `low`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, floor, ceiling = (
            _as_vector(context, builder, *pair, lanes) for pair in zip(signature.args, values, strict=True)
        )
        value = builder.select(builder.fcmp_ordered(">", value, floor), value, floor)
        return builder.select(builder.fcmp_ordered("<", value, ceiling), value, ceiling)

    return lanes(lanes, low, high), emit


@intrinsic
def _bits_as_number(_: Any, lanes: Any, kept: Any) -> Any:
    """Each float32's bits under the mask `kept`, read as an integer."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = ir.VectorType(ir.IntType(32), LANES_32)
        mask = builder.insert_element(integers(None), builder.trunc(values[1], ir.IntType(32)), ir.IntType(32)(0))
        mask = builder.shuffle_vector(mask, mask, integers(None))
        return builder.sitofp(builder.and_(builder.bitcast(values[0], integers), mask), lanes.vector)

    return lanes(lanes, types.int64), emit


def log(lanes: Any) -> Any:
    """The logarithm of positive float32 lanes, within 0.001. Only inside kernels."""
    raise NotImplementedError


@overload(log)
def _log(lanes):  # type: ignore[no-untyped-def]  # numba wants the two signatures alike
    def from_bits(lanes):  # type: ignore[no-untyped-def]
        # The bits of 2^k (1 + f), read as a number, are linear in k + f; a cubic adds log2(1 + f) - f.
        fraction = _bits_as_number(lanes, 0x007FFFFF) * 2.0**-23
        linear = _bits_as_number(lanes, 0x7FFFFFFF) * 2.0**-23 - 127
        return (linear + fraction * (1 - fraction) * (0.42286 - 0.15922 * fraction)) * 0.693147

    return from_bits


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, _Lanes) else right

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            vectors = (_as_vector(context, builder, *pair, lanes) for pair in pairs)
            return getattr(builder, instruction)(*vectors, flags=["contract"])

        return lanes(left, right), emit

    @overload(operation)
    def _(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, _Lanes) or isinstance(right, _Lanes):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
