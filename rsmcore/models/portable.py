"""Fitted models as plain data, from which the report's script makes the same predictions.

Its counterpart is `report/scripts/models.js`. A change to how a model predicts needs the same
change there; the page checks itself against a few of our predictions, and so do the tests.
"""

from typing import Any

import numpy as np

from rsmcore.formulation.axes import Axis
from rsmcore.formulation.space import Space
from rsmcore.models.base import Model
from rsmcore.models.composite import Composite, Function
from rsmcore.models.formula import Evaluation, Mean, Share
from rsmcore.models.gaussian_process import priors
from rsmcore.models.gaussian_process.data import Sites, TrainingData
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.location_scale import LocationScale, Shape, Statistic
from rsmcore.models.metamodel import Metamodel
from rsmcore.models.network import Network
from rsmcore.models.polynomial import Polynomial
from rsmcore.models.probability import Probability
from rsmcore.models.radial import RadialBasis, Spline
from rsmcore.models.response import ResponseModel
from rsmcore.models.transform import BoxCox, Transform
from rsmcore.study.formulas import Call, Formula, Term
from rsmcore.types import Json


class NotPortable(TypeError):
    """The script has no such kind of model."""


class Portable:
    """Models refer to their `sources` and `codings` by place, since they share them."""

    def __init__(self) -> None:
        self.codings: list[Json] = []
        self.sources: list[Json] = []
        self._places: dict[Any, int] = {}

    def model(self, model: Metamodel) -> Json:
        if model.is_constant:
            return {"constant": float(model.observed[0])}
        return {
            "source": self._source(model.process),
            "family": model.model and _family(model.model) | {"departure": model.departure},
            "inflation": model.variance_inflation,
            "lackOfFit": float(model.lack_of_fit(np.ones(1))[0]),
            "transform": _transform(model.transform),
            "sign": model.response.sign,
            "limit": model.response.limit,
            "ownLimit": model.limit,
        }

    def _coding(self, data: TrainingData) -> int:
        if data not in self._places:
            self._places[data] = len(self.codings)
            self.codings.append(_coding(data))
        return self._places[data]

    def _source(self, model: ResponseModel) -> int:
        if model not in self._places:
            found: Json
            if isinstance(model, GaussianProcess):
                found = _process(model)
            elif isinstance(model, Shape):
                found = {"kind": "shape", "variance": float(model.predict(model.data.sites)[1][0])}
            elif isinstance(model, Composite):
                found = {
                    "kind": "composite",
                    "sources": [self._source(source) for source in model.sources],
                    "correlation": model.correlation.tolist(),
                    "function": self._function(model.function),
                }
            else:
                raise NotPortable(type(model).__name__)
            found |= {"coding": self._coding(model.data), "inflation": model.variance_inflation}
            self._places[model] = len(self.sources)
            self.sources.append(found)
        return self._places[model]

    def _function(self, function: Function) -> Json:
        if isinstance(function, Evaluation):
            return {
                "kind": "formula",
                "formula": formula(function.response.expression),
                "terms": [[name, self._function(term)] for name, term in function.terms.items()],
                "sign": function.response.sign,
                "limit": function.response.limit,
                "ends": function.ends.tolist(),
                "transform": _transform(function.transform),
            }
        if isinstance(function, Mean):
            least = function.least if np.isfinite(function.least) else None
            return {"kind": "mean", "source": self._source(function.model), "least": least}
        if isinstance(function, Statistic):
            found = {"kind": function.kind, "residuals": function.residuals.tolist()}
            return found | self._runs(function.runs) | {"shape": self._source(function.shape)}
        if isinstance(function, Share):
            return self._function(function.chance) | {"kind": "share"}
        if isinstance(function, Probability):
            return {
                "kind": "prob",
                "condition": self._condition(function, function.condition),
                "weights": function.weights.tolist(),
                "shape": self._source(function.shape),
            }
        raise NotPortable(type(function).__name__)

    def _runs(self, runs: LocationScale) -> Json:
        scale = runs.scale and self._source(runs.scale)
        return {"location": self._source(runs.location), "scale": scale}

    def _condition(self, chance: Probability, condition: Formula) -> Json:
        (call,) = condition.parts
        assert isinstance(call, Call)
        if call in chance.flags:
            return {"kind": "flag", "source": self._source(chance.flags[call])}
        if call not in chance.comparisons:
            parts = [self._condition(chance, part) for part in call.arguments]
            return {"kind": call.function, "parts": parts}
        if call not in chance.runs:
            return {"kind": "known", "holds": formula(condition)}
        runs, comparison = chance.runs[call], chance.comparisons[call]
        return self._runs(runs) | {
            "kind": "below",
            "limit": formula(comparison.limit),
            "count": call in chance.counts,
            "strict": comparison.strict,
            "centres": runs.centres.tolist(),
            "bandwidth": float(runs.bandwidth),
        }


def formula(expression: Formula) -> Json:
    """Each part is a weight and a term's label, or a weight, a function and its arguments."""
    parts = [
        [weight, str(part)]
        if isinstance(part, Term)
        else [weight, part.function, [formula(argument) for argument in part.arguments]]
        for part, weight in expression.parts.items()
    ]
    return {"constant": expression.constant, "parts": parts}


