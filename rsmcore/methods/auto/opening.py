"""The runs that are made before there is a model."""

import math

import numpy as np

from rsmcore.designs import resolution_iii
from rsmcore.designs.region import Region
from rsmcore.designs.space_filling import farthest_first
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History, among
from rsmcore.methods.auto import constants
from rsmcore.methods.auto.candidates import inside, levelled
from rsmcore.methods.auto.surrogate import S, Surrogate
from rsmcore.methods.protocol import Trial
from rsmcore.types import Array


def next_stream(history: History) -> int:
    return int(history.stream.max(initial=-1)) + 1


def is_informed(history: History) -> bool:
    """Whether earlier runs are enough to take the opening design's place."""
    return bool(len(np.unique(history.good.x, axis=0)) >= 2 * history.x.shape[1] + 3)


def without_models(search: Surrogate[S], left: int, rng: np.random.Generator) -> list[Trial] | None:
    """The next runs, or None if those so far are enough to plan from."""
    if search.state.learned is None and not search.begun.spent and not is_informed(search.history):
        return opening(search.formulation, search.history, rng)
    return None if search.can_fit else recovery(search.formulation, search.begun, left, rng)


def opening(formulation: Formulation, history: History, rng: np.random.Generator) -> list[Trial]:
    """The start twice, a first-order design around it, and a few points spread farther afield."""
    space, start, parallel = formulation.space, formulation.start, formulation.parallel
    left, k = formulation.budget - history.spent, space.size
    coded = resolution_iii(k) * rng.choice([-1.0, 1.0], k)
    if k > constants.MANY_INPUTS and len(coded) > constants.SCREENING_SHARE * left:
        # A supersaturated design (Lin 1993) finds the few inputs that matter in fewer runs.
        coded = rng.permutation(coded)[: int(constants.SCREENING_SHARE * left)]
    region = Region(start, constants.OPENING_RADIUS * formulation.step).inside(space, coded)
    near = levelled(space, region.decode(coded), start[None], rng)
    near = np.unique(inside(space, near, start), axis=0)
    near = rng.permutation(near[~among(near, start[None])])
    if left < constants.TIGHT_BUDGET * (k + 1):
        near = near[: max(k + 1, len(near) - 1)]
    afield = min(max(0, int(left * constants.OPENING_SHARE) - k - 2), 2 * k + 4)
    size = min(left, parallel * math.ceil((2 + len(near) + afield) / parallel))
    size = min(size, max(2 + len(near), left // 2))
    points = np.vstack([start, near, start])
    if len(points) > size:
        points = points[np.r_[: size - 1, -1]]
    points = np.vstack([points, spread(formulation, points, size - len(points), rng)])
    # Two seeds, each with the start, tell a seed's effect from the inputs'.
    streams = np.where(np.arange(len(points)) <= len(near), 0, 1)
    streams[min(len(near) + 1, size - 1)] = 1
    first = next_stream(history)
    return [Trial(p, "design", first + int(s)) for p, s in zip(points, streams, strict=True)]


def spread(formulation: Formulation, taken: Array, count: int, rng: np.random.Generator) -> Array:
    """Points in the largest gaps between those `taken`."""
    space, start = formulation.space, formulation.start
    horizon = constants.HORIZON * formulation.step
    low, high = np.maximum(space.low, start - horizon), np.minimum(space.high, start + horizon)
    # The pool is small, since the very farthest points would all be corners.
    pool = inside(space, rng.uniform(low, high, (4 * count + 4, space.size)), start)
    far = pool[farthest_first(pool / (high - low), count, taken / (high - low))]
    return levelled(space, far, taken, rng)


def recovery(
    formulation: Formulation, history: History, left: int, rng: np.random.Generator
) -> list[Trial]:
    """More points, each on its own seed, while too few runs have worked to fit anything."""
    space, good = formulation.space, history.good
    size = min(max(formulation.parallel, 1 if formulation.study.asynchronous else 3), left)
    points = spread(formulation, history.x, size, rng)
    if len(good):
        near = rng.choice(good.x, size) + formulation.step * rng.uniform(-1, 1, (size, space.size))
        points = np.vstack([points[: size // 3], inside(space, near, formulation.start)])
    points = np.vstack([points, np.tile(formulation.start, (size, 1))])[:size]
    return [Trial(p, "design", next_stream(history) + i) for i, p in enumerate(points)]
