"""Sources of columns that see the rows themselves, where the statistics see only cumulants."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cumulant_workers.arrays import AnyArray

from ..messages import Remark
from ..rows.batch import Batch

if TYPE_CHECKING:
    import pandas as pd


class ColumnSource(ABC):
    """Follows a window's stream. The statistic with its `option` reads it, through the object `for_statistics`."""

    option: str

    @property
    @abstractmethod
    def for_statistics(self) -> Any:
        """What that statistic takes in place of the option's value."""

    @property
    @abstractmethod
    def stand_in(self) -> Any:
        """The same for made-up windows, which changes nothing."""

    @abstractmethod
    def see(self, batch: Batch, first_row: int) -> None:
        """Take the next rows, before the engine does."""

    @abstractmethod
    def catch_up(self) -> None:
        """Note that the engine has dealt with those rows, whose memory their source may use again."""

    @abstractmethod
    def longest_part(self) -> int:
        """Say how many windows it should be asked for at a time."""

    @abstractmethod
    def mark_reported(self) -> None:
        """Note that the columns that it last gave are safely with their reader."""

    @abstractmethod
    def advice(self, has_ended: bool = False) -> Iterator[Remark]:
        """Give what there is to say since the last call, or once the stream has ended."""

    @abstractmethod
    def state(self) -> dict[str, AnyArray]:
        """Give the datasets that decide its later columns, as of the rows that have entered the window."""

    @abstractmethod
    def attributes(self, table: pd.DataFrame) -> dict[str, Any]:
        """Give what it adds to the ``attrs`` of a table."""
