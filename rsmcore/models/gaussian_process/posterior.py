"""What the runs say about the mean of one response (Rasmussen and Williams 2006, section 2.2)."""

from functools import cached_property

import numpy as np
from scipy import special, stats
from scipy.spatial import distance

from rsmcore.models.gaussian_process import likelihood
from rsmcore.models.gaussian_process.data import Sites, TrainingData
from rsmcore.models.gaussian_process.kernel import TRUSTED, Features, Gram, Kernel, Suspicion
from rsmcore.models.gaussian_process.priors import LACK_OF_FIT, bowl_depth, prior_mean
from rsmcore.models.response import ResponseModel
from rsmcore.models.transform import PROBIT_SPAN, BoxCox, Probit, Transform, normal_density
from rsmcore.types import Array, Json

_SCORING_STEPS = 4  # of Fisher scoring, from the fit of the median to that of the mean
# Ones and zeros leave the shape to the prior, and an optimum seeks out the prior's errors.
_BINARY_INFLATION = 1.37


class GaussianProcess(ResponseModel):
    """The posterior, given the hyperparameters. `fitting.fit` builds one."""

    def __init__(
        self,
        data: TrainingData,
        y: Array,
        transform: Transform,
        parameters: Array,
        suspicion: Suspicion = TRUSTED,
    ) -> None:
        self.data, self.y, self.transform, self.kernel = data, y, transform, Kernel(parameters)
        self.binary = isinstance(transform, Probit)
        self.noise_free = False if self.binary else data.is_noise_free(y)
        self._inflation, known_noise = 1.0, None
        if isinstance(transform, Probit):
            ones = (y > transform.low).astype(float)
            z, known_noise, self.log_loss = likelihood.probit_rows(data, self.kernel, ones)
        else:
            z = data.mean(transform.forward(y))
        self.gram = Gram(self.kernel, data, suspicion, known_noise)
        self._root = likelihood.inverse_root(self.gram.matrix)
        self._condition(z)
        self.residuals = transform.forward(y) - self.fitted[data.row]
        if isinstance(transform, BoxCox) and abs(transform.log_ratio) > 1e-3:
            self._aim_at_the_mean(transform)

    def _condition(self, z: Array) -> None:
        self.z = z  # what was fitted, for each row
        self._weights = self._root @ (z - prior_mean(self.data.sites, self.binary)) @ self._root
        self.fitted = z - self.gram.noise_times(self._weights)

    def _aim_at_the_mean(self, transform: BoxCox) -> None:
        """The mean of a logarithm is not the logarithm of the mean, which limits are about."""
        data, z, before = self.data, transform.forward(self.y), self.residuals
        for _ in range(_SCORING_STEPS):
            working = transform.working(z, self.fitted[data.row])
            self._condition(data.mean(working))
        self.residuals = working - self.fitted[data.row]
        # Skewed noise says less about a mean than its logarithm would.
        weights = 1 / self.gram.run_noise[data.row]
        ratio = (weights @ self.residuals**2 + 1) / (weights @ before**2 + 1)
        self._inflation = max(1.0, float(ratio))

    @cached_property
    def limit(self) -> float:
        """An output that has always been at its very limit has no slope to back off along.

        So it counts as slack, until some run breaks the limit.
        """
        return super().limit if self.y.any() else 1.0

    @property
    def variance_inflation(self) -> float:
        return self._inflation

    def mean(self, sites: Sites) -> Array:
        cross = self.kernel(self.kernel.features(sites), self.gram.features)
        return prior_mean(sites, self.binary) + cross @ self._weights

    def _explained(self, features: Features) -> Array:
        """Roots of the variance that the runs have removed."""
        return self.kernel(features, self.gram.features) @ self._root.T

    def predict(self, sites: Sites) -> tuple[Array, Array]:
        features = self.kernel.features(sites)
        cross = self.kernel(features, self.gram.features)
        explained = cross @ self._root.T
        variance = self.kernel.diagonal(features) - np.einsum("ij,ij->i", explained, explained)
        mean = prior_mean(sites, self.binary) + cross @ self._weights
        return mean, np.maximum(variance, 0) + 1e-12

    def gradient(self, site: Sites) -> tuple[Array, Array]:
        data, kernel, rows = self.data, self.kernel, self.gram.features
        here = kernel.features(site)
        # The prior variance is the covariance with the point itself, which joins the rows.
        both = Features(*(np.concatenate(pair) for pair in zip(rows, here, strict=True)))
        cross = kernel(here, both)[0]
        weights = np.zeros((2, len(cross)))
        weights[0, :-1], weights[1, -1] = self._weights, 1
        weights[1, :-1] = -(self._root @ cross[:-1]) @ self._root
        mean, variance = weights @ cross
        weights[1] *= 2
        by_coded, by_basis = kernel.gradient(here, both, weights)
        by_coded[0] += 2 * bowl_depth(self.binary) * site.coded[0] / max(data.ordered.sum(), 1)
        values = np.array([mean + prior_mean(site, self.binary)[0], max(variance, 0) + 1e-12])
        return values, data.pull_back(site, by_coded, by_basis)

    def covariance(self, a: Sites, b: Sites) -> Array:
        first, second = self.kernel.features(a), self.kernel.features(b)
        left = self._explained(first)
        right = left if a is b else self._explained(second)
        return self.kernel(first, second) - left @ right.T

    def noise(self, sites: Sites) -> Array:
        """For a one or a zero, that of the normal run which would on average tell as much."""
        if not self.binary:
            return self.kernel.noise(self.data.offset(sites.points))
        mean, variance = self.predict(sites)
        spread = PROBIT_SPAN**-2 + variance
        score = np.minimum(np.abs(mean) / np.sqrt(spread), 6)
        chance = special.ndtr(-score)
        return np.asarray(spread * chance * (1 - chance) / normal_density(score) ** 2 - variance)

    def lack_of_fit(self, remoteness: Array) -> Array:
        return np.asarray(self.kernel.value[LACK_OF_FIT] * remoteness)

    def se_inflation(self, point: Array, quantile: float) -> float:
        """The model takes the noise for normal, with a smooth variance.

        The sandwich estimate (Liang and Zeger 1986) needs neither, and a long upper tail moves the
        bound (Johnson 1978).
        """
        if self.binary or self.noise_free:
            return _BINARY_INFLATION if self.binary else 1.0
        data, sites = self.data, self.data.at(point[None])
        variance = self.predict(sites)[1][0]
        weights = self._explained(self.kernel.features(sites))[0] @ self._root
        leverage = np.minimum(self.leverage / data.count, 0.9)
        influence = (weights / data.count / np.sqrt(1 - leverage))[data.row] * self.residuals
        influence = np.bincount(np.unique(data.runs.seed, return_inverse=True)[1], influence)
        sandwich = variance - weights @ self.gram.noise_times(weights) + influence @ influence
        sandwich = max(sandwich, variance * self._inflation)
        third = max(float(np.sum(influence**3)), 1e-100)
        # What chance alone would give is taken off the third moment.
        skewness = max(third - np.sum(influence**6) / third, 0) / sandwich**1.5
        shift = skewness * (2 * quantile**2 + 1) / 6
        widened = np.sqrt(sandwich / variance / self._inflation)
        return float(widened * (1 + shift / max(quantile, 1)))

    @property
    def seed_correlation(self) -> float:
        return 0.0 if self.binary or self.data.shared is None else self.kernel.seed_correlation

    def _seed_covariance(self, a: Array, b: Array) -> Array:
        """Of the noise of different runs on one seed, at the points `a` and `b`."""
        if not self.seed_correlation:
            return np.zeros((len(a), len(b)))
        a, b = self.data.offset(a), self.data.offset(b)
        correlation = self.kernel.on_one_seed(distance.cdist(a, b, "sqeuclidean") / a.shape[1])
        sd_a, sd_b = np.sqrt(self.kernel.noise(a)), np.sqrt(self.kernel.noise(b))
        return np.asarray(sd_a[:, None] * correlation * sd_b)

    def on_seed(self, sites: Sites, seed: int | None) -> tuple[Array, Array, Array]:
        data, features = self.data, self.kernel.features(sites)
        share = data.mean(1.0 * (data.runs.seed == seed))
        rows = np.flatnonzero(share)
        with_rows = self._seed_covariance(sites.points, data.points[rows]) * share[rows]
        of_mean, of_noise = self._explained(features), with_rows @ self._root[:, rows].T
        fixed = self._seed_covariance(sites.points, sites.points)
        cross = self.kernel(features, features) - of_mean @ (of_mean + of_noise).T
        return fixed, cross, cross - of_noise @ (of_mean + of_noise).T + fixed

    def precision(self) -> Array:
        """The inverse of the rows' covariance, from which cross-validation follows."""
        return self._root.T @ self._root

    @cached_property
    def leverage(self) -> Array:
        """How much of each row's noise ends up in its own fitted value."""
        return np.asarray(1 - np.clip(self.gram.noise * np.sum(self._root**2, axis=0), 0, 1))

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each row's mean as the others predict it, and the variance of the miss (eq. 5.12)."""
        data = self.data
        means = self.z if self.binary else data.mean(self.transform.forward(self.y))
        solved = self._root @ (means - prior_mean(data.sites, self.binary)) @ self._root
        variance = 1 / np.sum(self._root**2, axis=0)
        return means - solved * variance, variance

    def log_predictive_density(self) -> float:
        """Of the rows, each left out, in the response's own units (eq. 5.11).

        It takes Student's t for the normal, or one wild row would decide every comparison.
        """
        if self.binary:
            return -self.log_loss
        seen, (mean, variance) = self.data.mean(self.transform.forward(self.y)), self.left_out
        density = stats.t.logpdf(seen, 4, mean, np.sqrt(variance))
        return float(np.sum(density - np.log(self.transform.slope(seen))))

    @property
    def overstates_noise(self) -> bool:
        """Whether replicates differ by far less than the model's noise, which may then be shape."""
        data, z = self.data, self.transform.forward(self.y)
        again = data.first != np.arange(len(z))
        scores = (z - z[data.first]) ** 2 / (2 * self.gram.run_noise[data.row])
        return bool(again.any() and np.median(scores[again]) < 0.1)

    @property
    def processes(self) -> list["GaussianProcess"]:
        return [self]

    @cached_property
    def at_rows(self) -> tuple[Array, Array]:
        """With shared seeds, a row's own noise is the safe bound on its variance."""
        return self.fitted, self.gram.noise * (1 if self.seed_correlation > 0.3 else self.leverage)

    @cached_property
    def df(self) -> float:
        data, shared = self.data, self.seed_correlation**2
        if self.binary:
            return 1e6
        if self.noise_free:
            return 2 + len(data) / 2
        residual = 2 + len(data.runs) - self.leverage.sum()
        # Noise that a seed fixes is seen only once for each seed (Satterthwaite 1946).
        return float(1 / (shared / (data.seeds + 1) + (1 - shared) / residual))

    def summary(self) -> Json:
        """The model's form, and one run's noise at the anchor in the response's own units."""
        anchor = self.data.at(self.data.anchor[None])
        noise = float(np.sqrt(self.noise(anchor))[0] * self.transform.slope(self.mean(anchor))[0])
        curved = isinstance(self.transform, BoxCox) and abs(self.transform.log_ratio) > 0.7
        return {
            "scale": "probit" if self.binary else "logarithmic" if curved else "linear",
            "noise_sd": 0.0 if self.noise_free else float(f"{noise:.3g}"),
            "share_of_noise_from_seed": 0.0 if self.noise_free else round(self.seed_correlation, 2),
        }
