"""How a column of numbers moves: the evidence for a counter or a clock, and the check that later rows bear it out."""

import re

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from .times.times import UNIT_WORD

# The trends: how a sample of a column moves.
COUNTS = "counts"  # Whole numbers that go up by one.
WRAPS = "wraps"  # A counter that starts again.
EVEN = "even"  # At a steady rate.
DECIMAL_YEARS = "decimal years"
ORDERED = "ordered"  # It never turns back, but for a rare fresh start.
HOURS_AND_MINUTES = "hours and minutes"

_FEWEST_VALUES = 8
_FEWEST_FOR_GAPS = 20
_TIME_WORD = re.compile(
    r"(^|[^a-z])(ts|(date|unix|sys|run)?time(stamp|line)?|stamp|date|epoch|unix|elapsed|clock|year|millis|micros|"
    r"sec(ond)?s?)($|[^a-z])"
)
_TIME_NAME = re.compile(r"(date|time|date[ _]?time|time[ _]?stamp)([ _]*([(\[].*|[mun]?s|sec|utc))?", re.IGNORECASE)
# A capital T is a temperature.
_CLOCK_NAME = re.compile(
    r"(t|(?i:ts|epoch|elapsed|clock|millis|micros|sec(ond)?s?|x_value|(unix|sys|run|elapsed)[ _]?time(stamp)?))"
    rf"(?i:[ _/]*[(\[]?({UNIT_WORD})[)\]]?)?"
)
# From 2001 to 2039, in seconds and in each smaller unit.
_EPOCH_RANGES = [(1e9 * 1000**k, 2.2e9 * 1000**k) for k in range(4)]
_STEPS_IN_A_YEAR = np.array([1, 2, 4, 12, 24, 52, 256, 365, 365 * 24])
# A clock is disproved by so many steps back, or off its rate, among so many in a row.
_STEPS_BACK = 12
_STEPS_OFF = 20
_STEPS_JUDGED = 30
_RATE_TOLERANCE = 0.25


def has_time_word(name: str) -> bool:
    """Tell a name that may be a clock's, as ``gps_time`` is and ``Full-time jobs`` is not."""
    snake_case = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return _TIME_WORD.search(snake_case) is not None


def is_time_name(name: str) -> bool:
    """Tell a name that, as a whole, is that of a time or a date."""
    return _TIME_NAME.fullmatch(name) is not None


def is_clock_name(name: str) -> bool:
    """Tell a name that, as a whole, is a clock's."""
    return _CLOCK_NAME.fullmatch(name) is not None


def are_epoch_times(low: float, high: float) -> bool:
    """Tell whether values could be epoch times from 2001 to 2039, in any one unit."""
    return any(first < low <= high < last for first, last in _EPOCH_RANGES)


def are_years(low: float, high: float) -> bool:
    """Tell whether values could be calendar years."""
    return 1600 < low <= high < 2200


def _counts_rows(values: Floats) -> bool:
    """Tell whole numbers that go up by one, but for a few skips, or wraps to their start."""
    steps = np.diff(values)
    wraps = (steps < 0) & (values[1:] == values.min()) & (values[:-1] == values.max()) & (np.ptp(values) >= 3)
    usual = (steps == 1) | wraps
    allowed_odd = 0.1 * len(steps) if len(values) >= _FEWEST_FOR_GAPS else 0
    return bool((values % 1 == 0).all() and np.mean(steps == 1) > 0.7 and (~usual).sum() <= allowed_odd)


def _ticks_evenly(values: Floats) -> bool:
    """Tell a steady rate, seen through gaps, rounding or jitter, from a meter's readings, whose errors add up."""
    steps = np.diff(values)
    step = np.median(steps)
    if step <= 0:
        return False
    tolerance = 1e-6 * step + 2 * np.spacing(np.abs(values).max())
    equal = np.abs(steps - step) <= tolerance
    if equal.all():
        return True
    if len(values) < _FEWEST_FOR_GAPS:
        return False
    multiples = steps / step
    gaps_are_whole_steps = (np.abs(multiples - multiples.round()) < 0.01).all() and multiples.min() > 0.5
    if equal.mean() >= 0.7 and gaps_are_whole_steps:
        return True
    places = np.arange(len(values))
    elapsed = values - values[0]
    residuals = elapsed - np.polyval(np.polyfit(places, elapsed, 1), places)
    distinct_steps = len(np.unique((multiples * 1000).round()))
    if distinct_steps <= 2:  # Rounding strays from the line by one last digit in all.
        return bool(np.ptp(residuals) <= 1.25 * np.ptp(steps) and np.ptp(steps) <= 1.01 * step)
    return bool(residuals.std() <= 0.85 * steps.std() and steps.std() < 0.05 * step)


