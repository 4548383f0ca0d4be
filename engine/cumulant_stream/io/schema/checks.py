"""Checking, as a file's rows go by, that the columns which were taken for clocks go on as clocks."""

from collections.abc import Iterator, Sequence

from cumulant_workers.arrays import AnyArray

from ...messages import option
from ...rows.batch import Batch
from ...rows.clocks import ClockCheck
from ...rows.times.parsing import readings_of
from ...rows.times.times import NUMBERS, TimeFormat
from ..reader import BadRowError, Source


class ClockChecks:
    """A `ClockCheck` for each of some columns, which may come as text."""

    def __init__(self, movements: Sequence[Sequence[float]]) -> None:
        self._checks = [ClockCheck(step, bool(is_even)) for step, is_even in movements]

    def breaks(self, columns: Sequence[AnyArray]) -> dict[int, int]:
        """Take the next rows. Give, for each column that is no clock after all, the row that shows it."""
        found = {}
        for which, (check, cells) in enumerate(zip(self._checks, columns, strict=True)):
            times = readings_of(cells, TimeFormat(NUMBERS)).get("")
            if times is None or not times.are_numbers:
                continue
            row = check.first_break(times.values)
            if row is not None:
                found[which] = row
        return found


def _broken_clock_error(source: Source, name: str, place: int) -> BadRowError:
    remedy = option("time_column") if name == source.selection.labelling_clock else option("exclude")
    return BadRowError(
        f"{source.locate(place)}: column '{name}' was taken for a clock or a row counter, but has stopped "
        "moving as one. If it is a variable, start again and name the variables with "
        + option("columns")
        + "; if not, name it in "
        + remedy,
        place,
    )


def checked_batches(source: Source, batches: Iterator[Batch]) -> Iterator[Batch]:
    """Yield the rows up to one that disproves a clock. The clocks are the labels, or the last of the keys."""
    selection = source.selection
    names = list(selection.clocks)
    checks = ClockChecks(list(selection.clocks.values()))
    in_keys = [name for name in names if name != selection.labelling_clock]
    for batch in batches:
        cells = {}
        if batch.keys is not None:
            cells = {name: batch.keys[:, j] for j, name in enumerate(in_keys, start=-len(in_keys))}
        breaks = checks.breaks([cells.get(name, batch.labels) for name in names])
        if not breaks:
            yield batch
            continue
        earliest = min(breaks, key=breaks.__getitem__)
        row = breaks[earliest]
        if row:
            yield batch.take(slice(row))
        raise _broken_clock_error(source, names[earliest], int(batch.places[row]))
