"""What a live table and a monitor share: a stream that moves on wholly or not at all, and its files and pickles."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

from cumulant_workers.pools.pool import Pool

from ...checks import is_default_pool
from ...hints import PathLike
from ...options.specs import LiveSpec
from ...storage import open_file, write_file
from .stored import state_of, stream_from
from .stream import LiveStream

_Result = TypeVar("_Result")


class StreamHolder:
    """Holds a `LiveStream`. A copy or a pickle goes on as the original does, and shares nothing with it."""

    _SPEC: ClassVar[type[LiveSpec]]
    _FILE_KIND: ClassVar[str]
    _stream: LiveStream

    @property
    def rows_seen(self) -> int:
        """How many rows it has been given, including any that were dropped. A feed goes on with that row, from 0."""
        return self._stream.gate.rows_seen

    def _advanced(self, step: Callable[..., tuple[LiveStream, _Result]], *arguments: Any) -> _Result:
        """Go on to the stream that a step gives, only if its result reaches the caller too."""
        before = self._stream
        try:
            self._stream, result = step(*arguments)
            return result
        except BaseException:
            self._stream = before
            raise

    def _write(self, path: PathLike) -> None:
        write_file(path, self._FILE_KIND, state_of(self._stream), {})

    @classmethod
    def _read(cls, path: PathLike, statistics: Any, pool: Pool | None) -> Self:
        with open_file(path, cls._FILE_KIND) as file:
            state = file.in_memory()
        loaded = cls.__new__(cls)
        loaded._stream = stream_from(cls._SPEC, state, statistics, pool)
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        stream = self._stream
        spec = stream.spec
        pool = None if is_default_pool(spec.workers) else spec.workers  # The default suits the new machine.
        return vars(self) | {"_stream": (state_of(stream), spec.own_statistics, pool, stream.detector)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes, _stream=stream_from(self._SPEC, *attributes["_stream"]))
