"""The covariance of a response's mean, and that of runs.

The mean is the sum of a constant, a quadratic, a spline and logarithms in each input, and a
stationary term. Each part has its own variance, so the runs choose the model's order. The last may
vary fast along one direction of any slant, its ridge, as an output does across a cliff or a thin
valley. That is the factor analysis distance of Rasmussen and Williams (2006, section 5.1).

A run departs from the mean by noise, which varies with the inputs and is partly fixed by the seed,
and by a lack of fit that grows with its distance from the anchor. That makes the model as local as
the runs ask for. Runs that are outlying, or beyond a constraint, may depart further.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import distance

from rsmcore.models.gaussian_process import priors as p
from rsmcore.models.gaussian_process.data import FREQUENCIES, Sites, TrainingData
from rsmcore.types import Array

# The variance that each term of `Sites.basis` has.
_TERMS = np.array(
    [p.LINEAR, p.SQUARE, p.LOG_LOW, p.LOG_HIGH, p.LOG_LOW, *[p.SPLINE] * len(FREQUENCIES)]
)
_JITTER = 1e-12


class Features(NamedTuple):
    """Points under one set of hyperparameters."""

    additive: Array  # their inner products give the constant and each input's own terms
    scaled: Array  # the coded inputs, each over its length scale
    metric: Array  # coordinates whose distances are the stationary term's


class Suspicion(NamedTuple):
    """For each row, grounds to trust it less. The likelihood decides how much each counts."""

    outlying: Array | float = 0.0  # how far it lies from the bulk of the runs
    infeasible: Array | float = (
        0.0  # the chance that it breaks a constraint, where outputs may jump
    )


TRUSTED = Suspicion()


def _squared_distances(a: Array, b: Array) -> Array:
    """With many columns, a matrix product is far quicker, and the digits it loses do not matter."""
    if a.shape[1] <= p.MANY_COLUMNS:
        return np.asarray(distance.cdist(a, b, "sqeuclidean"))
    squares = np.sum(a**2, axis=1)[:, None] + np.sum(b**2, axis=1) - 2 * (a @ b.T)
    return np.asarray(np.maximum(squares, 0))


class Kernel:
    """The covariances that one vector of hyperparameters stands for."""

    def __init__(self, parameters: Array) -> None:
        self.parameters = parameters
        self.value = np.exp(parameters[: p.SCALARS])
        relevance, inverse_length, self.noise_slopes, self.ridge = p.blocks(parameters)
        # An input that matters little also varies slowly, so its relevance enters both.
        self.coupling = 1.0 if len(relevance) > p.MANY_COLUMNS else 0.5
        self.inverse_lengths = np.exp(self.coupling * relevance + inverse_length)
        self._amplitudes = np.exp(relevance)[:, None] * np.sqrt(self.value[_TERMS])
        self.seed_correlation = float(special.expit(parameters[p.SEED_CORRELATION]))

    def features(self, sites: Sites) -> Features:
        n, columns, terms = sites.basis.shape
        additive = np.empty((n, (columns + 1) * terms + 1))
        own = sites.basis * self._amplitudes
        additive[:, : columns * terms] = own.reshape(n, columns * terms)
        additive[:, columns * terms : -1] = np.full(columns, math.sqrt(self.value[p.SHARED])) @ own
        additive[:, -1] = math.sqrt(p.LEVEL_VARIANCE)
        scaled, along_ridge = sites.coded * self.inverse_lengths, sites.coded @ self.ridge[:, None]
        metric = np.concatenate([scaled / self.value[p.LENGTH_SCALE], along_ridge], axis=1)
        return Features(additive, scaled, metric)

    def parts(self, a: Features, b: Features) -> tuple[Array, Array, Array, Array]:
        """The covariance, inner products, the stationary term, and what its gradient needs.

        The rational quadratic is eq. 4.19 of Rasmussen and Williams (2006), with α = 2. It is far
        more exact on smooth outputs than a Matérn term, and its many length scales allow for kinks.
        It bends at zero as a Matérn 5/2 does, for which the priors on length scales are published.
        """
        inner = a.scaled @ b.scaled.T
        base = 1 / (1 + 5 / 12 * _squared_distances(a.metric, b.metric))
        stationary = self.value[p.STATIONARY] * base * base
        whole = a.additive @ b.additive.T
        whole += self.value[p.INTERACTION] * inner**2
        whole += stationary
        return whole, inner, stationary, stationary * base

    def __call__(self, a: Features, b: Features) -> Array:
        return self.parts(a, b)[0]

    def diagonal(self, a: Features) -> Array:
        interaction = self.value[p.INTERACTION] * np.vecdot(a.scaled, a.scaled) ** 2
        return np.asarray(
            np.vecdot(a.additive, a.additive) + interaction + self.value[p.STATIONARY]
        )

    def gradient(self, a: Features, b: Features, weights: Array) -> tuple[Array, Array]:
        """Of `weights @ self(a, b)[0]`, in the `coded` and the `basis` of the one point of `a`.

        `weights` may have several rows.
        """
        _, inner, _, slope = self.parts(a, b)
        terms = (weights @ b.additive)[:, :-1].reshape(len(weights), -1, len(_TERMS))
        by_basis = terms[:, :-1] + math.sqrt(self.value[p.SHARED]) * terms[:, -1:]
        sloped = weights * slope
        by_metric = -5 / 3 * (sloped.sum(axis=1, keepdims=True) * a.metric - sloped @ b.metric)
        by_scaled = 2 * self.value[p.INTERACTION] * (weights * inner) @ b.scaled
        by_scaled += by_metric[:, :-1] / self.value[p.LENGTH_SCALE]
        by_coded = by_scaled * self.inverse_lengths + by_metric[:, -1:] * self.ridge
        return by_coded, by_basis * self._amplitudes

    def noise(self, offset: Array) -> Array:
        """The variance of one run at each offset from the anchor."""
        return np.asarray(self.value[p.NOISE] * np.exp(offset @ self.noise_slopes))

    def on_one_seed(self, squares: Array) -> Array:
        """The correlation of two runs on one seed, from their mean squared coded distance."""
        fading = np.exp(-np.minimum(self.value[p.SEED_DECAY] * squares, 100))
        return np.asarray(self.seed_correlation * fading)


class Gram:
    """The covariance of the rows' means. `known_noise` replaces that of the hyperparameters."""

    def __init__(
        self,
        kernel: Kernel,
        data: TrainingData,
        suspicion: Suspicion = TRUSTED,
        known_noise: Array | None = None,
    ) -> None:
        self._kernel, self._data, self._known_noise = kernel, data, known_noise
        self.features = kernel.features(data.sites)
        parts = kernel.parts(self.features, self.features)
        self.matrix, self._inner, self._stationary, self._slope = parts
        self.run_noise = kernel.noise(data.row_offsets)
        self.noise = self.run_noise / data.count if known_noise is None else known_noise
        self._lack_of_fit = kernel.value[p.LACK_OF_FIT] * data.row_remoteness
        self._outlying = kernel.value[p.OUTLYING] * suspicion.outlying
        self._jump = kernel.value[p.JUMP] * suspicion.infeasible
        departures = self.noise + self._lack_of_fit + self._outlying + self._jump + _JITTER
        self.matrix.flat[:: len(data) + 1] += departures
        self._paired = None
        if known_noise is None and data.shared is not None:
            i, j, shared, squares = data.pairs
            sd = np.sqrt(self.run_noise)
            self._paired = shared * sd[i] * sd[j] * kernel.on_one_seed(squares)
            self.matrix[i, j] += self._paired

    def noise_times(self, vector: Array) -> Array:
        """The noise's part of `matrix @ vector`."""
        product = self.noise * vector
        if self._paired is not None:
            i, j = self._data.pairs[:2]
            product += np.bincount(i, self._paired * vector[j], len(vector))
        return product

    def gradient(self, weights: Array, noise_weights: Array) -> Array:
        """Of sum(weights * matrix) + sum(noise_weights * log run_noise), in the hyperparameters."""
        gradient = np.zeros(len(self._kernel.parameters))
        relevance, inverse_length, noise_slopes, _ = p.blocks(gradient)
        relevance[:] = self._additive_gradient(weights, gradient)
        inverse_length[:] = self._joint_gradient(weights, gradient)
        relevance += self._kernel.coupling * inverse_length
        gradient[p.LACK_OF_FIT] = weights.diagonal() @ self._lack_of_fit
        gradient[p.OUTLYING] = (weights.diagonal() * self._outlying).sum()
        gradient[p.JUMP] = (weights.diagonal() * self._jump).sum()
        if self._known_noise is None:
            by_row = self._noise_gradient(weights, gradient) + noise_weights
            gradient[p.NOISE], noise_slopes[:] = by_row.sum(), by_row @ self._data.row_offsets
        return gradient

    def _additive_gradient(self, weights: Array, gradient: Array) -> Array:
        """Fills in the variances of each input's own terms, and returns the relevances' part."""
        additive, (n, columns) = self.features.additive, self.features.scaled.shape
        weighted = weights @ additive
        by_term = np.einsum("ij,ij->j", additive, weighted)[:-1].reshape(columns + 1, -1)
        gradient[: p.SPLINE + 1] = np.bincount(_TERMS, by_term.sum(axis=0))
        gradient[p.SHARED] = by_term[-1].sum()
        own = columns * len(_TERMS)
        each = additive[:, :own].reshape(n, columns, -1)
        shared = np.einsum("ijk,ik->j", each, weighted[:, own:-1])
        shared *= math.sqrt(self._kernel.value[p.SHARED])
        return np.asarray(2 * (by_term[:-1].sum(axis=1) + shared))

    def _joint_gradient(self, weights: Array, gradient: Array) -> Array:
        """Fills in the interactions and the stationary term; returns the length scales' part."""
        value, v = self._kernel.value, self.features.scaled
        interaction = value[p.INTERACTION] * np.einsum("ij,ij->j", v, (weights * self._inner) @ v)
        sloped, metric = weights * self._slope, self.features.metric
        by_metric = -10 / 3 * (sloped.sum(axis=1)[:, None] * metric - sloped @ metric)
        stationary = np.einsum("ij,ij->j", metric, by_metric)[:-1]
        p.blocks(gradient)[p.RIDGE] = by_metric[:, -1] @ self._data.sites.coded
        gradient[p.INTERACTION], gradient[p.LENGTH_SCALE] = interaction.sum(), -stationary.sum()
        gradient[p.STATIONARY] = np.vdot(weights, self._stationary)
        return np.asarray(4 * interaction + stationary)

    def _noise_gradient(self, weights: Array, gradient: Array) -> Array:
        """Fills in what a seed fixes, and returns the gradient in each row's log noise."""
        by_row = weights.diagonal() * self.noise
        if self._paired is not None:
            i, j, _, squares = self._data.pairs
            paired = weights[i, j] * self._paired
            by_row += np.bincount(i, paired, len(by_row))
            gradient[p.SEED_CORRELATION] = paired.sum() * (1 - self._kernel.seed_correlation)
            gradient[p.SEED_DECAY] = -self._kernel.value[p.SEED_DECAY] * (paired @ squares)
        return np.asarray(by_row)
