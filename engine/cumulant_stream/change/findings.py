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
    """Give the orders that any of a window's blocks found changed, each with its latest leader and usual variables."""
    found = {}
    for order in sorted({order for finding in findings for order in finding.variables}):
        cells = [finding.variables[order] for finding in findings if order in finding.variables]
        found[order] = list(dict.fromkeys([cells[-1][0], *usual_variables(cells)]))
    return found


class OpenEpisodes(NamedTuple):
    """The episodes that the next window may continue.

    Attributes
    ----------
    last_stops, last_variables
        By order, the stop of the last window in which it had changed, and that window's variables.
    onsets
        By order, that of its episode, from the oldest episode to the newest.
    alarm_row
        The stop of the first window since which some episode has always been open.
    """

    last_stops: dict[int, int]
    last_variables: dict[int, tuple[str, ...]]
    onsets: dict[int, Onset]
    alarm_row: int

    @classmethod
    def none(cls) -> "OpenEpisodes":
        """Give the state before any change."""
        return cls({}, {}, {}, 0)

    def open_at(
        self, start: int, previous_stop: int, orders: Sequence[int], variables: Sequence[str]
    ) -> "OpenEpisodes":
        """Keep those that a window with these changes may continue, by the rule that `episodes` has."""

        def is_open(order: int) -> bool:
            is_of_others = order in orders and not set(variables) & set(self.last_variables[order])
            return self.last_stops[order] == previous_stop or (self.last_stops[order] >= start and not is_of_others)

        kept = list(filter(is_open, self.onsets))
        last_stops = {order: self.last_stops[order] for order in kept}
        last_variables = {order: self.last_variables[order] for order in kept}
        return OpenEpisodes(last_stops, last_variables, {order: self.onsets[order] for order in kept}, self.alarm_row)

    def begun(self, orders: Sequence[int], onset: Onset, stop: int) -> "OpenEpisodes":
        """Add episodes that a window is the first of."""
        alarm_row = self.alarm_row if self.onsets else stop
        return self._replace(onsets=self.onsets | dict.fromkeys(orders, onset), alarm_row=alarm_row)

    def continued(self, orders: Sequence[int], variables: tuple[str, ...], stop: int) -> "OpenEpisodes":
        """Note the changes of the window that stops here."""
        last_variables = self.last_variables | dict.fromkeys(orders, variables)
        return self._replace(last_stops=self.last_stops | dict.fromkeys(orders, stop), last_variables=last_variables)

    def newest_onset(self, orders: Sequence[int]) -> Onset | None:
        """Give the onset of the episode that began last among these orders'."""
        return next((onset for order, onset in reversed(self.onsets.items()) if order in orders), None)
