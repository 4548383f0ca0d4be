"""Schema inference: the one step that guesses the roles of a file's columns and the order of its rows."""

import contextlib
import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from ...messages import option, option_name
from ...options.specs import InputSpec
from ...rows.batch import Batch
from ...rows.missing import SKIP
from ...rows.times.dates import COMPACT, DATE_AND_HOUR
from ...rows.times.parsing import likeliest_of, readings_of
from ...rows.times.times import ELAPSED, EXCEL, NUMBERS, TimeFormat
from ...rows.widening import numbering_column
from ..reader import Listener, Source
from . import look_ahead, roles
from .columns import (
    CLOCK,
    COUNTER,
    DATE_PART,
    EMPTY,
    NUMBER,
    TEXT,
    TIME,
    Column,
    ColumnSelection,
    distinct_names,
    named_positions,
    options_on,
    select,
)
from .dated_series import are_sure, named_groups, time_groups
from .digit_dates import digit_format, with_digit_dates
from .long_tables import could_be_long, repeated_times_advice, series_column, warn_of_pooled_series
from .look_ahead import Opener, scan, scanning
from .row_order import FALLING, direction_of, surely_rise
from .schema import Schema

# With fewer distinct labels than this, even steps are no evidence for one order of day, month and year.
_TELLING_LABELS = 20


