"""The moment or cumulant tensors of orders 1 to d, and their file."""

import zlib
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import series_size

from ..storage import PathLike, open_file, write_file
from .symmetric import BadIndexError, SymmetricTensor

KINDS = ("cumulants", "moments", "central moments")


class TensorSeries:
    """Tensors of orders 1 to d over the same variables: ``series[k]`` is that of order k.

    Parameters
    ----------
    tensors : sequence of SymmetricTensor
        Orders 1, 2, ... in turn. They are copied.
    kind : {"cumulants", "moments", "central moments"}
        What the tensors are.
    names : sequence of str, optional
        The variables' names.

    Attributes
    ----------
    order : int
        The highest order.
    dim : int
        The number of variables.
    kind : str
    names : tuple of str or None
    """

    __slots__ = ("_flat", "dim", "kind", "names", "order")

    def __init__(
        self, tensors: Sequence[SymmetricTensor], kind: str = "cumulants", names: Sequence[str] | None = None
    ) -> None:
        shapes = [tensor.shape if isinstance(tensor, SymmetricTensor) else None for tensor in tensors]
        if not shapes or None in shapes or shapes != [(tensors[0].dim,) * k for k in range(1, len(shapes) + 1)]:
            raise ValueError("a series takes SymmetricTensors of one dim and of orders 1, 2, ... in turn")
        if kind not in KINDS:
            raise ValueError(f"kind must be one of {KINDS}, not {kind!r}")
        self.dim, self.order, self.kind = tensors[0].dim, len(tensors), kind
        self.names = None if names is None else tuple(map(str, names))
        if self.names is not None and len(self.names) != self.dim:
            raise ValueError(f"{len(self.names)} names were given for {self.dim} variables")
        self._flat = np.concatenate([[1.0], *(tensor.packed for tensor in tensors)])

    @classmethod
    def _adopt(cls, flat: Floats, dim: int, order: int, kind: str, names: tuple[str, ...] | None) -> "TensorSeries":
        series = cls.__new__(cls)
        series._flat, series.dim, series.order, series.kind, series.names = flat, dim, order, kind, names
        return series

    def __repr__(self) -> str:
        return f"TensorSeries({self.kind}, dim={self.dim}, order={self.order})"

    def __len__(self) -> int:
        return self.order

    def __iter__(self) -> Iterator[SymmetricTensor]:
        return (self[order] for order in range(1, self.order + 1))

    def __getitem__(self, order: int) -> SymmetricTensor:
        if not (type(order) is int or isinstance(order, Integral)) or not 1 <= order <= self.order:
            raise BadIndexError(f"this series holds orders 1 to {self.order}, not {order!r}")
        return SymmetricTensor(self._packed(order), self.dim, int(order), self.names)

    def _packed(self, order: int) -> Floats:
        return self._flat[series_size(self.dim, order - 1) : series_size(self.dim, order)]

    def save(self, path: PathLike) -> None:
        """Write an HDF5 tensor file, which `load` and plain h5py can read.

        Parameters
        ----------
        path : path-like
            A file already there is replaced only once the new one is complete.
        """
        save_series(self, path)


def _names_checksum(names: Sequence[str]) -> int:
    return zlib.crc32("\0".join(names).encode())


def _datasets(series: TensorSeries) -> dict[str, list[Floats]]:
    letter = "c" if series.kind == "cumulants" else "m"
    return {f"{letter}{tensor.order}": [tensor.packed] for tensor in series}


def save_series(series: TensorSeries, path: PathLike, **window: Any) -> None:
    """Write a tensor file, with attributes that say which window it holds."""
    attributes = {"kind": np.bytes_(series.kind), "order": series.order, "dim": series.dim, **window}
    if series.names is not None:
        attributes |= {"names": list(series.names), "names_crc32": _names_checksum(series.names)}
    write_file(path, "tensor", _datasets(series), attributes)


def load(path: PathLike) -> TensorSeries:
    """Read a tensor file: one from `TensorSeries.save`, or a run's ``cumulants.h5``.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    TensorSeries

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or from a newer release.
    """
    with open_file(path, "tensor") as file:
        kind, names = file.attributes["kind"].decode(), file.attributes.get("names")
        dim, order = int(file.attributes["dim"]), int(file.attributes["order"])
        if names is not None and _names_checksum(names) != file.attributes["names_crc32"]:
            raise OSError("the checksum of the names does not match")
        flat = np.ones(series_size(dim, order))
        series = TensorSeries._adopt(flat, dim, order, kind, None if names is None else tuple(names))
        for name, parts in _datasets(series).items():
            file.read(name, parts)
    return series
