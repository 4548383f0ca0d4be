"""How a file is read. It is inferred once, and a checkpoint records it, so that a resumed run guesses nothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...rows.times.times import TimeFormat
from .columns import Column, distinct_names, former_names, with_former_names


class Container(NamedTuple):
    """How the table is got out of its file, where that could be done in several ways.

    Attributes
    ----------
    layout
        A text table's `Layout`, as JSON holds it.
    sheet
        A workbook's sheet.
    as_dataset, gain, skipped
        For runs that earlier releases began, and that go on as they did. An HDF5 file is read as its plain dataset,
        whoever wrote it. A 24-bit WAV file's samples are multiplied by 256. These files of a folder are left out.
    is_before_0_4
        Whether such a release began the run, so that what has been corrected since is read as it was then.
    """

    layout: dict[str, Any] | None = None
    sheet: str = ""
    as_dataset: bool = False
    gain: int = 1
    skipped: Sequence[str] = ()
    is_before_0_4: bool = False


class Schema(NamedTuple):
    """The roles of a file's columns, and the arrangement of its rows. Columns go by their distinct names.

    Attributes
    ----------
    roles
        Each column's role, such as `NUMBER` or `TIME` in `columns.py`, before the options choose among them.
    times, time_format
        The columns that label the rows, and how those labels are read.
    clocks
        The columns that were guessed to be clocks or row counters. Each has its usual step, and whether it must keep
        that rate, so that `ClockCheck` can test the guess on later rows.
    wide_by
        The column that tells a long table's series apart.
    own_times
        Where each series has time columns of its own, those of each.
    may_reverse, newest_first
        Whether times that fall would show that the newest row comes first, and whether they do.
    always_fills_down
        For runs that earlier releases began: any empty time or name in a long table repeats the one above.
    stamp
        A hash of the file's size, times and reading options when this was inferred.
    """

    roles: dict[str, str]
    times: Sequence[str] = ()
    time_format: TimeFormat = TimeFormat()
    clocks: dict[str, Sequence[float]] = {}  # noqa: RUF012 (it is never changed)
    wide_by: str | None = None
    own_times: Sequence[Sequence[str]] = ()
    may_reverse: bool = False
    newest_first: bool = False
    container: Container = Container()
    stamp: str = ""
    always_fills_down: bool = False

    def record(self) -> dict[str, Any]:
        """Give the schema in values that JSON holds."""
        return self._asdict() | {"time_format": self.time_format._asdict(), "container": self.container._asdict()}

    @classmethod
    def restored(cls, record: dict[str, Any]) -> "Schema":
        """Rebuild a schema from what `record` gave."""
        parts: dict[str, Any] = {
            "time_format": TimeFormat(**record["time_format"]),
            "container": Container(**{"is_before_0_4": True} | record["container"]),
        }
        return cls(**record | parts)

    def fitted(self, columns: Sequence[Column]) -> list[Column] | None:
        """Give the columns their roles; None if they are not the columns that this schema describes."""
        if set(distinct_names(columns)) != set(self.roles):
            if set(former_names(columns)) != set(self.roles):
                return None
            columns = with_former_names(columns)
        names = distinct_names(columns)
        return [column._replace(role=self.roles[name]) for column, name in zip(columns, names, strict=True)]
