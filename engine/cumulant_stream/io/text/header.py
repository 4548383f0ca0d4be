"""Which of the lines above a table's rows hold its names: not those of units or settings, and maybe several."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ...options import InputSpec
from . import cells
from .cells import DATE, MISSING, NUMBER, SPACES, TEXT

_SYMBOL = (
    r"([pnuµμmcdhkKMG]?(s|V|A|W|Wh|g|m|Hz|Pa|J|N|T|L|l|S|bar|mol|Ohm|Ω)"
    r"|°? ?[CFK]|°|h|hr|min|sec|dB|rad|deg|rpm|psi|pp[mb]|lx|lux|dB[mA]|hh)"
)
_UNIT_WORD = (
    r"volts?|amps?|amperes?|watts?|met(er|re)s?|seconds?|degrees?|deg ?[cfk]|celsius|percent|counts?|units?|unitless|"
    r"sequence|ts|rn|avg|smp|tot|min|max|std|wvc|usd|eur|%rh|yyyy.*|hh:mm.*|yr|mo|dy|mn"
)
_UNIT_IN_NAME = re.compile(
    rf"[(\[].*[)\]]|[-=+%$€£¥]*|{_SYMBOL}(\^?-?[0-9²³])?([/*· ]{_SYMBOL}(\^?-?[0-9²³])?)*|(?i:{_UNIT_WORD})"
)
_SERIES_LEVEL = re.compile(r"(ticker|symbol)s?", re.IGNORECASE)

Line = list[str]


def _share_of_units(line: Line, variables: Sequence[int]) -> float:
    """Give the share of a line's cells that are units, settings or nothing."""
    places = sorted({0, *variables}) if line[0] else variables
    return sum(bool(_UNIT_IN_NAME.fullmatch(line[j])) or cells.is_plain_number(line[j]) for j in places) / max(
        1, len(places)
    )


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


_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_UNIT = re.compile(r"[(\[].*[)\]]|[-%$€£¥]?|[mµunk]?(s|V|A|g|m|Hz|Pa)|m/s(\^?2|²)?|°[CF]?|deg ?[CF]?|USD|EUR|units?")
_MOST_HEADER_LINES, _MOST_TRAILING_NAMES = 4, 2


class Row(NamedTuple):
    """A line's 1-based number, its cells, and the kind of each."""

    line: int
    cells: list[str]
    kinds: list[str]

    def mostly_numbers(self) -> bool:
        """Tell a row of some table from a title or a ``key, value`` line."""
        return self.kinds.count(NUMBER) > max(1, self.kinds.count(TEXT))


class Header(NamedTuple):
    """A header's cells as written, as one name for each column, and as release 0.1 named them if otherwise."""

    cells: list[str]
    names: list[str]
    former_names: list[str] | None = None


def _usual_kinds(rows: Sequence[Row], width: int) -> list[str]:
    table = [row.kinds for row in rows if len(row.cells) == width and NUMBER in row.kinds]
    counts = (Counter(kinds[j] for kinds in reversed(table) if kinds[j] != MISSING) for j in range(width))
    return [count.most_common(1)[0][0] if count else MISSING for count in counts]


def _is_clean_row(row: Row, usual: Sequence[str]) -> bool:
    if len(row.kinds) != len(usual) or NUMBER not in row.kinds:
        return False
    return all(
        kind in (expected, MISSING) for kind, expected in zip(row.kinds, usual, strict=True) if expected == NUMBER
    )


def _is_damaged_row(row: Row, usual: Sequence[str], above: Row | None) -> bool:
    """Tell a row with gaps or bad cells, which must be reported, from a header or title."""
    if len(row.kinds) != len(usual):
        return TEXT not in row.kinds and (row.mostly_numbers() or (above is not None and _is_text(above, usual)))
    kinds = [kind for kind, expected in zip(row.kinds, usual, strict=True) if expected == NUMBER]
    if set(kinds) == {MISSING}:
        padded_title = row.kinds[0] == TEXT and not any(row.cells[1:])
        return not padded_title or (usual[0] == TEXT and above is not None and _is_text(above, usual))
    if any(kind == expected == DATE for kind, expected in zip(row.kinds, usual, strict=True)):
        return True
    if NUMBER not in kinds:
        return False
    fractions = any(k == NUMBER and not _INTEGER.fullmatch(c) for k, c in zip(row.kinds, row.cells, strict=True))
    return fractions or (above is not None and _is_text(above, usual))


def _is_text(row: Row, usual: Sequence[str]) -> bool:
    return len(row.kinds) == len(usual) and NUMBER not in row.kinds and 2 * row.kinds.count(TEXT) >= len(usual)


