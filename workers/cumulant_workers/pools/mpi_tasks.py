"""Both sides of a round of tasks on ranks: rank 0 sends them out, and their terms are added up in a tree."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, mapped
from .mpi_link import TASK, Link
from .pool import children_of, parent_of, subtree_span
from .tasks import KINDS, Task, perform


def lead_tasks(link: Link, tasks: Sequence[Task], result: Floats, done: Counter[str]) -> str:
    """Do rank 0's part, and give the text of the first failure, if any."""
    for rank, task in enumerate(tasks[1:], 1):
        note = [TASK, len(tasks), *subtree_span(tasks, rank), task.kind, task.start, task.stop, len(task.arrays)]
        link.send(rank, [*note, *(array.size for array in task.arrays), *task.parameters], *task.arrays)
    link.flush()
    return _work(link, tasks[0], len(tasks), 0, result, done)


def answer_task(link: Link, note: list[int], done: Counter[str]) -> None:
    """Do another rank's part."""
    workers, first, last, kind, start, stop, array_count, *rest = note
    arrays = tuple(link.receive(0, length) for length in rest[:array_count])
    task, total = Task(kind, tuple(rest[array_count:]), arrays, start, stop), mapped(np.zeros(last - first))
    failure = _work(link, task, workers, first, total, done)
    link.receive_note(parent := parent_of(link.rank))
    link.reply(parent, failure, [first, last], total)


def _work(link: Link, task: Task, workers: int, offset: int, total: Floats, done: Counter[str]) -> str:
    """Add this rank's term and its children's to `total`; return the first failure's text, if any."""
    failure = ""
    try:
        perform(task, total[task.start - offset : task.stop - offset])
        done[KINDS[task.kind]] += 1
    except Exception as error:
        failure = link.failure_text(error)
    for child in children_of(link.rank, workers):
        # A child sends only when asked, or it would spin in the send while this rank computes.
        link.send(child, [])
        link.flush()
        text, (first, last) = link.receive_reply(child)
        failure = failure or text
        if not text:
            with np.errstate(all="ignore"):  # The accuracy guard deals with overflow.
                total[first - offset : last - offset] += link.receive(child, last - first)
    return failure
