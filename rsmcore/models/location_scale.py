"""The distribution of an output's runs at any point, from single runs at many points.

On the scale of the mean's model, a run is the mean plus a scale times a residual. The residuals of
all runs near the anchor are taken to share one distribution, of any shape (Akritas and Van Keilegom
2001). So no point needs replicates of its own.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from rsmcore.models.composite import Function, Values
from rsmcore.models.gaussian_process.data import Sites, TrainingData
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.response import ResponseModel
from rsmcore.models.transform import BoxCox, normal_density
from rsmcore.types import Array

_NEAR = 0.7  # the share of the runs within one bandwidth of the anchor
_SMOOTHING = 2.0  # of the residuals' distribution, in its standard deviations, times n^(-1/3)
_LARGEST_SIZE = 6.0  # of a residual, in mean sizes, as the model of the scale sees it
_LEAST_FACTOR = 0.1  # by which that model may correct the scale
_LEAST_SHAPE = 0.1  # the share of a statistic's variance that is always put down to the shape
_SECANT = 0.4  # normal scores to each side of a quantile, over which its density is taken
_STEP = 1e-2  # for derivatives, in standard deviations of a run
_SCORES = np.linspace(-3.5, 3.5, 29)  # normal scores at which a distribution is integrated
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def nearness(data: TrainingData) -> Array:
    """A weight for each run that falls with its distance from the anchor."""
    squares = np.sum(data.row_offsets**2, axis=1)[data.row]
    return np.asarray(1 / (1 + (squares / (np.quantile(squares, _NEAR) + 1e-6)) ** 2))


def effective_runs(data: TrainingData, weights: Array) -> float:
    """Kish's (1965) effective size, in which the runs on one seed count as one."""
    by_seed = np.bincount(np.unique(data.runs.seed, return_inverse=True)[1], weights)
    return float(by_seed.sum() ** 2 / (by_seed @ by_seed))


def variance(values: Array, weights: Array) -> float:
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


class LocationScale:
    """`fit_scale` models the residuals' sizes, which corrects the mean's own noise model."""

    def __init__(
        self,
        location: GaussianProcess,
        fit_scale: Callable[[Array], GaussianProcess] | None = None,
    ) -> None:
        self.location, self.data, self.scale = location, location.data, None
        data, z = location.data, location.transform.forward(location.y)
        # A run pulls its own fitted value towards itself.
        kept = np.maximum(1 - location.leverage / data.count, 1e-3)[data.row]
        self.weights = nearness(data) * kept
        residuals = (z - location.fitted[data.row]) / np.sqrt(
            kept * location.gram.run_noise[data.row]
        )
        if fit_scale is not None and location.noise_free is False:
            size = np.abs(residuals - np.average(residuals, weights=self.weights))
            size /= np.average(size, weights=self.weights) + 1e-300
            self.scale = scale = fit_scale(np.minimum(size, _LARGEST_SIZE))
            own = np.minimum(scale.leverage / data.count, 0.5)[data.row]
            left_out = scale.mean(data.sites)[data.row] - own / (1 - own) * scale.residuals
            residuals = residuals / _positive(left_out)
        self.sources: list[ResponseModel] = [location, *filter(None, [self.scale])]
        # Kernel smoothing that keeps the variance (Silverman 1986, section 6.4.1). With few runs
        # it gives the normal distribution.
        share = min(1.0, _SMOOTHING * effective_runs(data, self.weights) ** (-1 / 3))
        # Of the variance of a plain count. It falls in step with the bandwidth (Azzalini 1981).
        self.variance_left = 1 - share / 2
        middle = np.average(residuals, weights=self.weights)
        self.centres = middle + (residuals - middle) * np.sqrt(1 - share**2)
        self.bandwidth = share * np.sqrt(variance(residuals, self.weights)) + 1e-9

    def sd(self, sites: Sites, values: Values) -> Array:
        factor = 1.0 if self.scale is None else _positive(values[self.scale])
        return np.asarray(np.sqrt(self.location.noise(sites)) * factor)

    @cached_property
    def _distribution(self) -> tuple[Array, Array]:
        """Residuals, and the normal score of each."""
        grid = np.quantile(self.centres, special.ndtr(np.linspace(-3.5, 3.5, 57)))
        grid = np.unique(grid[:, None] + self.bandwidth * np.linspace(-4, 4, 7))
        below = special.ndtr((grid[:, None] - self.centres) / self.bandwidth) @ self.weights
        return grid, special.ndtri(np.clip(below / self.weights.sum(), 1e-15, 1 - 1e-15))

    def residual_at(self, shares: Array) -> Array:
        grid, scores = self._distribution
        return np.asarray(np.interp(special.ndtri(shares), scores, grid))

    def runs(self, sites: Sites, values: Values, residuals: Array) -> Array:
        """The output (variants, sites, residuals) of runs with these residuals."""
        z = values[self.location][..., None] + self.sd(sites, values)[..., None] * residuals
        return self.location.transform.inverse(z)