def _ambiguous(row: Row) -> ValueError:
    shown = row.cells if len(row.cells) <= 5 else [*row.cells[:5], "..."]
    return ValueError(
        f"line {row.line} ({', '.join(shown)}) is ambiguous: it could be "
        "a header of numbers or the first row; pass --header or --no-header"
    )


def _first_column_labels_rows(body: Sequence[Row], usual: Sequence[str]) -> bool:
    """Tell row labels, or a rising integer index, from a variable."""
    index = [row.cells[0] for row in body]
    counts = all(map(_INTEGER.fullmatch, index)) and all(int(a) < int(b) for a, b in pairwise(index))
    return any(index) and (usual[0] != NUMBER or counts)


def _numbers_are_names(row: Row, body: Sequence[Row], usual: Sequence[str]) -> bool:
    """Tell whether a first row that holds numbers is a header, as pandas writes by default."""
    if not body:
        return False
    if any(kind == TEXT and expected == DATE for kind, expected in zip(row.kinds, usual, strict=True)):
        return True
    numbered = [j for j, kind in enumerate(row.kinds) if kind == NUMBER]
    if row.cells[0] == "" and _first_column_labels_rows(body, usual):
        return True
    if not all(_INTEGER.fullmatch(row.cells[j]) for j in numbered):
        return False
    values = [int(row.cells[j]) for j in numbered]
    whole = [_INTEGER.fullmatch(other.cells[j]) is not None for other in body for j in numbered]
    if values == list(range(len(values))) and len(values) > 1:
        if all(whole) and row.cells[0] != "":
            raise _ambiguous(row)
        return True
    if any(kind == TEXT and expected == NUMBER for kind, expected in zip(row.kinds, usual, strict=True)):
        if row.kinds.count(TEXT) > len(values) or not any(whole):
            return True
        raise _ambiguous(row)
    unlike_the_rest = len(body) > 2 and not any(whole) and len(set(values)) == len(values)
    if unlike_the_rest and (len(values) > 1 or values == [0]):
        raise _ambiguous(row)
    return False


def _as_header(line: str, usual: Sequence[str], separator: str, labelled: bool = False) -> Header | None:
    """Fit a line's cells to the columns, if they can be their names."""
    written, width = cells.split(line, separator), len(usual)
    names = list(written)
    if separator == SPACES and len(names) > width:
        names = re.split(r"\s{2,}|\t", line.strip())  # Aligned names may hold single spaces.
    while len(names) > width and cells.EMPTY_LINE.fullmatch(names[-1]):
        names.pop()
    if set(usual[len(names) :]) == {MISSING}:
        names += [""] * (width - len(names))
    elif len(names) == width - 1 and (labelled or line.lstrip().startswith('"')):
        names.insert(0, "")  # R, and pandas in aligned text, write no cell above the row labels.
    if len(names) != width:
        return None
    named = [bool(name) for name, kind in zip(names[1:], usual[1:], strict=True) if kind == NUMBER]
    return Header(written, names) if 2 * sum(named) >= len(named) else None


def _text_header(
    above: Sequence[Row], usual: Sequence[str], lines: Sequence[str], separator: str, labelled: bool
) -> Header | None:
    """Take the nearest line that fits, passing over one of units or dashes."""
    fitting = [_as_header(lines[row.line - 1], usual, separator, labelled) for row in reversed(above[-3:])]
    for header, higher in zip(fitting, [*fitting[1:], None], strict=False):
        names = [name for name in header.names if name] if header else []
        units = len(set(names)) < len(names) or all(_UNIT.fullmatch(n) or not n.strip("-=+") for n in names)
        if header and not (higher and units):
            return header
    return None


def _fitted(row: Row, usual: Sequence[str], line: str, separator: str) -> list[str] | None:
    """Fit a line to the columns, whatever it holds. A few names at its end may have no data."""
    if separator == SPACES:
        header = _as_header(line, usual, separator)
        return header.names if header else None
    names, width = list(row.cells), len(usual)
    while len(names) > width and not names[-1]:
        names.pop()
    fits = width <= len(names) <= width + _MOST_TRAILING_NAMES or set(usual[len(names) :]) == {MISSING}
    return (names + [""] * width)[:width] if fits else None


