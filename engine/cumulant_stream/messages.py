"""Messages: options that the library and the command spell differently, counts and sizes, and warnings."""

import ast
import difflib
import inspect
import json
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self


class Remark(NamedTuple):
    """Something to tell the user, and whether it bears on how far the results can be trusted."""

    text: str
    is_warning: bool


class Mention(NamedTuple):
    """An option that a message names.

    Attributes
    ----------
    value
        What to set it to, if the message says.
    is_advice
        Whether the reader is told to pass it, as in "pass step=", and not told about it, as in "step must be".
    """

    name: str
    value: object = None
    is_advice: bool = True

    def as_keyword(self) -> str:
        """Spell it as a caller of the library writes it."""
        if self.value is None:
            return f"{self.name}=" if self.is_advice else self.name
        is_text = isinstance(self.value, str | list | tuple)
        return f"{self.name}={json.dumps(self.value, ensure_ascii=False) if is_text else self.value}"


class Message(str):
    """Text that keeps the options it names as data. As a string it has keywords, and the command asks for flags.

    Write one with `with_options`, and join them with ``+`` or `joined_text`.
    An f-string or ``str.join`` would keep only the keywords.
    """

    parts: tuple[str | Mention, ...]

    def __new__(cls, *parts: str | Mention) -> Self:
        """Join plain text, mentions and other messages."""
        flat: list[str | Mention] = []
        for part in parts:
            flat += part.parts if isinstance(part, Message) else [part]
        message = super().__new__(cls, _spelled(flat, Mention.as_keyword))
        message.parts = tuple(flat)
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    @property
    def options(self) -> tuple[str, ...]:
        """The names of the options that it mentions."""
        return tuple(part.name for part in self.parts if isinstance(part, Mention))

    def spelled(self, spell: Callable[[Mention], str]) -> str:
        """Give the text with its options spelled another way."""
        return _spelled(self.parts, spell)


def _spelled(parts: Iterable[str | Mention], spell: Callable[[Mention], str]) -> str:
    return "".join(spell(part) if isinstance(part, Mention) else part for part in parts)


def option(name: str, value: object = None) -> Message:
    """Advise an option: ``wide_by="ticker"`` in the library, and ``--wide-by ticker`` in the command."""
    return Message(Mention(name, value))


def option_name(name: str) -> Message:
    """Speak of an option: ``min_rows`` in the library, and ``--min-rows`` in the command."""
    return Message(Mention(name, is_advice=False))


def with_options(sentence: str) -> Message:
    """Read a sentence whose options stand between backticks, each as a caller of the library would see it.

    There, ``step`` speaks of the option, ``step=`` advises it, and ``step='D'`` advises that value, which is a Python
    literal. Text that came from the user may hold backticks of its own, so add that with ``+``.
    """
    pieces = sentence.split("`")
    return Message(*(_mention(piece) if number % 2 else piece for number, piece in enumerate(pieces)))


def _mention(written: str) -> Mention:
    name, equals, literal = written.partition("=")
    value = ast.literal_eval(literal) if literal else None
    return Mention(name, value, is_advice=bool(equals))


def joined_text(separator: str, texts: Iterable[str]) -> Message:
    """Join texts as ``str.join`` does, but keep their options."""
    parts = [part for text in texts for part in (separator, text)]
    return Message(*parts[1:])


def message_of(error: BaseException) -> Message:
    """Give an error's text, with any options that it names."""
    text = error.args[0] if len(error.args) == 1 else None
    return text if isinstance(text, Message) else Message(str(error))


class WindowNumbers(Protocol):
    """Some windows' numbers, or names that say more. A position picks one, and a mask several."""

    def __len__(self) -> int: ...

    def __getitem__(self, which: Any, /) -> Any: ...


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as ``1 row`` or ``2,000 rows``."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 16) -> str:
    """List names in a line."""
    return ", ".join(names if len(names) <= most else [*names[: most - 4], "...", names[-1]])


def spelling_hint(key: str, keys: Iterable[str], synonyms: Mapping[str, str] | None = None) -> str:
    """End a message about an unknown key with the one that may have been meant, if any is near."""
    if synonyms and key in synonyms:
        return f"; did you mean '{synonyms[key]}'?"
    by_lower_case = {each.lower(): each for each in keys}
    near = difflib.get_close_matches(key.lower(), by_lower_case, 1)
    return f"; did you mean '{by_lower_case[near[0]]}'?" if near else ""


def variable_hint(label: object, names: Sequence[str]) -> str:
    """End a message about an unknown variable with the name that may have been meant, or else with all of them."""
    hint = spelling_hint(label, names) if isinstance(label, str) else ""
    return hint or f"; the variables are {listed(names)}"


def format_bytes(count: float) -> str:
    """Write a size for people, such as ``1.5 GB``."""
    digits = math.log10(max(count, 1))
    if digits >= 21:
        return f"1e{digits:.0f} bytes"
    power = int(digits // 3)
    return f"{count / 1000**power:.{1 if power else 0}f} {('B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in this package the cause was found."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def far_wider_than_long(rows: int, columns: int) -> bool:
    """Tell a shape that is more often a table on its side than a short, wide one."""
    return columns >= 30 and columns >= 8 * rows


def warn_if_on_its_side(rows: int, columns: int, is_one_of_many: bool = False) -> None:
    """Question an array without names that may be channels by times. One of many may be an epoch, which is shorter."""
    if rows > 1 and far_wider_than_long(rows, 4 * columns if is_one_of_many and columns >= 64 else columns):
        what = "the first batch" if is_one_of_many else "this table"
        epochs = " If the batches are epochs, use features." if is_one_of_many else ""
        warn_caller(
            f"{what} may be on its side: it is read as {rows:,} rows of {columns:,} variables.{epochs} If the "
            f"variables are in rows, pass x.T; if not, pass variables={columns}"
        )


def transposing_advice(rows: int, columns: int) -> str:
    """Give the library's advice for such a shape, as the end of a message; nothing for any other."""
    if not far_wider_than_long(rows, columns):
        return ""
    return f". The data have {rows:,} rows of {columns:,} variables: if the variables are in rows, pass x.T"


def rows_left(rows: int, dropped: int) -> str:
    """Count a stream's rows, and any that were dropped."""
    return counted(rows, "row") + (f" after {dropped:,} with missing values were dropped" if dropped else "")


def too_few_rows(source: str, rows: int, size: int, dropped: int = 0) -> str:
    """Say why a stream made no window."""
    return f"{source} has {rows_left(rows, dropped)}, too few for a window of {size:,}"
