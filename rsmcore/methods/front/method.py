"""Several objectives: model them all, and choose each run for what it adds to the front."""

from dataclasses import dataclass, replace

import numpy as np

from rsmcore.digits import number
from rsmcore.errors import StudyError
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.formulation.rescaling import likely_logarithmic
from rsmcore.methods.auto import constants as auto
from rsmcore.methods.auto import opening
from rsmcore.methods.auto.state import SurrogateState
from rsmcore.methods.auto.surrogate import Surrogate
from rsmcore.methods.front import constants
from rsmcore.methods.front.answer import UNTESTED, answer_of, reassessed
from rsmcore.methods.front.planning import plan
from rsmcore.methods.front.tracing import Tracer, anywhere
from rsmcore.methods.protocol import Answer, Method, Trial, Verdict
from rsmcore.models.metamodels import Metamodels
from rsmcore.models.penalties import without_penalties
from rsmcore.solver.back_off import OBJECTIVE_MULTIPLE
from rsmcore.types import Array, Json

_SOLVED = 2  # points of the front in each round, besides its ends


class FrontState(SurrogateState):
    """`centre` is the point of the front that is nearest to all its others."""

    front: list[list[float]] = []  # or, while none is feasible, the closest points


@dataclass(frozen=True, eq=False)
class Fit:
    state: FrontState
    verdict: Verdict
    models: Metamodels | None = None  # None until enough runs have worked


class Front(Method[FrontState, Fit]):
    """See docs/tradeoffs.md."""

    state_type = FrontState
    early_stop = "converged"

    def __init__(self, formulation: Formulation) -> None:
        super().__init__(formulation)
        study = formulation.study
        for key, refused, mend in [
            ("method", study.method != "auto", f'"{study.method}" takes one; use method = "auto"'),
            ("tolerance", study.tolerance is not None, 'method "auto" uses the budget; remove it'),
            ("starts", study.starts > 1, 'one search by "auto" traces the front; remove it'),
            ("baseline", study.baseline, "there is no one gain over the start; remove it"),
            ("inputs", not self.space.size, "something must vary; give an input a range"),
        ]:
            if refused:
                raise StudyError(f"{key}: the study has several objectives, and {mend}")

    def least_budget(self) -> int:
        return min(self.space.size, auto.MANY_INPUTS) + 4

    def start(self) -> FrontState:
        log_inputs = likely_logarithmic(self.formulation)
        return FrontState(centre=self.formulation.start.tolist(), log_inputs=log_inputs)

    def _observed(self, history: History) -> History:
        """With the responses of `Formulation.joint`. A penalty in any objective is a failure."""
        joint, ok = self.formulation.joint, history.ok
        y = joint.observe(history.x, history.measured)
        for index in range(1, joint.objectives):
            alone = np.where(history.ok[:, None], np.c_[y[:, index], history.y[:, 1:]], np.nan)
            ok = ok & without_penalties(replace(history, y=alone)).ok
        return replace(history, y=np.where(ok[:, None], y, np.nan))

    def _search(self, state: FrontState, history: History) -> Surrogate[FrontState]:
        observed = map(self._observed, (history, self.pending))
        return Surrogate(self.formulation.joint, state, *observed)

    def _front(self, search: Surrogate[FrontState], state: FrontState) -> Array:
        return search.scaled(state.front or [state.centre])

    def design(self, state: FrontState, history: History) -> list[Trial]:
        if self.left(history) <= 0:
            return []
        search = self._search(state, history)
        rng = self.formulation.seeds.generator(len(search.begun))
        trials = opening.without_models(search, self.left(history), rng)
        if trials is None:
            if state.learned is None:  # earlier runs take the opening design's place
                state = self.fit(state, history, history).state
                search = self._search(state, history)
            tracer = _tracer(search, search.stored()[1])
            trials = plan(search, tracer, self._front(search, state), rng)
        return [replace(trial, point=search.given(trial.point)) for trial in trials]

    def fit(self, state: FrontState, batch: History, history: History) -> Fit:
        search = self._search(state, history)
        if not search.can_fit:
            worked = f"Only {search.history.ok.sum()} of {len(history)} runs have worked"
            reason = f"{worked}, so more points are tried."
            return Fit(state, Verdict(decision="too few runs", reason=reason))
        search, models = search.rescaled(search.refitted())
        state = search.state
        tracer, rng = _tracer(search, models), self.formulation.seeds.generator(len(history))
        pool = np.vstack([self._front(search, state), anywhere(models, constants.RANDOM, rng)])
        front = tracer.bred(pool, constants.GENERATIONS, rng)
        solved = tracer.solved(front, rng.permutation(len(front))[:_SOLVED])
        front = tracer.bred(np.vstack([front, solved]), constants.GENERATIONS, rng)
        offsets = (front - front.mean(axis=0)) / search.formulation.space.width
        points = [search.given(point).tolist() for point in front]
        centre = points[np.argmin(np.linalg.norm(offsets, axis=1))]
        changes = {"front": points, "centre": centre, "learned": models.hyperparameters}
        return Fit(state.model_copy(update=changes), _verdict(tracer, front), models)

    def test(self, state: FrontState, fit: Fit) -> Verdict:
        return fit.verdict

    def step(self, state: FrontState, fit: Fit, verdict: Verdict) -> FrontState:
        return fit.state

    def answer(self, state: FrontState, history: History) -> Answer:
        search = self._search(state, history)
        if not search.can_fit:
            notes = ["Too few runs have worked to trace a front."]
            point = search.given(search.best_observed).tolist()
            return Answer(point=point, optimality=UNTESTED, notes=notes)
        rng = self.formulation.seeds.generator(len(history))
        return answer_of(search, self._front(search, state), rng)

    def overlaps(self, state: FrontState) -> bool:
        return True

    def reassess(self, state: FrontState, history: History, answer: Answer) -> Answer:
        return reassessed(self._search(state, history), answer) if answer.front else answer

    def describe(self, fit: Fit) -> Json:
        if fit.models is None:
            return {}
        labelled = zip(self.formulation.joint.responses, fit.models.responses, strict=True)
        return {
            "runs": len(fit.models.data.runs),
            "log_inputs": fit.state.log_inputs,
            "responses": {response.text: model.summary() for response, model in labelled},
        }


def _tracer(search: Surrogate[FrontState], models: Metamodels) -> Tracer:
    """The search backs off more and more, as the budget shrinks the errors."""
    risk = 0.5 * (2 * constants.SEARCH_RISK) ** search.progress
    return Tracer(models, OBJECTIVE_MULTIPLE * search.progress, risk, np.ones(len(models.limits)))


def _verdict(tracer: Tracer, front: Array) -> Verdict:
    formulation = tracer.models.formulation
    if tracer.judge(front)[1].min() > 0:
        reason = "No point seems safely feasible yet, so the next runs look for one."
        return Verdict(decision="seek feasibility", reason=reason)
    values = formulation.natural(tracer.models.untransformed(tracer.predict(front)[0]))
    spans = [
        f"{label} from {number(float(column.min()))} to {number(float(column.max()))}"
        for label, column in zip(
            formulation.labels[: formulation.objectives], values.T, strict=False
        )
    ]
    return Verdict(decision="trace", reason=f"The models' front has {', and '.join(spans)}.")
