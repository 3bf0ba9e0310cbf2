"""The model of the residuals in one region, its best point, and the runs that it lacks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from rsmcore.methods.calibration import constants
from rsmcore.methods.calibration.observed import Observed
from rsmcore.models.taylor import NOISE_RATIOS, Taylor
from rsmcore.types import Array, Indices, Mask

_WHOLE_STEP = 1.5  # a region reaches at least this many values of an input that has steps
_DIFFERENCE = 1e-6  # of the radius, for the slopes of nonlinear constraints on inputs


@dataclass(frozen=True, eq=False)
class Local:
    """Its points are `centre + v @ frame`. The region is where v is at most 1 long.

    Categories stay as they are at the centre.
    """

    observed: Observed
    centre: Array
    frame: Array  # (d, k), for the d inputs that have an order
    beyond: float = 0.0  # other runs that are nearer than this only show rounding errors
    reach: float = 1.0  # how long v may be at the best point
    smoothed: bool = False  # whether the model takes the outputs to be rough

    @classmethod
    def of(cls, observed: Observed, centre: Array, axes: Array) -> "Local":
        """`axes` are in steps."""
        space = observed.formulation.space
        frame = axes * observed.formulation.step
        whole = np.flatnonzero(space.integer)
        frame[whole, whole] = np.maximum(frame[whole, whole], _WHOLE_STEP)
        return cls(observed, centre, frame[~space.category])

    @cached_property
    def _inverse(self) -> Array:
        scale = self.observed.formulation.step
        return np.asarray(np.linalg.pinv(self.frame / scale, rcond=1e-14) / scale[:, None])

    def coded(self, points: Array) -> Array:
        return np.asarray((points - self.centre) @ self._inverse)

    def point(self, v: Array) -> Array:
        return self.observed.formulation.space.snap(self.centre + v @ self.frame)

    @cached_property
    def rows(self) -> Indices:
        """The runs behind the model, the nearest first."""
        rows = self.observed.alike(self.centre)
        gaps = np.linalg.norm(self.coded(self.observed.x[rows]), axis=1)
        order = np.argsort(gaps, kind="stable")
        order = order[(gaps[order] == 0) | (gaps[order] >= self.beyond)]
        if self.observed.noisy:  # far runs have another noise too
            fewest = constants.FEWEST_TO_STOP * (len(self.frame) + 1)
            order = order[: max(np.sum(gaps < constants.WITHIN), fewest)]
        most = constants.MOST_POINTS * (5 if self.observed.noisy else 1) + 2 * len(self.frame)
        return np.asarray(rows[order[:most]])

    @cached_property
    def weights(self) -> Array:
        observed = self.observed
        near = self.rows[: 1 + (len(self.rows) // 4 if observed.noisy else 0)]
        return observed.weights(observed.residuals[near].mean(axis=0))

    @cached_property
    def _reduced(self) -> tuple[Array, Array | None]:
        """The residuals in as many components as there are runs, and the basis of those.

        The basis is of the residuals themselves, not of their variation about a mean. So it holds
        the measurements too, which a truncated one may not (Salter et al. 2019): no misfit is lost.
        """
        residuals = self.observed.residuals[self.rows] * self.weights
        if residuals.shape[1] <= len(residuals):
            return residuals, None
        basis, components = np.linalg.qr(residuals.T)
        return components.T, basis

    @property
    def size(self) -> int:
        """How many of the model's outputs are residuals. The constraints follow them."""
        return int(self._reduced[0].shape[1])

    def expanded(self, components: Array) -> Array:
        """From (..., size) back to the weighted residuals."""
        return components if (basis := self._reduced[1]) is None else components @ basis.T

    @cached_property
    def model(self) -> Taylor:
        observed, residuals = self.observed, self._reduced[0]
        x, guide = self.coded(observed.x[self.rows]), residuals
        if observed.noisy:  # most components are noise alone, and would hide the curvature
            near = residuals[: max(len(x) // 2, 2)]
            directions = np.linalg.svd(near - near.mean(axis=0), full_matrices=False)[2]
            guide = residuals @ directions[: len(self.frame) + 1].T
        y = np.c_[residuals, observed.limits[self.rows] / observed.limit_scales]
        ratios = NOISE_RATIOS if observed.noisy else [constants.SMOOTHING * self.smoothed]
        return Taylor.fitted(x, y, observed.counts[self.rows], guide, ratios)

    def squares(self, v: Array) -> float:
        residuals = self.model.predict(v)[: self.size]
        return float(residuals @ residuals)

    def gain(self, v: Array) -> float:
        """By how much the model expects the misfit to fall."""
        before, after = (
            self.observed.misfit(self.expanded(self.model.predict(at)[: self.size]) / self.weights)
            for at in (0 * v, v)
        )
        return before - after

    def limits(self, v: Array) -> Array:
        """The constraints on outputs, each with a margin for the model's error."""
        errors = np.linalg.norm(self.model.scatter[:, self.size :], axis=0)
        margin = constants.BACK_OFF * errors * np.sqrt(self.model.variance(v))
        return np.asarray(self.model.predict(v)[self.size :] + margin * (1 + self.observed.noisy))

    def best(self) -> Array:
        """The allowed point with the least sum of the modelled residuals' squares."""
        space = self.observed.formulation.space
        if not len(self.frame):
            return self.centre
        v = self._solve(np.zeros(len(self.frame)), np.zeros(len(self.frame), bool))
        whole = space.integer[~space.category]
        if whole.any() and not whole.all():
            v = self._solve(self.coded(self.point(v)), whole)
        return self.point(v)

    def _solve(self, start: Array, held: Mask) -> Array:
        """Gauss-Newton's step with Levenberg's damping, then SLSQP in variables that it scales."""
        model, size, free = self.model, self.size, np.eye(len(start))[:, ~held]
        residuals, slopes = model.predict(start)[:size], model.jacobian(start)[:size] @ free
        total = float(residuals @ residuals) + constants.SETTLED
        curvatures, vectors = np.linalg.eigh(slopes.T @ slopes / total)
        gradient, curvatures = vectors.T @ slopes.T @ residuals / total, np.maximum(curvatures, 0)
        dampings = np.geomspace(1e-10, 1e4, 57)
        inside = np.linalg.norm(gradient / (curvatures + dampings[:, None]), axis=1) <= self.reach
        scales = np.sqrt(curvatures + max(dampings[inside.argmax()], 1e-6))
        to_v = free @ vectors / scales

        def squares(w: Array) -> tuple[float, Array]:
            at = model.predict(v := start + to_v @ w)[:size]
            return float(at @ at / total), 2 * at @ model.jacobian(v)[:size] @ to_v / total

        def minimum(function: Any, first: Array, *limits: Any) -> Array:
            constraints = [
                {
                    "type": "ineq",
                    "fun": lambda w, room=room: room(start + to_v @ w)[0],
                    "jac": lambda w, room=room: room(start + to_v @ w)[1] @ to_v,
                }
                for room in (self._room, *limits)
            ]
            options = {"maxiter": 60, "ftol": min(1e-7, max(1e-4 / total, 1e-12))}
            found = optimize.minimize(
                function, first, jac=True, method="SLSQP", constraints=constraints, options=options
            )
            return np.asarray(found.x) if np.isfinite(found.x).all() else first

        def shortfall(w: Array) -> tuple[float, Array]:
            room, rates = self._room_in_outputs(start + to_v @ w)
            missed = np.minimum(room, 0)
            return float(missed @ missed / lacking), 2 * missed @ rates @ to_v / lacking

        w = np.zeros(len(scales))
        if self.observed.limits.size:
            lacking = float(np.sum(np.maximum(self.limits(start), 0) ** 2))
            w = minimum(shortfall, w) if lacking else w
            if not lacking or shortfall(w)[0] < 1e-4:
                w = minimum(squares, w, self._room_in_outputs)
        else:
            w = min(minimum(squares, -gradient / scales), w, key=lambda w: squares(w)[0])
            w = w if w.any() else minimum(squares, w)
        v = start + to_v @ w
        return np.asarray(
            v / max(1.0, np.linalg.norm(v) / (1.01 * self.reach)) if not held.any() else v
        )

    def _room(self, v: Array) -> tuple[Array, Array]:
        """What is left of the region and of the constraints on inputs, and its slopes."""
        space, point = self.observed.formulation.space, self.centre + v @ self.frame
        rows, limits = space.faces
        lengths = np.linalg.norm(rates := rows @ self.frame.T, axis=1)
        matters = lengths > 0
        room = [[self.reach**2 - v @ v], ((limits - rows @ point)[matters] / lengths[matters])]
        slopes = [-2 * v[None], -rates[matters] / lengths[matters, None]]
        if space.curves:
            slack = space.slack(np.vstack([point, point + _DIFFERENCE * self.frame]))
            room, slopes = [*room, slack[0]], [*slopes, (slack[1:] - slack[0]).T / _DIFFERENCE]
        return np.concatenate(room), np.vstack(slopes)

    def _room_in_outputs(self, v: Array) -> tuple[Array, Array]:
        limits = self.limits(v)
        moved = np.array([self.limits(v + step) for step in 1e-5 * np.eye(len(v))])
        return -limits - 1e-9, -(moved - limits).T / 1e-5

    def lacking(
        self,
        about: Array,
        planned: list[Array],
        most: int,
        length: float,
        near: float = constants.NEAR,
    ) -> list[Array]:
        """Points at `length` from `about`, in directions that the runs near it do not span."""
        observed, origin = self.observed, self.coded(about)
        found: list[Array] = []
        for _ in range(min(most, len(self.frame))):
            known = np.vstack([observed.x[observed.alike(self.centre)], *planned, *found])
            offsets = self.coded(known) - origin
            gaps = np.linalg.norm(offsets, axis=1)
            spanned = (offsets / np.maximum(gaps, 1)[:, None])[gaps <= near]
            reaches, directions = np.linalg.eigh(spanned.T @ spanned)
            if reaches[0] >= constants.POISED**2:
                break
            # The other way, or along an axis, where a bound or a failure stands in the way.
            ways = np.vstack([directions[:, 0], -directions[:, 0]])
            if len(self.frame) > 1:
                ways = np.vstack([ways, np.eye(len(origin)), -np.eye(len(origin))])
            taken = {row.tobytes() for row in np.vstack([observed.tried, *planned, *found])}
            points = [self.point(origin + length * way) for way in ways]
            reach = [
                (point.tobytes() not in taken) * abs((self.coded(point) - origin) @ ways[0])
                for point in points
            ]
            if max(reach) < constants.POISED / 2:
                break
            found.append(points[int(np.argmax(np.round(reach, 3)))])
        return found

    def resolving(self, lengths: Callable[[Array], Array], centre: Array) -> "Local":
        """With the axes of the information matrix, in steps, as long as `lengths` makes them.

        That is given each axis's slopes, (size, d). Inputs that have steps keep their own axes.
        """
        space, step = self.observed.formulation.space, self.observed.formulation.step
        slopes = (self.model.jacobian(self.coded(centre))[: self.size] @ self._inverse.T) * step
        axes, real = np.eye(space.size), np.flatnonzero(~space.integer)
        if len(real):
            axes[np.ix_(real, real)] = np.linalg.eigh(slopes[:, real].T @ slopes[:, real])[1].T
        return Local.of(self.observed, centre, axes * lengths(slopes @ axes.T)[:, None])

    @cached_property
    def roughness(self) -> Array:
        return self.observed.roughness(self.observed.row(self.centre))

    @property
    def blur(self) -> float:
        """The standard deviation that roughness gives the sum of squares at the centre."""
        residuals = self.observed.residuals[self.observed.row(self.centre)] * self.weights
        size = float(np.linalg.norm(self.roughness))
        return 2 * max(float(np.linalg.norm(self.roughness @ residuals)), size) + size**2

    def stencil(self) -> "Local":
        """The region where the answer's slopes are measured: as small as the roughness allows."""
        local, size = self, float(np.linalg.norm(self.roughness))
        signal = max(constants.STENCIL, constants.ABOVE_ROUGHNESS * size)
        widest = np.clip(constants.ABOVE_ROUGHNESS * size, constants.WIDEST_STENCIL, 1.0)

        def lengths(slopes: Array) -> Array:
            rates = np.linalg.norm(slopes, axis=0) + 1e-100
            # The bend along the steep axes must not drown the faint slope along a valley.
            faintest = constants.BALANCE * widest * rates.min(initial=np.inf)
            wanted = signal if size else np.clip(faintest, constants.LEAST_STENCIL, signal)
            return np.asarray(np.clip(wanted / rates, constants.LEAST_RADIUS, widest))

        if size:  # a region that has shrunk into the roughness has slopes that mean nothing
            axes = constants.WIDEST_STENCIL * np.eye(len(self.centre))
            local = replace(Local.of(self.observed, self.centre, axes), smoothed=True)
            local = replace(local.resolving(lengths, self.centre), smoothed=True)
        local = local.resolving(lengths, self.centre)
        return replace(local, beyond=0.0 if size else constants.POISED / 3, smoothed=size > 0)

    def design(self, centre: Array) -> "Local":
        """The region across which the residuals change by a few times their noise."""
        scatter = self.model.scatter[:, : self.size] * np.sqrt(self.model.noise_ratio)

        def lengths(slopes: Array) -> Array:
            rates = np.linalg.norm(slopes, axis=0) + 1e-100
            noise = np.linalg.norm(scatter @ (slopes / rates), axis=0)
            wanted = np.maximum(constants.SIGNAL * noise, constants.STENCIL) / rates
            return np.asarray(np.clip(wanted, constants.LEAST_RADIUS, constants.WIDEST_DESIGN))

        return self.resolving(lengths, centre)
