"""What replicates show of an output's noise."""

import numpy as np

from rsmcore.types import Array, Indices

_ENOUGH_DF = 10  # degrees of freedom for an estimate of the noise


def first_at_point(x: Array) -> Indices:
    """For each run, the first one that was made at its point."""
    _, first, point = np.unique(x, axis=0, return_index=True, return_inverse=True)
    return np.asarray(first[point.ravel()])


def nearest_replicated(distance: Array, counts: Indices) -> Indices:
    """The nearest points, as many as it takes for their replicates to estimate the noise."""
    order = np.argsort(distance)
    return order[: np.searchsorted(np.cumsum(counts[order] - 1), _ENOUGH_DF) + 1]


def is_noise_free(x: Array, y: Array) -> bool | None:
    """From the runs at `x`, no two of them at one point on one seed. None if it is still open.

    One pair of equal replicates is not enough: a noisy output may be constant at some points, as
    with no stock, or on a plateau, and counts agree by chance.
    """
    first = first_at_point(x)
    if np.any(y != y[first]):
        return False
    again = first != np.arange(len(y))
    values, points = np.unique(y[~again], return_counts=True)
    repeated = np.isin(values, y[again])
    if np.count_nonzero(repeated & (points == 1)) >= 2:
        return True
    return True if again.sum() >= 3 and repeated.sum() >= min(4, len(values)) else None
