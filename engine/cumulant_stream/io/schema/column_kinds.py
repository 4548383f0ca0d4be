"""What one column is, as far as its own name and first cells show. `roles` then weighs the columns together."""

import re
from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import Floats

from ..times.dates import COMPACT
from ..times.parsing import ELAPSED_TEXT
from ..times.time_format import EXCEL, format_by_name
from .clocks import EVEN, are_epoch_times, are_years, has_time_word, is_clock_name, trend_of
from .columns import CLOCK, INDEX, NUMBER, TEXT, TIME, UNKNOWN_DATES, Column

_TIME_NAME = re.compile(r"(date|time|date[ _]?time|time[ _]?stamp)([ _]*([(\[].*|[mun]?s|sec|utc))?", re.IGNORECASE)
_HOLDS_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")


def _is_epoch_clock(name: str, trend: str, step: float) -> bool:
    """Weigh values in the range of epoch times. Falling ones turn the file round, so they need two signs."""
    if not name or is_clock_name(name):
        return True
    signs = trend == EVEN or abs(step) == 1, has_time_word(name)
    return any(signs) if step > 0 else all(signs)


def numeric_column(name: str, sample: Floats, first: bool, is_index: bool = False) -> Column:
    """Classify a column of numbers. It tells the time where its values do, or its name and its values together."""
    values = sample[np.isfinite(sample)].astype(np.float64)
    if not len(values):
        role = TIME if _TIME_NAME.fullmatch(name) else INDEX if is_index else NUMBER
        return Column(name, role, numeric=True, blank=len(sample) > 0 and bool(np.isnan(sample).all()))
    with np.errstate(over="ignore"):
        steps = np.diff(values)
    trend, step = trend_of(values)
    column = Column(
        name,
        NUMBER,
        numeric=True,
        rises=len(steps) > 1 and bool((steps > 0).all()),
        trend=trend,
        step=step,
        bounds=(float(values.min()), float(values.max())),
        whole=bool((values % 1 == 0).all()),
        time_format=format_by_name(name, values),
    )
    is_constant = not steps.any()
    is_ordered = not is_constant and bool((steps >= 0).all() or (steps <= 0).all())
    named_time = _TIME_NAME.fullmatch(name) is not None
    if column.whole and all(COMPACT.fullmatch(f"{value:.0f}") for value in values.tolist()):
        # Six digits, as in 192607, are too easily a count: they must also be the first column.
        has_day = values[0] > 1e7
        if named_time or (is_ordered and (first or has_day)) or (first and has_day):
            return column._replace(role=TIME, dated=True)
    is_epoch, is_years = are_epoch_times(*column.bounds), are_years(*column.bounds)
    is_serial = column.time_format.unit == EXCEL
    column = column._replace(dated=is_epoch or is_years or is_serial)
    if (named_time or is_serial) and (is_ordered or is_constant or trend):
        return column._replace(role=TIME)
    if is_index:
        return column._replace(role=INDEX)
    if is_epoch and trend and _is_epoch_clock(name, trend, step):
        return column._replace(role=CLOCK)
    if is_years and name.lower() == "year" and (trend or is_ordered):
        return column._replace(role=CLOCK)
    return column


def holds_times_of_day(name: str, sample: Floats) -> bool:
    """Tell numbers such as 0930 or 221320 under the name "time"."""
    values = sample[np.isfinite(sample)]
    fits = (values % 1 == 0) & (values >= 0) & (values < 240_000) & (values % 100 < 60)
    return name.strip("<>").lower() == "time" and len(values) > 0 and bool(fits.all())


def text_column(name: str, cells: Sequence[str], first: bool) -> Column:
    """Classify a column of text that is not in a known date format, by the cells that are not missing."""
    is_elapsed = len(cells) > 0 and all(map(ELAPSED_TEXT.fullmatch, cells))
    if _TIME_NAME.fullmatch(name) or (is_elapsed and (first or has_time_word(name))):
        return Column(name, TIME, of_day=name.lower() == "time" and not is_elapsed, dated=not is_elapsed)
    distinct = set(cells)
    may_be_dates = len(distinct) > max(2, len(cells) / 2) and all(map(_HOLDS_YEAR.search, distinct))
    return Column(name, TEXT, constant=len(distinct) == 1, trend=UNKNOWN_DATES if may_be_dates else "")
