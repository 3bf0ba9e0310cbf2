"""Method `auto`: model every run, and choose each new one for what it adds to the answer."""

from dataclasses import dataclass, replace

from rsmcore.formulation.history import History
from rsmcore.formulation.rescaling import likely_logarithmic
from rsmcore.methods.auto import constants, opening, planning
from rsmcore.methods.auto.answer import answer_of, recommendation
from rsmcore.methods.auto.remaining import remaining
from rsmcore.methods.auto.search import Search, Step
from rsmcore.methods.auto.state import AutoState
from rsmcore.methods.auto.verdict import verdict
from rsmcore.methods.protocol import Answer, Method, Trial, Verdict
from rsmcore.types import Json


@dataclass(frozen=True, eq=False)
class Fit:
    history: History
    step: Step | None = None  # None until enough runs have worked


class Auto(Method[AutoState, Fit]):
    """See docs/methods/auto.md."""

    state_type = AutoState
    early_stop = "converged"
    _remembered: tuple[tuple[int, int, str], AutoState] | None = None

    def least_budget(self) -> int:
        return min(self.space.size, constants.MANY_INPUTS) + 4

    def start(self) -> AutoState:
        log_inputs = likely_logarithmic(self.formulation)
        return AutoState(centre=self.formulation.start.tolist(), log_inputs=log_inputs)

    def design(self, state: AutoState, history: History) -> list[Trial]:
        if self.left(history) <= 0:
            return []
        search = Search(self.formulation, state, history, self.pending)
        rng = self.formulation.seeds.generator(len(search.begun))
        trials = opening.without_models(search, self.left(history), rng)
        if trials is None:
            if state.learned is None:
                state = self._first_step(state, history)
                search = Search(self.formulation, state, history, self.pending)
            trials = planning.plan(search, rng)
        return [replace(trial, point=search.given(trial.point)) for trial in trials]

    def _first_step(self, state: AutoState, history: History) -> AutoState:
        """Where earlier runs take the opening design's place, both design and fit begin with it."""
        key = len(history), history.spent, state.model_dump_json()
        if self._remembered is None or self._remembered[0] != key:
            search = Search(self.formulation, state, history)
            self._remembered = key, search.step(search.refitted()).state
        return self._remembered[1]

    def fit(self, state: AutoState, batch: History, history: History) -> Fit:
        if state.learned is None and opening.is_informed(
            earlier := history[history.iteration == 0]
        ):
            state = self._first_step(state, earlier)
        search = Search(self.formulation, state, history)
        if not search.can_fit:
            return Fit(history)
        search = search.screened()
        anchor = search.scaled(search.region.centre) if state.regions else None
        search, whole = search.rescaled(search.refitted(anchor))
        if search.state.log_inputs != state.log_inputs:  # their axes were on the old scales
            straight = [region.model_copy(update={"shape": []}) for region in state.regions]
            search = search.changed(regions=straight)
        return Fit(history, self._with_stop(search, search.step(whole)))

    def _with_stop(self, search: Search, step: Step) -> Step:
        """The search stops once the regret has been within the tolerance for some rounds."""
        tolerance, state = self.formulation.study.tolerance, step.state
        few = search.history.ok.sum() < constants.FEWEST_TO_STOP * (self.space.size + 1)
        if tolerance is None or (few and not state.stop):
            return step
        within = False
        if state.regions[0].stalled and (state.stop or not state.descending):
            best = recommendation(step.models, state.regions[0])
            within = remaining(best, step.whole).is_within(tolerance)
        settled = state.settled + 1 if within else 0
        done = settled >= constants.PATIENCE or (within and state.stop)
        changes = {"settled": settled, "stop": "tolerance" if done else state.stop}
        return replace(step, state=state.model_copy(update=changes))

    def test(self, state: AutoState, fit: Fit) -> Verdict:
        if fit.step is None:
            worked = f"Only {fit.history.ok.sum()} of {len(fit.history)} runs have worked"
            return Verdict(decision="too few runs", reason=f"{worked}, so more points are tried.")
        return verdict(fit.step, self.left(fit.history) > 0)

    def step(self, state: AutoState, fit: Fit, verdict: Verdict) -> AutoState:
        return state if fit.step is None else fit.step.state

    def answer(self, state: AutoState, history: History) -> Answer:
        return answer_of(Search(self.formulation, state, history))

    def overlaps(self, state: AutoState) -> bool:
        return True

    def reassess(self, state: AutoState, history: History, answer: Answer) -> Answer:
        return answer_of(Search(self.formulation, state, history), at=answer)

    def reopen(self, state: AutoState) -> AutoState:
        return state.model_copy(update={"stop": None, "settled": 0})

    def describe(self, fit: Fit) -> Json:
        if fit.step is None:
            return {"runs": int(fit.history.ok.sum())}
        models, state = fit.step.models, fit.step.state
        labelled = zip(self.formulation.responses, models.responses, strict=True)
        return {
            "runs": len(models.data.runs),
            "log_inputs": state.log_inputs,
            "responses": {response.text: model.summary() for response, model in labelled},
        }
