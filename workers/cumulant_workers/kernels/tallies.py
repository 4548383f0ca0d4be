"""Running sums of many small groups of variables, with the groups along the vector lanes.

A *tally* holds the sums of products of some rows, for each of `width` groups. A row in which a group lacks a value adds
nothing to that group, so the sum of the empty product is the weight of the rows present. Each group has a shift of its
own, which follows the mean of those rows. No group's results depend on its neighbours.

A tally is [field, group], and `Fields` says where each kind of field starts.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, empty_on_lines
from ..jit.compiling import compiled_inner
from ..jit.lanes import LANES, lane_sum, load, multiply_add, prefetch, splat, square_root, store, where_above
from .accumulation import MOST_MOVES, decay_over
from .double_double import plus
from .group_plan import GroupPlan
from .underflow import smallest_deviation

# A shift moves when the squared mean is above this share of the mean square: a standard deviation away.
_FAR = 0.5
# A row is fetched so many before its turn. The CPU does not foresee short stretches that lie a whole row apart.
_ROWS_AHEAD = 8


class Fields(NamedTuple):
    """The rows of a tally. The sums come first, by element.

    Attributes
    ----------
    high, low
        The two parts of the shifts, by place.
    present
        The rows present, whatever their weight.
    errors
        By element, what Kahan's summation has yet to take off the sums. Only the fields before these give results.
    staying, going
        The shares of the weight that stay and go at the group's next row. A group without rows keeps its sums.
    size
        The number of fields.
    """

    high: int
    low: int
    present: int
    errors: int
    staying: int
    going: int
    size: int


def fields_of(plan: GroupPlan) -> Fields:
    """Lay out a tally."""
    elements = len(plan.factors)
    places = len(plan.squares)
    count = elements + 2 * places
    staying = count + 1 + elements
    return Fields(elements, elements + places, count, count + 1, staying, staying + 1, staying + 2)


@compiled_inner
def copy_fields(source: Floats, target: Floats) -> None:
    """Fill `target` with as many of a tally's fields as it has room for."""
    for at in range(0, target.size, LANES):
        store(target, at, load(source, at))


@compiled_inner
def _shift_sums(tally: Floats, first: int, offsets: Floats, steps: Ints) -> None:
    """Turn the sums from field `first` on into those of deviations that are larger by `offsets` [place, group]."""
    width = tally.shape[1]
    for step in range(len(steps)):
        target = (first + steps[step, 0]) * width
        source = (first + steps[step, 1]) * width
        offset = steps[step, 2] * width
        for g in range(0, width, LANES):
            shifted = multiply_add(load(offsets, offset + g), load(tally, source + g), load(tally, target + g))
            store(tally, target + g, shifted)


@compiled_inner
def _gather(rows: Floats, row: int, later_row: int, columns: Ints, values: Floats, products: Floats) -> None:
    """Copy a row's `values` [place, group], and set the empty product to 1 where a group has them all, or else 0."""
    places, width = columns.shape
    for place in range(places):
        for g in range(width):
            values[place, g] = rows[np.uint64(row), np.uint64(columns[place, g])]
    for g in range(0, width, LANES):
        present = splat(1.0)
        for place in range(places):
            prefetch(rows, later_row * rows.shape[1] + columns[place, g + LANES - 1])
            present = where_above(load(values, place * width + g), splat(-np.inf), present, splat(0.0))
        store(products, g, present)


@compiled_inner
def _decay(tally: Floats, fields: Fields, staying: float, going: float, products: Floats) -> None:
    """Age the sums of the groups that have the next row. The others put that off, lest their sums underflow."""
    width = tally.shape[1]
    zero = splat(0.0)
    half = splat(0.5)
    for g in range(0, width, LANES):
        present = load(products, g)
        stayed = load(tally, fields.staying * width + g)
        own_staying = stayed * splat(staying)
        own_going = load(tally, fields.going * width + g) + stayed * splat(going)
        store(tally, fields.staying * width + g, where_above(present, zero, splat(1.0), own_staying))
        store(tally, fields.going * width + g, where_above(present, zero, zero, own_going))
        # A small loss is a compensated correction. A large one is a factor, as a correction would cancel.
        loss = where_above(own_going, half, zero, own_going) * present
        factor = where_above(own_going * present, half, own_staying, splat(1.0))
        for element in range(fields.high):
            total = load(tally, element * width + g) * factor
            error = (fields.errors + element) * width + g
            store(tally, element * width + g, total)
            store(tally, error, multiply_add(total, loss, load(tally, error) * factor))


