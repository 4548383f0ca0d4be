"""Both sides of a round of tasks on MPI ranks.

Tasks go down a binomial tree: each rank gets those of its subtree, passes on its children's, and does its own. Terms
are added up on the way back, or replies are collected. So no rank talks to more than log2(p) others.
"""

import itertools
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats, mapped
from .mpi_encoding import decoded, encoded
from .mpi_link import Link
from .operations import COUNTED_AS, OPERATIONS
from .pool import Receiver, children_of, parent_of, subtree_size
from .tasks import DistributedArray, Task, perform

# The first word of a note to a child. The keys of dropped arrays follow, after their count, and then any tasks.
_LEAVE = 0
_SAME_TASK = 1  # All ranks have it, and its buffers come by broadcast.
_OWN_TASKS = 2


def _as_tuple(task: Task) -> tuple[Any, ...]:
    return OPERATIONS.index(task.operation), task.start, task.stop, *task.arguments


def _as_task(operation: int, start: int, stop: int, *arguments: Any) -> Task:
    return Task(OPERATIONS[operation], arguments, start, stop)


def _tell_children(link: Link, note: list[int]) -> None:
    for child in reversed(children_of(link.rank, link.size)):  # The largest subtree has the farthest to go.
        link.send(child, note)
    link.flush()


def _hand_out(link: Link, tasks: Sequence[Task], dropped: list[int]) -> None:
    """Send each child the tasks of its subtree. `tasks` are those of this rank's, its own first."""
    for child in reversed(children_of(link.rank, link.rank + len(tasks))):
        first = child - link.rank
        note, buffers = encoded(map(_as_tuple, tasks[first : first + subtree_size(child)]))
        link.send(child, [_OWN_TASKS, len(dropped), *dropped, *note], *buffers)
    link.flush()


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
        for text, theirs in self._from_children(link, len(tasks)):
            failure = failure or text
            replies += itertools.starmap(receive, theirs)
        return replies, failure

    def dismiss(self, link: Link) -> None:
        """On rank 0, let the other ranks leave."""
        dropped = self._take_dropped()
        _tell_children(link, [_LEAVE, len(dropped), *dropped])

    def answer(self, link: Link, note: list[int]) -> bool:
        """Do another rank's part. Tell whether the note held tasks: one without dismisses the rank."""
        kind, dropped_count, *words = note
        dropped = words[:dropped_count]
        for key in dropped:
            self._arrays.pop(key, None)
        if kind != _OWN_TASKS:
            _tell_children(link, note)
        if kind == _LEAVE:
            return False
        receive = link.receive_broadcast if kind == _SAME_TASK else partial(link.receive, parent_of(link.rank))
        tasks = [_as_task(*values) for values in decoded(words[dropped_count:], receive, self._arrays)]
        workers = link.size
        if kind == _OWN_TASKS:
            _hand_out(link, tasks, dropped)
            workers = link.rank + len(tasks)
        if tasks[0].stop > tasks[0].start:
            self._add_to_tree(link, tasks[0], tasks[-1].stop, workers)
        else:
            self._reply(link, tasks[0], workers)
        return True

    def _take_dropped(self) -> list[int]:
        """Empty the list key by key, as a finaliser may append to it at any moment."""
        return [self._dropped.pop() for _ in range(len(self._dropped))]

    def _send_tasks(self, link: Link, tasks: Sequence[Task]) -> None:
        all_take_part = len(tasks) == link.size
        dropped = self._take_dropped() if all_take_part else []
        if not all_take_part or any(task is not tasks[0] for task in tasks):
            _hand_out(link, tasks, dropped)
            return
        note, buffers = encoded([_as_tuple(tasks[0])])
        _tell_children(link, [_SAME_TASK, len(dropped), *dropped, *note])
        for buffer in buffers:
            link.broadcast(buffer)

    def _perform(self, link: Link, task: Task, term: Floats | None) -> tuple[tuple[Any, ...], str]:
        """Give a task's reply, or the text of its failure."""
        try:
            reply = perform(task, link.rank, term)
        except Exception as error:
            return (), link.failure_text(error)
        if task.operation in COUNTED_AS:
            self._done[COUNTED_AS[task.operation]] += 1
        return reply, ""

    def _from_children(self, link: Link, workers: int) -> Iterator[tuple[str, Iterator[tuple[Any, ...]]]]:
        """Yield each child's failure, or else its subtree's replies. Take them all before the next child's."""
        for child in children_of(link.rank, workers):
            text, note = link.receive_reply(child)
            yield text, iter(()) if text else decoded(note, partial(link.receive, child), self._arrays)

    def _reply(self, link: Link, task: Task, workers: int) -> None:
        reply, failure = self._perform(link, task, None)
        replies = [reply]
        for text, theirs in self._from_children(link, workers):
            failure = failure or text
            replies += theirs
        note, buffers = encoded(replies)
        link.reply(parent_of(link.rank), failure, note, *buffers)

    def _add_to_tree(self, link: Link, task: Task, subtree_stop: int, workers: int) -> None:
        total = mapped(np.zeros(subtree_stop - task.start))
        _, failure = self._perform(link, task, total[: task.stop - task.start])
        failure_below = _add_children(link, workers, total, task.start)
        parent = parent_of(link.rank)
        link.receive_note(parent)  # Wait to be asked.
        link.reply(parent, failure or failure_below, [task.start, subtree_stop], total)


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
                total[start - offset : stop - offset] += link.receive(child, stop - start, np.float64)
    return failure
