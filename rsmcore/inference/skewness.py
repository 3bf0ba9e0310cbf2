"""The error of a mean whose noise has a long upper tail.

A few runs seldom reach the tail, so their mean and their spread are both too low, and a t test
passes a limit that is missed. The spread of their logarithms shows the tail all the same.
"""

import numpy as np

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.models.noise import nearest_replicated
from rsmcore.types import Array

_SKEWED = 0.5  # the standard deviation of logarithms, from which the tail is allowed for
_LEAST_DF = 3
_BOUND = 2.0  # standard errors, at which the symmetric error matches the lopsided one


def variation(formulation: Formulation, runs: History, point: Array) -> Array:
    """Each response's coefficient of variation near `point`, were its noise lognormal.

    It is 0 but for an upper limit on a positive output whose replicates are widely spread.
    """
    found = np.zeros(len(formulation.responses))
    points, label, counts = np.unique(runs.x, axis=0, return_inverse=True, return_counts=True)
    distance = np.linalg.norm((points - point) / formulation.space.width, axis=1)
    near = nearest_replicated(distance, counts)
    if (df := int(np.sum(counts[near] - 1))) < _LEAST_DF:
        return found
    label, values = label.ravel(), formulation.natural(runs.y)
    for index, response in enumerate(formulation.responses):
        upper = index and response.sign > 0 and response.limit > 0
        is_mean = all(term.statistic == "mean" for term in response.expression.terms)
        if upper and is_mean and np.all(values[:, index] > 0):
            logs = np.log(values[:, index])
            deviations = logs - (np.bincount(label, logs) / counts)[label]
            variance = float(np.sum(deviations[np.isin(label, near)] ** 2)) / df
            found[index] = np.sqrt(np.expm1(min(variance, 50))) * (variance > _SKEWED**2)
    return found


def least_error(formulation: Formulation, means: Array, counts: Array, variation: Array) -> Array:
    """Of normalised `means` (..., r): as for their logarithms, and at most as at the limit."""
    relative, limits = variation / np.sqrt(counts)[..., None], formulation.limits
    upward = (means + limits) * np.expm1(np.minimum(_BOUND * relative, 50)) / _BOUND
    return np.where(variation > 0, np.minimum(upward, limits * relative), 0.0)
