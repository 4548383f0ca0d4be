"""The cells of a text table: how a line splits into them, and what each holds."""

import csv
import re
from collections.abc import Iterable, Sequence

from ...rows.times.dates import ZONE_NAMES
from ...rows.times.spellings import start_of_interval

# As a separator, this stands for any run of white space.
SPACES = " "

# The kinds of cell.
MISSING = "missing"
NUMBER = "number"
DATE = "date"
TEXT = "text"

MISSING_WORDS = (
    *("", ".", "na", "n/a", "#n/a", "#na", "<na>", "null", "none", "nat"),
    *("#n/a n/a", "#n/a field not applicable", "#n/a invalid security"),  # Bloomberg's.
    *(sign + word for sign in ("", "-", "+") for word in ("nan", "inf", "infinity")),
)
EMPTY_LINE = re.compile(r'[\s,;|"\x1a]*')
# A spreadsheet's error values start with '#' too.
COMMENT_LINE = re.compile(r"\s*#(?!N/?A\b|DIV/0|VALUE!|NUM!|REF!|NAME\?|NULL!|#+[,;\t|]\s*[-+\d])", re.IGNORECASE)
SUMMARY_WORD = r"(?i)^\s*((grand |sub)?totals?|sum|mean|average|median|max(imum)?|min(imum)?):?\s*$"
# The spaces and apostrophes that may separate thousands, whatever the decimal mark.
GROUPING_MARKS = " '\u00a0\u202f\u2009\u2019"
MINUS = "\u2212"
# A column is numeric if this share of its filled cells are numbers.
_NUMERIC_SHARE = 0.2
# A longer cell is text, unless it is a plain number.
_LONGEST_DATE = 64

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})|\d{4}[-/]\d\d|\d\d/\d{4}|\d{4}-?[QWM]\d\d?"
    r"|\d\d? \d\d? (19|20)\d\d|\d{4}[年년] ?\d\d?[月월]( ?\d\d?[日일])?|\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d"
    rf"|(\d\d?\.?[- ]?)?{_MONTH}[- ,]*(\d\d?,? )?(\d\d|\d{{4}})|\d{{4}}[- ]{_MONTH}([- ]\d\d?)?"
)
_CLOCK = r"\d\d?:\d\d(:\d\d)?([.,]\d+)?( ?[ap]m)?( ?(z|(utc|gmt)?[-+]\d\d?(:?\d\d)?|utc|gmt|" + ZONE_NAMES + "))?"
_DATE = re.compile(
    rf"([a-z]{{3,9}},? )?({_DAY})(,?[T _-]+({_CLOCK}|\d\d\.\d\d\.\d\d))?|\d{{8}}[T ][\d:.]+z?|{_CLOCK}", re.I
)
TIME_OF_DAY = re.compile(rf"{_CLOCK}( (-|\u2013|to) {_CLOCK})?|[0-2]?\d\.\d\d\.\d\d", re.I)
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
# Money, percentages and the like are read or refused, but must not get their column dropped as text.
_DECORATED = re.compile(rf"[-+(<>{MINUS}$€£¥'\s]*[.,]?\d[\d.,\s']*([eE][-+]?\d+)?[-)%$€£¥\s]*")
_WITH_SUFFIX = re.compile(r"[-+($€£¥]*\d[\d,]*[.,]\d+ ?[kKMBT]\)?|[-+(]*[₹₩₽₿] ?\d[\d.,]*\)?")


def number_pattern(decimal: str, grouped: bool = True, power: str = "") -> str:
    """Give the regular expression for a number, in syntax that both Python and Arrow accept.

    Parameters
    ----------
    decimal
        The decimal mark: a point or a comma.
    grouped
        Whether the other of those two marks may separate thousands.
    power
        The pattern of an exponent that may follow a number with thousands separators.
    """
    point = re.escape(decimal)
    other_mark = "," if decimal == "." else "."
    marks = f"[{GROUPING_MARKS}{other_mark}]" if grouped else f"[{GROUPING_MARKS}]"
    plain = rf"([0-9]+({point}[0-9]*)?|{point}[0-9]+)([eEdD][-+]?[0-9]+)?"
    western = rf"[1-9][0-9]?[0-9]?({marks}[0-9]{{3}})+"  # 1,234,567
    indian = rf"[1-9][0-9]?({marks}[0-9]{{2}})+{marks}[0-9]{{3}}"  # 12,34,567
    thousands = rf"({western}|{indian})({point}[0-9]*)?{power}"
    return rf"^[-+{MINUS}]?({plain}|{thousands})$"


