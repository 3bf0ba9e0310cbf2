"""The end of a calibration. Its answer draws on all runs, and fresh ones only test constraints."""

import math
from collections import Counter

import numpy as np

from rsmcore.formulation.history import History
from rsmcore.inference import feasibility
from rsmcore.inference.means import Mean
from rsmcore.loop.confirmation import Confirmation, Look
from rsmcore.loop.evidence import Evidence, as_interval
from rsmcore.loop.records import Candidate, Stage
from rsmcore.methods.calibration.assessment import Assessment
from rsmcore.methods.calibration.method import assessed
from rsmcore.methods.protocol import Answer
from rsmcore.results.result import Interval, Margin, Result
from rsmcore.types import plain

_BINDING = 0.01  # of a constraint's usual distance from its limit


class Closing(Confirmation):
    """One stage, at the search's own answer: another point would be no best fit."""

    def first(self, answer: Answer, iteration: int, stop_reason: str) -> Stage:
        runs = 0 if self._ledger.noise_free else max(min(self._confirm, self._left), 0)
        return Stage(
            since=iteration,
            budget=self._study.budget,
            stop_reason=stop_reason,
            candidates=[Candidate(answer=answer)],
            confirm=runs - runs % self._formulation.group,
        )

    def look(self, stage: Stage) -> Look:
        tried = self._evidence(stage)
        return Look(tried[0], tried)


def conclude(evidence: Evidence, stop_reason: str) -> Result:
    formulation, history, runs = evidence.formulation, evidence.ledger.history, evidence.ledger.runs
    study, label = formulation.study, formulation.labels[0]
    assessment = assessed(formulation, evidence.answer, history)
    point, noisy = assessment.local.centre, assessment.local.observed.noisy
    is_fresh = (history.purpose == "confirm") & (history.iteration > 0)
    is_fresh &= np.all(history.x == point, axis=1)
    fresh, searched = history[is_fresh].good, assessment
    if noisy and len(fresh):
        searched = assessed(formulation, evidence.answer, history[~is_fresh])
    squares = plain(assessment.squares)
    outputs = {label: Interval(mean=squares, low=squares, high=squares)}
    margins, notes = [], []
    for index, response in enumerate(formulation.responses[1:]):
        weighed = _weighed(searched, fresh, index)
        assert weighed.mean is not None
        outputs[response.label] = as_interval(weighed.mean.affine(response.sign, response.limit))
        margins.append(
            Margin(
                constraint=response.text,
                margin=as_interval(weighed.mean.affine(-1)),
                probability=weighed.probability,
                evidence=weighed.source,
            )
        )
        near = _BINDING * searched.local.observed.limit_scales[index] + 6 * (weighed.mean.se or 0)
        if weighed.mean.value > -near:
            notes.append(f"The fit lies against {response.text}, which the intervals ignore.")
    if margins and study.conditions:
        notes.append("A constrained output is given under the condition that is worst for it.")
    inputs = formulation.space.named(point)
    here = [run.outputs for run in evidence.good if run.inputs == inputs and not study.conditions]
    for name, value in here[0].items() if here and not noisy else ():
        if isinstance(value, float):
            outputs.setdefault(name, Interval(mean=value, low=value, high=value))
    probability = feasibility.joint([margin.probability for margin in margins])
    kkt = assessment.optimality
    sizes = Counter(run.iteration for run in runs).values()
    return Result(
        stop_reason=stop_reason,
        runs=len(runs),
        inputs=inputs,
        outputs=outputs,
        feasible=feasibility.verdict(probability),
        optimality=kkt.verdict,
        feasible_probability=probability,
        intervals="model",
        confirmation_runs=len(fresh) * formulation.group,
        failed_runs=sum(run.state == "failed" for run in runs),
        waves=sum(math.ceil(size / study.parallel) for size in sizes),
        method=study.method,
        sense="minimize",
        objective=label,
        start=formulation.space.named(formulation.start),
        gain=None,
        constraints=margins,
        kkt=kkt,
        notes=notes,
        details={},
        calibration=assessment.calibration(),
        # A sum of squares is too steep for one model, and the intervals say what matters.
        effects={},  # type: ignore[call-arg]
    )


def _weighed(searched: Assessment, fresh: History, index: int) -> feasibility.Weighed:
    model = searched.limit(index)
    if not (len(fresh) and searched.local.observed.noisy):
        return feasibility.weigh(None, model)
    return feasibility.weigh(Mean.of(fresh.y[:, index + 1]), model, len(searched.local.rows))
