"""Each variable's own mean and standard deviation along a whole stream, in few enough points for a picture."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

# The key in a table's ``attrs``. Its value is JSON, as pandas copies and compares ``attrs`` at every step.
TRACE = "trace"
_MOST_BINS = 512
_SHORTEST_BIN = 8
_MOST_TRACED = 3


def _pooled(first: Floats, second: Floats) -> Floats:
    """Join bins, each of which has its rows, its mean and its sum of squared deviations along the second axis."""
    rows = first[:, 0] + second[:, 0]
    share = second[:, 0] / rows.clip(1)
    gap = second[:, 1] - first[:, 1]
    squares = first[:, 2] + second[:, 2] + gap * first[:, 0] * share * gap
    return np.stack([rows, first[:, 1] + share * gap, squares], axis=1)


def _bins_of(rows: Floats) -> Floats:
    """Summarise an array of bins by rows by variables."""
    means = rows.mean(axis=1)
    deviations = rows - means[:, None]
    squares = np.einsum("brj,brj->bj", deviations, deviations)
    return np.stack([np.full_like(means, rows.shape[1]), means, squares], axis=1)


class Trace(NamedTuple):
    """The stream's rows before `stop`, in bins whose length doubles as it grows. `_pooled` describes a bin."""

    bins: Floats
    stop: int = 0

    @classmethod
    def empty(cls, dim: int) -> Trace:
        """Begin a stream's trace."""
        return cls(np.empty((0, 3, dim)))

    @property
    def bin_rows(self) -> int:
        """The length of every bin but the last."""
        return _SHORTEST_BIN << ((max(1, self.stop) - 1) // (_MOST_BINS * _SHORTEST_BIN)).bit_length()

    def extended(self, rows: Floats) -> Trace:
        """Take in the next rows."""
        longer = Trace(self.bins, self.stop + len(rows))
        length = longer.bin_rows
        bins = self.bins
        with np.errstate(over="ignore", invalid="ignore"):  # At order 1, values may be too large to square.
            for _ in range((length // self.bin_rows).bit_length() - 1):
                paired = len(bins) // 2 * 2
                bins = np.concatenate([_pooled(bins[:paired:2], bins[1:paired:2]), bins[paired:]])
            lacking = min(-self.stop % length, len(rows))
            whole = lacking + (len(rows) - lacking) // length * length
            if lacking:
                bins = np.concatenate([bins[:-1], _pooled(bins[-1:], _bins_of(rows[None, :lacking]))])
            parts = [rows[lacking:whole].reshape(-1, length, rows.shape[1]), rows[None, whole:]]
            return longer._replace(bins=np.concatenate([bins, *(_bins_of(part) for part in parts if part.size)]))

    def as_text(self, names: Sequence[str], table: pd.DataFrame) -> str:
        """Write the trace of the variables that most often lead a table's alerts and changes, or else of the first."""
        leaders = []
        others = []
        for column in [name for name in ("alert_variables", "changed_variables") if name in table]:
            cells = table[column].value_counts()
            counts = cells.groupby(lambda cell: cell.partition(";")[0]).sum()
            leaders += counts.sort_values(ascending=False, kind="stable").index.tolist()
            others += [name for cell in cells.index for name in cell.split(";")]
        changed = [name for name in dict.fromkeys([*leaders, *others]) if name in names]
        traced = {}
        for name in (changed or names)[:_MOST_TRACED]:
            rows, means, squares = self.bins[:, :, names.index(name)].T
            traced[name] = {
                "mean": [float(f"{mean:.10g}") for mean in means],
                "std": [float(f"{deviation:.4g}") for deviation in np.sqrt(squares / rows)],
            }
        return json.dumps({"rows": self.stop, "bin_rows": self.bin_rows, "variables": traced})
