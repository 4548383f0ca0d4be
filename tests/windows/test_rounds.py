"""Packed steps in rounds must give the bits, the rebuilds and the state of steps that are taken one at a time."""

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from cumulant_stream.windows.engines import choice, in_rounds
from driving import invoke, launch, same_table

pytestmark = pytest.mark.usefixtures("always_stepping")

STATISTICS = ["nu", "marginals", "gaussian", "top", "columns"]


@pytest.fixture
def x(rng):
    """Rows with a spike and a jump, each of which calls for a rebuild, and a variable that goes flat."""
    rows = rng.exponential(size=(3000, 4))
    rows[700, 0] = 1e7
    rows[1900:, 1] += 1e5
    rows[2200:, 3] = 2.5
    return rows


def one_at_a_time(monkeypatch, compute):
    with monkeypatch.context() as patch:
        patch.setattr(choice, "suits_rounds", lambda job: False)
        return compute()


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {"size": 400, "step": 20},
        {"size": 420, "step": 50, "order": 5, "standardise": True},
        {"size": 400, "step": 40, "cache_bytes": 0, "elements": [(0, 1, 1), (2,)]},
        {"size": 400, "step": 25, "precision": "single", "cache_bytes": 4000},
    ],
    ids=str,
)
@pytest.mark.parametrize("most_steps", [2, 64])
def test_rounds_give_the_bits_of_single_steps(x, options, threads, most_steps, monkeypatch):
    monkeypatch.setattr(in_rounds, "_MOST_STEPS_IN_A_SHARE", most_steps)
    options = options | {"statistics": STATISTICS}
    expected = one_at_a_time(monkeypatch, lambda: cs.rolling_statistics(x, **options, pool=cs.ThreadPool(1)))
    with cs.ThreadPool(threads) as pool:
        for source in (x, np.array_split(x, 37)):
            found = cs.rolling_statistics(source, **options, pool=pool)
            assert found.attrs["split"] == ("windows" if threads > 1 else "rows")
            pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("step", [20, 56])
def test_either_engine_goes_on_from_the_other_s_checkpoint(x, step, monkeypatch):
    np.save("x.npy", x)
    line = f"run x.npy --window 420 --step {step} --statistics nu,gaussian --resume"
    whole = one_at_a_time(monkeypatch, lambda: invoke(f"{line} --threads 1 --out whole"))
    for _ in range(5):
        assert "Split: windows" in invoke(f"{line} --threads 3 --max-windows 4 --out out", 75)
        one_at_a_time(monkeypatch, lambda: invoke(f"{line} --threads 1 --max-windows 3 --out out", 75))
    totals = next(text for text in invoke(f"{line} --threads 2 --out out").splitlines() if text.startswith("Done"))
    assert totals in whole and " 0 rebuilds" not in totals and same_table("whole", "out")
    np.testing.assert_array_equal(cs.load_run("out").cumulants[4].packed, cs.load_run("whole").cumulants[4].packed)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_the_bits_of_one_thread(rng, ranks):
    x = rng.exponential(size=(30_000, 30))
    x[9000, 0] = 1e7
    np.save("x.npy", x)
    line = "run x.npy --window 5100 --step 500 --form packed --resume"
    invoke(f"{line} --threads 1 --out whole")
    assert "Split: windows" in launch(f"{line} --max-windows 13 --out out", 75, ranks=ranks)
    launch(f"{line} --out out", ranks=ranks)
    assert same_table("whole", "out")
