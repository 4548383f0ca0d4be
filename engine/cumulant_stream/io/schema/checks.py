"""Checking, as a file's rows go by, that the columns which were taken for clocks go on as clocks."""

from collections.abc import Iterator, Sequence

from cumulant_workers.arrays import AnyArray

from ..batch import Batch
from ..reader import BadRowError, Source
from ..times.parsing import readings_of
from ..times.times import NUMBERS, TimeFormat
from .clocks import ClockCheck


class ClockChecks:
    """A `ClockCheck` for each of some columns, which may come as text."""

    def __init__(self, movements: Sequence[Sequence[float]]) -> None:
        self._checks = [ClockCheck(step, bool(is_even)) for step, is_even in movements]

    def breaks(self, columns: Sequence[AnyArray]) -> dict[int, int]:
        """Take the next rows. Give, for each column that is no clock after all, the row that shows it."""
        found = {}
        for which, (check, cells) in enumerate(zip(self._checks, columns, strict=True)):
            times = readings_of(cells, TimeFormat(NUMBERS)).get("")
            if times is not None and times.are_numbers and (row := check.first_break(times.values)) is not None:
                found[which] = row
        return found


def checked_chunks(source: Source, chunks: Iterator[Batch]) -> Iterator[Batch]:
    """Yield the rows up to one that disproves a clock. The clocks are the labels, or the last of the keys."""
    selection = source.selection
    names = list(selection.clocks)
    checks = ClockChecks(list(selection.clocks.values()))
    in_keys = [name for name in names if name != selection.labelling_clock]
    for chunk in chunks:
        cells = {name: chunk.keys[:, j - len(in_keys)] for j, name in enumerate(in_keys) if chunk.keys is not None}
        breaks = checks.breaks([cells.get(name, chunk.labels) for name in names])
        if not breaks:
            yield chunk
            continue
        which = min(breaks, key=breaks.__getitem__)
        place = int(chunk.places[breaks[which]])
        if breaks[which]:
            yield chunk.take(slice(breaks[which]))
        option = "--time-column" if names[which] == selection.labelling_clock else "--exclude"
        raise BadRowError(
            f"{source.locate(place)}: column '{names[which]}' was taken for a clock or a row counter, but has stopped "
            "moving as one. If it is a variable, start again and name the variables with --columns; if not, name it "
            f"in {option}",
            place,
        )
