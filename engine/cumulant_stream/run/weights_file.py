"""A run's portfolio that is a file of dated weights."""

import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..io.input import Input
from ..io.read_table import read_table
from ..io.reader import Listener
from ..io.schema.columns import EMPTY, TEXT
from ..messages import message_of
from ..options.specs import InputSpec
from ..rows.dated_weights import DatedWeights


def _layout(spec: InputSpec) -> dict[str, Any]:
    """Name the file's dates, and all of its other columns. A reader would leave out weights that look like a count."""
    with contextlib.closing(Input(spec.checked(), Listener(lambda _text: None))) as source:
        source.open()
        schema = source.schemas[0]
    if not schema.times:
        raise ValueError(f"{spec.input} needs a column of dates, and then one for each asset")
    if schema.wide_by or schema.own_times:
        return {}
    others = [name for name in schema.roles if name not in schema.times and schema.roles[name] != EMPTY]
    texts = [name for name in others if schema.roles[name] == TEXT]
    if len(others) == 2 and len(texts) == 1:  # A book may name each asset on few dates.
        return {"wide_by": texts[0]}
    if texts:
        raise ValueError(f"the column '{texts[0]}' of {spec.input} holds text, where each must hold an asset's weights")
    return {"time_column": schema.times, "columns": others}


def weights_file(path: Path, date_order: str | None, warn: Callable[[str], None]) -> DatedWeights:
    """Read the file that ``--portfolio`` names. Its layout is detected, as the input's options are not for it."""
    if not path.exists():
        raise ValueError(
            f"--portfolio must be equal, names with their weights as in a=0.6,b=0.4, or a file, and there is no {path}"
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            layout = _layout(InputSpec(str(path), missing="skip", date_order=date_order))
            frame = read_table(path, missing="skip", date_order=date_order, **layout)
        except ValueError as error:
            raise ValueError("the portfolio's weights: " + message_of(error)) from None
    for warning in caught:
        warn(f"the portfolio's weights: {warning.message}")
    return DatedWeights.of(frame, str(path))
