"""Time labels, as files write them: as an index for pandas, and as instants whose order can be told."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from .dates import date_readings, likeliest

DAY = 86_400.0
DATE_ORDER_ADVICE = "say whether the day or the month comes first, with --date-order dmy or --date-order mdy"

_NO_LABEL = ["", "nan", "nat", "na", "null", "none"]
TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")


class Instants(NamedTuple):
    """Labels as numbers that rise with time, NaN where one is missing.

    Attributes
    ----------
    kind
        "numbers" in any unit; or in seconds, "local times", "times of day" or "zoned times".
    """

    values: Floats
    kind: str


def known_texts(labels: Iterable[Any]) -> Any:
    """Give a pandas Series of text, with missing labels masked."""
    import pandas as pd

    texts = pd.Series([str(label) for label in labels], dtype="string")
    return texts.mask(texts.str.lower().isin(_NO_LABEL))


def label_numbers(texts: Any) -> AnyArray | None:
    """Give labels as numbers, if they all are."""
    for dtype in (np.int64, np.float64):  # pandas' own parser can be off in the last digit.
        with contextlib.suppress(ValueError, OverflowError):
            return np.asarray(texts.str.replace(",", ".").to_numpy(object, na_value="nan").astype(str).astype(dtype))
    return None


def time_index(
    labels: Iterable[Any], name: str, date_order: str | None = None, warn: Callable[[str], None] = lambda _: None
) -> Any:
    """Give a pandas Index of dates; failing that, of numbers; failing that, of the labels as written."""
    import pandas as pd

    written = [str(label) for label in labels]
    if (texts := known_texts(written)).notna().any():
        readings = likeliest(date_readings(texts, date_order))
        if len(readings) == 1:
            return readings.popitem()[1].rename(name)
        if readings:
            example = texts.dropna().iloc[-1]
            warn(f"dates such as {example} can be read in more than one way, so they stay text: {DATE_ORDER_ADVICE}")
        if (numbers := label_numbers(texts)) is not None:
            return pd.Index(numbers, name=name)
    return pd.Index(written, name=name)


def _seconds(dates: AnyArray) -> Floats:
    return np.asarray((dates - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def instants_of(labels: AnyArray, date_order: str | None, settle: bool = False) -> dict[str, Instants]:
    """Give the labels' instants under each reading that parses; with `settle`, under the likeliest only."""
    # The usual kinds need no pandas.
    with contextlib.suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        if _PLAIN_ISO.fullmatch(str(labels[0])):
            return {"": Instants(_seconds(labels.astype("datetime64[us]")), "local times")}
        return {"": Instants(labels.astype(np.float64), "numbers")}
    if not (texts := known_texts(labels)).notna().any():
        return {}
    if TIME_OF_DAY.fullmatch(texts.dropna().iloc[0]):
        readings = date_readings("1970-01-01 " + texts.str.replace(",", "."), None)
        return {key: Instants(_seconds(dates.to_numpy()), "times of day") for key, dates in readings.items()}
    if not (readings := date_readings(texts, date_order)):
        return (
            {} if (numbers := label_numbers(texts)) is None else {"": Instants(numbers.astype(np.float64), "numbers")}
        )
    return {
        order: Instants(_seconds(dates.tz_convert(None).to_numpy()), "zoned times")
        if dates.tz
        else Instants(_seconds(dates.to_numpy()), "local times")
        for order, dates in (likeliest(readings) if settle else readings).items()
    }
