"""Epochs, from whichever library, as a stream of rows in which each epoch is a window."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..checks import Names
from ..hints import VariableNames
from ..messages import far_wider_than_long, listed, warn_caller
from ..rows.coordinates import with_indexes
from ..rows.frames import as_batch, is_mne, is_pandas, is_pandas_series, library_of
from ..rows.labelled_arrays import as_pandas, epoch_dimensions, inner_time_dimension
from ..rows.long_frames import has_default_index, holds_numbers
from ..rows.variables import Variables, default_names
from .mne_epochs import selection_of, warn_of_unfit_channels

_VALUES_AT_A_TIME = 1 << 19


class Epochs(NamedTuple):
    """Arrays of channels by times, with the channels' names and the epochs' labels if they have any.

    `channels` are the labels that the names are the text of, where those came as a pandas Index. `times` has an index
    for each epoch, if every one came with labels for its rows.
    """

    arrays: AnyArray | Sequence[AnyArray]
    names: Names = None
    labels: Any = None
    channels: Any = None
    times: Sequence[Any] = ()

    @property
    def lengths(self) -> Ints:
        """The times in each."""
        if isinstance(self.arrays, np.ndarray):
            return np.full(len(self.arrays), self.arrays.shape[2])
        return np.array([array.shape[1] for array in self.arrays])

    def channel_names(self, variables: VariableNames | None) -> tuple[str, ...]:
        """Name the channels, and question a shape that `variables` does not vouch for. Their own names come first."""
        count = len(self.arrays[0])
        declared = Variables.declared(variables)
        if declared.dim not in (None, count):
            raise ValueError(f"variables= gives {declared.dim:,} channels, but the epochs have {count:,}")
        if self.names and declared.names and set(self.names) != set(declared.names):
            raise ValueError(f"the channels are {list(self.names)}, but variables= gives {list(declared.names)}")
        longest = int(self.lengths.max())
        if variables is None and not self.names and far_wider_than_long(longest, count):
            warn_caller(
                f"the epochs may be on their side: they are read as {count:,} channels of {longest:,} times. If so, "
                f"swap their last two axes; if not, pass variables={count}"
            )
        return self.names or declared.names or default_names(count)

    def first_gap(self) -> tuple[int, int, int] | None:
        """Find the epoch, channel and time of the first value that is not finite."""
        if isinstance(self.arrays, np.ndarray) and np.isfinite(self.arrays).all():
            return None
        for number, array in enumerate(self.arrays):
            if not np.isfinite(array).all():
                channel, time = np.argwhere(~np.isfinite(array))[0].tolist()
                return number, channel, time
        return None


class EpochRows:
    """The rows of some whole epochs at a time. If any epoch is complex, all are.

    Attributes
    ----------
    shape
        That of all the rows, so that their reader need not gather them as it would a live stream's.
    """

    def __init__(self, epochs: Epochs) -> None:
        self._arrays = epochs.arrays
        self.shape = (int(epochs.lengths.sum()), len(epochs.arrays[0]))

    def __iter__(self) -> Iterator[AnyArray]:
        arrays = self._arrays
        rows, channels = self.shape
        step = max(1, _VALUES_AT_A_TIME * len(arrays) // (rows * channels))
        parts = (arrays[first : first + step] for first in range(0, len(arrays), step))
        if isinstance(arrays, np.ndarray):
            return (np.transpose(part, (0, 2, 1)).reshape(-1, channels) for part in parts)
        dtype = np.complex128 if any(array.dtype.kind == "c" for array in arrays) else np.float64
        return (np.concatenate([array.T for array in part], dtype=dtype) for part in parts)


def _numbers(data: Any, what: str) -> AnyArray:
    array = as_batch(data).rows
    if not holds_numbers(array.dtype):
        raise ValueError(f"{what} must hold numbers, not {array.dtype} values")
    return array


def _from_array(data: Any, names: Names = None, labels: Any = None) -> Epochs:
    array = _numbers(data, "epochs")
    if array.ndim not in (2, 3):
        raise ValueError(
            f"epochs must be an array of epochs by channels by times, or of epochs by times, not of shape {array.shape}"
        )
    return Epochs(array[:, None] if array.ndim == 2 else array, names, labels)


def _from_mne(data: Any) -> Epochs:
    if not hasattr(data, "drop_log"):
        raise ValueError(f"MNE's {type(data).__name__} has no epochs: cut it, as mne.make_fixed_length_epochs does")
    return _from_array(data.get_data(copy=False, verbose=False), tuple(data.ch_names))


def _labels_along(array: Any, dim: Any) -> Names:
    labels = array.indexes.get(dim)
    return None if labels is None else tuple(map(str, labels))


def _from_xarray(array: Any) -> Epochs:
    """Order an array's dimensions by their names and labels. Where those do not tell, they stay as they are."""
    if hasattr(array, "data_vars"):
        array = array.to_dataarray("channel").transpose(..., "channel", tuple(array.sizes)[-1])
    if array.ndim not in (2, 3):
        return _from_array(array.to_numpy())
    dims = epoch_dimensions(array)
    array = with_indexes(array, dims[-1])
    channel = dims[1] if array.ndim == 3 else None
    epochs = _from_array(array.transpose(*dims).to_numpy(), _labels_along(array, channel), array.indexes.get(dims[0]))
    return epochs._replace(channels=array.indexes.get(channel))


