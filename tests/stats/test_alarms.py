import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import cumulant_stream as cs
import naive
from driving import invoke, table

pytestmark = pytest.mark.each_size

ENDLESS = 10**30


def series_with(eigenvalues, order, statistic, rows):
    """Cumulants with this spectrum and with rows * |C_order|^2 equal to `statistic`."""
    dim = len(eigenvalues)
    tensors = [cs.SymmetricTensor.from_packed(np.zeros(math.comb(dim + k - 1, k)), dim, k) for k in range(1, order + 1)]
    tensors[1] = cs.SymmetricTensor.from_dense(np.diag(eigenvalues))
    tensors[-1].packed[0] = math.sqrt(statistic / rows)
    return cs.TensorSeries(tensors)


def exact_tail(weights, value):
    """Invert the moment generating function of the listed chi-squares along a bent contour."""

    def log_integrand(s):
        return -0.5 * np.log(1 - 2 * s * weights).sum() - s * value - np.log(s)

    pole = 0.5 / weights.max()
    start = optimize.minimize_scalar(log_integrand, bounds=(0, pole), options={"xatol": 1e-9 * pole}).x
    direction = (pole - start) * (0.3 + 1j)
    peak = log_integrand(start)
    area, _ = integrate.quad(
        lambda y: (np.exp(log_integrand(start + y * direction) - peak) * direction).imag, 0, np.inf, limit=300
    )
    return area * math.exp(peak) / math.pi


@pytest.mark.parametrize(
    "eigenvalues", [[2.0], [1, 1, 1, 1], [5, 1, 0.9, 0.2, 0.01], [3, 2, 0, 0], [1, 0.999, 0.5]], ids=str
)
@pytest.mark.parametrize("order", [3, 4, 6])
def test_pvalue_against_the_listed_weights(eigenvalues, order):
    weights = math.factorial(order) * np.array(eigenvalues)[naive.indices(len(eigenvalues), order)].prod(axis=1)
    for sigmas in [-0.5, 0, 1, 3, 10, 100]:
        value = weights.sum() + sigmas * math.sqrt(2 * (weights**2).sum())
        found = cs.gaussian_pvalue(series_with(eigenvalues, order, value, ENDLESS), order, rows=ENDLESS)
        assert found == pytest.approx(exact_tail(weights, value), rel=0.2 if sigmas > 3 else 0.1, abs=0)


def test_pvalue_falls_steadily_from_one_to_zero():
    values = np.geomspace(1e-60, 1e60, 200).tolist() + np.linspace(100, 1500, 500).tolist()
    found = [cs.gaussian_pvalue(series_with([1, 1, 1], 4, v, 50), 4, rows=50) for v in sorted(values)]
    assert (found[0], found[-1]) == (1, 0)
    assert (np.diff(found) <= 0).all()
    assert cs.gaussian_pvalue(series_with([1, 1, 1], 4, 24 * 100, ENDLESS), 4, ENDLESS) == pytest.approx(
        stats.chi2.sf(100, 15), rel=0.02, abs=0
    )


def test_constant_data_have_no_pvalue():
    assert math.isnan(cs.gaussian_pvalue(cs.cumulants(np.ones((9, 2))), 4, rows=9))


MIXINGS = {
    "identity": np.eye(4),
    "correlated": np.eye(4) + 1,
    "scaled": np.diag([1, 3, 0.1, 10]),
    "singular": np.arange(10).reshape(2, 5),
}


def test_false_alarm_rate(rng):
    series = {name: [] for name in MIXINGS}
    for _ in range(1500):
        draws = rng.normal(size=(10_000, 4))
        for name, mixing in MIXINGS.items():
            series[name].append(cs.cumulants(draws[:, : len(mixing)] @ mixing))
    for name, order in itertools.product(MIXINGS, (3, 4)):
        rate = np.mean([cs.gaussian_pvalue(c, order, rows=10_000) < 0.05 for c in series[name]])
        assert 0.03 <= rate <= 0.075, (name, order)


@pytest.mark.parametrize(
    "draw", [lambda rng, shape: rng.laplace(size=shape) / 2**0.5, lambda rng, shape: rng.exponential(size=shape) - 1]
)
@pytest.mark.compiled
def test_three_of_twenty_variables_are_named(draw, rng):
    x, culprits = rng.normal(size=(60_000, 20)), [3, 11, 17]
    x[40_000:, culprits] = draw(rng, (20_000, 3))
    pd.DataFrame(x, columns=[f"s{j}" for j in range(20)]).to_parquet("x.parquet")
    invoke("run x.parquet --window 20000 --step 10000 --out out")
    rows = table("out")
    assert [row["alarm"] for row in rows] == ["0", "0", "0", "1", "1"]
    assert set(rows[-1]["top_variables"].split(";")) == {"s3", "s11", "s17"}
    c = cs.load("out/cumulants.h5")
    assert float(rows[-1]["p3"]) == cs.gaussian_pvalue(c, 3, rows=20_000)
    assert (cs.principal_directions(c[4], 3)[1][culprits] ** 2).sum() > 2.9


