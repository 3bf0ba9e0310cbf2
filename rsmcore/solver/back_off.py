"""The models' best point, backed off from each constraint by a multiple of its standard error."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.programme import Optimum, Programme, merit_of
from rsmcore.types import Array

OBJECTIVE_MULTIPLE = 0.6  # standard errors added to the objective, to keep its optimum near runs
_LUCK = 1.5  # standard errors held against a run, since among many runs some are lucky
_SLACK_SHARE = 0.3  # of the risk, the most that constraints which do not bind take together
_LEAST_SHARE = 0.01  # of the risk, spread over all constraints


@dataclass(frozen=True, eq=False)
class BackOff:
    """A chance-constrained programme (Charnes and Cooper 1963) on the models.

    Each response counts as its mean plus `multiples` of its standard error. The failure region is
    one more constraint, met from `clearance` outside it.
    """

    models: Metamodels
    multiples: Array
    clearance: float = 0.0

    @classmethod
    def of(cls, models: Metamodels, objective: float, constraints: float) -> "BackOff":
        """With one multiple for all the constraints."""
        return cls(models, np.r_[objective, np.full(len(models.responses) - 1, constraints)])

    def values(self, points: Array, predicted: tuple[Array, Array] | None = None) -> Array:
        mean, se = predicted or self.models.predict(points)
        bounds, failures = mean + self.multiples * se, self.models.failures
        if failures.is_empty:
            return bounds
        return np.asarray(np.c_[bounds, failures.depth(points) + self.clearance])

    def gradients(self, point: Array) -> tuple[Array, Array]:
        mean, se, rising, widening = self.models.gradients(point)
        values, slopes = mean + self.multiples * se, rising + self.multiples[:, None] * widening
        if self.models.failures.is_empty:
            return values, slopes
        depth, slope = self.models.failures.gradient(point)
        return np.r_[values, depth + self.clearance], np.vstack([slopes, slope])

    @cached_property
    def programme(self) -> Programme:
        models, data = self.models, self.models.data
        tolerance = 1e-8 if models.noise_free else 1e-6
        # A formula's gradient is a difference anyway, and one call gives all of them together.
        exact = all(isinstance(model, GaussianProcess) for model in models.responses)
        gradients = self.gradients if exact else None
        return Programme(self.values, data.space, data.half_width, tolerance, gradients, data.axes)

    def row_merits(self) -> Array:
        """Of the points that have been run; infinite for any that is not allowed."""
        models, points = self.models, self.models.data.points
        stricter = replace(self, multiples=np.maximum(self.multiples, _LUCK))
        merits = merit_of(stricter.values(points, models.at_rows))
        return np.where(models.formulation.space.contains(points), merits, np.inf)


def run_merits(models: Metamodels) -> Array:
    """The simulated points, ranked by the exact penalty, on the models' estimates.

    Without noise the runs speak for themselves, and a feasible one beats all that are not.
    """
    merits = BackOff.of(models, 0, 0).row_merits()
    if not models.noise_free:
        return merits
    y = np.array([models.data.mean(column) for column in models.data.runs.y.T]).T
    feasible = np.all(y[:, 1:] <= 0, axis=1) & np.isfinite(merits)
    objective = models.responses[0].transform.forward(y[:, 0])
    return np.where(
        feasible, objective, np.maximum(merits, objective[feasible].max(initial=-1) + 1e-9)
    )


def best_run(models: Metamodels) -> Array:
    return np.asarray(models.data.points[np.argmin(run_merits(models))])


def best_observed(formulation: Formulation, history: History) -> Array:
    """Before there are models: the run with the least violation, then the least objective."""
    good, space = history.good, formulation.space
    if not len(good):
        return formulation.start
    spread = np.maximum(good.y[:, 1:].std(axis=0), 1e-300)
    violation = (good.y[:, 1:] / spread).max(axis=1, initial=0)
    return space.snap(good.x[np.lexsort((good.y[:, 0], violation, ~space.contains(good.x)))[0]])


def allocate_risk(models: Metamodels, optimum: Optimum, inflation: Array, risk: float) -> Array:
    """A t quantile for each constraint, so that the risks add up to `risk` at the least cost.

    A constraint gets a share in proportion to what a standard error of back-off costs. The sum
    bounds the joint risk however the outputs are correlated (Bonferroni).
    """
    mean, se = (values[0, 1:] for values in models.predict(optimum.point[None]))
    df, se = np.array([model.df for model in models.responses[1:]]), se * inflation[1:]
    cost = optimum.weights[1:] * se
    # A constraint that does not bind keeps enough of the risk to go on not binding.
    kept = np.minimum(2 * special.stdtr(df, mean / se), _SLACK_SHARE * risk / len(df)) * (cost == 0)
    kept += _LEAST_SHARE * risk / len(df)
    shares = kept + (risk - kept.sum()) * (cost / cost.sum() if cost.sum() > 0 else 1 / len(df))
    return np.asarray(-special.stdtrit(df, shares))
