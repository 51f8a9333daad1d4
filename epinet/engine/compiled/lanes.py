"""A number type for compiled code that holds one value for each of `LANES` neighbouring members.

LLVM vectorises only innermost loops, so a sum over a region's links would go through memory once
for each link. Written with `Lanes`, it stays in the processor's vector registers. LLVM splits them
into as many registers as the processor needs, so the same code runs on any.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

# Four vector registers, so that the three sums over a region's links fit in the 16 that x86 has.
LANES = 32 if binding.get_host_cpu_features().get("avx512f") else 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the first lane, from an array and a tuple of indices. Nothing checks the bounds."""
    array_type, index_types = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    given = zip(cgutils.unpack_tuple(builder, arguments[1]), index_types, strict=True)
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in given]
    first = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(first, _VECTOR.as_pointer())


def _is_dense(array: Any) -> bool:
    return array.layout == "C" and array.dtype == types.float64


def _in_every_lane(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    one = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _load(_: Any, array: Any, index: Any) -> Any:
    """`load(array, (i, m))` is `array[i, m : m + LANES]`, which must lie within the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(array, index), generate) if _is_dense(array) else None


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(array, (i, m), lanes)` undoes `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, index, _LANES), generate) if _is_dense(array) else None


def _filled(_: Any, value: Any) -> Any:
    """`filled(x)` has the number x in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(builder, arguments[0])

    return _LANES(types.float64), generate


load, store, filled = intrinsic(_load), intrinsic(_store), intrinsic(_filled)


def _define(instruction: Callable[[Any, Any, Any], Any], *functions: Any) -> None:
    """Let functions of two numbers take lanes for either of them, or for both."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *(_in_every_lane(builder, each) for each in arguments))

        return _LANES(*(x if x == _LANES else types.float64 for x in (a, b))), generate

    lane_by_lane = intrinsic(typed)

    def implementation(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return lane_by_lane(a, b)

        return apply if _LANES in (a, b) else None

    for function in functions:
        overload(function, inline="always")(implementation)


_FUSED = ("contract",)  # A product and a sum may become one instruction.
_define(lambda build, a, b: build.fadd(a, b, flags=_FUSED), operator.add, operator.iadd)
_define(lambda build, a, b: build.fsub(a, b, flags=_FUSED), operator.sub, operator.isub)
_define(lambda build, a, b: build.fmul(a, b, flags=_FUSED), operator.mul)
_define(lambda build, a, b: build.fdiv(a, b), operator.truediv)
_define(lambda build, a, b: build.select(build.fcmp_ordered("<", a, b), a, b), min)
_define(lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b), max)
