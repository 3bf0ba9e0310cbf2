"""Trust regions that grow, shrink and turn with their valley. Nothing here knows of a model.

Radii and axes are in the study's steps.
"""

import numpy as np
from scipy.spatial import distance

from rsmcore.formulation.space import Space
from rsmcore.methods.auto import constants
from rsmcore.types import Array, Indices, Mask, Record


class TrustRegion(Record):
    """The moves `radius * v @ axes` from `centre`, for every v with entries from -1 to 1."""

    centre: list[float]
    origin: list[float]  # where it began
    radius: float = constants.FIRST_RADIUS
    shape: list[list[float]] = []  # its axes, of determinant 1; none while they are the inputs'
    stalled: int = 0  # rounds in a row in which the centre has hardly moved
    retired: bool = False  # it has converged, and gets no more runs

    @classmethod
    def at(cls, point: Array, radius: float = constants.FIRST_RADIUS) -> "TrustRegion":
        return cls(centre=point.tolist(), origin=point.tolist(), radius=radius)

    @property
    def axes(self) -> Array:
        return np.array(self.shape) if self.shape else np.eye(len(self.centre))

    def resized(self, success: bool, length: float, least: float = 0.0) -> "TrustRegion":
        """After a step of this `length` on the axes (Conn, Gould and Toint 2000, section 6.1).

        Short successes shrink it slowly, so that its runs close in on the optimum.
        """
        radius = max(constants.GROWTH * length, constants.FADING * self.radius)
        radius = radius if success else self.radius / constants.GROWTH
        return self.model_copy(update={"radius": max(radius, least)})

    def turned(self, hessian: Array, slope: float, real: Mask) -> "TrustRegion":
        """With axes along which the function varies more equally, so long ones follow a valley.

        `hessian` is along the present axes of the `real` inputs. `slope` is the curvature that
        would change the function as much as its gradient does: on a slope, nothing turns.
        """
        curvatures, vectors = np.linalg.eigh(hessian)
        curvatures = np.abs(curvatures) + slope
        if not curvatures.max() > 0:
            return self
        lengths = (
            np.maximum(curvatures / curvatures.max(), constants.FLATTEST) ** -constants.TURNING
        )
        # A symmetric root keeps each axis near the one that it was, so the models start warm.
        block = (vectors * lengths) @ vectors.T @ self.axes[np.ix_(real, real)]
        left, lengths, right = np.linalg.svd(block)
        lengths = np.maximum(lengths, lengths.max() / constants.MOST_ELONGATION)
        axes = self.axes
        axes[np.ix_(real, real)] = (left * lengths) @ right / np.exp(np.log(lengths).mean())
        return self.model_copy(update={"shape": axes.round(7).tolist()})


def distances(space: Space, points: Array, others: Array) -> Array:
    """The root mean square of the differences, as shares of the ranges. Categories are 1 apart."""
    ordered, named = ~space.category, space.category
    a, b = space.shares(points)[:, ordered], space.shares(others)[:, ordered]
    gaps = distance.cdist(a, b) / np.sqrt(max(ordered.sum(), 1))
    if named.any():
        gaps = np.maximum(gaps, distance.cdist(points[:, named], others[:, named]) > 0)
    return np.asarray(gaps)


def starts(space: Space, points: Array, merits: Array, known: Array) -> Indices:
    """The rows from which a new region may find another optimum, the best first.

    Each is better than all the runs near it, and far from the `known` places. That is multi-level
    single linkage (Rinnooy Kan and Timmer 1987).
    """
    near = distances(space, points, points) < constants.APART
    lowest = ~np.any(near & (merits < merits[:, None]), axis=1) & np.isfinite(merits)
    rows = np.flatnonzero(lowest & (distances(space, points, known).min(axis=1) >= constants.APART))
    return rows[np.argsort(merits[rows], kind="stable")]
