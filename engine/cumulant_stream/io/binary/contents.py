"""What a file that is read whole holds."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats


class Sampling(NamedTuple):
    """When a recording's samples were taken.

    Attributes
    ----------
    restarts
        For each gap, the first row after it, and the number that its sample would have without any gaps.
    """

    rate: float
    restarts: tuple[tuple[int, float], ...] = ()

    def sample_numbers(self, start: int, stop: int) -> Floats:
        """Give the time of rows [start, stop), in samples from the first."""
        rows = np.arange(start, stop)
        first_rows, numbers = np.array([(0, 0.0), *self.restarts]).T
        stretch = np.searchsorted(first_rows, rows, side="right") - 1
        return np.asarray(numbers[stretch] + (rows - first_rows[stretch]))


class Contents(NamedTuple):
    """A file's format, the shape of each array of numbers, and a way to read one.

    Attributes
    ----------
    sampling, triggers
        Of a recording: a way to an array's `Sampling`, and the arrays that hold event codes.
    warning
        What may be wrong with the file.
    """

    kind: str
    shapes: dict[str, tuple[int, ...]]
    read: Callable[[str], AnyArray]
    sampling: Callable[[str], Sampling] | None = None
    triggers: tuple[str, ...] = ()
    warning: str = ""


def optional_library(name: str, path: str) -> Any:
    """Import a library of the ``formats`` extra, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(f"reading {path} needs {name}: install cumulant-stream with its 'formats' extra") from None
