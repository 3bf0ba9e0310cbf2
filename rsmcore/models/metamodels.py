"""The models of all a study's responses, and of where its simulator fails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.models.failure import FailureRegion
from rsmcore.models.formula import FormulaModels
from rsmcore.models.gaussian_process.data import TrainingData
from rsmcore.models.gaussian_process.fitting import fit, outlying
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.response import ResponseModel
from rsmcore.models.transform import Probit, Transform, transform_for
from rsmcore.types import Array, Record

_VIOLATION = 0.05  # of a constraint, on its model's scale, that makes one unit of outlyingness
_RESTART = 1.6  # hyperparameters are sought from the prior again when the runs have grown by this
_REFIT = 1.03  # and until they have grown by this, which would hardly move them, they are kept
_FAILURES = "-1 probit"  # the key of the failure region's hyperparameters


class Hyperparameters(Record):
    """What it takes to build the models again from the history."""

    anchor: list[float]
    parameters: dict[str, list[float]] = {}  # by response and kind of transform
    runs: int = 0  # at the last search from the prior
    improved: int = 0  # the runs at the last search of any kind
    # Of local models: as `TrainingData` has them, and how many of the nearest points they take.
    axes: list[list[float]] = []
    points: int = 0

    def effort(self, runs: int) -> int:
        """What a new search is worth, as `fitting.fit` counts it."""
        if runs >= _RESTART * self.runs:
            return 2
        return 0 if self.improved < runs < _REFIT * self.improved else 1


@dataclass(frozen=True, eq=False)
class Metamodels:
    """Predictions are on the models' own scales, and constraints are met at zero and below."""

    formulation: Formulation
    data: TrainingData
    responses: list[ResponseModel]
    failures: FailureRegion
    hyperparameters: Hyperparameters

    @classmethod
    def of(
        cls,
        formulation: Formulation,
        history: History,
        last: Hyperparameters,
        refit: bool = False,
        runs: int | None = None,
        exact: bool = False,
    ) -> "Metamodels":
        """The models of `last` or, with `refit`, those that fit best, starting from them.

        If `history` holds only some runs, `runs` counts all, and `exact` says that all are free of
        noise.
        """
        anchor, runs = np.array(last.anchor), runs or len(history)
        effort, axes = last.effort(runs) if refit else 0, np.array(last.axes) if last.axes else None
        data, parameters = TrainingData.of(formulation, history.good, anchor, axes), {}
        data = replace(data, exact=True) if exact else data

        def fitted(
            name: str,
            y: Array,
            transform: Transform,
            outlyingness: Array,
            learn: bool = True,
            infeasible: Array | float = 0.0,
        ) -> GaussianProcess:
            key = f"{name} {'probit' if isinstance(transform, Probit) else 'continuous'}"
            stored = last.parameters.get(key)
            found = fit(
                data,
                y,
                transform,
                stored,
                # The scale of residuals is a correction, and is not worth a search in every round.
                effort=effort if learn else effort // 2,
                outlyingness=outlyingness,
                infeasible=infeasible,
                learn_transform=learn,
            )
            parameters[key] = found.kernel.parameters.tolist()
            return found

        formulas, first = FormulaModels(formulation, data, fitted), formulation.objectives

        def model(index: int, constraints: Sequence[ResponseModel] = ()) -> ResponseModel:
            y, response = data.runs.y[:, index], formulation.responses[index]
            if not formulation.is_observed(response):
                return formulas.of(response)
            zero_and_one = response.sign * (np.array([0.0, 1.0]) - response.limit)
            transform = transform_for(y, zero_and_one, is_constraint=index >= first)
            violation, infeasible = _violations(data, constraints)
            outlyingness = outlying(data, y) + (violation / _VIOLATION) ** 2
            return fitted(str(index), y, transform, outlyingness, infeasible=infeasible)

        constraints = [model(index) for index in range(first, len(formulation.responses))]
        responses = [*(model(index, constraints) for index in range(first)), *constraints]
        stored = last.parameters.get(_FAILURES)
        failures = FailureRegion.of(formulation, history, anchor, stored, effort)
        if failures.parameters is not None:
            parameters[_FAILURES] = failures.parameters
        changes = {
            "parameters": parameters,
            "runs": runs if effort == 2 else last.runs,
            "improved": runs if effort else last.improved,
        }
        return cls(formulation, data, responses, failures, last.model_copy(update=changes))

    @cached_property
    def limits(self) -> Array:
        first = self.formulation.objectives
        return np.array([0.0] * first + [model.limit for model in self.responses[first:]])

    @property
    def processes(self) -> list[GaussianProcess]:
        return list(dict.fromkeys(each for model in self.responses for each in model.processes))

    @property
    def noise_free(self) -> bool:
        return all(model.noise_free for model in self.responses)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Means and standard errors, (n, r). The errors include the lack of fit."""
        sites, remoteness = self.data.at(points), self.data.remoteness(points)
        mean, variance = np.empty((2, len(points), len(self.responses)))
        for index, model in enumerate(self.responses):
            mean[:, index], own = model.predict(sites)
            variance[:, index] = own * model.variance_inflation + model.lack_of_fit(remoteness)
        return mean - self.limits, np.sqrt(variance)

    def estimate(self, point: Array) -> tuple[Array, Array]:
        """As `predict` at one point, but from its own runs where it is remote from the others."""
        mean, se = (values[0] for values in self.predict(point[None]))
        for row in np.flatnonzero(np.all(self.data.points == point, axis=1))[:1]:
            own_mean, own_se = (values[row] for values in self.at_rows)
            mean, se = np.where(own_se < se, own_mean, mean), np.minimum(own_se, se)
        return mean, se

    def gradients(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """As `predict` at one point, and then the gradients (r, k) of both."""
        site = self.data.at(point[None])
        remoteness, receding = self.data.remoteness_gradient(site)
        values, slopes = map(
            np.array, zip(*(m.gradient(site) for m in self.responses), strict=True)
        )
        inflation = np.array([model.variance_inflation for model in self.responses])
        misfit = np.array([model.lack_of_fit(np.ones(1))[0] for model in self.responses])
        se = np.sqrt(values[:, 1] * inflation + misfit * remoteness)
        widening = slopes[:, 1] * inflation[:, None] + np.outer(misfit, receding)
        return values[:, 0] - self.limits, se, slopes[:, 0], widening / (2 * se[:, None])

    @cached_property
    def at_rows(self) -> tuple[Array, Array]:
        """As `predict`, for the data's own points, whose lack of fit the runs have shown."""
        mean = np.array([model.at_rows[0] for model in self.responses]).T
        variance = np.array([m.at_rows[1] * m.variance_inflation for m in self.responses]).T
        return mean - self.limits, np.sqrt(variance + 1e-12)

    def untransformed(self, values: Array) -> Array:
        """Values (..., r) as `predict` gives them, as normalised responses."""
        columns = zip(self.responses, np.moveaxis(values + self.limits, -1, 0), strict=True)
        return np.stack([model.transform.inverse(z) for model, z in columns], axis=-1)

    def slopes(self, values: Array) -> Array:
        """The derivatives of `untransformed`."""
        columns = zip(self.responses, np.moveaxis(values + self.limits, -1, 0), strict=True)
        return np.stack([model.transform.slope(z) for model, z in columns], axis=-1)


def _violations(data: TrainingData, constraints: Sequence[ResponseModel]) -> tuple[Array, Array]:
    """For each row, by how much it breaks a constraint, and the chance that it does.

    Beyond a constraint the objective often explodes or jumps, and does not matter.
    """
    excess, chance = np.zeros((2, len(data)))
    for model in constraints:
        mean, variance = model.at_rows
        excess = np.maximum(excess, mean - model.limit)
        chance = np.maximum(chance, special.ndtr((mean - model.limit) / np.sqrt(variance + 1e-24)))
    return excess, chance
