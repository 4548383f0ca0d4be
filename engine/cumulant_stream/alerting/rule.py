"""When a person should look: when a window is far enough beyond the edge, and farther than lately.

A gauge is one variable's highest severity, or the joint figure's, over its threshold. Time is counted by a clock of
the rows that windows have covered, which a long step advances by one window length only.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from .spans import over_spans

# A baseline of so many windows has a margin of 1.5. That of a far shorter one is 2, and of a far longer one 1.
_HALFWAY_WINDOWS = 25
# One variable's threshold. It grows with the fourth root of their number, as the farthest of many lies farther out.
_OWN_THRESHOLD = 3.5
_HIGHEST_OWN_THRESHOLD = 8.0
# Times the margin, this is the share by which a gauge must exceed what it is compared with.
_RISE = 0.15
# That is its own highest in so many window lengths,
_OWN_WINDOWS = 8
# and any gauge's in so many, but only up to a limit, so that no event blinds the alert to a severe one.
_SHARED_WINDOWS = 20
_SHARED_LIMIT = 2.0
_SLOTS_TO_A_WINDOW = 4
# A change is lasting if its severity has been over this for the last window length. A gauge scatters with its height,
# so it must then rise by half as much again.
_LASTING_SEVERITY = 2.0
_LASTING_RISES = 0.5
# A change was hidden by an earlier event if it has been severe for so many window lengths, and began within so many.
_SEVERE_WINDOWS = 3
_BEGUN_WINDOWS = 5


class Memory(NamedTuple):
    """What the rule keeps from one window to the next.

    Attributes
    ----------
    slots, peaks
        The clock at the end of each recent slot in which a window ended, and by gauges the highest in each.
    until
        The clock at which the latest alert ended, or will at the latest.
    bar, lately, acknowledged
        By gauges: what that alert had to exceed, the highest of any lasting change before it, and its own highest.
    """

    clock: int
    slots: Ints
    peaks: Floats
    until: int
    bar: Floats
    lately: Floats
    acknowledged: Floats

    @classmethod
    def empty(cls, gauges: int) -> "Memory":
        """Give the state before any window."""
        zeros = np.zeros(gauges)
        return cls(0, np.empty(0, np.int64), np.empty((gauges, 0)), 0, np.ones(gauges), zeros, zeros)


class Hold(NamedTuple):
    """Some windows, `first` to before `stop`, that alert because a gauge has exceeded its bar. See `Memory`."""

    first: int
    stop: int
    bar: Floats
    lately: Floats


class _Trigger(NamedTuple):
    """A window, its gauges' bars and what `Memory.lately` would be, and the gauges that a brief event has hidden."""

    window: int
    bar: Floats
    lately: Floats
    is_hidden: AnyArray


