"""A few floats in a vector register, with +, - and *.

The compiler vectorises long loops by itself, but not the few outputs at one point of a table.
LLVM splits a vector that is wider than the processor's.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

_INDEX = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


register_model(Vector)(_VectorModel)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, mask)


def _load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        vector = context.get_value_type(signature.return_type)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return Vector(array.dtype, lanes.literal_value)(array, types.intp, lanes), generate


def _splat(_: Any, value: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        first = builder.insert_element(empty, arguments[0], _INDEX(0))
        return _pick(builder, first, [0] * lanes.literal_value)

    return Vector(value, lanes.literal_value)(value, lanes), generate


def _lane(_: Any, vector: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.int32), generate


def _total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        while (count := sums.type.count) > 1:
            low, high = list(range(count // 2)), list(range(count // 2, count))
            sums = builder.fadd(_pick(builder, sums, low), _pick(builder, sums, high))
        return builder.extract_element(sums, _INDEX(0))

    return vector.dtype(vector), generate


def _define(operation: Any, instruction: str) -> None:
    def declare(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), generate

    apply = intrinsic(declare)

    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, Vector) and left == right:
            return lambda left, right: apply(left, right)
        return None

    overload(operation, jit_options={"forceinline": True}, strict=False)(choose)


# load(array, i, lanes): the elements from i on of a contiguous array, unchecked.
load = intrinsic(prefer_literal=True)(_load)
# splat(value, lanes): the value in every lane.
splat = intrinsic(prefer_literal=True)(_splat)
lane = intrinsic(_lane)
total = intrinsic(_total)

_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
