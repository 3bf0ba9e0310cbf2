"""A local model of many outputs at once: a Taylor series whose higher terms are uncertain.

It is a Gaussian process with a linear trend, and a polynomial kernel for the terms of second to
fourth order (Rasmussen and Williams 2006, sections 2.7 and 4.2.2). Their variance grows with the
distance from the centre, so near runs set the slopes and far ones only hint at the curvature. All
outputs share the kernel, so that thousands cost little more than one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from rsmcore.types import Array

LENGTHS = (1.0, 3.0, 10.0, 30.0, 100.0)  # over which the higher terms come to matter, in x
NOISE_RATIOS = (1e-3, 1e-2, 0.1, 1.0, 10.0, 300.0)  # the noise's variance, over the curvature's
_ROUGHNESS = 1e-3  # the share of the highest term that is unrelated between runs
_JITTER = 1e-12
_RIDGE = 1e-7  # leaves a slope at zero where no run shows it


@dataclass(frozen=True, eq=False)
class Taylor:
    """Of the outputs `y` (n, p) at the points `x` (n, k), each the mean of `counts` runs."""

    x: Array
    y: Array
    counts: Array
    length: float
    noise_ratio: float = 0.0

    @classmethod
    def fitted(
        cls, x: Array, y: Array, counts: Array, guide: Array, ratios: Sequence[float]
    ) -> "Taylor":
        """With the length and the noise under which the few outputs in `guide` are likeliest."""
        if len(x) < x.shape[1] + 3:  # too few to tell
            return cls(x, y, counts, LENGTHS[2], ratios[len(ratios) // 2])

        def deviance(length: float, ratio: float) -> float:
            return cls(x, guide, counts, length, ratio).deviance

        ratio = min(ratios, key=partial(deviance, LENGTHS[1])) if ratios[1:] else ratios[0]
        return cls(x, y, counts, min(LENGTHS, key=partial(deviance, ratio=ratio)), ratio)

    def _kernel(self, products: Array) -> Array:
        t = products / self.length**2
        return products**2 * (1 + t / 3 + t**2 / 12)

    def _rough(self, squares: Array) -> Array:
        return _ROUGHNESS * squares**3 / self.length**2

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array, Array]:
        """The whitening matrix, the whitened trend's QR factors, and the log of the determinant."""
        products, k = self.x @ self.x.T, self.x.shape[1]
        kernel = self._kernel(products)
        own = self._rough(np.diag(products)) + self.noise_ratio / self.counts + _JITTER
        scale = np.sqrt(np.diag(kernel) + own)
        correlation = (kernel + np.diag(own)) / np.outer(scale, scale) + _JITTER * np.eye(len(own))
        lower = np.linalg.cholesky(correlation)
        whiten = linalg.solve_triangular(lower, np.diag(1 / scale), lower=True, check_finite=False)
        trend = whiten @ np.c_[np.ones(len(own)), self.x]
        q, r = np.linalg.qr(np.vstack([trend, _RIDGE * np.eye(k + 1)[1:]]))
        logs = np.log(np.diag(lower) * scale).sum() + np.log(np.abs(np.diag(r))).sum()
        return whiten, q[: len(own)], r, 2 * logs

    @cached_property
    def _trend_weights(self) -> Array:
        """(k + 1, n): the value and the slopes at the centre, as sums of the runs' outputs."""
        whiten, q, r, _ = self._factors
        return np.asarray(linalg.solve_triangular(r, q.T @ whiten, check_finite=False))

    @cached_property
    def _projector(self) -> Array:
        """From outputs to their whitened departures from the trend."""
        whiten, q, _, _ = self._factors
        return np.asarray(whiten - q @ (q.T @ whiten))

    @cached_property
    def _coefficients(self) -> tuple[Array, Array]:
        nearest = self.y[np.argmin((self.x**2).sum(axis=1))]  # taken off, to keep the digits
        trend = self._trend_weights @ (self.y - nearest)
        trend[0] += nearest
        return trend, self._projector.T @ self._departures

    @cached_property
    def _departures(self) -> Array:
        return np.asarray(self._projector @ (self.y - self.y[np.argmin((self.x**2).sum(axis=1))]))

    @property
    def df(self) -> int:
        return max(len(self.x) - self.x.shape[1] - 1, 1)

    @property
    def deviance(self) -> float:
        """-2 log of the restricted likelihood, with the variance profiled out."""
        return float(self.df * np.log((self._departures**2).sum() + 1e-300) + self._factors[3])

    @property
    def value(self) -> Array:
        """(p,): at the centre."""
        return np.asarray(self._coefficients[0][0])

    @property
    def slopes(self) -> Array:
        """(p, k): at the centre."""
        return self._coefficients[0][1:].T

    def predict(self, point: Array) -> Array:
        trend, weights = self._coefficients
        return np.asarray(trend[0] + point @ trend[1:] + self._kernel(self.x @ point) @ weights)

    def jacobian(self, point: Array) -> Array:
        trend, weights = self._coefficients
        t = (products := self.x @ point) / self.length**2
        rates = products * (2 + t + t**2 / 3)
        return np.asarray(trend[1:].T + weights.T @ (rates[:, None] * self.x))

    @cached_property
    def scatter(self) -> Array:
        """(n, p): its Gram matrix is the outputs' covariance, in the units used below."""
        return np.asarray(self._departures / np.sqrt(self.df))

    @cached_property
    def trend_covariance(self) -> Array:
        """(k + 1, k + 1): of the value and the slopes at the centre."""
        inverse = linalg.solve_triangular(self._factors[2], np.eye(self.x.shape[1] + 1))
        return np.asarray(inverse @ inverse.T)

    @property
    def trend_noise(self) -> Array:
        """The part of `trend_covariance` that comes from noise of variance 1."""
        return np.asarray(self._trend_weights @ self._trend_weights.T)

    def variance(self, point: Array) -> float:
        """Of `predict`, by the equation of universal kriging (Rasmussen and Williams, 2.42)."""
        whiten, q, r, _ = self._factors
        cross, square = whiten @ self._kernel(self.x @ point), np.asarray(point @ point)
        gap = linalg.solve_triangular(r, np.r_[1.0, point], trans="T", check_finite=False)
        gap -= q.T @ cross
        prior = self._kernel(square) + self._rough(square)
        return max(float(prior - cross @ cross + gap @ gap), 0.0)
