"""What every input offers: its columns, and then its rows in batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ..options.specs import InputSpec
from ..rows.batch import Batch
from .schema.columns import Column, ColumnSelection
from .schema.schema import Container

BATCH_VALUES = 1 << 19  # A reader's batch holds about this many values.
SAMPLE_ROWS = 300  # Columns are classified from about this many rows.


class BadRowError(ValueError):
    """A row that cannot be used. All rows before it have been delivered."""

    def __init__(self, message: str, place: int) -> None:
        super().__init__(message)
        self.place = place


@dataclass
class Listener:
    """An input's callbacks.

    Attributes
    ----------
    warn, note
        Take a warning, and a remark on how the input is read.
    waiting
        Called while a pipe is silent.
    check_stop
        Called during a long scan, so that the run can stop it.
    """

    warn: Callable[[str], None] = field(default=lambda message: None)
    waiting: Callable[[], None] = field(default=lambda: None)
    check_stop: Callable[[], None] = field(default=lambda: None)
    note: Callable[[str], None] = field(default=lambda message: None)


class Source(ABC):
    """An input. `open` sets `columns`, `description` and, if it is known, `total_rows`; `use` then sets `selection`.

    Attributes
    ----------
    unfinished_place
        A last row with no line end, which its writer may not have finished; set by the time it is yielded.
    bookmark
        Where the batch last yielded begins, in values that JSON holds; None if reading could not start there.
    first_bookmark
        A bookmark from an earlier reading of the same file, at which `batches` is to start.
    is_complex
        Whether its values are. A file's reader gives them so, and an `Input` as their real and imaginary parts.
    is_self_contained
        False if the file takes rows from others, so that its rows may change while it does not.
    sample_rate, seconds, seconds_before
        Of a recording: its samples in a second, how long it lasts, and how long those before it in the input do.
    """

    bookmark: Any = None
    first_bookmark: Any = None
    is_complex = False
    is_self_contained = True
    unfinished_place: int | None = None
    columns: list[Column]
    is_pipe = False
    total_rows: int | None = None
    sample_rate: float | None = None
    seconds = 0.0
    seconds_before = 0.0
    selection: ColumnSelection
    description: str

    def __init__(self, options: InputSpec) -> None:
        self.options = options
        self.name = "standard input" if options.input == "-" else options.input

    @abstractmethod
    def open(self) -> None:
        """Read enough to know the columns."""

    def use(self, selection: ColumnSelection) -> None:
        """Settle which columns `batches` gives."""
        self.selection = selection

    def container(self) -> Container:
        """Say how the table was got out of the file, once it is open."""
        return Container()

    def expected_rows(self, rows_read: int) -> float:
        """Estimate how many rows there are in all."""
        return self.total_rows or rows_read

    def locate(self, place: int) -> str:
        """Say where a row is, for a message."""
        return f"{self.name}: row {place}"

    @abstractmethod
    def batches(self) -> Iterator[Batch]:
        """Yield the variables' values, with NaN where one is missing."""

    @abstractmethod
    def close(self) -> None:
        """Release the file."""

    def closing_notes(self) -> list[str]:
        """Say what was skipped while reading."""
        return []

    def pipe_state(self, last_place: int) -> dict[str, Any]:
        """Give what a pipe needs to go on after `last_place`."""
        return {}
