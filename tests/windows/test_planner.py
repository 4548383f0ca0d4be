"""Which engine a job gets, and the paths that only long windows take."""

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from cumulant_stream.windows import window
from cumulant_stream.windows.engines import costs
from cumulant_workers.kernels import scan
from driving import eager_threads


class Picked(Exception):
    pass


def picked(monkeypatch, dim, spacing, **options):
    """Name a job's engine without running it."""
    engine_for = window.engine_for

    def give_up(*arguments):
        raise Picked(type(engine_for(*arguments)).__name__)

    monkeypatch.setattr(window, "engine_for", give_up)
    x = pd.DataFrame(np.zeros((50, dim)), pd.date_range("2020", periods=50, freq=spacing))
    with pytest.raises(Picked) as name:
        cs.rolling_statistics(x, **options, pool=cs.ThreadPool(1))
    return str(name.value)


@pytest.mark.parametrize(
    ("dim", "spacing", "options", "engine"),
    [
        (1, "s", {"size": 60, "statistics": "nu"}, "SweepEngine"),
        (3, "s", {"size": 1000, "statistics": "columns"}, "WindowScanEngine"),
        (3, "s", {"size": 1000, "statistics": (), "elements": [(0, 1)]}, "SweepEngine"),
        (10, "s", {"size": 1000}, "SweepEngine"),
        (60, "s", {"size": 500_000, "step": 25_000}, "PackedEngine"),
        (150, "B", {"size": "350D", "step": 21}, "GramScanEngine"),
        (30, "D", {"size": "900D", "step": "1D", "form": "packed"}, "WindowScanEngine"),
        (30, "s", {"size": "900D", "step": "1D", "form": "packed"}, "PackedEngine"),
        (500, "s", {"halflife": 300, "statistics": "columns"}, "CountingEngine"),
    ],
)
def test_the_engine_suits_the_job(monkeypatch, dim, spacing, options, engine):
    assert picked(monkeypatch, dim, spacing, **options) == engine


@pytest.mark.parametrize("given_as", ["index", "column", "sequence"])
def test_times_count_however_they_are_given(rng, given_as):
    days = pd.bdate_range("2020", periods=70)
    x = pd.DataFrame(rng.normal(size=(70, 60))).add_prefix("x")
    source = {"index": x.set_axis(days), "column": x.assign(day=days), "sequence": x}[given_as]
    times = days if given_as == "sequence" else None
    assert cs.rolling_statistics(source, "90D", 3, times=times, statistics="nu").attrs["form"] == "rows"


@pytest.mark.usefixtures("always_sweeping")
def test_heads_that_are_kept_in_chunks_give_the_same_windows(rng, monkeypatch):
    monkeypatch.setattr(scan, "_HEAD_VALUES", 1)
    x = rng.exponential(size=(5200, 2))
    options = {"size": "4000s", "times": np.arange(5200), "statistics": "nu"}
    assert scan.longest_head(4000, 15) > 3 * 64
    found = cs.rolling_statistics(x, **options, pool=cs.ThreadPool(1))
    for row in found.iloc[::37].to_dict("records"):
        assert row["nu4"] == pytest.approx(naive.window_statistics(x[row["start"] : row["stop"]])["nu4"], rel=1e-10)
    assert found.equals(cs.rolling_statistics(x, **options, pool=eager_threads(3)))


@pytest.mark.usefixtures("always_sweeping")
@pytest.mark.parametrize("kind", [{"size": None}, {"halflife": 200}, {"halflife": "200s"}])
def test_a_long_wait_for_the_first_window_changes_only_rounding(rng, monkeypatch, kind):
    x = pd.DataFrame(rng.exponential(size=(700, 3)) + 1e5, pd.date_range("2020", periods=700, freq="s"))
    row_by_row = cs.rolling_statistics(x, **kind, min_rows=650)
    monkeypatch.setattr(costs, "_LONG_WAIT_NANOSECONDS", 0)
    at_once = cs.rolling_statistics(x, **kind, min_rows=650)
    pd.testing.assert_frame_equal(at_once, row_by_row, rtol=1e-9)
    assert not at_once.equals(row_by_row)
    assert at_once.equals(cs.rolling_statistics((x[top : top + 9] for top in range(0, 700, 9)), **kind, min_rows=650))
