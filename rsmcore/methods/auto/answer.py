"""The answer of `auto`. One step chooses its point, and every verdict is about that point."""

import math
from dataclasses import replace

import numpy as np

from rsmcore.digits import number, written
from rsmcore.inference.optimality import Optimality
from rsmcore.methods import local_optima
from rsmcore.methods.auto import constants
from rsmcore.methods.auto.convergence import negligible
from rsmcore.methods.auto.exploration import never_tried
from rsmcore.methods.auto.regions import TrustRegion, distances
from rsmcore.methods.auto.remaining import Remaining, remaining
from rsmcore.methods.auto.search import Search
from rsmcore.methods.protocol import Answer
from rsmcore.methods.recommendation import Recommendation, recommend
from rsmcore.models.metamodels import Metamodels
from rsmcore.models.record import ModelRecord
from rsmcore.solver.back_off import BackOff, best_run, run_merits
from rsmcore.solver.programme import FEASIBLE
from rsmcore.types import Array, Json, plain


def recommendation(models: Metamodels, region: TrustRegion) -> Recommendation:
    """Without noise it is the best run, whose outputs are known and need no model's word."""
    step = models.formulation.step
    if not models.noise_free:
        return recommend(models, max(region.radius, constants.OPENING_RADIUS) * step)
    best, run = recommend(models, region.radius * step), best_run(models)
    if np.all(models.data.runs.at(run).y[:, 1:] <= 0) and models.data.space.contains(run):
        return best.at(models.data.space.snap(run))
    return best


def answer_of(search: Search, at: Answer | None = None) -> Answer:
    """With `at`, that answer's point stays, and is judged anew."""
    if not search.can_fit:
        return at or Answer(point=search.given(search.best_observed).tolist())
    state = search.state
    if not state.regions:
        search = search.changed(regions=[TrustRegion.at(search.given(search.best_observed))])
    if state.active != 0:  # the stored local models are another region's
        search = search.changed(window=None)
    whole, region = search.refitted(), search.state.regions[0]
    if whole.noise_free:
        whole = search.refitted(best_run(whole) if at is None else search.scaled(at.point))
    # The last runs of an exact region can lie along a line, which local models cannot see across.
    chosen, converged = search.models_of(whole, 0), whole.noise_free and region.retired
    for models in dict.fromkeys([chosen, whole] if converged else [chosen]):
        best = recommendation(models, region)
        best = best if at is None else best.at(search.scaled(at.point))
        answer, left = best.answer(), remaining(best, whole)
        if _optimality(answer.optimality, whole, left, False).verdict == "consistent":
            break
    # A retired region has come to rest, unless a better run was then found far from it.
    gap = distances(whole.data.space, best.optimum.point[None], search.scaled([region.centre]))
    descending = gap.item() > constants.APART or (state.descending and not region.retired)
    # Exact runs soon settle near an optimum. Until they have, the models see only a little way.
    optimality = _optimality(answer.optimality, whole, left, descending)
    unsettled = whole.noise_free and not region.retired and optimality.verdict != "consistent"
    trusted = left.is_trusted and not (descending or unsettled)
    optima = _optima(search, whole, best.optimum.point)
    record = ModelRecord(
        rows=len(search.history),
        whole=whole.hyperparameters,
        local=None if models is whole or models.noise_free else models.hyperparameters,
        log_inputs=state.log_inputs,
        outliers=state.outliers,
    )
    changes = {
        "optimality": optimality,
        "notes": [
            *_notes(search, best.optimum.point),
            *local_optima.rivals("The search found", search.formulation.labels[0], optima),
        ],
        "left_to_gain": replace(left, is_trusted=trusted).summary(),
        "details": {"metamodels": plain(record)} | ({"local_optima": optima} if optima else {}),
        "fallbacks": [_as_given(search, fallback) for fallback in answer.fallbacks],
    }
    answer = _as_given(search, answer).model_copy(update=changes)
    # The way to the models' scales and back must not move a point that has its confirmation runs.
    return answer if at is None else answer.model_copy(update={"point": at.point})


def _optimality(
    kkt: Optimality, whole: Metamodels, left: Remaining, descending: bool
) -> Optimality:
    """The floor of a curved valley has next to no slope, so the KKT test alone is not enough."""
    reason, further = None, left.downhill > constants.DOWNHILL
    if whole.noise_free:
        further = left.nearby > negligible(whole, left.objective)
    if descending:
        reason = "No slope shows at the answer, but it was still improving along a valley."
    elif further:
        reason = "No slope shows at the answer, but the models allow a better point further on."
    if kkt.verdict != "consistent" or reason is None:
        return kkt
    return kkt.model_copy(update={"verdict": "inconclusive", "reason": reason})


def _optima(search: Search, whole: Metamodels, answer: Array) -> list[Json]:
    """The answer and the best run of each other basin in which a region came to rest, if any."""
    space, merits = whole.data.space, run_merits(whole)
    problem, found = BackOff.of(whole, 0, 0), [answer]
    rested = [region.centre for region in search.state.regions if region.retired and region.stalled]
    gaps = distances(space, search.scaled(np.reshape(rested, (-1, space.size))), whole.data.points)
    rows = {
        int(np.argmin(np.where(gap <= gap.min() + constants.APART / 2, merits, np.inf)))
        for gap in gaps
    }
    for row in sorted(rows, key=lambda row: merits[row]):
        point = whole.data.points[row]
        apart = distances(space, point[None], np.array(found)).min() > constants.APART / 2
        usable = (
            apart and np.isfinite(merits[row]) and np.all(whole.at_rows[0][row, 1:] <= FEASIBLE)
        )
        if usable and all(local_optima.stands_out(problem, point, other) for other in found):
            found.append(point)
    return local_optima.described(whole, np.array(found)) if len(found) > 1 else []


def _as_given(search: Search, answer: Answer) -> Answer:
    """In the loop's coordinates, and with the outliers, which belong to the objective's mean."""
    estimate = answer.estimate
    assert estimate is not None and estimate.se is not None
    shift, error = search.state.outliers.shift(len(search.history.good))
    mean = [estimate.mean[0] + shift, *estimate.mean[1:]]
    se = [math.hypot(estimate.se[0], error), *estimate.se[1:]]
    estimate = estimate.model_copy(update={"mean": mean, "se": se})
    point = search.given(answer.point).tolist()
    return answer.model_copy(update={"point": point, "estimate": estimate})


def _notes(search: Search, point: Array) -> list[str]:
    outliers, objective = search.state.outliers, search.formulation.responses[0]
    space, notes = search.formulation.space, []
    untried: dict[str, list[str]] = {}
    for other in never_tried(space, point, search.history.x):
        for name, value in space.changes(point, other).items():
            untried.setdefault(name, []).append(written(value, 6))
    for name, values in untried.items():
        notes.append(f"No run has tried {name} = {', '.join(values)}; a larger budget would.")
    if outliers.values:
        shift = objective.sign * outliers.shift(len(search.history.good))[0]
        notes.append(
            f"To find the optimum, the search set aside {len(outliers.values)} outlier(s) of "
            f"{objective.label}. They shift its mean by about {number(shift, 2)}, which an "
            "interval from fresh runs that met none cannot show."
        )
    return notes
