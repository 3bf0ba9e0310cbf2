"""The global step: runs away from the regions, in case a better optimum lies elsewhere."""

import numpy as np

from rsmcore.designs.space_filling import farthest_first
from rsmcore.formulation.space import Space
from rsmcore.methods.auto import constants
from rsmcore.methods.auto.acquisition import (
    Acquisition,
    LocalPenalisation,
    LogExpectedImprovement,
    LogFeasibility,
    Term,
)
from rsmcore.methods.auto.candidates import inside, levelled
from rsmcore.methods.auto.regions import distances
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.programme import coarse, lattice_moves, merit_of, other_levels
from rsmcore.types import Array


def explorations(
    models: Metamodels, centre: Array, taken: Array, count: int, rng: np.random.Generator
) -> list[tuple[Array, float]]:
    """Up to `count` places away from those `taken`, each with what a run there should gain.

    They maximise the constrained expected improvement over `centre`, one after the other.
    """
    space = models.formulation.space
    low, high = horizon(models, centre)
    pool = inside(space, np.clip(_pool(models, centre, low, high, rng), low, high), centre)
    found: list[tuple[Array, float]] = []
    terms, width = _terms(models, centre), constants.APART * np.maximum(high - low, space.integer)
    for _ in range(count):
        acquisition = Acquisition(models, terms, LocalPenalisation(taken, width))
        scores = np.where(models.failures.depth(pool) <= 0, acquisition(pool), -np.inf)
        if len(found) < constants.MOST_CLIMBS:
            climbed = acquisition.climbed(pool[np.argmax(scores)], low, high)
            pool = np.vstack([pool, inside(space, climbed[None], centre)])
            allowed = models.failures.depth(pool[-1:]) <= 0
            scores = np.r_[scores, np.where(allowed, acquisition(pool[-1:]), -np.inf)]
        scores += np.log(_learned_share(models, pool, centre))
        point = pool[np.argmax(scores)]
        if not np.isfinite(scores.max()) or np.all(point == taken, axis=1).any():
            break
        found.append((point, float(np.exp(scores.max()))))
        taken = np.vstack([taken, point])
    return found


def _terms(models: Metamodels, centre: Array) -> list[Term]:
    """While the centre breaks a constraint, any point improves that breaks it half as much."""
    mean = models.predict(centre[None])[0][0]
    violation = mean[1:].max(initial=0)
    best = merit_of(np.r_[mean[0], violation / 2][None])[0]
    limits = np.maximum(mean[1:] - violation / 2, 0)
    return [LogExpectedImprovement(best), *map(LogFeasibility, limits)]


def _learned_share(models: Metamodels, points: Array, centre: Array) -> Array:
    """The most that one run removes of a response's variance, as in Huang et al. (2006)."""
    sites, variances = models.data.at(points), models.predict(points)[1].T ** 2
    pairs = zip(models.responses, variances, strict=True)
    return np.asarray(np.max([v / (v + model.noise(sites)) for model, v in pairs], axis=0))


def horizon(models: Metamodels, centre: Array) -> tuple[Array, Array]:
    """The box that is explored."""
    space, span = models.formulation.space, 2 * models.data.half_width
    far = np.maximum(constants.HORIZON * models.formulation.step, constants.GROWTH * span)
    rim = constants.RIM * space.width * ~space.integer
    low = np.maximum(centre - far, np.minimum(space.low + rim, centre))
    return low, np.minimum(centre + far, np.maximum(space.high - rim, centre))


def _pool(
    models: Metamodels, centre: Array, low: Array, high: Array, rng: np.random.Generator
) -> Array:
    """Points anywhere, the centre with some inputs changed, and points beside the runs."""
    formulation, count = models.formulation, constants.POOL
    space, stepped = formulation.space, coarse(formulation.space)
    anywhere = rng.uniform(low, high, (count, space.size))
    changed = np.where(rng.random(anywhere.shape) < rng.random((count, 1)), anywhere, centre)
    beside = formulation.step * rng.normal(size=anywhere.shape)
    parts = [anywhere, changed, rng.choice(models.data.points, count) + beside]
    if stepped.any():
        moves = lattice_moves(space.size) * stepped
        moves = rng.choice(moves[moves.any(axis=1)], count)
        # One more server, say, pays only once the other inputs have followed.
        parts += [centre + moves + rng.random((count, 1)) * ~stepped * beside]
    if len(others := other_levels(space, centre)):
        # Another category may have its best settings elsewhere.
        parts += [np.where(space.category, rng.choice(others, count), changed)]
    return np.vstack(parts)


def gaps(models: Metamodels, taken: Array, count: int, rng: np.random.Generator) -> Array:
    """Points in the largest gaps between those `taken`, where the constraints may be met.

    No model of the objective can talk the search out of them (compare Bagheri et al. 2017).
    """
    space, centre = models.formulation.space, models.data.anchor
    pool = levelled(space, space.spread(rng.random((constants.POOL, space.size))), taken, rng)
    # A small feasible region is missed by points from anywhere, but not by those on the way there.
    pool = inside(
        space, np.vstack([pool, centre + rng.random((len(pool), 1)) * (pool - centre)]), centre
    )
    mean, se = models.predict(pool)
    hopeful = np.all((mean - se)[:, 1:] <= 0, axis=1)
    pool = pool[(hopeful | ~hopeful.any()) & (models.failures.depth(pool) <= 0)]
    # Only a few are ranked, since the very farthest points would all be corners.
    pool = pool[: constants.GAP_POOL * (count + 1)]
    return np.asarray(pool[farthest_first(space.shares(pool), count, space.shares(taken))])


def never_tried(space: Space, centre: Array, taken: Array) -> Array:
    """The centre with one category changed, for each allowed value that no run has had."""
    others = other_levels(space, centre)
    new = [not np.any((taken == other)[:, other != centre]) for other in others]
    return np.asarray(others[np.array(new, bool) & space.contains(others)])


def untried_levels(models: Metamodels, centre: Array, taken: Array) -> Array:
    """The centre with its most promising other categories, wherever no run is near.

    A category may matter only near the optimum, which runs elsewhere cannot tell the models.
    """
    space = models.formulation.space
    others = other_levels(space, centre)
    others = others[space.contains(others)]
    if not len(others):
        return others
    others = others[np.argsort(merit_of(models.predict(others)[0]))[: constants.LEVELS_TRIED]]
    return np.asarray(others[distances(space, others, taken).min(axis=1) > constants.APART / 2])


def unexplained(models: Metamodels, centre: Array) -> tuple[float, int]:
    """Of the points far from `centre`: the worst share of a response's variation that neither the
    other runs nor the noise explains, and their number."""
    space, worst = models.formulation.space, 0.0
    far = distances(space, models.data.points, centre[None])[:, 0] > constants.APART
    for process in (each for each in models.processes if far.any() and not each.binary):
        seen = models.data.mean(process.transform.forward(process.y))[far]
        misses = (seen - process.left_out[0][far]) ** 2 - 2 * process.gram.noise[far]
        if np.ptp(process.y):
            worst = max(worst, float(misses.mean() / max(seen.var(), 1e-300)))
    return worst, int(far.sum())
