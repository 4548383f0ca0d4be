"""The kinds of value that options take: how each is checked, and how it is read from a flag or a run file."""

import codecs
import csv
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.kernels.partitions import MAX_ORDER

from .. import checks
from ..checks import refusal
from ..messages import option, option_name
from ..rows.dated_weights import as_dated_weights
from ..rows.times.calendars import calendar_step, is_calendar_step, spelt_out
from ..rows.times.durations import (
    checked_duration,
    checked_offset,
    counts_days,
    is_duration,
    is_plainly_written,
    nanoseconds,
    signed_nanoseconds,
)
from ..stats.own_statistic import Statistic
from ..stats.statistic import is_sequence
from .catalogue import named_statistics

EVERY_ROW = "all"
# No stream is as long, and sums of such counts stay within 64 bits.
_NEVER = 1 << 60

# Takes an option's name and a value, and gives a value or raises ValueError.
Converter = Callable[[str, Any], Any]


def _unchanged(_name: str, value: Any) -> Any:
    return value


class Kind(NamedTuple):
    """What an option takes.

    Attributes
    ----------
    check
        Takes a value as a caller of the library gives it, and puts it in one normal form.
    metavar
        Stands for the value in the command's help. A switch has none.
    parse
        Turns a flag's text, or a run file's value, into what `check` takes.
    comparable
        Gives what is equal for two recorded values that mean the same.
    is_path
        Tells whether a value in a run file is a path from the file's own folder.
    """

    check: Converter
    metavar: str = ""
    parse: Converter = _unchanged
    comparable: Callable[[Any], Any] = lambda value: value
    is_path: Callable[[Any], bool] = lambda _value: False


def _number(_name: str, value: Any) -> Any:
    """Read text as a number, 1e6 too. What is none stays text, for the check to refuse."""
    if not isinstance(value, str):
        return value
    try:
        number = float(value)
    except ValueError:
        return value
    return int(number) if number.is_integer() and abs(number) <= _NEVER else number


def whole(least: int) -> Kind:
    """Take a whole number."""
    return Kind(partial(checks.whole_number, least=least), "N", _number)


def real(wanted: str, accept: Callable[[float], bool], metavar: str = "X") -> Kind:
    """Take a number that passes a test."""
    return Kind(partial(checks.real_number, wanted=wanted, accept=accept), metavar, _number)


def choice(*words: str, **characters: str) -> Kind:
    """Take one of some words, or a character or its name."""

    def check(name: str, value: Any) -> str:
        value = "\t" if isinstance(value, str) and value == "\\t" else value
        if isinstance(value, str) and value in characters.values():
            return value
        word = checks.one_of(name, value, [*words, *characters])
        return characters.get(word, word)

    return Kind(check, "|".join([*words, *characters]))


def _rows_or_duration(name: str, value: Any) -> int | str:
    if is_duration(value):
        return checked_duration(name, value)
    return min(checks.whole_number(name, value), _NEVER)


def _step(name: str, value: Any) -> int | str:
    if not is_duration(value):
        return _rows_or_duration(name, value)
    others = "a number of rows, a period such as B, W-FRI, ME, QE or YE, or "
    return calendar_step(name, value) or checked_duration(name, value, others)


def _size(name: str, value: Any) -> int | str:
    if isinstance(value, str) and value == EVERY_ROW:
        raise ValueError("for every row so far, pass " + option(name) + "None")
    return _rows_or_duration(name, value)


def _parsed_size(name: str, value: Any) -> Any:
    return None if value == EVERY_ROW else _number(name, value)


def _halflife(name: str, value: Any) -> float | str:
    return checked_duration(name, value) if is_duration(value) else checks.positive_number(name, value)


def _duration(name: str, value: Any) -> str:
    if not is_duration(value):
        raise refusal(name, "a duration such as 30min", value)
    return checked_duration(name, value, others="")


def _cycle(name: str, value: Any) -> int | str:
    if is_calendar_step(value):
        raise refusal(name, "a number of rows, or a duration such as 1D or 7D", value, "it has no fixed length")
    return checked_duration(name, value) if is_duration(value) else checks.whole_number(name, value, least=2)


def _length(value: Any) -> Any:
    """Make 1D equal to 24h, and neither equal to a number of rows."""
    return ("ns", nanoseconds(value)) if isinstance(value, str) and nanoseconds(value) else value


def _step_length(value: Any) -> Any:
    """Tell 1D from 24h, as only the first follows the local calendar."""
    if is_calendar_step(value):
        return spelt_out(value)
    return _length(value), isinstance(value, str) and counts_days(value)


