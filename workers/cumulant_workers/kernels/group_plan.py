"""Small groups of variables, and the plan by which the kernels in `groups` find the elements that are wanted of them.

An element is written here as its *powers*: how often each place of the group occurs in its index.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Ints

# Fills the front of an index that is shorter than the longest in its table.
PADDING = -1

_Powers = tuple[int, ...]


class Groups(NamedTuple):
    """Some groups of equally many variables, and the elements that are wanted of each.

    Attributes
    ----------
    variables
        A row for each group, of distinct variables.
    indices
        A row for each element: a sorted index of places in the group, after any `PADDING`. All padding stands for
        the number of rows in which the group has no missing value.
    standardised
        For each element, 1 if it is to be divided by its variables' standard deviations.
    remainders
        Unless it is 0, each value is a double-double, whose low part lies so many columns further on.
    """

    variables: Ints
    indices: Ints
    standardised: Ints
    remainders: int = 0

    @property
    def order(self) -> int:
        """The order that a pass over these groups must reach. Kernels always go to the variances."""
        return max(2, int(self.indices.shape[1]))

    @property
    def rows(self) -> int:
        """How many numbers they give for a window."""
        return len(self.variables) * len(self.indices)


class GroupPlan(NamedTuple):
    """Tables over the elements that the wanted ones are made from, by rising order. The empty product comes first.

    Attributes
    ----------
    factors
        For each element, the two whose product it is. The second is of order 1, and place j has element 1 + j.
    squares
        Each place's element of order 2.
    shift_steps
        Rows of (target, source, place). Adding each source, times an offset of that place, to its target turns sums of
        products of y into those of y + offset. This is Horner's rule for the binomial theorem.
    terms
        Rows of (element, cumulant, moment, count), as in `SweepPlan`, but for central moments.
    picks
        For each wanted element: its position, its order, whether it is standardised, and then its index.
    scale
        A power of two for all deviations, so small that no sum overflows where its mean would not.
    remainders
        As in `Groups`.
    """

    factors: Ints
    squares: Ints
    shift_steps: Ints
    terms: Ints
    picks: Ints
    scale: float
    remainders: int = 0


def _divisors(powers: _Powers) -> Iterator[_Powers]:
    return product(*(range(power + 1) for power in powers))


def _changed(powers: _Powers, place: int, by: int) -> _Powers:
    return (*powers[:place], powers[place] + by, *powers[place + 1 :])


def _first_place(powers: _Powers) -> int:
    return next(place for place, power in enumerate(powers) if power)


def _shift_steps(positions: dict[_Powers, int], places: int) -> Iterator[tuple[int, int, int]]:
    for place in range(places):
        falling = sorted(positions, key=lambda powers: -powers[place])
        for least in range(1, falling[0][place] + 1):
            for powers in falling:
                if powers[place] >= least:
                    yield positions[powers], positions[_changed(powers, place, -1)], place


def _terms(powers: _Powers, positions: dict[_Powers, int]) -> Iterator[tuple[int, int, int, int]]:
    """List what is subtracted from a central moment. Terms with a factor of order 1 vanish."""
    first = _first_place(powers)
    others = _changed(powers, first, -1)
    for taken in _divisors(others):
        left = tuple(power - part for power, part in zip(others, taken, strict=True))
        if sum(taken) >= 1 and sum(left) >= 2:
            count = math.prod(map(math.comb, others, taken))
            yield positions[powers], positions[_changed(taken, first, 1)], positions[left], count


def _table(rows: list[tuple[int, ...]], columns: int) -> Ints:
    return np.array(rows, np.int64).reshape(-1, columns)


@lru_cache(maxsize=32)
def _plan(places: int, indices: tuple[tuple[int, ...], ...], standardised: tuple[int, ...]) -> GroupPlan:
    wanted = [tuple(map(index.count, range(places))) for index in indices]
    squares = [_changed((0,) * places, place, 2) for place in range(places)]
    needed = {divisor for powers in wanted + squares for divisor in _divisors(powers)}
    elements = sorted(sorted(needed, reverse=True), key=sum)
    positions = {powers: position for position, powers in enumerate(elements)}
    factors: list[tuple[int, ...]] = [(0, 0)]
    terms: list[tuple[int, ...]] = []
    for powers in elements[1:]:
        first = _first_place(powers)
        factors.append((positions[_changed(powers, first, -1)], 1 + first))
        terms += _terms(powers, positions)
    picks = []
    for powers, index, is_standardised in zip(wanted, indices, standardised, strict=True):
        picks.append((positions[powers], sum(powers), is_standardised, *reversed(index)))
    return GroupPlan(
        factors=_table(factors, 2),
        squares=np.array([positions[powers] for powers in squares], np.int64),
        shift_steps=_table(list(_shift_steps(positions, places)), 3),
        terms=_table(terms, 4),
        picks=np.array(picks, np.int64),
        scale=math.ldexp(1.0, -(30 // sum(elements[-1]) + 1)),
    )


def group_plan(groups: Groups) -> GroupPlan:
    """Plan the elements of some groups."""
    indices = tuple(map(tuple, groups.indices.tolist()))
    plan = _plan(groups.variables.shape[1], indices, tuple(groups.standardised.tolist()))
    return plan._replace(remainders=groups.remainders)
