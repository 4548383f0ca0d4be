"""Complex rows, against the definition of a joint cumulant."""

import itertools
import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import cumulant_stream as cs
import naive
from driving import invoke, launch, same_table

pytestmark = pytest.mark.each_size


@pytest.fixture
def z(rng):
    """Signals that are neither circular, nor centred, nor independent."""
    sources = rng.exponential(size=(90, 3)) + 0.5j * rng.normal(size=(90, 3)) ** 3
    return sources @ (rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))) + (40 - 7j)


@pytest.mark.parametrize("form", ["packed", "rows"])
def test_every_order_with_any_conjugates(z, form, rng):
    order = 6 if form == "packed" else 4
    c = cs.cumulants(z, order, form=form)
    weights = rng.normal(size=3) + 1j * rng.normal(size=3)
    for p, q in itertools.combinations_with_replacement(range(order, -1, -1), 2):
        if p:
            index = tuple(rng.integers(3, size=p))
            assert c[p, q][index] == pytest.approx(naive.complex_cumulant(z[:, index], q), rel=1e-8)
            own = [naive.complex_cumulant(z[:, [j] * p], q) for j in range(3)]
            assert c.diagonal(p, q) == pytest.approx(own, rel=1e-8)
            expected = naive.complex_cumulant((z @ weights)[:, None].repeat(p, 1), q)
            assert c.contract(weights, p, q) == pytest.approx(expected, rel=1e-8)
    assert c.parts == cs.cumulants(np.hstack([z.real, z.imag]), order, form=form) and (c.dim, c.names) == (3, None)


LEVELS = np.array([-3, -1, 1, 3]) / 10**0.5


@pytest.mark.parametrize(
    ("alphabet", "expected"),
    [
        ([1 + 0j, -1], [-2, -2, 16]),
        (1j ** np.arange(4), [1, -1, 4]),
        (1j ** (np.arange(8) / 2), [0, -1, 4]),
        ((LEVELS + 1j * LEVELS[:, None]).ravel(), [-0.68, -0.68, 2.08]),
    ],
)
def test_the_modulations(alphabet, expected):
    assert [cs.cumulants(alphabet, 6).diagonal(*pq)[0] for pq in ((4, 0), (4, 2), (6, 3))] == pytest.approx(expected)
    table = cs.features([1e-9 * np.array(alphabet)], 6, "cumulants")
    assert list(table) == [f"c{pq}_x1" for pq in (20, 40, 41, 42, 60, 61, 62, 63)]
    assert table[["c40_x1", "c42_x1", "c63_x1"]].iloc[0].tolist() == pytest.approx(expected)


def test_tensorlab_s_values(real_data):
    known = np.load(real_data / "signals/array.npz")
    c = cs.cumulants(known["z"])
    np.testing.assert_allclose(c[2, 1], known["c2"], atol=1e-12)
    np.testing.assert_allclose(c[4, 2].transpose(0, 2, 3, 1), known["c4"], atol=1e-11)


def close(first, second):
    assert (type(first), first.names, first.kind) == (cs.ComplexSeries, second.names, second.kind)
    for index in ((1, 0), (2, 0), (3, 1), (4, 2)):
        np.testing.assert_allclose(first[index], second[index], rtol=1e-8)


