"""Which inputs matter: Sobol's total effects."""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from rsmcore.formulation.space import Space
from rsmcore.models.metamodel import Metamodel
from rsmcore.types import Array, Mask

_DRAWS = 2048
_FIRST_DRAWS = 128  # which tell whether an input is worth the rest
_NEGLIGIBLE = 0.005  # a share that is not
_SURFACES = 40  # drawn from the model, of which the outermost bounds the interval
_KNOTS = 160  # points at which they are drawn


def total_effects(
    function: Callable[[Array], Array], space: Space, low: Array, high: Array, count: int = _DRAWS
) -> Array:
    """For each input, the share of the variance that involves it, between `low` and `high`.

    Jansen's (1999) estimator. Under input constraints, an input is redrawn as far as the others
    leave it room.
    """
    k = space.size
    draws = qmc.Sobol(2 * k, rng=0).random(count)
    base = _between(low, high, draws[:, :k], space.integer)
    base = base[space.contains(base)]
    if len(base) < _FIRST_DRAWS:
        base = space.sample(np.random.default_rng(0), 4 * _FIRST_DRAWS)
        base = np.where(space.category, np.round(base), base)
    values, shares = function(base), np.zeros(k)
    if not (size := np.ptp(values)) > 1e-12 * np.abs(values).max():
        return shares
    for index, rates in enumerate(space.rows.T):
        room = (space.limits - base @ space.rows.T) / np.where(rates == 0, 1, rates)
        ends = base[:, [index]] + room
        least = ends[:, rates < 0].max(axis=1, initial=low[index])
        most = ends[:, rates > 0].min(axis=1, initial=high[index])
        moved = base.copy()
        moved[:, index] = _between(least, most, draws[: len(base), k + index], space.integer[index])
        allowed = np.flatnonzero(np.all(space.slack(moved) >= 0, axis=1))
        for rows in (allowed[:_FIRST_DRAWS], allowed) if len(allowed) else ():
            changes = (function(moved[rows]) - values[rows]) / size
            shares[index] = min(np.mean(changes**2) / 2 / np.var(values / size), 1.0)
            if shares[index] < _NEGLIGIBLE:
                break
    return shares


def effect_errors(model: Metamodel, space: Space, low: Array, high: Array) -> Array:
    """(2, k): how far below and above `total_effects` those of the true surface may lie.

    The effects are taken of surfaces that the runs leave possible (Marrel et al. 2009). Each is
    drawn at a few points, and between those follows the model's covariance.
    """
    rng, data = np.random.default_rng(0), model.data
    spread = _between(low, high, rng.random((_KNOTS, space.size)), space.integer)
    knots = data.at(spread)
    variances, axes = np.linalg.eigh(model.covariance(knots, knots))
    kept = variances > max(1e-8 * variances.max(), 1e-14)
    normal = rng.standard_normal((kept.sum(), _SURFACES)) * np.sqrt(model.variance_inflation)
    weights = np.c_[np.zeros(_KNOTS), axes[:, kept] / np.sqrt(variances[kept]) @ normal]
    known: dict[bytes, Array] = {}

    def surfaces(points: Array) -> Array:
        if (key := points.tobytes()) not in known:
            sites = data.at(points)
            drawn = model.mean(sites)[:, None] + model.covariance(sites, knots) @ weights
            known[key] = model.transform.inverse(drawn)
        return known[key]

    def effects(index: int) -> Array:
        return total_effects(lambda x: surfaces(x)[:, index], space, low, high, 2 * _FIRST_DRAWS)

    mean, *drawn = map(effects, range(_SURFACES + 1))
    # Rough draws raise small shares, which says nothing of the side on which the truth lies.
    return np.outer([-1, 1], np.abs(np.array(drawn) - mean).max(axis=0))


def _between(low: Array, high: Array, shares: Array, integer: Mask) -> Array:
    """Even draws from even `shares`. A switch varies more as 0 or 1 than as anything between."""
    first, last = np.ceil(low - 1e-9), np.floor(high + 1e-9)
    whole = first + np.floor(shares * (last - first + 1))
    return np.where(integer & (first <= last), whole, low + shares * np.maximum(high - low, 0))
