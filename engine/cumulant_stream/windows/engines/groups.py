"""The pass over small groups of variables, which runs beside an engine and answers for the groups in its place.

It serves every kind of window, with or without missing values. The workers each take some of the groups.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.jit.lanes import LANES
from cumulant_workers.kernels.group_plan import Groups, group_plan
from cumulant_workers.kernels.group_queue import GroupQueue
from cumulant_workers.kernels.groups import empty_tally
from cumulant_workers.kernels.single_variables import are_single_variables
from cumulant_workers.kernels.spans import Spans
from cumulant_workers.pools.operations import measure_accumulating_groups, measure_sliding_groups
from cumulant_workers.pools.pool import Pool, even_parts, worthwhile_parts
from cumulant_workers.pools.tasks import Task
from cumulant_workers.small import groups as small

from ..schedule import Places
from .engine import STRETCH_VALUES, Engine
from .ring import Tape

# A tally's work on one element of one row or window takes as long as this many multiply-adds of the moment kernel.
_ELEMENT_WORK = 10
_SINGLE_ELEMENT_WORK = 3
# One call of a queue takes about as long as a pass over so many rows.
_ROWS_FOR_A_CALL = 200
# What the stored arrays of the pass over the variables' own groups begin with, and its rows of a benchmark apart.
OF_VARIABLES = "tally"
_BENCHMARK = "benchmark_rows"


class GroupPass(ABC):
    """Sees each row before the `engine` does, and gives the groups' elements of the windows that the engine has due.

    Parameters
    ----------
    columns
        The variables, and any benchmark of its own.
    name
        What the names of its stored arrays begin with.

    Attributes
    ----------
    most_windows
        How many it should be asked for at a time.
    warm_up
        The stream's first rows that have no values. Windows of every row so far do not wait for those.
    """

    warm_up = 0

    def __init__(self, engine: Engine, families: tuple[Groups, ...], columns: int, name: str) -> None:
        self._engine = engine
        self._spec = engine.spec
        self._families = families
        self._name = name
        self._columns = columns
        self._tape = Tape(columns)
        self.most_windows = max(1, STRETCH_VALUES // sum(groups.rows for groups in families))

    @abstractmethod
    def add(self, rows: AnyArray) -> Floats:
        """Take the stream's next rows, and give them back converted."""

    @abstractmethod
    def elements(self, places: Places) -> Floats:
        """Answer for some windows, as in `WindowArrays.cumulants`."""

    def held_rows(self) -> Floats:
        """Give the rows of the engine's ring, in memory that is never written again."""
        ring = self._engine.ring
        return self._tape.rows(ring.start, ring.stop)[:, : ring.dim]

    def state(self) -> dict[str, Floats]:
        """Give the arrays, beside the engine's rows, that decide later results."""
        return {}

    def restore(self, held: Floats, arrays: Callable[[str], Floats]) -> None:  # noqa: B027 (one is never stored)
        """Go on from the rows that the restored engine holds, and from the arrays of `state` by name."""

    def _fewest_rows(self, places: Places) -> Ints:
        """Give the rows that a group needs in each window: `min_rows`, or else all of them."""
        if self._spec.min_rows:
            return np.full(len(places.stops), self._spec.min_rows)
        return (places.stops - self.warm_up).clip(1) if self._spec.accumulates else places.stops - places.starts


def _worthwhile_workers(groups: Groups, rows: int, windows: int, pool: Pool) -> int:
    element_work = _SINGLE_ELEMENT_WORK if are_single_variables(groups) else _ELEMENT_WORK
    work = element_work * len(groups.variables) * len(group_plan(groups).factors) * (rows + 3 * windows)
    return worthwhile_parts(work, pool.size, pool.min_work)


