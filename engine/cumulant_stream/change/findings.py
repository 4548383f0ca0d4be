"""From the two tests' results to one answer for each window, and from those answers to episodes with their onsets."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeVar

_Variable = TypeVar("_Variable", int, str)


class Onset(NamedTuple):
    """The row at which a change is estimated to begin, and its label."""

    row: int
    label: Hashable | None


class Finding(NamedTuple):
    """The sequential test's result after one block: its score, and by changed order the variables and the onset."""

    block: int
    score: float
    variables: dict[int, tuple[int, ...]]
    onsets: dict[int, Onset]


def usual_variables(cells: Sequence[Sequence[_Variable]]) -> list[_Variable]:
    """List the variables that are named most often, down to a third of the leading one's count."""
    counts = Counter(variable for cell in cells for variable in cell).most_common()
    return [variable for variable, count in counts if 3 * count >= counts[0][1]]


def variables_by_order(findings: Sequence[Finding]) -> dict[int, list[int]]:
    """Give the orders that any of a window's blocks found changed, each with its variables."""
    orders = sorted({order for finding in findings for order in finding.variables})
    return {order: usual_variables([each.variables.get(order, ()) for each in findings]) for order in orders}


class OpenEpisodes(NamedTuple):
    """The episodes that the next window may continue.

    Attributes
    ----------
    last_stops
        By order, the stop of the last window in which it had changed.
    onsets
        By order, that of its episode, from the oldest episode to the newest.
    alarm_row
        The stop of the first window since which some episode has always been open.
    """

    last_stops: dict[int, int]
    onsets: dict[int, Onset]
    alarm_row: int

    @classmethod
    def none(cls) -> "OpenEpisodes":
        """Give the state before any change."""
        return cls({}, {}, 0)

    def open_at(self, start: int, previous_stop: int) -> "OpenEpisodes":
        """Keep those that a window may continue: as in `episodes`, if it follows theirs, or overlaps or touches it."""
        last_stops = {order: last for order, last in self.last_stops.items() if last >= min(start, previous_stop)}
        onsets = {order: onset for order, onset in self.onsets.items() if order in last_stops}
        return OpenEpisodes(last_stops, onsets, self.alarm_row)

    def begun(self, orders: Sequence[int], onset: Onset, stop: int) -> "OpenEpisodes":
        """Add episodes that a window is the first of."""
        alarm_row = self.alarm_row if self.onsets else stop
        return OpenEpisodes(self.last_stops, self.onsets | dict.fromkeys(orders, onset), alarm_row)

    def continued(self, orders: Sequence[int], stop: int) -> "OpenEpisodes":
        """Note that these orders are changed in the window that stops here."""
        return self._replace(last_stops=self.last_stops | dict.fromkeys(orders, stop))

    def newest_onset(self, orders: Sequence[int]) -> Onset | None:
        """Give the onset of the episode that began last among these orders'."""
        return next((onset for order, onset in reversed(self.onsets.items()) if order in orders), None)
