"""The sliding window (the paper's section 2.2)."""

from collections.abc import Callable
from typing import Any

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from ..arguments import cumulant_order, is_single, pool_or_default, whole_number
from ..memory import available_bytes, require_job_memory
from ..storage import PathLike
from ..tables.rows import Names, Variables, checked_rows
from ..tensors.conversion import cumulants_to_moments
from ..tensors.series import TensorSeries
from .frame import centred_frame
from .ledger import Batch, Ledger
from .ring import Ring
from .sums import AnchoredSums, longest_batch


class SlidingWindow:
    """Moments and cumulants of the last `size` rows of a stream, updated incrementally.

    Parameters
    ----------
    size : int
        The rows in a full window.
    order : int
        The highest order, at most 12.
    precision : {"double", "single"}
        "single" forms products in float32: about twice as fast, and accurate to 1e-4.
    cache_bytes : int, optional
        The memory allowed for kept batch sums, which save computing leaving rows again. It changes
        no result. The default is half of what is available beyond the window's own needs.
    pool : ThreadPool or MPIPool, optional
        The workers; by default a thread on each core.

    Attributes
    ----------
    size, order, precision
        As given.
    rebuilds : int
        How often the accuracy guard has had the sums computed afresh from the rows.
    """

    def __init__(
        self,
        size: int,
        order: int = 4,
        *,
        precision: str = "double",
        cache_bytes: int | None = None,
        pool: Pool | None = None,
    ) -> None:
        self.size, self.order, self.precision = whole_number("size", size), cumulant_order(order), precision
        self._single, self._pool = is_single(precision), pool_or_default(pool)
        self._cache_bytes = None if cache_bytes is None else whole_number("cache_bytes", cache_bytes, least=0)
        self.rebuilds = 0
        self._variables = Variables()
        # The rows are the truth. The sums are None whenever they do not match them, as after an
        # interrupted update, and are then built when next needed.
        self._ring, self._ledger = Ring(self.size, 0), Ledger(0)
        self._sums: AnchoredSums | None = None
        self._anchor_settled = False
        self._between_batches: Callable[[], None] = lambda: None

    @property
    def rows_seen(self) -> int:
        """How many rows have entered the window so far."""
        return self._ring.stop

    @property
    def full(self) -> bool:
        """Whether at least `size` rows have been seen."""
        return self._ring.stop >= self.size

    @property
    def dim(self) -> int | None:
        """The number of variables; None before the first row."""
        return self._variables.dim

    @property
    def names(self) -> Names:
        """The variables' names, where the rows had any."""
        return self._variables.names

    def __repr__(self) -> str:
        return f"SlidingWindow(size={self.size}, order={self.order}, dim={self.dim}, rows_seen={self.rows_seen})"

    def update(self, rows: Any) -> None:
        """Take in any number of rows, and let the oldest go.

        Parameters
        ----------
        rows : array_like or DataFrame
            Shape (rows, variables); they are copied. A DataFrame's columns are matched by name.
            1-D input is one variable, or one row once the window is known to have that many variables.

        Raises
        ------
        ValueError
            If the rows do not fit the earlier ones, or a value is missing, infinite or so large that
            it would overflow. The window stays as it was.
        """
        table, names = self._variables.table(rows)
        if len(table):
            checked = checked_rows(table, self.order, names or self.names)
            self._prepare(table.shape[1])
            self._variables.adopt(table, names)
            self._slide(checked)

    def cumulants(self) -> TensorSeries:
        """Compute the cumulants of the rows now in the window, full or not.

        Returns
        -------
        TensorSeries
            A snapshot, which later updates never change.
        """
        if self._ring.stop == 0:
            raise ValueError("the window has no rows yet")
        if self._sums is not None and self._ledger.batches[0].start != self._ring.start:
            self._sums = None  # A checkpoint from the middle of a step, where a batch had left early.
        sums = self._sums
        # The first anchor comes from a few rows. Unless it is good by a wide margin, move it now.
        if sums is None or not sums.keep_the_promise(strict=self.full and not self._anchor_settled):
            sums = self._rebuild()
        self._anchor_settled = self.full
        return TensorSeries._adopt(sums.series(), self._ring.dim, self.order, "cumulants", self.names)

    def moments(self, central: bool = False) -> TensorSeries:
        """Compute the moments of the rows now in the window, full or not.

        Parameters
        ----------
        central : bool
            Give moments about the mean, in place of raw ones.

        Returns
        -------
        TensorSeries
            A snapshot, which later updates never change.
        """
        return cumulants_to_moments(self.cumulants(), central=central, pool=self._pool)

    def save(self, path: PathLike) -> None:
        """Write the window to an HDF5 file, from which `load` continues exactly.

        Parameters
        ----------
        path : path-like
            A file already there is replaced only once the new one is complete.
        """
        from .window_file import save_window

        save_window(self, path)

    @staticmethod
    def load(path: PathLike, *, cache_bytes: int | None = None, pool: Pool | None = None) -> "SlidingWindow":
        """Read a window from `save`, or from a run's ``checkpoint.h5``.

        Parameters
        ----------
        path : path-like
        cache_bytes, pool
            As for a new window; they need not be those of the saved one.

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, or from a newer release.
        """
        from .window_file import load_window

        return load_window(path, cache_bytes, pool)

    def _prepare(self, dim: int) -> None:
        """Allocate, once the number of variables is known and the job is known to fit."""
        if self._ring.dim == 0:
            needed = require_job_memory(dim, self.order, self.size, self._pool)
            default = max(0, available_bytes() - needed) // 2
            self._ledger = Ledger(default if self._cache_bytes is None else self._cache_bytes)
            self._ring = Ring(self.size, dim)

    def _slide(self, rows: Floats, next_start: int = 0, summed: bool = True) -> None:
        """Take in checked rows; the next result is expected to start at row `next_start` or later.

        Without `summed`, all summing is left to the next `cumulants`.
        """
        ring, ledger = self._ring, self._ledger
        sums, self._sums = self._sums, None
        if ring.stop == 0 and summed and len(rows) < self.size:
            sums = self._empty_sums(rows)
        if sums is None or len(rows) >= self.size or not summed:
            self._ledger = ledger.successor()
            ring.append(rows)
            return
        for batch, kept in ledger.leave(ring.stop + len(rows) - self.size, next_start):
            sums.remove(sums.of(ring.rows(batch.start, batch.stop)) if kept is None else kept, batch.sums_hash)
        first, longest = ring.stop, longest_batch(self._pool)
        ring.append(rows)
        for top in range(0, len(rows), longest):
            self._enter(sums, ledger, first + top, rows[top : top + longest])
        self._sums = sums

    def _empty_sums(self, *parts: Floats) -> AnchoredSums:
        frame = centred_frame(lambda: parts, sum(map(len, parts)))
        return AnchoredSums(frame, self.order, self._single, self._pool)

    @staticmethod
    def _enter(sums: AnchoredSums, ledger: Ledger, start: int, rows: Floats) -> None:
        batch_sums = sums.of(rows)
        ledger.enter(Batch(start, start + len(rows), sums.add(batch_sums)), batch_sums)

    def _rebuild(self) -> AnchoredSums:
        """Move the anchor and sum the rows afresh. If this is interrupted, nothing has changed."""
        ring = self._ring
        ledger = self._ledger.successor()
        sums = self._empty_sums(*ring.parts(ring.start, ring.stop))
        for start, stop in self._ledger.spans(ring.start, ring.stop, longest_batch(self._pool)):
            self._between_batches()
            self._enter(sums, ledger, start, ring.rows(start, stop))
        self.rebuilds += self._sums is not None
        self._sums = None
        self._ledger, self._sums = ledger, sums
        return sums
