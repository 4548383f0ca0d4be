"""A table with a row for each epoch."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.pools.pool import Pool

from ..checks import one_of
from ..hints import EpochData, Form, Missing, Precision, VariableNames, Weights
from ..io.missing import ERROR, MISSING_ADVICE, MODES
from ..io.variables import Variables, default_names
from ..messages import far_wider_than_long, warn_caller
from ..windows.table import rolling_statistics
from .epochs import EpochRows, Epochs, epochs_of

if TYPE_CHECKING:
    import pandas as pd


def _channels(epochs: Epochs, variables: VariableNames | None) -> tuple[str, ...]:
    """Name the channels. Those that have names keep them."""
    count = len(epochs.arrays[0])
    declared = Variables.declared(variables)
    if declared.dim not in (None, count):
        raise ValueError(f"variables= gives {declared.dim:,} channels, but the epochs have {count:,}")
    if epochs.names and declared.names and set(epochs.names) != set(declared.names):
        raise ValueError(f"the channels are {list(epochs.names)}, but variables= gives {list(declared.names)}")
    longest = int(epochs.lengths.max())
    if variables is None and not epochs.names and far_wider_than_long(longest, count):
        warn_caller(
            f"the epochs may be on their side: they are read as {count:,} channels of {longest:,} times. If so, swap "
            f"their last two axes; if not, pass variables={count}"
        )
    return epochs.names or declared.names or default_names(count)


def features(
    epochs: EpochData,
    order: int = 4,
    statistics: Sequence[str] | str = ("columns",),
    *,
    variables: VariableNames | None = None,
    elements: Sequence[Sequence[str | int]] | None = None,
    benchmark: str | None = None,
    portfolio: Weights | None = None,
    level: float = 0.95,
    bias: bool = True,
    standardise: bool = False,
    alpha: float = 0.001,
    missing: Missing = "error",
    min_rows: int | None = None,
    form: Form = "auto",
    precision: Precision = "double",
    pool: Pool | None = None,
) -> pd.DataFrame:
    """Compute statistics of each epoch's channels. Only the cumulants that those need are computed.

    Parameters
    ----------
    epochs : array_like, list, mne.Epochs or xarray.DataArray
        Epochs by channels by times, real or complex; with two dimensions, epochs by times of one channel. A list's
        epochs may differ in length. Each is channels by times, or a DataFrame with a column for each channel.
    order : int
        The highest order.
    statistics : sequence of str
        Any groups of `rolling_statistics`. "columns" gives each channel's skewness and excess kurtosis, and
        "cumulants" its own cumulants at any order, which for complex channels are C20, C40, C41, C42 and so on.
    variables : sequence of str, optional
        The channels' names, where the epochs have none.
    elements, benchmark, portfolio, level, bias, standardise, alpha, missing, form, precision, pool
        As for `rolling_statistics`.
    min_rows : int, optional
        The times that a figure needs, or it is NaN. Where values are skipped, the default is all of the epoch's.

    Returns
    -------
    pandas.DataFrame
        A row for each epoch, in their order.

    See Also
    --------
    CumulantFeatures, by_variable

    Examples
    --------
    >>> epochs = np.array([[[0, 0, 0, 4]], [[1, 2, 3, 4]]])
    >>> cs.features(epochs, variables=["Cz"]).round(2)
           skewness_Cz  kurtosis_Cz
    epoch
    0             1.15        -0.67
    1             0.00        -1.36
    """
    import pandas as pd

    given = epochs_of(epochs)
    names = _channels(given, variables)
    lengths = given.lengths
    gap = given.first_gap()
    if one_of("missing", missing, MODES) == ERROR and gap:
        epoch, channel, time = gap
        raise ValueError(
            f"epoch {epoch}, channel '{names[channel]}', time {time}: the value is not finite; " + MISSING_ADVICE
        )
    windows: dict[str, Any] = {"size": int(lengths[0]), "step": int(lengths[0])}
    if gap or min_rows or np.ptp(lengths):  # Each epoch's number serves as its rows' time.
        windows = {"periods": 1, "step": "1s", "times": np.repeat(np.arange(len(lengths)), lengths).astype("m8[s]")}
    table = rolling_statistics(
        EpochRows(given),
        order=order,
        statistics=statistics,
        variables=names,
        elements=elements,
        benchmark=benchmark,
        portfolio=portfolio,
        level=level,
        bias=bias,
        standardise=standardise,
        alpha=alpha,
        missing=missing,
        min_rows=min_rows,
        form=form,
        precision=precision,
        pool=pool,
        **windows,
    )
    figures = table.iloc[:, 3:]
    if "times" in windows:
        figures = figures.reindex(np.arange(len(lengths)).astype("m8[s]"))
    figures.index = pd.RangeIndex(len(lengths), name="epoch") if given.labels is None else given.labels
    return figures