_NUMBERS = {decimal: re.compile(number_pattern(decimal)) for decimal in ".,"}
_LISTS = {".": re.compile(r"\d+([ ,]\d+)+"), ",": re.compile(r"\d+([ .]\d+)+")}

# The commonest cells, which a table of a thousand columns cannot wait to have tried against every pattern.
_WITH_POINT = re.compile(r"-?([0-9]+\.([0-9]{1,2}|[0-9]{4,})|0\.[0-9]+)(e[-+]?[0-9]+)?")


def kind_of(cell: str) -> str:
    """Classify a trimmed cell, before the decimal mark is known."""
    if not cell:
        return MISSING
    if _WITH_POINT.fullmatch(cell) or _WITH_SUFFIX.fullmatch(cell):
        return NUMBER
    if _NUMBERS["."].match(cell) or _NUMBERS[","].match(cell):
        return NUMBER
    if cell.lower() in MISSING_WORDS:
        return MISSING
    if len(cell) > _LONGEST_DATE:
        return TEXT
    if _DATE.fullmatch(cell):
        return DATE
    if _DECORATED.fullmatch(cell):
        return NUMBER
    start = start_of_interval(cell) if cell[0].isdigit() else None
    return DATE if start and _DATE.fullmatch(start) else TEXT


def are_numbers(kinds: Sequence[str]) -> bool:
    """Tell whether a column has so many numbers that its other cells are errors."""
    filled = len(kinds) - kinds.count(MISSING)
    return NUMBER in kinds and kinds.count(NUMBER) >= _NUMERIC_SHARE * filled


def is_plain_number(cell: str) -> bool:
    """Tell whether a cell can be read as a number with one decimal mark or the other."""
    return any(pattern.match(cell) for pattern in _NUMBERS.values())


def may_be_list(cell: str, decimal: str) -> bool:
    """Tell a whole number with marks between its thousands, such as 204,207, which could as well be several."""
    return _LISTS[decimal].fullmatch(cell) is not None


def rough_value(cell: str, decimal: str) -> float:
    """Read a sample cell for detection; NaN if it is no number."""
    if decimal == "." and _WITH_POINT.fullmatch(cell):
        return float(cell)
    if not cell or not _NUMBERS[decimal].match(cell):
        return float("nan")
    digits = re.sub(rf"[^-0-9eEdD{decimal}]", "", cell.replace(MINUS, "-"))
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def decimal_evidence(cells: Iterable[str]) -> tuple[str | None, list[str]]:
    """Find the decimal mark that most cells require, if any, and list ambiguous cells such as ``1,234``."""
    votes = {".": 0, ",": 0}
    ambiguous = []
    for cell in filter(None, cells):
        if _WITH_POINT.fullmatch(cell):
            votes["."] += 1
            continue
        marks = [decimal for decimal, pattern in _NUMBERS.items() if pattern.match(cell)]
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif marks and ("." in cell or "," in cell):
            ambiguous.append(cell)
    if not any(votes.values()):
        return None, ambiguous
    return max(votes, key=votes.__getitem__), ambiguous


def split(line: str, separator: str) -> list[str]:
    """Split a line into trimmed, unquoted cells."""
    if separator == SPACES:
        if '"' not in line:
            return line.split()
        return [quoted.replace('""', '"').strip() or bare for quoted, bare in _SPACED_CELL.findall(line)]
    cells = _split_quoted(line, separator) if '"' in line else line.split(separator)
    return [cell.strip() for cell in cells]


def _split_quoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def join(cells: Iterable[str], separator: str) -> str:
    """Write cells as a line that Arrow splits into the same cells."""
    return separator.join(_quoted(cell) if separator in cell or '"' in cell else cell for cell in cells)


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'