@compiled_inner
def _deviations(
    tally: Floats, fields: Fields, values: Floats, remainders: Floats, scale: float, products: Floats
) -> None:
    """Fill in the products of order 1: the scaled deviations from the shifts, or 0 where a group lacks the row."""
    places, width = values.shape
    for place in range(places):
        for g in range(0, width, LANES):
            high = load(tally, (fields.high + place) * width + g)
            low = load(tally, (fields.low + place) * width + g)
            low -= load(remainders, place * width + g)
            deviation = ((load(values, place * width + g) - high) - low) * scale
            store(products, (1 + place) * width + g, where_above(load(products, g), splat(0.0), deviation, splat(0.0)))


@compiled_inner
def _find_far_shifts(tally: Floats, products: Floats, squares: Ints, offsets: Floats) -> bool:
    """Tell whether any shift is far from the mean that includes the next row. Those get `offsets`, and the others 0."""
    width = tally.shape[1]
    zero = splat(0.0)
    far = zero
    for g in range(0, width, LANES):
        present = load(products, g)
        weight = load(tally, g) + present
        for place in range(len(squares)):
            deviation = load(products, (1 + place) * width + g)
            first = load(tally, (1 + place) * width + g) + deviation
            second = multiply_add(deviation, deviation, load(tally, squares[place] * width + g))
            mean = first / weight
            is_far = where_above(first * mean, second * splat(_FAR), present, zero)
            store(offsets, place * width + g, where_above(is_far, zero, zero - mean, zero))
            far = far + is_far
    return lane_sum(far) > 0


@compiled_inner
def _move_shifts(tally: Floats, fields: Fields, offsets: Floats, plan: GroupPlan) -> None:
    """Move the shifts so that the scaled deviations grow by `offsets`."""
    places, width = offsets.shape
    _shift_sums(tally, 0, offsets, plan.shift_steps)
    _shift_sums(tally, fields.errors, offsets, plan.shift_steps)
    for place in range(places):
        for g in range(0, width, LANES):
            at_high = (fields.high + place) * width + g
            at_low = (fields.low + place) * width + g
            move = load(offsets, place * width + g) * splat(-1 / plan.scale)
            high, low = plus(load(tally, at_high), load(tally, at_low), move)
            store(tally, at_high, high)
            store(tally, at_low, low)


@compiled_inner
def _add_products(tally: Floats, fields: Fields, products: Floats, factors: Ints, places: int) -> None:
    """Form the products above order 1, and add them all by Kahan's summation."""
    width = tally.shape[1]
    for element in range(1 + places, len(factors)):
        first = factors[element, 0] * width
        second = factors[element, 1] * width
        for g in range(0, width, LANES):
            store(products, element * width + g, load(products, first + g) * load(products, second + g))
    errors = fields.errors * width
    for at in range(0, products.size, LANES):
        term = load(products, at) - load(tally, errors + at)
        before = load(tally, at)
        after = before + term
        store(tally, errors + at, (after - before) - term)
        store(tally, at, after)
    counts = fields.present * width
    for g in range(0, width, LANES):
        store(tally, counts + g, load(tally, counts + g) + load(products, g))


class Scratch(NamedTuple):
    """Arrays over one tally's groups: three by place, and three by element."""

    values: Floats
    remainders: Floats
    offsets: Floats
    products: Floats
    moments: Floats
    cumulants: Floats


def scratch_for(plan: GroupPlan, width: int) -> Scratch:
    """Allocate them."""
    by_place = empty_on_lines(3, len(plan.squares), width)
    by_place.fill(0.0)
    by_element = empty_on_lines(3, len(plan.factors), width)
    return Scratch(*by_place, *by_element)


@compiled_inner
def add_rows(
    tally: Floats,
    fields: Fields,
    rows: Floats,
    begin: int,
    end: int,
    ages: Floats,
    columns: Ints,
    plan: GroupPlan,
    scratch: Scratch,
) -> None:
    """Add the rows between two positions, in that direction. `columns` is [place, group], and NaN is missing.

    `ages` has the halflives from the row before to each, and is empty for equal weights.
    """
    values, remainders, offsets, products, _, _ = scratch
    age = 0.0
    staying = 1.0
    going = 0.0
    direction = 1 if end > begin else -1
    first = begin if end > begin else begin - 1
    for taken in range(abs(end - begin)):
        row = first + direction * taken
        _gather(rows, row, row + direction * _ROWS_AHEAD, columns, values, products)
        for place in range(len(columns) if plan.remainders else 0):
            for g in range(columns.shape[1]):
                remainders[place, g] = rows[np.uint64(row), np.uint64(columns[place, g] + plan.remainders)]
        if len(ages):
            if ages[row] != age:
                age = ages[row]
                staying, going = decay_over(age)
            _decay(tally, fields, staying, going, products)
        for _move in range(MOST_MOVES):
            _deviations(tally, fields, values, remainders, plan.scale, products)
            if not _find_far_shifts(tally, products, plan.squares, offsets):
                break
            _move_shifts(tally, fields, offsets, plan)
        _add_products(tally, fields, products, plan.factors, len(columns))


