"""A baseline: its rows, its cycle, and the two tests that are fitted to them."""

import math
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.pools.pool import Pool

from ..messages import counted, option, option_name
from .cycle import FEWEST_CYCLES, Cycle, cycles_in, strong_cycle, usual_spacing
from .deadbands import Deadbands
from .detector import Detector
from .history import Excerpt
from .sequential import SequentialTest
from .settings import ChangeSettings

NO_WINDOW_AFTER_BASELINE = (
    "no window lies wholly after the baseline, so none has been tested for a small change. Those that end within it "
    "have not been tested at all"
)

# What `SequentialTest.visible_changes` gives, by order.
_VISIBLE_CHANGES = {
    1: "a step of {} standard deviations",
    2: "a standard deviation {} times as large",
    3: "a change of {} in a block's skewness",
    4: "a block's kurtosis {} times as large",
}


def _rounded_up(size: float) -> str:
    """Write a size with two digits. A larger change is seen as well, so rounding up keeps the note true."""
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    return f"{math.ceil(size / unit) * unit:,g}"


def ticks_of(excerpt: Excerpt, settings: ChangeSettings) -> Ints:
    """Give what a cycle's phase is counted in: the rows' times, or their numbers."""
    if isinstance(settings.cycle, str) and excerpt.times is not None:
        return excerpt.times
    return np.arange(excerpt.start, excerpt.stop)


def require_cycles(excerpt: Excerpt, settings: ChangeSettings) -> None:
    """Refuse a first baseline from which its cycle cannot be learnt."""
    if settings.cycle is None:
        return
    ticks = ticks_of(excerpt, settings)
    count = cycles_in(ticks, settings.cycle_ticks)
    if count < FEWEST_CYCLES:
        raise ValueError(
            option_name("cycle") + f" is {settings.cycle}, and the baseline of {counted(len(ticks), 'row')} spans "
            f"only {np.floor(10 * count) / 10:g} of those: it needs {FEWEST_CYCLES}"
        )
    if settings.cycle_ticks < 1.5 * usual_spacing(ticks):
        raise ValueError(option_name("cycle") + f" is {settings.cycle}, which holds fewer than two rows")


class Baseline(NamedTuple):
    """Rows that later ones are compared with.

    Attributes
    ----------
    detector
        The permutation test; None while a new baseline is shorter than the first.
    sequential
        None in a run that an earlier release began.
    """

    excerpt: Excerpt
    cycle: Cycle | None
    detector: Detector | None
    sequential: SequentialTest | None
    deadbands: Deadbands | None = None

    @classmethod
    def fitted(cls, excerpt: Excerpt, settings: ChangeSettings, full_length: int, pool: Pool) -> "Baseline":
        """Fit the tests. Fewer rows than the `full_length` know less of what is normal, and show only large changes."""
        cycle = Cycle(excerpt.rows, ticks_of(excerpt, settings), settings.cycle_ticks) if settings.cycle else None
        rows = cycle.adjusted_baseline if cycle else excerpt.rows
        deadbands = None
        if any(settings.deadbands):
            in_own_units = cycle.levelled_baseline if cycle else rows
            deadbands = Deadbands.of(np.array(settings.deadbands), in_own_units, settings.blocking().length)
        is_coarse = deadbands.is_coarse if deadbands else np.zeros(rows.shape[1], bool)
        detector = None
        if len(rows) >= full_length:
            detector = Detector(rows, settings.blocking(), settings.order, settings.alpha, pool, is_coarse)
        caution = max(1.0, full_length / len(rows)) ** 0.5
        blocking = settings.sequential_blocking()
        sequential = SequentialTest(rows, blocking, excerpt.stop, settings.order, settings.alpha, caution, is_coarse)
        return cls(excerpt, cycle, detector, sequential, deadbands)

    @property
    def wandering(self) -> tuple[int, ...]:
        """The orders that fail the baseline's test against itself."""
        return self.detector.wandering if self.detector else ()

    @property
    def units(self) -> Floats | float:
        """About how many of each variable's own units one of its `adjusted` rows' is."""
        return self.cycle.usual_scales if self.cycle else 1.0

    def adjusted(self, excerpt: Excerpt, settings: ChangeSettings) -> Floats:
        """Give later rows without the cycle."""
        return self.cycle.adjusted(excerpt.rows, ticks_of(excerpt, settings)) if self.cycle else excerpt.rows

    def within_deadbands(self, excerpt: Excerpt, settings: ChangeSettings) -> AnyArray:
        """Do as `Deadbands.within` does, for later rows without the cycle's levels."""
        assert self.deadbands is not None
        rows = self.cycle.levels.taken_from(excerpt.rows, ticks_of(excerpt, settings)) if self.cycle else excerpt.rows
        return self.deadbands.within(rows)

    def wander_note(self) -> str:
        """Say which orders wander, and how large a change can still be seen there."""
        orders = self.wandering
        if len(orders) == 1:
            which = f"order {orders[0]} already wanders"
        else:
            which = f"orders {', '.join(map(str, orders))} already wander"
        visible = self.sequential.visible_changes() if self.sequential else {}
        sizes = " or ".join(
            _VISIBLE_CHANGES[order].format(_rounded_up(visible[order])) for order in orders if order in visible
        )
        whose = f"the baseline learnt from row {self.excerpt.start:,} on" if self.excerpt.start > 0 else "the baseline"
        where = ", in a typical one of the variables that vary" if self.excerpt.rows.shape[1] > 1 else ""
        still_seen = f" Roughly, {sizes} can still be seen within a window{where}." if sizes else ""
        return (
            f"{which} within {whose}, so only a change well beyond that wander is reported there, and its p-value "
            f"is rough.{still_seen} Smaller changes need a longer baseline, longer blocks, or differences in place of "
            "levels"
        )

    def cycle_note(self, names: tuple[str, ...]) -> str:
        """Name the length of a strong cycle that has not been taken out; nothing if there is none."""
        found = None if self.cycle else strong_cycle(self.excerpt.rows)
        if found is None:
            return ""
        length, variable = found
        return (
            f"{names[variable]} has a strong cycle of about {counted(length, 'row')} in the baseline, which hides "
            "changes that are smaller than it. To take it out, pass "
            + option("cycle", length)
            + "; or if the rows have times, its duration, such as 7D, which allows for gaps and daylight saving"
        )
