"""Where a text table's rows begin, and which of the lines above them name its columns.

The names may stand on one line or on several, as the levels of a pandas MultiIndex do. Lines of units or settings are
passed over. Throughout, `usual` is the commonest kind of cell in each column, and `variables` are the positions of the
columns whose usual kind is a number.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ...messages import option
from ...options.specs import InputSpec
from . import cells
from .cells import DATE, MISSING, NUMBER, SPACES, TEXT

_MOST_HEADER_LINES = 4
_MOST_TRAILING_NAMES = 2

_UNIT_SYMBOL = (
    r"([pnuµμmcdhkKMG]?(s|V|A|W|Wh|g|m|Hz|Pa|J|N|T|L|l|S|bar|mol|Ohm|Ω)"
    r"|°? ?[CFK]|°|h|hr|min|sec|dB|rad|deg|rpm|psi|pp[mb]|lx|lux|dB[mA]|hh)"
)
_UNIT_POWER = r"(\^?-?[0-9²³])?"
_UNIT_WORD = (
    r"volts?|amps?|amperes?|watts?|met(er|re)s?|seconds?|degrees?|deg ?[cfk]|celsius|percent|counts?|units?|unitless|"
    r"sequence|ts|rn|avg|smp|tot|min|max|std|wvc|usd|eur|%rh|yyyy.*|hh:mm.*|yr|mo|dy|mn"
)
# Whatever instruments and loggers write below their names. It is broad, as half of a line's cells must match.
_UNIT_OR_SETTING = re.compile(
    rf"[(\[].*[)\]]|[-=+%$€£¥]*|{_UNIT_SYMBOL}{_UNIT_POWER}([/*· ]{_UNIT_SYMBOL}{_UNIT_POWER})*|(?i:{_UNIT_WORD})"
)
# The short list by which the search for a one-line header passes over a line, if every cell matches.
_COMMON_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%$€£¥]?|[mµunk]?(s|V|A|g|m|Hz|Pa)|m/s(\^?2|²)?|°[CF]?|deg ?[CF]?|USD|EUR|units?"
)
_SERIES_LEVEL = re.compile(r"(ticker|symbol)s?", re.IGNORECASE)
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")

# A line above the table, with one cell for each column.
Line = list[str]


class Row(NamedTuple):
    """A line's 1-based number, its cells, and the kind of each."""

    line: int
    cells: list[str]
    kinds: list[str]

    def mostly_numbers(self) -> bool:
        """Tell a row of some table from a title or a ``key, value`` line."""
        return self.kinds.count(NUMBER) > max(1, self.kinds.count(TEXT))

    def could_be_data(self, width: int) -> bool:
        """Tell whether it has `width` cells, with a number among them."""
        return len(self.cells) == width and NUMBER in self.kinds


class Header(NamedTuple):
    """A table's header.

    Attributes
    ----------
    cells
        The cells as written.
    names
        One name for each column.
    former_names
        The names that release 0.1 gave the columns, if they differ. Its runs are resumed by them.
    """

    cells: list[str]
    names: list[str]
    former_names: list[str] | None = None


def find_header(
    rows: Sequence[Row], width: int, lines: Sequence[str], separator: str, options: InputSpec
) -> tuple[Header | None, int]:
    """Find the header, if any, and the position in `rows` of the first row of data.

    There are two searches: for a single line, and among several. The second wins where both agree on the first row.
    """
    usual = _usual_kinds(rows, width)
    first = _first_row(rows, usual)
    if options.header is False:
        return None, first
    if first:
        multiline = _multiline_header(rows, first, usual, lines, separator)
    else:
        multiline = _commented_header(lines[options.skip_lines : rows[0].line - 1], usual, separator)
    try:
        header, start = _one_line_header(rows, first, usual, lines, separator, options)
    except ValueError:
        if multiline is None:
            raise
        return multiline, first
    if multiline is None or start != first:
        return header, start
    if header is not None and header.names == multiline.names:
        return header, start
    former_names = header.names if header else [""] * width
    return multiline._replace(former_names=former_names), first


# Where the rows begin.


def _usual_kinds(rows: Sequence[Row], width: int) -> list[str]:
    """Give each column's commonest kind of cell. Later rows win a tie, as the first may be a header."""
    table = [row.kinds for row in reversed(rows) if row.could_be_data(width)]
    usual = []
    for j in range(width):
        counts = Counter(kinds[j] for kinds in table if kinds[j] != MISSING)
        usual.append(counts.most_common(1)[0][0] if counts else MISSING)
    return usual


def _variables(usual: Sequence[str]) -> list[int]:
    return [j for j, kind in enumerate(usual) if kind == NUMBER]


