"""Metamodels of a campaign's outputs, whichever method made its runs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import spatial, special

from rsmcore.designs.region import Region
from rsmcore.errors import InputError, suggestion
from rsmcore.formulation import Formulation, Response
from rsmcore.formulation.history import History, history_of
from rsmcore.formulation.rescaling import with_logs
from rsmcore.inference.sensitivity import effect_errors, total_effects
from rsmcore.models.gaussian_process.data import thinned
from rsmcore.models.metamodel import FAMILIES, Metamodel
from rsmcore.models.metamodels import Hyperparameters, Metamodels
from rsmcore.models.penalties import without_penalties
from rsmcore.models.record import ModelRecord
from rsmcore.models.selection import as_family, best_scale, choose, poor_fit, weak_signal
from rsmcore.models.transform import POWERS
from rsmcore.models.validation import Score
from rsmcore.results.result import Result
from rsmcore.study.formulas import Formula
from rsmcore.study.model import Study
from rsmcore.types import Array, Mask

_POINTS, _QUICK_POINTS = 400, 200
_QUICK_FAMILIES = [family for family in FAMILIES if family != "network"]
# Local models give way to those of all runs between these multiples of their runs' half-widths.
HANDOVER = 1.0, 1.5


def as_modelled(study: Study, result: Result | None) -> Study:
    """The study, with `log` on the inputs for which the search has found that the better scale."""
    record = result.details.get("metamodels", result.details) if result else {}
    return with_logs(study, record.get("log_inputs", []))


class Landscape:
    """Models of the outputs, each made when it is first asked for.

    They are the very models that chose the answer, where the method had any. Otherwise they are
    fitted to a few hundred points, and the best family is kept, or kriging if it must be `quick`.
    """

    def __init__(self, result: Result, quick: bool = False) -> None:
        self._runs = [*result.earlier, *result.history]
        if result.study is None or not self._runs:
            raise InputError(
                "This result has no runs with it; take it from optimize, run or its campaign."
            )
        self.result, self._quick = result, quick
        self.formulation = Formulation.of(as_modelled(result.study, result))
        self.space = space = self.formulation.space
        self.answer = space.vector(result.inputs)
        self.history = without_penalties(history_of(self.formulation, self._runs))
        if not self.history.ok.any():
            raise InputError("No run has worked yet, so there is nothing to fit a model to.")
        worked = self.history.good.x
        self.low, self.high = worked.min(axis=0), worked.max(axis=0)
        extent = np.where(self.high > self.low, self.high - self.low, space.width)
        self.region = Region((self.low + self.high) / 2, extent / 2)
        self._fitted: dict[str, tuple[Metamodel, list[Score]]] = {}
        self._wholes: dict[str, Metamodel] = {}

    @cached_property
    def expressions(self) -> dict[str, Formula]:
        """What can be predicted: the study's responses, their terms, and other numeric outputs."""
        return self.formulation.expressions(
            name
            for run in self._runs
            for name, value in run.outputs.items()
            if run.state == "ok" and isinstance(value, int | float) and name not in self.space.names
        )

    def model(self, label: str) -> Metamodel:
        return self.fitted(label)[0]

    def fitted(self, label: str) -> tuple[Metamodel, list[Score]]:
        """An output's model, and the table from which it was chosen."""
        if label not in self._fitted:
            details = self.result.details
            if (kept := details.get("models", {}).get(label)) and self.result.method == "global":
                scale = self.formulation.study.global_.transform
                kriging = self._kriging(
                    label, kept["transform"] if kept["transform"] in POWERS else scale
                )
                table = [Score(**row) for row in details["validation"][label]]
                slow = self._quick and kept["family"] == "network"
                self._fitted[label] = kriging if slow else as_family(kriging, kept["family"]), table
            elif self._quick or (self._chosen and label in self.formulation.joint.labels):
                self._fitted[label] = choose(self._kriging(label), ["kriging"])
            else:
                self._fitted[label] = choose(best_scale(self._kriging(label)), _QUICK_FAMILIES)
        return self._fitted[label]

    @cached_property
    def _chosen(self) -> list[Metamodels]:
        """The models that chose the answer and, if those were local, then those of all runs.

        With several starts, the record is of one search's runs, which are not kept apart.
        """
        stored = self.result.details.get("metamodels")
        if not (stored and self.formulation.study.starts == 1):
            return []
        rows = without_penalties(history_of(self.formulation, self._runs)[: stored["rows"]])
        records = [record := ModelRecord(**stored), record.model_copy(update={"local": None})]
        return [r.restored(self.formulation, rows) for r in records[: 1 + bool(record.local)]]

    @property
    def chose_the_answer(self) -> bool:
        return bool(self._chosen)

    def _kriging(self, label: str, scale: str = "", which: int = 0) -> Metamodel:
        labels = self.formulation.labels
        if self._chosen and label in labels:
            index = labels.index(label)
            response = self.formulation.responses[index]
            return Metamodel(self._chosen[which].responses[index], response, scale=scale)
        return self._refit(label, scale)

    def _refit(self, label: str, scale: str = "") -> Metamodel:
        formulation, history = self._observed(label)
        runs = thinned(history.good, self.answer, _QUICK_POINTS if self._quick else _POINTS)
        start = Hyperparameters(anchor=self.answer.tolist())
        (process,) = Metamodels.of(formulation, runs, start, refit=True).responses
        return Metamodel(process, formulation.responses[0], scale=scale)

    def _observed(self, label: str) -> tuple[Formulation, History]:
        """The runs as a study of this output alone would have seen them."""
        if label not in self.expressions:
            raise InputError(f"no output '{label}'; {suggestion(label, list(self.expressions))}")
        expression = self.expressions[label]
        terms, study = expression.terms, self.formulation.study
        outputs = [name for name in expression.names if name not in study.inputs]
        spread = label in self.formulation.joint.labels or any(t.statistic != "mean" for t in terms)
        formulation = replace(
            self.formulation,
            responses=(Response(expression, 1.0, 0.0, label),),
            others=(),
            group=self.formulation.group if spread else 1,
        )
        runs = [
            run
            for run in self._runs
            if run.state == "failed"
            or all(isinstance(run.outputs.get(name), int | float) for name in outputs)
        ]
        return formulation, without_penalties(history_of(formulation, runs))

    def whole(self, label: str) -> Metamodel:
        """A model of all the runs, which `model` need not be."""
        if len(self._chosen) < 2 or label not in self.formulation.labels:
            return self.model(label)
        if label not in self._wholes:
            self._wholes[label] = self._kriging(label, which=1)
        return self._wholes[label]

    def predict(self, label: str, points: Array) -> Array:
        """At points in the space's coordinates."""
        return self._blend(label, points, Metamodel.expected)

    def interval(self, label: str, points: Array) -> Array:
        """Rows: the mean, and the ends of its 95% interval."""
        return self._blend(label, points, lambda model, at: model.bounds(at, multiple_of(model)))

    def _blend(self, label: str, points: Array, ask: Callable[[Metamodel, Array], Array]) -> Array:
        """A local model knows nothing beyond its runs, so there that of all runs speaks."""
        near, whole = self.model(label), self.whole(label)
        found = ask(whole, points)
        if near is not whole:
            reach = 2 * np.abs(near.data.code(points)[:, near.data.ordered]).max(axis=1, initial=0)
            share = np.interp(reach, HANDOVER, [1, 0])
            if (rows := np.flatnonzero(share)).size:
                found[..., rows] *= 1 - share[rows]
                found[..., rows] += share[rows] * ask(near, points[rows])
        return found

    @cached_property
    def tried(self) -> tuple[spatial.KDTree, Mask, float]:
        """The points, whether each has worked, and how far from them a model is trusted."""
        history = self.history
        points, label = np.unique(history.x, axis=0, return_inverse=True)
        worked = np.bincount(label.ravel(), history.ok) > 0
        tree = spatial.KDTree(self.region.code(points))
        return tree, worked, trusted_distance(tree)

    def explored(self, points: Array) -> Mask:
        """Whether each point is allowed, within the runs' ranges, and near a run that worked."""
        tree, worked, radius = self.tried
        gap, nearest = tree.query(self.region.code(points).clip(-1e6, 1e6))
        rounding = 1e-9 * self.space.width
        low, high = np.minimum(self.low, self.answer), np.maximum(self.high, self.answer)
        within = np.all((points >= low - rounding) & (points <= high + rounding), axis=1)
        allowed = self.space.contains(np.clip(points, self.space.low, self.space.high))
        for column in np.flatnonzero(self.space.category):
            within &= np.isin(points[:, column], self.history.good.x[:, column])
        return np.asarray(within & allowed & (gap <= radius) & worked[nearest])

    def effects(self, label: str) -> Array:
        """Each input's total effect on an output, over the ranges that the runs span."""
        return total_effects(self.whole(label).expected, self.space, self.low, self.high)

    def effect_intervals(self, label: str) -> Array:
        """Rows: `effects`, and the ends of their 95% intervals."""
        shares = self.effects(label)
        errors = effect_errors(self.whole(label), self.space, self.low, self.high)
        return np.asarray(np.clip([shares, *(shares + errors)], 0, 1))

    def predicts_well(self, label: str) -> bool:
        """Shares of a variance need the values right, and not only their order."""
        model = self.whole(label)
        return not (model.is_constant or poor_fit(label, model) or weak_signal(label, model))


def trusted_distance(points: spatial.KDTree) -> float:
    """As far as the coded points' own wider gaps; a lone point far out does not stretch that."""
    spacing = np.quantile(points.query(points.data, 2)[0][:, 1], 0.9) if points.n > 1 else 0.0
    return max(2 * float(spacing), 0.35 * float(np.sqrt(points.m)))


def multiple_of(model: Metamodel) -> float:
    """The standard errors to each side of a mean that make its 95% interval."""
    return float(special.stdtrit(model.df, 0.975))


def effects_of(result: Result) -> dict[str, dict[str, float]]:
    """For the objective and the constrained outputs, as far as a model predicts them well."""
    landscape = Landscape(result, quick=True)
    if not landscape.space.size:
        return {}
    return {
        label: dict(
            zip(landscape.space.names, landscape.effects(label).round(4).tolist(), strict=True)
        )
        for label in dict.fromkeys(landscape.formulation.joint.labels)
        if landscape.predicts_well(label)
    }
