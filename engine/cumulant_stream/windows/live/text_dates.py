"""A column of dates in text, whose order of day and month one buffer may show and the next may not."""

from typing import Any, NamedTuple

from ...rows.frames import as_frame
from ...rows.times.parsing import readings_of, time_index
from ...rows.times.times import TimeFormat


def _texts(rows: Any, name: Any) -> Any:
    """Give a frame's column of that name, if it has one of text."""
    frame = as_frame(rows) if hasattr(rows, "columns") and name is not None else None
    if frame is None or name not in frame.columns or not len(frame) or not isinstance(frame[name].iloc[0], str):
        return None
    return frame[name].to_numpy(object)


class TextDates(NamedTuple):
    """The column's name, and the order that its dates have shown; no order if any will do, as for ISO dates."""

    column: str
    order: str

    @classmethod
    def shown_by(cls, rows: Any, labels: Any) -> "TextDates | None":
        """Learn from the first rows that such a column labelled. Refuse dates that leave the order open."""
        name = getattr(labels, "name", None)
        texts = _texts(rows, name)
        if texts is None:
            return None
        readings = readings_of(texts, TimeFormat())
        if labels.dtype.kind == "M":
            fitting = [order for order, times in readings.items() if (times.to_index() == labels).all()]
            if len(fitting) < 2:
                return cls(str(name), "".join(fitting))
        if len(readings) > 1:
            raise ValueError(
                f"dates such as {texts[0]} can be read in more than one way: parse the column '{name}' first, as "
                "pandas.to_datetime does with its format"
            )
        return cls(str(name), "")

    def parsed(self, rows: Any) -> Any:
        """Give later rows with the column read in that order."""
        texts = _texts(rows, self.column) if self.order else None
        if texts is None:
            return rows
        dates = time_index(texts, self.column, TimeFormat(date_order=self.order))
        if dates.dtype.kind != "M":
            raise ValueError(
                f"the column '{self.column}' has a date that is not in the order {self.order} of the first"
            )
        return as_frame(rows).assign(**{self.column: dates})
