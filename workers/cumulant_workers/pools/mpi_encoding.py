"""Tuples of numbers and arrays as messages. Nothing is pickled: they become a note of integers, and some buffers.

Small arrays share one buffer, so that a message for many ranks takes no more sends than one for a single rank.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import AnyArray
from .tasks import DistributedArray, Sharding

# The first word of each value in a note.
_INTEGER = 0
_FLOAT = 1
_SHARDING = 2
_DISTRIBUTED = 3
_FLOATS = 4
_INTEGERS = 5
_END_OF_TUPLE = 6
# An array of so many elements goes by itself, as copying it would take longer than a send.
LARGE_ELEMENTS = 1 << 17


def encoded(tuples: Iterable[Iterable[Any]]) -> tuple[list[int], list[AnyArray]]:
    """Give the note, and the buffers that follow it."""
    note: list[int] = []
    small: list[AnyArray] = []
    large: list[AnyArray] = []
    for values in tuples:
        for value in values:
            if isinstance(value, Sharding):
                note += [_SHARDING, *value]
            elif isinstance(value, DistributedArray):
                note += [_DISTRIBUTED, value.layers, value.extra, value.key]
            elif isinstance(value, np.ndarray):
                note += [_FLOATS if value.dtype.kind == "f" else _INTEGERS, value.ndim, *value.shape]
                buffer = np.ascontiguousarray(value).reshape(-1).view(np.int64)
                (small if len(buffer) < LARGE_ELEMENTS else large).append(buffer)
            elif isinstance(value, Integral):
                note += [_INTEGER, int(value)]
            else:
                note += [_FLOAT, int(np.float64(value).view(np.int64))]
        note.append(_END_OF_TUPLE)
    shared = np.concatenate([np.empty(0, np.int64), *small])
    return [len(shared), *note], [shared, *large]


def decoded(
    note: Iterable[int], receive: Callable[[int], AnyArray], known: dict[int, DistributedArray]
) -> Iterator[tuple[Any, ...]]:
    """Undo `encoded`, a tuple at a time.

    `receive` gives the next buffer of so many int64s. `known` has this rank's distributed arrays, and gains new ones.
    """
    words = iter(note)
    shared = receive(next(words))
    values: list[Any] = []
    for kind in words:
        if kind == _END_OF_TUPLE:
            yield tuple(values)
            values = []
        elif kind == _SHARDING:
            values.append(Sharding(*itertools.islice(words, len(Sharding._fields))))
        elif kind == _DISTRIBUTED:
            layers, extra, key = itertools.islice(words, 3)
            values.append(known.setdefault(key, DistributedArray(layers, extra, key)))
        elif kind == _INTEGER:
            values.append(next(words))
        elif kind == _FLOAT:
            values.append(float(np.int64(next(words)).view(np.float64)))
        else:
            shape = tuple(itertools.islice(words, next(words)))
            length = math.prod(shape)
            if length < LARGE_ELEMENTS:
                buffer, shared = np.split(shared, [length])
            else:
                buffer = receive(length)
            values.append(buffer.view(np.float64 if kind == _FLOATS else np.int64).reshape(shape))