class _Inference:
    """What is known of one file while its schema is worked out.

    An ``outline`` is a provisional selection of its columns, with which the file is scanned.
    """

    def __init__(self, reader: Source, opener: Opener, listener: Listener) -> None:
        self._reader = reader
        self._opener = opener
        self._listener = listener
        self.columns = list(reader.columns)
        self.names = distinct_names(self.columns)
        self.options = options_on(self.columns, reader.options)

    def _warn(self, text: str) -> None:
        self._listener.warn(f"{self._reader.name}: " + text)

    def settle_roles(self, pattern: Schema | None) -> dict[str, Sequence[float]]:
        """Give each column its role, or that of its name in `pattern`. Return the clocks that rest on a guess."""
        if not self._reader.is_pipe:
            self.settle_blank_columns()
            self.columns = look_ahead.with_late_numbers(self.columns, self._opener, self._listener)
        self.columns = with_digit_dates(self.columns, self.options)
        self.columns = roles.with_date_parts(self.columns)
        inherited = {}
        clocks = {}
        if pattern:
            inherited = {name: role for name, role in pattern.roles.items() if role not in (EMPTY, TEXT)}
            clocks = {name: movement for name, movement in pattern.clocks.items() if name in inherited}
        for j, name in enumerate(self.names):
            if pattern and pattern.container.is_before_0_4 and not pattern.times and self.columns[j].role == TIME:
                inherited.setdefault(name, pattern.roles.get(name, TIME))  # Intervals were text then.
            if name in inherited:
                self.columns[j] = self.columns[j]._replace(role=inherited[name])
        return clocks | self._guess_clocks(inherited.keys())

    def _guess_clocks(self, inherited: Collection[str]) -> dict[str, Sequence[float]]:
        """Find the clocks and counters among the columns whose roles neither an option nor a pattern has settled."""
        chosen, excluded, times, keys = named_positions(self.columns, self.options, [])
        named = {*chosen, *excluded, *times, *keys}
        free = [j for j in range(len(self.columns)) if j not in named]
        has_time = bool(times) or any(self.columns[j].role in (TIME, CLOCK, DATE_PART) for j in free)
        open_ones = [j for j in free if self.names[j] not in inherited]
        if not has_time and not chosen:
            roles.warn_of_hidden_dates(self.columns, open_ones, self._warn)
        suspects = roles.suspects_among(self.columns, open_ones, has_time)
        if chosen:  # The others are left out anyway, and matter only if one is to label the rows.
            suspects = {j: suspect for j, suspect in suspects.items() if suspect.role != NUMBER and not has_time}
        if suspects and not self._reader.is_pipe:
            suspects = look_ahead.borne_out(suspects, self._opener, self._listener)
        others = [j for j in free if self.columns[j].role == NUMBER and j not in suspects]
        clocks: dict[str, Sequence[float]] = {}
        for j, suspect in sorted(suspects.items()):
            self.columns[j] = self.columns[j]._replace(role=suspect.role)
            if suspect.role != NUMBER and not chosen:
                clocks[self.names[j]] = (suspect.step, suspect.is_even)
            elif suspect.role == NUMBER and (others or len(suspects) > 1):
                self._warn(roles.doubt_about(self.names[j], suspect))
        return clocks

    def settle_blank_columns(self) -> None:
        """Classify the columns that the first rows leave empty."""
        before = self.columns
        self.columns = look_ahead.with_blank_columns_settled(before, self._opener, self._listener)
        if self.options.missing == SKIP:  # An asset that is yet to be listed stays, so that a longer file resumes.
            self.columns = [
                old if old.name and new.role == EMPTY else new for old, new in zip(before, self.columns, strict=True)
            ]

    def _excluded(self) -> list[int]:
        _, excluded, _, _ = named_positions(self.columns, self.options, [])
        return excluded

    def positions(self, names: Sequence[str]) -> list[int]:
        """Find columns by their distinct names."""
        return [self.names.index(name) for name in names]

    def outline_with(self, times: list[int]) -> ColumnSelection:
        """Select the columns, with these as the time columns whatever the options say."""
        return select(self.columns, replace(self.options, time_column=()), times)

    def own_times(self, outline: ColumnSelection) -> list[list[int]]:
        """Find the time columns of each series, where each has its own."""
        if self.options.time_column:
            return named_groups(self.columns, outline.times)
        groups = time_groups(self.columns, self._excluded())
        if not groups:
            return []
        if self._reader.is_pipe:
            remedy = "save the stream to a file"
        elif are_sure(self.columns, groups):
            return groups
        elif self._begin_alike(groups):
            return []
        else:
            remedy = "name them all in " + option("time_column")
        names = ", ".join(self.names[group[0]] for group in groups)
        self._warn(
            f"the columns {names} may each date a series of their own, but values are paired by their line. "
            "To join them by date, " + remedy + "; if this is right, name one in " + option("time_column")
        )
        return []

    def _begin_alike(self, groups: list[list[int]]) -> bool:
        """Tell whether the groups have the same times in the first batch, so that joining would change nothing."""
        first = self._first_batch(look_ahead.as_text([group[-1] for group in groups]))
        return first is None or first.keys is None or bool((first.keys == first.keys[:, :1]).all())

    def is_contradicted(self, outline: ColumnSelection) -> bool:
        """Tell, with a warning, whether other dates rise where those that label the rows fall."""
        excluded = self._excluded()
        for j, column in enumerate(self.columns):
            is_date = column.role in (TIME, CLOCK) and column.dated and not column.of_day
            if not is_date or j in outline.times or j in excluded:
                continue
            first = self._first_batch(look_ahead.as_text([j]))
            if first is not None and first.keys is not None and surely_rise(first.keys[:, 0], column.time_format):
                self._warn(
                    f"'{outline.time_names[0]}' falls and '{self.names[j]}' rises, so the rows stay in the file's "
                    "order: name the one that tells the time in " + option("time_column")
                )
                return True
        return False

    def series_key(self, outline: ColumnSelection) -> int | None:
        """Find the text column that tells a long table's series apart, and warn of one that may."""
        if not outline.keys:
            return None
        first = self._first_batch(outline)
        if first is None:
            return None
        names = [self.names[j] for j in outline.keys]
        ends = first
        if could_be_long(first):
            # A bad row ends this scan with its error: the rows before it may not show that the table is long.
            with contextlib.closing(scan(self._opener, _one_variable_of(outline), self._listener)) as batches:
                found, ends = series_column(batches, names, self._reader.name)
            if found is not None:
                return outline.keys[found]
        warn_of_pooled_series(first, ends, names, outline.time_format, self._warn)
        return None

    def _first_batch(self, selection: ColumnSelection) -> Batch | None:
        """Read the first batch of some columns; None if there is none, or the first row is bad."""
        with scanning(self._opener, selection, self._listener) as batches:
            return next(batches, None)
        return None

    def check_numbered_series(self, outline: ColumnSelection) -> None:
        """Refuse a table in which a variable of whole numbers may tell series apart.

        A counter that may do so gets only a warning, as it may as well number the rows within a second.
        """
        counters = [j for j, column in enumerate(self.columns) if column.role == COUNTER and j not in outline.times]
        suspects = sorted(outline.variables + [j for j in counters if self.names[j] not in self.options.exclude])
        wanted = outline._replace(variables=suspects, names=[self.names[j] for j in suspects], keys=())
        first = self._first_batch(wanted)
        found = None if first is None else numbering_column(first)
        if found is None:
            return
        name = wanted.names[found]
        message = (
            repeated_times_advice([name], f"'{name}'") + ". If it is part of the time, see " + option("time_column")
        )
        if suspects[found] not in counters:
            raise ValueError(f"{self._reader.name}: " + message)
        self._warn(message)

    def check_fractions_of_days(self, j: int) -> None:
        """Warn of a sheet's times whose step is a round duration only if it counts days."""
        step = abs(self.columns[j].step)
        is_round_in_seconds = math.isclose(step, float(f"{step:.5g}"), rel_tol=1e-8)
        is_round_in_days = math.isclose(step * 86_400, float(f"{step * 86_400:.3g}"), rel_tol=1e-8)
        if is_round_in_days and not is_round_in_seconds:
            self._warn(
                f"the times in '{self.names[j]}' may count days, as a spreadsheet's durations do, but would be taken "
                "as seconds: pass " + option("time_unit", "D") + " or " + option("time_unit", "s")
            )

    def narrowed_format(self, outline: ColumnSelection) -> TimeFormat:
        """Keep the orders of dates such as 240131 that the first batch favours, as a few windows' may not tell."""
        known = outline.time_format
        if len(known.digit_orders.split()) < 2 or known.date_order or self._reader.is_pipe:
            return known
        first = self._first_batch(_one_variable_of(outline)._replace(keys=()))
        if first is None or first.labels is None or len(set(first.labels)) < _TELLING_LABELS:
            return known
        readings = readings_of(first.labels, known)
        likely = [times.values for times in likeliest_of(readings).values()]
        # Orders that agree so far may yet differ, so all of those stay.
        orders = [order for order, times in readings.items() if any((times.values == each).all() for each in likely)]
        return known._replace(digit_orders=" ".join(orders) or known.digit_orders)

    def check_date_order_is_used(self, outline: ColumnSelection) -> None:
        """Warn where an order of day, month and year is given, but the labels are taken for plain numbers."""
        date_order = self.options.date_order
        if not date_order or len(outline.times) != 1 or self.options.time_unit:
            return
        column = self.columns[outline.times[0]]
        known = outline.time_format
        is_plain = column.numeric and not (known.digit_orders or known.unit)
        if is_plain and not COMPACT.fullmatch(f"{column.bounds[0]:.0f}"):
            problem = f"the numbers in '{outline.time_names[0]}' are no dates of six or eight digits that fit "
            self._warn(problem + option("date_order", date_order) + ", so they stay numbers")

    def check_dates_with_hours(self, outline: ColumnSelection) -> None:
        """Warn of times that are taken for seconds since 1970, though their ten digits are all dates with an hour."""
        known = outline.time_format
        if len(outline.times) != 1 or known.digit_orders or known.unit:
            return
        column = self.columns[outline.times[0]]
        first = column.bounds[0]
        if column.date_orders and DATE_AND_HOUR.fullmatch(f"{first:.0f}"):
            self._warn(
                f"times such as {first:.0f} in '{outline.time_names[0]}' are taken as seconds since 1970, but may be "
                "dates with an hour: pass "
                + option("date_order", "ymd")
                + " if so, or else "
                + option("time_unit", "s")
            )

    def is_newest_first(self, outline: ColumnSelection) -> bool:
        """Tell whether the times fall. They are taken to rise if a bad row comes before that is clear."""
        selection = _one_variable_of(outline)._replace(keys=())
        with scanning(self._opener, selection, self._listener) as batches:
            labels = (batch.labels for batch in batches if batch.labels is not None)
            return direction_of(labels, outline.time_format, self._reader.name) == FALLING
        return False