def _has_cell(row: Row, kind: str, usual: Sequence[str], column_kind: str) -> bool:
    """Tell whether a row has a cell of one kind in a column that usually holds `column_kind`."""
    return (kind, column_kind) in zip(row.kinds, usual, strict=True)


def _first_row(rows: Sequence[Row], usual: Sequence[str]) -> int:
    """Find the position of the first row of data, or of a header of numbers that looks like one."""
    width = len(usual)
    candidates = [i for i, row in enumerate(rows) if row.could_be_data(width)]
    first = next((i for i in candidates if _is_clean_row(rows[i], usual)), candidates[0])
    while first:
        follows_names = first > 1 and _looks_like_names(rows[first - 2], usual)
        if not _is_damaged_row(rows[first - 1], usual, follows_names):
            break
        first -= 1
    if first and rows[first - 1].could_be_data(width):
        first -= 1  # It mixes text and integers, so `_numbers_are_names` decides.
    for row in rows[:first]:
        if row.mostly_numbers() and TEXT not in row.kinds:
            raise ValueError(
                f"line {row.line} looks like data, but is not part of the table at line {rows[first].line}: "
                "mend it, or pass over it with " + option("skip_lines")
            )
    return first


def _is_clean_row(row: Row, usual: Sequence[str]) -> bool:
    """Tell whether a row has a number or a missing value for every variable."""
    if not row.could_be_data(len(usual)):
        return False
    return all(kind in (NUMBER, MISSING) for kind, expected in zip(row.kinds, usual, strict=True) if expected == NUMBER)


def _is_damaged_row(row: Row, usual: Sequence[str], follows_names: bool) -> bool:
    """Tell a row with gaps or bad cells, which must be reported, from a header or title."""
    if len(row.kinds) != len(usual):
        return TEXT not in row.kinds and (row.mostly_numbers() or follows_names)
    kinds = {row.kinds[j] for j in _variables(usual)}
    if kinds == {MISSING}:
        is_padded_title = row.kinds[0] == TEXT and not any(row.cells[1:])
        return not is_padded_title or (usual[0] == TEXT and follows_names)
    if _has_cell(row, DATE, usual, column_kind=DATE):
        return True
    if NUMBER not in kinds:
        return False
    numbers = [cell for cell, kind in zip(row.cells, row.kinds, strict=True) if kind == NUMBER]
    has_fractions = not all(map(_INTEGER.fullmatch, numbers))
    return has_fractions or follows_names


def _looks_like_names(row: Row, usual: Sequence[str]) -> bool:
    return len(row.kinds) == len(usual) and NUMBER not in row.kinds and 2 * row.kinds.count(TEXT) >= len(usual)


# A header of one line.


def _one_line_header(
    rows: Sequence[Row], first: int, usual: Sequence[str], lines: Sequence[str], separator: str, options: InputSpec
) -> tuple[Header | None, int]:
    """Take one line as the header: text above the rows, a first row of numbers, or a comment."""
    width = len(usual)
    above = rows[:first]
    row = rows[first]
    body = [other for other in rows[first + 1 :] if _is_clean_row(other, usual)]
    header = _text_header(above, usual, lines, separator, _first_column_labels_rows(body, usual))
    if header and (len(header.cells) >= width or row.cells[0] != ""):
        return header, first
    if row.could_be_data(width) and (options.header or _numbers_are_names(row, body, usual)):
        return Header(row.cells, row.cells), first + 1
    previous = lines[row.line - 2] if row.line - 1 > options.skip_lines else ""
    if cells.COMMENT_LINE.match(previous):
        return _savetxt_header(previous, usual, separator), first
    is_directly_above = bool(above) and above[-1].line == row.line - 1
    if separator != SPACES and is_directly_above and sum(map(bool, above[-1].cells)) > 1:
        raise _other_width_error(above[-1], width)
    return header, first


def _other_width_error(names: Row, width: int) -> ValueError:
    problem = f"line {names.line} has {len(names.cells)} names, but the rows below it have {width} fields"
    check = "check " + option("separator") + " and " + option("decimal")
    return ValueError(f"{problem}: " + check + ", or pass " + option("header", False) + " if it is a title")


def _ambiguous_error(row: Row) -> ValueError:
    shown = row.cells if len(row.cells) <= 5 else [*row.cells[:5], "..."]
    problem = f"line {row.line} ({', '.join(shown)}) is ambiguous: it could be a header of numbers or the first row"
    return ValueError(f"{problem}; pass " + option("header", True) + " or " + option("header", False))