def _are_decimal_years(values: Floats) -> bool:
    """Tell years with fractions, such as 2020.25, that rise by a usual part of a year."""
    steps = np.diff(values)
    step = np.median(steps)
    if not (are_years(values.min(), values.max()) and steps.min() > 0):
        return False
    is_calendar_step = np.abs(step * _STEPS_IN_A_YEAR - 1).min() < 0.06
    regular_share = np.mean(np.abs(steps / step - 1) < 0.12)
    return bool(is_calendar_step and regular_share > 0.7)


def _longest_run(values: Floats) -> Floats:
    """Give the longest stretch that never falls, where a clock starts again now and then, as in a long table."""
    steps = np.diff(values)
    falls = np.flatnonzero(steps < 0) + 1
    if len(falls) > 0.2 * (steps != 0).sum():  # Too often for a clock.
        return values[:1]
    return max(np.split(values, falls), key=len)


def _are_hours_and_minutes(run: Floats) -> bool:
    """Tell 0, 1, ..., 59, 100, 101, or 0, 100, 200, ..., as loggers write the time of day."""
    fits = (run % 1 == 0) & (run >= 0) & (run <= 2400) & (run % 100 < 60)
    return bool(fits.all() and run.max() >= 100 and _ticks_evenly(run // 100 * 60 + run % 100))


def trend_of(values: Floats) -> tuple[str, float]:
    """Say how finite values move, if they are like a clock at all, and give their usual step, with its sign."""
    if len(values) < _FEWEST_VALUES or np.abs(values).max() > 1e20:
        return "", 0.0
    sign = -1 if values[-1] < values[0] and (np.diff(values) <= 0).all() else 1
    if sign < 0:
        values = values[::-1]
    run = _longest_run(values)
    if np.ptp(run) == 0:
        return (WRAPS, 1.0) if _counts_rows(values) else ("", 0.0)
    steps = np.diff(run)
    step = sign * float(np.median(steps[steps > 0]))
    never_falls = len(run) == len(values)
    if _are_hours_and_minutes(run):
        return HOURS_AND_MINUTES, step
    if never_falls and _are_decimal_years(values):
        return DECIMAL_YEARS, step
    if _counts_rows(values):
        trend = COUNTS if never_falls else WRAPS
        return trend, step
    is_epoch = are_epoch_times(run[0], run[-1])
    if (never_falls or is_epoch) and _ticks_evenly(run):
        return EVEN, step
    return ORDERED, step


class ClockCheck:
    """Follows a column that was taken for a clock or a counter, to find where it stops being one.

    Gaps, lost digits and fresh starts disprove nothing.

    Parameters
    ----------
    step
        Its usual step, with its sign.
    is_even
        Whether it must keep that rate, or only that direction.
    """

    def __init__(self, step: float, is_even: bool) -> None:
        self._step = step
        self._is_even = is_even
        self._recent: Floats = np.empty(0)

    def first_break(self, values: AnyArray) -> int | None:
        """Take the next rows, and find the one by which the column is clearly no clock."""
        rows = np.flatnonzero(np.isfinite(values))
        earlier = len(self._recent)
        ticks = np.concatenate([self._recent, values[rows] / self._step])
        self._recent = ticks[-2 * _STEPS_JUDGED :]
        steps = np.diff(ticks, prepend=ticks[:1] - 1)
        is_broken = _count_recent(steps < 0) >= _STEPS_BACK
        if self._is_even:
            rates = _count_recent(steps) / _count_recent(np.ones(len(steps)))
            is_off = (np.abs(steps - 1) > _RATE_TOLERANCE) & (np.abs(rates - 1) > _RATE_TOLERANCE)
            is_broken |= _count_recent(is_off) >= _STEPS_OFF
        breaks = np.flatnonzero(is_broken[earlier:])
        return int(rows[breaks[0]]) if len(breaks) else None


def _count_recent(terms: AnyArray) -> AnyArray:
    """Give the moving sum of the last `_STEPS_JUDGED` terms."""
    totals = np.cumsum(terms)
    totals[_STEPS_JUDGED:] = totals[_STEPS_JUDGED:] - totals[:-_STEPS_JUDGED]
    return totals
