"""What a live table and a monitor each hold: a stream that moves on wholly or not at all, and its files and pickles."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from cumulant_workers.pools.pool import Pool

from ...checks import pool_to_keep
from ...hints import PathLike
from ...options.specs import LiveSpec
from ...storage import open_file, write_file
from .stored import state_of, stream_from
from .stream import LiveStream

_Result = TypeVar("_Result")


class StreamHolder:
    """Holds the `stream` that its owner's caller has seen all of."""

    def __init__(self, stream: LiveStream) -> None:
        self.stream = stream

    def advanced(self, step: Callable[..., tuple[LiveStream, _Result]], *arguments: Any) -> _Result:
        """Go on to the stream that a step makes of this one, only if its result reaches the caller too."""
        before = self.stream
        try:
            self.stream, result = step(before, *arguments)
            return result
        except BaseException:
            self.stream = before
            raise

    def save(self, path: PathLike) -> None:
        """Write a file of the kind that its options name."""
        write_file(path, self.stream.spec.file_kind, state_of(self.stream), {})

    @classmethod
    def loaded(cls, kind: type[LiveSpec], path: PathLike, statistics: Any, pool: Pool | None) -> StreamHolder:
        """Undo `save`."""
        with open_file(path, kind.file_kind) as file:
            state = file.in_memory()
        return cls(stream_from(kind, state, statistics, pool))

    def pickled(self) -> dict[str, Any]:
        """Give what a pickle or a copy needs. It has no class of ours but the state, and a user's own."""
        stream = self.stream
        spec = stream.spec
        pool = pool_to_keep(spec.workers)
        return {"state": state_of(stream), "statistics": spec.own_statistics, "pool": pool, "detector": stream.detector}

    @classmethod
    def unpickled(cls, kind: type[LiveSpec], pickled: dict[str, Any]) -> StreamHolder:
        """Undo `pickled`."""
        return cls(stream_from(kind, **pickled))
