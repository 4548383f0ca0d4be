"""The two-sample tests that a user would otherwise run on a baseline and a window."""

import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist, squareform

_KERNEL_ROWS, _PERMUTATIONS = 500, 399


def hotelling_pvalue(baseline: np.ndarray, window: np.ndarray) -> float:
    """Test equal means by Hotelling's T-squared, which takes the rows to be independent."""
    unit = baseline.std(axis=0).clip(1e-300)
    first, second, total = baseline / unit, window / unit, len(baseline) + len(window)
    deviations = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    values, vectors = np.linalg.eigh(deviations.T @ deviations / (total - 2))
    kept = values > 1e-10 * values[-1]
    distance = (((first.mean(axis=0) - second.mean(axis=0)) @ vectors[:, kept]) ** 2 / values[kept]).sum()
    squared, dim = distance * len(first) * len(second) / total, kept.sum()
    return float(stats.f.sf(squared * (total - dim - 1) / (dim * (total - 2)), dim, total - dim - 1))


def kernel_pvalue(baseline: np.ndarray, window: np.ndarray) -> float:
    """Test by the maximum mean discrepancy, with a Gaussian kernel of median width, on evenly spaced rows of each."""
    first, second = (rows[:: -(-len(rows) // _KERNEL_ROWS)] for rows in (baseline, window))
    distances = pdist(np.vstack([first, second]) / baseline.std(axis=0).clip(1e-300), "sqeuclidean")
    kernel = squareform(np.exp(-distances / np.median(distances[::11])).astype(np.float32))
    weights = np.r_[np.full(len(first), 1 / len(first)), np.full(len(second), -1 / len(second))].astype(np.float32)
    choices = np.vstack([weights, np.random.default_rng(0).permuted(np.tile(weights, (_PERMUTATIONS, 1)), axis=1)])
    discrepancies = np.einsum("pr,pr->p", choices @ kernel, choices)
    return float((discrepancies >= discrepancies[0]).mean())


PEERS = {"T-squared": hotelling_pvalue, "Kernel": kernel_pvalue}
