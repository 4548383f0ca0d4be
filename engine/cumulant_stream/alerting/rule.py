"""When a person should look: when a window is far enough beyond the edge, and farther than lately.

A gauge is one variable's highest severity, or the joint figure's, over its threshold. Time is counted by a clock of
the rows that windows have covered, which a long step advances by one window length only.
"""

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


class Memory(NamedTuple):
    """What the rule keeps from one window to the next.

    Attributes
    ----------
    slots, peaks
        The clock at the end of each recent slot in which a window ended, and by gauges the highest in each.
    until
        The clock at which the latest alert ends, or ended.
    bar, lately, acknowledged
        By gauges, what that alert had to exceed, the highest shortly before it, and the highest during it.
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

    def _highest(self, memory: Memory, clocks: Ints, lengths: int) -> Floats:
        """Give it by gauges and windows, over the slots of so many window lengths before each window began."""
        beginnings = clocks - self.size
        starts = np.searchsorted(memory.slots, beginnings - lengths * self.size, side="right")
        stops = np.searchsorted(memory.slots, beginnings, side="right")
        return over_spans(np.maximum, memory.peaks, starts, stops)

    def _held(self, memory: Memory, first: int, clocks: Ints, gauges: Floats, is_out: AnyArray) -> tuple[Hold, Memory]:
        """Keep an alert on until its time is up, or a window is back within the edge."""
        stop = max(first, int(np.searchsorted(clocks, memory.until)))
        if not is_out[first:stop].all():
            stop = first + int(is_out[first:stop].argmin())
            memory = memory._replace(until=int(clocks[stop]))
        acknowledged = np.maximum(memory.acknowledged, gauges[:, first:stop].max(axis=1, initial=0))
        return Hold(first, stop, memory.bar, memory.lately), memory._replace(acknowledged=acknowledged)

    def applied(self, memory: Memory, clocks: Ints, severities: Floats) -> tuple[list[Hold], Memory]:
        """Take the next windows' severities, by gauges and windows."""
        gauges = severities / self.thresholds[:, None]
        is_out = severities.max(axis=0) > 1
        memory = self._with_slots(memory, clocks, gauges)
        hold, memory = self._held(memory, 0, clocks, gauges, is_out)
        holds = [hold] if hold.stop else []
        suspects = np.flatnonzero(gauges.max(axis=0) > 1)
        if len(suspects):
            own = self._highest(memory, clocks[suspects], _OWN_WINDOWS)
            bars = self._bars(own, self._highest(memory, clocks[suspects], _SHARED_WINDOWS))
            for place in np.flatnonzero((gauges[:, suspects] > bars).any(axis=0)).tolist():
                window = int(suspects[place])
                if window < hold.stop:
                    continue
                # What the last alert showed is not yet in the slots before this window.
                acknowledged = memory.acknowledged * (clocks[window] < memory.until + 2 * self.size)
                bar = np.maximum(bars[:, place], self._bars(acknowledged, acknowledged))
                if (gauges[:, window] > bar).any():
                    until = int(clocks[window]) + self.size
                    memory = memory._replace(until=until, bar=bar, lately=own[:, place], acknowledged=acknowledged)
                    hold, memory = self._held(memory, window, clocks, gauges, is_out)
                    holds.append(hold)
        oldest = np.searchsorted(memory.slots, memory.clock - (_SHARED_WINDOWS + 1) * self.size)
        return holds, memory._replace(slots=memory.slots[oldest:], peaks=memory.peaks[:, oldest:].copy())