def space(allowed: Space) -> Json:
    """How a point's coordinates give the inputs' numbers, and the positions that models see."""
    known = [[n, s.constant, list(s.weights.items())] for n, s in allowed.coding.known.items()]
    return {"axes": list(map(_axis, allowed.names, allowed.axes)), "known": known}


def _axis(name: str, axis: Axis) -> Json:
    found = {"name": name, "low": axis.low, "high": axis.high, "stepped": axis.stepped}
    if axis.entry.values is None:
        return found | {"line": axis.line, "log": bool(axis.entry.log)}
    counts = np.arange(axis.high + 1)
    numbers, positions = axis.numbers(counts).tolist(), axis.positions(counts).tolist()
    return found | {"numbers": numbers, "positions": positions, "category": axis.entry.category}


def _transform(transform: Transform) -> Json:
    if not isinstance(transform, BoxCox):
        return {"low": transform.low, "span": transform.span}
    own = transform.mirror if transform.log_ratio < 0 else transform
    found = {"low": own.low, "span": own.span, "logRatio": own.log_ratio, "power": own.power}
    return found | {"mirrored": transform.log_ratio < 0}


def _coding(data: TrainingData) -> Json:
    """The coding is linear in the positions, so its slopes are read off, however it is turned."""
    own, anchor = data.space, data.anchor.copy()
    anchor[own.category] = own.low[own.category]
    base, origin, moves = data.at(anchor[None]), own.positions(anchor), []
    for column in range(own.size):
        if own.category[column]:
            values = np.arange(own.low[column], own.high[column] + 1)
        else:
            values = np.array([own.low[column], own.high[column]])
        moved = np.tile(anchor, (len(values), 1))
        moved[:, column] = values
        shifts = data.code(moved) - base.coded
        if not own.category[column]:
            shifts = np.diff(shifts, axis=0) / np.diff(own.positions(moved)[:, column])
        moves.append([[[int(j), row[j]] for j in np.flatnonzero(row)] for row in shifts])
    return {
        "origin": origin.tolist(),
        "coded": base.coded[0].tolist(),
        "moves": moves,  # by input: the columns' slopes or, for each level of a category, shifts
        "inputs": np.where(data.ordered, data._columns[0], -1).tolist(),
        "poles": np.array(data._poles).tolist(),
        "logarithms": base.basis[0, :, 2:4].tolist(),
        "anchor": data.code(data.anchor[None])[0].tolist(),
        "ends": data.region.decode(np.array([[-100.0], [100.0]])).tolist(),
        "points": data.points.tolist(),
        "seeds": _seeds(data),
    }


def _seeds(data: TrainingData) -> list[list[tuple[int, float]]]:
    """For each seed that rows share, those rows, and the share of their runs that is on it."""
    seed, found = np.unique(data.runs.seed, return_inverse=True)[1], []
    for shared in np.flatnonzero(np.bincount(seed) > 1):
        rows, counts = np.unique(data.row[seed == shared], return_counts=True)
        found.append(list(zip(rows.tolist(), (counts / data.count[rows]).tolist(), strict=True)))
    return found


def _process(model: GaussianProcess) -> Json:
    """The script builds the rows' covariance again, which would take megabytes to pass on."""
    kernel, gram, sites = model.kernel, model.gram, model.data.sites
    unit = Sites(sites.points[:1], sites.coded[:1], np.ones_like(sites.basis[:1]), np.zeros(1))
    level, rim = priors.prior_mean(sites._replace(bowl=np.arange(2.0)), model.binary)
    names = {
        "shared": priors.SHARED,
        "interaction": priors.INTERACTION,
        "stationary": priors.STATIONARY,
    }
    names |= {"length": priors.LENGTH_SCALE, "noise": priors.NOISE, "decay": priors.SEED_DECAY}
    return {name: float(kernel.value[index]) for name, index in names.items()} | {
        "kind": "process",
        "amplitudes": kernel.features(unit).additive[0, : unit.basis.size].tolist(),
        "level": priors.LEVEL_VARIANCE,
        "inverseLengths": kernel.inverse_lengths.tolist(),
        "ridge": kernel.ridge.tolist(),
        "noiseSlopes": kernel.noise_slopes.tolist(),
        "seedCorrelation": model.seed_correlation,
        "prior": [level, rim - level],
        "diagonal": gram.matrix.diagonal().tolist(),
        "weights": model._weights.tolist(),
        "transform": _transform(model.transform),
    }


def _family(model: Model) -> Json:
    if isinstance(model, Polynomial):
        return {"kind": "polynomial", "coefficients": model.fit.coefficients.tolist()}
    if isinstance(model, Network):
        (inner, outer), (bias, (offset,)) = model.fit.coefs_, model.fit.intercepts_
        return {
            "kind": "network",
            "inner": inner.T.tolist(),
            "bias": bias.tolist(),
            "outer": (model.scale * outer[:, 0]).tolist(),
            "level": float(model.level + model.scale * offset),
        }
    if not isinstance(model, Spline | RadialBasis):
        raise NotPortable(type(model).__name__)
    weights, trend = model.coefficients()
    found = {"kind": model.kernel, "epsilon": model.epsilon, "centres": model.sample.x.tolist()}
    return found | {"weights": weights.tolist(), "trend": trend.tolist()}
