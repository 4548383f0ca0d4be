"""Option values, from a flag's text, or the typed value of a run file or a keyword."""

import codecs
import csv
import difflib
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .timeline.durations import is_duration, nanoseconds


class ValueKind(NamedTuple):
    """What an option takes. `convert` raises ValueError on anything that is not `wanted`."""

    wanted: str
    types: tuple[type, ...]
    convert: Callable[[Any], Any]
    metavar: str = ""


class Option(NamedTuple):
    """What an option takes, and its line of help."""

    kind: ValueKind
    help: str


def converted(kind: ValueKind, value: Any, where: str, typed: bool = False) -> Any:
    """Convert a value, or say what `where` should have been. Unless it is `typed`, text may stand for anything."""
    if typed and type(value) not in kind.types:
        raise ValueError(f"{where} must be {kind.wanted}, not the {type(value).__name__} {value!r}")
    try:
        return kind.convert(value)
    except (ValueError, OverflowError):
        raise ValueError(f"{where} must be {kind.wanted}, not {value!r}") from None


def nearest_key(key: str, keys: Iterable[str]) -> str:
    """Guess which key was meant."""
    return difflib.get_close_matches(key.lower(), list(keys), 1, 0)[0]


def whole(least: int) -> ValueKind:
    """Take a whole number, also when written as 1e6."""

    def convert(value: Any) -> int:
        number = float(value)
        if not number.is_integer() or not least <= number <= 2**53:
            raise ValueError
        return int(number)

    return ValueKind(f"a whole number of at least {least}", (int, float), convert, "N")


def real(wanted: str, accept: Callable[[float], bool], metavar: str) -> ValueKind:
    """Take a number that passes a test."""

    def convert(value: Any) -> float:
        if not accept(float(value)):
            raise ValueError
        return float(value)

    return ValueKind(wanted, (int, float), convert, metavar)


def choice(*names: str, **aliases: str) -> ValueKind:
    """Take one of some words; an alias stands for a character, which may also be given itself."""
    meanings = {value: value for value in (*names, *aliases.values())} | aliases

    def convert(value: str) -> str:
        value = "\t" if value == "\\t" else value
        if value not in meanings:
            raise ValueError
        return meanings[value]

    words = [*names, *aliases]
    return ValueKind(f"one of {', '.join(words)}", (str,), convert, "|".join(words))


def _items(value: Any) -> tuple[str, ...]:
    items = next(csv.reader([value], skipinitialspace=True), []) if isinstance(value, str) else value
    items = items if isinstance(items, list) else [items]
    if any(type(item) not in (str, int, float) for item in items):
        raise ValueError
    return tuple(str(item).strip() for item in items)


def _size(value: Any) -> int:
    match = re.fullmatch(r"([0-9.]+(?:e\+?[0-9]+)?) *(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not match or not math.isfinite(number := float(match[1])):
        raise ValueError
    return int(number * (1024 if match[3] else 1000) ** (" kmgt".index(match[2] or " ")))


def _encoding(value: str) -> str:
    try:
        "a".encode(value)
    except LookupError:
        raise ValueError from None
    return codecs.lookup(value).name


def _path(value: str) -> str:
    if not value:
        raise ValueError
    return value


def _rows_or_path(value: Any) -> int | str:
    is_number = not isinstance(value, str) or re.fullmatch(r"[-+]?[0-9.]+(e\+?[0-9]+)?", value)
    if value == "-":
        raise ValueError
    return int(whole(1).convert(value)) if is_number else _path(value)


def or_duration(kind: ValueKind, *words: str) -> ValueKind:
    """Take what `kind` does, one of some words, or whatever duration a run that is resumed may have begun with."""

    def convert(value: Any) -> Any:
        if value in words:
            return value
        if not is_duration(value):
            return kind.convert(value)
        if not nanoseconds(value.strip()):
            raise ValueError
        return value.strip()

    wanted = " or ".join([kind.wanted, *words, "a duration such as 90D, 6h or 30s"])
    return ValueKind(wanted, (int, float, str), convert, "|".join(["N", "DURATION", *words]))


def _weights(value: Any) -> str | dict[str, float]:
    if value == "equal":
        return "equal"
    pairs = value.items() if isinstance(value, dict) else [item.rsplit("=", 1) for item in _items(value)]
    weights = {name.strip(): float(str(weight)) for name, weight in pairs}
    if not 0 < len(weights) == len(pairs) or not all(map(math.isfinite, weights.values())):
        raise ValueError
    return weights


WEIGHTS = ValueKind(
    "equal, or each name once with its weight, as in a=0.6,b=0.4", (str, dict), _weights, "A=W,...|equal"
)
ROWS_OR_PATH = ValueKind("a number of rows, or a file", (int, float, str), _rows_or_path, "N|FILE")


def _paths(value: Any) -> tuple[str, ...]:
    paths = [value] if isinstance(value, str) else list(value)
    if not paths or not all(isinstance(path, str) for path in paths):
        raise ValueError
    return tuple(map(_path, paths))


ITEMS = ValueKind("a list, or items separated by commas", (list, str, int, float), _items, "A,B,...")
SIZE = ValueKind("a size such as 500MB or 2GiB", (int, float, str), _size, "SIZE")
NAME = ValueKind("a column's name or number", (str, int), lambda value: _path(str(value)), "COLUMN")
PATHS = ValueKind("a path, or a list of paths", (str, list), _paths, "PATH")
ENCODING = ValueKind("the name of an encoding, such as cp1250", (str,), _encoding, "NAME")
PATH = ValueKind("a path", (str,), _path, "DIR")
SWITCH = ValueKind("true or false", (bool,), bool)
