"""The runs as the search sees them: one row for each point, and how well each fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.inference.calibration import variances
from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.methods.calibration import constants
from rsmcore.types import Array, Indices, Mask

INFEASIBLE = 1e200  # the merit of a point that misses a constraint is at least this


@dataclass(frozen=True, eq=False)
class Observed:
    """The points at which a run worked, with the means of their runs."""

    formulation: Formulation
    x: Array  # (n, k)
    counts: Array
    residuals: Array  # (n, m)
    limits: Array  # (n, c): the constraints on outputs, met where at most zero
    tried: Array  # every point, those that failed too
    replicated: Array  # (d, m + c): its Gram matrix is the noise's covariance, by the replicates

    @classmethod
    def of(cls, formulation: Formulation, history: History) -> "Observed":
        good = history[history.ok & np.isfinite(history.residuals).all(axis=1)]
        _, first, label = np.unique(good.x, axis=0, return_index=True, return_inverse=True)
        label, outputs = label.ravel(), np.c_[good.residuals, good.y[:, 1:]]
        counts, m = np.bincount(label).astype(float), history.residuals.shape[1]
        # As differences from each point's first run, so that equal runs show no noise at all.
        differences = outputs - outputs[first][label]
        np.add.at(shift := np.zeros((len(first), outputs.shape[1])), label, differences)
        shift /= counts[:, None]
        scatter = (differences - shift[label])[counts[label] > 1]
        scatter /= np.sqrt(max(len(good) - len(first), 1))
        means = outputs[first] + shift
        return cls(
            formulation, good.x[first], counts, means[:, :m], means[:, m:], history.x, scatter
        )

    def weights(self, residuals: Array) -> Array:
        """What makes these residuals' squares add up to a chi-square, where no sd is given."""
        return np.asarray(variances(self.formulation.measurements, residuals) ** -0.5)

    def misfit(self, residuals: Array) -> float:
        """-2 log likelihood, but for a constant. Its differences are those of a chi-square."""
        variance = variances(self.formulation.measurements, residuals)
        return float(np.sum(residuals**2 / variance + np.log(variance)))

    @cached_property
    def limit_scales(self) -> Array:
        spread = np.median(np.abs(self.limits), axis=0) if len(self.x) else np.ones(0)
        return np.asarray(np.where(spread > 0, spread, 1.0))

    @cached_property
    def merits(self) -> Array:
        """The misfit, or for a point that misses a constraint, more than any and by how much."""
        misfits = np.minimum([self.misfit(row) for row in self.residuals], INFEASIBLE / 2)
        violation = np.maximum(self.limits / self.limit_scales, 0).sum(axis=1)
        return np.asarray(np.where(violation > 0, INFEASIBLE * (1 + violation), misfits))

    @cached_property
    def allowed(self) -> Mask:
        """An earlier run may lie where no answer can."""
        space = self.formulation.space
        return np.asarray(
            space.contains(self.x) & np.all(self.x[:, space.integer] % 1 == 0, axis=1)
        )

    @property
    def best(self) -> int:
        return int(np.lexsort((self.merits, ~self.allowed))[0])

    @cached_property
    def noisy(self) -> bool:
        """Whether replicates differ by enough to matter beside the measurements' error."""
        if not self.replicated.any():
            return False
        residuals, limits = np.hsplit(self.replicated, [self.residuals.shape[1]])
        weighted = residuals * self.weights(self.residuals[self.best])
        return bool((weighted**2).sum() > constants.NEGLIGIBLE or limits.any())

    def roughness(self, row: int) -> Array:
        """(d, m): its Gram matrix is the covariance of errors that are the same in every replicate.

        Rounded outputs and a solver's tolerance give those. Near a point, smooth residuals lie in a
        plane of as many dimensions as there are inputs, so what the nearest runs have beyond that
        plane is roughness. It is in standard deviations, and has no rows if it does not matter.
        """
        rows, k = self.alike(self.x[row]), int(np.sum(~self.formulation.space.category))
        offsets = (self.residuals[rows] - self.residuals[row]) * self.weights(self.residuals[row])
        gaps = np.linalg.norm(offsets, axis=1)
        near = offsets[np.argsort(gaps)[: min(2 * k + 3, np.sum(gaps < constants.FLAT_WITHIN))]]
        _, sizes, directions = np.linalg.svd(near - near.mean(axis=0), full_matrices=False)
        beyond = sizes[k:, None] * directions[k:] / np.sqrt(max(len(near) - k - 1, 1))
        bend = constants.BEND * np.max(np.sum(near**2, axis=1))
        rough = not self.noisy and np.sum(beyond**2) > max(constants.SMOOTH, bend**2)
        return np.asarray(beyond if rough else beyond[:0])

    def row(self, point: Array) -> int:
        """The run nearest to a point."""
        return int(np.argmin((((self.x - point) / self.formulation.step) ** 2).sum(axis=1)))

    def centre_of(self, region: TrustRegion) -> int:
        return self.row(np.array(region.centre) * self.formulation.step)

    def alike(self, point: Array) -> Indices:
        """The rows with the same categories."""
        named = self.formulation.space.category
        return np.flatnonzero(np.all(self.x[:, named] == point[named], axis=1))

    def looks_right(self, row: int) -> bool:
        """Roughly whether its residuals could be the measurements' errors alone."""
        if self.noisy or self.merits[row] >= INFEASIBLE:
            return False
        measurements, residuals = self.formulation.measurements, self.residuals[row]
        scaled = residuals * self.weights(residuals)
        if special.chdtrc(len(scaled), scaled @ scaled) < constants.PLAUSIBLE:
            return False
        parts = (scaled[rows] for rows in measurements.estimated.values())
        return all(part[1:] @ part[:-1] <= part @ part / 2 for part in parts)
