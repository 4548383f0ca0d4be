"""Many windows in one call: right in every window, and the same however the rows arrive."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
import streams
from cumulant_stream.windows.engines import sweep
from cumulant_workers.kernels import window_arrays
from driving import csv_text, eager_threads, invoke, same_table, table

EVERY = ["norms", "nu", "marginals", "gaussian", "top", "columns"]
pytestmark = pytest.mark.usefixtures("always_sweeping")


def check_promise(found, x, order, bound=1e-9):
    """Each figure may be off by as much as it would be if every element were off by the promised bound."""
    for row in found.to_dict("records"):
        rows = x[row["start"] : row["stop"]]
        oracle = naive.deviations(rows)
        variances = (oracle.y**2).mean(axis=0)
        norm = oracle.norm(2)
        mean_norm = np.sqrt((naive.cumulants(rows, 1) ** 2).sum())
        assert row["norm_c2"] == pytest.approx(float(norm), rel=bound, abs=1e-300)
        assert row["norm_c1"] == pytest.approx(float(mean_norm), abs=1e-12 * float(np.abs(rows).max()))
        for k in range(3, order + 1):
            spreads = oracle.spreads(k)
            if not norm ** (k / 2) > 1e-290:
                assert norm > 0 or np.isnan(row[f"nu{k}"])
                continue
            allowed = bound * ((spreads**2).sum() / norm) ** (k / 2)
            assert abs(row[f"nu{k}"] - oracle.norm(k) / norm ** (k / 2)) <= allowed, (row["window"], k)
            diagonal = oracle.diagonal(k) if k <= 4 else []
            for j, cumulant in enumerate(diagonal):
                own = row[f"{'skewness' if k == 3 else 'kurtosis'}_x{j + 1}"]
                if variances[j] == 0:
                    assert np.isnan(own)
                else:
                    scale = variances[j] ** (k / 2)
                    assert abs(own - cumulant / scale) <= bound * spreads[j] ** k / scale


@pytest.mark.parametrize("name", streams.named())
def test_streams_that_break_rolling_statistics(name):
    x = streams.named()[name]
    for rows, size, step, order in [(x[40:190], 60, 1, 4), (x, 50, 13, 6), (x[60:100, :2], 3, 1, 4)]:
        check_promise(cs.rolling_statistics(rows, size, step, order, statistics=EVERY), rows, order)


@pytest.mark.parametrize("seed", range(60))
def test_random_hostile_streams_however_they_arrive(seed):
    rng = np.random.default_rng(seed)
    size, order = int(rng.choice([1, 2, 9, 64, 301, 2000])), int(rng.integers(2, 7))
    step = int(rng.choice([1, 2, 7, size // 3 + 1, size, 2 * size + 1]))
    x = streams.hostile(rng, size + int(rng.integers(3 * size + 5 * step)), rng.integers(1, 4))
    found = cs.rolling_statistics(x, size, step, order, statistics=EVERY, pool=cs.ThreadPool(1))
    assert found["stop"].tolist() == list(range(size, len(x) + 1, step))
    check_promise(found.sample(min(len(found), 25), random_state=seed), x, order)
    batches = np.split(x, np.sort(rng.integers(len(x), size=30)))
    other = cs.rolling_statistics(iter(batches), size, step, order, statistics=EVERY, pool=eager_threads(3))
    pd.testing.assert_frame_equal(found, other, check_exact=True)
    alone = cs.rolling_statistics(x, size, step, order, statistics=["columns", "norms"])
    pd.testing.assert_frame_equal(alone, found[alone.columns], rtol=1e-8, atol=1e-9 * size)


@pytest.mark.parametrize(("dim", "order"), [(1, 12), (2, 9), (4, 5), (13, 4), (9, 3), (30, 2)])
def test_every_column_is_that_of_the_window_s_own_tensors(dim, order, rng):
    x = rng.exponential(size=(130, dim)) * rng.uniform(0.5, 2, dim)
    for row in cs.rolling_statistics(x, 90, 1, order, alpha=1e-300).iloc[::20].to_dict("records"):
        c = cs.cumulants(x[row["start"] : row["stop"]], order)
        expected = {f"nu{k}": cs.non_gaussianity(c, k) for k in range(3, order + 1)}
        expected |= {f"p{k}": cs.gaussian_pvalue(c, k) for k in range(3, order + 1)}
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-7, abs=0)
        alarming = [k for k in range(3, order + 1) if row[f"p{k}"] < 1e-300 / (order - 2)]
        leaders = np.argsort(-cs.contributions(c[max(alarming, default=order)]))[:3]
        assert row["top_variables"] == ";".join(f"x{j + 1}" for j in leaders)


@pytest.mark.parametrize("scale", [1e-70, 5e75])
def test_the_ends_of_the_range(scale, rng):
    x = rng.choice([-1, 1, 0.9], size=(3000, 2)) * scale
    check_promise(cs.rolling_statistics(x, 2900, 30, statistics=EVERY), x, 4)
    assert cs.rolling_statistics(x[:50] * 1e-100 / scale, 50)["nu4"].isna().all()


def test_a_source_that_reuses_its_buffer(rng):
    x, buffer = rng.normal(size=(60, 2)), np.empty((1, 2))
    rows = (np.copyto(buffer, row) or buffer for row in x)
    pd.testing.assert_frame_equal(cs.rolling_statistics(rows, 20), cs.rolling_statistics(x, 20), check_exact=True)


def test_columns_alone_form_no_mixed_element(monkeypatch, rng):
    planned, plan = [], window_arrays.sweep_plan
    monkeypatch.setattr(window_arrays, "sweep_plan", lambda *shape: planned.append(shape) or plan(*shape))
    x = rng.exponential(size=(70, 5000))
    np.save("x.npy", x)
    invoke("run x.npy --window 50 --step 10 --order 6 --statistics columns --out out")
    run = cs.load_run("out")
    expected = pd.DataFrame(x[20:]).kurt() * 48 * 47 / 49 / 51 - 6 / 51
    np.testing.assert_allclose(run.table.filter(like="kurtosis_").iloc[-1], expected, atol=1e-9)
    np.testing.assert_allclose(cs.kurtosis(run.cumulants), expected, atol=1e-9)
    assert set(planned) <= {(1, 4)} and run.cumulants.form == "rows"


@pytest.mark.parametrize(("size", "step"), [(40, 1), (45, 4), (10, 25)])
def test_stops_resumes_and_kept_tensors_change_nothing(size, step, monkeypatch, rng):
    x = streams.hostile(rng, 400, 2)
    Path("x.csv").write_text(csv_text(np.column_stack([np.arange(400), x])))
    run = f"run x.csv --time-column 1 --window {size} --step {step} --resume"
    assert "many windows at a time" in invoke(f"{run} --out whole")
    monkeypatch.setattr(sweep, "STRETCH_VALUES", 500)
    for count, options in [(1, ""), (7, "--keep-every 3"), (2, "--checkpoint-every 0"), (3, "--threads 1")]:
        done = len(table("out")) if count > 1 else 0
        invoke(f"{run} --out out --max-windows {count} {options}", 75)
        stop = int(table("out")[-1]["stop"])
        assert len(table("out")) == done + count
        for c in (cs.load("out/cumulants.h5"), cs.SlidingWindow.load("out/checkpoint.h5").cumulants()):
            assert naive.series_error(c, x[stop - size : stop]) < 1e-9
    invoke(f"{run} --out out")
    assert same_table("out", "whole")
    assert sorted(path.stem for path in Path("out/tensors").iterdir()) == ["000003", "000006"]
    assert naive.series_error(cs.load("out/tensors/000006.h5"), x[5 * step : 5 * step + size]) < 1e-9