class Rule(NamedTuple):
    """The rule for windows of `size` rows. `thresholds` has each variable's, and last the joint figure's."""

    size: int
    thresholds: Floats
    rise: float

    @classmethod
    def of(cls, size: int, dim: int, baseline_rows: int) -> "Rule":
        """A short baseline has seen little of what is normal, and so needs a margin."""
        margin = 1 + 1 / (1 + (baseline_rows / size / _HALFWAY_WINDOWS) ** 2)
        own = min(_OWN_THRESHOLD * dim**0.25, _HIGHEST_OWN_THRESHOLD)
        return cls(size, np.append(np.full(dim, own), margin), 1 + _RISE * margin)

    def _with_slots(self, memory: Memory, clocks: Ints, gauges: Floats) -> Memory:
        length = max(1, self.size // _SLOTS_TO_A_WINDOW)
        ends = np.concatenate([memory.slots, -(-clocks // length) * length])
        firsts = np.flatnonzero(np.append(True, ends[1:] != ends[:-1]))
        peaks = np.maximum.reduceat(np.concatenate([memory.peaks, gauges], axis=1), firsts, axis=1)
        return memory._replace(clock=int(clocks[-1]), slots=ends[firsts], peaks=peaks)

    def _bars(self, own: Floats, shared: Floats) -> Floats:
        limited = shared.max(axis=0).clip(max=_SHARED_LIMIT)
        return np.asarray((self.rise * np.maximum(own, limited)).clip(1))

    def _slots_before(self, memory: Memory, ends: Ints, lengths: int) -> tuple[Ints, Ints]:
        """Give the spans of the slots that ended within so many window lengths up to each of these clocks."""
        starts = np.searchsorted(memory.slots, ends - lengths * self.size, side="right")
        return starts, np.searchsorted(memory.slots, ends, side="right")

    def _highest(self, memory: Memory, ends: Ints, lengths: int) -> Floats:
        """Give it by gauges and those spans."""
        return over_spans(np.maximum, memory.peaks, *self._slots_before(memory, ends, lengths))

    def _has_stayed(self, memory: Memory, ends: Ints, lengths: int, levels: Floats | float) -> AnyArray:
        """Tell by gauges and those spans whether every slot's peak has been over a level."""
        starts, stops = self._slots_before(memory, ends, lengths)
        lapses = np.zeros((len(memory.peaks), len(memory.slots) + 1), np.int64)
        np.cumsum(memory.peaks <= levels, axis=1, out=lapses[:, 1:])
        return np.asarray((lapses[:, stops] == lapses[:, starts]) & (stops > starts))

    def _triggers(self, memory: Memory, clocks: Ints, gauges: Floats) -> Iterator[_Trigger]:
        """Find the windows that alert, unless another alert is too recent."""
        suspects = np.flatnonzero(gauges.max(axis=0) > 1)
        if not len(suspects):
            return
        gauges = gauges[:, suspects]
        clocks = clocks[suspects]
        beginnings = clocks - self.size
        own = self._highest(memory, beginnings, _OWN_WINDOWS)
        is_lasting = self._has_stayed(memory, beginnings, 1, _LASTING_SEVERITY / self.thresholds[:, None])
        shared = self._highest(memory, beginnings, _SHARED_WINDOWS)
        bars = self._bars(np.where(is_lasting, self.rise**_LASTING_RISES * own, own), shared)
        is_hidden = (gauges > _SHARED_LIMIT) & self._has_stayed(memory, clocks - 1, _SEVERE_WINDOWS, _SHARED_LIMIT)
        if is_hidden.any():
            is_hidden &= ~self._has_stayed(memory, clocks - 1, _BEGUN_WINDOWS, 1.0)
        for place in np.flatnonzero(((gauges > bars) | is_hidden).any(axis=0)).tolist():
            lately = own[:, place] * is_lasting[:, place]
            yield _Trigger(int(suspects[place]), bars[:, place], lately, is_hidden[:, place])

    def _held(self, memory: Memory, first: int, clocks: Ints, gauges: Floats, is_out: AnyArray) -> tuple[Hold, Memory]:
        """Keep an alert on for a window length, and then while it grows. It ends early if the stream is back."""
        stop = max(first, int(np.searchsorted(clocks, memory.until)))
        own = gauges[:, first:stop]
        highest = np.maximum.accumulate(np.column_stack([memory.acknowledged, own]), axis=1)
        is_growing = ((own >= highest[:, 1:]) & (own > memory.bar[:, None])).any(axis=0)
        goes_on = is_out[first:stop] & (is_growing | (clocks[first:stop] < memory.until - self.size))
        if not goes_on.all():
            stop = first + int(goes_on.argmin())
            memory = memory._replace(until=int(clocks[stop]))
        return Hold(first, stop, memory.bar, memory.lately), memory._replace(acknowledged=highest[:, stop - first])

    def applied(self, memory: Memory, clocks: Ints, severities: Floats) -> tuple[list[Hold], Memory]:
        """Take the next windows' severities, by gauges and windows."""
        gauges = severities / self.thresholds[:, None]
        is_out = severities.max(axis=0) > 1
        memory = self._with_slots(memory, clocks, gauges)
        hold, memory = self._held(memory, 0, clocks, gauges, is_out)
        holds = [hold] if hold.stop else []
        for window, bar, lately, is_hidden in self._triggers(memory, clocks, gauges):
            if window < hold.stop:
                continue
            quiet = int(clocks[window]) - memory.until
            # What the last alert showed is not yet in the slots before this window.
            acknowledged = memory.acknowledged * (quiet < 2 * self.size)
            bar = np.maximum(bar, self._bars(acknowledged, acknowledged))
            if quiet >= _BEGUN_WINDOWS * self.size:
                bar[is_hidden] = _SHARED_LIMIT
                lately[is_hidden] = 0.0
            if (gauges[:, window] > bar).any():
                until = int(clocks[window]) + 2 * self.size
                memory = memory._replace(until=until, bar=bar, lately=lately, acknowledged=acknowledged)
                hold, memory = self._held(memory, window, clocks, gauges, is_out)
                holds.append(hold)
        oldest = np.searchsorted(memory.slots, memory.clock - (_SHARED_WINDOWS + 1) * self.size)
        return holds, memory._replace(slots=memory.slots[oldest:], peaks=memory.peaks[:, oldest:].copy())