def _one_epoch(data: Any, number: int) -> tuple[AnyArray, Names, Any]:
    """Give an epoch as channels by times, with any labels of each. A frame has its channels in columns."""
    if library_of(data) == "xarray" and getattr(data, "ndim", None) == 2:
        time = inner_time_dimension(data, data.dims)
        ordered = with_indexes(data.transpose(..., time), time)
        array = _numbers(ordered.to_numpy(), f"epoch {number}")
        return array, _labels_along(ordered, ordered.dims[0]), ordered.indexes.get(time)
    data = as_pandas(data) if library_of(data) == "xarray" else data
    if is_mne(data):  # scikit-learn splits Epochs into a list of Epochs.
        single = _from_mne(data)
        if len(single.arrays) != 1:
            raise ValueError("a list's Epochs must each hold one epoch: join them with mne.concatenate_epochs")
        return single.arrays[0], single.names, None
    if is_pandas(data):
        batch = as_batch(data)
        return batch.rows.T, batch.names, batch.labels
    array = _numbers(data, f"epoch {number}")
    if array.ndim not in (1, 2):
        raise ValueError(f"epoch {number} must be channels by times, or one channel, not of shape {array.shape}")
    return np.atleast_2d(array), None, None


def _from_each(given: Any) -> Epochs:
    arrays: list[AnyArray] = []
    names: Names = None
    channels = None
    of_mne = []
    times = []
    for number, data in enumerate(given):
        array, own, own_times = _one_epoch(data, number)
        times.append(own_times)
        if is_mne(data):
            of_mne.append(data)
        if own and not names:
            names = own
            channels = getattr(data, "columns", None)
        if arrays and len(array) != len(arrays[0]):
            raise ValueError(
                f"epoch {number} has {len(array):,} channels, but the first {len(arrays[0]):,}: each must be channels "
                "by times"
            )
        if own and names and own != names:
            if set(own) != set(names):
                raise ValueError(f"epoch {number} has the channels {listed(own)}, but an earlier one {listed(names)}")
            array = array[[own.index(name) for name in names]]
        arrays.append(array)
    warn_of_unfit_channels(of_mne)
    if of_mne and len(of_mne) == len(arrays):
        return Epochs(arrays, names, selection_of(of_mne))
    labels = given.index if is_pandas_series(given) and not has_default_index(given) else None
    return Epochs(arrays, names, labels, channels, () if any(each is None for each in times) else times)


def epochs_of(data: Any) -> Epochs:
    """Read an array, a sequence of epochs, MNE's ``Epochs`` or a labelled array."""
    if is_mne(data):
        epochs = _from_mne(data)._replace(labels=selection_of([data]))
        warn_of_unfit_channels([data])
    elif library_of(data) == "xarray":
        epochs = _from_xarray(data)
    elif is_pandas(data) and data.ndim == 2:
        raise ValueError("a DataFrame is one epoch, with a column for each channel: pass a list of them")
    elif hasattr(data, "__array__") and np.asarray(data).dtype != object:
        epochs = _from_array(data)
    elif isinstance(data, Iterable) and not isinstance(data, str | dict):
        epochs = _from_each(data)
    else:
        raise ValueError(f"epochs must be an array, a list of them or MNE's Epochs, not {type(data).__name__}")
    if not len(epochs.arrays) or not len(epochs.arrays[0]):
        raise ValueError("there are no epochs, or they have no channels")
    if not epochs.lengths.all():
        raise ValueError(f"epoch {epochs.lengths.argmin()} has no times")
    return epochs
