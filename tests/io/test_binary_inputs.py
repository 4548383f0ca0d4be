import decimal
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest

from cumulant_stream.io.binary import array_files, arrow_files
from driving import read


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(array_files, "BATCH_VALUES", 50)
    monkeypatch.setattr(arrow_files, "BATCH_VALUES", 50)


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", ">f2", "g", "i1", ">u4", "i8", "?"])
@pytest.mark.parametrize("shape", [(101, 3), (77,)], ids=str)
@pytest.mark.parametrize("memory_order", "CF")
@pytest.mark.quick
def test_arrays(dtype, shape, memory_order, rng):
    x = np.asarray(rng.exponential(9, size=shape), dtype=dtype, order=memory_order)
    np.save("x.npy", x)
    Path("x.npy").rename("X.NPY")
    with h5py.File("x.h5", "w") as file:
        file["group/x"] = x
    for path in ("X.NPY", "x.h5", "x.h5:/group/x"):
        assert np.array_equal(read(path).rows, x.astype(float).reshape(len(x), -1))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.ones((9, 2), object), "object"),
        (np.ones((9, 2, 2)), "3-D"),
        (np.ones(9, "f8,f8"), "structured"),
        (np.array(1.0), "0-D"),
        (np.array([[1, 2], [3, np.nan]]), "row 2, column 'x2'.*missing=.drop"),
    ],
)
def test_refused_arrays(array, cause):
    np.save("x.npy", array)
    with pytest.raises(ValueError, match=cause):
        read("x.npy")


@pytest.mark.parametrize("kept", [0, 20, -20])
@pytest.mark.parametrize("name", ["x.npy", "x.h5", "x.parquet"])
def test_truncated_files(name, kept, rng):
    np.save("x.npy", x := rng.normal(size=(50, 2)))
    pd.DataFrame(x, columns=["a", "b"]).to_parquet("x.parquet")
    with h5py.File("x.h5", "w") as file:
        file["x"] = x
    Path(name).write_bytes(Path(name).read_bytes()[:kept])
    with pytest.raises(ValueError, match=f"{name}.*(damaged|truncated|cannot be read)"):
        read(name)


def test_choosing_a_dataset(rng):
    with h5py.File("x.h5", "w") as file:
        file["a"], file["t"] = rng.normal(size=(9, 2)), np.arange(9)
        file["a"].attrs["names"] = ["p", "q"]
    assert read("x.h5").names == ["p", "q"]
    with h5py.File("x.h5", "a") as file:
        file["b"] = np.ones((9, 3))
    assert read("x.h5:b").rows.shape == (9, 3)
    for path in ("x.h5", "x.h5:/c"):
        with pytest.raises(ValueError, match=r"name one as x.h5:/path.*/b \(9, 3\)"):
            read(path)


def test_an_hdf5_attribute_called_columns_names_the_variables(rng):
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", data=rng.normal(size=(9, 2))).attrs["columns"] = np.array([b"p", b"q"])
    assert read("x.h5").names == ["p", "q"]


@pytest.mark.parametrize("name", ["x.npy", "x.parquet"])
@pytest.mark.parametrize(("value", "cause"), [(np.nan, "missing"), (1e99, "overflow"), (-1e99, "overflow")])
def test_a_bad_value_in_a_later_chunk_is_named_by_its_row(name, value, cause, rng):
    x = rng.normal(size=(99, 2))
    x[80, 1] = value
    np.save("x.npy", x)
    pd.DataFrame(x, columns=["x1", "x2"]).to_parquet("x.parquet")
    with pytest.raises(ValueError, match=f"row 81, column 'x2'.*{cause}"):
        read(name)


def test_a_missing_value_marker_in_float32():
    np.save("x.npy", np.array([[1, 2], [-99.99, 3], [4, 5]], dtype=np.float32))
    found = read("x.npy", missing_values=("-99.99",), missing="drop", time_column=("2",))
    assert (found.rows.tolist(), found.labels) == ([[1], [4]], ["2.0", "5.0"])


def test_parquet_from_pandas(rng):
    frame = pd.DataFrame(
        {"a": rng.normal(size=99), "ticker": "Z", "b": pd.array([None, *rng.permutation(98)], dtype="Int64")}
    )
    frame.set_index(pd.date_range("2020-01-01", periods=99)).to_parquet("x.parquet", row_group_size=40)
    found = read("x.parquet", missing="drop")
    assert np.array_equal(found.rows, frame[["a", "b"]][1:].to_numpy(float))
    assert found.labels[0].startswith("2020-01-02") and "ticker (text)" in found.notes
    frame.sample(frac=1, random_state=0).to_parquet("x.parquet")
    assert read("x.parquet", missing="drop").names == ["a", "b"]


def test_parquet_from_polars():
    prices = [decimal.Decimal("1.10"), decimal.Decimal("2.35")]
    pl.DataFrame({"day": ["2020-01-01", "2020-01-02"], "price": prices}).write_parquet("x.parquet")
    found = read("x.parquet")
    assert (found.rows.tolist(), found.labels) == ([[1.1], [2.35]], ["2020-01-01", "2020-01-02"])
