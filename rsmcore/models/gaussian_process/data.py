"""Where the runs lie and which share a seed: all that the responses' models have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rsmcore.designs.region import Region
from rsmcore.designs.space_filling import farthest_first
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.formulation.space import Space
from rsmcore.models.noise import first_at_point, is_noise_free
from rsmcore.types import Array, Indices, Mask

MOST_ROWS = 600  # of a model, whose cost grows with their cube
_MOST_UNPOOLED = 300  # runs, beyond which replicates are pooled even if others share their seeds
FREQUENCIES = np.arange(1, 8)  # of the cosines that make up each input's spline
_SPLINE_SPAN = 1.4  # the cosines' half-period over the runs' span, so that the ends are not flat
_POLE_GAP = 0.04  # between a range and the pole of its logarithm, as a share of the range
_THINNEST = 0.1  # the least half-width of local runs along an axis, over that along the widest
_DIFFERENCE = 1e-4  # of a whole number, for the slope of its position


class Sites(NamedTuple):
    """Points as the models see them. A category has a column for each of its levels."""

    points: Array  # (n, k)
    coded: Array  # (n, columns); the runs span -1/2 to 1/2
    basis: Array  # (n, columns, terms): a line, a parabola, three logarithms and the cosines
    bowl: Array  # (n,): the mean square of the coded inputs that have an order


def thinned(history: History, centre: Array, most: int) -> History:
    """The runs at `most` points: a third of those nearest to `centre`, the rest spread out."""
    if len(history) <= most:
        return history
    points, label = np.unique(history.x, axis=0, return_inverse=True)
    if len(points) <= most:
        return history
    points = (points - centre) / np.maximum(np.ptp(points, axis=0), 1e-300)
    near = np.argsort(np.linalg.norm(points, axis=1), kind="stable")[: most // 3]
    spread = farthest_first(points, most - len(near), points[near])
    return history[np.isin(label.ravel(), np.r_[near, spread])]


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Runs, with replicates pooled into rows."""

    space: Space
    step: Array  # no input is coded on a narrower half-width than this
    runs: History
    row: Indices  # of each run
    points: Array  # of each row
    anchor: Array  # the point near which the models must be right
    # For local runs: rows that take the place of the inputs' own axes. Only real inputs turn.
    axes: Array | None = None
    exact: bool = False  # whether the study, or other runs than these, say that there is no noise

    @classmethod
    def of(
        cls, formulation: Formulation, runs: History, anchor: Array, axes: Array | None = None
    ) -> "TrainingData":
        """Of more than `MOST_ROWS` points, some are left out where they lie thickest."""
        exact = len(runs) > MOST_ROWS and all(is_noise_free(runs.x, y) for y in runs.y.T)
        if formulation.study.simulator.deterministic and not formulation.study.noise:
            exact = bool(np.array_equal(runs.y, runs.y[first_at_point(runs.x)], equal_nan=True))
        runs = thinned(runs, anchor, MOST_ROWS)
        # An earlier campaign with this one's seed may have made the very same run.
        runs = runs[np.sort(np.unique(np.c_[runs.x, runs.seed], axis=0, return_index=True)[1])]
        _, seed, uses = np.unique(runs.seed, return_inverse=True, return_counts=True)
        unpooled = (uses[seed] > 1) & (len(runs) <= _MOST_UNPOOLED)
        keys = np.c_[runs.x, np.where(unpooled, seed, -1)]
        rows, row = np.unique(keys, axis=0, return_inverse=True)
        return cls(
            formulation.space,
            formulation.step,
            runs,
            row.ravel(),
            rows[:, :-1],
            anchor,
            axes,
            exact,
        )

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def region(self) -> Region:
        """The box that the runs span."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        return Region((low + high) / 2, np.maximum((high - low) / 2, self.step))

    @cached_property
    def directions(self) -> Array:
        """`axes`, or else the inputs' own."""
        return np.eye(self.space.size) if self.axes is None else self.axes

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self.directions))

    def along_axes(self, moves: Array) -> Array:
        """Moves in the inputs, as multiples of each of the `directions`."""
        return moves if self.axes is None else moves @ self._inverse

    @cached_property
    def half_width(self) -> Array:
        """Of the runs, along each of the `directions`. Local ones may span far less than a step."""
        real = ~self.space.integer
        spanned = np.ptp(self.along_axes(self.points), axis=0) / 2
        if self.axes is None or not (widest := (spanned / self.step)[real].max(initial=0)):
            return self.region.half_width
        least = self.step * np.where(real, min(_THINNEST * widest, 1), 1)
        return np.asarray(np.maximum(spanned, least))

    @cached_property
    def _rate(self) -> Array:
        """The change in each position for a unit of its coordinate, over the runs' span."""
        space, (centre, half_width) = self.space, (self.region.centre, self.region.half_width)
        ends = np.clip([centre - half_width, centre + half_width], space.low, space.high)
        low, high = space.positions(ends)
        rate = (high - low) / np.maximum(ends[1] - ends[0], 1e-300)
        return np.where(rate > 0, rate, 1)

    @cached_property
    def _middle(self) -> Array:
        positions = self.space.positions(self.points)
        return np.asarray((positions.min(axis=0) + positions.max(axis=0)) / 2)

    @cached_property
    def _spanned(self) -> Region:
        """The runs' box along the axes, in the positions by which distance is measured."""
        spanned = self.along_axes(self.space.positions(self.points))
        return Region((spanned.min(axis=0) + spanned.max(axis=0)) / 2, self.half_width * self._rate)

    @cached_property
    def _columns(self) -> tuple[Indices, Array]:
        """Each column's input and, for a category, the level that it marks (otherwise NaN)."""
        space = self.space
        levels = [
            np.arange(low + (high - low == 1), high + 1) if category else [np.nan]
            for low, high, category in zip(space.low, space.high, space.category, strict=True)
        ]
        return np.repeat(np.arange(space.size), list(map(len, levels))), np.concatenate(levels)

    @property
    def ordered(self) -> Mask:
        """The columns that are not a category's."""
        return np.asarray(np.isnan(self._columns[1]))

    def code(self, points: Array) -> Array:
        coded = self._spanned.code(self.along_axes(self.space.positions(points))) / 2
        if self.ordered.all():
            return coded
        inputs, levels = self._columns
        # Any two levels lie one unit apart, as the ends of a range do.
        count = self.space.width[inputs] + 1
        marks = ((points[..., inputs] == levels) - 1 / count) / np.where(count > 2, np.sqrt(2), 1)
        return np.where(self.ordered, coded[..., inputs], marks)

    @cached_property
    def sites(self) -> Sites:
        return self.at(self.points)

    def at(self, points: Array) -> Sites:
        coded, inputs, ordered = self.code(points), self._columns[0], self.ordered
        basis = np.empty((*coded.shape, 5 + len(FREQUENCIES)))
        basis[..., 0], basis[..., 1] = coded, coded**2
        # Simulations tend to blow up, or level off, just beyond an input's range.
        positions = self.space.positions(points)
        for term, pole in zip((2, 3), self._poles, strict=True):
            ratio = (positions - pole) / (self._middle - pole)
            basis[..., term] = np.log(np.maximum(ratio, 1e-9))[:, inputs] / 3
        basis[..., 4] = basis[..., 2] ** 2
        # Amplitudes that fall as the square make a cubic smoothing spline (Wahba 1978).
        phase = np.pi * (coded[..., None] / _SPLINE_SPAN + 0.5)
        basis[..., 5:] = np.cos(phase * FREQUENCIES) / FREQUENCIES**2
        basis[:, ~ordered, 1:] = 0
        return Sites(points, coded, basis, coded**2 @ ordered / max(ordered.sum(), 1))

    def pull_back(self, site: Sites, by_coded: Array, by_basis: Array | None = None) -> Array:
        """Gradients (..., k) in the inputs at one site, from those in its `coded` and `basis`."""
        space, inputs, point = self.space, self._columns[0], site.points[0]
        by_position = 0 * by_coded
        if by_basis is not None:
            coded, position = site.coded[0], space.positions(point)[inputs]
            phase = np.pi * (coded[:, None] / _SPLINE_SPAN + 0.5)
            waves = -np.pi / _SPLINE_SPAN * np.sin(phase * FREQUENCIES) / FREQUENCIES
            by_coded = by_coded + by_basis[..., 0] + 2 * coded * by_basis[..., 1]
            by_coded += np.sum(by_basis[..., 5:] * waves, axis=-1)
            below, above = (position - pole[inputs] for pole in self._poles)
            low = by_basis[..., 2] + 2 * site.basis[0, :, 2] * by_basis[..., 4]
            by_position = (low / np.maximum(below, 1e-300) + by_basis[..., 3] / above) / 3
        # A category has no slope, and every other input has exactly one column.
        along, direct = np.zeros((2, *by_coded.shape[:-1], space.size))
        along[..., ~space.category] = by_coded[..., self.ordered]
        direct[..., ~space.category] = by_position[..., self.ordered]
        gradient = along / (2 * self._spanned.half_width) @ self._inverse.T + direct
        if space.integer.any():
            ahead, behind = space.positions(np.array([point + _DIFFERENCE, point - _DIFFERENCE]))
            gradient *= np.where(space.integer, (ahead - behind) / (2 * _DIFFERENCE), 1)
        return np.asarray(gradient)

    @cached_property
    def _poles(self) -> tuple[Array, Array]:
        """Just outside each range, or at zero if that is nearer. Earlier runs may lie outside."""
        ends = self.space.positions(np.array([self.space.low, self.space.high]))
        everything = np.vstack([ends, self.space.positions(self.points)])
        low, high = everything.min(axis=0), everything.max(axis=0)
        gap = _POLE_GAP * (ends[1] - ends[0])
        return np.where(low > 0, np.maximum(low - gap, 0), low - gap), high + gap

    def to_pole(self, point: Array) -> Array:
        """Each input's distance to the nearer pole, beyond which the models mean nothing."""
        position, (below, above) = self.space.positions(point[None])[0], self._poles
        return np.asarray(np.minimum(position - below, above - position) / self._rate)

    @cached_property
    def count(self) -> Array:
        """The runs in each row."""
        return np.bincount(self.row).astype(float)

    def mean(self, values: Array) -> Array:
        """A value for each run, averaged by row."""
        return np.asarray(np.bincount(self.row, values) / self.count)

    @cached_property
    def _coded_anchor(self) -> Array:
        return self.code(self.anchor[None])

    def offset(self, points: Array, anchor: Array | None = None) -> Array:
        """From the anchor, in units of the runs' span."""
        origin = self._coded_anchor if anchor is None else self.code(anchor[None])
        return np.asarray(self.code(points) - origin)

    def remoteness(self, points: Array, anchor: Array | None = None) -> Array:
        """The square of a cubic Taylor remainder: 1 at half the runs' span from the anchor."""
        squares = (2 * self.offset(points, anchor)) ** 2 @ self.ordered
        return np.asarray((squares / self.space.size) ** 3)

    def remoteness_gradient(self, site: Sites) -> tuple[Array, Array]:
        """`remoteness` at one site, and its gradient in the inputs."""
        offset = (site.coded - self._coded_anchor)[0] * self.ordered
        mean_square = 4 * offset @ offset / self.space.size
        slope = 24 * mean_square**2 * offset / self.space.size
        return mean_square**3, self.pull_back(site, slope)

    @cached_property
    def row_offsets(self) -> Array:
        return self.offset(self.points)

    @cached_property
    def row_remoteness(self) -> Array:
        return self.remoteness(self.points)

    @cached_property
    def first(self) -> Indices:
        """For each run, the first one at its point."""
        return first_at_point(self.runs.x)

    def is_noise_free(self, y: Array) -> bool | None:
        found = is_noise_free(self.runs.x, y)
        return self.exact or found if found is None else found

    @cached_property
    def seeds(self) -> int:
        return len(np.unique(self.runs.seed))

    @cached_property
    def shared(self) -> Array | None:
        """The covariance of the rows' means if a seed fixed the noise. None if none is shared."""
        if self.seeds == len(self.runs):
            return None
        seed = np.unique(self.runs.seed, return_inverse=True)[1]
        share = sparse.csr_array((1 / self.count[self.row], (self.row, seed)))
        return np.asarray((share @ share.T).toarray())

    @cached_property
    def pairs(self) -> tuple[Indices, Indices, Array, Array]:
        """Rows i and j that share seeds, their entry of `shared`, and their squared distance."""
        shared = np.zeros((0, 0)) if self.shared is None else self.shared
        i, j = np.nonzero(shared - np.diag(np.diag(shared)))
        coded = self.sites.coded
        return i, j, shared[i, j], np.mean((coded[i] - coded[j]) ** 2, axis=1)
