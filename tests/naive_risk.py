"""Oracles of the tails, by quadrature and root finding. None imports from the product."""

import math

import numpy as np
import pandas as pd
from numpy.polynomial import HermiteE
from numpy.polynomial.hermite_e import hermegauss
from scipy import integrate, optimize, stats

NODES, MASSES = hermegauss(12)
MASSES = MASSES / MASSES.sum()


def modified(skewness, kurtosis, level):
    """The value at risk and the shortfall at zero mean and unit variance, and whether their expansions hold."""
    shape = HermiteE([0, 0, skewness / 6, kurtosis / 24])
    cornish_fisher = shape + HermiteE([0, 1]) - HermiteE([0, 1, 0, 2]) * skewness**2 / 36
    edgeworth = HermiteE([1, 0, 0, skewness / 6, kurtosis / 24, 0, skewness**2 / 72])
    tail = 1 - level
    gaussian_quantiles = np.linspace(*stats.norm.ppf([tail / 20, tail]), 1000)
    var = -cornish_fisher(gaussian_quantiles[-1])
    loss, _ = integrate.fixed_quad(lambda z: -z * edgeworth(z) * np.exp(-z * z / 2), -12, -var, n=100)
    shortfall = loss / math.sqrt(2 * math.pi) / tail
    return var, max(var, shortfall), shortfall >= var and cornish_fisher.deriv()(gaussian_quantiles).min() >= 0


def cubic(c, d, z=NODES):
    return z + c * (z * z - 1) + d * (z**3 - 3 * z)


def moment(c, d, order):
    values = cubic(c, d)
    return values**order @ MASSES / (values**2 @ MASSES) ** (order / 2)


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-15)


def largest_c(d, reach):
    """The most that the cubic's square term may have, if the cubic is to rise for |z| up to `reach`."""
    flat_at = reach if d <= 0 else min(reach, math.sqrt(max(0, 1 - 3 * d) / (3 * d)))
    return max(0, (1 - 3 * d + 3 * d * flat_at**2) / (2 * flat_at)) if flat_at else 0


def nearest_cubic(skewness, kurtosis, reach):
    """Walk along the rising cubics that have the skewness, to the kurtosis or to their end."""
    size = abs(skewness)

    def spare_skewness(d):
        return moment(largest_c(d, reach), d, 3) - size

    def c_at(d):
        most = largest_c(d, reach)
        return root(lambda c: moment(c, d, 3) - size, -1e-9, most) if spare_skewness(d) > 0 else most

    def spare_kurtosis(d):
        return moment(c_at(d), d, 4) - 3 - kurtosis

    peak = root(lambda d: spare_skewness(d + 1e-6) - spare_skewness(d - 1e-6), 0.1, 0.3)
    d, is_exact = peak, False
    if spare_skewness(peak) > 0:
        ends = -1 / (3 * (reach**2 - 1)), 1 / 3
        low, high = (root(spare_skewness, end, peak) if spare_skewness(end) < 0 else end for end in ends)
        is_exact = spare_kurtosis(low) <= 0 <= spare_kurtosis(high)
        d = root(spare_kurtosis, low, high) if is_exact else low if spare_kurtosis(low) > 0 else high
    return math.copysign(c_at(d), skewness), d, is_exact


def corrected(skewness, kurtosis, level):
    c, d, is_exact = nearest_cubic(skewness, kurtosis, stats.norm.isf(min(1 - level, 0.01) / 20))
    deviation = math.sqrt(cubic(c, d) ** 2 @ MASSES)
    quantile = stats.norm.ppf(1 - level)
    loss, _ = integrate.fixed_quad(lambda z: -cubic(c, d, z) * np.exp(-z * z / 2), -13, quantile, n=100)
    return -cubic(c, d, quantile) / deviation, loss / math.sqrt(2 * math.pi) / (1 - level) / deviation, is_exact


def risk(mean, variance, skewness, kurtosis, level, tail):
    """The value at risk, the shortfall, and 1 if they are valid."""
    if np.isnan(mean + variance + skewness + kurtosis):
        return np.nan, np.nan, 0
    deviation = math.sqrt(variance)
    *losses, is_valid = corrected(skewness, kurtosis, level)
    if tail == "modified":
        others = np.array(losses)
        *losses, is_valid = modified(skewness, kurtosis, level)
        for centre in (0, mean / deviation):
            is_valid &= np.all(abs(losses - others) <= 0.15 * abs(others - centre))
    return deviation * losses[0] - mean, deviation * losses[1] - mean, int(is_valid)


def over_volatility(returns, halflife):
    """Each return over the volatility before it, and the volatility after each. Gaps must be short, or at the start."""
    returns = pd.Series(np.asarray(returns))
    volatility = np.sqrt((returns**2).ewm(halflife=halflife).mean())
    volatility[returns.notna().cummax().cumsum() < 2 * halflife] = np.nan
    return (returns / volatility.shift()).to_numpy(), volatility.to_numpy()


def figures(returns, start, stop, weights, fewest, level, tail, halflife=None):
    """A window's variance, skewness, kurtosis, value at risk, shortfall and validity, from the stream's returns."""
    values, scale = np.asarray(returns)[:stop], 1.0
    if halflife:
        values, volatility = over_volatility(values, halflife)
        scale = volatility[-1]
    is_present = ~np.isnan(values[start:])
    if is_present.sum() < fewest:
        return *[np.nan] * 5, 0
    values, weights = scale * values[start:][is_present], weights[is_present]
    mean = np.average(values, weights=weights)
    variance, third, fourth = (np.average((values - mean) ** k, weights=weights) for k in (2, 3, 4))
    shape = third / variance**1.5, fourth / variance**2 - 3
    return variance, *shape, *risk(mean, variance, *shape, level, tail)
