"""The front that is reported, and the compromise on it."""

from dataclasses import replace

import numpy as np

from rsmcore.inference.optimality import Optimality
from rsmcore.methods.auto.surrogate import S, Surrogate
from rsmcore.methods.front import constants
from rsmcore.methods.front.tracing import Tracer, anywhere, offspring, spread
from rsmcore.methods.protocol import Answer, Efficient
from rsmcore.methods.recommendation import (
    Recommendation,
    allowed_risk,
    estimate_of,
    least_inflation,
)
from rsmcore.models import locality
from rsmcore.models.failure import CLEARANCE
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver import pareto
from rsmcore.solver.back_off import OBJECTIVE_MULTIPLE, BackOff
from rsmcore.solver.programme import Optimum
from rsmcore.types import Array, Indices

UNTESTED = Optimality(reason="The front is the best that the models know; no test rules out more.")
_SAMPLED = 5  # points of the front at which the standard errors are checked


def answer_of(search: Surrogate[S], last: Array, rng: np.random.Generator) -> Answer:
    """`last` holds the points of the search's own front."""
    models = _models(search, last)
    careful = _careful(models, last)
    pool = np.vstack([last, anywhere(models, constants.RANDOM, rng)])
    # Where nothing is safe, points that are likelier feasible than not are still worth a look.
    for tracer in careful, replace(careful, risk=0.5, clearance=0.0):
        pool = np.vstack([pool, kept := tracer.bred(pool, constants.FINAL_GENERATIONS, rng)])
        if tracer.judge(kept)[1].min() > 0:
            kept = tracer.bred(np.vstack([kept, tracer.solved(kept, np.arange(0))]), 2, rng)
        if tracer.judge(kept)[1].min() == 0:
            break
    else:
        return _answer(search, tracer, kept[0], kept[:1], [])
    solved = tracer.solved(kept, _chosen(tracer, kept, rng))
    pool = np.vstack([tracer.best(np.vstack([kept, solved]), constants.KEPT, rng), solved])
    pool = np.vstack([pool, offspring(models, pool, 2 * constants.OFFSPRING, rng)])
    pool = np.array([search.formulation.space.snap(p) for p in tracer.best(pool, len(pool), rng)])
    front = pool[_chosen(tracer, pool, rng)]
    point = front[pareto.compromise(tracer.judge(front)[0])]
    return _answer(search, tracer, point, front, _safer(tracer, point, front, rng))


def reassessed(search: Surrogate[S], answer: Answer) -> Answer:
    """The same points, by the models of all the runs."""

    front = search.scaled([entry.point for entry in answer.front])
    point, *safer = search.scaled([each.point for each in [answer, *answer.fallbacks]])
    found = _answer(search, _careful(_models(search, front), front), point, front, safer)
    # The confirmation has begun at this very point, which must not move by a rounding error.
    entries = zip(found.front, answer.front, strict=True)
    same = [new.model_copy(update={"point": old.point}) for new, old in entries]
    return found.model_copy(update={"point": answer.point, "front": same})


def _models(search: Surrogate[S], front: Array) -> Metamodels:
    """Those of the runs near the front, unless the constraints' models predict remote runs too.

    Remote runs can bend a model by more than its margin. But where they fit, they are needed: the
    runs near the front lie along a constraint, and say little of its slope.
    """
    whole = search.refitted()
    constraints = whole.responses[whole.formulation.objectives :]
    rough = any(_is_rough(process) for model in constraints for process in model.processes)
    if not rough or not locality.has_room(whole):
        return whole
    return locality.local_models(whole, search.history, None, refit=True, around=front)


def _is_rough(process: GaussianProcess) -> bool:
    """Whether a run that is left out is missed by much more than its noise."""
    return bool(np.mean(process.left_out[1] / process.gram.noise) > constants.ROUGH)


def _careful(models: Metamodels, near: Array) -> Tracer:
    inflation, first = least_inflation(models), models.formulation.objectives
    sampled = near[:: max(len(near) // _SAMPLED, 1)]
    for index, model in enumerate(models.responses[first:], first):
        inflation[index] *= np.mean([model.se_inflation(point, 2.0) for point in sampled])
    return Tracer(models, OBJECTIVE_MULTIPLE, allowed_risk(models), inflation, CLEARANCE)


def _chosen(tracer: Tracer, points: Array, rng: np.random.Generator) -> Indices:
    """The rows to report. None is beaten by another's estimates, or by all but a hair of noise."""
    models, first = tracer.models, tracer.models.formulation.objectives
    (mean, se), values = tracer.predict(points), tracer.judge(points)[0]
    errors = (se * models.slopes(mean))[values.argmin(axis=0), np.arange(first)]
    tied = values.min(axis=0) + np.minimum(errors, constants.TIED * np.ptp(values, axis=0))
    rows = np.flatnonzero(pareto.non_dominated(np.maximum(values, tied)))
    rows = rows[pareto.non_dominated(models.untransformed(mean[rows])[:, :first])]
    return rows[spread(values[rows], constants.POINTS, constants.RAYS, rng, exchanges=2)]


def _safer(tracer: Tracer, point: Array, front: Array, rng: np.random.Generator) -> list[Array]:
    """Points with wider margins, which are as like the compromise as they can be."""
    models, found = tracer.models, [point]
    if len(models.responses) == models.formulation.objectives:
        return []
    aim, extent = tracer.judge(point[None])[0], np.ptp(tracer.judge(front)[0], axis=0)
    for share in constants.SAFER_RISKS:
        safer = replace(tracer, risk=share * tracer.risk)
        near = offspring(models, np.array(found), constants.OFFSPRING, rng)
        pool = safer.bred(np.vstack([front, near]), constants.GENERATIONS, rng)
        values, violation = safer.judge(pool)
        loss = ((values - aim) / np.where(extent > 0, extent, 1)).max(axis=1)
        best = models.formulation.space.snap(pool[np.argmin(loss)])
        if violation.min() == 0 and not any(np.array_equal(best, other) for other in found):
            found.append(best)
    return found[1:]


def _answer(
    search: Surrogate[S], tracer: Tracer, point: Array, front: Array, safer: list[Array]
) -> Answer:
    models, space = tracer.models, search.formulation.space
    problem, none = BackOff.of(models, 0, 0), np.zeros(0)
    # The loop knows the first objective and the constraints.
    columns = [0, *range(models.formulation.objectives, len(models.responses))]

    def efficient(at: Array) -> Efficient:
        there = Optimum(at, 0.0, 0.0, none, none)
        estimate = estimate_of(Recommendation(problem, there, tracer.inflation, space.width))
        return Efficient(point=search.given(space.snap(at)).tolist(), estimate=estimate)

    def answer(at: Array) -> Answer:
        entry = efficient(at)
        mean, se = (np.array(v)[columns].tolist() for v in (entry.estimate.mean, entry.estimate.se))
        estimate = entry.estimate.model_copy(update={"mean": mean, "se": se})
        return Answer(point=entry.point, estimate=estimate, optimality=UNTESTED, front=[entry])

    changes = {
        "front": list(map(efficient, front)),
        "fallbacks": list(map(answer, safer)),
        "details": {"log_inputs": search.state.log_inputs},
    }
    return answer(point).model_copy(update=changes)
