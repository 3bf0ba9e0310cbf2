"""The allowed inputs, as coordinates: real, stepped or a category, under constraints."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsmcore.digits import written
from rsmcore.errors import StudyError
from rsmcore.formulation import curved
from rsmcore.formulation.axes import Axis
from rsmcore.formulation.coding import Coding
from rsmcore.formulation.polytope import INSIDE, Polytope
from rsmcore.formulation.restrictions import Curve, restrictions
from rsmcore.study.model import Study
from rsmcore.types import Array, Inputs, Mask, Value

_FORGIVEN = 1e-9  # of a range: the rounding in inputs that were typed or read from a table


@dataclass(frozen=True, eq=False)
class Space(Polytope):
    """Points with `low <= x <= high`, `rows @ x <= limits` and `slack(x) >= 0`.

    `named` and `vector` convert to and from the user's inputs.
    """

    names: tuple[str, ...]  # of the inputs that have a coordinate
    category: Mask  # the integer coordinates whose numbers are labels, with no order
    logarithmic: Mask  # those whose `positions` are logarithms, as the user asked
    labels: tuple[str, ...]  # each row as the user reads it
    curves: tuple[Curve, ...]
    coding: Coding

    @classmethod
    def of(cls, study: Study) -> "Space":
        coding, lines, curves = restrictions(study)
        axes = coding.free.values()
        rows = [[line.weights.get(name, 0.0) for name in coding.free] for line in lines.values()]
        return cls(
            names=tuple(coding.free),
            low=np.array([axis.low for axis in axes], float),
            high=np.array([axis.high for axis in axes], float),
            integer=np.array([axis.stepped for axis in axes], bool),
            category=np.array([axis.entry.category for axis in axes], bool),
            logarithmic=np.array([bool(axis.entry.log) for axis in axes], bool),
            rows=np.array(rows).reshape(len(lines), len(axes)),
            limits=np.array([-line.constant for line in lines.values()]),
            labels=tuple(lines),
            curves=tuple(curves),
            coding=coding,
        )

    @cached_property
    def axes(self) -> list[Axis]:
        return list(self.coding.free.values())

    def named(self, point: ArrayLike) -> Inputs:
        """Every input as the simulator gets it, those without a coordinate too."""
        return self.coding.named(point)

    def vector(self, inputs: Mapping[str, Value]) -> Array:
        return self.coding.vector(inputs)

    def changes(self, point: Array, other: Array) -> Inputs:
        """The inputs of `other` that differ from those of `point`."""
        before = self.named(point)
        return {name: value for name, value in self.named(other).items() if value != before[name]}

    def numbers(self, points: Array) -> dict[str, Array]:
        """Every numeric input in the user's units, at points (..., k) that need not be whole."""
        return self.coding.numbers(points)

    def positions(self, points: Array) -> Array:
        """Points (..., k) as a model should measure distance between them.

        That is each input's value, or its logarithm where the user asked, and a category's count.
        """
        positions = np.array(points, float)
        for column in np.flatnonzero(self.integer):
            positions[..., column] = self.axes[column].positions(positions[..., column])
        return positions

    def rates(self, point: Array) -> Array:
        """The change in each input's value for a unit of its coordinate."""
        return np.array([axis.rate(at) for axis, at in zip(self.axes, point, strict=True)])

    def spread(self, shares: Array) -> Array:
        """The points of the box for shares (..., k) from 0 to 1, evenly on each input's scale."""
        points = np.empty(np.shape(shares))
        for j, axis in enumerate(self.axes):
            points[..., j] = axis.spread(shares[..., j], self.low[j], self.high[j])
        return points

    def shares(self, points: Array) -> Array:
        """Points from 0 to 1 in each range, on the scale on which `spread` is even."""
        ends = np.array([self.low, self.high])
        logged = self.logarithmic & ~self.listed
        low, high = np.where(logged, self.positions(ends), ends)
        return np.asarray((np.where(logged, self.positions(points), points) - low) / (high - low))

    def slack(self, points: Array) -> Array:
        """(..., m), of order one: at least zero where the nonlinear constraints are met."""
        slack = np.empty((*np.shape(points)[:-1], len(self.curves)))
        numbers = self.numbers(points) if self.curves else {}
        for column, curve in enumerate(self.curves):
            slack[..., column] = curve.slack(numbers)
        return slack

    def contains(self, points: Array) -> Mask:
        """Whether each point meets the bounds and all constraints on inputs, whole or not."""
        within = self.within_faces(points)
        return within & np.all(self.slack(points) >= 0, axis=-1) if self.curves else within

    def breach(self, inputs: Mapping[str, Value]) -> str | None:
        """What keeps these inputs from being simulated, if anything. Rounding is forgiven."""
        return self.coding.breach(inputs) or self.broken(self.vector(inputs))

    def broken(self, point: Array) -> str | None:
        """The label of a bound or constraint that this point breaks by more than rounding."""
        rows, limits = self.faces_at(point)
        broken = rows @ point - limits > _FORGIVEN * np.abs(rows) @ self.width
        broken[len(broken) - len(self.curves) :] = self.slack(point) < -_FORGIVEN
        return self.face_labels[np.argmax(broken)] if broken.any() else None

    @cached_property
    def listed(self) -> Mask:
        """The coordinates that count listed values, ordered or not."""
        return np.array([axis.entry.values is not None for axis in self.axes], bool)

    @cached_property
    def face_labels(self) -> list[str]:
        """For the rows of `faces_at`, of which `faces` are the first."""
        bounds = [
            f"{name} {sense} {written(axis.value(end), 12)}"
            for sense, ends in (("<=", self.high), (">=", self.low))
            for name, axis, end in zip(self.names, self.axes, ends.tolist(), strict=True)
        ]
        return [*self.labels, *bounds, *(curve.label for curve in self.curves)]

    def faces_at(self, point: Array) -> tuple[Array, Array]:
        """`faces`, then the tangents of the nonlinear constraints.

        Near `point`, `b - A @ x` is in the units of each label, so multipliers are prices.
        """
        rows, limits = self.faces
        units = np.abs(np.r_[np.ones(len(self.rows)), self.rates(self.high), self.rates(self.low)])
        tangents, offsets = self._tangents(point)
        return np.vstack([rows * units[:, None], tangents]), np.r_[limits * units, offsets]

    def linearised(self, point: Array) -> "Space":
        """This space as it looks near `point`: the nonlinear constraints' tangents are rows."""
        if not self.curves:
            return self
        rows, limits = self._tangents(point)
        kept = np.flatnonzero(rows.any(axis=1))
        return replace(
            self,
            rows=np.vstack([self.rows, rows[kept]]),
            limits=np.r_[self.limits, limits[kept]],
            labels=(*self.labels, *(self.curves[index].label for index in kept)),
            curves=(),
        )

    def _tangents(self, point: Array) -> tuple[Array, Array]:
        def excess(points: Array) -> Array:
            numbers, zero = self.numbers(points), np.zeros(len(points))
            columns = [curve.excess(numbers) + zero for curve in self.curves]
            return np.reshape(columns, (len(self.curves), len(points))).T

        with np.errstate(all="ignore"):
            rows = np.nan_to_num(curved.jacobian(excess, point, self.width), posinf=0, neginf=0)
            return rows, rows @ point - np.nan_to_num(excess(point[None])[0])

    def snap(self, point: ArrayLike) -> Array:
        """The nearest point that may be simulated. Such a point stays as it is."""
        wanted = np.asarray(point, float)
        if not np.isfinite(wanted).all():
            raise ValueError(f"cannot simulate at {wanted}")
        allowed = self._allowed(wanted)
        return self._onto_ends(allowed) if self.coding.derived else allowed

    def _allowed(self, wanted: Array) -> Array:
        if self.contains(tidy := self._tidy(wanted)):
            return tidy
        projected = self.project(wanted)
        if self.contains(tidy := self._tidy(projected)):
            return tidy
        if (whole := self.nearest_whole(projected)) is None:
            # The solver can fail on one point. Only a failure at the centre means there is none.
            whole = self.centre if self.curves else self.nearest_whole(self.centre)
        if whole is None:
            raise StudyError(self._no_room("no whole numbers"))
        if not self.curves:
            return self._tidy(whole)
        pool = curved.roundings(self, self.slack, projected, whole, self.centre)
        tidied = map(self._tidy, pool[self.contains(pool)])
        return next((tidy for tidy in tidied if self.contains(tidy)), self.centre)

    def _tidy(self, point: Array) -> Array:
        tidy = [axis.tidy(at) for axis, at in zip(self.axes, point.tolist(), strict=True)]
        return np.asarray(np.clip(tidy, self.low, self.high) + 0.0)

    def _onto_ends(self, point: Array) -> Array:
        """A share that is worked out from the others should be 0, not a hair above it."""
        for row, limit in zip(self.rows, self.limits, strict=True):
            movable = (row != 0) & ~self.integer & (point > self.low) & (point < self.high)
            gap = limit - row @ point
            if movable.any() and INSIDE / 100 < gap / (np.abs(row) @ self.width) < 10 * INSIDE:
                moved = point.copy()
                moved[movable.argmax()] += gap / row[movable.argmax()]
                point = moved if self.contains(moved := self._tidy(moved)) else point
        return point

    def project(self, point: Array) -> Array:
        """The nearest point that `contains` accepts, in units of the ranges."""
        flat = self.onto_faces(point)
        if not self.curves or self.contains(flat):
            return flat
        if not self.size:
            return self.centre
        moved = curved.nearest(self, self.slack, flat, np.ones(self.size, bool))
        if self.contains(moved):
            return moved
        share = curved.last_inside(self.contains, self.centre, flat)
        return np.asarray(self.centre + share * (flat - self.centre))

    def _no_room(self, what: str) -> str:
        texts = [*self.coding.equalities, *self.labels, *(curve.label for curve in self.curves)]
        return (
            f"constraints: within the inputs' ranges, {what} can meet "
            f"{' and '.join(texts)}; loosen a constraint or widen a range"
        )

    @cached_property
    def centre(self) -> Array:
        """The box's middle or, if that is not strictly inside, a point that is well inside."""
        middle, room = self.middle()
        if room < -1e-7:
            raise StudyError(self._no_room("no point"))
        if room < 1e-7:
            raise StudyError(
                f"constraints: {' and '.join([*self.coding.equalities, *self.labels])} leave no "
                "room to vary every input; write an equality with ==, and fix an input that has "
                "one value with high = low"
            )
        if not self.curves:
            return middle
        if self.contains(tidy := self._tidy(middle)) and self.slack(tidy).min() > 1e-6:
            return tidy
        found = curved.allowed_point(self, self.slack, self.spread)
        if found is None or not self.contains(found := self._tidy(found)):
            raise StudyError(self._no_room("no point that a search could find"))
        return found

    def start_of(self, study: Study) -> Array:
        """The study's start, completed from the centre and moved inside the constraints."""
        given = {n: entry.start for n, entry in study.inputs.items() if entry.start is not None}
        given |= self.coding.balanced(given)
        middle = self.spread(np.full(self.size, 0.5))
        centre = np.where(self.logarithmic & self.contains(middle), middle, self.centre)
        defaults = np.where(self.category, self.low, centre)
        starts = zip(self.names, self.axes, defaults, strict=True)
        return self.snap(
            [axis.coordinate(given[n]) if n in given else at for n, axis, at in starts]
        )

    def step_at(self, start: Array) -> Array:
        """The half-widths of the first local design."""
        step = np.array([axis.step(at) for axis, at in zip(self.axes, start, strict=True)])
        step = np.where(self.category, 1, step)
        return np.minimum(np.where(self.integer, np.maximum(step, 1), step), self.width / 2)

    def reach(self, point: Array, direction: Array) -> float:
        """The largest multiple of `direction` that stays inside, from `point`."""
        reach = self.reach_faces(point, direction)
        if self.curves and np.isfinite(reach):
            end = np.clip(point + reach * direction, self.low, self.high)
            return reach * curved.last_inside(lambda x: self.slack(x).min(-1) >= 0, point, end)
        return reach

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Random points spread evenly over the allowed region, not yet rounded to whole numbers."""
        points = self.spread(rng.random((count, self.size)))
        outside = np.flatnonzero(~self.contains(points))
        if self.curves and len(outside):
            # Only rejection finds every piece of a region that falls apart.
            spare = self.spread(rng.random((20 * len(outside), self.size)))
            spare = spare[self.contains(spare)][: len(outside)]
            points[outside[: len(spare)]], outside = spare, outside[len(spare) :]
        if len(outside):
            points[outside] = self.hit_and_run(self.centre, self.contains, rng, len(outside))
        return points
