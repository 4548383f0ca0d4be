"""A table with a row for each epoch."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cumulant_workers.pools.pool import Pool

from ..checks import one_of
from ..hints import EpochData, Form, Missing, Precision, TailKind, VariableNames, Weights
from ..options.specs import TableSpec
from ..rows.missing import ERROR, MISSING_ADVICE, MODES
from ..stats.own_statistic import Statistic
from ..windows.table import table_of_windows
from .epoch_benchmark import benchmark_for
from .epochs import EpochRows, Epochs, epochs_of

if TYPE_CHECKING:
    import pandas as pd


class _EpochSpec(TableSpec):
    """The first epoch is like any other, so its blank start stays."""

    is_of_epochs = True
    keeps_blank_start = True


def _own_labels(epochs: Epochs, variables: VariableNames | None, names: tuple[str, ...]) -> Any:
    """Give the channels' labels as they came, which need not be text."""
    if epochs.channels is not None:
        return epochs.channels
    are_declared = epochs.names is None and isinstance(variables, Sized) and not isinstance(variables, str)
    return variables if are_declared else names


def features(
    epochs: EpochData,
    order: int = 4,
    statistics: Sequence[str | Statistic] | str | Statistic = ("columns",),
    *,
    variables: VariableNames | None = None,
    elements: Sequence[Sequence[str | int]] | None = None,
    benchmark: str | ArrayLike | None = None,
    portfolio: Weights | None = None,
    level: float = 0.95,
    tail: TailKind | None = None,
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
    statistics : sequence of str or Statistic
        Any groups of `rolling_statistics`. "columns" gives each channel's skewness and excess kurtosis, and
        "cumulants" its own cumulants at any order, which for complex channels are C20, C40, C41, C42 and so on.
        A `Statistic` of your own gets each epoch as a window.
    variables : sequence of str, optional
        The channels' names, where the epochs have none.
    elements, benchmark, portfolio, level, tail, bias, standardise, alpha, missing, form, precision, pool
        As for `rolling_statistics`.
    min_rows : int, optional
        The times that a figure needs, or it is NaN. Where values are skipped, the default is all of the epoch's.

    Returns
    -------
    pandas.DataFrame
        A row for each epoch, in their order. The index is the ``selection`` of MNE's epochs, as that of their metadata
        is, or the labels of a DataArray or a Series. Other epochs are numbered from 0.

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
    names = given.channel_names(variables)
    lengths = given.lengths
    labels = pd.RangeIndex(len(lengths), name="epoch") if given.labels is None else given.labels
    gap = given.first_gap()
    if one_of("missing", missing, MODES) == ERROR and gap:
        epoch, channel, time = gap
        raise ValueError(
            f"epoch {labels[epoch]}, channel '{names[channel]}', time {time}: the value is not finite; "
            + MISSING_ADVICE
        )
    windows: dict[str, Any] = {"size": int(lengths[0]), "step": int(lengths[0])}
    if gap or min_rows or np.ptp(lengths):  # Each epoch's number serves as its rows' time.
        windows = {"periods": 1, "step": "1s", "times": np.repeat(np.arange(len(lengths)), lengths).astype("m8[s]")}
    spec = _EpochSpec(
        order=order,
        statistics=statistics,
        variables=_own_labels(given, variables, names),
        elements=elements,
        benchmark=benchmark_for(given, benchmark, may_lack=missing != ERROR),
        portfolio=portfolio,
        level=level,
        tail=tail,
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
    figures = table_of_windows(EpochRows(given), spec.checked()).iloc[:, 3:]
    if "times" in windows:
        figures = figures.reindex(np.arange(len(lengths)).astype("m8[s]"))
    figures.index = labels
    return figures
