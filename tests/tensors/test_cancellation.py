"""`AccuracyWarning` comes wherever a hedge may cost 0.01 of skewness or kurtosis, and not for ordinary weights."""

import warnings

import numpy as np
import pytest
from scipy import stats

import cumulant_stream as cs

pytestmark = pytest.mark.each_size


def pair(rng, gap, rows=2000):
    a, noise = rng.standard_t(5, size=(2, rows))
    return np.column_stack([a, a + gap * noise])


def last_window(x, **options):
    *_, last = cs.rolling(x, len(x) // 2, len(x) // 20, **options)
    return last.cumulants, x[last.start : last.stop]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_figure_without_a_warning_is_right(seed, precision):
    rng, warned = np.random.default_rng(seed), []
    for gap in np.geomspace(1, 1e-7, 22):
        x = np.hstack([pair(rng, gap), pair(rng, gap)]) * [1, 1, 1e3, 1e3] + np.linspace(0, seed % 3 * 9, 2000)[:, None]
        c, rows = last_window(x, precision=precision) if seed % 2 else (cs.cumulants(x, precision=precision), x)
        weights = np.array([1, -1, 1e-3, -1e-3])
        hedge = rows @ weights
        for k, expected in ((3, stats.skew(hedge)), (4, stats.kurtosis(hedge))):
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = c[k].contract(weights) / hedge.std() ** k
            assert caught or abs(found - expected) < 0.01, (gap, k)
            warned.append(bool(caught))
    assert warned[-1] and (precision == "single" or not any(warned[:8]))


@pytest.mark.parametrize(
    "use",
    [
        lambda c: c[4].contract([1, -1]),
        lambda c: c[4].contract([1, -1], modes=3),
        lambda c: c[4].contract([1, -1], modes=2).contract([1, -1]),
        lambda c: (2 * c[4] - c[4] / 2).select([1, 0]).contract([1, -1]),
        lambda c: c[4].transform([[1, 1], [1, -1]]),
        lambda c: c.transform([[1], [-1]]),
        lambda c: c.standardised()[4].contract(c[2].diagonal() ** 0.5 * [1, -1]),
        lambda c: c.whitened(),
        lambda c: cs.cumulants_to_moments(c, central=True)[4].contract([1, -1]),
        lambda c: cs.TensorSeries(list(c))[4].contract([1, -1]),
        lambda c: c.save("c.h5") or cs.load("c.h5")[4].contract([1, -1]),
    ],
)
@pytest.mark.parametrize(("gap", "precision"), [(3e-5, "double"), (0.03, "single")])
@pytest.mark.filterwarnings("ignore:.*is nearly singular")
def test_every_way_to_a_hedge_warns(use, gap, precision, rng):
    with pytest.warns(cs.AccuracyWarning, match=r"cs.cumulants\(x @ weights\)") as caught:
        use(cs.cumulants(pair(rng, gap), precision=precision))
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        use(cs.cumulants(pair(rng, 0.1)))


def test_a_window_that_has_drifted_from_its_anchor_has_less_to_spare(rng):
    x, window = pair(rng, 0.01, 4000), cs.SlidingWindow(2000)
    x[2000:] += 12
    for batch in np.split(x, 4):
        window.update(batch)
        if window.rows_seen == 2000:
            with warnings.catch_warnings(action="error"):
                window.cumulants()[4].contract([1, -1])
    with pytest.warns(cs.AccuracyWarning):
        window.cumulants()[4].contract([1, -1])
    assert window.rebuilds == 0


def test_a_gradient_warns_where_its_weighted_sum_would_be_wrong(rng):
    with pytest.warns(cs.AccuracyWarning):
        cs.cumulants(pair(rng, 1e-3))[4].contract([1, -1], modes=3)


def test_raw_moments_far_from_zero_have_less_to_spare(rng):
    c = cs.moments_to_cumulants(cs.moments(pair(rng, 0.1) + 1000))
    with pytest.warns(cs.AccuracyWarning):
        c[4].contract([1, -1])


def test_ordinary_portfolios_and_constants_give_no_warning(rng):
    x = rng.standard_t(5, size=(500, 30))
    x[:, 0] = 0.7
    c = cs.cumulants(x, precision="single")
    with warnings.catch_warnings(action="error"):
        for weights in (np.ones(30), rng.normal(size=30), np.eye(30)[0], np.zeros(30)):
            assert c[4].contract(weights) == pytest.approx(cs.cumulants(x @ weights)[4].packed[0], rel=1e-3)
