"""The geometry of a box with linear constraints, some of whose coordinates are whole numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from rsmcore.types import Array, Mask

# A projected point lies this far inside, in units of the ranges, so rounding cannot put it out.
INSIDE = 1e-9


@dataclass(frozen=True, eq=False)
class Polytope:
    """Points with `low <= x <= high` and `rows @ x <= limits`."""

    low: Array
    high: Array
    integer: Mask  # coordinates that take whole numbers only
    rows: Array
    limits: Array

    @property
    def size(self) -> int:
        """The number of coordinates, k."""
        return len(self.low)

    @cached_property
    def width(self) -> Array:
        return self.high - self.low

    @cached_property
    def faces(self) -> tuple[Array, Array]:
        """(A, b) with `A @ x <= b`: the linear constraints, then upper, then lower bounds."""
        eye = np.eye(self.size)
        return np.vstack([self.rows, eye, -eye]), np.r_[self.limits, self.high, -self.low]

    @cached_property
    def unit_faces(self) -> tuple[Array, Array]:
        """`faces` for coordinates scaled to [0, 1], with rows of length one."""
        rows, limits = self.faces
        lengths = np.linalg.norm(rows * self.width, axis=1)
        return rows * self.width / lengths[:, None], (limits - rows @ self.low) / lengths

    def within_faces(self, points: Array) -> Mask:
        boxed = ((points >= self.low) & (points <= self.high)).all(axis=-1)
        if not len(self.rows):
            return np.asarray(boxed)
        # 0.1 + 0.2 <= 0.3 is meant to hold.
        rounding = 4e-16 * (np.abs(points) @ np.abs(self.rows).T)
        return np.asarray(boxed & np.all(points @ self.rows.T <= self.limits + rounding, axis=-1))

    def onto_faces(self, point: Array) -> Array:
        """The nearest point within the faces, in units of the ranges."""
        clipped = np.clip(point, self.low, self.high)
        if self.within_faces(clipped):
            return clipped
        rows, limits = self.unit_faces
        point = np.clip(point, self.low - 100 * self.width, self.high + 100 * self.width)
        excess = rows @ ((point - self.low) / self.width) - limits
        excess[: len(self.rows)] += INSIDE
        scale = max(1.0, excess.max())
        # Least-distance programming: Lawson and Hanson (1974), chapter 23.
        matrix, target = np.vstack([-rows.T, excess / scale]), np.r_[np.zeros(self.size), 1.0]
        residual = matrix @ optimize.nnls(matrix, target, maxiter=50 * len(rows))[0] - target
        moved = point - residual[:-1] / residual[-1] * scale * self.width
        return np.asarray(np.clip(moved, self.low, self.high))

    def nearest_whole(self, point: Array) -> Array | None:
        """The nearest point within the faces that has its whole numbers, if there is one."""
        if not len(self.rows):
            return np.where(self.integer, np.round(point), point)
        k, eye = self.size, np.eye(self.size)
        unit = np.where(self.integer, 1, self.width)
        rows, at = self.rows * unit, (point - self.low) / unit
        lengths = np.abs(rows).max(axis=1)
        # The solver's own tolerance needs a wider margin where a row has real coordinates.
        margin = 1e-6 * np.any(rows[:, ~self.integer], axis=1)
        limits = (self.limits - self.rows @ self.low) / lengths - margin
        matrix = np.block([[rows / lengths[:, None], 0 * rows], [eye, -eye], [-eye, -eye]])
        found = optimize.milp(
            np.r_[np.zeros(k), unit / self.width / (unit / self.width).min()],
            constraints=(matrix, -np.inf, np.r_[limits, at, -at]),
            integrality=np.r_[self.integer, np.zeros(k)],
            bounds=(0, np.r_[self.width / unit, np.full(k, np.inf)]),
            options={"presolve": False},  # with it, HiGHS gives up on some of these small problems
        )
        return None if found.x is None else np.asarray(self.low + unit * found.x[:k])

    def middle(self) -> tuple[Array, float]:
        """The box's middle or, if that is not strictly inside, the centre of the largest ball.

        With it comes its distance from the nearest face, in units of the ranges. That is negative
        if there is no point.
        """
        rows, limits = self.unit_faces
        room = float(np.min(limits - rows @ np.full(self.size, 0.5), initial=1))
        if room > 1e-6:
            return (self.low + self.high) / 2, room
        ball = optimize.linprog(
            np.r_[np.zeros(self.size), -1.0],
            A_ub=np.c_[rows, np.ones(len(rows))],
            b_ub=limits,
            bounds=(None, None),
        )
        return np.asarray(self.low + ball.x[:-1] * self.width), float(ball.x[-1])

    def reach_faces(self, point: Array, direction: Array) -> float:
        """The largest multiple of `direction` that stays within the faces, from `point`."""
        rows, limits = self.faces
        rates = rows @ direction
        closing = rates > 1e-12 * (np.abs(rows) @ np.abs(direction))
        steps = (limits - rows @ point)[closing] / rates[closing]
        return float(max(0.0, steps.min(initial=np.inf)))

    def hit_and_run(
        self, start: Array, contains: Callable[[Array], Mask], rng: np.random.Generator, count: int
    ) -> Array:
        """Random walks (Smith 1984), since rejection fails where the region is a sliver.

        A move that `contains` refuses shortens the walker's next (Neal 2003).
        """
        rows, limits = self.faces
        walkers, stride = np.tile(start, (count, 1)), np.ones(count)
        for _ in range(20 + 10 * self.size):
            lines = rng.normal(size=walkers.shape) * self.width
            closing = lines @ rows.T / np.maximum(limits - walkers @ rows.T, 1e-100)
            steps = rng.uniform(1 / closing.min(axis=1), 1 / closing.max(axis=1)) * stride
            met = contains(moved := walkers + steps[:, None] * lines)
            walkers[met], stride = moved[met], np.where(met, np.minimum(2 * stride, 1), stride / 2)
        return walkers
