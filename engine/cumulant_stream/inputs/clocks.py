"""Telling a counter or a clock from a variable, by a sample of its values."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import Floats

COUNTER, CLOCK, DATE_PART = "row counter", "clock", "part of the date"

_FEWEST_VALUES, _FEWEST_FOR_GAPS = 8, 20
_CLOCK_WORD = re.compile(
    r"(^|[^a-z])(t|ts|(date|unix|sys|run)?time(stamp|line)?|stamp|date|epoch|unix|elapsed|clock|year|millis|micros|"
    r"sec(ond)?s?|x_value)($|[^a-z])"
)
# From 2001 to 2039, in seconds and in each smaller unit.
_EPOCH_RANGES = [(1e9 * 1000**k, 2.2e9 * 1000**k) for k in range(4)]
_DATE_PARTS = ("year|yr|yy|yyyy", "month|mon?|mm", "day|d[dy]", "hour|h[hr]", "minute|mi?n|mm", "second|sec|ss")
_STEPS_IN_A_YEAR = np.array([1, 2, 4, 12, 24, 52, 256, 365, 365 * 24])


def _counts_rows(values: Floats, steps: Floats) -> bool:
    """Tell whole numbers that go up by one, but for a few skips, or wraps to their start."""
    wraps = (steps < 0) & (values[1:] == values.min()) & (values[:-1] == values.max()) & (np.ptp(values) >= 3)
    usual = (steps == 1) | wraps
    allowed_odd = 0.1 * len(steps) if len(values) >= _FEWEST_FOR_GAPS else 0
    return bool((values % 1 == 0).all() and np.mean(steps == 1) > 0.7 and (~usual).sum() <= allowed_odd)


def _ticks_evenly(values: Floats, steps: Floats) -> bool:
    """Tell a steady rate, seen through gaps, rounding or jitter, from a meter, whose errors add up."""
    step = np.median(steps)
    equal = np.abs(steps - step) <= 1e-6 * step + 2 * np.spacing(np.abs(values).max())
    if step <= 0 or equal.all() or len(values) < _FEWEST_FOR_GAPS:
        return bool(step > 0 and equal.all())
    multiples = steps / step
    if equal.mean() >= 0.7 and (np.abs(multiples - multiples.round()) < 0.01).all() and multiples.min() > 0.5:
        return True
    places = np.arange(len(values))
    off_line = values - values[0] - np.polyval(np.polyfit(places, values - values[0], 1), places)
    if len(np.unique((multiples * 1000).round())) <= 2:  # Rounding strays from the line by one last digit in all.
        return bool(np.ptp(off_line) <= 1.25 * np.ptp(steps) and np.ptp(steps) <= 1.01 * step)
    return bool(off_line.std() <= 0.85 * steps.std() and steps.std() < 0.05 * step)


def _is_decimal_year(values: Floats, steps: Floats) -> bool:
    step = np.median(steps)
    if not (values.min() > 1600 and values.max() < 2200 and steps.min() > 0):
        return False
    return bool(np.abs(step * _STEPS_IN_A_YEAR - 1).min() < 0.06 and np.mean(np.abs(steps / step - 1) < 0.12) > 0.7)


def _longest_run(values: Floats) -> Floats:
    """Give the longest stretch that never falls, where a clock starts again now and then, as in a long table."""
    falls = np.flatnonzero(np.diff(values) < 0) + 1
    return max(np.split(values, falls), key=len) if len(falls) <= 0.2 * (np.diff(values) != 0).sum() else values[:1]


def _is_epoch(values: Floats) -> bool:
    return any(low < values[0] < values[-1] < high for low, high in _EPOCH_RANGES)


def date_parts(names: Sequence[str]) -> list[int]:
    """Find the adjacent columns named for the year, the month, and maybe the day, hour, minute and second."""
    words = [name.strip("#<> ").lower() for name in names]
    for first in range(len(words)):
        matches = map(re.fullmatch, _DATE_PARTS, words[first : first + len(_DATE_PARTS)])
        if (count := len(list(itertools.takewhile(bool, matches)))) > 1:
            return list(range(first, first + count))
    return []


def counter_or_clock(name: str, values: Floats) -> str | None:
    """Give a column's role if it only counts rows or tells the time. `values` are finite."""
    if len(values) < _FEWEST_VALUES or np.abs(values).max() > 1e20:
        return None
    named = _CLOCK_WORD.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()) is not None
    is_falling = values[-1] < values[0] and bool((np.diff(values) <= 0).all())
    values = values[::-1] if is_falling else values
    steps = np.diff(values)
    if (steps >= 0).all() and values[-1] > values[0]:
        is_even = _ticks_evenly(values, steps)
        is_epoch = (is_even or not name) and _is_epoch(values)
        if named or is_epoch or _is_decimal_year(values, steps):
            return CLOCK
        if is_even:  # With nothing else to say that it is time, a countdown must not turn the file round.
            return COUNTER if is_falling or _counts_rows(values, steps) else CLOCK
    elif np.ptp(run := _longest_run(values)) > 0 and (named or (_is_epoch(run) and _ticks_evenly(run, np.diff(run)))):
        return CLOCK
    return COUNTER if _counts_rows(values, steps) else None
