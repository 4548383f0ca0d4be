"""Numbers as reports write them: with a currency sign, a percent sign, K, M or B, or in brackets for a minus."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from . import cells

CURRENCIES = "$€£¥₹₩₽₿"
PERCENT, SUFFIXES, BRACKETS = "%", "K", "("
# In a style, the letter after this is a unit's symbol, which is taken off.
UNIT = "="
_ALSO_UNITS = "KT"
_AMOUNT = re.compile(r"(?i)(?<![a-z])(vol|volume|cap|shares|turnover|amount|revenue|sales|count|traded)(?![a-z])")
_POWERS = {"[kK]": "e3", "M": "e6", "B": "e9", "T": "e12"}
_DECORATION = re.compile(rf"[{CURRENCIES}%()]|(?<=[0-9 ])[kKMBT](?=\)?$)")


def bare(cell: str) -> str:
    """Take a sample cell's decorations off."""
    return re.sub(r"^([-+]?) +", r"\1", _DECORATION.sub("", cell).strip())


def _only_suffix(sample: Sequence[str]) -> str:
    """Give the letter that every cell ends in, if there is one."""
    endings = {cell.rstrip(")")[-1:] for cell in sample}
    return endings.pop() if len(endings) == 1 else ""


def style_of(sample: Sequence[str], name: str, suffix: str | None) -> str:
    """Give the decorations that a column's cells share, each as one character. `suffix` is the user's word on K."""
    marked = [cell for cell in sample if _DECORATION.search(cell) and cells.is_plain_number(bare(cell))]
    if not marked or sum(cells.is_plain_number(bare(cell)) for cell in sample) <= 0.8 * len(sample):
        return ""
    signs = Counter(sign for cell in marked for sign in cell if sign in CURRENCIES + PERCENT)
    style = "".join(sign for sign, count in signs.most_common(1) if 2 * count > len(sample))
    if any(cell.rstrip(")")[-1] in "kKMBT" for cell in marked):
        # A few such cells without a fraction are as likely codes, such as the tenor 3M.
        if len(set(marked)) < 5 and not any(re.search("[.,]", cell) for cell in marked):
            return ""
        letter = _only_suffix(sample)
        may_be_unit = letter and letter in _ALSO_UNITS and not style and not _AMOUNT.search(name)
        style += UNIT + letter if letter and (suffix == "unit" or (suffix is None and may_be_unit)) else SUFFIXES
    return style + BRACKETS if style or any(cell.startswith("(") for cell in marked) else ""


def unit_in(style: str) -> str:
    """Give the symbol of the unit that a style takes off, if any."""
    return style.partition(UNIT)[2][:1]


def describe_style(style: str, name: str) -> str:
    """Say how a column's decorations are read."""
    facts = [f"without its {sign}" for sign in style if sign in CURRENCIES]
    if PERCENT in style:
        facts.append("as percent, divided by 100")
    if unit := unit_in(style):
        facts.append(f"without its unit {unit}")
    elif SUFFIXES in style:
        facts.append("with K, M, B and T as thousands, millions, billions and trillions")
    return f"{name}: read {' and '.join(facts) or 'with brackets as a minus'}"


def _replaced(text: Any, pattern: str, replacement: str) -> Any:
    return pc.replace_substring_regex(text, pattern, replacement)


def _undecorated(text: Any, style: str) -> Any:
    """Rewrite cells as plain numbers. One that does not follow its column's style stays no number."""
    sign = next((re.escape(sign) for sign in style if sign in CURRENCIES + PERCENT), None)
    if sign:  # A cell without the column's sign is in doubt, unless it is zero.
        has_sign = pc.match_substring_regex(text, rf"{sign}|^[0.,]+$")
        text = pc.if_else(has_sign, _replaced(text, rf" ?{sign} *", ""), _replaced(text, "^", "?"))
    text = _replaced(text, r"^\( ?([^-+]*?) ?\)$", r"-\1")
    powers = {unit: ""} if (unit := unit_in(style)) else _POWERS if SUFFIXES in style else {}
    for suffix, power in powers.items():
        text = _replaced(text, f" ?{suffix}$", power)
    return _replaced(text, "$", "e-2") if PERCENT in style else text


def numbers_of(text: Any, style: str, decimal: str, grouped: bool, missing_pattern: str) -> tuple[Any, Any]:
    """Convert a column of text to float64, with nulls where it is missing or bad; also say which cells are bad."""
    text = pc.utf8_trim_whitespace(text)
    missing, pattern = pc.match_substring_regex(text, missing_pattern), cells.number_pattern(decimal, grouped)
    if style:
        text, pattern = _undecorated(text, style), cells.number_pattern(decimal, grouped, "(e-?[0-9]+)?")
    valid = pc.match_substring_regex(text, pattern)
    text = _replaced(text, rf"^\+|[{cells.GROUPING_MARKS}{'.,'.replace(decimal, '')}]", "")
    for old, new in ((cells.MINUS, "-"), (",", "."), ("[dD]", "e")):
        text = _replaced(text, old, new)
    numbers = pc.if_else(pc.and_not(valid, missing), text, pa.nulls(len(text), pa.string())).cast(pa.float64())
    return numbers, pc.invert(pc.or_(valid, missing))
