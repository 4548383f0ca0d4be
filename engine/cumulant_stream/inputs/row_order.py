"""The order of time in a table: which way its rows run, and where they first go back."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..tables.times import DATE_ORDER_ADVICE, DAY, Instants, instants_of
from .source import Chunk

RISING, FALLING = 1, -1
_HOUR = 3600.0


def _steps(instants: Instants) -> Floats:
    """Give the time from each row to the next; 0 where a label is missing, or the clocks go back an hour at night."""
    seconds = instants.values
    known = np.maximum.accumulate(np.where(np.isnan(seconds), 0, np.arange(len(seconds))))
    steps = np.nan_to_num(np.diff(seconds[known]))
    if instants.kind == "times of day":
        steps = (steps + DAY / 2) % DAY - DAY / 2
    if instants.kind in ("local times", "times of day"):
        direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
        with np.errstate(invalid="ignore"):
            at_night = seconds[1:] % DAY < 4 * _HOUR
        steps[at_night & (direction * steps < 0) & (np.abs(steps) <= _HOUR)] = 0.0
    return np.asarray(steps)


def _direction(steps: Floats) -> tuple[int, int]:
    """Give the way that most steps go, and the number that go the other way."""
    forward, back = int((steps > 0).sum()), int((steps < 0).sum())
    return (FALLING, forward) if back > 4 * forward else (RISING, back)


def direction_of(labels: Iterable[AnyArray], date_order: str | None, name: str) -> int:
    """Tell which way time runs, reading on only while day-first and month-first dates would disagree."""
    seen, directions = list[AnyArray](), {RISING}
    for part in labels:
        seen.append(part)
        readings = [_direction(_steps(instants)) for instants in instants_of(np.concatenate(seen), date_order).values()]
        fewest = min((exceptions for _, exceptions in readings), default=0)
        directions = {direction for direction, exceptions in readings if exceptions == fewest} or {RISING}
        if len(directions) == 1 and seen[0][0] != part[-1]:
            break
    if len(directions) > 1:
        raise ValueError(
            f"{name}: the dates run forward or backward, depending on how they are read: {DATE_ORDER_ADVICE}"
        )
    return directions.pop()


def sorted_by_time(labels: AnyArray, date_order: str | None, name: str) -> AnyArray | None:
    """Give the positions of distinct labels in the order of time; None if they are no times."""
    orders = [
        np.argsort(instants.values, kind="stable") for instants in instants_of(labels, date_order, settle=True).values()
    ]
    if any(not np.array_equal(order, orders[0]) for order in orders):
        raise ValueError(f"{name}: the order of the dates depends on how they are read: {DATE_ORDER_ADVICE}")
    return orders[0] if orders else None


def _falls_as_text(labels: AnyArray) -> bool:
    sample = labels[:: len(labels) // 50 + 1]
    numbers = [[int(digits) for digits in re.findall("[0-9]+", str(label))[:1]] for label in sample]
    return len(numbers) > 2 and all(numbers) and numbers[0] > numbers[-1] and numbers == sorted(numbers, reverse=True)


class TimeWatch:
    """Warns, once, at the first row whose time is before that of the row above, however its dates are read."""

    def __init__(self, date_order: str | None, warn: Callable[[str], None], locate: Callable[[int], str]) -> None:
        self._date_order, self._warn, self._locate = date_order, warn, locate
        self._has_met_blank = False
        self._last: Chunk | None = None
        self._messages: dict[str, str | None] | None = None  # For each reading that has parsed every label so far.

    def check(self, chunk: Chunk) -> None:
        """Look at the next rows."""
        if chunk.labels is None or self._messages == {}:
            return
        if chunk.labels.dtype == object and not self._has_met_blank and (blank := chunk.labels == "").any():
            self._has_met_blank = True
            self._warn(
                f"{self._locate(int(chunk.places[blank.argmax()]))} has no time, and is used as a row all the same: "
                "if it holds totals, remove it"
            )
        labels, places = chunk.labels, chunk.places
        if self._last is not None and self._last.labels is not None:
            labels, places = np.concatenate([self._last.labels, labels]), np.concatenate([self._last.places, places])
        self._last, readings = chunk.take(slice(-1, None)), instants_of(labels, self._date_order)
        if self._messages is None and not readings and _falls_as_text(labels):
            self._warn(
                f"{self._locate(int(places[0]))}: labels such as '{labels[0]}' are no known dates, and they fall. The "
                "rows are used in this order, so if the newest comes first, reverse the file"
            )
        earlier = dict.fromkeys(readings) if self._messages is None else self._messages
        self._messages = {
            key: text or self._first_step_back(readings[key], labels, places)
            for key, text in earlier.items()
            if key in readings
        }
        if self._messages and all(self._messages.values()):
            self._warn(str(next(iter(self._messages.values()))))
            self._messages = {}

    def _first_step_back(self, instants: Instants, labels: AnyArray, places: AnyArray) -> str | None:
        back = np.flatnonzero(_steps(instants) < 0)
        if not len(back):
            return None
        row = back[0] + 1
        return (
            f"{self._locate(int(places[row]))}: time goes back, from {labels[row - 1]} to {labels[row]}. The rows are "
            "used in this order, so sort them, or the files, if that is not meant. For a long table, see --wide-by"
        )
