"""The rows form on the pool: right in every window, and the same however the windows are cut."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
import streams
from cumulant_stream.windows.engines import choice, gram_scan
from driving import eager_threads, invoke, same_table, table

pytestmark = pytest.mark.filterwarnings("ignore:.*(mostly present|is so nearly zero)")
KINDS = {
    "fixed": {"size": 70, "step": 2},
    "long steps": {"size": 70, "step": 31},
    "growing": {"size": 70, "step": 5, "min_rows": 20},
    "by time": {"size": "70s", "step": 5},
    "standardised": {"size": 70, "step": 5, "standardise": True},
    "skipping": {"size": 70, "step": 15, "missing": "skip", "min_rows": 60},
}


@pytest.fixture
def stretches(monkeypatch):
    """The number of windows in each stretch that the engine measures."""
    found = []
    measured = gram_scan.GramScanEngine.measured

    def counted(engine, rows, starts, *others):
        found.append(len(starts))
        return measured(engine, rows, starts, *others)

    monkeypatch.setattr(gram_scan.GramScanEngine, "measured", counted)
    return found


def by_rows(x, threads=2, **options):
    return cs.rolling_statistics(x, **options, form="rows", pool=eager_threads(threads))


def timed(x):
    return pd.DataFrame(x, pd.date_range("2020", periods=len(x), freq="s"))


@pytest.mark.parametrize("kind", KINDS)
def test_every_window_is_right_and_no_cut_changes_a_bit(rng, kind, stretches, monkeypatch):
    x = rng.exponential(size=(330, 17)) + 1e6
    x[150:, 3] += 500  # The guard must move the shift.
    x[200, 5] = np.nan if kind == "skipping" else 1e6
    found = by_rows(timed(x), **KINDS[kind])
    assert sum(stretches) == len(found)
    for row in found.iloc[:: max(1, len(found) // 12)].to_dict("records"):
        rows = x[row["start"] : row["stop"]]
        rows = rows[:, ~np.isnan(rows).any(axis=0)]
        expected = naive.window_statistics(rows / rows.std(axis=0) if kind == "standardised" else rows)
        for name in ("norm_c1", "norm_c2", "nu3", "nu4"):
            assert row[name] == pytest.approx(expected[name], rel=1e-8), (name, row["window"])
    pd.testing.assert_frame_equal(found, cs.rolling_statistics(timed(x), **KINDS[kind], form="packed"), rtol=1e-7)
    assert found.equals(by_rows(timed(x), 5, **KINDS[kind]))
    monkeypatch.setattr(gram_scan.GramScanEngine, "longest_stretch", lambda _: 13)
    assert found.equals(by_rows(timed(x), **KINDS[kind]))


@pytest.mark.parametrize("name", ["hostile", "mirrored", "constant", "tiny", "huge"])
def test_awkward_windows_agree_with_one_at_a_time(rng, name, stretches, monkeypatch):
    x = rng.normal(size=(120, 20))
    x = {
        "hostile": streams.hostile(rng, 120, 20),
        "mirrored": np.stack([x, -x], axis=1).reshape(240, 20)[:120],
        "constant": np.where(np.arange(120)[:, None] < 80, 3.0, x),
        "tiny": x * 1e-60,
        "huge": x * 1e60,
    }[name]
    found = by_rows(x, size=60, step=2)
    assert stretches
    stretches.clear()
    monkeypatch.setattr(choice, "_can_scan_grams", lambda _: False)
    expected = by_rows(x, 1, size=60, step=2)
    assert not stretches
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7, atol=1e-12)


def test_the_leading_variables_are_those_of_the_alarming_order(rng):
    x = rng.normal(size=(700, 40))
    x[:, 7] = 24 * rng.beta(1.2, 4, size=700)  # Skewed, with hardly any excess kurtosis.
    found = by_rows(x, size=300, step=20, alpha=0.001)
    assert ((found["p3"] < 0.0005) & (found["p4"] > 0.0005)).any()
    packed = cs.rolling_statistics(x, 300, 20, alpha=0.001, form="packed")
    assert found["top_variables"].equals(packed["top_variables"])


def test_a_run_that_stops_within_bundles_ends_as_an_unbroken_one(rng, stretches):
    x = rng.exponential(size=(260, 25))
    np.save("x.npy", x)
    options = "--window 70 --step 2 --form rows --threads 2"
    assert "Gram matrix, many windows" in invoke(f"run x.npy {options} --out whole")
    for rows in (75, 101, 102, 163, 260):
        np.save("growing.npy", x[:rows])
        invoke(f"run growing.npy {options} --out parts" + " --resume" * Path("parts").exists())
    assert same_table("whole", "parts")
    assert len(table("parts")) == 96
    assert naive.series_error(cs.SlidingWindow.load("parts/checkpoint.h5").cumulants(), x[-70:]) < 1e-9
