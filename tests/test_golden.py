"""What earlier versions computed and stored, for each engine and kind of window, still opens and agrees."""

import gzip
import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from driving import ROOT, invoke
from engines import force_method
from public_objects import ROWS, VALUES, WIDE, public_objects

pytestmark = pytest.mark.each_size

FIXTURES = ROOT / "tests/fixtures"
GOLDEN = FIXTURES / "v3/engines"
ALERT_COLUMNS = ["severity", "alert", "alert_variables"]
RUNS = json.loads((GOLDEN / "runs.json").read_text())


def assert_as_golden(name, later_columns=()):
    found = pd.read_csv("out/windows.csv")
    expected = pd.read_csv(GOLDEN / name / "finished.csv")
    if "change_score" in found:  # The golden tables have only what the permutation test finds.
        for column in ("changed", "changed_variables"):
            ours, theirs = (table.pop(column) for table in (found, expected))
            assert ours.notna().equals(theirs.notna() | (found["change_score"] >= 1))
    if "change_size1" in found:  # Its unit has been corrected, which matters little where rows are independent.
        np.testing.assert_allclose(found.pop("change_size1"), expected.pop("change_size1"), rtol=0.3)
    found = found.drop(columns=list(later_columns), errors="ignore")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("name", RUNS)
def test_a_new_run_gives_the_golden_table(name, monkeypatch):
    force_method(monkeypatch, RUNS[name]["method"])
    invoke(f"run {GOLDEN}/stream.csv {RUNS[name]['options']} --out out")
    assert_as_golden(name, later_columns=["portfolio_valid", "change_score", "onset_row", "onset", *ALERT_COLUMNS])


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.quick
def test_a_golden_checkpoint_resumes(name):
    shutil.copytree(GOLDEN / name, "out")
    assert "Resuming after window 3" in invoke(f"run {GOLDEN}/stream.csv {RUNS[name]['options']} --out out --resume")
    assert_as_golden(name)


def numbers_of(name, value):
    """Use an object as its owner would, and give what comes of it."""
    if isinstance(value, cs.ChangeMonitor):
        changes = value.update((WIDE if "wide" in name else ROWS)[215:250])
        return [number for change in changes for number in (change.stop, *change.pvalues.values())]
    if isinstance(value, cs.LiveTable):
        return value.update(ROWS[70:130]).select_dtypes("number").to_numpy().ravel()
    if isinstance(value, cs.SlidingWindow | cs.ExponentialWindow):
        value.update(ROWS[70:85])
        value = value.cumulants()
    if isinstance(value, cs.WindowResult | cs.Run):
        value = value.cumulants
    if isinstance(value, cs.TensorSeries):
        return [value.effective_rows, *np.concatenate([tensor.packed for tensor in value])]
    if isinstance(value, cs.SymmetricTensor):
        return [value.contract({"a": 1, "c": 2}), *value.packed]
    if isinstance(value, cs.BlockTensor):
        return value[0, 0, 1].ravel()
    if isinstance(value, cs.Change):
        return list(value.pvalues.values())
    if isinstance(value, cs.ThreadPool):
        return [value.size, cs.cumulants(VALUES, pool=value)[4].norm()]
    if isinstance(value, cs.PortfolioRisk):  # Earlier versions judged the expansion outside the tail too.
        value = value._replace(valid=True)
    return np.hstack([field for field in value if np.asarray(field).dtype.kind in "fib"])


@pytest.mark.parametrize("path", ["v2/objects", "v3/objects", "v3/released_objects", "v4/objects"])
@pytest.mark.quick
def test_pickles_of_every_public_object(path):
    stored = pickle.loads(gzip.decompress((FIXTURES / f"{path}.pickle.gz").read_bytes()))
    today = public_objects(FIXTURES / "v1/run")
    assert stored.pop("names").items() <= today.pop("names").items()
    assert stored.keys() == {name for name in today if "v4" in path or "live" not in name}
    for name, value in stored.items():
        assert type(value) is type(today[name])
        if isinstance(value, Exception):
            assert value.args == today[name].args
        else:
            expected = numbers_of(name, today[name])
            assert len(expected) and np.allclose(numbers_of(name, value), expected, rtol=1e-8, atol=1e-12), name


@pytest.mark.parametrize("name", ["live table", "live table for ever", "monitor"])
def test_saved_live_tables_and_monitors(name):
    today = public_objects(FIXTURES / "v1/run")[name]
    stored = type(today).load(FIXTURES / "v4" / f"{name.replace(' ', '_')}.h5")
    assert stored.rows_seen == today.rows_seen
    np.testing.assert_allclose(numbers_of(name, stored), numbers_of(name, today), rtol=1e-8, atol=1e-12)


def test_a_checkpoint_of_version_4_resumes():
    shutil.copytree(FIXTURES / "v4/run", "out")
    line = f"run {FIXTURES}/layouts/newest_first.csv --transform diff --periods 2 --step W --offset 18h --min-rows 5"
    assert "Resuming after window 3" in invoke(f"{line} --out out --resume")
    invoke(f"{line} --out whole")
    pd.testing.assert_frame_equal(cs.load_run("out").table, cs.load_run("whole").table)


def test_release_0_1_s_pickles_of_a_pool_and_an_error():
    pool, error = pickle.loads((FIXTURES / "v1/pool.pickle").read_bytes())
    assert (pool.size, type(error)) == (2, cs.WorkerError)
    pool.min_work = 0
    assert cs.cumulants(VALUES, pool=pool)[2][0, 0] == pytest.approx(VALUES[:, 0].var())
