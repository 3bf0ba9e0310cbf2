"""Fresh runs in stages: as many as the verdict needs, and at a safer point if the answer fails.

Each look at a candidate spends a share of the error rate, fixed before its runs are made, so by
Bonferroni's inequality the rate holds over all the looks (alpha spending; Lan and DeMets 1983).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from rsmcore.formulation import Formulation
from rsmcore.inference.means import Mean
from rsmcore.loop import fallbacks
from rsmcore.loop.evidence import Evidence
from rsmcore.loop.ledger import Ledger
from rsmcore.loop.records import Candidate, Stage
from rsmcore.loop.run_points import RunPoints
from rsmcore.methods.protocol import Answer

_SPENDING = 0.7  # the share of the unspent error rate that a look takes, if another may follow
_FIRST_LOOK = 4  # runs at least, and half of `confirm` if that is more
_LATER_LOOK = 3
_NOISE_FREE = 2  # runs that confirm an answer once replicates have agreed
_PROMISING = 0.8  # a doubtful candidate with this probability is worth more runs of its own
_HOPELESS = 0.005  # and one with less than this is worth none
_LUCK = 2.0  # standard errors held against a point that no fresh run can check
_MOST_CANDIDATES = 4


def reserved(formulation: Formulation, ledger: Ledger) -> tuple[int, int]:
    """The runs to keep for the answer, and for the start."""
    study = formulation.study
    confirm, baseline = study.confirm or 0, study.baseline or 0
    if not (study.confirm_in_stages and ledger.noise_free):
        return confirm, baseline
    seen = ledger.history.good.at(formulation.start).spent
    runs = 1 if study.simulator.deterministic else _NOISE_FREE
    return min(confirm, runs), 0 if seen else min(baseline, runs)


@dataclass(frozen=True, eq=False)
class Look:
    """What a stage's runs show, and how to go on."""

    best: Evidence  # of the candidate that is the answer, if the campaign ends here
    tried: list[Evidence]  # of each candidate, the search's own first
    following: Stage | None = None
    search_on: str = ""  # why the search gets the other runs back, if it does

    def decision(self, ran: bool) -> tuple[str, str]:
        """In a word or two, and what comes next in a sentence."""
        if self.search_on:
            return "search on", f"{self.search_on}, so the search gets the runs that are left."
        if self.following is None:
            return "confirmed" if ran else "concluded", ""
        if len(self.following.candidates) > len(self.tried):
            return "fall back", "Another point is tried, which earlier runs speak for."
        where = "there" if self.following.confirm else "at the start, to measure the gain"
        return "confirm further", f"More runs follow {where}."


