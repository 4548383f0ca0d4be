"""Row weights, merging, k-statistics, shrinkage, risk, selection, outliers and independent components."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import cumulant_stream as cs
import naive
import streams
from driving import eager_threads

pytestmark = pytest.mark.each_size


@pytest.fixture
def x(rng):
    return pd.DataFrame(rng.exponential(size=(83, 4)) @ rng.normal(size=(4, 4)), columns=list("abcd"))


@pytest.fixture
def edhec(real_data):
    return pd.read_csv(real_data / "edhec.csv", index_col=0).iloc[:, :5]


@pytest.fixture
def reference(real_data):
    return lambda name: np.loadtxt(real_data / "reference" / name, delimiter="," if name.endswith("csv") else None)


def flat(series):
    return np.concatenate([tensor.packed for tensor in series])


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_whole_weights_are_repeated_rows(order, x, rng):
    weights = rng.integers(4, size=len(x))
    repeated = np.repeat(x.to_numpy(), weights, axis=0)
    for compute in (cs.cumulants, cs.moments):
        found = compute(x, order, weights=weights * 1e-200, pool=eager_threads(3))
        np.testing.assert_allclose(flat(found), flat(compute(repeated, order)), rtol=1e-10, atol=1e-12)
    assert (found.names, found.rows) == (tuple("abcd"), 83)
    found.save("c.h5")
    for twin in (found.select(["a"]), cs.load("c.h5"), pickle.loads(pickle.dumps(found))):
        assert twin.effective_rows == pytest.approx(weights.sum() ** 2 / (weights @ weights))


@pytest.mark.parametrize("name", streams.named())
def test_weights_on_hostile_rows(name, rng):
    rows, weights = streams.named()[name], 10 ** rng.uniform(-30, 0, 400) * (np.arange(400) != 70)
    assert naive.weighted_error(cs.cumulants(rows, weights=weights), rows, weights) < 1e-12


@pytest.mark.parametrize(
    "weights", [np.ones(82), -np.ones(83), np.zeros(83), np.full(83, np.nan), pd.Series(1, range(1, 84))]
)
def test_bad_weights(weights, x):
    with pytest.raises(ValueError, match="weights"):
        cs.cumulants(x, weights=weights)


@pytest.mark.parametrize("form", ["packed", "rows"])
def test_merging_parts_with_very_different_means(form, x):
    parts = [x[:1], x[1:30] + 1e9, x[30:][list("dcba")] * 1e3 - 5e7]
    found, whole = cs.merge(cs.cumulants(part, form=form) for part in parts), pd.concat(parts)
    assert (found.rows, found.names, found.form) == (83, tuple("abcd"), form)
    assert naive.series_error(found, whole.to_numpy()) < 1e-13
    np.testing.assert_allclose(found[1].packed, whole.mean(), rtol=1e-14)


def test_merging_weighted_parts_and_raw_moments(x, rng):
    weights = np.r_[rng.uniform(size=50), np.ones(33)]
    found, expected = (
        cs.merge([cs.cumulants(x[:50], 6, weights=weights[:50]), cs.cumulants(x[50:], 6)]),
        cs.cumulants(x, 6, weights=weights),
    )
    np.testing.assert_allclose(flat(found), flat(expected), rtol=1e-9)
    assert found.effective_rows == pytest.approx(expected.effective_rows)
    np.testing.assert_allclose(flat(cs.merge([cs.moments(x[:9]), cs.moments(x[9:])])), flat(cs.moments(x)), rtol=1e-12)


def test_what_cannot_be_merged(x):
    c = cs.cumulants(x)
    others = cs.cumulants(x, 3), cs.moments(x), cs.cumulants(x, unbiased=True), cs.TensorSeries(list(c)), c.select([0])
    for parts in ([], c, [c, cs.cumulants(x.add_prefix("z"))], *([c, other] for other in others)):
        with pytest.raises(ValueError, match=r"merge takes|part 1|different variables"):
            cs.merge(parts)


def test_k_statistics_and_corrected_marginals(x, rng):
    k, c, w = cs.cumulants(x, unbiased=True), cs.cumulants(x), rng.normal(size=4)
    assert [tensor.contract(w) for tensor in k] == pytest.approx([stats.kstat(x @ w, order) for order in (1, 2, 3, 4)])
    for found in (cs.skewness(c, bias=False), cs.skewness(k), cs.skewness(k, bias=False)):
        np.testing.assert_allclose(found, stats.skew(x, bias=False), rtol=1e-12)
    for found in (cs.kurtosis(c, bias=False), cs.kurtosis(k), cs.kurtosis(cs.cumulants(x, form="rows"), bias=False)):
        np.testing.assert_allclose(found, x.kurt(), rtol=1e-11)
    for wrong in (
        lambda: cs.cumulants(x[:3], unbiased=True),
        lambda: cs.cumulants(x, 5, unbiased=True),
        lambda: cs.gaussian_pvalue(k),
    ):
        with pytest.raises(ValueError, match=r"unbiased|bias"):
            wrong()


def dense_shrinkage(x, order, target):
    """The intensity from each row's influence on every dense element, by differentiating in the row's weight."""

    def tensors(weights):
        z = x - weights @ x
        letters, dim = "ijkl"[:order], x.shape[1]
        moment = np.einsum(f"r,{','.join('r' + letter for letter in letters)}->{letters}", weights, *[z] * order)
        own, variances, goal = weights @ z**order, weights @ z**2, np.zeros_like(moment)
        for index in itertools.product(range(dim), repeat=order):
            i, j = min(index), max(index)
            if i == j:
                goal[index] = own.mean() if target == "equal" else own[i]
            elif order == 4 and index.count(i) == index.count(j) == 2:
                goal[index] = np.mean(variances**2) if target == "equal" else variances[i] * variances[j]
        return np.array([moment, goal]).reshape(2, -1)

    t = len(x)
    influences = np.array([tensors(1 / t + 1e-30j * (np.eye(t)[r] - 1 / t)).imag / 1e-30 for r in range(t)])
    moment, goal = tensors(np.full(t, 1 / t))
    intensity = np.vdot(influences[:, 0], influences[:, 0] - influences[:, 1]) / t**2 / np.sum((goal - moment) ** 2)
    return moment + np.clip(intensity, 0, 1) * (goal - moment), np.clip(intensity, 0, 1)


@pytest.mark.parametrize("target", ["independent", "equal"])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_shrinkage_against_its_definition(order, target, x):
    (tensor, intensity), (dense, expected) = cs.shrink(x, order, target), dense_shrinkage(x.to_numpy(), order, target)
    assert 0 < intensity == pytest.approx(expected, rel=1e-10) and intensity < 1 and tensor.names == tuple("abcd")
    np.testing.assert_allclose(tensor.to_dense().ravel(), dense, rtol=1e-9)
    assert cs.shrink(1e60 * x[list("cadb")], order, target)[1] == pytest.approx(intensity)


@pytest.mark.filterwarnings("ignore:the variables are clearly correlated")
def test_estimators_against_r(edhec, reference):
    np.testing.assert_allclose(
        cs.cumulants(edhec, 3, unbiased=True)[3].packed, reference("M3_unbiased.txt"), rtol=1e-10
    )
    for order, (number, target) in itertools.product((2, 3, 4), enumerate(("independent", "equal"), 1)):
        name, (tensor, intensity) = (
            f"M{order}_shrink_t{number}{'_fixed' * (order == 3)}",
            cs.shrink(edhec, order, target),
        )
        np.testing.assert_allclose(tensor.packed, reference(f"{name}.txt"), rtol=1e-9)
        assert intensity == pytest.approx(reference(f"{name}_lambda.txt")[0], rel=1e-9)


@pytest.mark.parametrize("level", [95, 99])
def test_risk_against_r(level, edhec, reference):
    risk = cs.portfolio_risk(cs.cumulants(edhec), "equal", level / 100)
    np.testing.assert_allclose([risk.var, *risk.var_contributions], reference(f"mVaR{level}_divt.txt"), rtol=1e-9)
    np.testing.assert_allclose([risk.es, *risk.es_contributions], reference(f"mES{level}_divt.txt"), rtol=1e-9)
    corrected = cs.portfolio_risk(cs.cumulants(edhec), "equal", level / 100, "corrected")
    assert corrected.valid and not risk.valid and risk.es != pytest.approx(corrected.es, rel=0.15)


@pytest.mark.parametrize("form", ["packed", "rows"])
def test_risk_against_the_portfolio_and_its_differences(form, rng):
    returns = pd.DataFrame(rng.standard_t(5, (900, 3)) + rng.exponential(0.7, (900, 3)), columns=list("abc"))
    c, w, u = cs.cumulants(returns, form=form), np.array([0.5, -0.2, 0.7]), stats.norm.ppf(0.05)
    risk, p = cs.portfolio_risk(c, pd.Series(w, list("abc"))[::-1]), returns @ w
    s, k = stats.skew(p), stats.kurtosis(p)
    h = u + (u**2 - 1) * s / 6 + (u**3 - 3 * u) * k / 24 - (2 * u**3 - 5 * u) * s**2 / 36
    z = np.linspace(-14, h, 200_001)  # The mean of the Edgeworth density's tail.
    density = stats.norm.pdf(z) * np.polynomial.hermite_e.hermeval(z, [1, 0, 0, s / 6, k / 24, 0, s**2 / 72])
    shortfall = -p.mean() - p.std(ddof=0) * (z * density).mean() * (h + 14) / 0.05
    assert (risk.var, risk.es) == pytest.approx((-p.mean() - h * p.std(ddof=0), shortfall), rel=1e-4) and risk.valid
    for j, name in enumerate("abc"):
        up, down = (np.array(cs.portfolio_risk(c, w * (1 + step * np.eye(3)[j]))[:2]) for step in (1e-5, -1e-5))
        assert (risk.var_contributions[name], risk.es_contributions[name]) == pytest.approx(
            (up - down) / 2e-5, rel=1e-6
        )


def test_risk_of_500_assets(rng):
    returns = rng.standard_t(5, (300, 500)) + rng.standard_t(5, (300, 1))
    risk, alone = cs.portfolio_risk(cs.cumulants(returns, form="rows"), "equal"), cs.cumulants(returns.mean(axis=1))
    assert risk.es_contributions.sum() == pytest.approx(cs.portfolio_risk(alone, [1]).es)


@pytest.mark.parametrize(("criterion", "order"), [("hosvd", 3), ("hosvd", 4), ("norm", 4), ("norm", 5), ("mev", 4)])
def test_selection_against_starting_again(criterion, order, rng):
    c = cs.cumulants(rng.exponential(size=(60, 6)) @ rng.normal(size=(6, 6)) * [1, 30, 1, 0.2, 1, 3], order)

    def score(chosen):
        s, u = c[2].select(chosen).to_dense(), c[order].select(chosen).unfold()
        hosvd = np.log(np.linalg.svd(u, compute_uv=False)).sum() - order / 2 * math.log(np.linalg.det(s))
        return {"hosvd": hosvd, "norm": np.linalg.norm(u) / np.linalg.norm(s) ** (order / 2), "mev": np.linalg.det(s)}[
            criterion
        ]

    found, left = cs.select_variables(c, 2, order, criterion), list(range(6))
    for dropped, value in zip(found.dropped, found.scores, strict=True):
        scores = {j: score([i for i in left if i != j]) for j in left}
        assert (dropped, value) == (max(scores, key=scores.get), pytest.approx(max(scores.values()), rel=1e-7))
        left.remove(dropped)
    assert found.kept == left


def test_published_selection_and_outliers(reference):
    found = cs.select_variables(cs.cumulants(reference("select_12x10.csv")), keep=1)
    assert [j + 1 for j in found.dropped + found.kept] == [4, 3, 5, 1, 8, 10, 2, 6, 9, 7]
    published = [27.2519, 22.6659, 18.1387, 14.4492, 11.2086, 7.84083, 5.15192, 2.56748, 0.30936]
    np.testing.assert_allclose(found.scores, published, rtol=1e-5)
    x = reference("detect_22x3.csv")
    for mask in (cs.outliers(x, "mahalanobis", level=0.9), cs.outliers(x, threshold=3.9, directions=1)):
        assert np.flatnonzero(mask).tolist() == [20, 21]


def test_outliers_that_hide_each_other(rng):
    x = pd.DataFrame(rng.normal(size=(1000, 8)) @ rng.normal(size=(8, 8)), pd.RangeIndex(5, 1005))
    x.iloc[:60] += 9 * x.iloc[100]
    z = (x - x.mean()).to_numpy()
    distant = (z @ np.linalg.inv(x.cov()) * z).sum(axis=1) > stats.chi2.ppf(0.99, 8)
    assert cs.outliers(x, "mahalanobis").tolist() == distant.tolist() and not distant[:60].all()
    found = cs.outliers(x * np.geomspace(1e-9, 1e9, 8))
    assert found.index.equals(x.index) and found.iloc[:60].all() and found.sum() < 64


@pytest.mark.parametrize("form", ["packed", "rows"])
def test_components_unmix_known_sources(form, rng):
    sources = stats.zscore(np.column_stack([rng.laplace(size=9000), rng.uniform(size=9000), np.sin(np.arange(9000))]))
    mixing = np.array([[9, 2, 1], [3, 4, -0.5], [1, -3, 2]]) * np.array([[1], [1e-6], [0.8]])
    x = pd.DataFrame(sources @ mixing.T + 7, columns=list("abc"))
    w = cs.independent_components(cs.cumulants(x, form=form))
    np.testing.assert_allclose(((x - x.mean()) @ w.T).cov(ddof=0), np.eye(3), atol=1e-8)
    np.testing.assert_allclose(np.abs(w @ mixing), np.eye(3), atol=0.08)


def test_components_against_r(edhec, reference):
    found, expected = cs.independent_components(cs.cumulants(edhec)).to_numpy(), reference("jade_W.txt").reshape(5, 5)
    np.testing.assert_allclose(found * np.sign((found * expected).sum(axis=1))[:, None], expected, atol=1e-3)


def test_one_component_of_the_ecg_has_the_faster_beat(real_data):
    x = cs.read_table(real_data / "foetal_ecg.dat")
    sources = (x - x.mean()) @ cs.independent_components(cs.cumulants(x)).T

    def beats_a_minute(source):
        gaps = np.diff(x.index[signal.find_peaks(source.abs(), height=0.5 * source.abs().max(), distance=60)[0]])
        return 60 / np.median(gaps) if len(gaps) > 8 and gaps.std() < 0.1 * gaps.mean() else 0

    rates = [beats_a_minute(sources[name]) for name in sources]
    assert 70 < rates[0] < 90 and 125 < max(rates) < 145
    assert max(beats_a_minute(x[name] - x[name].mean()) for name in x) < 90


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: cs.shrink(x, 5), "orders 2 to 4"),
        (lambda x: cs.shrink(x, target="identity"), "target must be"),
        (lambda x: cs.portfolio_risk(cs.cumulants(x, 3), "equal"), "needs order 4"),
        (lambda x: cs.portfolio_risk(cs.cumulants(x), "equal", 0.05), "level must be"),
        (lambda x: cs.portfolio_risk(cs.cumulants(x.assign(a=1)), {"a": 1}), "no variance"),
        (lambda x: cs.select_variables(cs.cumulants(x), 5), "keep must be at most"),
        (lambda x: cs.select_variables(cs.cumulants(x.assign(a=x["b"])), 1), "singular"),
        (lambda x: cs.outliers(0 * x), "every variable is constant"),
        (lambda x: cs.outliers(x.assign(a=x["a"] * (x.index > 50))), "'a' has one value in most rows"),
        (lambda x: cs.shrink(cs.cumulants(x)), "rows themselves"),
        (lambda x: cs.outliers(x, directions=5), "directions must be at most"),
        (lambda x: cs.independent_components(cs.cumulants(x.assign(a=1)), 4), "rank, 3"),
    ],
)
def test_bad_arguments(call, cause, x):
    with pytest.raises(ValueError, match=cause):
        call(x)
