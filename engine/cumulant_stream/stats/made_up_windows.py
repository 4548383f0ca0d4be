"""The windows on which a statistic's function is first tried.

Their cumulants are those of a real law, so that a function may invert a covariance or take a root. Each variable is a
Poisson count of its own plus one that all share, and every cumulant of such a count is its rate.
"""

import numpy as np

from cumulant_workers.arrays import Floats

_SHARED_RATE = 1.0
# A window's rate of each variable's own count. The second is neither the least, the middle, the mean nor the most.
_OWN_RATES = np.array([5.0, 2.0, 1.0, 3.0, 4.0])
_ROWS_BY_RATE = 100
# The window that is also tried alone.
LONE_WINDOW = slice(1, 2)


def several_windows(groups: int) -> slice:
    """Choose more or fewer windows than there are groups, so that a result's axes can be told apart."""
    return slice(4 if groups == len(_OWN_RATES) else len(_OWN_RATES))


def made_up_element(windows: slice, index: tuple[int, ...], is_standardised: bool) -> Floats:
    """Give some windows' cumulant of these variables, or their rows for an empty index."""
    own_rates = _OWN_RATES[windows]
    if not index:
        return _ROWS_BY_RATE * own_rates
    is_of_one_variable = len(set(index)) == 1
    cumulant = _SHARED_RATE + own_rates * is_of_one_variable
    variance = _SHARED_RATE + own_rates
    return cumulant / variance ** (len(index) / 2) if is_standardised else cumulant
