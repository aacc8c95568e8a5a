"""Four floats in one vector register, with +, - and *.

The compiler vectorises long loops by itself, but not the few outputs at one point of a table.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 4


class Quad(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Quad({dtype})")


class _QuadModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, quad: Quad) -> None:
        lane = manager.lookup(quad.dtype).get_value_type()
        super().__init__(manager, quad, ir.VectorType(lane, LANES))


register_model(Quad)(_QuadModel)


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        vector = context.get_value_type(signature.return_type)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return Quad(array.dtype)(array, types.intp), generate


def _splat(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        for index in range(LANES):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(index))
        return vector

    return Quad(value)(value), generate


def _lane(_: Any, quad: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return quad.dtype(quad, types.int32), generate


def _define(operation: Any, instruction: str) -> None:
    def declare(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), generate

    apply = intrinsic(declare)

    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, Quad) and left == right:
            return lambda left, right: apply(left, right)
        return None

    overload(operation, jit_options={"forceinline": True}, strict=False)(choose)


load = intrinsic(_load)  # load(array, i): elements i to i + 3 of a contiguous array, unchecked
splat = intrinsic(_splat)  # splat(value): the value in every lane
lane = intrinsic(_lane)  # lane(quad, i): one value

_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
