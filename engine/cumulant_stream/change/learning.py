"""Learning a stream's baseline: the first one, and with ``rebaseline`` a new one after each lasting change."""

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from ..memory import require_bytes
from ..messages import Remark, message_of
from .baseline import Baseline, require_cycles, ticks_of
from .cycle import FEWEST_CYCLES
from .deadbands import Within
from .detector import require_detector_memory
from .findings import OpenEpisodes
from .history import Excerpt, History
from .progress import Progress
from .sequential import is_settled
from .settings import ChangeSettings

# A change is lasting if it is still reported so many windows after its alarm. A brief one has left them by then.
_LASTING_WINDOWS = 2
# It must also have shown in one of so many of the latest blocks, if it showed in any.
_LATEST_BLOCKS = 3
_FEWEST_BLOCKS_TO_LEARN_FROM = 8


class Learner:
    """Holds a stream's recent rows, and decides which rows are its baseline. It puts each baseline in a `Progress`.

    Attributes
    ----------
    full_length
        The rows in the first baseline, and so in later ones.
    is_sequential
        False for a run that an earlier release began, which goes on with the permutation test alone.
    """

    def __init__(self, settings: ChangeSettings, names: tuple[str, ...], full_length: int, pool: Pool) -> None:
        self.settings = settings
        self.names = names
        self.full_length = full_length
        self.history = History(len(names))
        self.is_sequential = True
        self.pool = pool
        self._remarks: list[Remark] = []
        if settings.size:
            self._require_room()

    def _require_room(self) -> None:
        settings = self.settings
        dim = len(self.names)
        settings.blocking().require_baseline(self.full_length, settings.order, settings.alpha)
        require_detector_memory(self.full_length, dim, settings.blocking(), settings.order)
        if settings.leading or settings.rebaseline:
            require_bytes(16 * self.full_length * dim, f"a baseline of {self.full_length:,} rows", "use a shorter one")

    def begin_if_due(self, progress: Progress, rows_seen: int) -> None:
        """Take the stream's leading rows as the first baseline, once a row has followed them."""
        if progress.learning_from == 0 and rows_seen > self.settings.leading:
            self.begin_with(progress, self.history.between(0, self.settings.leading))

    def begin_with(self, progress: Progress, excerpt: Excerpt) -> None:
        """Take the first baseline, or refuse it."""
        require_cycles(excerpt, self.settings)
        if not self.settings.size:
            self.settings = self.settings.with_usual_size(excerpt.times)
            try:
                self._require_room()
            except ValueError as error:
                usual = f"in the baseline, a window usually holds {self.settings.size:,} of the rows, and "
                self.settings = self.settings._replace(size=0)
                raise ValueError(usual + message_of(error)) from None
        self.adopt(progress, excerpt)

    def adopt(self, progress: Progress, excerpt: Excerpt) -> None:
        """Make these rows the baseline, and start the sequential test at their end."""
        baseline = Baseline.fitted(excerpt, self.settings, self.full_length, self.pool)
        if not self.is_sequential:
            baseline = baseline._replace(sequential=None)
        if set(baseline.wandering) - set(progress.wandering):
            self._remarks.append(Remark(baseline.wander_note(), is_warning=True))
        cycle_note = baseline.cycle_note(self.names) if excerpt.start <= 0 else ""
        if cycle_note:
            self._remarks.append(Remark(cycle_note, is_warning=False))
        if progress.baseline is None or progress.baseline.excerpt.start != excerpt.start:
            progress.episodes = OpenEpisodes.none()
        progress.baseline = baseline
        progress.learning_from = None if baseline.detector else excerpt.start
        progress.next_block = self.blocks_by(excerpt.stop)
        progress.sums = baseline.sequential.empty_sums() if baseline.sequential else None
        progress.findings = ()
        progress.wandering = tuple(sorted({*progress.wandering, *baseline.wandering}))

    def remarks(self) -> list[Remark]:
        """Give what there is to say since the last call."""
        remarks = self._remarks
        self._remarks = []
        return remarks

    def relearn(self, progress: Progress, stop: int) -> None:
        """Before the window that stops here, begin a new baseline after a lasting change, or let a new one grow."""
        # A window with a new block always begins a run, however the windows are batched.
        if not self.settings.rebaseline or self.blocks_by(stop) == self.blocks_by(progress.last_stop):
            return
        was_changed = progress.last_stop in progress.episodes.last_stops.values()
        if not was_changed:
            self._grow(progress, stop)
        elif self._has_lasted(progress, stop):
            progress.baseline = None
            progress.episodes = OpenEpisodes.none()
            progress.learning_from = self._block_edge(stop - self.settings.size)
            self._grow(progress, stop)
        elif progress.learning_from is not None:  # A growing baseline must not take in these rows.
            progress.learning_from = self._block_edge(progress.last_stop)

    def _has_lasted(self, progress: Progress, stop: int) -> bool:
        """Tell whether a change has gone on for long enough, and has left the latest window in one steady state."""
        settings = self.settings
        if not progress.baseline or progress.last_stop < progress.episodes.alarm_row + _LASTING_WINDOWS * settings.size:
            return False
        # Later blocks may or may not have been scanned, by how the windows are batched, so they must not count.
        ages = [
            self.blocks_by(progress.last_stop) - finding.block for finding in progress.findings if finding.variables
        ]
        if min((age for age in ages if age > 0), default=0) > _LATEST_BLOCKS:
            return False
        rows = self.adjusted_rows(progress.baseline, self._block_edge(stop - settings.size), self._block_edge(stop))
        widths = np.zeros(len(self.names))
        if progress.baseline.deadbands:
            widths = progress.baseline.deadbands.widths / progress.baseline.units
        return is_settled(rows, settings.sequential_blocking(), settings.order, settings.alpha, widths)

    def _grow(self, progress: Progress, stop: int) -> None:
        """Adopt the rows that are being learnt from, if there are enough for a first baseline or a longer one."""
        first = progress.learning_from
        if first is None:
            return
        block = self.settings.sequential_blocking().length
        full_length = -(-self.full_length // block) * block
        if progress.baseline is None:
            wanted = _FEWEST_BLOCKS_TO_LEARN_FROM * block
            available = self._block_edge(stop) - first
        else:  # Only rows that a whole window has followed without an alarm are safe to learn from.
            wanted = 2 * len(progress.baseline.excerpt.rows)
            available = self._block_edge(progress.last_stop - self.settings.size) - first
        if available < min(wanted, full_length):
            return
        for length in (min(available, full_length), available):
            if self._spans_cycles(first, first + length):
                self.adopt(progress, self.history.between(first, first + length))
                return

    def _spans_cycles(self, start: int, stop: int) -> bool:
        settings = self.settings
        (first,), (last,) = (ticks_of(self.history.between(row, row + 1), settings) for row in (start, stop - 1))
        return bool(last - first >= FEWEST_CYCLES * settings.cycle_ticks)

    def adjusted_rows(self, baseline: Baseline, start: int, stop: int) -> Floats:
        """Give the stream's rows [start, stop), as this baseline adjusts them."""
        return baseline.adjusted(self.history.between(start, stop), self.settings)

    def within_deadbands(self, baseline: Baseline) -> Within | None:
        """Give what tells whether some of the stream's rows have kept within this baseline's deadbands, if any."""
        if baseline.deadbands is None:
            return None
        return lambda start, stop: baseline.within_deadbands(self.history.between(start, stop), self.settings)

    def blocks_by(self, row: int) -> int:
        """Give the number of the first sequential block that does not end by this row."""
        blocking = self.settings.sequential_blocking()
        return (row - blocking.offset) // blocking.length

    def _block_edge(self, row: int) -> int:
        """Round down to where a sequential block begins."""
        start, _ = self.settings.sequential_blocking().rows_of(self.blocks_by(row))
        return start