def test_moments_merging_names_and_files(z, rng):
    x = pd.DataFrame(z, columns=["a", "b", "c"])
    c = cs.cumulants(x)
    assert c.parts.names == ("a.real", "b.real", "c.real", "a.imag", "b.imag", "c.imag")
    assert cs.moments(x)[3, 1][0, 1, 2] == pytest.approx(np.mean(z[:, 0] * z[:, 1] * z[:, 2].conj()))
    close(cs.cumulants_to_moments(c, central=True), cs.moments(x, central=True))
    close(cs.moments_to_cumulants(cs.moments(x - 40)), cs.cumulants(x - 40))
    close(cs.merge([cs.cumulants(x[:30]), cs.cumulants(x[30:][["c", "a", "b"]])]), c)
    close(cs.cumulants(x, weights=np.arange(90) < 40), cs.cumulants(x[:40]))
    close(c.select(["c", "a"]), cs.cumulants(x[["c", "a"]]))
    a = pd.DataFrame(rng.normal(size=(3, 2)) + 1j, ["c", "a", "b"], ["u", "v"])
    close(c.transform(a), cs.cumulants(x @ a))
    assert c.contract(a["u"], 3, 1) == pytest.approx(c.contract(dict(a["u"]), 3, 1))
    assert c.contract(a["u"], 3, 1) == pytest.approx(c.transform(a).diagonal(3, 1)[0])
    np.testing.assert_allclose(cs.cumulants(x, unbiased=True)[2, 1], np.cov(z.T))
    c.save("c.h5")
    assert cs.load("c.h5") == pickle.loads(pickle.dumps(c)) == c and cs.load("c.h5").names == c.names
    x.iloc[5, 1] = complex(1, np.nan)
    close(cs.cumulants(x, missing="skip"), c.select(["a", "c"]))
    close(cs.cumulants(x, missing="drop"), cs.cumulants(x.drop(5)))


def test_windows_fed_by_hand_and_rolling(z):
    window = cs.SlidingWindow(40, variables=["a", "b", "c"])
    for row in z[:50]:
        window.update(row)
    window.save("w.h5")
    window = pickle.loads(pickle.dumps(cs.SlidingWindow.load("w.h5")))
    window.update(pd.DataFrame(z[50:, ::-1].real, columns=["c", "b", "a"]))
    assert (window.dim, window.names) == (3, ("a", "b", "c"))
    close(window.cumulants(), cs.cumulants(z[50:].real + 0j, variables=["a", "b", "c"]))
    exponential = cs.ExponentialWindow(9)
    exponential.update(z)
    close(exponential.moments(), cs.moments(z, weights=2 ** (np.arange(90) / 9)))
    *_, last = cs.rolling(z, 30, 20)
    close(last.cumulants, cs.cumulants(z[60:]))


@pytest.mark.filterwarnings("ignore:.*within the baseline")
def test_joint_figures_and_change_are_those_of_the_parts(rng):
    z = rng.normal(size=(1200, 2)) + 1j * rng.normal(size=(1200, 2))
    z[1000:, 1] += 9j
    parts = pd.DataFrame(np.hstack([z.real, z.imag]), columns=["x1.real", "x2.real", "x1.imag", "x2.imag"])
    table = cs.rolling_statistics(z, 200, 200, baseline=800)
    pd.testing.assert_frame_equal(table, cs.rolling_statistics(parts, 200, 200, baseline=800))
    assert cs.ChangeMonitor(z[:800], 200).update(z[1000:])[0].variables == ("x2.imag",)


def write_sigmf(samples, datatype, channels):
    samples.tofile("x.sigmf-data")
    facts = {"datatype": datatype, "num_channels": channels, "sample_rate": 10.0, "version": "1.2.0"}
    meta = {"global": {f"core:{key}": value for key, value in facts.items()}, "annotations": []}
    Path("x.sigmf-meta").write_text(json.dumps(meta | {"captures": [{"core:sample_start": 0}]}))
    return "x.sigmf-meta"


def write_complex(kind, z):
    pairs = np.rec.fromarrays([z.real, z.imag], names=["real", "imag"])
    if kind == "sigmf":
        return write_sigmf(z, "cf64_le", 3)
    if kind == "npy":
        np.save("x.npy", np.asfortranarray(z.astype(">c16")))
    elif kind == "mat":
        savemat("x.mat", {"z": z})
    elif kind == "mat73":
        with h5py.File("x.mat73", "w", userblock_size=512) as file:
            file["z"] = pairs.T
        with open("x.mat73", "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")
    else:
        with h5py.File(f"x.{kind}", "w") as file:
            file["z"] = pairs[["imag", "real"]].astype([("imag", "f8"), ("real", "f8")]) if kind == "pairs" else z
    return f"x.{kind}"


