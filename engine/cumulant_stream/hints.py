"""The types in public signatures. pandas is named only for type checkers, as importing it is slow."""

import datetime
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import pandas as pd


class ArrowTable(Protocol):
    """A table of pyarrow or polars, or any other that can be read through Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class LazyFrame(Protocol):
    """A lazy frame of polars."""

    def collect(self) -> Any: ...


class EpochSource(Protocol):
    """MNE's ``Epochs``."""

    ch_names: list[str]

    def get_data(self) -> Any: ...


# One table: an array, nested lists or a frame, with a row for each observation.
Rows: TypeAlias = ArrayLike | ArrowTable | LazyFrame
# A whole stream as one table, or as its batches.
Stream: TypeAlias = Rows | Iterable[Rows]
# Epochs by channels by times, or one epoch after another.
EpochData: TypeAlias = ArrayLike | Iterable[ArrayLike] | EpochSource
Duration: TypeAlias = "str | datetime.timedelta | np.timedelta64 | pd.offsets.Tick"
Step: TypeAlias = "Duration | pd.offsets.BaseOffset"
# A number for each variable: in their order, or by name as a dict or a Series.
Weights: TypeAlias = ArrayLike | Mapping[str, float] | Mapping[int, float]
# The number of variables, or their names.
VariableNames: TypeAlias = int | Iterable[str]
# Some of the variables, by name or position.
ChosenVariables: TypeAlias = Sequence[str | int] | ArrayLike
PathLike: TypeAlias = str | os.PathLike[str]
Form: TypeAlias = Literal["auto", "packed", "rows"]
Missing: TypeAlias = Literal["error", "drop", "skip"]
TailKind: TypeAlias = Literal["modified", "corrected"]
Precision: TypeAlias = Literal["double", "single"]

# A reader of a docstring cannot look these names up.
_IN_WORDS = {
    "ArrayLike": "array_like",
    "Duration": "duration",
    "PathLike": "path-like",
    "Pool": "ThreadPool | MPIPool",
    "Step": "duration | period of the calendar",
    "Rows": "DataFrame",
    "Stream": "array_like | DataFrame",
    "VariableNames": "int | list of str",
    "Weights": "array_like | dict | Series",
    "Form": " | ".join(map(repr, get_args(Form))),
    "Missing": " | ".join(map(repr, get_args(Missing))),
    "TailKind": " | ".join(map(repr, get_args(TailKind))),
    "Precision": " | ".join(map(repr, get_args(Precision))),
}


def in_words(annotation: str) -> str:
    """Spell out an annotation for a docstring."""
    given = annotation.replace(" | EllipsisType", "")  # That only stands for an argument that is left out.
    bare = re.sub(r"Literal\[(.*?)\]", lambda literal: literal[1].replace(", ", " | "), given)
    return re.sub(r"\w+", lambda word: _IN_WORDS.get(word[0], word[0]), bare)
