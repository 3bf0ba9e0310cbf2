"""Many points at once, made fit to be run."""

import numpy as np

from rsmcore.formulation.space import Space
from rsmcore.types import Array

_SWEEPS = 8  # of alternating projections onto the linear constraints


def inside(space: Space, points: Array, origin: Array) -> Array:
    """`points` moved into the space and rounded; `origin` for any that is still not allowed."""
    points = np.clip(points, space.low, space.high)
    if len(space.rows):
        for _ in range(_SWEEPS):
            for row, limit in zip(space.rows, space.limits, strict=True):
                back = row * space.width**2 / np.sum((row * space.width) ** 2)
                excess = np.maximum(points @ row - limit, 0)
                points = np.clip(points - 1.02 * np.outer(excess, back), space.low, space.high)
        # What is still outside is drawn towards the centre.
        room = space.limits - space.rows @ space.centre
        used = ((points - space.centre) @ space.rows.T / room).max(axis=1, initial=1 - 1e-9)
        points = space.centre + (points - space.centre) * ((1 - 1e-9) / used)[:, None]
    points = np.clip(np.where(space.integer, np.round(points), points), space.low, space.high)
    return np.where(space.contains(points)[:, None], points, origin)


def levelled(space: Space, points: Array, taken: Array, rng: np.random.Generator) -> Array:
    """`points`, each given the values of the categories that have been tried least.

    A category has no ends and no middle, so a design that treats it as a range misses values.
    """
    points = points.copy()
    for column in np.flatnonzero(space.category):
        tried = np.bincount(taken[:, column].astype(int), minlength=int(space.high[column]) + 1)
        for point in points:
            point[column] = level = np.argmin(tried + rng.random(len(tried)))
            tried[level] += 1
    return points
