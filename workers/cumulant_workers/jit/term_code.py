"""The LLVM code of the partition terms' innermost steps. `kernels/partitions.py` has the method and its terms."""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils
from numba.extending import intrinsic

from .cpu import RUNS
from .simd import I64, Emitter, lowered


def _emit_product(e: Emitter, factor: Any, blocks: Any, first: Any, sigma: Any, sign: Any) -> None:
    b = e.builder

    def places(block: Any) -> list[Any]:
        """Point at each vector of a block's row in `factor`."""
        subset = b.load(e.at(e.at(blocks, first), block))
        row = e.at(factor, b.zext(subset, I64), RUNS)
        return [e.at(row, lane) for lane in range(0, RUNS, e.lanes)]

    products = [cgutils.alloca_once_value(b, e.broadcast(sign)) for _ in range(0, RUNS, e.lanes)]
    with cgutils.for_range(b, sigma, start=I64(1)) as loop:
        for product, place in zip(products, places(loop.index), strict=True):
            b.store(b.fmul(b.load(product), e.load(place)), product)
    for product, place in zip(products, places(0), strict=True):
        e.store(b.fadd(e.load(place), b.load(product)), place)


@intrinsic
def add_product(_typing: Any, factor: Any, blocks: Any, first: Any, sigma: Any, sign: Any) -> Any:
    """Of the `sigma` rows of `factor` that `blocks` lists from `first` on, add the others' product to the first."""
    return lowered(_emit_product, factor, blocks, first, sigma, sign)


def _emit_runs(e: Emitter, target: Any, start: Any, stop: Any, source: Any, *table: Any) -> None:
    b = e.builder
    where, factor, run, first_row, stop_row = table
    length = b.sub(stop, start)
    run_target = e.at(target, start)

    def totals_at(done: Any, loads: list[Callable[[Any], Any]]) -> list[Any]:
        """Sum all terms in registers, for consecutive vectors from element `done` on: one for each of `loads`."""
        totals = [cgutils.alloca_once_value(b, e.vector(None)) for _ in loads]
        with cgutils.for_range(b, stop_row, start=first_row) as row:
            position = b.load(e.at(e.at(where, run), row.index, RUNS))
            weight = b.load(e.at(e.at(factor, run), row.index, RUNS))
            lower_run = e.at(e.at(source, position), done)
            for i, (read, total) in enumerate(zip(loads, totals, strict=True)):
                e.multiply_add(e.broadcast(weight), read(e.at(lower_run, i * e.lanes)), total)
        return [b.load(total) for total in totals]

    # Whole vectors first, several at a time, as masked stores are slow on some CPUs.
    begun = I64(0)
    for vectors in (4, 2, 1):
        ended = b.and_(length, I64(-vectors * e.lanes))  # Rounded down to a multiple of that power of two.
        with cgutils.for_range_slice(b, begun, ended, I64(vectors * e.lanes)) as (done, _):
            for i, total in enumerate(totals_at(done, [e.load] * vectors)):
                place = e.at(e.at(run_target, done), i * e.lanes)
                e.store(b.fadd(e.load(place), total), place)
        begun = ended
    with b.if_then(b.icmp_signed("<", begun, length)):
        mask = b.icmp_signed("<", e.lane_numbers(), e.broadcast(b.sub(length, begun)))
        (total,) = totals_at(begun, [lambda pointer: e.load_doubles(pointer, mask)])
        e.add_to_doubles(total, e.at(run_target, begun), mask)


@intrinsic
def add_runs(
    _typing: Any,
    target: Any,
    start: Any,
    stop: Any,
    source: Any,
    where: Any,
    factor: Any,
    run: Any,
    first: Any,
    last: Any,
) -> Any:
    """For rows [first, last) in column `run`, add `factor` times `source` from `where` on to `target[start:stop]`."""
    return lowered(_emit_runs, target, start, stop, source, where, factor, run, first, last)
