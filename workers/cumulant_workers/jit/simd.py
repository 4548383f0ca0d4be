"""A small emitter of LLVM vector code, for the kernels' intrinsics.

Left to itself LLVM prefers half-width vectors and will not hold a block in registers. Intrinsics take
C-contiguous arrays, with offsets in elements.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .cpu import own_block

I32 = ir.IntType(32)
I64 = ir.IntType(64)


def _as_operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Turn an array into the pointer to its data, and any integer into one of 64 bits."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    return value


class Emitter:
    """Vector loads, stores and calls on one intrinsic's arguments, the first of which sets the type."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = [
            _as_operand(context, builder, kind, value) for kind, value in zip(signature.args, arguments, strict=True)
        ]
        self.bits = signature.args[0].dtype.bitwidth
        self.lanes = own_block().vector_bytes * 8 // self.bits
        self.vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), self.lanes)

    def at(self, pointer: Any, offset: Any, times: int = 1) -> Any:
        """Point `offset * times` elements further on."""
        offset = I64(offset) if isinstance(offset, int) else offset
        return self.builder.gep(pointer, [self.builder.mul(offset, I64(times))])

    def load(self, pointer: Any, kind: Any = None) -> Any:
        """Load a vector, aligned or not."""
        return self.builder.load(self.builder.bitcast(pointer, (kind or self.vector).as_pointer()), align=4)

    def store(self, value: Any, pointer: Any) -> None:
        """Store a vector, aligned or not."""
        self.builder.store(value, self.builder.bitcast(pointer, value.type.as_pointer()), align=4)

    def shuffle(self, first: Any, second: Any, picks: list[int]) -> Any:
        """Pick lanes from two vectors laid end to end."""
        return self.builder.shuffle_vector(first, second, ir.VectorType(I32, len(picks))(picks))

    def broadcast(self, scalar: Any) -> Any:
        """Repeat a scalar in every lane."""
        seed = self.builder.insert_element(ir.VectorType(scalar.type, self.lanes)(None), scalar, I32(0))
        return self.shuffle(seed, seed, [0] * self.lanes)

    def call(self, name: str, result: Any, *values: Any) -> Any:
        """Call an LLVM intrinsic."""
        kind = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values)

    def lane_numbers(self, first: int = 0) -> Any:
        """Number the lanes from `first`, to compare into a mask."""
        return ir.VectorType(I64, self.lanes)(list(range(first, first + self.lanes)))

    def load_doubles(self, pointer: Any, mask: Any) -> Any:
        """Load the masked float64 lanes, and touch no other memory."""
        wide = ir.VectorType(ir.DoubleType(), self.lanes)
        place = self.builder.bitcast(pointer, wide.as_pointer())
        return self.call(f"llvm.masked.load.v{self.lanes}f64.p0", wide, place, I32(8), mask, wide(None))

    def add_to_doubles(self, value: Any, pointer: Any, mask: Any) -> None:
        """Add to the masked float64 lanes in memory."""
        total = self.builder.fadd(self.load_doubles(pointer, mask), value)
        place = self.builder.bitcast(pointer, value.type.as_pointer())
        self.call(f"llvm.masked.store.v{self.lanes}f64.p0", ir.VoidType(), total, place, I32(8), mask)

    def multiply_add(self, first: Any, second: Any, total: Any) -> None:
        """Add a product to an accumulator."""
        # Fused wherever the CPU can; `llvm.fma` would call libm elsewhere.
        name = f"llvm.fmuladd.v{self.lanes}f{self.bits}"
        self.builder.store(self.call(name, self.vector, first, second, self.builder.load(total)), total)

    def in_vectors(self, count: Any) -> Any:
        """Loop over `count` elements, a vector at a time."""
        return cgutils.for_range_slice(self.builder, I64(0), count, I64(self.lanes))


def lowered(emit: Callable[..., None], *kinds: Any) -> tuple[Any, Any]:
    """Give an intrinsic's signature and code generator, from a function that emits its body."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emitter = Emitter(context, builder, signature, arguments)
        emit(emitter, *emitter.arguments)
        return context.get_dummy_value()

    return types.void(*kinds), generate