def _text_header(
    above: Sequence[Row], usual: Sequence[str], lines: Sequence[str], separator: str, labelled: bool
) -> Header | None:
    """Take the nearest line that fits, passing over one of units or dashes."""
    fitting = [_as_header(lines[row.line - 1], usual, separator, labelled) for row in reversed(above[-3:])]
    for header, higher in pairwise([*fitting, None]):
        if header and not (higher and _are_units(header.names)):
            return header
    return None


def _are_units(line: Line) -> bool:
    """Tell whether a line repeats a cell, as names do not, or holds only units and dashes."""
    filled = [cell for cell in line if cell]
    if len(set(filled)) < len(filled):
        return True
    return all(_COMMON_UNIT.fullmatch(cell) or not cell.strip("-=+") for cell in filled)


def _savetxt_header(comment: str, usual: Sequence[str], separator: str) -> Header | None:
    """Read names from a comment, where ``numpy.savetxt`` writes them."""
    header = _as_header(comment.strip().lstrip("#"), usual, separator)
    if header is None or len(header.cells) != len(usual) or any(map(cells.is_plain_number, header.cells)):
        return None
    return header


def _as_header(line: str, usual: Sequence[str], separator: str, labelled: bool = False) -> Header | None:
    """Fit a line's cells to the columns, if they can be their names. `labelled` says that the rows have labels."""
    width = len(usual)
    written = cells.split(line, separator)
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
    is_named = [bool(names[j]) for j in _variables(usual) if j > 0]
    return Header(written, names) if 2 * sum(is_named) >= len(is_named) else None


def _first_column_labels_rows(body: Sequence[Row], usual: Sequence[str]) -> bool:
    """Tell row labels, or a rising integer index, from a variable."""
    index = [row.cells[0] for row in body]
    is_rising = all(map(_INTEGER.fullmatch, index)) and all(int(a) < int(b) for a, b in pairwise(index))
    return any(index) and (usual[0] != NUMBER or is_rising)


def _numbers_are_names(row: Row, body: Sequence[Row], usual: Sequence[str]) -> bool:
    """Tell whether a first row that holds numbers is a header, as pandas writes by default. Refuse it if in doubt."""
    if not body:
        return False
    if _has_cell(row, TEXT, usual, column_kind=DATE):
        return True
    if row.cells[0] == "" and _first_column_labels_rows(body, usual):
        return True
    numbered = [j for j, kind in enumerate(row.kinds) if kind == NUMBER]
    if not all(_INTEGER.fullmatch(row.cells[j]) for j in numbered):
        return False
    values = [int(row.cells[j]) for j in numbered]
    is_integer_below = [_INTEGER.fullmatch(other.cells[j]) is not None for other in body for j in numbered]
    if len(values) > 1 and values == list(range(len(values))):
        if all(is_integer_below) and row.cells[0] != "":
            raise _ambiguous_error(row)
        return True
    if _has_cell(row, TEXT, usual, column_kind=NUMBER):
        if row.kinds.count(TEXT) > len(values) or not any(is_integer_below):
            return True
        raise _ambiguous_error(row)
    is_unlike_the_rest = len(body) > 2 and not any(is_integer_below) and len(set(values)) == len(values)
    if is_unlike_the_rest and (len(values) > 1 or values == [0]):
        raise _ambiguous_error(row)
    return False


# A header of several lines.


def _multiline_header(
    rows: Sequence[Row], first: int, usual: Sequence[str], lines: Sequence[str], separator: str
) -> Header | None:
    """Find the names among the lines that fit the table, and lie directly above it."""
    variables = _variables(usual)
    fitting = _fitting_lines(rows, first, usual, lines, separator)
    if not fitting:
        return None
    names = _names_among(fitting, variables)
    if not names or 2 * sum(bool(names[j]) for j in variables) < len(variables):
        return None
    # Names that were joined from several lines are recognised again by the highest of them.
    lines_up = fitting.index(names) + 1 if names in fitting else len(fitting)
    return Header(rows[first - lines_up].cells, names)


def _fitting_lines(
    rows: Sequence[Row], first: int, usual: Sequence[str], lines: Sequence[str], separator: str
) -> list[Line]:
    """Collect the lines above the first row that fit the columns, nearest first."""
    fitting: list[Line] = []
    for i in reversed(range(max(0, first - _MOST_HEADER_LINES), first)):
        row = rows[i]
        names = _fitted(row, usual, lines[row.line - 1], separator)
        is_set_apart = bool(fitting) and row.line + 1 < rows[i + 1].line
        is_rule = len(row.cells) > len(usual) and len(set(row.cells)) < 2
        if names is None or is_set_apart or is_rule:
            break
        fitting.append(names)
    return fitting


