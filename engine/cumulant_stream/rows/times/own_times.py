"""What a frame knows of its times beyond its index, which it keeps in its ``attrs``."""

import datetime
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ...messages import warn_caller
from .timeline import Timeline

# The keys in ``attrs``.
SAMPLE_RATE = "sample_rate"
FIRST_SAMPLE = "first_sample"
SAMPLES = "samples"
UTC_OFFSETS = "utc_offsets"
BLANK_START = "blank_start"


def sample_times(numbers: AnyArray, rate: float) -> Ints:
    """Give the nanoseconds from a recording's start to samples with these numbers."""
    seconds, rest = np.divmod(numbers, rate)  # Apart, so that a long recording's last digits are right too.
    nanoseconds = (rest * 1e9 / rate).round().astype(np.int64)
    return np.asarray(seconds.astype(np.int64) * 10**9 + nanoseconds)


def offset_changes(index: Any, offsets: AnyArray) -> dict[str, int]:
    """Map each time in UTC at which the local clock's offset changes to the new offset, in seconds."""
    times = index.tz_convert(None).to_numpy()
    known = np.flatnonzero(~np.isnat(times))
    in_order = known[np.argsort(times[known], kind="stable")]
    seconds = offsets[in_order] // np.timedelta64(1, "s")
    changes = np.flatnonzero(np.diff(seconds, prepend=seconds[:1] - 1))
    return {str(times[in_order[i]]): int(seconds[i]) for i in changes}


def _attrs_of(batch: Any) -> dict[str, Any]:
    return dict(batch.attrs) if hasattr(batch, "iloc") and hasattr(batch, "attrs") else {}


def _has_only_an_offset(index: Any) -> bool:
    """Tell times in UTC, or at a fixed offset from it, from those that have been given a zone with rules of its own."""
    zone = getattr(index, "tz", None)
    return str(zone) == "UTC" or isinstance(zone, datetime.timezone)


def _numbers_samples(batch: Any) -> bool:
    """Tell a recording's frame, or some of its rows, which keep the samples' numbers."""
    return SAMPLE_RATE in _attrs_of(batch) and batch.index.dtype.kind in "iu" and batch.index.name is None


def warn_if_renumbered(source: Any) -> None:
    """Warn of a recording's frame whose rows may have been thinned or averaged, and then numbered anew."""
    if SAMPLE_RATE not in _attrs_of(source) or source.index.dtype.kind not in "iu" or len(source) == 0:
        return
    counts_from_zero = source.index[0] == 0 and source.index[-1] == len(source) - 1
    if source.index.name is not None:
        warn_caller(
            f"the index '{source.index.name}' is taken for times, not for the numbers of samples at "
            f"{source.attrs[SAMPLE_RATE]:g} Hz. If it numbers them, take its name away; if not, delete "
            f"attrs['{SAMPLE_RATE}']"
        )
    elif counts_from_zero and len(source) != source.attrs.get(SAMPLES, len(source)):
        warn_caller(
            f"the rows are taken as consecutive samples at {source.attrs[SAMPLE_RATE]:g} Hz, but they are not as many "
            "as were read. If they were resampled, pass times=; if they are the first samples, delete "
            f"attrs['{SAMPLES}']"
        )


def with_own_times(batches: Iterable[Any], timeline: Timeline) -> Iterator[Any]:
    """Index a recording's samples by their times, and tell the timeline of offsets from UTC and of a blank start."""
    for batch in batches:
        attrs = _attrs_of(batch)
        if UTC_OFFSETS in attrs and _has_only_an_offset(batch.index):
            timeline.follow_offsets(attrs[UTC_OFFSETS])
        if BLANK_START in attrs and len(batch) and str(batch.index[0]) == attrs[BLANK_START]["before"]:
            timeline.begin_at(np.array([attrs[BLANK_START]["time"]], object))
        if _numbers_samples(batch):
            timeline.note(f"the index numbers samples at {attrs[SAMPLE_RATE]:g} Hz, as attrs['{SAMPLE_RATE}'] says")
            times = sample_times(batch.index.to_numpy() + attrs.get(FIRST_SAMPLE, 0), attrs[SAMPLE_RATE])
            batch = batch.set_axis(times.view("timedelta64[ns]"))
        yield batch