def test_alpha_is_shared_among_the_orders(rng):
    np.save("x.npy", rng.normal(size=(30_000, 2)))
    invoke("run x.npy --window 300 --step 300 --order 5 --alpha 0.6 --out out")
    smallest = np.array([min(float(row[f"p{k}"]) for k in (3, 4, 5)) for row in table("out")])
    assert [row["alarm"] == "1" for row in table("out")] == (smallest < 0.2).tolist()
    assert ((smallest > 0.2) & (smallest < 0.6)).any() and (smallest < 0.2).any()


@pytest.mark.parametrize(("dim", "rows", "factor"), [(1, 60, 0), (8, 60, 0), (30, 250, 0), (120, 100, 0), (30, 250, 1)])
def test_false_alarm_rate_in_short_windows(dim, rows, factor, rng):
    draws = (rng.normal(size=(rows, dim)) + factor * rng.normal(size=(rows, 1)) for _ in range(700))
    series = (cs.cumulants(x, form="rows") for x in draws)
    pvalues = np.array([[cs.gaussian_pvalue(c, 3), cs.gaussian_pvalue(c, 4)] for c in series])
    assert np.abs((pvalues < 0.05).mean(axis=0) - 0.05).max() < 0.03
    assert (pvalues < 0.001).mean(axis=0).max() < 0.008
    assert np.abs((pvalues < 0.5).mean(axis=0) - 0.5).max() < 0.1


@pytest.mark.parametrize(
    ("options", "phrase"),
    [("--window 30", "only rough for a window of 30 rows"), ("--window 90 --order 5", "above order 4")],
)
def test_a_run_warns_where_pvalues_are_not_calibrated(options, phrase, rng):
    np.save("x.npy", x := rng.normal(size=(90, 2)))
    assert phrase in invoke(f"run x.npy {options} --step 30 --out out")
    assert "p-values" not in invoke("run x.npy --window 90 --step 30 --out long")
    assert "only rough" in " ".join(cs.rolling_statistics(x, size=30, step=30).attrs["notes"])


@pytest.mark.parametrize("form", ["packed", "rows"])
def test_mardia_against_its_definition(form, rng):
    t, n = 83, 5
    x = rng.standard_t(9, size=(t, n)) @ rng.normal(size=(n, n)) * np.geomspace(1e-4, 1e4, n) + 3
    z = x - x.mean(axis=0)
    products = z @ np.linalg.solve(z.T @ z / t, z.T)
    skewness, kurtosis = (products**3).mean(), (np.diag(products) ** 2).mean()
    factor = (n + 1) * (t + 1) * (t + 3) / (t * ((t + 1) * (n + 1) - 6))
    expected = (
        skewness,
        kurtosis,
        stats.chi2.sf(factor * t * skewness / 6, n * (n + 1) * (n + 2) / 6),
        2 * stats.norm.sf(abs(kurtosis - n * (n + 2)) / math.sqrt(8 * n * (n + 2) / t)),
    )
    assert cs.mardia(cs.cumulants(x, form=form)) == pytest.approx(expected, rel=1e-7)
    padded = np.column_stack([x, np.ones(t), 2 * x[:, 1]])
    assert cs.mardia(cs.cumulants(padded, form=form)) == pytest.approx(expected, rel=1e-7)
    row = cs.rolling_statistics(x, size=t, step=1, statistics=["mardia"], form=form).iloc[0]
    assert row[["mardia_skewness", "mardia_kurtosis", "mardia_p3", "mardia_p4"]].tolist() == pytest.approx(expected)
    assert np.isnan(cs.mardia(cs.cumulants(x[: n + 1], form=form))).all()


def test_mardia_against_r(real_data):
    returns = pd.read_csv(real_data / "edhec.csv").iloc[:, 1:6]
    expected = np.loadtxt(real_data / "reference" / "mardia_mnormt.txt")
    np.testing.assert_allclose(cs.mardia(cs.cumulants(returns))[:2], expected, rtol=1e-10)


def test_standardised_statistics_are_those_of_each_window_in_its_own_units(each_method, rng):
    x = rng.exponential(size=(230, 4)) @ rng.normal(size=(4, 4)) * [1e-3, 1, 50, 1e4]
    found = cs.rolling_statistics(x, size=101, step=7, standardise=True)
    for row in found.iloc[[0, 7, -1]].itertuples():
        window = x[row.start : row.stop]
        c = cs.cumulants(window / window.std(axis=0))
        expected = cs.non_gaussianity(c, 3), cs.non_gaussianity(c, 4), cs.gaussian_pvalue(c, 4)
        assert (row.nu3, row.nu4, row.p4) == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_run_points_to_the_options_that_its_data_call_for(rng):
    np.save("x.npy", rng.laplace(size=(24_000, 3)) * [1, 1, 40])
    said = invoke("run x.npy --window 2000 --step 1000 --out plain")
    assert "standard deviation of x3" in said and "--standardise" in said and "--baseline" in said
    said = invoke("run x.npy --window 2000 --step 1000 --standardise --baseline 8000 --out told")
    assert "--standardise" not in said and "--baseline" not in said
