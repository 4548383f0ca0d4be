"""The order of time in a table: which way its rows run, and where they first go back."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...messages import option
from ...rows.batch import Batch
from ...rows.group_keys import series_advice
from ...rows.times.parsing import DATE_ORDER_ADVICE, labels_as_text, likeliest_of, readings_of
from ...rows.times.times import TimeFormat, Times

RISING = 1
FALLING = -1


def _direction(steps: Floats) -> tuple[int, int]:
    """Give the way that most steps go, and the number that go the other way."""
    forward = int((steps > 0).sum())
    back = int((steps < 0).sum())
    return (FALLING, forward) if back > 4 * forward else (RISING, back)


def _best_directions(labels: AnyArray, known: TimeFormat) -> set[int]:
    """Give the directions of the readings that have the fewest steps against them."""
    readings = [_direction(times.steps()) for times in readings_of(labels, known).values()]
    if not readings:
        return {RISING}
    fewest = min(exceptions for _, exceptions in readings)
    return {direction for direction, exceptions in readings if exceptions == fewest}


def direction_of(labels: Iterable[AnyArray], known: TimeFormat, name: str) -> int:
    """Tell which way time runs, reading on only while day-first and month-first dates would disagree."""
    seen: list[AnyArray] = []
    directions = {RISING}
    for part in labels:
        seen.append(part)
        directions = _best_directions(np.concatenate(seen), known)
        has_moved = seen[0][0] != part[-1]
        if len(directions) == 1 and has_moved:
            break
    if len(directions) > 1:
        raise ValueError(
            f"{name}: the dates run forward or backward, depending on how they are read: " + DATE_ORDER_ADVICE
        )
    return directions.pop()


def surely_rise(labels: AnyArray, known: TimeFormat) -> bool:
    """Tell times that mostly go forward, however they are read."""
    every_steps = [times.steps() for times in likeliest_of(readings_of(labels, known)).values()]
    return bool(every_steps) and all((steps > 0).sum() > 4 * (steps < 0).sum() for steps in every_steps)


def sorted_by_time(labels: AnyArray, known: TimeFormat, name: str) -> AnyArray | None:
    """Give the positions of distinct labels in the order of time; None if they are no times."""
    orders = [np.argsort(times.values, kind="stable") for times in likeliest_of(readings_of(labels, known)).values()]
    if any(not np.array_equal(order, orders[0]) for order in orders):
        raise ValueError(f"{name}: the order of the dates depends on how they are read: " + DATE_ORDER_ADVICE)
    return orders[0] if orders else None


def _falls_as_text(labels: AnyArray) -> bool:
    """Tell labels, in no known format, whose first numbers fall throughout."""
    sample = labels[:: len(labels) // 50 + 1]
    numbers = [[int(digits) for digits in re.findall("[0-9]+", str(label))[:1]] for label in sample]
    return len(numbers) > 2 and all(numbers) and numbers[0] > numbers[-1] and numbers == sorted(numbers, reverse=True)


class TimeWatch:
    """Warns, once, at the first row whose time is before that of the row above, however its dates are read."""

    def __init__(self, known: TimeFormat, warn: Callable[[str], None], locate: Callable[[int], str]) -> None:
        self._format = known
        self._warn = warn
        self._locate = locate
        self._has_met_blank = False
        self._last: Batch | None = None
        # For each reading that has parsed every label so far, its warning once time has gone back under it.
        # None before the first batch, and empty when there is nothing more to watch for.
        self._messages: dict[str, str | None] | None = None

    def check(self, batch: Batch) -> None:
        """Look at the next rows."""
        if batch.labels is None or self._messages == {}:
            return
        self._check_blanks(batch)
        labels = batch.labels
        places = batch.places
        if self._last is not None:
            labels = np.concatenate([self._last.labels, labels])
            places = np.concatenate([self._last.places, places])
        self._last = batch.take(slice(-1, None))
        readings = readings_of(labels, self._format)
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
        warnings = [text for text in self._messages.values() if text]
        if warnings and len(warnings) == len(self._messages):
            self._warn(warnings[0])
            self._messages = {}

    def _check_blanks(self, batch: Batch) -> None:
        """Warn, once, of a row with an empty label."""
        if self._has_met_blank or batch.labels.dtype != object:
            return
        blank = batch.labels == ""
        if blank.any():
            self._has_met_blank = True
            self._warn(
                f"{self._locate(int(batch.places[blank.argmax()]))} has no time, and is used as a row all the same: "
                "if it holds totals, remove it"
            )

    def _first_step_back(self, times: Times, labels: AnyArray, places: AnyArray) -> str | None:
        """Word the warning for the first row whose time goes back; None if there is none."""
        back = np.flatnonzero(times.steps() < 0)
        if not len(back):
            return None
        row = back[0] + 1
        before, after = labels_as_text(labels[row - 1 : row + 1], self._format)
        direction, _ = _direction(times.steps())
        if direction == FALLING and len(back) > 1:
            remedy = (
                "If the newest comes first, pass "
                + option("row_order", "time")
                + "; if not, "
                + option("row_order", "file")
            )
        else:
            remedy = "Sort them, or the files, if that is not meant. For a long table, pass " + series_advice()
        return (
            f"{self._locate(int(places[row]))}: time goes back, from {before} to {after}. The rows are used in this "
            "order. " + remedy
        )