@pytest.mark.parametrize("kind", ["npy", "h5", "pairs", "mat", "mat73", "sigmf"])
def test_files_and_the_command_with_resume(kind, z):
    path = write_complex(kind, z)
    x = cs.read_table(path)
    assert list(x) == ["x1", "x2", "x3"] and np.array_equal(x.to_numpy(), z)
    line = f"run {path} --window 30 --step 10 --columns 3,1 --transform diff --statistics nu,cumulants --resume --out"
    invoke(f"{line} out --max-windows 2", 75)
    invoke(f"{line} out")
    run = cs.load_run("out")
    changes = x[["x3", "x1"]].diff()[1:].reset_index(drop=True)
    pd.testing.assert_frame_equal(run.table, cs.rolling_statistics(changes, 30, 10, statistics=["nu", "cumulants"]))
    close(run.cumulants, cs.cumulants(changes[50:80]))
    close(cs.SlidingWindow.load("out/checkpoint.h5").cumulants(), run.cumulants)
    if kind == "npy":
        launch(f"{line} ranks", ranks=2)
        invoke(f"{line} whole")
        assert same_table("out", "whole") and "x3.real" in invoke("info out") and cs.plot("out").axes
        pd.testing.assert_frame_equal(cs.load_run("ranks").table, run.table)


def test_a_recording_of_integers_has_its_rate_and_damage_is_refused(rng):
    samples = rng.integers(-3000, 3000, (50, 2), np.int16)
    x = cs.read_table(write_sigmf(samples, "ci16_le", 1))
    assert np.array_equal(x["x1"], samples @ [1, 1j] / 2**15) and len(cs.rolling_statistics(x, "1s", "1s")) == 5
    meta = Path("x.sigmf-meta")
    meta.write_text(
        meta.read_text().replace('"core:sample_start": 0', '"core:sample_start": 0, "core:header_bytes": 8')
    )
    with pytest.raises(ValueError, match="has headers"):
        cs.read_table(meta)
    meta.write_text(Path(write_sigmf(samples, "ci16_le", 1)).read_text().replace("10.0", '"10"'))
    with pytest.raises(ValueError, match="sample_rate must be a number"):
        cs.read_table(meta)
    write_sigmf(samples.ravel()[:-1], "ci16_le", 1)
    with pytest.raises(ValueError, match="damaged"):
        cs.read_table("x.sigmf-data")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda z: cs.rolling_statistics(z, 30, statistics="columns"), "the statistic columns is not defined"),
        (lambda z: cs.rolling_statistics(z, 30, portfolio="equal"), "portfolio is not defined"),
        (lambda z: cs.rolling_statistics(z, 30, benchmark="x1"), "benchmark is not defined"),
        (lambda z: cs.rolling_statistics(z.real, 30, benchmark=z[:, 0]), "benchmark is not defined"),
        (lambda z: cs.rolling_statistics([z.real, z], 30), "the first were real"),
        (lambda z: cs.outliers(z), "outliers is not defined"),
        (lambda z: cs.shrink(z), "shrinkage is not defined"),
        (lambda z: cs.mardia(cs.cumulants(z)), "pass its parts"),
        (lambda z: cs.merge([cs.cumulants(z), cs.cumulants(z).parts]), "not both"),
        (lambda z: cs.cumulants(z)[4], r"as in series\[4, 2\]"),
        (lambda z: cs.cumulants(z)[2, 3], "from 0 to 2 conjugates"),
        (lambda z: cs.read_table(write_complex("npy", z), time_column=1), "time column holds complex"),
        (lambda z: cs.read_table(write_complex("npy", z), transform="log-returns"), "log-returns.* is not defined"),
    ],
)
def test_what_is_not_defined_is_refused_by_name(z, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(z)
