"""Single elements of small groups of variables, as `kernels.groups` gives them."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from ..kernels.group_plan import PADDING, Groups
from ..kernels.packing import positions
from ..kernels.spans import Spans
from ..kernels.sweep_plan import sweep_plan
from ..kernels.underflow import smallest_variance
from .accumulating import accumulated_series
from .sliding import WindowSeries, sliding_series


def _values_of(rows: Floats, groups: Groups) -> Floats:
    columns = groups.variables.T[None]
    if groups.remainders:
        columns = np.concatenate([columns, columns + groups.remainders])
    values = rows.T.take(columns, axis=0)
    if len(values) > 1 or values.shape[1] > 1:
        np.copyto(values, np.nan, where=np.isnan(values[0]).any(axis=0))
    return values


@lru_cache(maxsize=256)
def _located(padded: tuple[int, ...], places: int) -> tuple[int, list[int]]:
    """Give an element's position in a series, and its index."""
    position = int(positions(np.array(padded) - PADDING, places + 1))
    return position, [place for place in padded if place != PADDING]


def _picked(found: WindowSeries, groups: Groups, fewest: Ints) -> Floats:
    places = groups.variables.shape[1]
    cumulants = found.cumulants
    lacks_rows = found.rows < fewest
    cumulants += np.where(lacks_rows, np.nan, 0.0) if np.count_nonzero(lacks_rows) else 0.0  # Adding 0 unsigns -0.
    variances = cumulants.take(sweep_plan(places, groups.order).squares, axis=0)
    inverse_deviations = 1 / np.sqrt(variances)
    elements = np.empty((len(groups.indices), *found.rows.shape))
    for number, padded in enumerate(groups.indices.tolist()):
        position, index = _located(tuple(padded), places)
        element = elements[number]
        element[...] = cumulants[position] if index else found.rows
        if not groups.standardised[number]:
            continue
        for place in index:
            element *= inverse_deviations[place]
        for place in set(index):
            element[variances[place] <= smallest_variance(len(index))] = np.nan
    return elements


@np.errstate(all="ignore")
def sliding_elements(rows: Floats, spans: Spans, groups: Groups) -> Floats:
    """Give [element, group, window] for windows that keep their rows."""
    found = sliding_series(_values_of(rows, groups), spans, groups.order)
    return _picked(found, groups, spans.fewest_rows())


@np.errstate(all="ignore")
def accumulated_elements(rows: Floats, ages: Floats, starts: Ints, stops: Ints, fewest: Ints, groups: Groups) -> Floats:
    """Give the same for windows of every row so far, as `accumulated_series` takes them."""
    found, _ = accumulated_series(_values_of(rows, groups), ages, starts, stops, groups.order)
    return _picked(found, groups, fewest)
