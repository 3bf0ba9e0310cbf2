"""One trust region's rounds: judging its last step, and planning its next."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsmcore.formulation.history import History
from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.methods.calibration import constants
from rsmcore.methods.calibration.local import Local
from rsmcore.methods.calibration.observed import INFEASIBLE, Observed
from rsmcore.methods.calibration.state import CalibrationState, plan_of
from rsmcore.types import Array


@dataclass(frozen=True, eq=False)
class Stepping:
    state: CalibrationState
    region: TrustRegion
    observed: Observed

    @cached_property
    def _row(self) -> int:
        return self.observed.centre_of(self.region)

    @cached_property
    def _local(self) -> Local:
        axes = self.region.radius * self.region.axes
        return Local.of(self.observed, self.observed.x[self._row], axes)

    def judged(self, batch: History) -> TrustRegion:
        """The region after its round: about its best run, and resized by how the step went."""
        observed, radius, promised = self.observed, self.region.radius, self.state.promised
        if promised is not None and len(batch):
            length = min(float(np.linalg.norm(self._local.coded(batch.x[0]))), 1.0)
            merit = observed.merits[observed.row(batch.x[0])] if batch.ok[0] else math.inf
            ratio = (observed.merits[self._row] - merit) / promised
            if ratio > constants.GOOD:
                radius *= max(constants.GROWTH * length, constants.SHRINKING)
            elif ratio > constants.POOR:
                radius *= max(length, constants.SHRINKING)
            elif self.state.poised or not batch.ok[0] or len(batch) > 1:
                # Otherwise the slopes were to blame, and get a run first.
                radius *= constants.SHRINKING * max(length, constants.SHRINKING**2)
        elif not batch.ok.all():
            radius *= constants.SHRINKING
        best = min([self._row, *map(observed.row, batch.good.x)], key=observed.merits.__getitem__)
        centre = observed.x[best] / observed.formulation.step
        update = {"centre": centre.tolist(), "radius": min(radius, constants.MOST_RADIUS)}
        return self.region.model_copy(update=update)

    def planned(self, left: int, width: int) -> CalibrationState | None:
        """With the region's next round of about `width` runs, or None if it has converged."""
        local, size = self._local, len(self._local.frame)
        least = constants.LOST_IN_NOISE if self.observed.noisy else constants.LEAST_RADIUS
        if self.region.radius < least or not size:
            return None
        gaps = local.lacking(local.centre, [], size, constants.SPACING)
        if gaps and len(local.rows) <= size:
            return self._measuring("slopes", gaps)
        stencil = local.stencil() if self._contends else None
        if stencil is not None and stencil.smoothed:
            return self._smoothing(replace(stencil, reach=constants.REACH))
        gain = self._gain(point := local.best()) - local.blur
        if stencil is not None:
            lacking = stencil.lacking(local.centre, [], size, 1.0)
            if lacking and (gain < constants.STENCIL**2 or left <= len(lacking) + 1):
                return self._measuring("slopes", lacking)
            if gain < constants.SETTLED:
                return self._replicate() if left > 2 * (size + 2) else None
        elif gain < constants.SETTLED + constants.ROUGHLY * self._to_go:
            return self._measuring("slopes", gaps) if gaps else None
        plan = plan_of("step", [point]) + plan_of("slopes", self._beside(point, width))
        return self.state.but(region=self._turned(), plan=plan, promised=gain, poised=not gaps)

    def _smoothing(self, stencil: Local) -> CalibrationState | None:
        """Where the outputs are rough: a run on each side of the stencil, then its model's best.

        Luck can move the best run for ever, so the rounds of this are counted.
        """
        rounds, tried = self.region.stalled + 1, stencil.coded(self.observed.tried)
        region = self.region.model_copy(update={"stalled": rounds})
        sides = [stencil.point(sign * way) for way in np.eye(len(tried.T)) for sign in (1, -1)]
        gaps = [np.linalg.norm(tried - stencil.coded(side), axis=1).min() for side in sides]
        lacking = [side for side, gap in zip(sides, gaps, strict=True) if gap > constants.SIDE]
        if lacking and rounds <= constants.ROUGH_ROUNDS - 2:
            return self._measuring("slopes", lacking).but(region=region)
        gain = stencil.gain(stencil.coded(point := stencil.best()))
        known = (self.observed.tried == point).all(axis=1).any()
        if known or gain < constants.SETTLED + stencil.blur / 2 or rounds > constants.ROUGH_ROUNDS:
            return None
        return self._measuring("step", [point]).but(region=region)

    def _measuring(self, purpose: str, points: list[Array]) -> CalibrationState:
        return self.state.but(plan=plan_of(purpose, points), promised=None)

    def _gain(self, point: Array) -> float:
        """In merit, as the model expects it."""
        local, v = self._local, self._local.coded(point)
        if (self.observed.tried == point).all(axis=1).any():
            return 0.0
        if self.observed.merits[self._row] < INFEASIBLE:
            return local.gain(v)
        before, after = (local.model.predict(at)[local.size :].clip(0).sum() for at in (0 * v, v))
        return INFEASIBLE * float(before - after) * bool(after < (1 - constants.ROUGHLY) * before)

    @property
    def _behind(self) -> float:
        merits = np.minimum(self.observed.merits, INFEASIBLE)
        return float(merits[self._row] - merits[self.observed.best])

    @property
    def _contends(self) -> bool:
        """Whether it may hold the answer, and so is worth running to the end."""
        if self.state.phase == "polish":
            return True
        return self._behind < 1 and self.observed.looks_right(self._row)

    @property
    def _to_go(self) -> float:
        """What it would have to gain to matter."""
        origin = np.zeros(len(self._local.frame))
        return self._behind if self._behind > 1 else self._local.squares(origin)

    def _replicate(self) -> CalibrationState | None:
        """A simulator may have no noise at the start, as when an epidemic dies out there."""
        runs = (self.observed.tried == self._local.centre).all(axis=1).sum()
        return self._measuring("replicate", [self._local.centre]) if runs < 2 else None

    def _beside(self, point: Array, width: int) -> list[Array]:
        """Runs for the slopes: here if the last step failed, and else where this one lands."""
        local, state = self._local, self.state
        if state.promised is not None and state.plan[0][1] != local.centre.tolist():
            return local.lacking(local.centre, [point], max(width - 1, 1), constants.SPACING)
        length = np.clip(np.linalg.norm(local.coded(point)), constants.SHRINKING, 1)
        return local.lacking(point, [point], width - 1, constants.SPACING * float(length))

    def _turned(self) -> TrustRegion:
        local, space = self._local, self.observed.formulation.space
        if np.count_nonzero(real := ~space.integer) < 2:
            return self.region
        slopes = local.model.slopes[: local.size, real[~space.category]]
        squares = local.squares(np.zeros(len(local.frame)))
        return self.region.turned(slopes.T @ slopes, constants.TURN * squares, real)
