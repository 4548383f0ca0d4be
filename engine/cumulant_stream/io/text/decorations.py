"""Numbers as reports write them: with a currency sign, a percent sign, K, M or B, or in brackets for a minus.

A column's style is a short string with a character for each such decoration, as in ``$K(``. It is empty for plain
numbers.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from . import cells

CURRENCIES = "$€£¥₹₩₽₿"
PERCENT = "%"
SUFFIXES = "K"
BRACKETS = "("
# In a style, the letter after this is a unit's symbol, which is taken off.
UNIT = "="
# Kelvin and tesla, unless the column's name is that of an amount.
_ALSO_UNITS = "KT"
_AMOUNT = re.compile(r"(?i)(?<![a-z])(vol|volume|cap|shares|turnover|amount|revenue|sales|count|traded)(?![a-z])")
_POWERS = {"[kK]": "e3", "M": "e6", "B": "e9", "T": "e12"}
_DECORATION = re.compile(rf"[{CURRENCIES}%()]|(?<=[0-9 ])[kKMBT](?=\)?$)")


def bare(cell: str) -> str:
    """Take a sample cell's decorations off."""
    cell = _DECORATION.sub("", cell).strip()
    return re.sub(r"^([-+]?) +", r"\1", cell) if " " in cell else cell


def _only_suffix(sample: Sequence[str]) -> str:
    """Give the letter that every cell ends in, if there is one."""
    endings = {cell.rstrip(")")[-1:] for cell in sample}
    return endings.pop() if len(endings) == 1 else ""


def _suffix_style(sample: Sequence[str], name: str, suffix: str | None, has_sign: bool) -> str:
    """Decide whether the letter after a column's numbers is a unit or a multiplier."""
    letter = _only_suffix(sample)
    if not letter:
        return SUFFIXES
    if suffix is None:
        is_unit = letter in _ALSO_UNITS and not has_sign and not _AMOUNT.search(name)
    else:
        is_unit = suffix == "unit"
    return UNIT + letter if is_unit else SUFFIXES


def style_of(sample: Sequence[str], name: str, suffix: str | None) -> str:
    """Detect a column's style from a sample of its cells. `suffix` is the option of that name."""
    decorated = [cell for cell in sample if _DECORATION.search(cell) and cells.is_plain_number(bare(cell))]
    if not decorated:
        return ""
    numbers = sum(cells.is_plain_number(bare(cell)) for cell in sample)
    if numbers <= 0.8 * len(sample):
        return ""
    signs = Counter(sign for cell in decorated for sign in cell if sign in CURRENCIES + PERCENT)
    style = "".join(sign for sign, count in signs.most_common(1) if 2 * count > len(sample))
    if any(cell.rstrip(")")[-1] in "kKMBT" for cell in decorated):
        # A few such cells without a fraction are as likely codes, such as the tenor 3M.
        if len(set(decorated)) < 5 and not any(re.search("[.,]", cell) for cell in decorated):
            return ""
        style += _suffix_style(sample, name, suffix, has_sign=bool(style))
    if style or any(cell.startswith("(") for cell in decorated):
        return style + BRACKETS
    return ""


def unit_in(style: str) -> str:
    """Give the symbol of the unit that a style takes off, if any."""
    return style.partition(UNIT)[2][:1]


def describe_style(style: str, name: str) -> str:
    """Say how a column's decorations are read."""
    facts = [f"without its {sign}" for sign in style if sign in CURRENCIES]
    if PERCENT in style:
        facts.append("as percent, divided by 100")
    unit = unit_in(style)
    if unit:
        facts.append(f"without its unit {unit}")
    elif SUFFIXES in style:
        facts.append("with K, M, B and T as thousands, millions, billions and trillions")
    return f"{name}: read {' and '.join(facts) or 'with brackets as a minus'}"


def _replaced(text: Any, pattern: str, replacement: str) -> Any:
    return pc.replace_substring_regex(text, pattern, replacement)


def _undecorated(text: Any, style: str) -> Any:
    """Rewrite an Arrow column's cells as plain numbers. A cell that breaks the style is left invalid."""
    sign = next((re.escape(sign) for sign in style if sign in CURRENCIES + PERCENT), None)
    if sign:
        # A cell without the column's sign is in doubt, unless it is zero. A question mark gets it refused.
        has_sign = pc.match_substring_regex(text, rf"{sign}|^[0.,]+$")
        without_sign = _replaced(text, rf" ?{sign} *", "")
        text = pc.if_else(has_sign, without_sign, _replaced(text, "^", "?"))
    text = _replaced(text, r"^\( ?([^-+]*?) ?\)$", r"-\1")
    unit = unit_in(style)
    if unit:
        text = _replaced(text, f" ?{unit}$", "")
    elif SUFFIXES in style:
        for suffix, power in _POWERS.items():
            text = _replaced(text, f" ?{suffix}$", power)
    return _replaced(text, "$", "e-2") if PERCENT in style else text


def _normalised(text: Any, decimal: str) -> Any:
    """Rewrite numbers as Arrow reads them: with a decimal point, an ASCII minus, and no thousands separators."""
    other_mark = "," if decimal == "." else "."
    text = _replaced(text, rf"^\+|[{cells.GROUPING_MARKS}{other_mark}]", "")
    text = _replaced(text, cells.MINUS, "-")
    text = _replaced(text, ",", ".")
    return _replaced(text, "[dD]", "e")  # Fortran's exponent.


def numbers_of(text: Any, style: str, decimal: str, grouped: bool, missing_pattern: str) -> tuple[Any, Any]:
    """Convert a column of text to float64, with nulls where it is missing or bad; also say which cells are bad."""
    text = pc.utf8_trim_whitespace(text)
    missing = pc.match_substring_regex(text, missing_pattern)
    power = ""
    if style:
        text = _undecorated(text, style)
        power = "(e-?[0-9]+)?"
    valid = pc.match_substring_regex(text, cells.number_pattern(decimal, grouped, power))
    usable = pc.and_not(valid, missing)
    text = pc.if_else(usable, _normalised(text, decimal), pa.nulls(len(text), pa.string()))
    bad = pc.invert(pc.or_(valid, missing))
    return text.cast(pa.float64()), bad
