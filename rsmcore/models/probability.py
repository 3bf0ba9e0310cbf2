"""The share of runs that meet a condition, from the distance to each of its limits.

A run that passes says only 1, while its distance also says how nearly it failed. The residuals of
one run stay together, so that limits which tend to fail together count as such.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from rsmcore.formulation.conditions import Comparison, comparisons
from rsmcore.models.composite import Values
from rsmcore.models.gaussian_process.data import Sites, TrainingData
from rsmcore.models.location_scale import LocationScale, Shape, effective_runs, nearness
from rsmcore.models.response import ResponseModel
from rsmcore.models.transform import PROBIT_SPAN, normal_density
from rsmcore.study.formulas import Call, Formula
from rsmcore.types import Array, Mask

_CERTAIN = 4.0  # probits, beyond which the scale turns logarithmic
_NEVER = -1e3  # the log probability of a comparison of inputs that does not hold
_PILE = 1 / 8  # the share of runs with one value that makes it more than a coincidence


class Probability:
    """A function for `Composite`. `fit_runs` models a value's runs, `fit_flag` ones and zeros."""

    def __init__(
        self,
        condition: Formula,
        data: TrainingData,
        seen: Mapping[str, Array],
        fit_runs: Callable[[Formula], LocationScale],
        fit_flag: Callable[[str, Array], ResponseModel],
    ) -> None:
        self.condition, self._space = condition, data.space
        self.comparisons = comparisons(condition, data.space.numbers(data.anchor))
        self.runs: dict[Call, LocationScale] = {}
        self.flags: dict[Call, ResponseModel] = {}
        self.counts: set[Call] = set()
        for call, comparison in self.comparisons.items():
            if not comparison.value.parts:
                continue
            y, holds = comparison.value.evaluate(seen), comparison.holds(seen)
            if _has_no_distance(y, holds):
                self.flags[call] = fit_flag(
                    f"{comparison.value} < {comparison.limit}", holds.astype(float)
                )
            else:
                self.runs[call] = fit_runs(comparison.value)
                self.counts |= {call} if np.all(y % 1 == 0) else set()
        weights = np.min([nearness(data), *(runs.weights for runs in self.runs.values())], axis=0)
        self.weights, count = weights / weights.sum(), effective_runs(data, weights)
        modelled = [*(s for r in self.runs.values() for s in r.sources), *self.flags.values()]
        self.sources = list(dict.fromkeys(modelled))
        self.shape = Shape(data, count, all(source.noise_free for source in modelled))
        if self.runs:
            anchor = data.at(data.anchor[None])
            index = self.index(anchor, {s: s.mean(anchor)[None] for s in [*modelled, self.shape]})
            # A count's variance, in probits. No count sees an event that is rarer than one run.
            rare = max(float(special.ndtr(-np.abs(index[0, 0]))), 1 / (count + 1))
            total = rare * (1 - rare) / float(normal_density(special.ndtri(rare))) ** 2
            total *= max(runs.variance_left for runs in self.runs.values())
            self.shape.account(self.index, self.sources, total, weights)
        self.sources.append(self.shape)

    def __call__(self, sites: Sites, values: Values) -> Array:
        return np.asarray(special.ndtr(self.index(sites, values)))

    def index(self, sites: Sites, values: Values) -> Array:
        """The probit of the share. It still has a slope where no run would pass."""
        numbers = self._space.numbers(sites.points)
        log = self._log_chance(self.condition, sites, values, numbers) + 0 * self.weights
        top = log.max(axis=-1)
        passing = top + np.log(np.exp(log - top[..., None]) @ self.weights)
        failing = np.maximum(-np.expm1(log) @ self.weights, 1e-300)
        index = np.where(failing < 0.5, -special.ndtri(failing), special.ndtri_exp(passing))
        beyond = np.maximum(np.abs(index) - _CERTAIN, 0)
        index = np.clip(index, -_CERTAIN, _CERTAIN) + np.sign(index) * np.log1p(beyond)
        return np.asarray(index + values[self.shape])

    def _log_chance(
        self, condition: Formula, sites: Sites, values: Values, numbers: Mapping[str, Array]
    ) -> Array:
        """That it holds (variants, sites, runs), were the residuals about those of each run."""
        (call,) = condition.parts
        assert isinstance(call, Call)
        if call in self.runs:
            return self._below(call, self.comparisons[call], sites, values, numbers)
        if call in self.flags:
            return np.asarray(special.log_ndtr(PROBIT_SPAN * values[self.flags[call]])[..., None])
        if call in self.comparisons:
            return np.where(self.comparisons[call].holds(numbers), 0, _NEVER)[None, :, None]
        total, *others = (self._log_chance(c, sites, values, numbers) for c in call.arguments)
        for other in others:
            if call.function == "and":
                total = total + other
            else:
                rest = np.log(np.maximum(-np.expm1(total), 1e-300))
                total = np.minimum(np.logaddexp(total, other + rest), 0)
        return total

    def _below(
        self,
        call: Call,
        comparison: Comparison,
        sites: Sites,
        values: Values,
        numbers: Mapping[str, Array],
    ) -> Array:
        runs = self.runs[call]
        exact = comparison.limit.evaluate(numbers)
        limit = np.nan_to_num(comparison.halfway(numbers) if call in self.counts else exact)
        room = runs.location.transform.forward(limit) - values[runs.location]
        room = np.clip(room / runs.sd(sites, values), -1e9, 1e9)
        # Most variants move another output, and leave this one as it is.
        distinct, back = np.unique(room, return_inverse=True)
        log = special.log_ndtr((distinct[:, None] - runs.centres) / runs.bandwidth)
        return np.asarray(log[back.reshape(room.shape)])


def _has_no_distance(y: Array, holds: Mask) -> bool:
    """As for a flag, or for `shortage <= 0`: all the runs on one side have the same value."""
    sides = [y[holds == side] for side in (True, False)]
    return any(len(side) > max(1, _PILE * len(y)) and np.ptp(side) == 0 for side in sides)
