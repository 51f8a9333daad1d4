"""Number types for compiled code that hold one value for each of some neighbouring members.

LLVM vectorises only innermost loops without branches. Written with these, a sum over a region's
links stays in the processor's vector registers, and a step can skip what no member needs. LLVM
splits them into as many registers as the processor needs, so the same code runs on any.

Lanes take Python's arithmetic, and the NumPy functions at the end of this file. A comparison gives
truths, for `either`, `anywhere`, `as_bits` and `how_many`. A plain number stands in every lane.
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

# The numbers in one vector register. A model's many rates and flows take one register each.
REGISTER = 8 if binding.get_host_cpu_features().get("avx512f") else 4
# A sum over links takes four registers, so that no addition waits for the one before it.
LANES = 4 * REGISTER
# A parameter that all members have alike is held for only so many, which stay in the cache.
PIECE = 96


class _Vector(types.Type):  # type: ignore[misc]
    element: Any
    llvm_element: Any

    def __init__(self, width: int) -> None:
        super().__init__(name=f"{type(self).__name__}{width}")
        self.width = width
        self.in_llvm = ir.VectorType(self.llvm_element, width)


class _Lanes(_Vector):
    element, llvm_element = types.float64, ir.DoubleType()


class _Truths(_Vector):
    element, llvm_element = types.boolean, ir.IntType(1)


@register_model(_Lanes)
@register_model(_Truths)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.in_llvm)


def _width(*kinds: Any) -> int:
    (width,) = {kind.width for kind in kinds if isinstance(kind, _Vector)}
    return int(width)


def _lane_by_lane(instruction: Callable[..., Any]) -> Callable[..., Any]:
    """What numba calls to generate code, from a function of a builder and of vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = _width(signature.return_type, *signature.args)

        def as_vector(value: Any, kind: Any) -> Any:
            if isinstance(kind, _Vector):
                return value
            vector = (_Truths if isinstance(kind, types.Boolean) else _Lanes)(width)
            value = context.cast(builder, value, kind, vector.element)
            one = builder.insert_element(vector.in_llvm(None), value, cgutils.int32_t(0))
            return builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, width)(None))

        return instruction(builder, *map(as_vector, arguments, signature.args))

    return generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: _Lanes) -> Any:
    """Of the first lane, from an array and an index. Nothing checks the bounds."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    given = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in given]
    shape = cgutils.unpack_tuple(builder, array.shape)
    if len(indices) < array_type.ndim:  # A constant length saves a multiplication for each link.
        indices.append(cgutils.intp_t(0))
        shape[-1] = cgutils.intp_t(LANES)
    first = cgutils.get_item_pointer2(context, builder, array.data, shape, None, "C", indices)
    return builder.bitcast(first, lanes.in_llvm.as_pointer())


def _is_dense(array: Any) -> bool:
    return array.layout == "C" and array.dtype == types.float64


def _sources(lanes: _Lanes) -> tuple[Any, Any]:
    """The two functions that make lanes of one width.

    `load(array, (i, m))` is the numbers from `array[i, m]` on, which must lie within the array.
    Where the last axis has just `LANES` numbers, its index may be left out.
    `filled(x)` has the number x in every lane.
    """

    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments, lanes), align=8)

        return (lanes(array, index), generate) if _is_dense(array) else None

    def filled(_: Any, value: Any) -> Any:
        return lanes(types.float64), _lane_by_lane(lambda _, vector: vector)

    return intrinsic(load), intrinsic(filled)


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(array, index, lanes)` undoes `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, lanes)
        builder.store(arguments[2], address, align=8)
        return context.get_dummy_value()

    return (types.void(array, index, lanes), generate) if _is_dense(array) else None


def _either(_: Any, is_so: Any, a: Any, b: Any) -> Any:
    """`either(is_so, a, b)` is `np.where`."""
    signature = _Lanes(_width(is_so, a, b))(is_so, a, b)
    return signature, _lane_by_lane(lambda builder, *each: builder.select(*each))


def _as_bits(_: Any, truths: Any) -> Any:
    """`as_bits(truths)` is an integer that has bit n set if lane n is true."""
    return types.int64(truths), _lane_by_lane(_packed)


def _anywhere(_: Any, truths: Any) -> Any:
    """`anywhere(truths)` is whether any lane is true. The code is laid out for none being so."""

    def is_any(builder: Any, truths: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(1), [ir.IntType(1)] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        found = cgutils.is_not_null(builder, _packed(builder, truths))
        return builder.call(expect, [found, cgutils.false_bit])

    return types.boolean(truths), _lane_by_lane(is_any)


def _packed(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), ir.IntType(64))


def _how_many(_: Any, truths: Any, count: Any) -> Any:
    """`how_many(truths, count)` of the first `count` lanes are true."""

    def count_true(builder: Any, lanes: Any, count: Any) -> Any:
        places = _Lanes(truths.width).in_llvm([float(n) for n in range(truths.width)])
        counted = builder.and_(lanes, builder.fcmp_ordered("<", places, count))
        return builder.ctpop(_packed(builder, counted))

    return types.int64(truths, types.float64), _lane_by_lane(count_true)


def _times_power_of_two(_: Any, lanes: Any, exponent: Any) -> Any:
    """`np.ldexp`, where both the number and the answer are normal floating-point numbers."""

    def add_to_exponent(builder: Any, lanes: Any, exponent: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), lanes.type.count)
        whole = builder.sext(
            builder.fptosi(exponent, ir.VectorType(cgutils.int32_t, words.count)), words
        )
        added = builder.add(builder.bitcast(lanes, words), builder.shl(whole, words(52)))
        return builder.bitcast(added, lanes.type)

    return lanes(lanes, exponent), _lane_by_lane(add_to_exponent)


def _exponent_of(_: Any, lanes: Any) -> Any:
    """`floor(log2(x))` of positive, normal numbers."""

    def extract(builder: Any, lanes: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), lanes.type.count)
        # Under the exponent of 2^52, the bits of a small whole number count as that number.
        biased = builder.lshr(builder.bitcast(lanes, words), words(52))
        shifted = builder.bitcast(builder.or_(biased, words((1023 + 52) << 52)), lanes.type)
        return builder.fsub(shifted, lanes.type(2.0**52 + 1023))

    return lanes(lanes), _lane_by_lane(extract)


load, filled = _sources(_Lanes(LANES))
load_register, filled_register = _sources(_Lanes(REGISTER))
store, either = intrinsic(_store), intrinsic(_either)
anywhere = intrinsic(_anywhere)
times_power_of_two, exponent_of = intrinsic(_times_power_of_two), intrinsic(_exponent_of)
as_bits, how_many = intrinsic(_as_bits), intrinsic(_how_many)


def _register(function: Any, generate: Any, takes: type[_Vector], gives: type[_Vector]) -> None:
    """Let a function take vectors for one argument or more. It compiles faster than `overload`."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            vectors = [each for each in arguments if isinstance(each, _Vector)]
            is_taken = vectors and all(isinstance(each, takes) for each in vectors)
            return gives(_width(*vectors))(*arguments) if is_taken else None

    infer_global(function, types.Function(Template))
    kinds = (takes, types.Number, types.Boolean)
    for arguments in (*itertools.product(kinds), *itertools.product(kinds, repeat=2)):
        if takes in arguments:
            lower_builtin(function, *arguments)(generate)


