"""Both sides of a round of tasks on MPI ranks. Nothing is pickled: a task is a note of integers, and some buffers.

Rank 0 sends each rank its task, and does its own. Terms are then added up in a tree, or replies come straight back.
"""

import itertools
import math
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Floats, mapped
from .mpi_link import Link
from .operations import COUNTED_AS, OPERATIONS
from .pool import Receiver, children_of, parent_of, subtree_span
from .tasks import DistributedArray, Sharding, Task, perform

# The first word of each value in a note.
_INTEGER = 0
_FLOAT = 1
_SHARDING = 2
_DISTRIBUTED = 3
_FLOATS = 4
_INTEGERS = 5


class _TaskHeader(NamedTuple):
    """What a note says of its task before the arguments.

    Attributes
    ----------
    operation, workers
        The operation's place in `OPERATIONS`, and how many ranks take part.
    is_broadcast
        Whether all ranks have the same arguments, whose buffers then come by broadcast.
    start, stop, subtree_start, subtree_stop
        The stretch of the total that this rank adds to, and that of it and its descendants. Empty if it replies.
    """

    operation: int
    workers: int
    is_broadcast: int
    start: int
    stop: int
    subtree_start: int
    subtree_stop: int


def _encoded(values: Iterable[Any]) -> tuple[list[int], list[AnyArray]]:
    """Describe a task's arguments or reply."""
    note: list[int] = []
    buffers = []
    for value in values:
        if isinstance(value, Sharding):
            note += [_SHARDING, *value]
        elif isinstance(value, DistributedArray):
            note += [_DISTRIBUTED, value.layers, value.extra, value.key]
        elif isinstance(value, np.ndarray):
            kind = _FLOATS if value.dtype.kind == "f" else _INTEGERS
            note += [kind, value.ndim, *value.shape]
            buffers.append(np.ascontiguousarray(value))
        elif isinstance(value, Integral):
            note += [_INTEGER, int(value)]
        else:
            note += [_FLOAT, int(np.float64(value).view(np.int64))]
    return note, buffers


