"""An answer from metamodels: backed off to the wanted probability, with estimates and fallbacks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rsmcore.inference.feasibility import LEVEL
from rsmcore.inference.model_optimality import model_optimality
from rsmcore.inference.optimality import Optimality
from rsmcore.methods.protocol import Answer, Estimate
from rsmcore.models.failure import CLEARANCE
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.back_off import OBJECTIVE_MULTIPLE, BackOff, allocate_risk
from rsmcore.solver.programme import Optimum
from rsmcore.solver.trust_region import best_within, solve_within
from rsmcore.types import Array, Mask

_HYPERPARAMETER_ERROR = 0.4  # errors grow by this over √df, as hyperparameters are estimates too
_RISK_USED = 0.97  # of the allowed risk; the rest covers the last solve, which moves the point
_SAFER_MARGINS = 1.4, 1.8, 2.5, 3.5  # of the fallbacks, as multiples of the first answer's
_WIDER_MARGIN = Optimality(
    verdict="inconclusive",
    reason="The answer keeps a wider margin than the models asked for, so a better point may lie "
    "nearer to the constraints.",
)


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The optimum of `problem`. Its standard errors are `inflation` times the models' own."""

    problem: BackOff
    optimum: Optimum
    inflation: Array
    radius: Array  # within which it was sought

    @property
    def predicted(self) -> tuple[Array, Array]:
        mean, se = self.problem.models.estimate(self.optimum.point)
        return mean, se * self.inflation

    def at(self, point: Array) -> "Recommendation":
        """The same, with another point to be judged."""
        return replace(self, optimum=replace(self.optimum, point=point))

    def answer(self) -> Answer:
        models, point = self.problem.models, self.optimum.point
        return Answer(
            point=point.tolist(),
            estimate=estimate_of(self),
            optimality=model_optimality(models, point, *self.predicted, self.problem.multiples),
            fallbacks=[
                Answer(
                    point=s.optimum.point.tolist(),
                    estimate=estimate_of(s),
                    optimality=_WIDER_MARGIN,
                )
                for s in _safer(self)
            ],
        )


def allowed_risk(models: Metamodels) -> float:
    """That an answer misses a constraint."""
    study = models.formulation.study
    risk = 1 - study.feasibility
    if study.confirm and study.feasibility >= LEVEL:
        # Aimed at the very line for "yes", half of all answers would be tipped to "undecided".
        risk = min(risk, (1 - LEVEL) / 2)
    return risk


def least_inflation(models: Metamodels) -> Array:
    """Of each response's standard error."""
    return np.asarray(1 + _HYPERPARAMETER_ERROR / np.sqrt([m.df for m in models.responses]))


def recommend(models: Metamodels, radius: Array) -> Recommendation:
    risk, df = allowed_risk(models), np.array([model.df for model in models.responses])
    inflation = least = least_inflation(models)
    multiples = np.r_[OBJECTIVE_MULTIPLE, -least[1:] * special.ndtri(risk / 2)]
    optimum = best_within(BackOff(models, multiples), models.data.anchor, radius)
    # The shares of the risk depend on the optimum, and the optimum on them.
    before: tuple[Mask, Array] | None = None
    for _ in range(2 if len(df) > 1 else 0):
        pairs = zip(models.responses, multiples / inflation, strict=True)
        inflation = least * np.array([model.se_inflation(optimum.point, q) for model, q in pairs])
        quantiles = allocate_risk(models, optimum, inflation, _RISK_USED * risk)
        shares, binding = special.stdtr(df[1:], -quantiles), optimum.weights[1:] > 0
        if before is not None and np.any(binding != before[0]):
            # Two constraints bind in turn, each for the little risk that the other left it.
            quantiles = -special.stdtrit(df[1:], (shares + before[1]) / 2)
        before = binding, shares
        multiples[1:] = inflation[1:] * quantiles
        optimum = best_within(BackOff(models, multiples), optimum.point, radius)
    problem = BackOff(models, multiples)
    return Recommendation(problem, _where_runs_work(problem, optimum, radius), inflation, radius)


def _safer(best: Recommendation) -> list[Recommendation]:
    """Points with wider margins, for the case that the confirmation runs go against the answer."""
    found, multiples, radius = [best], best.problem.multiples, best.radius
    for factor in _SAFER_MARGINS if len(multiples) > 1 else ():
        problem = replace(best.problem, multiples=np.r_[multiples[0], factor * multiples[1:]])
        # It stays in this basin: a remote run may keep any margin, and be far worse.
        optimum = solve_within(problem, found[-1].optimum.point, radius)
        if np.any(optimum.point != found[-1].optimum.point):
            optimum = _where_runs_work(problem, optimum, radius)
            found.append(replace(best, problem=problem, optimum=optimum))
    return found[1:]


def _where_runs_work(problem: BackOff, optimum: Optimum, radius: Array) -> Optimum:
    """Near the failure region: a point well clear of it, or one that has worked."""
    models, space, point = problem.models, problem.models.formulation.space, optimum.point
    if models.failures.depth(point[None])[0] < -CLEARANCE:
        return optimum
    points = models.data.points[space.contains(models.data.points)]
    clear = solve_within(replace(problem, clearance=CLEARANCE), point, radius).point
    if models.failures.depth(clear[None])[0] < -0.9 * CLEARANCE or not len(points):
        points = np.vstack([points, clear])
    return replace(optimum, point=problem.programme.best_of(points))


def estimate_of(found: Recommendation) -> Estimate:
    """In the responses' own units, where an interval on a logarithmic scale is lopsided.

    A constraint gets the error that gives the same probability of being met as on its own scale.
    """
    models, (mean, se) = found.problem.models, found.predicted
    runs = models.data.runs
    seen = runs[np.abs(runs.x - found.optimum.point).max(axis=1) < 1e-10]
    means, errors, df = [], [], min(model.df for model in models.responses)
    for index, model in enumerate(models.responses):
        limited = index >= models.formulation.objectives
        score = float(np.clip(abs(mean[index]) / se[index], 0.1, 4)) if limited else 2.0
        z = mean[index] + models.limits[index] + score * se[index] * np.array([-1, 0, 1])
        low, middle, high = model.transform.inverse(z)
        if model.noise_free and (len(seen) or np.ptp(runs.y[:, index]) == 0):
            low = middle = high = (seen if len(seen) else runs).y[0, index]
        towards_limit = high - middle if middle <= 0 else middle - low
        width = towards_limit if limited else max(high - middle, middle - low)
        means.append(float(middle))
        errors.append(float(width / -special.stdtrit(df, special.stdtr(model.df, -score))))
    return Estimate(mean=means, se=errors, df=df, probit=True)
