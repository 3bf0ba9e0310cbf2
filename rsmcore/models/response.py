"""What a method may ask of the model of one response."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rsmcore.models.gaussian_process.data import Sites, TrainingData
from rsmcore.models.transform import Transform
from rsmcore.types import Array, Json

if TYPE_CHECKING:
    from rsmcore.models.gaussian_process.posterior import GaussianProcess

_DIFFERENCE = 2e-4  # for gradients, in half-widths of the runs


class ResponseModel(ABC):
    """A normal belief about a response's mean, on the scale of `transform`.

    On that scale the runs span about 0 to 1. A subclass gives the three abstract methods, and
    overrides the others where it knows better.
    """

    data: TrainingData
    transform: Transform
    binary = False  # whether each run is a one or a zero
    noise_free: bool | None = False  # None while the replicates leave it open

    @abstractmethod
    def predict(self, sites: Sites) -> tuple[Array, Array]:
        """Means and their variances."""

    @abstractmethod
    def covariance(self, a: Sites, b: Sites) -> Array:
        """Of the means at `a` with those at `b`."""

    @abstractmethod
    def noise(self, sites: Sites) -> Array:
        """The variance of one more run at each site."""

    @property
    def processes(self) -> list["GaussianProcess"]:
        """Those that were fitted to the runs for it, and that can be cross-validated."""
        return []

    def mean(self, sites: Sites) -> Array:
        return self.predict(sites)[0]

    def gradient(self, site: Sites) -> tuple[Array, Array]:
        """The mean and its variance at one site, and their gradients (2, k) in the inputs.

        Without a formula for them, they are central differences.
        """
        data, free = self.data, ~self.data.space.category
        steps = _DIFFERENCE * (data.half_width[:, None] * data.directions)[free]
        points = site.points + np.vstack([0 * site.points, steps, -steps])
        values = np.array(self.predict(data.at(points)))
        ahead, behind = np.split(values[:, 1:], 2, axis=1)
        slopes = np.zeros((2, len(free)))
        slopes[:, free] = np.linalg.solve(steps[:, free], (ahead - behind).T / 2).T
        return values[:, 0], slopes

    def contrast(self, sites: Sites, origin: Sites) -> tuple[Array, Array]:
        """The mean at `sites` less that at the one `origin`, and the variance of the difference."""
        (mean, variance), (base, own) = self.predict(sites), self.predict(origin)
        shared = self.covariance(sites, origin)[:, 0]
        return mean - base, np.maximum(variance + own - 2 * shared - 2e-12, 0)

    @cached_property
    def limit(self) -> float:
        """Where a constraint is just met."""
        return float(self.transform.forward(np.zeros(1))[0])

    @cached_property
    def df(self) -> float:
        """Degrees of freedom behind the standard errors."""
        return float(len(self.data.runs))

    @property
    def variance_inflation(self) -> float:
        """The factor by which the errors of means exceed what `predict` says."""
        return 1.0

    def se_inflation(self, point: Array, quantile: float) -> float:
        """What the standard error at `point` must grow by, for a bound at this normal quantile."""
        return 1.0

    def lack_of_fit(self, remoteness: Array) -> Array:
        """The variance of what the model misses, at this `TrainingData.remoteness`."""
        return 0 * remoteness

    @cached_property
    def at_rows(self) -> tuple[Array, Array]:
        """As `predict` at the data's own points, whose lack of fit the runs have shown."""
        return self.predict(self.data.sites)

    @property
    def seed_correlation(self) -> float:
        """The share of the noise that runs on one seed have in common."""
        return 0.0

    def on_seed(self, sites: Sites, seed: int | None) -> tuple[Array, Array, Array]:
        """For runs at `sites` that share `seed`, three covariances.

        They are those of the noise that a new seed would fix, of the means with the runs, and of
        the runs without the noise that is their own.
        """
        means = self.covariance(sites, sites)
        return np.zeros_like(means), means, means.copy()

    def summary(self) -> Json:
        """For the campaign's record."""
        return {}
