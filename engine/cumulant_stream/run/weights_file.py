"""A run's portfolio that is a file of dated weights."""

import warnings
from collections.abc import Callable
from pathlib import Path

from ..io.read_table import read_table
from ..messages import message_of
from ..rows.dated_weights import DatedWeights
from ..rows.long_frames import has_default_index


def weights_file(path: Path, date_order: str | None, warn: Callable[[str], None]) -> DatedWeights:
    """Read the file that ``--portfolio`` names. Its layout is detected, as the input's options are not for it."""
    if not path.exists():
        raise ValueError(
            f"--portfolio must be equal, names with their weights as in a=0.6,b=0.4, or a file, and there is no {path}"
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = read_table(path, missing="skip", date_order=date_order)
        except ValueError as error:
            raise ValueError("the portfolio's weights: " + message_of(error)) from None
    for warning in caught:
        warn(f"the portfolio's weights: {warning.message}")
    if has_default_index(frame):
        raise ValueError(f"the portfolio's weights in {path} need a column of dates, and then one for each asset")
    return DatedWeights.of(frame, str(path))