class Exchange:
    """One rank's side of the protocol, with the distributed arrays that it knows.

    Parameters
    ----------
    done
        Counts this rank's tasks by kind.
    """

    def __init__(self, done: Counter[str]) -> None:
        self._done = done
        self._keys = itertools.count()
        self._dropped: list[int] = []  # On rank 0: the keys that the other ranks may now forget.
        self._arrays: dict[int, DistributedArray] = {}  # On the other ranks.

    def distributed(self, layers: int, extra: int) -> DistributedArray:
        """On rank 0, name a new array. The other ranks free their shards once rank 0 has dropped it."""
        array = DistributedArray(layers, extra, next(self._keys))
        weakref.finalize(array, self._dropped.append, array.key)
        return array

    def lead(self, link: Link, tasks: Sequence[Task], total: Floats | None, receive: Receiver) -> tuple[list[Any], str]:
        """Do rank 0's part of `Pool.run`. Also give the text of the first failure, if any."""
        self._send_tasks(link, tasks)
        own = tasks[0]
        if total is not None:
            _, failure = self._perform(link, own, total[own.start : own.stop])
            failure_below = _add_children(link, len(tasks), total, 0)
            return [], failure or failure_below
        reply, failure = self._perform(link, own, None)
        replies = [] if failure else [receive(*reply)]
        for rank in range(1, len(tasks)):
            text, note = link.receive_reply(rank)
            failure = failure or text
            if not text:
                replies.append(receive(*self._decoded(note, partial(link.receive, rank))))
        return replies, failure

    def dismiss(self, link: Link) -> None:
        """On rank 0, let the other ranks leave."""
        dropped = self._take_dropped()
        for rank in range(1, link.size):
            link.send(rank, [len(dropped), *dropped])
        link.flush()

    def answer(self, link: Link, note: list[int]) -> bool:
        """Do another rank's part. Tell whether the note held a task: one without dismisses the rank."""
        words = iter(note)
        dropped_count = next(words)
        for key in itertools.islice(words, dropped_count):
            self._arrays.pop(key, None)
        fields = list(itertools.islice(words, len(_TaskHeader._fields)))
        if not fields:
            return False
        header = _TaskHeader(*fields)
        receive = link.receive_broadcast if header.is_broadcast else partial(link.receive, 0)
        task = Task(OPERATIONS[header.operation], tuple(self._decoded(words, receive)), header.start, header.stop)
        if task.stop > task.start:
            self._add_to_tree(link, task, header)
        else:
            reply, failure = self._perform(link, task, None)
            reply_note, buffers = _encoded(reply)
            link.reply(0, failure, reply_note, *buffers)
        return True

    def _take_dropped(self) -> list[int]:
        """Empty the list key by key, as a finaliser may append to it at any moment."""
        return [self._dropped.pop() for _ in range(len(self._dropped))]

    def _send_tasks(self, link: Link, tasks: Sequence[Task]) -> None:
        all_take_part = len(tasks) == link.size
        is_broadcast = all_take_part and all(task is tasks[0] for task in tasks)
        dropped = self._take_dropped() if all_take_part else []
        shared_note, shared_buffers = _encoded(tasks[0].arguments if is_broadcast else ())
        for rank, task in enumerate(tasks[1:], 1):
            note, buffers = (shared_note, []) if is_broadcast else _encoded(task.arguments)
            operation = OPERATIONS.index(task.operation)
            header = _TaskHeader(operation, len(tasks), is_broadcast, task.start, task.stop, *subtree_span(tasks, rank))
            link.send(rank, [len(dropped), *dropped, *header, *note], *buffers)
        link.flush()
        for buffer in shared_buffers:
            link.broadcast(buffer)

    def _decoded(self, note: Iterable[int], receive: Callable[[int, type], AnyArray]) -> Iterator[Any]:
        """Undo `_encoded`. `receive` takes a buffer's length and type."""
        words = iter(note)
        for kind in words:
            if kind == _SHARDING:
                yield Sharding(*itertools.islice(words, len(Sharding._fields)))
            elif kind == _DISTRIBUTED:
                layers, extra, key = itertools.islice(words, 3)
                yield self._arrays.setdefault(key, DistributedArray(layers, extra, key))
            elif kind == _INTEGER:
                yield next(words)
            elif kind == _FLOAT:
                yield float(np.int64(next(words)).view(np.float64))
            else:
                ndim = next(words)
                shape = tuple(itertools.islice(words, ndim))
                dtype = np.float64 if kind == _FLOATS else np.int64
                yield receive(math.prod(shape), dtype).reshape(shape)

    def _perform(self, link: Link, task: Task, term: Floats | None) -> tuple[tuple[Any, ...], str]:
        """Give a task's reply, or the text of its failure."""
        try:
            reply = perform(task, link.rank, term)
        except Exception as error:
            return (), link.failure_text(error)
        if task.operation in COUNTED_AS:
            self._done[COUNTED_AS[task.operation]] += 1
        return reply, ""

    def _add_to_tree(self, link: Link, task: Task, header: _TaskHeader) -> None:
        offset = header.subtree_start
        total = mapped(np.zeros(header.subtree_stop - offset))
        _, failure = self._perform(link, task, total[task.start - offset : task.stop - offset])
        failure_below = _add_children(link, header.workers, total, offset)
        parent = parent_of(link.rank)
        link.receive_note(parent)  # Wait to be asked.
        link.reply(parent, failure or failure_below, [offset, header.subtree_stop], total)


def _add_children(link: Link, workers: int, total: Floats, offset: int) -> str:
    """Add the terms of this rank's children to `total`, which starts at `offset`. Give the first failure, if any."""
    failure = ""
    for child in children_of(link.rank, workers):
        # A child sends only when asked, or it would spin in the send while this rank computes.
        link.send(child, [])
        link.flush()
        text, (start, stop) = link.receive_reply(child)
        failure = failure or text
        if not text:
            with np.errstate(all="ignore"):  # The accuracy guard deals with overflow.
                total[start - offset : stop - offset] += link.receive(child, stop - start)
    return failure
