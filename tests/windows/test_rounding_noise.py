"""Where floats run out: variables that stop varying, long gaps, raw moments far from zero, and rows that sum to 1."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cumulant_stream as cs
from driving import eager_threads, invoke, same_table

pytestmark = pytest.mark.each_size


def weighted_nu(x, halflife, order):
    """Nu of the standardised variables after the last row, for order 3 or 4."""
    weights = 0.5 ** (np.arange(len(x))[::-1] / halflife)
    weights /= weights.sum()
    z = x - weights @ x
    z /= np.sqrt(weights @ z**2)
    c2 = np.einsum("t,ti,tj->ij", weights, z, z)
    if order == 3:
        tensor = np.einsum("t,ti,tj,tk->ijk", weights, z, z, z)
    else:
        tensor = np.einsum("t,ti,tj,tk,tl->ijkl", weights, z, z, z, z)
        tensor -= sum(np.einsum(pairs, c2, c2) for pairs in ("ij,kl->ijkl", "ik,jl->ijkl", "il,jk->ijkl"))
    return np.linalg.norm(tensor.ravel()) / np.linalg.norm(c2) ** (order / 2)


@pytest.mark.parametrize("each_method", ["packed", "sweep"], indirect=True)
@pytest.mark.parametrize("order", [3, 4, 6])
@pytest.mark.parametrize(("scale", "stuck_at"), [(1, 0.0), (1e-6, 3e-6), (1e9, 4e9)])
def test_a_stuck_variable_counts_as_constant(order, scale, stuck_at, rng, each_method):
    x = rng.exponential(size=(3600, 3)) * [1, scale, 50]
    x[300:, 1] = stuck_at
    found = cs.rolling_statistics(x, halflife=2.5, step=9, order=order, standardise=True, min_rows=50)
    assert np.isfinite(found.filter(regex=r"^(nu|p)\d|^norm")).all(axis=None)
    for k in (3, 4)[: order - 2]:
        assert found[f"nu{k}"].iloc[-1] == pytest.approx(weighted_nu(x[:, [0, 2]], 2.5, k), rel=1e-8)
    x[:, 1] = stuck_at
    expected = cs.rolling_statistics(x, halflife=2.5, step=9, order=order, standardise=True, min_rows=3000)
    last = [table[-60:].drop(columns="window").set_index("stop") for table in (found, expected)]
    pd.testing.assert_frame_equal(*last, rtol=1e-7)


def test_the_alarm_goes_on_beside_a_stuck_variable(rng):
    x = rng.normal(size=(20_000, 3))
    x[300:, 0] = 1.5
    x[19_000:, 2] *= rng.exponential(size=1000) ** 2
    found = cs.rolling_statistics(x, halflife=30, standardise=True, min_rows=100).set_index("stop")
    assert found["nu4"].notna().all()
    assert found.loc[16_000:19_000, "alarm"].mean() < 0.05 and found.loc[19_500:, "alarm"].mean() > 0.9


def test_a_stuck_variable_under_the_tensor_split_and_in_mardia(rng, always_stepping):
    x = rng.exponential(size=(1500, 3))
    x[100:, 0] = 2
    options = {"halflife": 2, "step": 1400, "standardise": True, "statistics": ["nu"]}
    found = cs.rolling_statistics(x, **options, pool=eager_threads(2, "tensor"))
    assert found["nu4"].item() == pytest.approx(weighted_nu(x[:1400, 1:], 2, 4))
    with_it, without = (next(cs.rolling(rows, halflife=2, step=1400)).cumulants for rows in (x, x[:, 1:]))
    assert cs.mardia(with_it) == pytest.approx(cs.mardia(without))


def test_a_variable_that_is_only_small_is_not_taken_for_constant(rng):
    window = cs.ExponentialWindow(30)
    window.update(rng.normal(size=(200, 2)) * [1, 1e-90])
    with pytest.raises(ValueError, match="rescale"):
        window.cumulants().standardised()


@pytest.mark.parametrize("options", ["--standardise", "--statistics nu,mardia"])
@pytest.mark.parametrize("halflife", ["4min", "5min", "10min"])
def test_a_weekend_gives_one_window_of_nan(options, halflife, rng):
    days = [pd.date_range(f"2024-03-{day} 14:00", periods=120, freq="min") for day in ("08", "11")]
    x = pd.DataFrame(rng.normal(size=(240, 3)), days[0].append(days[1]))
    x.to_csv("x.csv")
    line = f"run x.csv --halflife {halflife} --step 1 --min-rows 20 {options} --out"
    invoke(f"{line} whole")
    invoke(f"{line} out --max-windows 101", 75)
    invoke(f"{line} out --resume")
    assert same_table("whole", "out")
    found = cs.load_run("whole").table.set_index("stop")
    figures = found["mardia_kurtosis" if "mardia" in options else "nu4"]
    assert np.isnan(figures[121]) == (halflife != "10min" or "mardia" in options)
    assert figures.loc[:120].notna().all() and figures.loc[126:].notna().all()


@pytest.mark.parametrize(("level", "spread"), [(4300, 0.1), (1e9, 1)])
def test_raw_moments_far_from_zero_warn(level, spread, rng):
    parts = np.split(level + spread * rng.laplace(size=(1000, 2)), 2)
    with pytest.warns(cs.AccuracyWarning, match="far from zero.*cs.cumulants"):
        cs.moments_to_cumulants(cs.merge([cs.moments(part) for part in parts]))


def test_raw_moments_either_warn_or_give_the_kurtosis(rng):
    quiet = 0
    for level in 10.0 ** np.arange(0, 12, 0.25):
        x = level + rng.laplace(size=500)
        with warnings.catch_warnings(record=True, action="always") as caught:
            c = cs.moments_to_cumulants(cs.moments(x))
        if not caught:
            quiet += 1
            assert cs.kurtosis(c)[0] == pytest.approx(stats.kurtosis(x), abs=0.01)
    assert quiet >= 10


@pytest.mark.parametrize("kind", [{"size": 200}, {"size": "200s"}, {"size": None}, {"halflife": 50}], ids=str)
@pytest.mark.parametrize("dim", [3, 40])
def test_rows_that_sum_to_one_have_no_shape(kind, dim, rng):
    x = rng.dirichlet(np.ones(dim), 400)
    found = cs.rolling_statistics(x, **kind, step=100, times=np.arange(400), portfolio="equal", statistics="norms")
    assert found.filter(regex="portfolio_(skewness|kurtosis|var|es)$").isna().all(axis=None)
    assert found["portfolio_variance"].between(0, 1e-16).all() and "no variance beyond rounding" in " ".join(
        found.attrs["notes"]
    )


@pytest.mark.parametrize("form", ["packed", "rows"])
def test_portfolio_risk_refuses_rounding_noise(form, rng):
    for _ in range(10):
        with pytest.raises(ValueError, match="no variance"):
            cs.portfolio_risk(cs.cumulants(rng.dirichlet([1, 2, 3], 300), form=form), "equal")


@pytest.mark.parametrize("spread", [1.0, 1e-3])
def test_a_portfolio_far_from_zero_keeps_its_digits(spread, rng):
    x = 1e12 + spread * rng.laplace(size=(300, 3))
    weights = [0.1, 0.7, 0.3]
    exact = [sum(Fraction(value) * Fraction(weight) for value, weight in zip(row, weights, strict=True)) for row in x]
    expected = stats.kurtosis([float(value - exact[0]) for value in exact])
    assert cs.rolling_statistics(x, 300, portfolio=weights)["portfolio_kurtosis"].item() == pytest.approx(
        expected, 1e-9
    )


@pytest.mark.parametrize("weights", [[0, 1, 0], "equal"])
def test_a_night_s_gap_is_noted_and_is_no_hedge(weights, rng):
    day = pd.date_range("2024-01-04 09:30", periods=390, freq="min")
    x = pd.DataFrame(rng.normal(size=(400, 3)), day.append(day[:10] + pd.Timedelta("1D")))
    table = cs.rolling_statistics(x, halflife="5min", portfolio=weights)
    assert table["portfolio_kurtosis"].iloc[390] > 1e50
    assert any("window 391 has nearly all of its weight on one row" in note for note in table.attrs["notes"])