def _positive(factor: Array) -> Array:
    return np.asarray(_LEAST_FACTOR * (1 + np.logaddexp(0, factor / _LEAST_FACTOR - 1)))


class Shape(ResponseModel):
    """A statistic's error from the residuals' distribution: one number for all points."""

    def __init__(self, data: TrainingData, runs: float, noise_free: bool | None) -> None:
        self.data, self.transform, self.noise_free = data, BoxCox(0.0, 1.0), noise_free
        self._runs, self._noise = runs, 0.0

    def account(
        self, function: Function, sources: Sequence[ResponseModel], total: float, weights: Array
    ) -> None:
        """Take on what the `sources` leave of `total`, the statistic's variance times the runs."""
        data, everything = self.data, [*sources, self]
        anchor = data.at(data.anchor[None])
        units = np.sqrt([*(source.noise(anchor)[0] for source in sources), 1.0])
        moves = _STEP * np.c_[np.zeros(len(units)), np.diag(units)][..., None]
        tried = {s: s.mean(anchor) + move for s, move in zip(everything, moves, strict=True)}
        base, *moved = function(anchor, tried)[:, 0]
        *slopes, own = (np.array(moved) - base) / _STEP
        explained = np.zeros(len(data.runs))
        for slope, source in zip(slopes, sources, strict=True):
            if isinstance(source, GaussianProcess) and not source.binary:
                explained += slope * source.residuals / np.sqrt(source.gram.run_noise[data.row])
        left = max(total - variance(explained, weights), _LEAST_SHAPE * total)
        self._noise = left / own**2 if own else 0.0

    def predict(self, sites: Sites) -> tuple[Array, Array]:
        return np.zeros(len(sites.points)), self.noise(sites) / self._runs

    def covariance(self, a: Sites, b: Sites) -> Array:
        return np.full((len(a.points), len(b.points)), self._noise / self._runs)

    def noise(self, sites: Sites) -> Array:
        return np.full(len(sites.points), self._noise)


class Statistic:
    """The standard deviation, a quantile or a tail's mean, as a function for `Composite`."""

    def __init__(self, runs: LocationScale, kind: str, level: float) -> None:
        self.runs, self.kind, self._level = runs, kind, level
        shares = level + (1 - level) * special.ndtr(_SCORES)
        self.residuals = runs.residual_at(np.array([level]) if kind == "quantile" else shares)
        count = effective_runs(runs.data, runs.weights)
        self.shape = Shape(runs.data, count, runs.location.noise_free)
        self.shape.account(self, runs.sources, self._variance_of_one(), runs.weights)
        self.sources = [*runs.sources, self.shape]

    def __call__(self, sites: Sites, values: Values) -> Array:
        error = values[self.shape]
        if self.kind == "std":
            runs = self.runs.runs(sites, values, self.residuals)
            return np.asarray(np.sqrt(_variance(runs)) * np.exp(error))
        runs = self.runs.runs(sites, values, self.residuals + error[..., None])
        return runs[..., 0] if self.kind == "quantile" else runs @ _MASSES

    def _variance_of_one(self) -> float:
        """Of a run's influence on the statistic at the anchor, whatever the distribution."""
        model, level = self.runs, self._level
        anchor = model.data.at(model.data.anchor[None])
        values = {source: source.mean(anchor) for source in model.sources}
        if self.kind == "quantile":
            # Siddiqui's (1960) estimate of the density, taken over normal scores, where it is
            # nearly straight.
            score = special.ndtri(level)
            low, high = model.residual_at(special.ndtr(score + np.array([-_SECANT, _SECANT])))
            move = _STEP * (high - low) / (2 * _SECANT)
            ends = model.runs(anchor, values, self.residuals + np.array([0, move]))
            slope = np.ptp(ends) / _STEP / normal_density(score)
            return float(level * (1 - level) * slope**2 * model.variance_left)
        runs = model.runs(anchor, values, self.residuals)[0]
        centred = runs - runs @ _MASSES
        if self.kind == "std":
            return float(_variance(centred**2) / (4 * _variance(runs) + 1e-300))
        return float((_variance(runs) + level * centred[0] ** 2) / (1 - level))


def _variance(runs: Array) -> Array:
    return np.asarray((runs - (runs @ _MASSES)[..., None]) ** 2 @ _MASSES)
