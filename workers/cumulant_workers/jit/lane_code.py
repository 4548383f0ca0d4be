"""The LLVM code of the instructions in `lanes`, and of the arithmetic on lanes."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

from .lanes import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_I32 = ir.IntType(32)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_INTEGERS = ir.VectorType(_I32, LANES)
# A float64 has its exponent above so many bits, with this bias.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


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
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(_typing: Any, array: Any, _offset: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _lanes), generate


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, row, *_ = arguments
    return _address(context, builder, signature, [array, builder.mul(row, row.type(LANES))])


@intrinsic
def load_row(_typing: Any, array: Any, _row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store_row(_typing: Any, array: Any, _row: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _lanes), generate


@intrinsic
def prefetch(_typing: Any, array: Any, _offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # To read, into every cache, as data.
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


def _repeated(builder: Any, number: Any) -> Any:
    seed = builder.insert_element(_VECTOR(None), number, _I32(0))
    return builder.shuffle_vector(seed, seed, _INTEGERS([0] * LANES))


@intrinsic
def splat(_typing: Any, _number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _lanes(types.float64), generate


@intrinsic
def lane(_typing: Any, _value: Any, _number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_lanes, types.int64), generate


def _running_sums(direction: int) -> tuple[Any, Any]:
    """Give the signature and code that add a value to itself, moved by 1, 2 and 4 lanes in this direction."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (value,) = arguments
        for bit in range(LANES.bit_length() - 1):
            sources = [number - (direction << bit) for number in range(LANES)]
            picks = _INTEGERS([source if 0 <= source < LANES else LANES for source in sources])
            value = builder.fadd(value, builder.shuffle_vector(value, _VECTOR([0.0] * LANES), picks))
        return value

    return _lanes(_lanes), generate


@intrinsic
def sums_up_to(_typing: Any, _value: Any) -> Any:
    return _running_sums(1)


@intrinsic
def sums_from(_typing: Any, _value: Any) -> Any:
    return _running_sums(-1)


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
    return _llvm_call("fmuladd", first, 3)


@intrinsic
def _fused_multiply_add(_typing: Any, first: Any, _second: Any, _addend: Any) -> Any:
    """Multiply and add with one rounding, however slow that is on this CPU."""
    return _llvm_call("fma", first, 3)


@register_jitable
def product_error(first: Any, second: Any, product: Any) -> Any:
    negated = (product - product) - product  # Lanes have no unary minus.
    return _fused_multiply_add(first, second, negated)


@intrinsic
def square_root(_typing: Any, value: Any) -> Any:
    return _llvm_call("sqrt", value, 1)


@intrinsic
def where_above(_typing: Any, _value: Any, _bound: Any, _chosen: Any, _other: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, bound, chosen, other = arguments
        return builder.select(builder.fcmp_ordered(">", value, bound), chosen, other)

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


@intrinsic
def binary_exponent(_typing: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        biased = builder.lshr(builder.bitcast(arguments[0], _BITS), _BITS([_MANTISSA_BITS] * LANES))
        exponent = builder.sub(builder.trunc(biased, _INTEGERS), _INTEGERS([_EXPONENT_BIAS] * LANES))
        return builder.sitofp(exponent, _VECTOR)

    return _lanes(_lanes), generate


@intrinsic
def power_of_two(_typing: Any, _exponent: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        # Beside 2^52, a float's last bits are the whole number that was added.
        biased = builder.fadd(arguments[0], _VECTOR([2.0**_MANTISSA_BITS + _EXPONENT_BIAS] * LANES))
        return builder.bitcast(builder.shl(builder.bitcast(biased, _BITS), _BITS([_MANTISSA_BITS] * LANES)), _VECTOR)

    return _lanes(_lanes), generate


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    """Make a binary operator on lanes compile to one LLVM instruction."""

    def result_type(first: Any, second: Any) -> Any:
        are_real = all(kind == _lanes or isinstance(kind, types.Integer | types.Float) for kind in (first, second))
        return _lanes if are_real and _lanes in (first, second) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [
            value if kind == _lanes else _repeated(builder, context.cast(builder, value, kind, types.float64))
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return getattr(builder, instruction)(*operands)

    type_callable(python_operator)(lambda _context: result_type)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(python_operator, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


@register_jitable
def lane_sum(value: Any) -> float:
    even = (lane(value, 0) + lane(value, 4)) + (lane(value, 2) + lane(value, 6))
    odd = (lane(value, 1) + lane(value, 5)) + (lane(value, 3) + lane(value, 7))
    return even + odd
