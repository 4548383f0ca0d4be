"""The Gaussian alarm's p-value, as docs/methods/alarms.md defines it. It imports nothing from the product.

The statistic is t |C_d|^2 / d! throughout, so a chi-square's weight is the bare product of eigenvalues.
"""

import itertools
import math

import numpy as np
from scipy import optimize, signal, stats

import naive

# Fitted to simulations, so these and their places in `as_in_the_limit` are part of the definition.
FITTED = {3: (1.26, 0.47, 0.55, 0.58, 0.0, 0.14), 4: (3.62, 0.8, 0.51, 0.1, 25.36, 0.32)}


def gaussian_pvalue(covariance, tensor, t):
    """The chance of so large a norm of a dense cumulant tensor, from t independent Gaussian rows."""
    order = tensor.ndim
    eigenvalues = np.linalg.eigvalsh(covariance)
    statistic = t * np.sum(tensor**2) / math.factorial(order)
    if order in FITTED:
        statistic = as_in_the_limit(statistic, eigenvalues, order, t)
    return saddlepoint_tail(sorted_products(eigenvalues, order), statistic)


def sorted_products(values, order):
    return np.array([math.prod(values[j] for j in index) for index in naive.indices(len(values), order)])


def saddlepoint_tail(weights, value):
    """Barndorff-Nielsen's formula for the chance that a weighted sum of chi-squares exceeds a value."""
    value = value / weights.max()
    weights = weights / weights.max()

    def tilted(s):
        return weights / (1 - 2 * s * weights)

    s = optimize.brentq(lambda s: tilted(s).sum() - value, -len(weights) / value, 0.5 - 0.25 / (1 + value), xtol=1e-16)
    generating_function = -0.5 * np.log1p(-2 * s * weights).sum()
    variance = 2 * np.sum(tilted(s) ** 2)
    root = np.sign(s) * math.sqrt(2 * abs(s * value - generating_function))
    if abs(root) < 1e-3:  # The formula is 0/0 at the mean, and tends to a sixth of the skewness.
        return stats.norm.sf(root + 8 * np.sum(tilted(s) ** 3) / variance**1.5 / 6)
    return stats.norm.sf(root + math.log(s * math.sqrt(variance) / root) / root)


def summed_over_elements(covariance, order, pairs):
    """Give E|C|^2 for a symmetric tensor with E[C(a, ...) C(b, ...)] = (S_aa S_bb)^pairs S_ab^(order - 2 pairs)."""
    left = "ijkl"[:order]
    sums = []
    for right in map("".join, itertools.permutations(left)):
        within = [side[2 * pair : 2 * pair + 2] for side in (left, right) for pair in range(pairs)]
        between = [left[place] + right[place] for place in range(2 * pairs, order)]
        sums.append(np.einsum(",".join(within + between) + "->", *[covariance] * order))
    return np.mean(sums)


def exact_mean(eigenvalues, order, t):
    """The statistic's mean over all rotations of t rows.

    It follows from the textbook's moments of a Gaussian sample's skewness and kurtosis. Those of two portfolios are
    correlated as the Gegenbauer polynomial, in t - 1 dimensions, of the portfolios' own correlation.
    """
    if order == 3:
        bias = 0
        variance = 6 * (t - 2) / ((t + 1) * (t + 3))
        gegenbauer = np.array([t + 1, -3])
    else:
        bias = -6 / (t + 1)
        variance = 24 * t * (t - 2) * (t - 3) / ((t + 1) ** 2 * (t + 3) * (t + 5))
        gegenbauer = np.array([(t + 1) * (t + 3), -6 * (t + 1), 3])
    terms = [summed_over_elements(np.diag(eigenvalues), order, pairs) for pairs in range(len(gegenbauer))]
    squared_norm = variance * (gegenbauer @ terms) / gegenbauer.sum() + bias**2 * terms[-1]
    return t * squared_norm / math.factorial(order)


def centred_spectrum(eigenvalues, t):
    """The t - 1 eigenvalues of the rows' Gram matrix less their mean, and how often each occurs."""
    values = np.append(eigenvalues, 0) - eigenvalues.sum() / (t - 1)
    return values, [1] * len(eigenvalues) + [max(0, t - 1 - len(eigenvalues))]


def exponential(series):
    """The exponential of a power series in x and y with no constant term, cut at the same powers."""
    side = len(series)
    term = np.zeros((side, side))
    term[0, 0] = 1
    total = term
    for k in range(1, 2 * side):
        term = signal.convolve2d(term, series)[:side, :side] / k
        total = total + term
    return total


def variance_between_rows(eigenvalues, order, t):
    """Twice the sum of the squared weights, as in the limit, but of the centred spectrum."""
    logarithm = np.zeros((order + 1, order + 1))
    for value, count in zip(*centred_spectrum(eigenvalues, t), strict=True):
        for k in range(1, order + 1):
            logarithm[k, 0] += count * value ** (2 * k) / k
    return 2 * exponential(logarithm)[order, 0]


def variance_within_rows(eigenvalues, order, t):
    """The term of each row with itself, by Mehler's formula, less the part that fixing the covariance removes."""
    side = order + 1
    logarithm = np.zeros((side, side))
    removed = np.zeros((side, side))
    removed[0, 0] = 1
    for value, count in zip(*centred_spectrum(eigenvalues, t), strict=True):
        geometric = np.array([0, *value ** np.arange(1, side)])
        removed += 2 * count * np.outer(geometric, geometric)
        power = geometric
        for j in range(1, side):
            logarithm += count * 4**j / (2 * j) * np.outer(power, power)
            power = np.convolve(power, geometric)[:side]
    sums = np.array([sorted_products(eigenvalues, order - k).sum() for k in range(side)])
    return sums @ (exponential(logarithm) - removed) @ sums / t


def as_in_the_limit(statistic, eigenvalues, order, t):
    """Map the statistic at t rows to the value that is as rare for endless ones."""
    weights = sorted_products(eigenvalues, order)
    mean = weights.sum()
    deviation = math.sqrt(2 * np.sum(weights**2))
    skewness = 8 * np.sum(weights**3) / deviation**3
    within = variance_within_rows(eigenvalues, order, t)
    variance = within + variance_between_rows(eigenvalues, order, t)
    by_rank, usual, by_skewness, widening, shortness, shift = FITTED[order]
    concentration = np.linalg.norm(eigenvalues) / eigenvalues.sum()
    bend = within / variance * (by_rank * concentration + usual) / t**0.25
    slope = math.exp(bend * (by_skewness * skewness + widening)) * (1 + shortness / t) / math.sqrt(variance)
    centre = exact_mean(eigenvalues, order, t) - shift * bend / slope
    if statistic < centre:
        return mean * (statistic / centre) ** (deviation * slope * centre / mean)
    drawn_in = (1 + bend * slope * (statistic - centre)) ** (1 / order)
    return mean + deviation * order / bend * (drawn_in - 1)
