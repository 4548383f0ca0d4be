"""The kernel's vector code, as LLVM with explicit vector types.

Left to itself LLVM prefers half-width vectors and will not hold a block in registers. Every function
takes flat arrays with offsets in elements, and serves float64 and float32 alike.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .cpu import BLOCK

MAX_PANEL_ROWS = 512
# A constant stride turns into addressing modes; the padding keeps columns out of each other's cache sets.
STRIDE = MAX_PANEL_ROWS + 16

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _Emitter:
    """Vector loads, stores and calls on one intrinsic's arguments, the first of which sets the type."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.int64)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        self.bits = signature.args[0].dtype.bitwidth
        self.lanes = BLOCK.vector_bytes * 8 // self.bits
        self.vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), self.lanes)

    def at(self, pointer: Any, offset: Any, times: int = 1) -> Any:
        offset = _I64(offset) if isinstance(offset, int) else offset
        return self.builder.gep(pointer, [self.builder.mul(offset, _I64(times))])

    def load(self, pointer: Any, kind: Any = None) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, (kind or self.vector).as_pointer()), align=4)

    def store(self, value: Any, pointer: Any) -> None:
        self.builder.store(value, self.builder.bitcast(pointer, value.type.as_pointer()), align=4)

    def shuffle(self, first: Any, second: Any, picks: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_I32, len(picks))(picks))

    def broadcast(self, scalar: Any) -> Any:
        seed = self.builder.insert_element(ir.VectorType(scalar.type, self.lanes)(None), scalar, _I32(0))
        return self.shuffle(seed, seed, [0] * self.lanes)

    def call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values)

    def in_vectors(self, count: Any) -> Any:
        return cgutils.for_range_slice(self.builder, _I64(0), count, _I64(self.lanes))


