"""A window's state as an HDF5 file. A checkpoint is such a file, with the run's state added."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray
from cumulant_workers.pools.pool import Pool

from ..storage import PathLike, StoredFile, open_file, write_file
from ..tables.rows import Variables
from .ledger import Batch
from .sums import AnchoredSums
from .window import SlidingWindow


def as_json(record: Mapping[str, Any]) -> AnyArray:
    """Encode a record as a dataset, where a checksum covers it."""
    return np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)


def read_json(file: StoredFile, name: str) -> dict[str, Any]:
    """Decode a record from `as_json`."""
    return dict(json.loads(file.read(name).tobytes()))


def save_window(
    window: SlidingWindow, path: PathLike, kind: str = "window", extra: Mapping[str, AnyArray] | None = None
) -> None:
    """Write everything that decides later results; the cache does not."""
    ring, sums = window._ring, window._sums
    record = {
        name: getattr(window, name) for name in ("size", "order", "precision", "dim", "names", "rows_seen", "rebuilds")
    } | {"anchor_settled": window._anchor_settled, "summed": sums is not None}
    datasets = {"window": as_json(record), **(extra or {})}
    if sums is not None:
        batches = [(*batch[:2], batch.sums_hash is not None, batch.sums_hash or 0) for batch in window._ledger.batches]
        datasets |= {"frame": sums.frame, "totals": sums.totals, "wear": sums.wear, "batches": np.array(batches)}
    parts = {name: [array] for name, array in datasets.items()}
    write_file(path, kind, parts | {"rows": list(ring.parts(ring.start, ring.stop))}, {})


def load_window(path: PathLike, cache_bytes: int | None, pool: Pool | None) -> SlidingWindow:
    """Read a window from a window file or a checkpoint."""
    with open_file(path, "window", "checkpoint") as file:
        record = read_json(file, "window")
        window = SlidingWindow(
            record["size"], record["order"], precision=record["precision"], cache_bytes=cache_bytes, pool=pool
        )
        if record["dim"] is None:
            return window
        window._prepare(record["dim"])
        window._variables = Variables(record["dim"], record["names"] and tuple(record["names"]))
        window.rebuilds, window._anchor_settled = record["rebuilds"], record["anchor_settled"]
        ring = window._ring
        ring.stop = record["rows_seen"]
        file.read("rows", ring.parts(ring.start, ring.stop))
        if record["summed"]:
            sums = window._sums = AnchoredSums(file.read("frame"), window.order, window._single, window._pool)
            file.read("totals", [sums.totals])
            file.read("wear", [sums.wear])
            for start, stop, whole, sums_hash in file.read("batches").tolist():
                window._ledger.batches.append(Batch(start, stop, sums_hash if whole else None))
    return window
