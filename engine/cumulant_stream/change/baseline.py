"""A table's baseline: rows of its own, or the stream's first rows as they pass."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.pools.pool import Pool

from ..io.frames import batches_of
from ..io.variables import Variables, checked_rows
from ..memory import require_bytes
from ..stats.statistic import Columns, JointStatistics, text_column
from .blocking import Blocking
from .detector import Detector, Verdict, require_detector_memory

NO_WINDOW_AFTER_BASELINE = "no window lies wholly after the baseline, so none has been tested for change"


def baseline_rows(source: Any, variables: Variables, order: int) -> Floats:
    """Read a baseline whole. Its columns must fit `variables`, and settle them if they are still open."""
    parts, count = [], 0
    try:
        for batch in batches_of(source):
            if len((table := variables.fit(batch)).rows):
                parts.append(checked_rows(table.rows, order, table.names, count).copy())
                variables.adopt(table, batch)
                count += len(parts[-1])
    except ValueError as error:
        raise ValueError(f"the baseline: {error}") from None
    if not parts:
        raise ValueError("the baseline has no rows")
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def wander_note(orders: tuple[int, ...]) -> str:
    """Say which orders fail the baseline's test against itself."""
    which = (
        f"order {orders[0]} already wanders"
        if len(orders) == 1
        else f"orders {', '.join(map(str, orders))} already wander"
    )
    return (
        f"{which} within the baseline, so only a change well beyond that wander is reported there, and its p-value is "
        "rough: judge it by its size, or use a longer baseline, longer blocks, or changes in place of levels"
    )


class Baseline:
    """Gives verdicts once it has all of its rows.

    Parameters
    ----------
    rows
        Those known so far.
    leading
        How many of the stream's first rows the baseline is; 0 if it is a table of its own.
    on_wander
        Takes the orders that fail its test against itself, if any do.
    """

    def __init__(
        self,
        rows: Floats,
        leading: int,
        blocking: Blocking,
        order: int,
        alpha: float,
        pool: Pool,
        on_wander: Callable[[tuple[int, ...]], None],
    ) -> None:
        blocking.require_baseline(leading or len(rows), order, alpha)
        require_detector_memory(leading or len(rows), rows.shape[1], blocking, order)
        self.leading, self._rows = leading, rows
        self._test, self._on_wander = (blocking, order, alpha, pool), on_wander
        self._detector: Detector | None = None
        if leading:
            require_bytes(8 * leading * rows.shape[1], f"a baseline of {leading:,} rows", "use a shorter one")
            self._rows = np.empty((leading, rows.shape[1]))
            self._rows[: len(rows)] = rows

    @property
    def wandering(self) -> tuple[int, ...]:
        """The orders that wander within the baseline; none until a window has been judged."""
        return self._detector.wandering if self._detector else ()

    def known_rows(self, rows_seen: int) -> Floats:
        """Give what a checkpoint must hold, when so many of the stream's rows have entered the window."""
        return self._rows[:rows_seen] if self.leading else self._rows

    def collect(self, values: AnyArray, first_row: int) -> None:
        """Keep what belongs to the baseline among the stream's rows from `first_row` on."""
        if first_row < self.leading:
            self._rows[first_row : first_row + len(values)] = values[: self.leading - first_row]

    def verdict(self, start: int, stop: int, rows: Callable[[int, int], Floats]) -> Verdict | None:
        """Judge a window as `Detector.verdict` does, unless it overlaps the baseline."""
        if start < self.leading:
            return None
        if self._detector is None:
            self._detector = Detector(self._rows, *self._test)
            if self._detector.wandering:
                self._on_wander(self._detector.wandering)
        return self._detector.verdict(start, stop, rows)


def change_columns(joint: JointStatistics, baseline: Baseline) -> Columns:
    """Give each order's p-value and size, and what changed; NaN and nothing for a window that overlaps the baseline."""
    assert joint.row_source is not None  # A baseline needs fixed windows, which keep their rows.
    pvalues, sizes = np.full((2, joint.order, len(joint.rows)), np.nan)
    orders: list[tuple[str, ...]] = [()] * len(joint.rows)
    variables = orders.copy()
    for i, (start, stop) in enumerate(zip(joint.starts.tolist(), joint.stops.tolist(), strict=True)):
        verdict = baseline.verdict(start, stop, joint.row_source)
        if verdict:
            pvalues[:, i] = verdict.pvalues
            sizes[:, i] = verdict.sizes
            orders[i] = tuple(map(str, verdict.orders))
            variables[i] = tuple(joint.names[j] for j in verdict.variables)
    columns: Columns = {f"change_p{order}": column for order, column in enumerate(pvalues, 1)}
    columns |= {f"change_size{order}": column for order, column in enumerate(sizes, 1)}
    return columns | {"changed": text_column(orders), "changed_variables": text_column(variables)}
