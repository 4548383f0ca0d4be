"""A value of `LANES` float64s for compiled code, with the arithmetic of a float.

Loops written with it are vectorised as they stand, and give the same bits whatever LLVM would have chosen.
`load` and `store` take a C-contiguous array of any shape, and an offset in elements that is not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_I32 = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"float64x{LANES}")


_lanes = _LanesType()


@register_model(_LanesType)
def _lanes_model(manager: Any, kind: Any) -> Any:
    return models.PrimitiveModel(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_typing: Any, array: Any, _offset: Any) -> Any:
    """Read consecutive elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(_typing: Any, array: Any, _offset: Any, _value: Any) -> Any:
    """Write consecutive elements."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _lanes), generate


@intrinsic
def prefetch(_typing: Any, array: Any, _offset: Any) -> Any:
    """Ask for an element's cache line, which is soon to be read. The offset may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # To read, into every cache, as data.
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@intrinsic
def splat(_typing: Any, _number: Any) -> Any:
    """Repeat a number in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        seed = builder.insert_element(_VECTOR(None), arguments[0], _I32(0))
        return builder.shuffle_vector(seed, seed, ir.VectorType(_I32, LANES)([0] * LANES))

    return _lanes(types.float64), generate


@intrinsic
def lane(_typing: Any, _value: Any, _number: Any) -> Any:
    """Give one lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_lanes, types.int64), generate


def _llvm_call(name: str, kind: Any, count: int) -> tuple[Any, Any]:
    """Give the signature and code of an LLVM function with `count` arguments, all lanes or all floats."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(arguments[0].type, [arguments[0].type] * count)
        suffix = f"v{LANES}f64" if kind == _lanes else "f64"
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
        return builder.call(function, arguments)

    argument_kinds = [kind] * count
    return kind(*argument_kinds), generate


@intrinsic
def multiply_add(_typing: Any, first: Any, _second: Any, _addend: Any) -> Any:
    """Multiply and add, fused wherever the CPU can."""
    return _llvm_call("fmuladd", first, 3)


@intrinsic
def fused_multiply_add(_typing: Any, first: Any, _second: Any, _addend: Any) -> Any:
    """Multiply and add with one rounding, however slow that is on this CPU."""
    return _llvm_call("fma", first, 3)


@intrinsic
def square_root(_typing: Any, value: Any) -> Any:
    """Take each lane's root."""
    return _llvm_call("sqrt", value, 1)


@intrinsic
def where_above(_typing: Any, _value: Any, _bound: Any, _chosen: Any, _other: Any) -> Any:
    """Give `chosen` in the lanes where a value is above a bound, and `other` in the rest, as where it is NaN."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, bound, chosen, other = arguments
        return builder.select(builder.fcmp_ordered(">", value, bound), chosen, other)

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    """Make a binary operator on lanes compile to one LLVM instruction."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    @intrinsic
    def apply(_typing: Any, _first: Any, _second: Any) -> Any:
        return _lanes(_lanes, _lanes), generate

    def implementation(first: Any, second: Any) -> Any:
        return apply(first, second)

    @overload(python_operator)
    def for_types(first: Any, second: Any) -> Any:
        return implementation if first == second == _lanes else None


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


@register_jitable
def lane_sum(value: Any) -> float:
    """Add the lanes up, in pairs."""
    even = (lane(value, 0) + lane(value, 4)) + (lane(value, 2) + lane(value, 6))
    odd = (lane(value, 1) + lane(value, 5)) + (lane(value, 3) + lane(value, 7))
    return even + odd