def _define(
    functions: list[Any],
    instruction: Callable[..., Any],
    takes: type[_Vector] = _Lanes,
    gives: type[_Vector] = _Lanes,
) -> None:
    for function in functions:
        _register(function, _lane_by_lane(instruction), takes, gives)


def for_lanes(function: Any) -> Callable[[Any], Any]:
    """A decorator for what one of NumPy's functions does with lanes."""

    def register(implementation: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.compile_internal(builder, implementation, signature, arguments)

        _register(function, generate, _Lanes, _Lanes)
        return implementation

    return register


def _llvm(name: str) -> Callable[..., Any]:
    """A function of LLVM's own. If the processor lacks it, each lane calls the C library's."""

    def call(builder: Any, *arguments: Any) -> Any:
        vector = arguments[0].type
        kind = ir.FunctionType(vector, [vector] * len(arguments))
        whole_name = f"llvm.{name}.v{vector.count}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, whole_name), arguments
        )

    return call


def _comparison(symbol: str) -> Callable[..., Any]:
    """As in Python, only `!=` holds for NaN."""
    if symbol == "!=":
        return lambda build, a, b: build.fcmp_unordered(symbol, a, b)
    return lambda build, a, b: build.fcmp_ordered(symbol, a, b)


def _extreme(symbol: str, keeps_nan: bool) -> Callable[..., Any]:
    """If either number is NaN, the processor's own instruction gives the second."""

    def choose(builder: Any, a: Any, b: Any) -> Any:
        extreme = builder.select(builder.fcmp_ordered(symbol, a, b), a, b)
        return (
            builder.select(builder.fcmp_unordered("!=", a, a), a, extreme) if keeps_nan else extreme
        )

    return choose


_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}
_FUSED = ("contract",)  # A product and a sum may become one instruction.
_define([operator.add, operator.iadd], lambda build, a, b: build.fadd(a, b, flags=_FUSED))
_define([operator.sub, operator.isub], lambda build, a, b: build.fsub(a, b, flags=_FUSED))
_define([operator.mul, operator.imul], lambda build, a, b: build.fmul(a, b, flags=_FUSED))
_define([operator.truediv], lambda build, a, b: build.fdiv(a, b))
_define([min], _extreme("<", keeps_nan=False))
_define([max], _extreme(">", keeps_nan=False))
for _name, _symbol in _COMPARISONS.items():
    _define([getattr(operator, _name)], _comparison(_symbol), gives=_Truths)
_define([operator.and_], lambda build, a, b: build.and_(a, b), _Truths, _Truths)
_define([operator.or_], lambda build, a, b: build.or_(a, b), _Truths, _Truths)
_define([operator.invert], lambda build, a: build.not_(a), _Truths, _Truths)
_define([np.abs], _llvm("fabs"))
for _name in ("sqrt", "sin", "cos", "floor"):
    _define([getattr(np, _name)], _llvm(_name))
_define([np.minimum], _extreme("<", keeps_nan=True))
_define([np.maximum], _extreme(">", keeps_nan=True))
# Truths times a number, as in NumPy.
_define([operator.mul], lambda build, a, b: build.select(a, b, b.type(None)), _Truths)
# The C library's own. `elementary.py` has those of NumPy, which are faster.
_define([math.exp], _llvm("exp"))
_define([math.log], _llvm("log"))
_define([math.pow], _llvm("pow"))
