"""Each engine against the oracle. `scripts/prove-arm` runs this on ARM too."""

import importlib
import inspect
import pkgutil

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from cumulant_stream.windows import engines, window
from cumulant_stream.windows.engines import choice
from cumulant_stream.windows.engines.engine import Engine
from cumulant_stream.windows.engines.stepping import SteppingEngine
from cumulant_workers.kernels import gram_windows, pvalues
from driving import eager_threads

# The whole file is quick, so `test_no_engine_is_left_out` also shows that the quick tests reach every engine.
pytestmark = pytest.mark.quick

JOINT = ["nu", "columns"]
# Each engine, the method that forces it, and a job that it serves.
JOBS = [
    ("PackedEngine", "packed", {"size": 70, "step": 31}),
    ("RoundsEngine", "packed", {"size": 80, "step": 16, "split": "auto"}),
    ("PackedEngine", "packed", {"size": 70, "step": 3, "order": 6}),
    ("PackedEngine", "packed", {"size": 70, "step": 31, "precision": "single"}),
    ("PackedEngine", "packed", {"size": 70, "step": 31, "split": "tensor"}),
    ("SweepEngine", "sweep", {"size": 70}),
    ("WindowScanEngine", "sweep", {"size": "70s"}),
    ("WindowScanEngine", "sweep", {"size": 70, "missing": "skip"}),
    ("PushedScanEngine", "sweep", {"size": 70, "is_pushed": True}),
    ("PushedScanEngine", "sweep", {"size": "70s", "missing": "skip", "min_rows": 69, "is_pushed": True}),
    ("GramEngine", "rows", {"size": 70, "step": 9}),
    ("RowsEngine", "rows", {"size": "70s", "step": 9}),
    ("GramScanEngine", "gram scan", {"size": 70, "step": 9}),
    ("AccumulatingEngine", "packed", {"halflife": 40, "step": 31}),
    ("AccumulatingScanEngine", "sweep", {"halflife": 40}),
    ("CompleteVariablesEngine", "packed", {"size": 70, "step": 31, "missing": "skip"}),
    ("CountingEngine", "counts", {"halflife": 40, "statistics": ["columns"]}),
    ("FoldingEngine", "folding", {"halflife": 40, "statistics": ["columns"]}),
    ("SmallEngine", "numpy", {"size": 70}),
    ("SmallEngine", "numpy", {"size": "70s", "missing": "skip", "min_rows": 69}),
    ("SmallAccumulatingEngine", "numpy", {"halflife": 40}),
]


@pytest.fixture
def engines_made(monkeypatch, method):
    made = []

    def engine_for(job, _stored_method=None):
        engine = choice.engine_for(job, method)
        made.append(type(engine).__name__)
        return engine

    monkeypatch.setattr(window, "engine_for", engine_for)
    monkeypatch.setattr(window, "has_group_pass", lambda job, _stored_method=None: choice.has_group_pass(job, method))
    for module in (choice, gram_windows):  # So few variables would otherwise be packed.
        monkeypatch.setattr(module, "is_packing_quicker", lambda *_: False)
    if method == "gram scan":
        monkeypatch.setattr(choice, "_kind_for", lambda *_, **__: choice.GramScanEngine)
    return made


def expected_figures(rows, weights, order):
    complete, columns = naive.complete_part(rows)
    c2, c3, c4, highest = (
        naive.dense(naive.weighted_cumulants(complete, weights, k)[0], len(columns), k) for k in (2, 3, 4, order)
    )
    figures = {f"nu{c.ndim}": np.sqrt(np.sum(c**2)) / np.sum(c2**2) ** (c.ndim / 4) for c in (c3, c4, highest)}
    for place, column in enumerate(columns):
        figures[f"skewness_{column}"] = c3[place, place, place] / c2[place, place] ** 1.5
        figures[f"kurtosis_{column}"] = c4[place, place, place, place] / c2[place, place] ** 2
    return pd.Series(figures)


def marked(job):
    return pytest.param(*job, marks=[pytest.mark.small] if job[1] == "numpy" else [])


@pytest.mark.parametrize(("engine", "method", "job"), list(map(marked, JOBS)), ids=str)
def test_an_engine_agrees_with_the_oracle(engine, method, job, engines_made, rng):
    x = pd.DataFrame(1e6 + rng.exponential(size=(200, 5)), pd.date_range("2020", periods=200, freq="s"))
    x.iloc[20, 1] += 1e4  # Its rounding error must leave the window with it.
    if "missing" in job:
        x.iloc[110, 3] = np.nan
    options = {"statistics": JOINT, "min_rows": 60 if "halflife" in job else None} | job
    with cs.ThreadPool(2) if method == "numpy" else eager_threads(2, options.pop("split", "rows")) as pool:
        if options.pop("is_pushed", False):
            live = cs.LiveTable(**options, pool=pool)
            table = pd.DataFrame([window for _, row in x.iterrows() for window in live.push(row)])
            del engines_made[1:]  # Those of its rehearsal.
        else:
            table = cs.rolling_statistics(x, **options, pool=pool)
    assert engines_made == [engine]
    tolerance = 1e-3 if "precision" in job else 1e-8
    for _, found in table.iloc[[0, len(table) // 2, -1]].iterrows():
        rows = x.to_numpy()[int(found["start"]) : int(found["stop"])]
        weights = 0.5 ** (np.arange(len(rows))[::-1] / job.get("halflife", np.inf))
        expected = expected_figures(rows, weights, job.get("order", 4))
        if "nu" not in options["statistics"]:
            expected = expected.drop(["nu3", "nu4"])
        np.testing.assert_allclose(found[expected.index].astype(float), expected, rtol=tolerance, atol=tolerance)


@pytest.mark.small
@pytest.mark.parametrize("method", [None])
def test_small_tensors_are_summed_afresh(engines_made, rng):
    x = 1e6 + rng.exponential(size=(100, 3))
    for found in cs.rolling(x, 40, 7):
        rows = x[found.start : found.stop]
        expected = naive.dense(naive.weighted_cumulants(rows, np.ones(40), 4)[0], 3, 4)
        np.testing.assert_allclose(np.asarray(found.cumulants[4]), expected, rtol=1e-8, atol=1e-8)
    assert engines_made == ["AfreshEngine"]


@pytest.mark.small
def test_a_window_s_tensors_stay_with_the_kernels_that_made_them(monkeypatch, rng):
    """NumPy's p-values would take a loop over the windows six times as long."""
    monkeypatch.delattr(pvalues, "_tails_in_numpy")
    window = cs.SlidingWindow(50)
    window.update(rng.exponential(size=(50, 3)))
    assert cs.gaussian_pvalue(window.cumulants().standardised(), 3) < 0.01


def descendants(base):
    return {kind for child in base.__subclasses__() for kind in (child, *descendants(child))}


def test_no_engine_is_left_out():
    for module in pkgutil.walk_packages(engines.__path__, f"{engines.__name__}."):
        importlib.import_module(module.name)
    kinds = descendants(Engine) - {SteppingEngine}  # It is only a base, though it has no abstract method.
    assert {kind.__name__ for kind in kinds if not inspect.isabstract(kind)} == {
        "AfreshEngine",
        *(engine for engine, _, _ in JOBS),
    }
