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
    values = rows.T[columns]
    if len(values) > 1 or values.shape[1] > 1:
        np.copyto(values, np.nan, where=np.isnan(values[0]).any(axis=0))
    return values


@lru_cache(maxsize=256)
def _position(padded: tuple[int, ...], places: int) -> int:
    return int(positions(np.array(padded) - PADDING, places + 1))


def _picked(found: WindowSeries, groups: Groups, fewest: Ints) -> Floats:
    places = groups.variables.shape[1]
    variances = found.cumulants[sweep_plan(places, groups.order).squares]
    inverse_deviations = 1 / np.sqrt(variances)
    is_lacking = found.rows < fewest
    elements = np.empty((len(groups.indices), *found.rows.shape))
    for element, padded, is_standardised in zip(elements, groups.indices.tolist(), groups.standardised, strict=True):
        index = [place for place in padded if place != PADDING]
        if not index:
            element[:] = found.rows
            continue
        np.add(found.cumulants[_position(tuple(padded), places)], 0.0, out=element)  # Adding 0 unsigns -0.
        element[is_lacking] = np.nan
        if not is_standardised:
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
