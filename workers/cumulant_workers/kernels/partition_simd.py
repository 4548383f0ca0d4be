"""The partition terms' vector code, on tables with a column for each of `RUNS` runs."""

from typing import Any

from numba.core import cgutils
from numba.extending import intrinsic

from ..codegen.simd import I64, Emitter, lowered

RUNS = 32


def _emit_product(e: Emitter, factor: Any, blocks: Any, first: Any, sigma: Any, sign: Any) -> None:
    b = e.builder

    def places(block: Any) -> list[Any]:
        row = e.at(factor, b.zext(b.load(e.at(e.at(blocks, first), block)), I64), RUNS)
        return [e.at(row, lane) for lane in range(0, RUNS, e.lanes)]

    products = [cgutils.alloca_once_value(b, e.broadcast(sign)) for _ in range(0, RUNS, e.lanes)]
    with cgutils.for_range(b, sigma, start=I64(1)) as loop:
        for product, place in zip(products, places(loop.index), strict=True):
            b.store(b.fmul(b.load(product), e.load(place)), product)
    for product, place in zip(products, places(0), strict=True):
        e.store(b.fadd(e.load(place), b.load(product)), place)


@intrinsic
def add_product(_typing: Any, factor: Any, blocks: Any, first: Any, sigma: Any, sign: Any) -> Any:
    """Of the `sigma` rows that `blocks` lists from `first` on, add the others' signed product to the first."""
    return lowered(_emit_product, factor, blocks, first, sigma, sign)


def _emit_runs(e: Emitter, target: Any, start: Any, stop: Any, source: Any, *table: Any) -> None:
    b = e.builder
    where, factor, run, first_row, stop_row = table
    total, length = cgutils.alloca_once(b, e.vector), b.sub(stop, start)
    with e.in_vectors(length) as (done, _):
        mask = b.icmp_signed("<", e.lane_numbers(), e.broadcast(b.sub(length, done)))
        b.store(e.vector(None), total)
        with cgutils.for_range(b, stop_row, start=first_row) as row:
            position, weight = (b.load(e.at(e.at(column, run), row.index, RUNS)) for column in (where, factor))
            e.multiply_add(e.broadcast(weight), e.load_doubles(e.at(e.at(source, position), done), mask), total)
        e.add_to_doubles(b.load(total), e.at(e.at(target, start), done), mask)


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
