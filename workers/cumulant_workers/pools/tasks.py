"""What a worker can be asked to do, and how the work is cut into tasks."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..kernels.moment_sums import add_sums
from ..kernels.packing import one_stretch
from ..kernels.partitions import add_partition_terms
from ..kernels.shares import whole_share
from ..kernels.sweep import Geometry
from ..kernels.sweep_figures import Wanted, figures_size, fill_figures

KINDS = ("row_chunk", "partition_terms", "windows")
ROW_CHUNK, PARTITION_TERMS, WINDOWS = range(len(KINDS))


class Task(NamedTuple):
    """One worker's share: plain integers and buffers in, a term for `result[start:stop]` out."""

    kind: int
    parameters: tuple[int, ...]
    arrays: tuple[Floats, ...]
    start: int
    stop: int


def perform(task: Task, target: Floats) -> None:
    """Add the task's term to `target`, which stands for its stretch of the result."""
    if task.kind == ROW_CHUNK:
        dim, order, single = task.parameters
        rows, frame, *weights = task.arrays
        weighted = weights[0] if weights else np.empty(0)
        add_sums(
            rows.reshape(-1, dim),
            frame.reshape(3, dim),
            whole_share(dim, order),
            bool(single),
            target,
            weights=weighted,
        )
    elif task.kind == WINDOWS:
        dim, order, wanted, *geometry = task.parameters
        fill_figures(task.arrays[0].reshape(-1, dim), Geometry(*geometry), order, Wanted(wanted), target)
    else:
        dim, order, first_sigma, stop_sigma, sign = task.parameters
        sigmas = range(first_sigma, stop_sigma)
        stretch = one_stretch(dim + 1, order, task.start, task.stop)
        add_partition_terms(task.arrays[0], dim, sigmas, stretch, float(sign), target)


def _shares(start: int, stop: int, parts: int) -> list[tuple[int, int]]:
    return list(pairwise(start + (stop - start) * part // parts for part in range(parts + 1)))


def row_chunk_tasks(
    rows: Floats, weights: Floats | None, frame: Floats, order: int, single: bool, size: int, parts: int
) -> list[Task]:
    """Split `rows` into `parts` chunks whose sums, of `size` numbers each, add up."""
    parameters, count, tasks = (rows.shape[1], order, single), len(rows), []
    for part in range(parts):
        own = slice(count * part // parts, count * (part + 1) // parts)
        arrays = (rows[own], frame) if weights is None else (rows[own], frame, weights[own])
        tasks.append(Task(ROW_CHUNK, parameters, arrays, 0, size))
    return tasks


def partition_slices(dim: int, order: int, sign: int, start: int, stop: int, parts: int) -> list[Task]:
    """Slice the terms of a series' elements [start, stop) by range and by sigma, into at most `parts`.

    Ranges come first, because sigmas that share a range share its index arithmetic and its message.
    The tasks still lack their one array, the cumulants below `order`.
    """
    ranges = min(parts, stop - start)
    return [
        Task(PARTITION_TERMS, (dim, order, *sigmas, sign), (), *elements)
        for elements in _shares(start, stop, ranges)
        for sigmas in _shares(2, order + 1, min(parts // ranges, order - 1))
    ]


def window_tasks(rows: Floats, geometry: Geometry, order: int, wanted: Wanted, parts: int) -> list[Task]:
    """Cut the windows in `rows` in time, between groups, into at most `parts`. Their figures lie end to end."""
    (size, step, group, first), dim = geometry, rows.shape[1]
    stop = first + (len(rows) - size) // step + 1
    first_group, stop_group, tasks, done = first // group, -(-stop // group), [], 0
    for low, high in _shares(first_group, stop_group, min(parts, stop_group - first_group)):
        low, high = max(first, low * group), min(stop, high * group)
        own_rows = rows[(low - first) * step : (high - 1 - first) * step + size]
        parameters, length = (
            (dim, order, int(wanted), size, step, group, low),
            figures_size(dim, order, wanted, high - low),
        )
        tasks.append(Task(WINDOWS, parameters, (own_rows,), done, done + length))
        done += length
    return tasks
