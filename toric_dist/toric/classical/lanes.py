"""Eight float64 as one number inside kernels, which LLVM maps to whatever vector registers the CPU has.

A loop over lanes would do the same, but numba checks its arrays for overlap at every entry, at several times the cost.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    index = [context.cast(builder, value, kind, types.intp) for value, kind in zip(index, kinds[1], strict=True)]
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, [*index, context.get_constant(types.intp, 0)])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    vector = _VECTOR(ir.Undefined)
    number = context.cast(builder, value, kind, types.float64)
    for lane in range(LANES):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, where the array is contiguous, its last axis is the lanes, and the index is a tuple."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=8)

    return _LANES(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] = value`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, value, values[2])
        builder.store(vector, _address(context, builder, signature.args, values), align=8)

    return types.none(array, index, value), emit


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vectors = (_as_vector(context, builder, *pair) for pair in zip(signature.args, values, strict=True))
            return getattr(builder, instruction)(*vectors, flags=["contract"])

        return _LANES(left, right), emit

    @overload(operation)
    def _(left, right):  # type: ignore[no-untyped-def]  # numba wants the two signatures alike
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None


for _pair in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"), (operator.truediv, "fdiv")):
    _define(*_pair)
