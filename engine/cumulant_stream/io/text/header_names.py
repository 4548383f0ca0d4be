"""Which of the lines above a table's rows hold its names: not those of units or settings, and maybe several."""

import re
from collections.abc import Sequence

from . import cells

_SYMBOL = (
    r"([pnuµμmcdhkKMG]?(s|V|A|W|Wh|g|m|Hz|Pa|J|N|T|L|l|S|bar|mol|Ohm|Ω)"
    r"|°? ?[CFK]|°|h|hr|min|sec|dB|rad|deg|rpm|psi|pp[mb]|lx|lux|dB[mA]|hh)"
)
_UNIT_WORD = (
    r"volts?|amps?|amperes?|watts?|met(er|re)s?|seconds?|degrees?|deg ?[cfk]|celsius|percent|counts?|units?|unitless|"
    r"sequence|ts|rn|avg|smp|tot|min|max|std|wvc|usd|eur|%rh|yyyy.*|hh:mm.*|yr|mo|dy|mn"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|[-=+%$€£¥]*|{_SYMBOL}(\^?-?[0-9²³])?([/*· ]{_SYMBOL}(\^?-?[0-9²³])?)*|(?i:{_UNIT_WORD})"
)
_SERIES_LEVEL = re.compile(r"(ticker|symbol)s?", re.IGNORECASE)

Line = list[str]


def _share_of_units(line: Line, variables: Sequence[int]) -> float:
    """Give the share of a line's cells that are units, settings or nothing."""
    places = sorted({0, *variables}) if line[0] else variables
    return sum(bool(_UNIT.fullmatch(line[j])) or cells.is_plain_number(line[j]) for j in places) / max(1, len(places))


def _is_distinct(line: Line, variables: Sequence[int]) -> bool:
    return len({line[j] for j in variables}) == len(variables)


def _is_upper_level(line: Line, variables: Sequence[int]) -> bool:
    """Tell a line that names every variable, but several of them alike."""
    is_named = all(line[j] for j in variables) and _share_of_units(line, variables) < 0.5
    return is_named and not _is_distinct(line, variables)


def _spread(line: Line, variables: Sequence[int]) -> Line:
    """Repeat a merged cell's name over the empty cells to its right."""
    line = list(line)
    for j in variables:
        line[j] = line[j] or (line[j - 1] if j - 1 in variables else "")
    return line


def _joined(levels: list[Line], variables: Sequence[int], row_names: Line | None) -> Line:
    levels = sorted(
        (_spread(line, variables) for line in levels), key=lambda line: bool(_SERIES_LEVEL.fullmatch(line[0]))
    )
    names = [" ".join(dict.fromkeys(filter(None, parts))) for parts in zip(*levels, strict=True)]
    return [name if j in variables or row_names is None else row_names[j] for j, name in enumerate(names)]


def names_among(lines: list[Line], variables: Sequence[int]) -> Line | None:
    """Give the columns' names from the lines that fit the table, nearest first."""
    if not variables:
        return None
    # pandas writes the index's name on a line of its own, below a line for each level of the columns.
    if len(lines) > 2 and lines[0][0] and not any(lines[0][j] for j in variables) and 0 not in variables:
        levels = [line for line in reversed(lines[1:]) if all(_spread(line, variables)[j] for j in variables)]
        if levels:
            return _joined(levels, variables, lines[0])
    while len(lines) > 1 and _share_of_units(lines[0], variables) >= 0.5:
        if _is_upper_level(lines[1], variables) and _is_distinct(lines[0], variables):
            break  # Tickers such as V and K, which alone tell the columns apart.
        if min(_share_of_units(line, variables) for line in lines[1:]) >= _share_of_units(lines[0], variables):
            break
        lines = lines[1:]
    for count in range(1, len(lines) + 1):
        line, is_lower_level = lines[count - 1], count < len(lines) and _is_upper_level(lines[count], variables)
        if _is_distinct(line, variables) and all(line[j] for j in variables) and not is_lower_level:
            return line
        if count > 1 and _is_distinct(names := _joined(lines[count - 1 :: -1], variables, None), variables):
            return names
    return lines[0]
