"""Calibration: Gauss-Newton steps on models of the residuals, in one trust region after another.

The residuals are modelled and then squared, as in DFO-LS (Cartis et al. 2019), since they are far
simpler than their sum. Where the simulator has noise, the regions only find the basin, and the rest
of the budget goes to designs around its best point.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsmcore.designs.space_filling import maximin_latin_hypercube, place
from rsmcore.digits import assignments, number
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.methods.calibration import constants, restarts
from rsmcore.methods.calibration.assessment import Assessment
from rsmcore.methods.calibration.averaging import averaged
from rsmcore.methods.calibration.local import Local
from rsmcore.methods.calibration.observed import Observed
from rsmcore.methods.calibration.state import CalibrationState, Plan, plan_of
from rsmcore.methods.calibration.stepping import Stepping
from rsmcore.methods.protocol import Answer, Method, Trial, Verdict
from rsmcore.types import Json

_NEXT = {
    "step": "The next run goes to the best point of the residuals' models.",
    "slopes": "The next runs measure the residuals' slopes.",
    "replicate": "The next run repeats one, to see whether there is noise there.",
    "explore": "The next runs look for a better fit elsewhere.",
    "average": "The next runs average the simulator's noise out.",
    "converged": "More runs would not change the fit.",
}


class Decision(NamedTuple):
    state: CalibrationState
    standing: str  # the best fit so far, in words


class Calibrate(Method[CalibrationState, Decision]):
    """All is decided in `fit`, whose model plans the next round too."""

    state_type = CalibrationState
    early_stop = "converged"

    @property
    def _size(self) -> int:
        return int(np.count_nonzero(~self.space.category))

    @property
    def _reserve(self) -> int:
        """Runs that are kept for the answer's slopes."""
        return self._size + 2

    @property
    def _width(self) -> int:
        """The runs that a round can use well. Each step needs the one before it."""
        rounds = self.formulation.study.budget // self.formulation.group // constants.ROUNDS_WANTED
        return max(1, min(self.formulation.parallel, rounds))

    def least_budget(self) -> int:
        return 2 * self._reserve if self.space.size else 2

    def start(self) -> CalibrationState:
        return CalibrationState(centre=self.formulation.start.tolist())

    def design(self, state: CalibrationState, history: History) -> list[Trial]:
        plan = state.plan or self._spread(history)
        # Every run has a seed of its own: a fit to one seed's noise would be no fit of the mean.
        return [Trial(np.array(at), purpose) for purpose, at in plan[: max(self.left(history), 0)]]

    def _spread(self, history: History) -> Plan:
        """The first round, which shows whether there is noise too, or one to find a new region."""
        plan: Plan = []
        count = max(math.ceil(constants.OPENING * (self._size + 1)), self._width)
        if not history.spent:
            known = Observed.of(self.formulation, history)
            start = known.x[known.best] if len(known.x) else self.formulation.start
            plan = plan_of("start", [self.space.snap(start)] * 2)
            count = 0 if len(known.x) > count else count + -(count + 2) % self._width
        if not (count and self.space.size):
            return plan
        rng = self.formulation.seeds.generator(len(history))
        coded = constants.INNER * maximin_latin_hypercube(self.space.size, max(count, 2), rng)
        coded += rng.uniform(-1, 1, coded.shape) * min(1 / count, 1 - constants.INNER)
        taken = np.vstack([history.x, *(point for _, point in plan)])
        return plan + plan_of("explore", place(self.space, coded, count, rng, taken))

    def fit(self, state: CalibrationState, batch: History, history: History) -> Decision:
        observed, left = Observed.of(self.formulation, history), self.left(history)
        if not observed.allowed.any():
            return Decision(state.but(plan=[]), "No run has worked yet.")
        if not state.frame:
            state = state.but(centre=observed.x[observed.best].tolist())
        searched = max(constants.SEARCH_SHARE * self.formulation.budget, self._reserve)
        if observed.noisy and (history.spent >= searched or left <= self._reserve):
            state = state.but(phase="average")
        if state.phase != "average":
            state = self._searching(state, batch, observed, left)
        if state.phase == "average":
            state = averaged(state, _around(state, observed))
            return Decision(state, f"The best fit so far is at {self._where(state)}.")
        squares = number(float(np.sum(observed.residuals[observed.best] ** 2)))
        label = self.formulation.labels[0]
        return Decision(state, f"The least {label} so far is {squares}, at {self._where(state)}.")

    def _searching(
        self, state: CalibrationState, batch: History, observed: Observed, left: int
    ) -> CalibrationState:
        if state.region is not None:
            state = state.but(region=Stepping(state, state.region, observed).judged(batch))
        while not state.stop:
            if state.region is None:
                state = restarts.opened(state, observed, has_runs=left > 2 * self._reserve)
            if (region := state.region) is None:
                break
            has_runs = state.phase == "polish" or left > self._reserve
            goes_on = has_runs and not restarts.rejoins(state, region, observed)
            if goes_on and (
                planned := Stepping(state, region, observed).planned(left, self._width)
            ):
                return planned
            state = restarts.ended(state, region, observed)
        return state

    def _where(self, state: CalibrationState) -> str:
        return assignments(self.space.named(state.centre))

    def test(self, state: CalibrationState, fit: Decision) -> Verdict:
        word = fit.state.stop or (fit.state.plan[0][0] if fit.state.plan else "explore")
        return Verdict(decision=word, reason=f"{fit.standing} {_NEXT[word]}")

    def step(self, state: CalibrationState, fit: Decision, verdict: Verdict) -> CalibrationState:
        return fit.state

    def describe(self, fit: Decision) -> Json:
        region = fit.state.region
        return {"radius": region and region.radius, "regions ended": len(fit.state.optima)}

    def reopen(self, state: CalibrationState) -> CalibrationState:
        """A search that the budget cut short goes on as planned; one that ended looks elsewhere."""
        if state.phase == "average" or state.stop is None:
            return state.but(stop=None, phase="search" if state.phase == "polish" else state.phase)
        return state.but(stop=None, phase="search", plan=[], fruitless=0)

    def answer(self, state: CalibrationState, history: History) -> Answer:
        kept = state.model_dump(mode="json", include={"centre", "frame", "optima"})
        return Answer(point=state.centre, details={"search": kept})

    def reassess(self, state: CalibrationState, history: History, answer: Answer) -> Answer:
        return answer


def assessed(formulation: Formulation, answer: Answer, history: History) -> Assessment:
    """What all the runs say about an answer of this method."""
    observed = Observed.of(formulation, history)
    state = CalibrationState.model_validate(answer.details["search"])
    if not state.frame:  # without noise no run is lucky, so one that the user added may be best
        state = state.but(centre=restarts.preferred(state, observed).tolist())
    optima = [observed.centre_of(region) for region in state.optima]
    return Assessment(_around(state, observed), optima)


def _around(state: CalibrationState, observed: Observed) -> Local:
    """The model about the best point, in the region that its last runs were made for."""
    centre, axes = np.array(state.centre), np.eye(len(state.centre))
    if state.frame:
        local = Local(observed, centre, np.array(state.frame))
    elif observed.noisy:
        local = Local.of(observed, centre, constants.WIDEST_DESIGN / 2 * axes)
    else:
        local = Local.of(observed, centre, constants.WIDEST_STENCIL * axes).stencil()
    return replace(local, reach=constants.REACH)
