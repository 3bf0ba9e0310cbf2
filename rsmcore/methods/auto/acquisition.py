"""From posteriors to a score for the global step, in logarithms and with analytic gradients.

In logarithms, a hopeless point still has a slope that leads to a better one (Ament et al. 2023).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.programme import Programme
from rsmcore.types import Array

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class Term(Protocol):
    """A logarithm that depends on one response, and its derivatives in the mean and the error."""

    def __call__(self, mean: Array, se: Array) -> tuple[Array, Array, Array]: ...


def _mills(z: Array) -> Array:
    """The logarithm of Φ(z) / φ(z)."""
    return np.asarray(special.log_ndtr(z) + z**2 / 2 + _LOG_ROOT_2PI)


@dataclass(frozen=True)
class LogExpectedImprovement:
    """log E max(0, best - y) (Jones, Schonlau and Welch 1998, eq. 15; Ament et al. 2023, eq. 9)."""

    best: float

    def __call__(self, mean: Array, se: Array) -> tuple[Array, Array, Array]:
        z = (self.best - mean) / se
        # h(z) = φ(z) + zΦ(z), over φ(z). Far below zero that cancels, and its series takes over.
        lower, upper = np.clip(z, -1e3, 0), np.maximum(z, 0)
        ratio = 1 + lower * math.sqrt(math.pi / 2) * special.erfcx(-lower / math.sqrt(2))
        log_density = -(z**2) / 2 - _LOG_ROOT_2PI
        below = np.where(z < -1e3, -2 * np.log(np.abs(z) + 1e-300), np.log(ratio))
        above = np.log(np.exp(-(upper**2) / 2 - _LOG_ROOT_2PI) + upper * special.ndtr(upper))
        log_h = np.where(z < 0, log_density + below, above)
        by_mean = -np.exp(special.log_ndtr(z) - log_h) / se
        return log_h + np.log(se), by_mean, np.exp(log_density - log_h) / se


@dataclass(frozen=True)
class LogFeasibility:
    """log P(y <= limit), which makes expected improvement constrained (Schonlau et al. 1998)."""

    limit: float = 0.0

    def __call__(self, mean: Array, se: Array) -> tuple[Array, Array, Array]:
        z = (self.limit - mean) / se
        hazard = np.exp(-_mills(z)) / se
        return special.log_ndtr(z), -hazard, -z * hazard


@dataclass(frozen=True, eq=False)
class LocalPenalisation:
    """Minus infinity at the points `taken`, and zero far from them (González et al. 2016)."""

    taken: Array
    width: Array  # of the dip, in each input

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The logarithm and its gradient at each point."""
        offsets = (points[:, None] - self.taken) / self.width
        squares = np.mean(offsets**2, axis=2) + 1e-12
        kept = -np.expm1(-squares)
        slopes = np.einsum("pt,ptk->pk", 1 / kept - 1, offsets) * 2 / (self.width * len(self.width))
        return np.log(kept).sum(axis=1), slopes


@dataclass(frozen=True, eq=False)
class Acquisition:
    """The sum of a term for each response, and of the penalisation."""

    models: Metamodels
    terms: Sequence[Term]
    penalisation: LocalPenalisation

    def __call__(self, points: Array) -> Array:
        mean, se = self.models.predict(points)
        each = [term(mean[:, j], se[:, j])[0] for j, term in enumerate(self.terms)]
        return np.asarray(np.sum(each, axis=0) + self.penalisation(points)[0])

    def gradient(self, point: Array) -> tuple[float, Array]:
        mean, se, rising, widening = self.models.gradients(point)
        each = np.array([term(mean[j], se[j]) for j, term in enumerate(self.terms)])
        penalty, slope = self.penalisation(point[None])
        value = float(each[:, 0].sum() + penalty[0])
        return value, each[:, 1] @ rising + each[:, 2] @ widening + slope[0]

    def climbed(self, start: Array, low: Array, high: Array) -> Array:
        """The local maximum within a box, as if whole numbers were real ones."""

        # The solver wants values of order one, and these fall without bound.
        def values(points: Array) -> Array:
            return -np.arcsinh(self(points))[:, None]

        def gradients(point: Array) -> tuple[Array, Array]:
            value, slope = self.gradient(point)
            return -np.arcsinh([value]), -slope[None] / math.hypot(1, value)

        space, unit = self.models.formulation.space, self.penalisation.width
        return Programme(values, space, unit, 1e-3, gradients).relaxed(start, low, high)
