"""The one constrained solver: SLSQP on an exact penalty, then a search among whole numbers."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from rsmcore.formulation.space import Space
from rsmcore.types import Array, Mask

PENALTY = 50.0  # on the worst violation: more than any multiplier, where values are of order one
FEASIBLE = 1e-4  # a violation below this is the solver's own error
_DIFFERENCE = 2e-4  # for gradients, in the programme's units
_COARSE = 40  # a stepped input with fewer values than this cannot simply be rounded
_MOST_RETUNED = 6  # whole-number neighbours, each of which costs a descent of its own
_ROUNDING_LOSS = 100.0  # in tolerances; if rounding loses less, nothing better is sought
_WHOLE = 0.02  # a coordinate this near to a whole number is simply rounded
_MOST_PAIRED = 24  # inputs, beyond which moves of two at a time are too many to try
_MOST_MOVES = 20  # on the lattice
_ITERATIONS = 40  # of SLSQP
_OBJECTIVE_SCALE = 4.0  # sets the length of SLSQP's first step


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Array
    merit: float
    violation: float  # the worst constraint, if above zero
    weights: Array  # 1 for the objective, then the constraints' Lagrange multipliers
    normals: Array  # (number, k): the slopes of what binds, other than bounds, along the axes


def coarse(space: Space) -> Mask:
    """The inputs with too few values to have a slope."""
    return np.asarray(space.category | (space.integer & (space.width < _COARSE)))


def lattice_moves(k: int) -> Array:
    """One step in one input, or in each of two."""
    single = np.vstack([np.eye(k), -np.eye(k)])
    pairs = itertools.combinations(single, 2) if k <= _MOST_PAIRED else ()
    return np.vstack([single, *(a + b for a, b in pairs if not a @ b)])


def other_levels(space: Space, point: Array) -> Array:
    """`point` with one category changed, in every way."""
    others = [
        np.where(np.arange(space.size) == index, level, point)
        for index in np.flatnonzero(space.category)
        for level in np.arange(space.low[index], space.high[index] + 1)
        if level != point[index]
    ]
    return np.reshape(others, (-1, space.size))


def merit_of(values: Array) -> Array:
    """The exact penalty function (Nocedal and Wright 2006, section 17.2) of each row."""
    return np.asarray(values[:, 0] + PENALTY * values[:, 1:].max(axis=1, initial=0))


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise the first column of `values` over `space`, with the others at most zero.

    Where nothing meets that, the least violation wins. The input constraints always hold.
    """

    values: Callable[[Array], Array]  # from points (n, k) to (n, 1 + constraints), of order one
    space: Space
    unit: Array  # along each axis, a change over which the values change by about one
    tolerance: float = 1e-6
    # The values at one point and their gradients (1 + constraints, k). Without it, differences.
    gradients: Callable[[Array], tuple[Array, Array]] | None = None
    # Rows that take the place of the inputs' own axes, and the longest move along each of them.
    axes: Array | None = None
    radius: Array | None = None

    @cached_property
    def _basis(self) -> Array:
        return np.diag(self.unit) if self.axes is None else self.unit[:, None] * self.axes

    def merit(self, points: Array) -> Array:
        return merit_of(self.values(points))

    def best_of(self, points: Array) -> Array:
        """An allowed one, if there is any."""
        order = np.lexsort((self.merit(points), ~self.space.contains(points)))
        return np.asarray(points[order[0]])

    def solve(self, start: Array, low: Array | None = None, high: Array | None = None) -> Optimum:
        """The local optimum from `start`, within the box from `low` to `high`."""
        space = self.space
        low, high = space.low if low is None else low, space.high if high is None else high
        relaxed = self.relaxed(start, low, high)
        point = self._whole(relaxed, start, low, high) if space.integer.any() else relaxed
        point = space.snap(point)
        moved = np.any((point != relaxed) & space.category)
        weights, normals = self.multipliers(point if moved else relaxed, low, high)
        values = self.values(point[None])
        violation = float(values[0, 1:].max(initial=0))
        return Optimum(point, float(merit_of(values)[0]), violation, weights, normals)

    def relaxed(self, start: Array, low: Array, high: Array) -> Array:
        """The local optimum if stepped inputs were real ones. Categories stay as they are."""
        return self._descend(start, *(np.where(self.space.category, start, e) for e in (low, high)))

    def _linearised(self, point: Array, free: Mask) -> tuple[Array, Array]:
        """The values, then the input constraints, with their slopes along the `free` axes."""
        space, basis = self.space, self._basis[free]

        def differenced(function: Callable[[Array], Array]) -> tuple[Array, Array]:
            values = function(point + _DIFFERENCE * np.vstack([0 * point, basis, -basis]))
            ahead, behind = np.split(values[1:], 2)
            return values[0], (ahead - behind).T / (2 * _DIFFERENCE)

        if self.gradients is None:
            parts = [differenced(self.values)]
        else:
            values, gradients = self.gradients(point)
            parts = [(values, gradients @ basis.T)]
        if len(space.rows):
            lengths = np.linalg.norm(space.rows @ self._basis.T, axis=1)
            rows = space.rows / lengths[:, None]
            parts.append((rows @ point - space.limits / lengths, rows @ basis.T))
        if space.curves:
            parts.append(differenced(lambda points: -space.slack(points)))
        return np.concatenate([v for v, _ in parts]), np.vstack([slopes for _, slopes in parts])

    def _input_constraints(self) -> int:
        return len(self.space.rows) + len(self.space.curves)

    def _descend(self, start: Array, low: Array, high: Array) -> Array:
        """SLSQP as if all inputs were real, with one more variable for the worst violation."""
        start, free = np.clip(start, low, high), low < high
        if not free.any():
            return start
        unit, basis = self.unit[free], self._basis[free]
        known: dict[bytes, tuple[Array, Array]] = {}

        def at(v: Array) -> tuple[Array, Array]:
            if (key := v[:-1].tobytes()) not in known:
                known[key] = self._linearised(start + v[:-1] @ basis, free)
            return known[key]

        first = np.zeros(len(unit) + 1)
        values = at(first)[0][1:]
        elastic = np.arange(len(values)) < len(values) - self._input_constraints()
        first[-1] = values[elastic].max(initial=0)
        limits = {
            "type": "ineq",
            "fun": lambda v: elastic * v[-1] - at(v)[0][1:],
            "jac": lambda v: np.column_stack([-at(v)[1][1:], elastic]),
        }
        constraints: list[object] = [limits] if len(values) else []
        sizes = np.abs(self._basis).sum(axis=0)
        least, most = (((end - start) / sizes)[free] for end in (low, high))
        if self.axes is not None:
            # Along turned axes, the box is a set of linear constraints.
            rows = np.c_[(basis / sizes)[:, free].T, np.zeros(len(unit))]
            constraints.append(optimize.LinearConstraint(rows, least, most))
            most = np.full(len(unit), 1e9) if self.radius is None else self.radius[free] / unit
            least = -most
        found = optimize.minimize(
            lambda v: _OBJECTIVE_SCALE * (at(v)[0][0] + PENALTY * v[-1]),
            first,
            jac=lambda v: _OBJECTIVE_SCALE * np.r_[at(v)[1][0], PENALTY],
            method="SLSQP",
            bounds=optimize.Bounds(np.r_[least, 0], np.r_[most, 1e9]),
            constraints=constraints,
            options={"maxiter": _ITERATIONS, "ftol": self.tolerance},
        )
        end = start + found.x[:-1] @ basis
        if not np.all(np.isfinite(end)):
            return start
        # The solver stops a hair short of a bound, and the answer should be on it.
        hair = 1e-8 * sizes
        end = np.where(end < low + hair, low, np.where(end > high - hair, high, end))
        return self.best_of(np.array([self.space.project(start), self.space.project(end)]))

    def multipliers(self, point: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """The weights and normals of `Optimum`, by least squares on the KKT conditions."""
        free, hard = ~self.space.category, self._input_constraints()
        values, slopes = self._linearised(point, free)
        gradients = np.zeros((len(values), len(point)))
        gradients[:, free] = slopes
        count, lengths = len(values) - hard, np.linalg.norm(gradients, axis=1)
        worst = values[1:count].max(initial=0)
        active = 1 + np.flatnonzero((values >= worst - 2e-3 * lengths)[1:count])
        touching = count + np.flatnonzero((values >= -1e-4 * lengths)[count:])
        normals, sizes = gradients[np.r_[active, touching]], np.abs(self._basis).sum(axis=0)
        faces, hair = (self._basis / sizes).T, 1e-6 * sizes
        bounds = np.vstack([faces[point >= high - hair], -faces[point <= low + hair]])
        columns, weights = np.vstack([normals, bounds]).T, np.zeros(count)
        found = values[:0]
        if columns.size:
            found = optimize.nnls(columns, -gradients[0], maxiter=2000)[0]
        weights[active] = np.minimum(found[: len(active)], PENALTY)
        binds = found[: len(normals)] > 0
        if worst > FEASIBLE:  # the violation is all that counts, and no boundary holds the point
            weights[active] = PENALTY / len(active)
            binds[: len(active)] = False
        weights[0] = 1
        return weights, normals[binds] / self.unit

    def _whole(self, relaxed: Array, start: Array, low: Array, high: Array) -> Array:
        """The best of the whole-number points nearby, each with its real inputs tuned again."""
        space = self.space
        if space.integer.all():
            return self._climb(self.best_of(np.array([space.snap(relaxed), start])), low, high)

        def tuned(point: Array) -> Array:
            return self._descend(point, *(np.where(space.integer, point, e) for e in (low, high)))

        best = tuned(space.snap(relaxed))
        if np.ptp(self.merit(np.array([best, relaxed]))) > _ROUNDING_LOSS * self.tolerance:
            best = self.best_of(
                np.array([best, tuned(self._dive(relaxed, low, high)), tuned(start)])
            )
        best = self.best_of(np.array([best, start]))
        if len(others := other_levels(space, best)):
            promising = others[np.argsort(self.merit(others))[:_MOST_RETUNED]]
            best = self.best_of(np.array([best, *map(tuned, promising)]))
        return best

    def _dive(self, point: Array, low: Array, high: Array) -> Array:
        """One path of branch and bound: fix an input on its better side, and solve for the rest."""
        space = self.space
        for _ in range(_MOST_RETUNED):
            gaps = np.abs(point - np.round(point)) * space.integer
            if gaps.max() < _WHOLE:
                break
            fixed = np.arange(space.size) == np.argmax(gaps)
            sides = [
                (np.where(fixed, whole, low), np.where(fixed, whole, high))
                for whole in (np.floor(point), np.ceil(point))
            ]
            ends = np.array([self.relaxed(point, *side) for side in sides])
            point = self.best_of(ends)
            low, high = sides[0 if np.array_equal(point, ends[0]) else 1]
        return space.snap(point)

    def _climb(self, point: Array, low: Array, high: Array) -> Array:
        """Steepest descent on the lattice."""
        space, moves = self.space, lattice_moves(self.space.size)
        for _ in range(_MOST_MOVES):
            around = np.vstack([point, np.clip(point + moves, low, high)])
            best = self.best_of(np.vstack([around, other_levels(space, point)]))
            if np.array_equal(best, point):
                break
            point = best
        return point