@compiled_inner
def _centre_both(head: Floats, tail: Floats, fields: Fields, plan: GroupPlan, scratch: Scratch) -> None:
    """Leave the sums of two tallies about their common mean in `moments` and `products`, and that mean in `values`."""
    means, _, tail_offsets, tail_sums, head_sums, head_offsets = scratch
    places, width = means.shape
    for g in range(0, width, LANES):
        head_weight = load(head, g)
        tail_weight = load(tail, g)
        share = splat(1.0) / (head_weight + tail_weight)
        for place in range(places):
            at_high = (fields.high + place) * width + g
            at_low = (fields.low + place) * width + g
            gap = (load(tail, at_high) - load(head, at_high)) + (load(tail, at_low) - load(head, at_low))
            gap = gap * splat(plan.scale)
            first = load(head, (1 + place) * width + g) + load(tail, (1 + place) * width + g)
            from_head = (first + tail_weight * gap) * share
            from_tail = (first - head_weight * gap) * share
            store(head_offsets, place * width + g, splat(0.0) - from_head)
            store(tail_offsets, place * width + g, splat(0.0) - from_tail)
            # The lighter part may be empty, and its shift anywhere.
            by_head = (from_head * splat(1 / plan.scale) + load(head, at_low)) + load(head, at_high)
            by_tail = (from_tail * splat(1 / plan.scale) + load(tail, at_low)) + load(tail, at_high)
            store(means, place * width + g, where_above(head_weight, tail_weight, by_head, by_tail))
    copy_fields(head, head_sums)
    copy_fields(tail, tail_sums)
    _shift_sums(head_sums, 0, head_offsets, plan.shift_steps)
    _shift_sums(tail_sums, 0, tail_offsets, plan.shift_steps)


@compiled_inner
def _find_cumulants(plan: GroupPlan, scratch: Scratch) -> None:
    """Go on from `_centre_both` to the scaled `moments` and `cumulants`, and to inverse deviations in `offsets`."""
    _, _, inverse_deviations, tail_sums, moments, cumulants = scratch
    width = moments.shape[1]
    for g in range(0, width, LANES):
        share = splat(1.0) / (load(moments, g) + load(tail_sums, g))
        for at in range(g, moments.size, width):
            moment = (load(moments, at) + load(tail_sums, at)) * share
            store(moments, at, moment)
            store(cumulants, at, moment)
    terms = plan.terms
    for term in range(len(terms)):
        target = terms[term, 0] * width
        count = splat(-float(terms[term, 3]))
        for g in range(0, width, LANES):
            product = load(cumulants, terms[term, 1] * width + g) * load(moments, terms[term, 2] * width + g)
            store(cumulants, target + g, multiply_add(product, count, load(cumulants, target + g)))
    for place in range(len(plan.squares)):
        for g in range(0, width, LANES):
            variance = load(cumulants, plan.squares[place] * width + g)
            store(inverse_deviations, place * width + g, splat(1.0) / square_root(variance))


def pick_units(plan: GroupPlan) -> Floats:
    """Give each pick the factor that undoes the scale, and the largest inverse deviation at which it has digits."""
    orders = plan.picks[:, 1].clip(1)
    return np.column_stack([plan.scale**-orders, 1 / (smallest_deviation(orders) * plan.scale)])


@compiled_inner
def measure(
    head: Floats,
    tail: Floats,
    fields: Fields,
    fewest: int,
    plan: GroupPlan,
    units: Floats,
    scratch: Scratch,
    found: Floats,
) -> None:
    """Fill `found` [pick, group] for the rows of two tallies together: NaN where a group has under `fewest` of them."""
    _centre_both(head, tail, fields, plan, scratch)
    _find_cumulants(plan, scratch)
    means, _, inverse_deviations, _, _, cumulants = scratch
    picks = plan.picks
    width = found.shape[1]
    undefined = splat(np.nan)
    for pick in range(len(picks)):
        order = picks[pick, 1]
        for g in range(0, width, LANES):
            count = load(head, fields.present * width + g) + load(tail, fields.present * width + g)
            value = load(cumulants, picks[pick, 0] * width + g)
            if order == 1:
                value = load(means, picks[pick, 3] * width + g)
            elif picks[pick, 2]:
                for entry in range(order):
                    inverse = load(inverse_deviations, picks[pick, 3 + entry] * width + g)
                    value = where_above(splat(units[pick, 1]), inverse, value * inverse, undefined)
            else:
                value = value * splat(units[pick, 0])
            value = where_above(count, splat(fewest - 0.5), value + splat(0.0), undefined)  # Adding 0 unsigns -0.
            store(found, pick * width + g, value if order else count)