def _one_variable_of(outline: ColumnSelection) -> ColumnSelection:
    """Keep one variable only, for a scan that needs just the labels and keys."""
    return outline._replace(variables=outline.variables[:1], names=outline.names[:1])


def _time_format(columns: Sequence[Column], times: Sequence[int], options: InputSpec) -> TimeFormat:
    """Combine what the time columns show of their format with what the options say."""
    if not times:
        if options.time_unit:
            raise ValueError(
                option_name("time_unit") + " is for a time column, and none was found: see " + option("time_column")
            )
        return TimeFormat()
    first = columns[times[0]]
    if options.time_unit:
        if len(times) > 1 or not first.numeric:
            raise ValueError(
                option_name("time_unit") + f" is for times that are plain numbers, which '{first.name}' does not hold"
            )
        kind = NUMBERS if options.time_unit == EXCEL else ELAPSED
        return first.time_format._replace(kind=kind, unit=options.time_unit)
    digits = digit_format([columns[j] for j in times], options.date_order)
    if digits is not None:
        return digits
    found = first.time_format if len(times) == 1 or first.role == DATE_PART else TimeFormat()
    return found._replace(date_order=options.date_order)


def _may_reverse(columns: Sequence[Column], times: Sequence[int], options: InputSpec) -> bool:
    """Trust dates that fall, or the user's word. Plain numbers that fall may as well be a countdown."""
    if options.row_order is not None:
        return options.row_order == "time"
    return bool(times) and (columns[times[0]].dated or bool(options.time_column) or options.time_unit == EXCEL)