def _lowered(emit: Callable[..., None], *kinds: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emitter = _Emitter(context, builder, signature, arguments)
        emit(emitter, *emitter.arguments)
        return context.get_dummy_value()

    return types.void(*kinds), generate


def _emit_multiply(e: _Emitter, scratch: Any, target: Any, first: Any, second: Any, count: Any) -> None:
    with e.in_vectors(count) as (row, _):
        start = e.at(scratch, row)
        product = e.builder.fmul(e.load(e.at(start, first)), e.load(e.at(start, second)))
        e.store(product, e.at(start, target))


@intrinsic
def multiply(_typing: Any, scratch: Any, target: Any, first: Any, second: Any, count: Any) -> Any:
    """Multiply two columns into a third, in whole vectors that cover `count` rows."""
    return _lowered(_emit_multiply, scratch, target, first, second, count)


def _emit_transpose(e: _Emitter, scratch: Any, target: Any, source: Any, count: Any) -> None:
    width, half = BLOCK.vectors * e.lanes, e.lanes // 2
    low = [lane // 2 + lane % 2 * e.lanes for lane in range(e.lanes)]
    high = [pick + half for pick in low]
    with e.in_vectors(count) as (row, _):
        start = e.at(e.at(scratch, source), row)
        square = [e.load(e.at(start, column * STRIDE)) for column in range(e.lanes)]
        for _ in range(half.bit_length()):  # Interleaving log2(lanes) times transposes.
            square = [e.shuffle(square[i], square[i + half], p) for i in range(half) for p in (low, high)]
        start = e.at(e.at(scratch, target), row, width)
        for lane, vector in enumerate(square):
            e.store(vector, e.at(start, lane * width))


@intrinsic
def transpose(_typing: Any, scratch: Any, target: Any, source: Any, count: Any) -> Any:
    """Turn one vector's worth of columns into a strip of a row-major tile."""
    return _lowered(_emit_transpose, scratch, target, source, count)


def _emit_products(e: _Emitter, left: Any, right: Any, count: Any, vectors: range) -> list[list[Any]]:
    b = e.builder
    name = f"llvm.fmuladd.v{e.lanes}f{e.bits}"  # Fused wherever the CPU can; `fma` would call libm elsewhere.
    totals = [[cgutils.alloca_once(b, e.vector) for _ in vectors] for _ in range(BLOCK.height)]
    for line in totals:
        for total in line:
            b.store(e.vector(None), total)
    with cgutils.for_range(b, count) as loop:
        tile_row = e.at(right, loop.index, BLOCK.vectors * e.lanes)
        operands = [e.load(e.at(tile_row, vector * e.lanes)) for vector in vectors]
        for i, line in enumerate(totals):
            factor = e.broadcast(b.load(e.at(e.at(left, loop.index), i * STRIDE)))
            for operand, total in zip(operands, line, strict=True):
                b.store(e.call(name, e.vector, factor, operand, b.load(total)), total)
    return [[b.load(total) for total in line] for line in totals]


def _emit_add(e: _Emitter, totals: list[Any], target: Any, skipped: Any) -> None:
    """Add one line of totals to float64 memory, leaving out its first `skipped` elements."""
    b = e.builder
    wide = ir.VectorType(ir.DoubleType(), e.lanes)
    totals = [total if e.bits == 64 else b.fpext(total, wide) for total in totals]
    places = [b.bitcast(e.at(target, i * e.lanes), wide.as_pointer()) for i in range(len(totals))]
    with b.if_else(b.icmp_signed("<=", skipped, _I64(0)), likely=True) as (whole, edge):
        with whole:
            for total, place in zip(totals, places, strict=True):
                e.store(b.fadd(e.load(place, wide), total), place)
        with edge:
            for i, (total, place) in enumerate(zip(totals, places, strict=True)):
                lanes = ir.VectorType(_I64, e.lanes)([i * e.lanes + lane for lane in range(e.lanes)])
                mask = b.icmp_signed(">=", lanes, e.broadcast(skipped))
                old = e.call(f"llvm.masked.load.v{e.lanes}f64.p0", wide, place, _I32(8), mask, wide(None))
                name = f"llvm.masked.store.v{e.lanes}f64.p0"
                e.call(name, ir.VoidType(), b.fadd(old, total), place, _I32(8), mask)


def _emit_block(
    e: _Emitter,
    scratch: Any,
    left: Any,
    right: Any,
    count: Any,
    sums: Any,
    steps: Any,
    line: Any,
    column: Any,
) -> None:
    b = e.builder
    steps = e.at(steps, line, 2)
    skipped = [b.sub(b.load(e.at(steps, 2 * i)), column) for i in range(BLOCK.height)]
    targets = [e.at(e.at(sums, b.load(e.at(steps, 2 * i + 1))), column) for i in range(BLOCK.height)]
    for target in targets:
        for offset in range(0, BLOCK.vectors * e.lanes + 1, 8):
            address = b.bitcast(e.at(target, offset), cgutils.voidptr_t)
            e.call("llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))
    # On the staircase's edge, a narrower block leaves out the vectors that no line needs.
    unused = b.sdiv(skipped[0], _I64(e.lanes))
    unused = b.select(b.icmp_signed("<", unused, _I64(0)), _I64(0), unused)
    for first in range(BLOCK.vectors):
        with b.if_then(b.icmp_signed("==", unused, _I64(first))):
            vectors = range(first, BLOCK.vectors)
            totals = _emit_products(e, e.at(scratch, left), e.at(scratch, right), count, vectors)
            for total, target, skip in zip(totals, targets, skipped, strict=True):
                _emit_add(e, total, e.at(target, first * e.lanes), b.sub(skip, _I64(first * e.lanes)))


@intrinsic
def add_block(
    _typing: Any,
    scratch: Any,
    left: Any,
    right: Any,
    count: Any,
    sums: Any,
    steps: Any,
    line: Any,
    column: Any,
) -> Any:
    """Add the register block of L'R at (`line`, `column`) to `sums`; see `Staircase` for `steps`."""
    return _lowered(_emit_block, scratch, left, right, count, sums, steps, line, column)
