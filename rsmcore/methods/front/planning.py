"""A round's runs: those with the most expected hypervolume improvement, chosen one by one.

As in Daulton et al. (2021), the improvement is over the drawn means at the points that have been
run, and not over their noisy outputs.
"""

import numpy as np
from scipy import linalg

from rsmcore.designs.space_filling import farthest_first
from rsmcore.formulation.history import among
from rsmcore.methods.auto.planning import round_size
from rsmcore.methods.auto.surrogate import S, Surrogate, noise_check
from rsmcore.methods.front import constants
from rsmcore.methods.front.tracing import Tracer, anywhere, offspring
from rsmcore.methods.protocol import Trial
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver import pareto
from rsmcore.types import Array


def plan(
    search: Surrogate[S], tracer: Tracer, front: Array, rng: np.random.Generator
) -> list[Trial]:
    """`front` is that of the `tracer`. No trial at all means that no run could tell anything."""
    models, space = tracer.models, search.formulation.space
    size = round_size(search.formulation, search.history)
    choices = min(size, constants.MOST_CHOICES)
    chosen: list[Trial] = []

    def taken() -> Array:
        return np.vstack([search.pending.x, *(trial.point for trial in chosen)])

    def share(part: float) -> int:
        return min(int(part * choices + rng.random()), choices - len(chosen))

    again = noise_check(models)
    if again is not None and not np.any(search.pending.purpose == "replicate"):
        chosen.append(Trial(again, "replicate"))
    lost = tracer.judge(front)[1].min() > 0
    if lost or search.progress < constants.GAPS_UNTIL:
        count = share(constants.GAP_SHARE)
        pool = anywhere(models, 8 * count + 8, rng)
        pool = pool[models.failures.depth(pool) <= 0]
        rows = farthest_first(space.shares(pool), count, space.shares(search.begun.x))
        chosen += [Trial(point, "explore") for point in pool[rows]]
    elif search.progress > constants.REFINING_FROM:
        points = _least_known(models, front, taken(), share(constants.REFINING_SHARE))
        chosen += [Trial(point, "refine") for point in points]
    better = _improving(tracer, front, taken(), choices - len(chosen), rng)
    chosen += [Trial(point, "improve") for point in better]
    points = _least_known(models, front, taken(), choices - len(chosen))
    chosen += [Trial(point, "refine") for point in points]
    return chosen if models.noise_free else (chosen * size)[:size]


def _improving(
    tracer: Tracer, front: Array, taken: Array, count: int, rng: np.random.Generator
) -> Array:
    """Up to `count` points, each the best addition to the runs, those `taken`, and the others."""
    models, first = tracer.models, tracer.models.formulation.objectives
    if not count:
        return front[:0]
    hopeful = Tracer(models, -constants.OPTIMISM, 0.84, tracer.inflation)
    pool = np.vstack([front, anywhere(models, constants.RANDOM, rng)])
    may_be = hopeful.bred(pool, constants.GENERATIONS, rng)
    children = offspring(models, np.vstack([front, may_be]), constants.OFFSPRING, rng)
    candidates = np.unique(np.vstack([front, may_be, children]), axis=0)
    candidates = candidates[models.failures.depth(candidates) <= 0]
    known = np.vstack([_baseline(hopeful), taken[-constants.MOST_BASELINE :]])
    candidates = candidates[~among(candidates, np.vstack([models.data.points, taken]))]
    if not len(candidates):
        return candidates
    drawn = _draws(tracer, np.vstack([known, candidates]), rng)
    violation = drawn[..., first:].max(axis=2, initial=0)
    worst, extent = _reference(tracer, front, may_be)
    room = (worst - models.untransformed(drawn)[..., :first]) / extent
    room = (room + constants.SEARCH_REFERENCE) * (violation <= 0)[..., None]
    rays = pareto.directions(constants.DRAWS * constants.DRAW_RAYS, first, rng)
    each = np.hstack(list(map(pareto.volumes, room, np.split(rays, constants.DRAWS))))
    gains = np.maximum(each[len(known) :] - each[: len(known)].max(axis=0, initial=0), 0)
    rows = pareto.most_volume(gains, count).tolist()
    if len(rows) < count and violation[:, : len(known)].min(axis=1, initial=np.inf).mean() > 0:
        # No run is sure to be feasible, so each draw names the point that comes closest in it.
        rows += violation[:, len(known) :].argmin(axis=1).tolist()
    return np.asarray(candidates[list(dict.fromkeys(rows))[:count]])


