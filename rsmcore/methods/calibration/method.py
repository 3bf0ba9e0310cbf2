"""Calibration: Gauss-Newton steps on models of the residuals, in one trust region after another.

The residuals are modelled and then squared, as in DFO-LS (Cartis et al. 2019), since they are far
simpler than their sum. Where the simulator has noise, the regions only find the basin, and the rest
of the budget goes to designs around its best point, which average the noise out.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rsmcore.designs.space_filling import maximin_latin_hypercube, place
from rsmcore.digits import assignments, number
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.methods.auto import regions
from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.methods.calibration import constants
from rsmcore.methods.calibration.assessment import Assessment
from rsmcore.methods.calibration.local import Local
from rsmcore.methods.calibration.observed import INFEASIBLE, Observed
from rsmcore.methods.protocol import Answer, Method, State, Trial, Verdict
from rsmcore.types import Array, Json

Plan = list[tuple[str, list[float]]]  # each run's purpose and point

_NEXT = {
    "step": "The next run goes to the best point of the residuals' models",
    "slopes": "The next runs measure the residuals' slopes",
    "replicate": "The next run repeats it, to see whether there is noise there",
}


class CalibrationState(State):
    """`centre` is the best point so far."""

    region: TrustRegion | None = None  # the one that gets the runs
    optima: list[TrustRegion] = []  # those that have ended
    fruitless: int = 0  # of them, how many in a row found nothing better
    phase: Literal["search", "polish", "average"] = "search"
    plan: Plan = []  # the next round; if it is empty, points spread over the ranges
    promised: float | None = None  # the gain of the plan's first run, if that is a step
    poised: bool = False  # whether the model that promised it had runs in every direction
    frame: list[list[float]] = []  # the design's axes, while averaging


@dataclass(frozen=True)
class Decision:
    state: CalibrationState
    word: str
    reason: str


class Calibrate(Method[CalibrationState, Decision]):
    """All is decided in `fit`, whose model plans the next round too."""

    state_type = CalibrationState
    early_stop = "converged"

    @property
    def _size(self) -> int:
        return int(np.count_nonzero(~self.space.category))

    def least_budget(self) -> int:
        return 2 * self._size + 4 if self.space.size else 2

    def start(self) -> CalibrationState:
        return CalibrationState(centre=self.formulation.start.tolist())

    def design(self, state: CalibrationState, history: History) -> list[Trial]:
        plan = state.plan or self._spread(state, history)
        # Every run has a seed of its own: a fit to one seed's noise would be no fit of the mean.
        trials = [Trial(np.array(point), purpose) for purpose, point in plan]
        return trials[: max(self.left(history), 0)]

    def _spread(self, state: CalibrationState, history: History) -> Plan:
        """The first round, which shows whether there is noise too, or one to find a new region."""
        plan: Plan = []
        count = max(math.ceil(constants.OPENING * (self._size + 1)), self._width)
        if not history.spent:
            known = Observed.of(self.formulation, history)
            start = known.x[known.best] if len(known.x) else self.formulation.start
            start = self.space.snap(start)
            plan = [("start", start.tolist())] * 2
            count = 0 if len(known.x) > count else count + -(count + 2) % self._width
        if not (count and self.space.size):
            return plan
        rng = self.formulation.seeds.generator(len(history))
        taken = np.vstack([history.x, *(point for _, point in plan)])
        # Short of the bounds, where simulators often fail or do nothing.
        coded = 0.75 * maximin_latin_hypercube(self.space.size, max(count, 2), rng)
        coded = coded + rng.uniform(-1, 1, coded.shape) * min(0.75 / count, 0.2)
        points = place(self.space, coded, count, rng, taken)
        return plan + [("explore", point.tolist()) for point in points]

    @property
    def _width(self) -> int:
        """The runs that a round can use well. Each step needs the one before it."""
        study = self.formulation.study
        rounds = study.budget // self.formulation.group // constants.ROUNDS_WANTED
        return max(1, min(self.formulation.parallel, rounds))

    def fit(self, state: CalibrationState, batch: History, history: History) -> Decision:
        observed, left = Observed.of(self.formulation, history), self.left(history)
        if not observed.allowed.any():
            return Decision(_with(state, plan=[]), "explore", "No run has worked yet.")
        if state.phase == "average" or (observed.noisy and self._searched(history)):
            return self._average(state, observed)
        state = _with(state, centre=observed.x[observed.best].tolist())
        if state.region is not None:
            state = _with(state, region=self._judged(state, state.region, batch, observed))
        while True:
            if state.region is not None and state.phase == "search" and left <= self._reserve:
                state = self._ended(state, observed)
            if state.region is None:
                state = self._opened(state, observed, left, explored=not state.plan)
            if state.phase == "average":
                return self._average(state, observed)
            if state.stop:
                return self._said(state, observed, "converged", "The fit has converged")
            if state.region is None:
                said = "A better fit is looked for elsewhere"
                return self._said(_with(state, plan=[]), observed, "explore", said)
            if planned := self._planned(state, state.region, observed, left):
                word = planned.plan[0][0]
                return self._said(planned, observed, word, _NEXT[word])
            state = self._ended(state, observed)

    @property
    def _reserve(self) -> int:
        """Runs that are kept for the answer's slopes."""
        return self._size + 2

    def _searched(self, history: History) -> bool:
        share = constants.SEARCH_SHARE * self.formulation.budget
        return history.spent >= max(share, self._size + 2) or self.left(history) <= self._reserve

    def _local(self, region: TrustRegion, observed: Observed) -> Local:
        centre = observed.x[observed.row(np.array(region.centre) * self.formulation.step)]
        return Local.of(observed, centre, region.radius * region.axes)

    def _judged(
        self, state: CalibrationState, region: TrustRegion, batch: History, observed: Observed
    ) -> TrustRegion:
        """The region after its round: about its best run, and resized by how the step went."""
        local, radius = self._local(region, observed), region.radius
        before = observed.row(local.centre)
        rows = [before, *(observed.row(x) for x in batch.good.x)]
        if state.promised is not None and len(batch):
            length = min(float(np.linalg.norm(local.coded(batch.x[0]))), 1.0)
            merit = observed.merits[observed.row(batch.x[0])] if batch.ok[0] else math.inf
            ratio = (observed.merits[before] - merit) / state.promised
            if ratio > constants.GOOD:
                radius *= max(constants.GROWTH * length, constants.SHRINKING)
            elif ratio > constants.POOR:
                radius *= max(length, constants.SHRINKING)
            elif state.poised or not batch.ok[0] or len(batch) > 1:
                radius *= constants.SHRINKING * max(length, constants.SHRINKING**2)
        elif not batch.ok.all():
            radius *= constants.SHRINKING
        centre = observed.x[min(rows, key=observed.merits.__getitem__)] / self.formulation.step
        update = {"centre": centre.tolist(), "radius": min(radius, constants.MOST_RADIUS)}
        return region.model_copy(update=update)

    def _planned(
        self, state: CalibrationState, region: TrustRegion, observed: Observed, left: int
    ) -> CalibrationState | None:
        """With the region's next round, or None if it has come to its end."""
        least = constants.LOST_IN_NOISE if observed.noisy else constants.LEAST_RADIUS
        if region.radius < least or not self._size or self._rejoins(state, region, observed):
            return None
        local, width = self._local(region, observed), self._width
        row = observed.row(local.centre)
        gaps = local.lacking(local.centre, [], self._size, constants.SPACING)
        if gaps and len(local.rows) <= self._size:
            return _with(state, plan=_plan("slopes", gaps), promised=None)
        point = local.best()
        gain = local.gain(v := local.coded(point))
        if observed.merits[row] >= INFEASIBLE:
            missed = [
                np.maximum(local.model.predict(at)[local.size :], 0).sum() for at in (0 * v, v)
            ]
            gain = INFEASIBLE * (missed[0] - missed[1]) * (missed[1] < 0.99 * missed[0])
        gain *= not (observed.tried == point).all(axis=1).any()
        excess = min(observed.merits[row], INFEASIBLE) - min(observed.merits.min(), INFEASIBLE)
        right = not observed.noisy and excess < 1 and observed.looks_right(observed.residuals[row])
        finely = right or state.phase == "polish"
        worth = constants.SETTLED
        if not finely:
            worth += constants.ROUGHLY * (excess if excess > 1 else local.squares(0 * v))
        stencil = local.stencil()
        fine = stencil.lacking(local.centre, [], self._size, 1.0) if finely else []
        if fine and (gain < constants.STENCIL**2 or left <= len(fine) + 1):
            return _with(state, plan=_plan("slopes", fine), promised=None)
        if gain < worth:
            if not finely and gaps:
                return _with(state, plan=_plan("slopes", gaps), promised=None)
            return self._replicated(state, observed, row, left) if finely else None
        failed = (
            state.promised is not None
            and state.region is not None
            and not (np.array(state.plan[0][1]) == local.centre).all()
        )
        extra = local.lacking(local.centre, [point], max(width - 1, failed), constants.SPACING)
        if not failed and width > 1:
            extra = local.lacking(point, [point], width - 1, constants.SPACING * _length(v))
        hessian = local.model.slopes[: local.size].T @ local.model.slopes[: local.size]
        region = self._turned(region, hessian, local.squares(0 * v))
        plan = _plan("step", [point]) + _plan("slopes", extra)
        return _with(state, region=region, plan=plan, promised=gain, poised=not gaps)

    def _turned(self, region: TrustRegion, hessian: Array, squares: float) -> TrustRegion:
        real = ~self.space.integer
        if real.sum() < 2:
            return region
        ordered = real[~self.space.category]
        return region.turned(hessian[np.ix_(ordered, ordered)], constants.TURN * squares, real)

    def _replicated(
        self, state: CalibrationState, observed: Observed, row: int, left: int
    ) -> CalibrationState | None:
        """A simulator may have no noise at the start, as when an epidemic dies out there."""
        again = state.plan[:1] == _plan("replicate", [observed.x[row]])
        if observed.counts[row] > 1 or again or left <= 2 * self._reserve:
            return None
        return _with(state, plan=_plan("replicate", [observed.x[row]]), promised=None)

    def _rejoins(self, state: CalibrationState, region: TrustRegion, observed: Observed) -> bool:
        """Whether it has come near a better optimum that is known."""
        step = self.formulation.step
        own = observed.row(centre := np.array(region.centre) * step)
        for other in state.optima if state.phase == "search" else []:
            row = observed.row(np.array(other.centre) * step)
            gap = regions.distances(self.space, centre[None], observed.x[[row]])[0, 0]
            if gap < constants.REJOINED and observed.merits[row] <= observed.merits[own]:
                return True
        return False

    def _ended(self, state: CalibrationState, observed: Observed) -> CalibrationState:
        assert state.region is not None
        region = state.region.model_copy(update={"retired": True})
        row = observed.row(np.array(region.centre) * self.formulation.step)
        if state.phase == "polish":
            return _with(state, region=None, stop="converged")
        merits = [observed.merits[self._row(other, observed)] for other in state.optima]
        luck = np.sum(observed.residuals[row] ** 2 * observed.weights(observed.residuals[row]) ** 2)
        better = (
            observed.merits[row] < min(merits, default=math.inf) - 1 - observed.noisy * 3 * luck
        )
        optima = sorted(
            [*state.optima, region], key=lambda r: observed.merits[self._row(r, observed)]
        )
        fruitless = 0 if better else state.fruitless + 1
        return _with(
            state, region=None, optima=optima[: constants.MOST_OPTIMA], fruitless=fruitless
        )

    def _row(self, region: TrustRegion, observed: Observed) -> int:
        return observed.row(np.array(region.centre) * self.formulation.step)

    def _opened(
        self, state: CalibrationState, observed: Observed, left: int, explored: bool
    ) -> CalibrationState:
        """With a new region, or the best one again if the search is over, or none to explore."""
        if state.stop:
            return state
        step, best = self.formulation.step, observed.best
        if not state.optima:
            return _with(
                state, region=TrustRegion.at(observed.x[best] / step, constants.FIRST_RADIUS)
            )
        right = observed.merits[best] < INFEASIBLE and observed.looks_right(
            observed.residuals[best]
        )
        patience = constants.FRUITLESS if right else constants.FRUITLESS_IF_WRONG
        if observed.noisy:  # no single run looks right
            patience = constants.FRUITLESS_IN_NOISE
        patience *= math.prod(int(w) + 1 for w in self.space.width[self.space.category])
        if state.fruitless >= patience or left <= 2 * self._reserve or not self.space.size:
            if observed.noisy:
                return _with(state, phase="average")
            region = state.optima[0].model_copy(update={"retired": False})
            radius = max(region.radius, constants.WIDEST_STENCIL)
            update = {"centre": (observed.x[best] / step).tolist(), "radius": radius}
            return _with(
                state, phase="polish", region=region.model_copy(update=update), promised=None
            )
        known = np.array([at for each in state.optima for at in (each.centre, each.origin)]) * step
        merits = np.where(observed.allowed, observed.merits, np.inf)
        rows = regions.starts(self.space, observed.x, merits, known)
        start = self.formulation.start[None]
        if regions.distances(self.space, start, known).min() > constants.REJOINED:
            # It may be the user's own guess, which can lie in the right basin and yet fit badly.
            rows = np.r_[np.flatnonzero((observed.x == start).all(axis=1)), rows]
        if not len(rows):
            return _with(state, fruitless=state.fruitless + explored)
        region = TrustRegion.at(observed.x[rows[0]] / step, constants.FIRST_RADIUS)
        return _with(state, region=region, promised=None)

    def _average(self, state: CalibrationState, observed: Observed) -> Decision:
        """Move to the model's best point, and spread a round of runs around it."""
        k = self._size
        if not state.frame:
            state = _with(state, centre=observed.x[observed.best].tolist())
        last = _around(state, observed)
        local = last.design(centre := last.best())
        rng = self.formulation.seeds.generator(len(observed.tried))
        count = max(k + 1, math.ceil(constants.ROUND_SHARE * len(observed.tried)))
        count += -count % self.formulation.parallel
        repeats = math.ceil(count / constants.MOST_POINTS)
        ways = [np.linalg.qr(rng.normal(size=(k, k)))[0] for _ in range(count // max(k, 1) + 1)]
        points = [local.point(sign * way) for each in ways for way in each for sign in (1, -1)]
        # On a sphere alone, the curvature could not be told from the level.
        points = [p for at in range(0, len(points), 2) for p in (*points[at : at + 2], centre)]
        points = [point for point in points or [centre] * count for _ in range(repeats)][:count]
        update = {"centre": centre.tolist(), "frame": local.frame.tolist(), "region": None}
        precise = state.frame and self._precise(last, centre)
        state = _with(state, **update, phase="average", plan=_plan("average", points))
        if precise:
            said = "The simulator's noise no longer matters beside the measurements' error"
            return self._said(_with(state, stop="converged"), observed, "converged", said)
        return self._said(state, observed, "average", "The next runs average the noise out")

    def _precise(self, local: Local, best: Array) -> bool:
        """Whether the estimate's variance is nearly all the measurements'."""
        model = local.model
        if (
            len(local.rows) < constants.FEWEST_TO_STOP * (self._size + 1)
            or local.observed.limits.size
        ):
            return False
        directions = np.linalg.qr(model.slopes[: local.size])[0]
        added = ((model.scatter[:, : local.size] @ directions) ** 2).sum(axis=0).max(initial=0)
        settled = local.gain(local.coded(best)) < constants.SETTLED
        return bool(settled and added * model.trend_covariance[0, 0] < constants.PRECISE)

    def _said(self, state: CalibrationState, observed: Observed, word: str, said: str) -> Decision:
        label, centre = self.formulation.labels[0], np.array(state.centre)
        where = assignments(self.space.named(centre))
        if state.phase == "average":
            return Decision(state, word, f"The best fit so far is at {where}. {said}.")
        squares = number(float(np.sum(observed.residuals[observed.row(centre)] ** 2)))
        return Decision(state, word, f"The least {label} so far is {squares}, at {where}. {said}.")

    def test(self, state: CalibrationState, fit: Decision) -> Verdict:
        return Verdict(decision=fit.word, reason=fit.reason)

    def step(self, state: CalibrationState, fit: Decision, verdict: Verdict) -> CalibrationState:
        return fit.state

    def describe(self, fit: Decision) -> Json:
        region = fit.state.region
        return {"radius": region and region.radius, "regions ended": len(fit.state.optima)}

    def reopen(self, state: CalibrationState) -> CalibrationState:
        if state.phase == "average":
            return _with(state, stop=None)
        return _with(state, stop=None, phase="search", region=None, plan=[], fruitless=0)

    def answer(self, state: CalibrationState, history: History) -> Answer:
        kept = state.model_dump(mode="json", include={"centre", "frame", "optima"})
        return Answer(point=state.centre, details={"search": kept})

    def reassess(self, state: CalibrationState, history: History, answer: Answer) -> Answer:
        return answer


def assessed(formulation: Formulation, answer: Answer, history: History) -> Assessment:
    """What all the runs say about an answer of this method."""
    observed = Observed.of(formulation, history)
    state = CalibrationState.model_validate(answer.details["search"])
    # Without noise no run is lucky, so one that the user has added may be the answer.
    centre = formulation.space.snap(answer.point) if state.frame else _preferred(state, observed)
    optima = (
        np.array([region.centre for region in state.optima]) * formulation.step
        if state.optima
        else np.empty(0)
    )
    return Assessment(_around(_with(state, centre=centre.tolist()), observed), optima)


def _preferred(state: CalibrationState, observed: Observed) -> Array:
    """The best run or, if several optima fit alike, as by symmetry, the one nearest the start."""
    formulation = observed.formulation
    rows = [observed.row(np.array(region.centre) * formulation.step) for region in state.optima]
    tied = observed.merits[rows] < observed.merits[observed.best] + constants.TIED
    points = observed.x[[observed.best, *np.array(rows, int)[tied]]]
    gaps = regions.distances(formulation.space, points, np.array([formulation.start, points[0]]))
    gaps[1:, 0] += gaps[1:, 1] < constants.REJOINED  # that is the best run's own optimum
    return np.asarray(points[gaps[:, 0].argmin()])


def _around(state: CalibrationState, observed: Observed) -> Local:
    """The model about the best point, in the region that its last runs were made for."""
    centre = np.array(state.centre)
    if state.frame:
        local = Local(observed, centre, np.array(state.frame))
    elif observed.noisy:
        local = Local.of(observed, centre, constants.WIDEST_DESIGN / 2 * np.eye(len(centre)))
    else:
        local = Local.of(observed, centre, constants.WIDEST_STENCIL * np.eye(len(centre))).stencil()
    return replace(local, reach=constants.REACH)


def _with(state: CalibrationState, **changes: object) -> CalibrationState:
    return state.model_copy(update=changes)


def _plan(purpose: str, points: list[Array]) -> Plan:
    return [(purpose, point.tolist()) for point in points]


def _length(v: Array) -> float:
    return max(min(float(np.linalg.norm(v)), 1.0), constants.SHRINKING)
