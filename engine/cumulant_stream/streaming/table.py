"""The table of windows as a pandas DataFrame."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cumulant_workers.codegen.compiling import CompileWatch
from cumulant_workers.pools.pool import Pool

from ..estimators.costs import ROWS, Demand
from ..estimators.estimator import Recipe, Resources
from ..schedules.by_count import CountSchedule
from ..statistics.catalogue import TableSpec
from ..statistics.statistic import Columns, joined_names
from ..tables.batches import batches_of, gathered, joined_labels, row_count
from ..tables.variables import Variables
from ..wording import COMPILING, too_few_rows
from .tabulator import Block, Tabulator
from .window import Window

# Blocks of one window each are joined this often, or their arrays' headers would outweigh their numbers.
_LOOSE_BLOCKS = 256


class _Collector:
    """Gathers blocks, without their tensors."""

    def __init__(self) -> None:
        self.parts: list[Columns] = []
        self._labels: list[Any] = []
        self._loose = 0

    def add(self, block: Block) -> None:
        numbers, starts, stops = block.windows
        self.parts.append({"window": numbers, "start": starts, "stop": stops} | block.columns)
        self._labels.append(block.labels)
        self._loose += 1
        if self._loose == _LOOSE_BLOCKS:
            self._join(self._loose)

    def _join(self, count: int) -> None:
        parts, labels, self._loose = self.parts[-count:], self._labels[-count:], 0
        self.parts[-count:] = [{name: np.concatenate([part[name] for part in parts]) for name in parts[0]}]
        self._labels[-count:] = [joined_labels(labels, [len(part["window"]) for part in parts])]

    def frame(self) -> Any:
        import pandas as pd

        first, lengths = self.parts[0], [len(part["window"]) for part in self.parts]
        floats = [name for name, column in first.items() if column.dtype.kind == "f"]
        block = np.empty((len(floats), sum(lengths)))  # As pandas holds it, so that the numbers are copied once.
        for name, column in zip(floats, block, strict=True):
            np.concatenate([part[name] for part in self.parts], out=column)
        labels = joined_labels(self._labels, lengths)
        index = labels if labels is None or labels.nlevels > 1 else labels.rename("time")
        frame = pd.DataFrame(block.T, index, floats, copy=False)
        for place, (name, column) in enumerate(first.items()):
            if column.dtype.kind != "f":
                column = np.concatenate([part[name] for part in self.parts])
                frame.insert(place, name, joined_names(column) if column.dtype == object else column)
        return frame


@contextlib.contextmanager
def _progress_bar(shown: bool, total_rows: int | None) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda rows: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total_rows, unit=" rows", unit_scale=True) as bar, CompileWatch(lambda: bar.write(COMPILING)):
        yield lambda rows: bar.update(rows - bar.n)


def rolling_statistics(
    source: Any,
    size: int,
    step: int = 1,
    order: int = 4,
    *,
    statistics: Sequence[str] | str | None = None,
    alpha: float = 0.001,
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
    source, size, step, order, variables, precision, cache_bytes, pool
        As for `rolling`.
    form : {"auto", "packed", "rows"}
        "auto" takes whichever a cost model expects to be faster. ``attrs["form"]`` of the table says which.
    statistics : sequence of str, optional
        Any of "norms", "nu", "marginals", "gaussian", "top" and "columns". The default is all but the last.
        Only those asked for are computed.
    alpha : float
        The chance of a false alarm in a window.
    progress : bool
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        Indexed by the label of each window's last row, where the rows have labels.

    Raises
    ------
    ValueError
        For a bad argument or row, or if the rows are too few for one window.

    See Also
    --------
    read_table, plot, load_run

    Examples
    --------
    >>> x = pd.DataFrame({"a": [0, 0, 0, 4, 8]}, pd.date_range("2024-01-01", periods=5))
    >>> cs.rolling_statistics(x, size=4, statistics=["nu"]).round(2)
                window  start  stop   nu3   nu4
    time
    2024-01-04       1      0     4  1.15  0.67
    2024-01-05       2      1     5  0.49  1.37
    """
    recipe, spec = Recipe.checked(size, order, precision, form), TableSpec.checked(statistics, alpha)
    schedule, collector, rows = CountSchedule(recipe.size, step), _Collector(), 0
    demand = Demand(schedule.step, spec.wanted)
    window = Window(recipe, Resources.checked(pool, cache_bytes), Variables.declared(variables), demand)
    tables = window.admitted(batches_of(source))
    with _progress_bar(progress, row_count(source)) as show:
        if first := next(tables, None):  # Only now is the number of variables known, and with it the method.
            tabulator = Tabulator(window, schedule, spec, collector.add)
            least_rows = tabulator.preferred_rows if row_count(source) is None else 1
            for table in gathered(itertools.chain([first], tables), least_rows):
                for _ in tabulator.take(table.values, table.labels, rows):
                    show(window.rows_seen)
                show(rows := rows + len(table.values))
    if not collector.parts:
        raise ValueError(too_few_rows("the source", rows, recipe.size))
    frame = collector.frame()
    frame.attrs["form"] = "rows" if window.method == ROWS else "packed"
    return frame
