"""A tracker's options, and the windows that they make."""

import math
from numbers import Real
from typing import Any, NamedTuple

from ...checks import positive_number, refusal, switch, whole_number
from ...messages import counted
from ...rows.complex_rows import undefined_for_complex

_STEPS_IN_A_WINDOW = 16
# An exponential window has about as many effective rows as so many halflives.
_HALFLIVES_IN_A_WINDOW = 3
# The latest rows, which show what has gone dead, are a tenth of a window within these limits.
_FEWEST_LATEST = 50
_MOST_LATEST = 1000
_LATEST_FOR_A_VARIABLE = 4


def _in_rows(name: str, value: Any) -> Any:
    if value is not None and not isinstance(value, Real):
        raise refusal(name, "a number of rows", value, "a tracker has no windows by time, and no expanding one")
    return value


class TrackerSettings(NamedTuple):
    """The options of `SourceTracker`, with their defaults filled in."""

    size: int | None
    step: int
    count: int | None  # type: ignore[assignment]
    halflife: float | None
    min_rows: int | None
    refine: bool | None

    @classmethod
    def checked(cls, size: Any, step: Any, count: Any, halflife: Any, min_rows: Any, refine: Any) -> "TrackerSettings":
        """Read a caller's options, or refuse them."""
        if (_in_rows("size", size) is None) == (_in_rows("halflife", halflife) is None):
            raise ValueError("pass either size= for a sliding window, or halflife= for an exponential one")
        size = None if size is None else whole_number("size", size, least=2)
        halflife = None if halflife is None else positive_number("halflife", halflife)
        count = None if count is None else whole_number("count", count)
        min_rows = None if min_rows is None else whole_number("min_rows", min_rows, least=2)
        if size and min_rows and min_rows > size:
            raise ValueError(f"min_rows must be at most size, {size:,}, not {min_rows:,}")
        refine = None if refine is None else switch("refine", refine)
        if refine and halflife:
            raise ValueError("refine=True needs the window's rows, which halflife does not keep: pass size=")
        settings = cls(size, 1, count, halflife, min_rows, refine)
        if _in_rows("step", step) is None:
            step = max(1, settings.window_rows // _STEPS_IN_A_WINDOW)
        return settings._replace(step=whole_number("step", step))

    @property
    def window_rows(self) -> int:
        """How many rows a full window has, in effect."""
        return self.size or math.ceil(_HALFLIVES_IN_A_WINDOW * (self.halflife or 0))

    def refines(self, is_complex: bool) -> bool:
        """Tell whether JADE's sources are to be refined."""
        return self.refine is not False and self.size is not None and not is_complex

    def require_fit(self, variables: int, is_complex: bool) -> None:
        """Refuse options that cannot work with so many variables."""
        if self.refine and is_complex:
            raise undefined_for_complex("refine=True", "leave it out")
        if self.count and self.count > variables:
            raise ValueError(f"count must be at most the number of variables, {variables:,}, not {self.count:,}")
        if self.window_rows <= variables:
            raise ValueError(
                f"a window of {counted(self.window_rows, 'row')} is too short for {counted(variables, 'variable')}: "
                "take a longer one, or if the variables are in rows, pass x.T"
            )

    def next_stop(self, rows_seen: int, variables: int) -> int:
        """Give the number of rows at which the next window ends."""
        first = self.min_rows or self.size or math.ceil(self.halflife or 0)
        least = max(first, variables + 1, rows_seen + 1)
        return least + ((self.size or 0) - least) % self.step

    def latest_rows(self, variables: int) -> int:
        """Say in how many of a window's last rows a dead channel must show."""
        share = min(self.window_rows // 10, _MOST_LATEST)
        return min(self.window_rows, max(share, _FEWEST_LATEST, _LATEST_FOR_A_VARIABLE * variables))
