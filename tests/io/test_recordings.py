"""EDF, BDF and SigMF files: event codes, gaps, archives, wide integers, and runs that release 0.3 began on them."""

import json
import shutil
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from driving import ROOT, invoke, same_table
from recordings import sigmf_pair, write_edf_with_onsets, write_sigmf_files

BEGUN = ROOT / "tests/fixtures/v3/recordings"
INPUTS = json.loads((BEGUN / "runs.json").read_text())
ARCHIVES = ["x.sigmf", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip"]


def write_signals(path, labels, rng):
    recording, signal = (edfio.Edf, edfio.EdfSignal) if path.endswith("edf") else (edfio.Bdf, edfio.BdfSignal)
    recording([signal(rng.normal(size=60), 20, label=label) for label in labels]).write(path)


@pytest.mark.parametrize(
    ("path", "label"),
    [
        ("x.edf", "Status"),
        ("x.edf", "TRIGGER"),
        ("x.edf", "STI 014"),
        ("x.bdf", "Trigger"),
        ("x.edf", "Event marker"),
        ("x.edf", "Events"),
        ("x.edf", "Stim channel"),
    ],
)
def test_a_channel_of_event_codes_warns_until_the_user_decides(path, label, rng):
    write_signals(path, ["Fz", "Trigeminal", label], rng)
    with pytest.warns(UserWarning, match=rf'{label} may hold event codes.*exclude=\["Fz", "{label}"\]') as said:
        assert list(cs.read_table(path, exclude=["Fz"])) == ["Trigeminal", label]
    assert len(said) == 1
    assert list(cs.read_table(path, exclude=[label])) == ["Fz", "Trigeminal"]
    assert list(cs.read_table(path, columns=["Fz", label])) == ["Fz", label]
    assert list(cs.read_table(f"{path}:Fz,{label}")) == ["Fz", label]


def test_the_command_names_the_flag_that_leaves_event_codes_out(rng):
    write_signals("x.edf", ["Fz", "Status", "Trigger"], rng)
    line = "run x.edf --window 20 --step 20 --order 2 --out"
    assert "--exclude Status,Trigger" in invoke(f"{line} all")
    assert "event codes" not in invoke(f"{line} out --exclude Status,Trigger")


def test_bdf_s_status_is_read_if_it_is_named_as_a_part(rng):
    write_signals("x.bdf", ["Fz", "Status"], rng)
    assert list(cs.read_table("x.bdf:Status")) == ["Status"]


@pytest.mark.parametrize("reserved", [b"EDF+D", b"EDF+D exported", b"EDF+D\0\0"])
def test_gaps_are_kept_whatever_follows_their_mark(reserved, rng):
    write_edf_with_onsets("x.edf", rng.normal(size=(40, 2)), 10, [0, 1, 7, 8], reserved)
    with pytest.warns(UserWarning, match="1 gap in time"):
        x = cs.read_table("x.edf")
    assert x.index[[19, 20]].total_seconds().tolist() == [1.9, 7]


@pytest.mark.parametrize("path", ARCHIVES)
def test_each_recording_of_an_archive_has_its_own_metadata(path, rng):
    first = rng.normal(size=(30, 2)).astype("<f4")
    second = rng.integers(-99, 99, 50).astype("<i2")
    files = sigmf_pair("day/a", first, "rf32_le", num_channels=2, sample_rate=10)
    write_sigmf_files(path, files | sigmf_pair("day/b", second, "ri16_le", sample_rate=20))
    with pytest.raises(ValueError, match=rf"^{path} holds 2 recordings: name one as {path}:NAME \(it holds a, b\)"):
        cs.read_table(path)
    for part, expected, rate in (("a", first, 10), ("day/b", second[:, None] / 2**15, 20)):
        x = cs.read_table(f"{path}:{part}")
        assert np.array_equal(x, expected) and x.attrs["sample_rate"] == rate
    with pytest.raises(ValueError, match="holds no recording c"):
        cs.read_table(f"{path}:c")


def test_odd_archives(rng):
    samples = rng.normal(size=(30, 1))
    files = sigmf_pair("a/x", samples, "rf64_le")
    from_macos = {"a/._x.sigmf-data": bytes(16)} | files | {"a/._x.sigmf-meta": bytes(16)}
    assert np.array_equal(cs.read_table(write_sigmf_files("x.sigmf", from_macos)), samples)

    others = sigmf_pair("b/x", -samples, "rf64_le", dataset="x.bin")
    others["b/x.bin"] = others.pop("b/x.sigmf-data")
    write_sigmf_files("x.sigmf", files | others)
    assert np.array_equal(cs.read_table("x.sigmf:b/x"), -samples)
    with pytest.raises(ValueError, match="it holds a/x, b/x"):
        cs.read_table("x.sigmf:x")
    Path("x.sigmf-data").write_bytes(samples.tobytes())
    with pytest.raises(ValueError, match="lacks its other file"):
        cs.read_table("x.sigmf-data")
    with pytest.raises(ValueError, match="has no parts"):
        cs.read_table("x.sigmf-data:a")

    del others["b/x.bin"]
    write_sigmf_files("x.sigmf", files | others | {"a/x.sigmf-data": samples[::-1].tobytes()})
    with pytest.raises(ValueError, match="lacks the samples of its recording b/x"):
        cs.read_table("x.sigmf:b/x")
    with pytest.raises(ValueError, match=r"damaged.*hash"):
        cs.read_table("x.sigmf:a/x")


@pytest.mark.parametrize("path", ["x.sigmf-meta", "x.sigmf", "x.sigmf.zip"])
@pytest.mark.parametrize(
    ("datatype", "dtype"), [("ri32_le", "<i4"), ("ru32_be", ">u4"), ("ci32_be", ">i4"), ("cu32_le", "<u4")]
)
def test_32_bit_integers_keep_every_bit(path, datatype, dtype, rng):
    limits = np.iinfo(dtype)
    integers = rng.integers(limits.min, limits.max, (20, 4)).astype(dtype)
    expected = (integers.astype(np.int64) - limits.min - 2**31) / 2**31
    if datatype.startswith("c"):
        expected = expected[:, ::2] + 1j * expected[:, 1::2]
    write_sigmf_files(path, sigmf_pair("x", integers, datatype, num_channels=expected.shape[1]))
    assert np.array_equal(cs.read_table(path), expected)


@pytest.mark.parametrize("path", ["x.sigmf-meta", "x.sigmf"])
@pytest.mark.parametrize("offset", [0, 1000])
def test_annotations_count_from_the_offset(path, offset, rng):
    samples = rng.normal(size=(30, 1))
    write_sigmf_files(path, sigmf_pair("x", samples, "rf64_le", [(offset + 10, 20)], offset=offset))
    assert np.array_equal(cs.read_table(path), samples)
    write_sigmf_files(path, sigmf_pair("x", samples[:-1], "rf64_le", [(offset + 10, 20)], offset=offset))
    with pytest.raises(ValueError, match=r"damaged.*but an annotation at"):
        cs.read_table(path)


def test_a_run_on_one_recording_of_several_resumes(rng):
    integers = rng.integers(-(2**31), 2**31, (2, 60, 2)).astype("<i4")
    write_sigmf_files("x.sigmf", sigmf_pair("a", integers[0], "ci32_le") | sigmf_pair("b", integers[1], "ri32_le"))
    line = "run x.sigmf:a --window 20 --step 10 --order 3 --statistics norms,nu --resume --out"
    invoke(f"{line} out --max-windows 1", 75)
    invoke(f"{line} out")
    invoke(f"{line} whole")
    assert same_table("out", "whole")


@pytest.mark.parametrize("name", INPUTS)
def test_a_run_that_release_3_began_goes_on_as_it_began(name):
    shutil.copytree(BEGUN / name, "out")
    line = f"run {BEGUN / INPUTS[name]} --window 2s --step 1s --order 3 --statistics norms,nu --out out --resume"
    invoke(f"{line} --max-windows 1", 75)
    assert ("goes on so" in invoke(line)) == (name in ("remark", "two"))
    found, expected = (pd.read_csv(f"out/{table}.csv", dtype={"time": str}) for table in ("windows", "finished"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
