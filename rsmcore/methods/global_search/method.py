"""Global metamodel optimisation (Barton and Meckesheimer 2006, section 5 and figure 4)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rsmcore.digits import assignments, number
from rsmcore.errors import StudyError
from rsmcore.formulation import Formulation, Response
from rsmcore.formulation.history import History
from rsmcore.methods.global_search import waves
from rsmcore.methods.global_search.answering import answer_from
from rsmcore.methods.global_search.search import search
from rsmcore.methods.protocol import Answer, Method, State, Trial, Verdict
from rsmcore.methods.recommendation import recommend
from rsmcore.models.gaussian_process.data import MOST_ROWS, thinned
from rsmcore.models.metamodel import FAMILIES, Metamodel
from rsmcore.models.metamodels import Hyperparameters, Metamodels
from rsmcore.models.record import ModelRecord
from rsmcore.models.response import ResponseModel
from rsmcore.models.selection import as_family, best_scale, choose, poor_fit
from rsmcore.models.transform import POWERS
from rsmcore.models.validation import Score, explained
from rsmcore.solver.back_off import best_observed
from rsmcore.types import Array, Json, Record, plain

_DESIGN, _SEARCH = 0, 1  # keys of the random streams
_BEATEN = "it lost the last comparison"


class Choice(Record):
    """A response's family and transform, and the table behind them."""

    family: str
    transform: str
    table: list[Score]

    def has_beaten(self, family: str) -> bool:
        tried = (s.family == family and s.leave_r_out is not None for s in self.table)
        return self.family != family and any(tried)


class GlobalState(State):
    wave: int = 0  # finished since the budget was set
    choices: list[Choice] = []
    plan: list[list[float]] = []  # the next refinement's points, in order of need
    exact: bool = False  # no output has shown noise
    answer: Answer | None = None
    hyperparameters: Hyperparameters | None = None


@dataclass(frozen=True, eq=False)
class GlobalFit:
    """The state that a wave leads to, and what the log says of it."""

    state: GlobalState
    points: int = 0
    scores: tuple[Score, ...] = ()  # of the models in use
    poor: tuple[str, ...] = ()  # the responses that no model predicts well