class Confirmation:
    """Plans the stages. `begun` counts the runs that were asked for so far."""

    def __init__(self, formulation: Formulation, ledger: Ledger, begun: int) -> None:
        self._formulation, self._study, self._ledger = formulation, formulation.study, ledger
        self._left = self._study.budget - begun
        self._confirm, self._baseline = reserved(formulation, ledger)
        self._staged = bool(self._study.confirm_in_stages and not ledger.noise_free)
        # A spread or a tail takes all of `confirm` to estimate.
        self._divisible = all(term.statistic == "mean" for term in self._study.terms)
        half = max(_FIRST_LOOK, self._confirm // 2) if self._divisible else self._confirm
        self._first_look = min(self._confirm, half)

    def first(self, answer: Answer, iteration: int, stop_reason: str) -> Stage:
        point = self._formulation.space.snap(answer.point).tolist()
        stage = Stage(
            since=iteration,
            budget=self._study.budget,
            stop_reason=stop_reason,
            candidates=[Candidate(answer=answer.model_copy(update={"point": point}))],
            noise_free=bool(self._ledger.noise_free),
        )
        [own] = self._evidence(stage)
        if answer.searched and own.feasible == "no":
            points = RunPoints(self._formulation, self._ledger.history, answer)
            if known := self._untried(stage, map(points.answer, points.feasible())):
                stage = self._adding(stage, known, 1.0)
        if not self._staged:
            return self._with_runs(stage, self._confirm, self._baseline)
        if len(self._formulation.responses) > 1:
            stage = self._spending(stage.model_copy(update={"unspent": 1.0}), _SPENDING)
        if self._ledger.noise_free is None and self._first_look > _FIRST_LOOK:
            # Pairs at two points show whether there is noise, before many runs are spent on it.
            stage = stage.model_copy(update={"probing": True})
            return self._with_runs(stage, _NOISE_FREE, min(self._baseline, _NOISE_FREE))
        # The start waits, if a safer candidate may need its runs.
        spare = self._left - self._first_look - self._baseline
        waits = stage.unspent and self._divisible and spare < _LATER_LOOK
        return self._with_runs(stage, self._first_look, 0 if waits else self._baseline)

    def look(self, stage: Stage) -> Look:
        """Call it once the stage's runs are in the ledger."""
        tried = self._evidence(stage)
        if not tried[0].answer.searched:
            return Look(tried[0], tried)
        freed = self._study.confirm_in_stages and self._ledger.noise_free and not stage.noise_free
        spare = self._left - self._confirm - self._baseline
        if freed and stage.stop_reason == "budget" and spare >= self._formulation.group:
            return Look(tried[-1], tried, search_on="Replicates agree")
        following = self._following(stage, tried)
        if following is not None and not following.confirm + following.baseline:
            tried, following = self._evidence(following), None
        return Look(self._best(tried), tried, following)

    def _following(self, stage: Stage, tried: list[Evidence]) -> Stage | None:
        """The next stage. One without runs adds a candidate that earlier runs must vouch for."""
        last, best = tried[-1], self._best(tried)
        owed = self._baseline - last.baseline_runs
        probing, stage = stage.probing, stage.model_copy(update={"probing": False})
        if self._staged and probing:
            return self._with_runs(stage, self._first_look - last.fresh_runs, owed)
        if len(tried) < _MOST_CANDIDATES and not best.only_lacks_proof:
            points = RunPoints(self._formulation, self._ledger.history, last.answer)
            turn = self._better if self._passes(best) else self._safer
            # At a time limit the next start goes on, so a doubtful answer that has its fresh runs
            # does not yield to a point that can get none.
            stays = stage.stop_reason == "time" and best.feasible != "no"
            if (following := turn(stage, tried, points)) and (following.confirm or not stays):
                return following
        if not self._staged or best is not last or not self._left:
            return None
        more = min(self._confirm - last.fresh_runs, self._left - owed)
        if not self._passes(last):
            hopeful = last.probability is None or last.probability >= _HOPELESS
            if more > 0 and stage.unspent and hopeful and not last.fails:
                return self._with_runs(self._spending(stage, 1.0), more, owed)
        elif owed <= 0 and not last.gain_is_clear():
            # It has passed, so these runs give it no second chance, and spend no error rate.
            return self._any_runs(self._with_runs(stage, more, 0))
        return self._any_runs(self._with_runs(stage, 0, owed))

    def _better(self, stage: Stage, tried: list[Evidence], points: RunPoints) -> Stage | None:
        """A point that is known to be feasible and clearly beats the best candidate."""
        runs, objective = self._runs_for_another(), self._best(tried).objective
        # With no runs left to check it, a lucky point would be reported with its luck.
        rows = points.feasible(better_than=objective or Mean(0.0), beyond=0 if runs else _LUCK)
        usable = (row for row in rows if runs or points.stands_alone(row))
        known = self._untried(stage, map(points.answer, usable))
        return self._with_runs(self._adding(stage, known, 1.0), runs, 0) if known else None

    def _safer(self, stage: Stage, tried: list[Evidence], points: RunPoints) -> Stage | None:
        last, runs, share = tried[-1], self._runs_for_another(), _SPENDING * stage.unspent
        if share:
            more = min(self._left // 2, self._confirm - last.fresh_runs)
            promising = (last.probability or 0.0) >= _PROMISING
            if promising and len(tried) == 1 and more > _LATER_LOOK:
                return self._with_runs(self._spending(stage, _SPENDING), more, 0)
            others: Iterable[Answer] = fallbacks.from_the_method(tried[0], runs, share)
            if runs:
                others = chain(others, fallbacks.from_the_runs(last, points, runs, share))
            if safer := self._untried(stage, others):
                stage = self._spending(self._adding(stage, safer, share), _SPENDING)
                return self._with_runs(stage, runs, 0)
        # A candidate that is likelier feasible than not yields only to fresh runs at another.
        if not runs and any(evidence.seems_feasible for evidence in tried):
            return None
        known = self._untried(stage, map(points.answer, points.feasible()))
        return self._with_runs(self._adding(stage, known, 1.0), runs, 0) if known else None

    def _runs_for_another(self) -> int:
        """Of a new candidate. What would be left over for none after it goes to this one."""
        if not (self._staged and self._divisible):
            return self._confirm if self._left >= self._confirm else 0
        if self._left < 2:
            return 0
        runs = self._first_look if self._left >= self._first_look + _LATER_LOOK else self._left
        return min(runs, self._confirm)

    def _passes(self, evidence: Evidence) -> bool:
        return (evidence.probability or 0.0) >= self._study.feasibility

    def _best(self, tried: list[Evidence]) -> Evidence:
        """The best that has passed; else the likeliest to; else the search's own, the closest."""
        tried = [evidence for evidence in tried if not evidence.unrepeated] or tried
        if passed := [evidence for evidence in tried if self._passes(evidence)]:
            return min(passed, key=lambda e: e.objective.value if e.objective else float("inf"))
        hopeful = [e for e in tried if e.feasible != "no" and not e.fails] or tried[:1]
        return max(hopeful, key=lambda e: (e.seems_feasible, e.probability or 0.0))

    def _evidence(self, stage: Stage) -> list[Evidence]:
        return [
            Evidence(self._formulation, self._ledger, each.answer, stage.since, each.share)
            for each in stage.candidates
        ]

    def _untried(self, stage: Stage, answers: Iterable[Answer]) -> Answer | None:
        tried = [candidate.answer.point for candidate in stage.candidates]
        return next((answer for answer in answers if answer.point not in tried), None)

    def _adding(self, stage: Stage, answer: Answer, share: float) -> Stage:
        candidates = [*stage.candidates, Candidate(answer=answer, share=share)]
        return stage.model_copy(update={"candidates": candidates})

    def _spending(self, stage: Stage, part: float) -> Stage:
        """With this `part` of the unspent error rate given to a new look at the last candidate."""
        *others, last = stage.candidates
        candidates = [*others, Candidate(answer=last.answer, share=part * stage.unspent)]
        unspent = (1 - part) * stage.unspent
        return stage.model_copy(update={"candidates": candidates, "unspent": unspent})

    def _with_runs(self, stage: Stage, confirm: int, baseline: int) -> Stage:
        confirm = max(0, min(confirm, self._left))
        if stage.candidates[-1].answer.point == self._formulation.start.tolist():
            baseline = 0
        baseline = max(0, min(baseline, self._left - confirm))
        return stage.model_copy(update={"confirm": confirm, "baseline": baseline})

    def _any_runs(self, stage: Stage) -> Stage | None:
        return stage if stage.confirm + stage.baseline else None