def _times_by_pattern(inference: _Inference, pattern: Schema) -> tuple[ColumnSelection, Schema]:
    """Take the time columns of another file's schema. Give the selection, and a schema of the times alone."""
    outline = inference.outline_with(inference.positions(pattern.times))
    own_times = [list(group) for group in pattern.own_times if set(group) <= set(inference.names)]
    time_format = pattern.time_format
    # Only a typed column says its unit again, and that may be another.
    if time_format.unit and not inference.columns[outline.times[0]].numeric:
        time_format = _time_format(inference.columns, outline.times, inference.options)
    return outline, Schema({}, time_format=time_format, own_times=own_times, may_reverse=pattern.may_reverse)


def _guessed_times(inference: _Inference) -> tuple[ColumnSelection, Schema]:
    """Find the time columns from the file itself. Give the selection, and a schema of the times alone."""
    columns = inference.columns
    options = inference.options
    outline = select(columns, options)
    groups = []
    if outline.times and not options.wide_by and not options.by:
        groups = inference.own_times(outline)
    if groups:
        outline = inference.outline_with(groups[0])
    return outline, Schema(
        {},
        time_format=_time_format(columns, outline.times, options),
        own_times=[[inference.names[j] for j in group] for group in groups],
        may_reverse=_may_reverse(columns, outline.times, options),
    )


def _check_can_be_widened(reader: Source, outline: ColumnSelection) -> None:
    problem = option_name("wide_by") + f" does not work on {reader.name}"
    if reader.is_pipe:
        raise ValueError(problem + ", as a pipe cannot be turned wide: see " + option("by"))
    if not outline.times:
        raise ValueError(problem + ", as it has no time column: see " + option("time_column"))


def _with_arrangement(schema: Schema, inference: _Inference, outline: ColumnSelection) -> Schema:
    """Scan a file that has times, to learn whether it is a long table or has its newest row first."""
    options = inference.options
    if not schema.own_times and not options.by:
        key = inference.series_key(outline)
        if key is not None:
            return schema._replace(wide_by=inference.names[key])
        if not options.columns:
            inference.check_numbered_series(outline)
    if not (schema.may_reverse and inference.is_newest_first(outline)):
        return schema
    is_asked_for = bool(options.time_column or options.row_order)
    if not schema.own_times and not is_asked_for and inference.is_contradicted(outline):
        return schema._replace(may_reverse=False)
    return schema._replace(newest_first=True)


def inferred_schema(reader: Source, opener: Opener, listener: Listener, pattern: Schema | None = None) -> Schema:
    """Infer an open reader's schema. A `pattern` is the schema of a file that this one goes with."""
    inference = _Inference(reader, opener, listener)
    clocks = inference.settle_roles(pattern)
    names = inference.names
    if pattern and pattern.times and set(pattern.times) <= set(names):
        outline, schema = _times_by_pattern(inference, pattern)
    else:
        outline, schema = _guessed_times(inference)
    schema = schema._replace(
        roles={name: column.role for name, column in zip(names, inference.columns, strict=True)},
        times=[names[j] for j in outline.times],
        clocks={name: movement for name, movement in clocks.items() if name in names},
        container=reader.container(),
    )
    outline = outline._replace(time_format=schema.time_format)
    if not pattern:
        schema = schema._replace(time_format=inference.narrowed_format(outline))
        outline = outline._replace(time_format=schema.time_format)
        inference.check_date_order_is_used(outline)
        inference.check_dates_with_hours(outline)
    if schema.container.sheet and len(outline.times) == 1 and not schema.time_format.unit:
        inference.check_fractions_of_days(outline.times[0])
    if inference.options.wide_by is not None:
        _check_can_be_widened(reader, outline)
        return schema._replace(wide_by=names[outline.keys[0]])
    if reader.is_pipe or not outline.times:
        return schema
    return _with_arrangement(schema, inference, outline)


def updated_schema(schema: Schema, reader: Source, opener: Opener, listener: Listener) -> Schema:
    """Look again at the two things that a file's later rows can change: its empty columns, and which way it runs."""
    inference = _Inference(reader, opener, listener)
    columns = schema.fitted(reader.columns)
    assert columns is not None
    inference.columns = list(columns)
    for j, column in enumerate(columns):
        if column.role == EMPTY and column.blank and column.name:  # Rows that were added may have filled it.
            inference.columns[j] = column._replace(role=NUMBER)
    inference.settle_blank_columns()
    names = distinct_names(columns)
    were_empty = [j for j, column in enumerate(columns) if column.role == EMPTY]
    schema = schema._replace(roles=schema.roles | {names[j]: inference.columns[j].role for j in were_empty})
    if not (schema.may_reverse and schema.times) or schema.wide_by:
        return schema
    times = [names.index(name) for name in schema.times]
    outline = select(columns, replace(inference.options, time_column=()), times)
    outline = outline._replace(time_format=schema.time_format)
    return schema._replace(newest_first=inference.is_newest_first(outline))