class Global(Method[GlobalState, GlobalFit]):
    """Every run takes a seed of its own: on a shared one, the model would fit that seed's luck."""

    state_type = GlobalState

    def __init__(self, formulation: Formulation) -> None:
        super().__init__(formulation)
        self.settings = formulation.study.global_
        if self.settings.design == "grid" and 2**self.space.size >= MOST_ROWS:
            raise StudyError(
                f"global.design: a grid in {self.space.size} inputs has more points than a model "
                f'can take ({MOST_ROWS}); use "maximin"'
            )

    def least_budget(self) -> int:
        return waves.least_first_wave(self.formulation)

    def start(self) -> GlobalState:
        return GlobalState(centre=self.formulation.start.tolist())

    def reopen(self, state: GlobalState) -> GlobalState:
        return state.model_copy(update={"stop": None, "wave": 0})

    def overlaps(self, state: GlobalState) -> bool:
        return True

    def design(self, state: GlobalState, history: History) -> list[Trial]:
        left, settings, asked = self.left(history), self.settings, history + self.pending
        if left <= 0:
            return []
        if state.wave == 0 or not state.plan:
            size = left
            if settings.refinements:
                size = self._whole_waves(left * (1 - settings.refinement_share), left)
                size = max(size, min(self.least_budget() - len(history), left))
            rng = self.formulation.seeds.generator(_DESIGN, len(history))
            points = waves.first_wave(self.formulation, size, np.unique(asked.x, axis=0), rng)
            return [Trial(point, "space-filling") for point in points]
        size = self._whole_waves(left / max(settings.refinements + 1 - state.wave, 1), left)
        plan = np.array(state.plan)
        if state.exact:
            new = [point for point in dict.fromkeys(map(tuple, plan)) if not len(asked.at(point))]
            return [Trial(np.array(point), "refinement") for point in new[:size]]
        return [Trial(plan[row % len(plan)], "refinement") for row in range(size)]

    def _whole_waves(self, wanted: float, left: int) -> int:
        """A round's size: a multiple of `parallel`, unless that is far from what is wanted."""
        parallel = self.formulation.parallel
        whole = round(wanted / parallel) * parallel
        return whole if parallel <= wanted < left and whole < left else min(math.ceil(wanted), left)

    def fit(self, state: GlobalState, batch: History, history: History) -> GlobalFit:
        """The families are compared after the first wave and the last; in between they stay."""
        state = state.model_copy(update={"wave": state.wave + 1})
        if not history.ok.any():
            return GlobalFit(state)
        last = self.left(history) <= 0 or state.wave > self.settings.refinements
        rng = self.formulation.seeds.generator(_SEARCH, len(history))
        anchor = (
            np.array(state.answer.point)
            if state.answer
            else best_observed(self.formulation, history)
        )
        models, each, choices = self._models(state, history, anchor, state.wave == 1 or last)
        optima = search(models, rng)
        # The models are most exact near their anchor, so they are fitted again around the optimum.
        update = {"choices": choices, "hyperparameters": models.hyperparameters}
        models, each, _ = self._models(state.model_copy(update=update), history, optima[0], False)
        answer = answer_from(models, each, optima, [choice.table for choice in choices], history)
        if len(each[0].points) == len(np.unique(history.good.x, axis=0)):
            record = ModelRecord(rows=len(history), whole=models.hyperparameters)
            answer.details["metamodels"] = plain(record)
        optima[0], exact = answer.point, models.noise_free
        plan = [] if last else waves.refinement(models, each, optima, rng).tolist()
        spent = exact and all(len(history.at(point)) for point in plan)
        state = GlobalState(
            centre=answer.point,
            stop="converged" if spent and self.left(history) > 0 else None,
            wave=state.wave,
            choices=choices,
            plan=plan,
            exact=exact,
            answer=answer,
            hyperparameters=models.hyperparameters,
        )
        poor = (model.response.label for model in each if poor_fit("", model))
        return GlobalFit(state, len(each[0].points), tuple(m.score() for m in each), tuple(poor))

    def reassess(self, state: GlobalState, history: History, answer: Answer) -> Answer:
        point = np.array(answer.point)
        found = recommend(self._models(state, history, point, False)[0], self.formulation.step)
        there = found.at(point).answer()
        return answer.model_copy(update={"estimate": there.estimate, "fallbacks": there.fallbacks})

    def _models(
        self, state: GlobalState, history: History, anchor: Array, compare: bool
    ) -> tuple[Metamodels, list[Metamodel], list[Choice]]:
        last = state.hyperparameters or Hyperparameters(anchor=[])
        last = last.model_copy(update={"anchor": anchor.tolist()})
        runs = thinned(history, anchor, MOST_ROWS)
        models = Metamodels.of(self.formulation, runs, last, refit=True)
        before: list[Choice | None] = [*state.choices] or [None] * len(models.responses)
        triples = zip(models.responses, self.formulation.responses, before, strict=True)
        fitted = [self._model(*triple, compare) for triple in triples]
        each = [model for model, _ in fitted]
        return replace(models, responses=[*each]), each, [choice for _, choice in fitted]

    def _model(
        self, process: ResponseModel, response: Response, before: Choice | None, compare: bool
    ) -> tuple[Metamodel, Choice]:
        settings, dropped = self.settings, []
        if before is not None and not compare:
            scale = before.transform if before.transform in POWERS else settings.transform
            return as_family(Metamodel(process, response, scale=scale), before.family), before
        families = list(FAMILIES) if settings.family == "auto" else [settings.family]
        if settings.family == "auto" and before is not None and before.has_beaten("network"):
            families.remove("network")  # it takes longer than the others together
            dropped = [Score(family="network", transform="", note=_BEATEN)]
        kriging = Metamodel(process, response, scale=settings.transform)
        model, table = choose(
            best_scale(kriging) if settings.transform == "auto" else kriging, families
        )
        return model, Choice(family=model.family, transform=model.scale, table=table + dropped)

    def test(self, state: GlobalState, fit: GlobalFit) -> Verdict:
        answer, score = fit.state.answer, next(iter(fit.scores), None)
        if answer is None or answer.estimate is None or score is None:
            return Verdict(decision="no fit", reason="No run has worked yet.")
        label = self.formulation.responses[0].label
        value = float(self.formulation.natural(np.array(answer.estimate.mean))[0])
        scale = "" if score.transform == "none" else f" (transform: {score.transform})"
        skill = "" if score.q2 is None else f" predicts {explained(score.q2)} of its variation and"
        doubt = f" No model predicts {' or '.join(fit.poor)} well." if fit.poor else ""
        return Verdict(
            decision="poor fit" if fit.poor else "good fit",
            reason=f"The {score.family} model of {label}{scale} on {fit.points} points{skill} "
            f"expects {number(value)} at {assignments(self.space.named(answer.point))}.{doubt}",
            statistics={"q2": score.q2, "local_optima": len(answer.details["local_optima"])},
        )

    def step(self, state: GlobalState, fit: GlobalFit, verdict: Verdict) -> GlobalState:
        return fit.state

    def describe(self, fit: GlobalFit) -> Json:
        labels = self.formulation.labels
        return {"points": fit.points, "models": plain(dict(zip(labels, fit.scores, strict=False)))}

    def answer(self, state: GlobalState, history: History) -> Answer:
        """As `fit` left it. Before the first wave, earlier runs alone may give one."""
        answer = state.answer or self.fit(state, history, history).state.answer
        return answer or Answer(point=state.centre)