def _fitted(row: Row, usual: Sequence[str], line: str, separator: str) -> Line | None:
    """Fit a line to the columns, whatever it holds. A few names at its end may have no data."""
    if separator == SPACES:
        header = _as_header(line, usual, separator)
        return header.names if header else None
    width = len(usual)
    names = list(row.cells)
    while len(names) > width and not names[-1]:
        names.pop()
    if width <= len(names) <= width + _MOST_TRAILING_NAMES:
        return names[:width]
    if set(usual[len(names) :]) == {MISSING}:
        return names + [""] * (width - len(names))
    return None


def _commented_header(above: Sequence[str], usual: Sequence[str], separator: str) -> Header | None:
    """Find the names where two comments lie directly above the rows, and the lower holds units."""
    comments = [line.strip().lstrip("#") for line in above[-2:] if cells.COMMENT_LINE.match(line)]
    if len(comments) != 2:
        return None
    upper = cells.split(comments[0], separator)
    lower = cells.split(comments[1], separator)
    if len(upper) != len(usual) or len(lower) != len(usual) or any(map(cells.is_plain_number, upper)):
        return None
    names = _names_among([lower, upper], _variables(usual))
    return Header(upper, upper) if names == upper else None


def _names_among(lines: list[Line], variables: Sequence[int]) -> Line | None:
    """Give the columns' names from the lines that fit the table, which come nearest first."""
    if not variables:
        return None
    # pandas writes the index's name on a line of its own, below a line for each level of the columns.
    nearest = lines[0]
    names_only_index = nearest[0] and 0 not in variables and not any(nearest[j] for j in variables)
    if len(lines) > 2 and names_only_index:
        levels = [line for line in reversed(lines[1:]) if _is_complete(_forward_filled(line, variables), variables)]
        if levels:
            return _joined_levels(levels, variables, nearest)
    lines = _without_unit_lines(lines, variables)
    for i, line in enumerate(lines):
        is_lower_level = i + 1 < len(lines) and _is_upper_level(lines[i + 1], variables)
        if _is_distinct(line, variables) and _is_complete(line, variables) and not is_lower_level:
            return line
        if i > 0:
            names = _joined_levels(lines[i::-1], variables, None)
            if _is_distinct(names, variables):
                return names
    return lines[0]


def _without_unit_lines(lines: list[Line], variables: Sequence[int]) -> list[Line]:
    """Drop the nearest lines while they hold mostly units, and a line above looks more like names."""
    while len(lines) > 1:
        share = _share_of_units(lines[0], variables)
        if share < 0.5:
            break
        if _is_upper_level(lines[1], variables) and _is_distinct(lines[0], variables):
            break  # Tickers such as V and K, which alone tell the columns apart.
        if min(_share_of_units(line, variables) for line in lines[1:]) >= share:
            break
        lines = lines[1:]
    return lines


def _share_of_units(line: Line, variables: Sequence[int]) -> float:
    """Give the share of a line's cells that are units, settings or empty."""
    places = sorted({0, *variables}) if line[0] else variables
    units = sum(bool(_UNIT_OR_SETTING.fullmatch(line[j])) or cells.is_plain_number(line[j]) for j in places)
    return units / max(1, len(places))


def _is_complete(line: Line, variables: Sequence[int]) -> bool:
    return all(line[j] for j in variables)


def _is_distinct(line: Line, variables: Sequence[int]) -> bool:
    return len({line[j] for j in variables}) == len(variables)


def _is_upper_level(line: Line, variables: Sequence[int]) -> bool:
    """Tell whether a line names groups of variables: each has a name, but several have the same."""
    is_named = _is_complete(line, variables) and _share_of_units(line, variables) < 0.5
    return is_named and not _is_distinct(line, variables)


def _forward_filled(line: Line, variables: Sequence[int]) -> Line:
    """Repeat a merged cell's name over the empty cells to its right."""
    line = list(line)
    for j in variables:
        if not line[j] and j - 1 in variables:
            line[j] = line[j - 1]
    return line


def _joined_levels(levels: list[Line], variables: Sequence[int], index_names: Line | None) -> Line:
    """Join each column's levels into a name, with any ticker last. `index_names` names the other columns."""
    levels = [_forward_filled(line, variables) for line in levels]
    levels.sort(key=lambda line: bool(_SERIES_LEVEL.fullmatch(line[0])))
    names = []
    for j, parts in enumerate(zip(*levels, strict=True)):
        if index_names is None or j in variables:
            distinct_parts = dict.fromkeys(part for part in parts if part)
            names.append(" ".join(distinct_parts))
        else:
            names.append(index_names[j])
    return names