def shares_of(groups: Groups, rows: Floats, windows: int, pool: Pool) -> Iterator[tuple[slice, Floats, Groups]]:
    """Divide groups among as many workers as they are worth. Yield each one's range, rows and groups."""
    vectors = -(-len(groups.variables) // LANES)
    for first, stop in even_parts(0, vectors, min(vectors, _worthwhile_workers(groups, len(rows), windows, pool))):
        own = slice(first * LANES, stop * LANES)
        variables = groups.variables[own]
        if pool.is_one_process or not first:
            yield own, rows, groups._replace(variables=variables)
            continue
        columns, renumbered = np.unique(variables, return_inverse=True)  # Other ranks are sent only these.
        yield own, rows[:, columns], groups._replace(variables=renumbered.reshape(variables.shape))


def _sliding_on(pool: Pool, rows: Floats, spans: Spans, groups: Groups) -> Floats:
    """Have each worker take some of the groups. Where those are too few for that, each takes a stretch of time."""
    windows = len(spans.stops)
    workers = _worthwhile_workers(groups, len(rows), windows, pool)
    if workers == 1 or len(groups.variables) > (workers - 1) * LANES:
        shares = shares_of(groups, rows, windows, pool)
        tasks = [Task(measure_sliding_groups, (own_rows, *spans, *own)) for _, own_rows, own in shares]
        axis = 1
    else:
        stretches = (spans.take(slice(*part)).alone_in(rows) for part in even_parts(0, windows, min(windows, workers)))
        tasks = [Task(measure_sliding_groups, (own_rows, *own, *groups)) for own_rows, own in stretches]
        axis = 2
    answers = [answer for (answer,) in pool.run(tasks)]
    return answers[0] if len(answers) == 1 else np.concatenate(answers, axis=axis)


def sliding_answers(rows: Floats, spans: Spans, families: Sequence[Groups], pool: Pool, in_numpy: bool) -> Floats:
    """Answer for windows that keep their rows, as in `WindowArrays.cumulants`."""
    if in_numpy:
        return stacked([small.sliding_elements(rows, spans, groups) for groups in families])
    return stacked([_sliding_on(pool, rows, spans, groups) for groups in families])


def pass_for(engine: Engine, families: tuple[Groups, ...], columns: int, name: str) -> GroupPass:
    """Make the pass that suits an engine's windows."""
    sliding = PushedGroups if engine.job.is_pushed else SlidingGroups
    accumulating = SmallAccumulatingGroups if engine.small_rows else AccumulatingGroups
    kind = accumulating if engine.spec.accumulates else sliding
    return kind(engine, families, columns, name)


def stacked(families: list[Floats]) -> Floats:
    """Stack the answers, each [element, group, window], for some families of groups."""
    flat = [array.reshape(array.shape[0] * array.shape[1], array.shape[2]) for array in families]
    return flat[0] if len(flat) == 1 else np.concatenate(flat)


class SlidingGroups(GroupPass):
    """For windows that keep their rows. It measures ahead, as a call costs a pass over a whole window."""

    def __init__(self, engine: Engine, families: tuple[Groups, ...], columns: int, name: str) -> None:
        super().__init__(engine, families, columns, name)
        self._tape = Tape(columns, keeps_layout=not engine.job.is_pushed and all(map(are_single_variables, families)))
        # The windows that have been measured ahead of those that were asked for.
        self._ahead = np.empty(0, np.int64)
        self._answers = np.empty((0, 0))

    def add(self, rows: AnyArray) -> Floats:
        return self._tape.append(rows, self._engine.start)

    def elements(self, places: Places) -> Floats:
        count = len(places.stops)
        passed = int(self._ahead.searchsorted(places.stops[0]))
        if passed + count > len(self._ahead):
            ahead = self._with_later_windows(places)
            first = int(ahead.starts[0])
            rows = self._tape.rows(first, int(ahead.stops[-1]))
            spans = self._engine.spans_of(ahead, first)
            in_numpy = bool(ahead.stops[0] <= self._engine.small_rows)
            self._answers = sliding_answers(rows, spans, self._families, self._spec.workers, in_numpy)
            self._ahead = ahead.stops
            passed = 0
        return self._answers[:, passed : passed + count]

    def _with_later_windows(self, places: Places) -> Places:
        """Add the windows that follow some, as far as their rows are known."""
        stop = int(places.stops[0])
        small_rows = self._engine.small_rows
        known = min(self._tape.stop, small_rows) if stop <= small_rows else self._tape.stop
        if known == places.stops[-1]:
            return places
        ahead = self._engine.schedule.places(stop - 1, known)
        within_half = int(np.searchsorted(ahead.stops, stop + (stop - ahead.starts[0]) // 2))
        return ahead.take(slice(max(len(places.stops), self.most_windows, within_half)))

    def state(self) -> dict[str, Floats]:
        ring = self._engine.ring
        has_benchmark = self._columns == ring.dim + 1 and self._name == OF_VARIABLES
        return {_BENCHMARK: self._tape.rows(ring.start, ring.stop)[:, -1]} if has_benchmark else {}

    def restore(self, held: Floats, arrays: Callable[[str], Floats]) -> None:
        if held.shape[1] < self._columns:
            held = np.column_stack([held, arrays(_BENCHMARK)])
        self._tape = Tape(self._columns, self._engine.start)
        self._tape.append(held, self._engine.start)


class PushedGroups(SlidingGroups):
    """For rows that come one at a time. A few windows go through queues, which keep their tallies between calls."""

    def __init__(self, engine: Engine, families: tuple[Groups, ...], columns: int, name: str) -> None:
        super().__init__(engine, families, columns, name)
        self._queues = [GroupQueue(groups) for groups in families]

    def _of_window(self, start: int, stop: int) -> Floats:
        rows = self._tape.rows(start, stop)
        fewest = self._spec.min_rows or stop - start
        families = [queue.elements(rows, start, fewest).reshape(-1, 1) for queue in self._queues]
        return families[0] if len(families) == 1 else np.concatenate(families)

    def elements(self, places: Places) -> Floats:
        if len(places.stops) == 1:
            return self._of_window(int(places.starts[0]), int(places.stops[0]))
        if len(places.stops) * _ROWS_FOR_A_CALL > places.stops[0] - places.starts[0]:
            return super().elements(places)
        return np.hstack(list(map(self._of_window, places.starts.tolist(), places.stops.tolist())))


class AccumulatingGroups(GroupPass):
    """For expanding and exponential windows. Its tallies never pass the engine, so a checkpoint can hold both."""

    def __init__(self, engine: Engine, families: tuple[Groups, ...], columns: int, name: str) -> None:
        super().__init__(engine, families, columns, name)
        self._tallied = 0  # The tallies have so many rows.
        self._tallies = [empty_tally(groups, len(groups.variables)) for groups in families]
        self._ages = Tape(1)  # The halflives from the row before to each.
        self._ahead = (0, self._tallies)  # The row at which the last answer ended, and the tallies there.

    def add(self, rows: AnyArray) -> Floats:
        self._catch_up()
        self._ages.append(self._engine.ages_of(self._tape.stop, len(rows))[:, None], self._tallied)
        return self._tape.append(rows, self._tallied)

    def _advanced(self, stop: int, windows: Ints) -> tuple[Floats, list[Floats]]:
        """Give the answers on the way to a row, and the tallies there. Nothing changes."""
        first = self._tallied
        rows = self._tape.rows(first, stop)
        ages = self._ages.rows(first, stop)[:, 0] if self._spec.halflife else np.empty(0)
        families = []
        tallies = []
        for groups, tally in zip(self._families, self._tallies, strict=True):
            tasks = [
                Task(measure_accumulating_groups, (own_rows, ages, windows, tally[:, columns], *own))
                for columns, own_rows, own in shares_of(groups, rows, len(windows), self._spec.workers)
            ]
            answers, parts = zip(*self._spec.workers.run(tasks), strict=True)
            families.append(answers[0] if len(answers) == 1 else np.concatenate(answers, axis=1))
            tallies.append(np.hstack(parts))
        return stacked(families), tallies

    def _catch_up(self) -> None:
        """Bring the tallies to the last row that has entered the engine."""
        entered = self._engine.ring.stop
        row, tallies = self._ahead
        if self._tallied < row <= entered:
            self._tallies = tallies
            self._tallied = row
        if self._tallied < entered:
            _, self._tallies = self._advanced(entered, np.empty((0, 2), np.int64))
            self._tallied = entered

    def elements(self, places: Places) -> Floats:
        self._catch_up()
        stop = int(places.stops[-1])
        windows = np.column_stack([places.stops - self._tallied, self._fewest_rows(places)])
        answers, tallies = self._advanced(stop, windows)
        self._ahead = (stop, tallies)
        return answers

    def state(self) -> dict[str, Floats]:
        self._catch_up()
        return {f"{self._name}{number}": tally for number, tally in enumerate(self._tallies)}

    def restore(self, held: Floats, arrays: Callable[[str], Floats]) -> None:
        self._tallied = self._engine.ring.stop
        self._tape = Tape(self._columns, self._tallied)
        self._ages = Tape(1, self._tallied)
        self._tallies = list(map(arrays, self.state()))


class SmallAccumulatingGroups(GroupPass):
    """For a small table's expanding and exponential windows. It keeps every row, and has no checkpoint."""

    def __init__(self, engine: Engine, families: tuple[Groups, ...], columns: int, name: str) -> None:
        super().__init__(engine, families, columns, name)
        self._ages = Tape(1)

    def add(self, rows: AnyArray) -> Floats:
        self._ages.append(self._engine.ages_of(self._tape.stop, len(rows))[:, None], 0)
        return self._tape.append(rows, 0)

    def elements(self, places: Places) -> Floats:
        stop = int(places.stops[-1])
        windows = self._ages.rows(0, stop)[:, 0], places.starts, places.stops, self._fewest_rows(places)
        rows = self._tape.rows(0, stop)
        return stacked([small.accumulated_elements(rows, *windows, groups) for groups in self._families])
