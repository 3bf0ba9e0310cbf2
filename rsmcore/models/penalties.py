"""Values that a simulator returns in place of a result, and that would drown any model."""

from dataclasses import replace

import numpy as np

from rsmcore.formulation.history import History
from rsmcore.types import Array, Indices, Mask

_HUGE, _ABSURD = 1e3, 1e12  # times the size of all ordinary values: if constant, and if not
_FAR = 10.0  # times their range, for one value that comes back at several points
_VARIED = 6  # distinct ordinary values, from which their range means something


def without_penalties(history: History) -> History:
    """Observations with a penalty count as failed ones."""
    if history.residuals.shape[1]:  # a misfit is rightly huge far from the data
        return history
    ok, y = history.ok, history.y.copy()
    point = np.unique(history.x[ok], axis=0, return_inverse=True)[1].ravel()
    feasible = np.all(history.y[ok, 1:] <= 0, axis=1)
    for index, response in enumerate(history.y[ok].T):
        penalised = _huge(response) | _constant_and_far(response, point)
        if index:
            penalised &= response > 0
        elif feasible.any() and not feasible[~penalised].any():
            continue  # the constraints are met nowhere else, so that is what meeting them costs
        # Where one point has both kinds, the huge value is a rare loss, and part of the mean.
        if not np.isin(point[penalised], point[~penalised]).any():
            y[np.flatnonzero(ok)[penalised]] = np.nan
    return replace(history, y=y)


def _huge(y: Array) -> Mask:
    """The worst values, if a gulf parts them from a quarter or more of the others."""
    ordered = np.sort(y)
    below, above = np.maximum.accumulate(np.abs(ordered))[:-1], ordered[1:]
    gulf = above / np.where(above == ordered[-1:], _HUGE, _ABSURD) > below
    gulf &= (below > 0) & (np.arange(1, len(y)) >= max(3, len(y) / 4))
    return np.asarray(y >= above[gulf].min(initial=np.inf))


def _constant_and_far(y: Array, point: Indices) -> Mask:
    """The worst value, if several points share it to the last digit, far above all the others."""
    worst = np.asarray(y == y.max(initial=-np.inf))
    others = np.unique(y[~worst])
    if len(others) < _VARIED or len(np.unique(point[worst])) < 2:
        return np.zeros(len(y), bool)
    return np.asarray(
        worst & (y.max() / 2 - others[-1] / 2 > _FAR * (others[-1] / 2 - others[0] / 2))
    )
