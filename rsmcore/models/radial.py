"""Smoothing splines and radial basis functions (Barton and Meckesheimer 2006, 2.2 and 2.4).

SciPy fits both. It does not cross-validate, so the smoothing is chosen here.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, special
from scipy.spatial import distance

from rsmcore.designs.terms import polynomial_terms
from rsmcore.models.base import CannotFit, LinearModel, Sample
from rsmcore.types import Array

# As `RBFInterpolator` defines them.
_KERNELS: dict[str, Callable[[Array], Array]] = {
    "cubic": lambda r: r**3,
    "thin_plate_spline": lambda r: special.xlogy(r**2, r),
    "multiquadric": lambda r: -np.sqrt(1 + r**2),
}
_SMOOTHINGS = np.logspace(-10, 2, 37)  # as multiples of the kernel's largest eigenvalue


class _Smoothed(NamedTuple):
    error: float  # weighted, leaving out one point at a time
    epsilon: float
    smoothing: float
    root: Array  # of the precision


class _Radial(LinearModel):
    def __init__(self, sample: Sample, kernel: str, epsilons: Sequence[float], degree: int) -> None:
        self.sample, self.kernel, self.degree = sample, kernel, degree
        root = np.sqrt(sample.weights)[:, None]
        trend = polynomial_terms(sample.x, 1)[:, : None if degree else 1] * root
        size = trend.shape[1]
        if len(sample) < size + 2:
            raise CannotFit(f"it needs {size + 2} points; there are {len(sample)}")
        if np.linalg.matrix_rank(trend, rtol=1e-8) < size:
            raise CannotFit("the points do not vary in every direction")
        contrasts = linalg.qr(trend)[0][:, size:] * root
        best = min((self._smooth(contrasts, e) for e in epsilons), key=lambda fit: fit.error)
        self.epsilon, self.smoothing, self._root = best.epsilon, best.smoothing, best.root
        self._fit = interpolate.RBFInterpolator(
            sample.x,
            sample.y,
            smoothing=self.smoothing / sample.weights,
            kernel=kernel,
            epsilon=self.epsilon,
            degree=degree,
        )

    def _smooth(self, contrasts: Array, epsilon: float) -> _Smoothed:
        """One eigendecomposition gives the cross-validation error at every smoothing."""
        sample = self.sample
        gram = _KERNELS[self.kernel](epsilon * distance.cdist(sample.x, sample.x))
        values, vectors = np.linalg.eigh(contrasts.T @ gram @ contrasts)
        basis, smoothings = contrasts @ vectors, _SMOOTHINGS * max(values[-1], 1e-12)
        shrink = 1 / (np.maximum(values, 0)[:, None] + smoothings)
        weighted = basis @ (shrink * (basis.T @ sample.y)[:, None])
        errors = sample.weights @ (weighted / np.maximum(basis**2 @ shrink, 1e-100)) ** 2
        best = int(np.argmin(errors))
        return _Smoothed(errors[best], epsilon, smoothings[best], basis * np.sqrt(shrink[:, best]))

    def predict(self, x: Array) -> Array:
        return np.asarray(self._fit(x))

    def coefficients(self) -> tuple[Array, Array]:
        """The weight of each point's basis function, and the terms of the trend."""
        x = self.sample.x
        gram = _KERNELS[self.kernel](self.epsilon * distance.cdist(x, x))
        gram += np.diag(self.smoothing / self.sample.weights)
        trend = polynomial_terms(x, 1)[:, : None if self.degree else 1]
        system = np.block([[gram, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
        solved = np.linalg.solve(system, np.r_[self.sample.y, np.zeros(trend.shape[1])])
        return solved[: len(x)], solved[len(x) :]

    def precision(self) -> Array:
        return self._root @ self._root.T


class Spline(_Radial):
    """The weighted smoothing spline: cubic in one input, thin-plate in more."""

    def __init__(self, sample: Sample) -> None:
        kernel = "cubic" if sample.x.shape[1] == 1 else "thin_plate_spline"
        super().__init__(sample, kernel, [1.0], degree=1)


class RadialBasis(_Radial):
    """Hardy's multiquadrics, one on each point, with their width cross-validated too."""

    def __init__(self, sample: Sample) -> None:
        epsilons = np.array([0.4, 1.2, 4.0]) / np.sqrt(sample.x.shape[1])
        super().__init__(sample, "multiquadric", epsilons.tolist(), degree=0)
