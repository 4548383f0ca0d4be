"""The variables of a file's long table, as ``columns`` and ``exclude`` choose among its columns and its series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...options.specs import InputSpec
from ...rows.missing import SKIP
from ...rows.widening import WideVariables, every_variable, shared_columns, wide_names, wide_variables
from ..cleaning import marker_values
from .columns import NUMBER, Column, select


class LongTable(NamedTuple):
    """A file's values as [time, column, series], with the names along each axis, and notes on its blank cells."""

    values: Floats
    labels: AnyArray
    series: list[str]
    columns: list[str]
    notes: list[str]


def _on_variables(options: InputSpec, on_columns: InputSpec) -> InputSpec:
    """Keep the items of the options that named none of the long table's own columns."""
    return replace(
        options,
        columns=tuple(item for item in options.columns if item not in on_columns.columns),
        exclude=tuple(item for item in options.exclude if item not in on_columns.exclude),
        time_column=(),
        wide_by=None,
    )


def names_variables_alone(table: LongTable, options: InputSpec, on_columns: InputSpec) -> bool:
    """Tell a choice such as AAA, BBB, mkt, in which the column mkt stands for the one variable that it makes."""
    names_both = bool(on_columns.columns and _on_variables(options, on_columns).columns)
    return names_both and len(shared_columns(table.values)) == len(table.columns)


def _by_the_rule(table: LongTable, options: InputSpec, are_chosen: bool) -> WideVariables:
    """Follow the rule for long tables, unless the options name a variable that it would merge, drop or rename."""
    values = table.values
    if options.missing_values:
        values = np.where(np.isin(values, marker_values(options.missing_values)), np.nan, values)
    variables = wide_variables(values, table.columns, table.series, are_chosen)
    lost = set(wide_names(table.columns, table.series)) - set(variables.names)
    if lost.isdisjoint([*options.columns, *options.exclude]):
        return variables
    return every_variable(values, table.columns, table.series)


def chosen_variables(table: LongTable, options: InputSpec, on_columns: InputSpec, is_as_begun: bool) -> WideVariables:
    """Make the variables. `on_columns` are the options by which the long table's own columns were read.

    A run that `is_as_begun` before release 0.4 keeps every column for every series, and never an empty variable.
    """
    options = _on_variables(options, on_columns)
    if is_as_begun:
        variables = every_variable(table.values, table.columns, table.series)
    else:
        variables = _by_the_rule(table, options, are_chosen=bool(on_columns.columns))
    if options.columns and on_columns.columns:  # A shared column that was chosen is a variable of that name.
        shared = [name for name in variables.names if name in table.columns and name not in options.columns]
        options = replace(options, columns=(*options.columns, *shared))
    selection = select([Column(name, NUMBER, True) for name in variables.names], options, [])
    variables = variables.take(selection.variables, selection.notes)
    keeps_empty = options.columns or (options.missing == SKIP and not is_as_begun)
    return variables if keeps_empty else variables.without_empty()
