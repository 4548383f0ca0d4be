"""Shrinkage towards one factor."""

import functools

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs

pytestmark = pytest.mark.each_size


@pytest.fixture
def market(rng):
    return pd.Series(rng.standard_t(5, 120) - rng.exponential(size=120), pd.bdate_range("2024", periods=120))


@pytest.fixture
def assets(market, rng):
    values = np.outer(market, [1, 1.5, 0.7, 1.2, 0.9]) + rng.standard_t(6, (120, 5))
    return pd.DataFrame(0.01 * values, market.index, list("abcde"))


def outer(*factors):
    return functools.reduce(np.multiply.outer, factors)


def model_moment(x, factor, order):
    """The central moment of beta * factor + residuals, with all of these independent."""
    z, f = np.asarray(x - x.mean()), np.asarray(factor - factor.mean())
    betas = np.linalg.lstsq(f[:, None], z)[0][0]
    sources = [(betas, f), *zip(np.eye(len(betas)), (z - np.outer(f, betas)).T, strict=True)]

    def cumulant(k):
        return sum(outer(*[w] * k) * (np.mean(s**k) - 3 * (k == 4) * np.var(s) ** 2) for w, s in sources)

    pairs = outer(cumulant(2), cumulant(2))
    return cumulant(order) + (pairs + pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 3, 2, 1) if order == 4 else 0)


@pytest.mark.quick
@pytest.mark.parametrize("kind", ["mean", "name", "series", "array"])
def test_every_order_moves_to_the_model_by_one_intensity(kind, assets, market):
    given = {"mean": None, "name": "b", "series": market[::-1], "array": market.to_numpy()}[kind]
    factor = {"mean": assets.mean(axis=1), "name": assets["b"]}.get(kind, market)
    central = cs.cumulants_to_moments(cs.shrunk_cumulants(assets, "factor", factor=given), central=True)
    z = (assets - assets.mean()).to_numpy()
    intensities = set()
    for order in (2, 3, 4):
        tensor, intensity = cs.shrink(assets, order, "factor", factor=given)
        sample = np.mean([outer(*[row] * order) for row in z], axis=0)
        expected = (1 - intensity) * sample + intensity * model_moment(assets, factor, order)
        np.testing.assert_allclose(tensor.to_dense(), expected, rtol=1e-8)
        np.testing.assert_allclose(central[order].to_dense(), expected, rtol=1e-8)
        intensities.add(intensity)
    assert len(intensities) == 1 and 0 < intensities.pop() <= 1


def test_the_intensity_falls_as_rows_show_the_model_wrong(rng):
    sectors = rng.normal(size=(20_000, 3))
    x = sectors[:, :1] + sectors[:, 1:].repeat(5, axis=1) + rng.normal(size=(20_000, 10))
    short, long = (cs.shrink(x[:rows], 2, "factor")[1] for rows in (30, 20_000))
    assert long < 0.01 < 0.1 < short


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_the_shrunk_shortfall_is_nearer_the_truth(correlation, rng):
    def draw(rows):
        return correlation**0.5 * rng.standard_t(6, (rows, 1)) + (1 - correlation) ** 0.5 * rng.standard_t(
            6, (rows, 20)
        )

    truth = -np.sort(draw(400_000).mean(axis=1))[:10_000].mean()
    errors = [
        [cs.portfolio_risk(c, "equal", 0.975, "corrected").es / truth - 1 for c in (cs.cumulants(x), shrunk)]
        for x in map(draw, [120] * 120)
        for shrunk in [cs.shrunk_cumulants(x, "factor")]
    ]
    sample, shrunk = np.sqrt(np.mean(np.square(errors), axis=0))
    assert shrunk < sample and abs(np.mean(errors, axis=0)[1]) < 0.07


@pytest.mark.parametrize("target", ["independent", "equal"])
def test_the_other_targets_warn_of_correlated_assets_alone(target, assets, rng):
    with pytest.warns(UserWarning, match='clearly correlated.*target="factor"') as caught:
        cs.shrunk_cumulants(assets * [1, -1, 1, -1, 1], target)
    assert len(caught) == 1
    for shape in [(120, 20), (30, 40), (60, 2), (5000, 5)]:
        cs.shrink(rng.standard_t(4, shape), 2, target)  # A warning would fail the test.


def test_constant_and_lone_assets(assets):
    for x in (assets.assign(cash=0.001), assets[["a"]], assets[["a"]].assign(b=-assets["a"])):
        shrunk = cs.shrunk_cumulants(x, "factor")
        assert np.isfinite(shrunk[4].packed).all()
        assert shrunk[2].diagonal() == pytest.approx(x.var(ddof=0).to_numpy(), abs=1e-18)


def test_bad_factors_are_refused(assets, market):
    cases = [
        ("SPY", "SPY"),
        (market[1:], "factor has no value for the row labelled 2024-01-01"),
        (market.where(market.index != market.index[7]), "no finite value for row 7"),
        (market * 0, "constant"),
        (np.ones(5), "factor must be one number for each of the 120 rows"),
    ]
    for factor, message in cases:
        with pytest.raises(ValueError, match=message):
            cs.shrunk_cumulants(assets, "factor", factor=factor)
    with pytest.raises(ValueError, match='factor= is for target="factor"'):
        cs.shrink(assets, factor=market)
