"""The table of windows as a pandas DataFrame."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray
from cumulant_workers.codegen.compiling import CompileWatch
from cumulant_workers.pools.pool import Pool

from ..arguments import whole_number
from ..change.baseline import NO_WINDOW_AFTER_BASELINE, Baseline, baseline_rows, wander_note
from ..change.blocking import Blocking
from ..estimators.costs import ROWS
from ..estimators.estimator import Resources
from ..schedules.choosing import checked_shape
from ..statistics.catalogue import TableSpec
from ..statistics.statistic import Columns, joined_names
from ..tables.batches import gathered, joined_labels, row_count
from ..tables.variables import Variables
from ..wording import COMPILING, transposing_advice, warn_caller
from .pacing import labelled_tables
from .planning import blocking_for, demand_for, recipe_for, why_no_window
from .tabulator import Block, Sink, Tabulator
from .window import Window

# Blocks of one window each are joined this often, or their arrays' headers would outweigh their numbers.
_LOOSE_BLOCKS = 256


class _Collector(Sink):
    """Gathers blocks, without their tensors. Floats go straight into one array, laid out as pandas holds it."""

    def __init__(self, expected_windows: int) -> None:
        self._expected, self._count, self._floats = expected_windows, 0, np.empty((0, 0))
        self._names: list[str] = []
        self.parts: list[Columns] = []
        self._labels: list[Any] = []
        self._loose, self.notes = 0, list[str]()

    def note(self, text: str) -> None:
        self.notes.append(text.replace("--standardise", "standardise=True"))

    def caution(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.notes.append(text)
        warn_caller(text)

    def write(self, block: Block) -> None:
        numbers, starts, stops = block.windows
        columns = {"window": numbers, "start": starts, "stop": stops} | block.columns
        self._names = self._names or list(columns)
        self._add_floats([column for column in columns.values() if column.dtype.kind == "f"], len(numbers))
        self.parts.append({name: column for name, column in columns.items() if column.dtype.kind != "f"})
        self._labels.append(block.labels)
        self._loose += 1
        if self._loose == _LOOSE_BLOCKS:
            self._join(self._loose)

    def _add_floats(self, columns: list[AnyArray], count: int) -> None:
        stop = self._count + count
        if stop > self._floats.shape[1]:
            larger = np.empty((len(columns), self._expected if stop <= self._expected else 2 * stop))
            larger[: len(self._floats), : self._count] = self._floats[:, : self._count]
            self._floats = larger
        for row, column in zip(self._floats, columns, strict=True):
            row[self._count : stop] = column
        self._count = stop

    def _join(self, count: int) -> None:
        parts, labels, self._loose = self.parts[-count:], self._labels[-count:], 0
        self.parts[-count:] = [{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}]
        self._labels[-count:] = [joined_labels(labels, [len(part["window"]) for part in parts])]

    def frame(self) -> Any:
        import pandas as pd

        first, lengths = self.parts[0], [len(part["window"]) for part in self.parts]
        floats, block = [name for name in self._names if name not in first], self._floats[:, : self._count]
        labels = joined_labels(self._labels, lengths)
        index = labels if labels is None or labels.nlevels > 1 else labels.rename("time")
        frame = pd.DataFrame(np.ascontiguousarray(block).T, index, floats, copy=False)
        for name in first:
            column = np.concatenate([part[name] for part in self.parts])
            frame.insert(self._names.index(name), name, joined_names(column) if column.dtype == object else column)
        return frame


@contextlib.contextmanager
def _progress_bar(shown: bool, total_rows: int | None) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda rows: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total_rows, unit=" rows", unit_scale=True) as bar, CompileWatch(lambda: bar.write(COMPILING)):
        yield lambda rows: bar.update(rows - bar.n)


def _baseline(
    baseline: Any, blocking: Blocking | None, window: Window, spec: TableSpec, collector: _Collector
) -> Baseline | None:
    if blocking is None:
        return None
    recipe, variables = window.recipe, replace(window.variables)
    if isinstance(baseline, Real):
        rows, leading = np.empty((0, variables.dim or 0)), whole_number("baseline", baseline)
    else:
        rows, leading = baseline_rows(baseline, variables, recipe.order), 0
    return Baseline(
        rows,
        leading,
        blocking,
        recipe.order,
        spec.options.alpha,
        window.resources.pool,
        lambda orders: collector.warn(wander_note(orders)),
    )


def rolling_statistics(
    source: Any,
    size: Any = ...,
    step: Any = 1,
    order: int = 4,
    *,
    halflife: Any = None,
    min_rows: int | None = None,
    times: Any = None,
    statistics: Sequence[str] | str | None = None,
    alpha: float = 0.001,
    standardise: bool = False,
    baseline: Any = None,
    block: int | None = None,
    portfolio: Any = None,
    level: float = 0.95,
    progress: bool = False,
    variables: Any = None,
    form: str = "auto",
    precision: str = "double",
    cache_bytes: int | None = None,
    pool: Pool | None = None,
) -> Any:
    """Compute a table with a row for each window along a stream: what ``cumulants run`` writes to ``windows.csv``.

    Parameters
    ----------
    source, size, step, order, halflife, min_rows, times, variables, precision, cache_bytes, pool
        As for `rolling`.
    form : {"auto", "packed", "rows"}
        "auto" takes whichever a cost model expects to be faster. ``attrs["form"]`` of the table says which,
        and ``attrs["split"]`` how the pool divided a packed window that moved a step at a time.
    statistics : sequence of str, optional
        Any of "norms", "nu", "marginals", "gaussian", "top", "columns" and "mardia". The default is the first five.
        Only those asked for are computed.
    alpha : float
        The chance of a false alarm in a window.
    standardise : bool
        Scale each window's variables to unit variance first, so that no unit dominates.
    baseline : int, array_like or DataFrame, optional
        Also test each window for change from the stream's first so many rows, or from rows of their own, as
        `ChangeMonitor` does. This adds ``change_p1`` ..., ``change_size1`` ..., ``changed`` and ``changed_variables``.
    block : int, optional
        The rows in a block of that test; by default about a tenth of a window.
    portfolio : array_like, pandas.Series, dict or "equal", optional
        Weights. This adds ``portfolio_variance``, ``portfolio_skewness``, ``portfolio_kurtosis``, and the
        ``portfolio_var`` and ``portfolio_es`` of `portfolio_risk`.
    level : float
        The confidence of those two.
    progress : bool
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        Indexed by the label of each window's last row, where the rows have labels. ``attrs["notes"]`` lists what
        the command would say about the figures.

    Raises
    ------
    ValueError
        For a bad argument or row, or if the rows are too few for one window.

    See Also
    --------
    read_table, plot, load_run, episodes

    Examples
    --------
    >>> x = pd.DataFrame({"a": [0, 0, 0, 4, 8]}, pd.date_range("2024-01-01", periods=5))
    >>> cs.rolling_statistics(x, size=4, statistics=["nu"]).round(2)
                window  start  stop   nu3   nu4
    time
    2024-01-04       1      0     4  1.15  0.67
    2024-01-05       2      1     5  0.49  1.37
    """
    shape = checked_shape(size, step, halflife, min_rows)
    recipe = recipe_for(shape, order, precision, form)
    spec = TableSpec.checked(statistics, alpha, recipe.order, standardise, portfolio, level)
    if baseline is None and block is not None:
        raise ValueError("block= is for the comparison with a baseline: pass baseline= too")
    blocking, rows = None if baseline is None else blocking_for(shape, block), 0
    collector = _Collector(((row_count(source) or 0) - shape.size) // int(shape.step) + 1 if shape.is_fixed else 0)
    demand = demand_for(shape, spec)
    window = Window(recipe, Resources.checked(pool, cache_bytes), Variables.declared(variables), demand)
    tables = labelled_tables(window, source, times, shape.needs_times)
    with _progress_bar(progress, row_count(source)) as show:
        if first := next(tables, None):  # Only now is the number of variables known, and with it the method.
            compared = _baseline(baseline, blocking, window, spec, collector)
            tabulator = Tabulator(window, shape, spec, compared, collector)
            least_rows = tabulator.preferred_rows if row_count(source) is None else 1
            for table in gathered(itertools.chain([first], tables), least_rows):
                for _ in tabulator.take(table.values, table.labels, rows):
                    show(window.rows_seen)
                show(rows := rows + len(table.values))
            for _ in tabulator.finish():
                show(window.rows_seen)
    if not collector.parts:
        cause = why_no_window(shape, "the source", rows, window.timeline.notes)
        raise ValueError(cause + transposing_advice(rows, window.variables.dim or 0))
    frame = collector.frame()
    if window.unused_split:
        collector.note(window.unused_split)
    for note in window.timeline.notes:
        collector.note(note)
    if compared and frame["change_p1"].isna().all():
        collector.warn(NO_WINDOW_AFTER_BASELINE)
    frame.attrs |= {
        "form": "rows" if ROWS in (window.method, form) else "packed",
        "split": window.split,
        "notes": collector.notes,
    }
    if compared:
        frame.attrs["wandering"] = compared.wandering
    return frame
