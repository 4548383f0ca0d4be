"""Durations, and the times of a stream's rows, in whole nanoseconds."""

import datetime
import re
import warnings
from functools import cache
from typing import Any

import numpy as np

from cumulant_workers.arrays import Ints

NO_TIME = np.iinfo(np.int64).min


def is_duration(value: Any) -> bool:
    """Tell what can only be meant as a duration from what may be a number."""
    if isinstance(value, str):
        return re.search(r"[A-Za-z]\s*$|^P|:", value) is not None
    return isinstance(value, datetime.timedelta | np.timedelta64) or hasattr(value, "freqstr")


@cache
def nanoseconds(duration: str) -> int:
    """Convert a duration as pandas writes one; 0 if it is none."""
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):  # That 90d is now spelt 90D.
            return max(0, int(pd.Timedelta(re.sub("^(?=[A-OQ-Za-z])", "1", duration)).value))
    except (ValueError, OverflowError):
        return 0


def checked_duration(name: str, value: Any) -> str:
    """Give a duration as text, or say why it will not do."""
    text = getattr(value, "freqstr", None) or str(value).strip()
    if not nanoseconds(text):
        raise ValueError(
            f"{name} must be a number of rows, or a duration above zero such as 90D, 6h, 5min or 30s, not {value!r}: "
            "months, years and business days have no fixed length"
        )
    return text


class Timeline:
    """The times of rows [start, stop) of a stream.

    Attributes
    ----------
    origin : list of int
        The times of the stream's first two rows, as far as they are known.
    date_order : str or None
        The order of day and month in its labels, once that is settled.
    numbered, zoned : bool or None
        Whether they are numbers, and whether they have a time zone, once that is known.
    """

    def __init__(self) -> None:
        self.start, self.origin = 0, list[int]()
        self.date_order: str | None = None
        self.numbered: bool | None = None
        self.zoned: bool | None = None
        self._times: Ints = np.empty(0, np.int64)

    @property
    def stop(self) -> int:
        """The number of the first row whose time is not known."""
        return self.start + len(self._times)

    def usable(self, times: Ints) -> int:
        """Count how many of the next times can be added before one is missing or goes back."""
        before = np.concatenate([self._times[-1:] if len(self._times) else times[:1], times[:-1]])
        wrong = (times < before) | (times == NO_TIME)
        return int(wrong.argmax()) if wrong.any() else len(times)

    def extend(self, times: Ints, needed_from: int) -> None:
        """Add the next rows' times, and forget those before row `needed_from`."""
        self.origin += times[: 2 - len(self.origin)].tolist()
        self._times, self.start = np.concatenate([self._times[needed_from - self.start :], times]), needed_from

    def forget_from(self, row: int) -> None:
        """Forget the times of rows that never entered the window."""
        self._times, self.origin = self._times[: max(0, row - self.start)], self.origin[:row]

    def record(self, rows: int) -> dict[str, Any]:
        """Give what, beside their times, is known from the stream's first so many rows."""
        labels = {"date_order": self.date_order, "numbered": self.numbered, "zoned": self.zoned}
        return {"origin": self.origin[:rows]} | labels

    def restore(self, record: dict[str, Any], times: Ints, start: int) -> None:
        """Take up what `record` gave, and the times from row `start` on."""
        self.origin, self.date_order, self.numbered = record["origin"], record["date_order"], record["numbered"]
        self._times, self.start, self.zoned = times, start, record["zoned"]

    def of(self, start: int, stop: int) -> Ints:
        """Give the times of rows [start, stop)."""
        return self._times[start - self.start : stop - self.start]

    def first_after(self, times: Ints) -> Ints:
        """Find the first row that is later than each of these."""
        return self.start + np.searchsorted(self._times, times, side="right")
