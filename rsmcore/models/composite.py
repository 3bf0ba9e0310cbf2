"""A response that is a known function of the inputs and of other models.

Each output is modelled, and the models go through the formula (Astudillo and Frazier 2019). Their
errors follow by divided differences (Nørgaard, Poulsen and Ravn 2000), which also see a
squared miss at its minimum, where it has no slope.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from rsmcore.models.gaussian_process.data import Sites, TrainingData
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.response import ResponseModel
from rsmcore.models.transform import Transform
from rsmcore.types import Array, Json

# A value (variants, sites) for each source model, on that model's own scale.
Values: TypeAlias = Mapping[ResponseModel, Array]
Function: TypeAlias = Callable[[Sites, Values], Array]

_STEP = math.sqrt(3)  # in standard errors; it matches the normal distribution's fourth moment
_EXACT = 1e-18  # the variance of what is known
# Errors of shape do not cancel as correlated noise does, so this share of the variance stays.
_LEAST_SHARE = 0.5


class Expansion(NamedTuple):
    """The function at the sources' means, and its Hermite coefficients (sources, sites)."""

    value: Array
    linear: Array
    square: Array
    sd: Array  # of each source, as its `covariance` has it

    @property
    def shares(self) -> Array:
        """What each source adds to the variance."""
        return self.linear**2 + self.square**2

    @property
    def variance(self) -> Array:
        return np.asarray(self.shares.sum(axis=0) + _EXACT)


class Composite(ResponseModel):
    """`function` of the `sources`, on the scale of `transform`. With no source, it is exact."""

    def __init__(
        self,
        data: TrainingData,
        sources: Sequence[ResponseModel],
        function: Function,
        transform: Transform,
        of_runs: Collection[GaussianProcess] = (),
    ) -> None:
        """`of_runs` holds the sources that were fitted to runs, and not to another's residuals."""
        self._processes = [process for process in of_runs if process in sources]
        self.data, self.sources, self.transform = data, list(sources), transform
        self.function = function
        free = {source.noise_free for source in sources}
        self.noise_free = False if False in free else None if None in free else True
        self._last: tuple[Sites, Expansion] | None = None

    @property
    def processes(self) -> list[GaussianProcess]:
        return self._processes

    @cached_property
    def correlation(self) -> Array:
        """Of the sources' errors, which is about that of their noise, as they share their runs."""
        scores = np.zeros((len(self.sources), len(self.data.runs)))
        for row, source in zip(scores, self.sources, strict=True):
            if isinstance(source, GaussianProcess) and not (source.binary or source.noise_free):
                row[:] = source.residuals / np.sqrt(source.gram.run_noise[self.data.row])
                row /= np.linalg.norm(row) + 1e-300
        correlation = scores @ scores.T
        np.fill_diagonal(correlation, 1)
        return correlation

    def _expand(self, sites: Sites, predicted: Sequence[tuple[Array, Array]]) -> Expansion:
        count, n = len(self.sources), len(sites.points)
        mean, variance = np.reshape(predicted, (count, 2, n)).transpose(1, 0, 2)
        sd = np.sqrt(variance + _EXACT)
        inflation = np.sqrt([source.variance_inflation for source in self.sources])
        moves = np.c_[np.zeros(count), np.eye(count), -np.eye(count)] * inflation[:, None]
        tried = mean[:, None] + _STEP * moves[..., None] * sd[:, None]
        values = self.function(sites, dict(zip(self.sources, tried, strict=True)))
        values = np.broadcast_to(values, (1 + 2 * count, n))
        ahead, behind = values[1 : 1 + count], values[1 + count :]
        linear = (ahead - behind) / (2 * _STEP)
        square = (ahead + behind - 2 * values[0]) / (_STEP**2 * math.sqrt(2))
        joint = np.sum(linear * (self.correlation @ linear), axis=0) + _EXACT
        ratio = np.maximum(joint / (np.sum(linear**2, axis=0) + _EXACT), _LEAST_SHARE)
        return Expansion(values[0], linear * np.sqrt(ratio), square, sd)

    def _at(self, sites: Sites) -> Expansion:
        # Methods ask several things about one set of sites in a row.
        if self._last is None or self._last[0] is not sites:
            self._last = sites, self._expand(sites, [s.predict(sites) for s in self.sources])
        return self._last[1]

    def mean(self, sites: Sites) -> Array:
        values = self.function(sites, {s: s.mean(sites)[None] for s in self.sources})
        return np.array(np.broadcast_to(values, (1, len(sites.points)))[0])

    def predict(self, sites: Sites) -> tuple[Array, Array]:
        return self._at(sites).value.copy(), self._at(sites).variance

    @cached_property
    def at_rows(self) -> tuple[Array, Array]:
        found = self._expand(self.data.sites, [source.at_rows for source in self.sources])
        return found.value, found.variance

    def _weights(self, a: Sites, b: Sites) -> Iterator[tuple[ResponseModel, Array, Array]]:
        """Each source, with the weights of its covariance and of that one's square."""
        first, second = self._at(a), self._at(b)
        for i, source in enumerate(self.sources):
            sd = np.outer(first.sd[i], second.sd[i])
            linear = np.outer(first.linear[i], second.linear[i]) / sd
            yield source, linear, np.outer(first.square[i], second.square[i]) / sd**2

    def covariance(self, a: Sites, b: Sites) -> Array:
        total = np.zeros((len(a.points), len(b.points)))
        for source, linear, square in self._weights(a, b):
            own = source.covariance(a, b)
            total += linear * own + square * own**2
        return total

    def on_seed(self, sites: Sites, seed: int | None) -> tuple[Array, Array, Array]:
        total = np.zeros((3, len(sites.points), len(sites.points)))
        for source, linear, square in self._weights(sites, sites):
            total += linear * np.array(source.on_seed(sites, seed))
            total[1:] += square * source.covariance(sites, sites) ** 2
        return total[0], total[1], total[2]

    def noise(self, sites: Sites) -> Array:
        """That of a direct observation which would tell as much as a run does."""
        found = self._at(sites)
        noise = np.reshape([source.noise(sites) for source in self.sources], found.sd.shape)
        return np.asarray(np.sum(found.shares / found.sd**2 * noise, axis=0) + _EXACT)

    @cached_property
    def _at_anchor(self) -> Expansion:
        return self._at(self.data.at(self.data.anchor[None]))

    def lack_of_fit(self, remoteness: Array) -> Array:
        weights = (self._at_anchor.shares / self._at_anchor.sd**2)[:, 0]
        pairs = zip(weights, self.sources, strict=True)
        return sum((w * source.lack_of_fit(remoteness) for w, source in pairs), 0 * remoteness)

    def se_inflation(self, point: Array, quantile: float) -> float:
        shares = self._at(self.data.at(point[None])).shares[:, 0]
        factors = np.array([source.se_inflation(point, quantile) for source in self.sources])
        return math.sqrt((shares @ factors**2 + _EXACT) / (shares.sum() + _EXACT))

    @cached_property
    def df(self) -> float:
        return min((source.df for source in self.sources), default=1e6)

    @property
    def seed_correlation(self) -> float:
        return max((source.seed_correlation for source in self.sources), default=0.0)

    def summary(self) -> Json:
        return {"scale": "formula" if self.sources else "known"}
