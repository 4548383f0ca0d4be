"""What the user can say about an input, to the command and to `read_table` alike."""

from dataclasses import dataclass

from ..option_values import ENCODING, ITEMS, NAME, SWITCH, Option, choice, whole
from ..timeline.time_format import NANOSECONDS_IN


@dataclass(frozen=True)
class InputOptions:
    """What the user has said about an input. None leaves a point to detection."""

    input: str
    columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    time_column: tuple[str, ...] = ()
    missing: str = "error"
    missing_values: tuple[str, ...] = ()
    transform: str = "none"
    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    encoding: str | None = None
    more_inputs: tuple[str, ...] = ()
    row_order: str | None = None
    date_order: str | None = None
    wide_by: str | None = None
    gaps: str | None = None
    transpose: bool = False
    time_unit: str | None = None
    suffix: str | None = None
    # Not the user's to say: whether the samples of a recording, which has no time column, are to be given one.
    wants_times: bool = False


ROW_OPTIONS = {
    "columns": Option(ITEMS, "The variables, by name or 1-based number [all numeric columns]."),
    "exclude": Option(ITEMS, "Columns to leave out."),
    "time_column": Option(ITEMS, "The column that labels the windows, or a date and a time [detected]."),
    "missing": Option(choice("error", "drop"), "What a row with a missing value does [error]."),
    "missing_values": Option(ITEMS, "More values that mean missing, such as -200."),
    "transform": Option(choice("none", "diff", "log-returns"), "Turn levels into changes [none]."),
    "gaps": Option(choice("span", "break"), "Whether a change is taken across dropped rows [span, with a warning]."),
    "row_order": Option(
        choice("time", "file"), "Read a file with its newest row first in reverse, or as it is [time]."
    ),
    "date_order": Option(choice("dmy", "mdy", "ymd"), "The order of day, month and year [detected]."),
    "time_unit": Option(
        choice(*NANOSECONDS_IN), "What times that are numbers count; excel for serial dates [detected]."
    ),
    "wide_by": Option(NAME, "Turn a long table wide, with a series for each value of this column [detected]."),
    "transpose": Option(SWITCH, "The variables are in rows, and time runs along the columns."),
}
TEXT_OPTIONS = {
    "separator": Option(choice(comma=",", semicolon=";", tab="\t", space=" ", bar="|"), "Between cells [detected]."),
    "decimal": Option(choice(point=".", comma=","), "The decimal mark [detected]."),
    "suffix": Option(choice("scale", "unit"), "Whether 4.2K is 4,200, or 4.2 in its unit [detected]."),
    "header": Option(SWITCH, "Whether the table has a header [detected]."),
    "skip_lines": Option(whole(0), "Lines to pass over before looking for the table [0]."),
    "encoding": Option(ENCODING, "The text's encoding [detected]."),
}
INPUT_OPTIONS = ROW_OPTIONS | TEXT_OPTIONS
