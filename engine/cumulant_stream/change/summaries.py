"""A block of rows as a few figures for each variable. Above order 2, a block is judged in its own mean and spreads."""

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats


class Summary(NamedTuple):
    """One block.

    Attributes
    ----------
    means, spreads
        In the data's units; the means less a fixed row, so that an offset costs no digits.
    shapes
        By order from 3 to 4, and then by variable: its own figure, and after those its figure among the others.
    """

    means: Floats
    spreads: Floats
    shapes: Floats


def standardised_block(rows: Floats, origin: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the rows with zero means and unit spreads, and those means and spreads. A constant variable becomes 0."""
    deviations = rows - rows[0]
    shift = deviations.mean(axis=0)
    deviations -= shift
    reach = np.abs(deviations).max(axis=0)
    deviations /= np.where(reach > 0, reach, 1.0)
    spreads = np.sqrt(np.einsum("rj,rj->j", deviations, deviations) / len(rows))
    deviations /= np.where(reach > 0, spreads, 1.0)
    return deviations, (rows[0] - origin) + shift, reach * spreads


def softened(standard: Floats) -> Floats:
    """Draw a block's tails in, as heavy ones would drown a tie among three signs, and standardise it again."""
    return standardised_block(np.tanh(standard), standard[0])[0]


def _whitened(standard: Floats) -> Floats:
    """Whiten by the block's own correlations, with a ridge of n / L that keeps a short block's noise in bounds."""
    count, dim = standard.shape
    is_narrow = dim <= count
    smaller = (standard.T @ standard if is_narrow else standard @ standard.T) / count
    eigenvalues, vectors = np.linalg.eigh(smaller)
    root = (vectors / np.sqrt(eigenvalues.clip(0) + dim / count)) @ vectors.T
    return np.asarray(standard @ root if is_narrow else root @ standard)


def shapes_of(standard: Floats) -> Floats:
    """Give `Summary.shapes`: after whitening, skewness and sum_j C_ijj, and the logs of kurtosis and sum_j M_iijj."""
    count, squares, white = len(standard), standard * standard, _whitened(standard)
    white_squares = white * white
    radii = white_squares.sum(axis=1)
    radii /= radii.mean() or 1.0
    variances = white_squares.mean(axis=0)
    varying = squares.any(axis=0)
    variances[~varying] = 1.0
    third = [np.einsum("rj,rj->j", squares, standard) / count, radii @ white / count / np.sqrt(variances)]
    fourth = [np.einsum("rj,rj->j", squares, squares) / count, radii @ white_squares / count / variances]
    # Figures are over a Gaussian's, and a constant counts as one, so that a sensor that sticks changes order 2 alone.
    gaussian = [3.0, 1 + 2 / max(1, varying.sum())]
    logs = [np.log(np.where(varying, figure / usual, 1.0)) for figure, usual in zip(fourth, gaussian, strict=True)]
    return np.array([np.concatenate([np.where(varying, figure, 0.0) for figure in third]), np.concatenate(logs)])