def _baseline(hopeful: Tracer) -> Array:
    """The run points that are likeliest to be on the front."""
    points = np.unique(hopeful.models.data.points, axis=0)
    points = points[hopeful.models.formulation.space.contains(points)]
    values, violation = hopeful.judge(points)
    beaten = (np.all(values[:, None] < values[None], axis=2) & (violation == 0)[:, None]).sum(0)
    return np.asarray(points[np.lexsort((beaten, violation))[: constants.MOST_BASELINE]])


def _reference(tracer: Tracer, front: Array, may_be: Array) -> tuple[Array, Array]:
    """Each objective's worst value and its range, as far as the front might reach."""
    models, first = tracer.models, tracer.models.formulation.objectives
    (mean, se), (other, _) = tracer.predict(front), tracer.predict(may_be)
    values = models.untransformed(np.vstack([mean, other]))[:, :first]
    error = np.median(se * models.slopes(mean), axis=0)[:first]
    worst = values[: len(front)].max(axis=0)
    # What may be on the front draws the reference out, but a wild guess must not set the scale.
    extent = np.maximum(np.ptp(values[: len(front)], axis=0), 4 * error)
    worst = np.minimum(values.max(axis=0), worst + extent)
    return worst, np.maximum(worst - values.min(axis=0), np.maximum(extent, 1e-300))


def _draws(tracer: Tracer, points: Array, rng: np.random.Generator) -> Array:
    """(draws, n, r): the means at `points` from the joint posterior, as `predict` gives them."""
    (mean, se), sites = tracer.predict(points), tracer.models.data.at(points)
    drawn = np.empty((constants.DRAWS, *mean.shape))
    for index, model in enumerate(tracer.models.responses):
        covariance = model.covariance(sites, sites)
        # With pivots, since points that lie close together make the matrix singular.
        factor, order, rank, _ = linalg.lapack.dpstrf(covariance, lower=1)
        root = np.tril(factor)[np.argsort(order), :rank]
        own = np.sum(root**2, axis=1)
        root *= np.minimum(se[:, index] / np.sqrt(own + 1e-300), 1)[:, None]
        rest = np.sqrt(np.maximum(se[:, index] ** 2 - own, 0))
        smooth = rng.standard_normal((constants.DRAWS, rank)) @ root.T
        drawn[..., index] = mean[:, index] + smooth + rest * rng.normal(size=(constants.DRAWS, 1))
    return drawn


def _least_known(models: Metamodels, front: Array, taken: Array, count: int) -> list[Array]:
    """The points of `front` where runs take most off its variance (Cohn 1996), one by one.

    Objectives count in their ranges, and a constraint as much as they do wherever it binds.
    """
    first, points = models.formulation.objectives, np.vstack([front, taken[-constants.KEPT :]])
    if models.noise_free or not count:
        return list(front[~among(front, np.vstack([models.data.points, taken]))][:count])
    sites, (mean, se) = models.data.at(points), models.predict(front)
    weights = 1 / np.maximum(np.ptp(mean, axis=0), se.mean(axis=0)) ** 2 + 0 * mean
    typical = np.mean((weights * se**2)[:, :first])
    binds = mean > -constants.NEAR_LIMIT * se
    weights[:, first:] = (binds * typical / np.mean(se**2, axis=0))[:, first:]
    used = np.flatnonzero(weights.any(axis=0))
    noise = np.array([models.responses[h].noise(sites) for h in used]) + 1e-12
    covariance = np.array([models.responses[h].covariance(sites, sites) for h in used])
    rows, n = list(range(len(front), len(points))), len(front)
    for turn in range(len(rows) + count):
        total = np.maximum(np.einsum("hii->hi", covariance), 0) + noise
        if turn == len(rows):
            gains = np.einsum("ih,hij->hj", weights[:, used], covariance[:, :n, :n] ** 2)
            rows.append(int(np.argmax((gains / total[:, :n]).sum(axis=0))))
        column = covariance[:, rows[turn]] / np.sqrt(total[:, [rows[turn]]])
        covariance -= column[:, :, None] * column[:, None]
    return list(points[rows[-count:]])
