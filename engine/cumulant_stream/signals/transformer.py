"""`features` as a step of a scikit-learn pipeline. That library is optional, and only this file needs it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from cumulant_workers.arrays import AnyArray, Floats

from ..hints import EpochData, Missing, VariableNames
from ..messages import listed
from ..rows.complex_rows import part_names
from ..rows.frames import is_mne, library_of
from ..rows.long_frames import holds_numbers
from ..rows.missing import ERROR
from ..stats.own_statistic import Statistic
from .epochs import Epochs, epochs_of
from .features import features

if TYPE_CHECKING:
    import pandas as pd

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    _BASES: tuple[type, ...] = (TransformerMixin, BaseEstimator)
except ImportError:  # The name must still exist, for `from cumulant_stream import *`.
    _BASES = ()


def _is_table(data: Any) -> bool:
    """Tell what scikit-learn's own checks are for: anything but epochs with channels, labels or unequal lengths."""
    if is_mne(data) or library_of(data) == "xarray":
        return False
    if isinstance(data, list | tuple):
        if data and (is_mne(data[0]) or library_of(data[0]) == "xarray"):
            return False
        return len({np.shape(epoch) for epoch in data}) < 2 and (not data or np.ndim(data[0]) < 2)
    shape = data.shape if hasattr(data, "shape") else np.asarray(data).shape
    return len(shape) < 3 and not (len(shape) == 1 and np.asarray(data).dtype == object)


def _as_numbers(table: pd.DataFrame) -> tuple[Floats, list[str]]:
    """Give the features as real numbers, with their names. A complex one becomes two."""
    columns = []
    names: list[str] = []
    for name, column in table.items():
        if not holds_numbers(column.dtype):
            raise ValueError(f"the column {name} holds text, so it cannot be a feature: leave out its statistic")
        values = column.to_numpy()
        columns += [values.real, values.imag] if values.dtype.kind == "c" else [values]
        names += part_names([name]) if values.dtype.kind == "c" else [name]
    return np.column_stack(columns).astype(np.float64), names


class CumulantFeatures(*_BASES):  # type: ignore[misc]
    """Turns epochs into the columns of `features`, as a scikit-learn transformer.

    It learns only the channels and the names of its features. A complex feature becomes two real ones, such as
    ``c40_x1.real`` and ``c40_x1.imag``.

    Parameters
    ----------
    order, statistics, variables, elements, bias, standardise, missing, min_rows
        As for `features`.

    Attributes
    ----------
    n_features_in_ : int
        The length of the input's second axis: the channels, or with two dimensions the times.
    channels_ : tuple of str
        Their names.

    Raises
    ------
    ImportError
        Without scikit-learn 1.6 or later.

    Examples
    --------
    >>> epochs = np.random.default_rng(0).normal(size=(10, 2, 100))
    >>> transformer = cs.CumulantFeatures()
    >>> transformer.fit_transform(epochs).shape, transformer.get_feature_names_out()[0]
    ((10, 4), 'skewness_x1')
    """

    variables: VariableNames | None = None  # Pickles of release 0.3 have none of their own.

    def __init__(
        self,
        order: int = 4,
        statistics: Sequence[str | Statistic] | str | Statistic = ("columns",),
        *,
        variables: VariableNames | None = None,
        elements: Sequence[Sequence[str | int]] | None = None,
        bias: bool = True,
        standardise: bool = False,
        missing: Missing = "error",
        min_rows: int | None = None,
    ) -> None:
        if not _BASES:
            raise ImportError("CumulantFeatures needs scikit-learn 1.6 or later; features works without it")
        self.order = order
        self.statistics = statistics
        self.variables = variables
        self.elements = elements
        self.bias = bias
        self.standardise = standardise
        self.missing = missing
        self.min_rows = min_rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.missing != ERROR
        return tags

    def _epochs(self, X: Any, is_fitting: bool) -> Epochs:
        """Read epochs, and hold them to the shape of those that were fitted."""
        if _is_table(X):
            statistics = [self.statistics] if isinstance(self.statistics, Statistic) else self.statistics
            takes_complex = "columns" not in statistics and np.iscomplexobj(X)
            finite = self.missing == ERROR or "allow-nan"
            checked = validate_data(
                self, np.real(X) if takes_complex else X, reset=is_fitting, ensure_all_finite=finite
            )
            return epochs_of(np.asarray(X) if takes_complex else checked)
        epochs = epochs_of(X)
        channels = len(epochs.arrays[0])
        if is_fitting:
            self.n_features_in_ = channels
            if hasattr(self, "feature_names_in_"):  # An earlier fit to a frame left them.
                del self.feature_names_in_
        elif channels != len(self.channels_):
            raise ValueError(f"X has {channels} channels, but CumulantFeatures was fitted to {len(self.channels_)}")
        return epochs

    def _features(self, arrays: AnyArray | Sequence[AnyArray], channels: tuple[str, ...]) -> tuple[Floats, list[str]]:
        options = self.get_params() | {"variables": channels}
        return _as_numbers(features(arrays, **options))

    def _learn(self, epochs: Epochs) -> None:
        channels = epochs.channel_names(self.variables)
        longest = epochs.arrays[int(epochs.lengths.argmax())]
        without_gaps = np.nan_to_num(longest, posinf=0, neginf=0)
        _, self._feature_names = self._features([without_gaps], channels)
        self.channels_ = channels

    def _transformed(self, epochs: Epochs) -> Floats:
        arrays = epochs.arrays
        if epochs.names and epochs.names != self.channels_:
            if set(epochs.names) != set(self.channels_):
                raise ValueError(
                    f"X has the channels {listed(epochs.names)}, but those fitted were {listed(self.channels_)}"
                )
            positions = [epochs.names.index(name) for name in self.channels_]
            arrays = [array[positions] for array in arrays]
        values, names = self._features(arrays, self.channels_)
        if names != self._feature_names:
            raise ValueError("X is complex and the epochs that were fitted were real, or the other way round")
        return values

    def fit(self, X: EpochData, y: object = None) -> Self:
        """Learn the channels, and check the options on them.

        Parameters
        ----------
        X
            Epochs, as for `features`.
        y
            Ignored.

        Examples
        --------
        >>> cs.CumulantFeatures().fit(np.ones((10, 2, 100))).channels_
        ('x1', 'x2')
        """
        self._learn(self._epochs(X, is_fitting=True))
        return self

    def fit_transform(self, X: EpochData, y: object = None) -> Floats:
        """Do `fit` and `transform`, and read the epochs only once.

        Examples
        --------
        >>> cs.CumulantFeatures().fit_transform(np.array([[[0, 0, 0, 4]]])).round(2)
        array([[ 1.15, -0.67]])
        """
        epochs = self._epochs(X, is_fitting=True)
        self._learn(epochs)
        return self._transformed(epochs)

    def transform(self, X: EpochData) -> Floats:
        """Give an array of epochs by features. Channels that have names are matched by them.

        Examples
        --------
        >>> epochs = np.array([[[0, 0, 0, 4]]])
        >>> cs.CumulantFeatures().fit(epochs).transform(epochs).round(2)
        array([[ 1.15, -0.67]])
        """
        check_is_fitted(self)
        return self._transformed(self._epochs(X, is_fitting=False))

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """Give the features' names. Those of the input are only checked against what was fitted.

        Examples
        --------
        >>> cs.CumulantFeatures(statistics="nu").fit(np.ones((10, 2, 100))).get_feature_names_out().tolist()
        ['nu3', 'nu4']
        """
        check_is_fitted(self)
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)  # It has scikit-learn's checks of those.
        return np.array(self._feature_names, object)