def _named_header(
    rows: Sequence[Row], first: int, usual: Sequence[str], lines: Sequence[str], separator: str
) -> Header | None:
    """Find the names among the lines that fit the table, and lie directly above it."""
    fitting, variables = list[list[str]](), [j for j, kind in enumerate(usual) if kind == NUMBER]
    for row, below in zip(rows[:first][::-1][:_MOST_HEADER_LINES], rows[first::-1], strict=False):
        names = _fitted(row, usual, lines[row.line - 1], separator)
        if (
            names is None
            or (row.line + 1 < below.line and fitting)
            or (len(row.cells) > len(usual) and len(set(row.cells)) < 2)
        ):
            break
        fitting.append(names)
    if (
        not fitting
        or not (names := names_among(fitting, variables))
        or 2 * sum(bool(names[j]) for j in variables) < len(variables)
    ):
        return None
    written = next(
        (row.cells for row, own in zip(rows[:first][::-1], fitting, strict=False) if own == names),
        rows[first - len(fitting)].cells,
    )
    return Header(written, names)


def _commented_header(above: Sequence[str], usual: Sequence[str], separator: str) -> Header | None:
    """Find the names where two comments lie directly above the rows, and the lower holds units."""
    comments = [line.strip().lstrip("#") for line in reversed(above[-2:]) if cells.COMMENT_LINE.match(line)]
    fitting = [cells.split(line, separator) for line in comments]
    if [len(names) for names in fitting] != [len(usual)] * 2 or any(map(cells.is_plain_number, fitting[1])):
        return None
    names = names_among(fitting, [j for j, kind in enumerate(usual) if kind == NUMBER])
    return Header(fitting[1], fitting[1]) if names == fitting[1] else None


def find_header(
    rows: Sequence[Row], width: int, lines: Sequence[str], separator: str, options: InputSpec
) -> tuple[Header | None, int]:
    """Find the header, if any, and the position in `rows` of the first row of data."""
    usual = _usual_kinds(rows, width)
    first = _first_row(rows, usual)
    if options.header is False:
        return None, first
    named = _named_header(rows, first, usual, lines, separator)
    if not first:
        named = _commented_header(lines[options.skip_lines : rows[0].line - 1], usual, separator)
    try:
        header, start = _one_line_header(rows, first, usual, lines, separator, options)
    except ValueError:
        if named is None:
            raise
        return named, first
    if named is None or start != first or (header is not None and header.names == named.names):
        return header, start
    return named._replace(former_names=header.names if header else [""] * width), first


def _first_row(rows: Sequence[Row], usual: Sequence[str]) -> int:
    """Find the position of the first row of data, or of a header of numbers that looks like one."""
    width = len(usual)
    full = [i for i, row in enumerate(rows) if len(row.cells) == width and NUMBER in row.kinds]
    first = next((i for i in full if _is_clean_row(rows[i], usual)), full[0])
    while first and _is_damaged_row(rows[first - 1], usual, rows[first - 2] if first > 1 else None):
        first -= 1
    above = list(rows[:first])
    if above and len(above[-1].cells) == width and NUMBER in above[-1].kinds:
        first, above = first - 1, above[:-1]  # Text and integers: the test for numbers as names decides.
    if stray := next((row for row in above if row.mostly_numbers() and TEXT not in row.kinds), None):
        raise ValueError(
            f"line {stray.line} looks like data, but is not part of the table at line {rows[first].line}: "
            "mend it, or pass over it with --skip-lines"
        )
    return first


def _one_line_header(
    rows: Sequence[Row], first: int, usual: Sequence[str], lines: Sequence[str], separator: str, options: InputSpec
) -> tuple[Header | None, int]:
    """Take one line as the header: text above the rows, a first row of numbers, or a comment."""
    above, width = rows[:first], len(usual)
    row, body = rows[first], [other for other in rows[first + 1 :] if _is_clean_row(other, usual)]
    header = _text_header(above, usual, lines, separator, _first_column_labels_rows(body, usual))
    if header and (len(header.cells) >= width or rows[first].cells[0] != ""):
        return header, first
    if len(row.cells) == width and NUMBER in row.kinds and (options.header or _numbers_are_names(row, body, usual)):
        return Header(row.cells, row.cells), first + 1
    previous = lines[row.line - 2] if row.line - 1 > options.skip_lines else ""
    if cells.COMMENT_LINE.match(previous):  # As numpy.savetxt writes a header.
        header = _as_header(previous.strip().lstrip("#"), usual, separator)
        fits = header and len(header.cells) == width and not any(map(cells.is_plain_number, header.cells))
        return header if fits else None, first
    if separator != SPACES and above and above[-1].line == row.line - 1 and sum(map(bool, above[-1].cells)) > 1:
        raise ValueError(
            f"line {above[-1].line} has {len(above[-1].cells)} names, but the rows below it have {width} fields: "
            "check --separator and --decimal, or pass --no-header if it is a title"
        )
    return header, first
