"""From a response's formula to its model: one for each output in it, and none for an input."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from rsmcore.formulation import Formulation, Response
from rsmcore.formulation.space import Space
from rsmcore.models.composite import Composite, Function, Values
from rsmcore.models.gaussian_process.data import Sites, TrainingData
from rsmcore.models.gaussian_process.fitting import outlying
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.location_scale import LocationScale, Statistic
from rsmcore.models.probability import Probability
from rsmcore.models.response import ResponseModel
from rsmcore.models.transform import PROBIT_SPAN, BoxCox, Probit, Transform, transform_for
from rsmcore.study.formulas import Formula, Term
from rsmcore.types import Array

_STEEPEST = 4.0  # the log ratio of a formula's transform; beyond it prices outgrow the penalty
_FARTHEST = 1e3  # spans beyond the runs, at which a formula is cut off and an undefined one put
_LEAST_MEAN = 0.1  # of an output that is always positive, as a share of its least run


class Fitter(Protocol):
    """Fits a value for each run. `name` keeps its hyperparameters from round to round."""

    def __call__(
        self, name: str, y: Array, transform: Transform, outlyingness: Array, learn: bool = True
    ) -> GaussianProcess: ...


@dataclass(frozen=True, eq=False)
class Mean:
    """An output's mean in its own units, as a function for `Composite`."""

    model: GaussianProcess
    least: float

    def __call__(self, sites: Sites, values: Values) -> Array:
        return np.asarray(np.maximum(self.model.transform.inverse(values[self.model]), self.least))


@dataclass(frozen=True, eq=False)
class Share:
    """A lone prob(), on a probit's scale."""

    chance: Probability

    def __call__(self, sites: Sites, values: Values) -> Array:
        return -self.chance.index(sites, values) / PROBIT_SPAN


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A response's formula of its `terms` and the inputs, on the scale of `transform`."""

    response: Response
    terms: dict[str, Function]
    space: Space
    transform: BoxCox

    @property
    def ends(self) -> Array:
        steps = np.array([-_FARTHEST, _FARTHEST])
        return np.asarray(self.transform.low + self.transform.span * steps)

    def normalised(self, sites: Sites, values: Values) -> Array:
        found = {label: function(sites, values) for label, function in self.terms.items()}
        value = self.response.expression.evaluate(self.space.numbers(sites.points) | found)
        return self.response.sign * (value - self.response.limit)

    def __call__(self, sites: Sites, values: Values) -> Array:
        low, high = self.ends
        y = np.nan_to_num(self.normalised(sites, values), nan=high)
        return self.transform.forward(np.clip(y, low, high))


class FormulaModels:
    """Builds the models of responses that no single run observes. They share their sources."""

    def __init__(self, formulation: Formulation, data: TrainingData, fit: Fitter) -> None:
        self._formulation, self._data, self._fit = formulation, data, fit
        self._seen = formulation.values(data.runs.x, data.runs.measured)
        self._fitted: dict[tuple[str, type], GaussianProcess] = {}
        self._distributions: dict[tuple[Formula, bool], LocationScale] = {}

    def of(self, response: Response) -> Composite:
        formula, space = response.expression, self._formulation.space
        if formula.is_probability and self._formulation.group == 1:
            return self._share(response)
        terms, sources = {}, []
        for term in formula.terms:
            if term in self._formulation.terms:
                weight = response.sign * formula.parts.get(term, 0.0)
                terms[str(term)], own = self._term(term, float(np.sign(weight)))
                sources += own

        straight = Evaluation(response, terms, space, BoxCox(0.0, 1.0))
        fitted = straight.normalised(self._data.sites, {s: s.at_rows[0][None] for s in sources})
        transform = _transform(fitted[np.isfinite(fitted)])
        scaled = replace(straight, transform=transform)
        return Composite(
            self._data, list(dict.fromkeys(sources)), scaled, transform, self._fitted.values()
        )

    def _share(self, response: Response) -> Composite:
        """A lone prob() is modelled in probits, of whichever outcome is wanted."""
        condition = response.expression.terms[0].each_run
        chance = self._probability(condition if response.sign < 0 else condition.negated())
        best = min(response.sign * (share - response.limit) for share in (0, 1))
        return Composite(
            self._data, chance.sources, Share(chance), Probit(best, 1.0), self._fitted.values()
        )

    def _term(self, term: Term, direction: float) -> tuple[Function, list[ResponseModel]]:
        """`direction` is 1 where more of it is worse, -1 where less is, and else 0."""
        if term.statistic == "mean" or self._formulation.group > 1:
            y = self._seen[str(term)]
            transform = transform_for(y, np.array([0.0, 1.0]), is_constraint=False)
            model = self._model(str(term), y, transform, direction)
            # Beyond its runs a model is straight, and would lead a logarithm or a ratio past zero.
            least = _LEAST_MEAN * y.min() if y.min() > 0 else 0.0 if y.min() == 0 else -np.inf
            return Mean(model, float(least)), [model]
        if term.statistic == "prob":
            chance = self._probability(term.each_run)
            return chance, chance.sources
        runs = self._distribution(term.each_run, direction, with_scale=True)
        statistic = Statistic(runs, term.statistic, term.level or 0.0)
        return statistic, statistic.sources

    def _model(
        self, name: str, y: Array, transform: Transform, direction: float
    ) -> GaussianProcess:
        if (key := (name, type(transform))) not in self._fitted:
            self._fitted[key] = self._fit(name, y, transform, outlying(self._data, direction * y))
        return self._fitted[key]

    def _distribution(self, value: Formula, direction: float, with_scale: bool) -> LocationScale:
        def fit_scale(size: Array) -> GaussianProcess:
            trusted = np.zeros(len(self._data))
            return self._fit(f"scale of {value}", size, BoxCox(0.0, 1.0), trusted, learn=False)

        if (key := (value, with_scale)) not in self._distributions:
            y = value.evaluate(self._seen)
            location = self._model(str(value), y, BoxCox.of(y), direction)
            self._distributions[key] = LocationScale(location, fit_scale if with_scale else None)
        return self._distributions[key]

    def _probability(self, condition: Formula) -> Probability:
        def fit_runs(value: Formula) -> LocationScale:
            return self._distribution(value, 1.0, with_scale=True)

        def fit_flag(name: str, holds: Array) -> ResponseModel:
            return self._model(name, holds, Probit(0.0, 1.0), 0.0)

        return Probability(condition, self._data, self._seen, fit_runs, fit_flag)


def _transform(values: Array) -> BoxCox:
    """The shifted logarithm that takes the values to [0, 1], and their median to the middle."""
    if not len(values):
        return BoxCox(0.0, 1.0)
    straight = BoxCox.of(values)
    median = float(np.clip(np.median(straight.forward(values)), 1e-3, 1 - 1e-3))
    log_ratio = float(np.clip(2 * math.log(1 / median - 1), -_STEEPEST, _STEEPEST))
    return BoxCox(straight.low, straight.span, log_ratio)
