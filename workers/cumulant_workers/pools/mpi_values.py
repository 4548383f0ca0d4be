"""An operation's arguments and replies as a note of integers and some buffers, so that nothing is pickled."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import AnyArray
from .holdings import Holding

_INTEGER, _FLOAT, _HOLDING, _FLOATS, _INTEGERS = range(5)


def encoded(values: Iterable[Any]) -> tuple[list[int], list[AnyArray]]:
    """Describe numbers, holdings, and arrays of float64 or int64."""
    note, buffers = list[int](), list[AnyArray]()
    for value in values:
        if isinstance(value, Holding):
            note += [_HOLDING, value.layers, value.extra, value.key]
        elif isinstance(value, np.ndarray):
            note += [_FLOATS if value.dtype.kind == "f" else _INTEGERS, value.ndim, *value.shape]
            buffers.append(np.ascontiguousarray(value))
        elif isinstance(value, Integral):
            note += [_INTEGER, int(value)]
        else:
            note += [_FLOAT, int(np.float64(value).view(np.int64))]
    return note, buffers


def decoded(
    note: Iterable[int], receive: Callable[[int, type], AnyArray], holdings: dict[int, Holding]
) -> Iterator[Any]:
    """Undo `encoded`. `receive` takes a buffer's length and type, and a holding is added when it is first named."""
    words = iter(note)
    for kind in words:
        if kind == _HOLDING:
            layers, extra, key = itertools.islice(words, 3)
            yield holdings.setdefault(key, Holding(layers, extra, key))
        elif kind == _INTEGER:
            yield next(words)
        elif kind == _FLOAT:
            yield float(np.int64(next(words)).view(np.float64))
        else:
            shape = tuple(itertools.islice(words, next(words)))
            yield receive(math.prod(shape), np.float64 if kind == _FLOATS else np.int64).reshape(shape)