def _items(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        items = next(csv.reader([value], skipinitialspace=True), [])
    else:
        items = list(value) if isinstance(value, Iterable) else [value]
    if any(isinstance(item, bool) or not isinstance(item, str | Real) for item in items):
        raise refusal(name, "a list, or items separated by commas", value)
    return tuple(str(item).strip() for item in items)


def _item_set(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):  # As pandas' na_values, it would be meant by column.
        raise refusal(name, "a list, which holds for every column", value)
    return tuple(sorted(_items(name, value)))


def _column(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value == "":
        raise refusal(name, "a column's name or number", value)
    return str(value)


def _key_column(name: str, value: Any) -> str:
    """Take a list of one too, as pandas' ``groupby`` does."""
    if isinstance(value, list) and len(value) == 1:
        return _column(name, value[0])
    if isinstance(value, list) or (hasattr(value, "shape") and value.shape):
        raise ValueError(
            option_name(name) + " is the name of one column. To group by several, or by values apart from the frame, "
            "first make a column of them, as with frame.assign(key=list(zip(frame.site, frame.machine)))"
        )
    return _column(name, value)


def _statistics(name: str, value: Any) -> tuple[str | Statistic, ...]:
    """Put them in the order of the table's columns, each once: the names, and then the user's own as they came."""
    known = named_statistics()
    given = [word.strip() for word in value.split(",") if value] if isinstance(value, str) else value
    items = list(given) if isinstance(given, Iterable) else [given]
    own = [item for item in items if isinstance(item, Statistic)]
    names = [item for item in items if not isinstance(item, Statistic)]
    if any(not isinstance(word, str) or word not in known for word in names):
        cause = "wrap a function as Statistic(function, groups=...)" if any(map(callable, names)) else ""
        raise refusal(name, f"one or more of {', '.join(known)}", names if own else value, cause)
    built_in = [word for word in known if word in names]
    return (*built_in, *dict.fromkeys(own))


def _elements(name: str, value: Any) -> tuple[tuple[str | int, ...], ...] | None:
    def is_entry(entry: Any) -> bool:
        return isinstance(entry, str | Integral) and not isinstance(entry, bool | np.bool_)

    indices = [tuple(index) if is_sequence(index) else () for index in value] if is_sequence(value) else [()]
    if not indices:
        return None
    if not all(index and all(map(is_entry, index)) for index in indices):
        raise refusal(name, 'a list of indices, each of names or positions, as in [("a", "b", "b")]', value)
    if len(set(indices)) < len(indices):
        raise refusal(name, "distinct indices", value, "in the command, colons join one index's names, as in a:b:b")
    if max(map(len, indices)) > MAX_ORDER:
        raise refusal(name, f"of order {MAX_ORDER} or less", value)
    return tuple(tuple(str(entry) if isinstance(entry, str) else int(entry) for entry in index) for index in indices)


def _parsed_elements(name: str, value: Any) -> Any:
    items = _items(name, value) if isinstance(value, str) else value
    if not isinstance(items, list | tuple):
        return items
    indices = [[entry.strip() for entry in item.split(":")] if isinstance(item, str) else item for item in items]
    entries = [entry for index in indices if isinstance(index, list) for entry in index]
    if not all(isinstance(entry, str) and entry for entry in entries):  # Elsewhere the command counts columns from 1.
        raise refusal(name, "indices separated by commas, each of names and colons, as in a:b:b,a:a", value)
    return indices


def _parsed_bytes(name: str, value: Any) -> int:
    match = re.fullmatch(r"([0-9]*\.?[0-9]+\.?(?:e\+?[0-9]+)?) *(?:([kmgt])(i?))?b?", str(value).strip().lower())
    number = _number(name, match[1]) if match else None
    if match is None or not isinstance(number, Real) or not math.isfinite(number):
        raise refusal(name, "a size such as 500MB or 2GiB", value)
    base = 1024 if match[3] else 1000
    return int(float(number) * base ** " kmgt".index(match[2] or " "))


def _encoding(name: str, value: Any) -> str:
    try:
        "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise refusal(name, "the name of an encoding, such as cp1250", value) from None
    return codecs.lookup(value).name


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise refusal(name, "a path", value)
    return value


def _paths(name: str, value: Any) -> tuple[str, ...]:
    paths = value if isinstance(value, list | tuple) and value else [value]
    return tuple(_path(name, path) for path in paths)


def _baseline(name: str, value: Any) -> Any:
    """Check a number of rows, or a duration. Rows of its own are checked once the variables are known."""
    if not isinstance(value, str) and is_duration(value):
        return checked_duration(name, value)
    return checks.whole_number(name, value) if isinstance(value, Real) else value


def baseline_span(value: Any) -> int:
    """Give the nanoseconds in a checked baseline that is a duration; 0 for any other, such as the name of a file."""
    return nanoseconds(value) if isinstance(value, str) and is_plainly_written(value) else 0


def _baseline_length(value: Any) -> Any:
    return _length(value) if baseline_span(value) else value


def _deadband(name: str, value: Any) -> float | list[float] | dict[str, float]:
    def width(number: Any) -> float:
        return checks.real_number(name, number, "a finite number, 0 or more", lambda each: 0 <= each < math.inf)

    if hasattr(value, "items"):
        return {str(variable): width(number) for variable, number in value.items()}
    return list(map(width, value)) if is_sequence(value) else width(value)


def _parsed_deadband(name: str, value: Any) -> Any:
    if not isinstance(value, str) or "=" not in value:
        return _number(name, value)
    pairs = [item.rpartition("=") for item in _items(name, value)]
    widths = {variable.strip(): _number(name, width) for variable, _, width in pairs}
    if len(widths) < len(pairs) or "" in widths:
        raise refusal(name, "a number, or each name once with its own, as in a=0.05,b=2", value)
    return widths


def _parsed_baseline(name: str, value: Any) -> Any:
    if not isinstance(value, str | int | float) or value in ("", "-"):
        raise refusal(name, "a number of rows, a duration, or a file", value)
    if baseline_span(value) and os.path.isfile(str(value)):
        return os.path.join(".", str(value))
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d($|[ T])", value) and not os.path.exists(value):
        raise refusal(name, "a number of rows, a duration such as 5D from the first row on, or a file", value)
    is_number = isinstance(value, str) and re.fullmatch(r"[-+]?[0-9.]+(e\+?[0-9]+)?", value)
    return _number(name, value) if is_number else value


def _benchmark(name: str, value: Any) -> Any:
    """Take a variable's name, or values of its own, which are checked against the rows."""
    if isinstance(value, str | Integral | tuple) and not isinstance(value, bool) and value != "":
        return str(value)
    if isinstance(value, str | Real):
        raise refusal(name, "a variable's name, or a Series or an array with a number for each row", value)
    return value


def _weights(_name: str, value: Any) -> Any:
    """Read dated weights. Any others are checked once the variables are known."""
    return as_dated_weights(value) or value


def _parsed_weights(name: str, value: Any) -> str | dict[str, float] | Path:
    if value == "equal":
        return "equal"
    if isinstance(value, str) and value and ("=" not in value or os.path.isfile(value)):
        return Path(value)
    try:
        pairs = value.items() if isinstance(value, dict) else [item.rsplit("=", 1) for item in _items(name, value)]
        weights = {variable.strip(): float(str(weight)) for variable, weight in pairs}
    except ValueError:
        weights = {}
    if not weights or len(weights) < len(pairs) or not all(map(math.isfinite, weights.values())):
        raise refusal(name, "equal, or each name once with its weight, as in a=0.6,b=0.4", value)
    return weights


SWITCH = Kind(checks.switch)
ORDER = Kind(lambda _name, value: checks.cumulant_order(value), "D", _number)
PROBABILITY = Kind(checks.probability, "P", _number)
CONFIDENCE = Kind(checks.confidence, "P", _number)
SIZE = Kind(_size, f"N|DURATION|{EVERY_ROW}", _parsed_size, _length)
STEP = Kind(_step, "N|DURATION|PERIOD", _number, _step_length)
HALFLIFE = Kind(_halflife, "N|DURATION", _number, _length)
CYCLE = Kind(_cycle, "N|DURATION", _number, _length)
DURATION = Kind(_duration, "DURATION", comparable=_length)
OFFSET = Kind(checked_offset, "DURATION", comparable=lambda offset: offset and signed_nanoseconds(offset))
ITEMS = Kind(_items, "A,B,...")
ITEM_SET = Kind(_item_set, "A,B,...")
COLUMN = Kind(_column, "COLUMN")
KEY_COLUMN = Kind(_key_column, "COLUMN")
STATISTIC_NAMES = Kind(_statistics, "A,B,...")
ELEMENTS = Kind(_elements, "A:B:B,...", _parsed_elements)
BYTES = Kind(partial(checks.whole_number, least=0), "SIZE", _parsed_bytes)
ENCODING = Kind(_encoding, "NAME")
PATH = Kind(_path, "DIR", is_path=lambda _value: True)
PATHS = Kind(_paths, "PATH", is_path=lambda _value: True)
BASELINE = Kind(
    _baseline, "N|DURATION|FILE", _parsed_baseline, _baseline_length, lambda value: not baseline_span(value)
)
DEADBAND = Kind(_deadband, "X|A=X,...", _parsed_deadband)
WEIGHTS = Kind(_weights, "A=W,...|equal|FILE", _parsed_weights)
BENCHMARK = Kind(_benchmark, "NAME")
POOL = Kind(lambda _name, value: checks.pool_or_default(value))
# Checked where it is used, against the rows.
OBJECT = Kind(_unchanged)
