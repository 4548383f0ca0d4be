"""The options of a `ChangeMonitor`: those of a live table that has only the columns of a baseline."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...change.blocking import Blocking
from ...options.specs import LiveSpec


class MonitorSpec(LiveSpec):
    """Its ``baseline`` only stands for the rows, which are read apart."""

    is_of_monitor = True
    file_kind = "monitor"
    keeps_blank_start = True
    times_advice = "pass a frame with a time index"

    @classmethod
    def of(cls, size: int, step: int | None, order: int, block: int | None, **options: Any) -> MonitorSpec:
        """Check a monitor's options. Without a step, it moves a block at a time."""
        block = Blocking.of_windows(size, step, block).length
        options |= {"statistics": (), "baseline": np.empty((0, 0)), "change_tests": True}
        return cls(size, step or block, order, block=block, **options).checked()
