"""The baseline that a table's windows are compared with: separate data, or the stream's first rows as they pass."""

from collections.abc import Callable

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.pools.pool import Pool

from ..hints import Stream
from ..io.frames import batches_of
from ..io.variables import Variables, checked_rows
from ..memory import require_bytes
from ..messages import message_of
from ..stats.statistic import Columns, JointStatistics, RowSource, text_column
from .blocking import Blocking
from .detector import Detector, Verdict, require_detector_memory

NO_WINDOW_AFTER_BASELINE = "no window lies wholly after the baseline, so none has been tested for change"


def baseline_rows(source: Stream, variables: Variables, order: int) -> Floats:
    """Read a baseline whole. Its columns must match `variables`, and define them if nothing has yet."""
    parts = []
    count = 0
    try:
        for data in batches_of(source):
            batch = variables.fit(data)
            if len(batch.rows):
                parts.append(checked_rows(batch.rows, order, batch.names, count).copy())
                variables.adopt(batch, data)
                count += len(batch.rows)
    except ValueError as error:
        raise ValueError("the baseline: " + message_of(error)) from None
    if not parts:
        raise ValueError("the baseline has no rows")
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def wander_note(orders: tuple[int, ...]) -> str:
    """Say which orders fail the baseline's test against itself."""
    if len(orders) == 1:
        which = f"order {orders[0]} already wanders"
    else:
        which = f"orders {', '.join(map(str, orders))} already wander"
    return (
        f"{which} within the baseline, so only a change well beyond that wander is reported there, and its p-value is "
        "rough: judge it by its size, or use a longer baseline, longer blocks, or changes in place of levels"
    )


class Baseline:
    """Collects the baseline's rows, and then tests windows against them.

    Parameters
    ----------
    rows
        The baseline's rows that are known so far.
    leading
        How many of the stream's first rows the baseline is; 0 if it is separate data.
    on_wander
        Is called with the orders that fail the baseline's test against itself, if any do.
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
        length = leading or len(rows)
        dim = rows.shape[1]
        blocking.require_baseline(length, order, alpha)
        require_detector_memory(length, dim, blocking, order)
        self.leading = leading
        self._rows = rows
        self._blocking = blocking
        self._order = order
        self._alpha = alpha
        self._pool = pool
        self._on_wander = on_wander
        self._detector: Detector | None = None
        if leading:
            require_bytes(8 * leading * dim, f"a baseline of {leading:,} rows", "use a shorter one")
            self._rows = np.empty((leading, dim))
            self._rows[: len(rows)] = rows

    @property
    def wandering(self) -> tuple[int, ...]:
        """The orders that wander within the baseline; none until a window has been tested."""
        return self._detector.wandering if self._detector else ()

    def known_rows(self, rows_seen: int) -> Floats:
        """Give the rows that a checkpoint must hold, when so many of the stream's rows have entered the window."""
        return self._rows[:rows_seen] if self.leading else self._rows

    def collect(self, values: AnyArray, first_row: int) -> None:
        """Keep what belongs to the baseline among the stream's rows from `first_row` on."""
        if first_row < self.leading:
            self._rows[first_row : first_row + len(values)] = values[: self.leading - first_row]

    def verdict(self, start: int, stop: int, rows: RowSource) -> Verdict | None:
        """Test a window as `Detector.verdict` does, unless it overlaps the baseline."""
        if start < self.leading:
            return None
        if self._detector is None:
            self._detector = Detector(self._rows, self._blocking, self._order, self._alpha, self._pool)
            if self._detector.wandering:
                self._on_wander(self._detector.wandering)
        return self._detector.verdict(start, stop, rows)


def change_columns(joint: JointStatistics, baseline: Baseline) -> Columns:
    """Give each order's p-value and size, and what changed; NaN and nothing for a window that overlaps the baseline."""
    assert joint.row_source is not None  # A baseline needs fixed windows, which keep their rows.
    windows = len(joint.rows)
    pvalues = np.full((joint.order, windows), np.nan)
    sizes = np.full((joint.order, windows), np.nan)
    orders: list[tuple[str, ...]] = [()] * windows
    variables: list[tuple[str, ...]] = [()] * windows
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
