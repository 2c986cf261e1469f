"""64 bytes of numbers as one value inside kernels, which LLVM maps to whatever vector registers the CPU has.

A loop over lanes would do the same, but numba checks its arrays for overlap at every entry, at several times the cost.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model
from numpy.typing import DTypeLike

from toric_dist.support.arrays import Array
from toric_dist.support.compiled import INLINED

LANES = 8
"""Of float64."""
LANES_32 = 16
"""Of float32."""
LANES_16 = 32
"""Of int16, whose sums saturate."""
_BYTES = 64


def _cpu_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on some ARM systems
        return ""


IN_ONE_REGISTER = "+avx512f" in _cpu_features()
"""Otherwise they take two registers, or four."""


@register_jitable
def _aligned_lanes(rows: tuple[int, ...], dtype: DTypeLike) -> Array:
    size = np.empty(0, dtype).itemsize
    count = lanes = _BYTES // size
    for length in rows:
        count *= length
    memory = np.zeros(count + lanes, dtype)
    first = (_BYTES - np.int64(memory.ctypes.data) % _BYTES) // size
    return memory[first : first + count].reshape(rows + (lanes,))  # noqa: RUF005 (numba has no starred tuples)


aligned_lanes: Callable[[tuple[int, ...], DTypeLike], Array] = _aligned_lanes
"""(*rows, lanes) zeros, each row within one cache line. Kernels may call it too."""


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"lanes of {dtype}")
        self.dtype = dtype

    @property
    def vector(self) -> Any:
        if self.dtype == types.int16:
            return ir.VectorType(ir.IntType(16), LANES_16)
        single = self.dtype == types.float32
        return ir.VectorType(ir.FloatType(), LANES_32) if single else ir.VectorType(ir.DoubleType(), LANES)


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    index = [context.cast(builder, value, kind, types.intp) for value, kind in zip(index, kinds[1], strict=True)]
    index += [context.get_constant(types.intp, 0)] * (kinds[0].ndim - len(index))
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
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
    """The lanes that start at `array[index]`, where the array is contiguous and the index is a tuple."""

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


def _pairwise(builder: Any, comparison: str, left: Any, right: Any) -> Any:
    is_whole = isinstance(left.type.element, ir.IntType)
    return (builder.icmp_signed if is_whole else builder.fcmp_ordered)(comparison, left, right)


@intrinsic
def lesser(_: Any, left: Any, right: Any) -> Any:
    return left(left, right), lambda context, builder, signature, values: builder.select(
        _pairwise(builder, "<", *values), *values
    )


@intrinsic
def greater(_: Any, left: Any, right: Any) -> Any:
    return left(left, right), lambda context, builder, signature, values: builder.select(
        _pairwise(builder, ">", *values), *values
    )


@intrinsic
def where_equal(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return then(left, right, then, otherwise), lambda context, builder, signature, values: builder.select(
        _pairwise(builder, "==", *values[:2]), *values[2:]
    )


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of float32 lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), lanes.vector])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES_32}f32")
        return builder.call(function, [ir.FloatType()(0), values[0]], fastmath=("reassoc",))

    return types.float32(lanes), emit


@intrinsic
def spread_whole(_: Any, number: Any) -> Any:
    """`number` in every int16 lane."""
    lanes = _Lanes(types.int16)
    return lanes(number), lambda context, builder, signature, values: _as_vector(
        context, builder, number, values[0], lanes
    )


@intrinsic
def _number_as_bits(_: Any, lanes: Any) -> Any:
    """The float32 whose bits, read as an integer, are each lane's number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.fptosi(values[0], ir.VectorType(ir.IntType(32), LANES_32)), lanes.vector)

    return lanes(lanes), emit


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


@overload(log, jit_options=INLINED)
def _log(lanes):  # type: ignore[no-untyped-def]  # numba wants the two signatures alike
    def from_bits(lanes):  # type: ignore[no-untyped-def]
        # The bits of 2^k (1 + f), read as a number, are linear in k + f; a cubic adds log2(1 + f) - f.
        fraction = _bits_as_number(lanes, 0x007FFFFF) * 2.0**-23
        linear = _bits_as_number(lanes, 0x7FFFFFFF) * 2.0**-23 - 127
        return (linear + fraction * (1 - fraction) * (0.42286 - 0.15922 * fraction)) * 0.693147

    return from_bits


def exp(lanes: Any) -> Any:
    """The exponential of float32 lanes, within 0.02%, for exponents of up to 80 either way. Only inside kernels."""
    raise NotImplementedError


@overload(exp, jit_options=INLINED)
def _exp(lanes):  # type: ignore[no-untyped-def]
    def to_bits(lanes):  # type: ignore[no-untyped-def]
        # The inverse of `log`: k + f as bits is 2^k (1 + f), so f is first lowered to 2^f - 1.
        bits = (clip(lanes, -80, 80) * 1.442695 + 127) * 2.0**23
        fraction = _bits_as_number(_number_as_bits(bits), 0x007FFFFF) * 2.0**-23
        return _number_as_bits(bits - fraction * (1 - fraction) * (0.30411 + 0.07902 * fraction) * 2.0**23)

    return to_bits


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, _Lanes) else right

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            vectors = (_as_vector(context, builder, *pair, lanes) for pair in pairs)
            if lanes.dtype == types.int16:
                kind = ir.FunctionType(lanes.vector, [lanes.vector] * 2)
                name = f"llvm.s{instruction.removeprefix('f')}.sat.v{LANES_16}i16"
                return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), list(vectors))
            return getattr(builder, instruction)(*vectors, flags=["contract"])

        return lanes(left, right), emit

    @overload(operation, jit_options=INLINED)
    def _(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, _Lanes) or isinstance(right, _Lanes):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
