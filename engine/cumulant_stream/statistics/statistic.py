"""What a statistic is: a function from `Measures` to named columns."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray
from cumulant_workers.kernels.sweep_figures import Wanted

from .measures import Measures

# A column holds numbers, or as objects a tuple of names for each window.
Columns = dict[str, AnyArray]


class Options(NamedTuple):
    """What the user has said about the statistics."""

    alpha: float
    standardise: bool = False
    portfolio: Any = None
    level: float = 0.95


class Statistic(NamedTuple):
    """A group of columns, the figures that they need, and whether a table has it unless told otherwise."""

    columns: Callable[[Measures, Options], Columns]
    wanted: Wanted
    default: bool = False


def text_column(cells: Sequence[tuple[str, ...]]) -> AnyArray:
    """Make a column of names."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def joined_names(column: Iterable[tuple[str, ...]], written: Callable[[str], str] = str) -> list[str]:
    """Turn a column of names into text, each name as `written` gives it."""
    column = list(column)
    texts = {names: ";".join(map(written, names)) for names in set(column)}
    return [texts[names] for names in column]
