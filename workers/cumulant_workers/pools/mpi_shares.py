"""Both sides of an operation on every rank's share: rank 0 broadcasts it, and each rank replies."""

import itertools
import weakref
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..codegen.cpu import BLOCK
from ..kernels.shares import shares
from .holdings import Holding, Operation, operate
from .mpi_link import OPERATION, Link
from .mpi_values import decoded, encoded
from .operations import OPERATIONS, sum_rows


class RankShares:
    """The holdings of one rank. Rank 0 names them, and tells the others when it has dropped one."""

    def __init__(self, done: Counter[str]) -> None:
        self._done, self._keys = done, itertools.count()
        self._dropped, self._holdings = list[int](), dict[int, Holding]()

    def holding(self, layers: int, extra: int) -> Holding:
        """Name a new holding."""
        holding = Holding(layers, extra, next(self._keys))
        weakref.finalize(holding, self._dropped.append, holding.key)
        return holding

    def tell_all(self, link: Link, request: int, note: list[int]) -> None:
        """Send every rank a note for `answer`, headed by the holdings that it may now forget."""
        dropped = [self._dropped.pop() for _ in range(len(self._dropped))]
        for rank in range(1, link.size):
            link.send(rank, [request, len(dropped), *dropped, *note])
        link.flush()

    def lead(
        self,
        link: Link,
        operation: Operation,
        dim: int,
        order: int,
        arguments: Sequence[Any],
        receive: Callable[..., Any],
    ) -> tuple[list[Any], str]:
        """Do rank 0's part of `Pool.on_shares`; also give the text of the first failure, if any."""
        job, (note, buffers) = [OPERATIONS.index(operation), dim, order, BLOCK.height], encoded(arguments)
        self.tell_all(link, OPERATION, job + note)
        for buffer in buffers:
            link.broadcast(buffer)
        reply, failure = self._operate(link, job, arguments)
        results = [] if failure else [receive(*reply)]
        for rank in range(1, link.size):
            text, note = link.receive_reply(rank)
            failure = failure or text
            if not text:
                results.append(receive(*decoded(note, partial(link.receive, rank), {})))
        return results, failure

    def answer(self, link: Link, note: list[int]) -> None:
        """Do another rank's part: forget what rank 0 has dropped, and run the operation if there is one."""
        count, *note = note
        for key in note[:count]:
            self._holdings.pop(key, None)
        if job := note[count : count + 4]:
            values = decoded(note[count + 4 :], lambda size, kind: link.broadcast(np.empty(size, kind)), self._holdings)
            reply, failure = self._operate(link, job, list(values))
            note, buffers = encoded(reply)
            link.reply(0, failure, note, *buffers)

    def _operate(self, link: Link, job: list[int], arguments: Sequence[Any]) -> tuple[tuple[Any, ...], str]:
        number, dim, order, height = job
        try:
            reply = operate(OPERATIONS[number], shares(dim, order, link.size, height)[link.rank], arguments)
        except Exception as error:
            return (), link.failure_text(error)
        if OPERATIONS[number] is sum_rows:
            self._done["share"] += 1
        return reply, ""
