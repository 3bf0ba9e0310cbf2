"""What measurements say of the inputs, by the theory of nonlinear least squares.

See Seber and Wild (1989), chapters 2, 5 and 6. Residuals are (simulated - measured) / sd.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import optimize, signal, special

from rsmcore.formulation.measurements import Measurements
from rsmcore.types import Array, Indices, Mask

ALPHA = 0.025  # of each of the tests: the residuals' size, and a pattern in them
_FEW = 8  # an output with fewer measurements shares its estimated variance with the largest
_EXACT = 1e-8  # the smallest sd that is estimated, as a share of the measurements' size
_MOST_CORRELATION = 0.95
_FEWEST_FOR_PATTERN = 4  # degrees of freedom
_SLIGHT = 0.3  # residuals below this share of their sd are not searched for a pattern
_TINY = 3e-4  # the same without an sd, as a share of the measurements' spread
_CLEARLY = 6.0  # twice the log of a likelihood ratio that counts as strong (Kass and Raftery 1995)
_UNIFORM = 12.0  # the precision of an input that is known only to lie in a range of width 1
_WEAK = 16.0  # the precision below which a 95% interval is wider than that range
_FROM_WEAK = 0.5  # an input is unidentified if more of its variance lies in such directions
_VAGUE = 0.02  # unless its sd is below this share both of its range and of its value
_VAGUE_IN_NOISE = 0.06  # noise in the slopes tilts those directions towards the other inputs


def pools(measurements: Measurements) -> list[Indices]:
    """The places that share an estimated variance."""
    groups = sorted(measurements.estimated.values(), key=len, reverse=True)
    small = [rows for rows in groups[1:] if len(rows) < _FEW]
    large = [rows for rows in groups[1:] if len(rows) >= _FEW]
    return [np.concatenate([groups[0], *small]), *large] if groups else []


def variances(measurements: Measurements, residuals: Array) -> Array:
    """Each residual's variance: 1 where an sd is given, and elsewhere the likeliest."""
    found = np.ones(len(residuals))
    for rows in pools(measurements):
        size = np.mean((measurements.values[rows] / measurements.sd[rows]) ** 2) or 1.0
        found[rows] = np.mean(residuals[rows] ** 2) + _EXACT**2 * size
    return found


@dataclass(frozen=True, eq=False)
class Linearised:
    """The simulator about the best fit. Inputs are shares of their ranges."""

    residuals: Array  # (m,)
    jacobian: Array  # (m, d)
    scatter: Array  # (n, m): its Gram matrix is the covariance of one run's noise
    error: Array  # (d + 1, d + 1): the covariance of the residuals and the slopes, over that one

    def times(self, weights: Array) -> "Linearised":
        residuals, jacobian = self.residuals * weights, self.jacobian * weights[:, None]
        return Linearised(residuals, jacobian, self.scatter * weights, self.error)

    def whitened(self, share: float) -> tuple[Array, Array, float]:
        """For errors that include this `share` of one run's noise: the residuals, an orthonormal
        basis of the directions that the inputs can move them in, and the log of the determinant.
        """
        both, logarithm = np.c_[self.residuals, self.jacobian], 0.0
        if len(self.scatter):
            _, sizes, directions = np.linalg.svd(self.scatter, full_matrices=False)
            growth = 1 + share * sizes**2
            both = both + directions.T @ ((growth**-0.5 - 1)[:, None] * (directions @ both))
            logarithm = float(np.log(growth).sum())
        basis, sizes, _ = np.linalg.svd(both[:, 1:], full_matrices=False)
        return both[:, 0], basis[:, sizes**2 > _UNIFORM], logarithm

    def deviance(self, share: float) -> float:
        residuals, basis, logarithm = self.whitened(share)
        return float(residuals @ residuals - np.sum((residuals @ basis) ** 2)) + logarithm


@dataclass(frozen=True, eq=False)
class Serial:
    """The correlation between neighbours along the curves, as a first-order autoregression."""

    residuals: Array
    basis: Array  # of what the fit has taken out of them
    curves: list[slice]

    def _neighbours(self, columns: Array) -> Array:
        """A @ columns, where r @ A @ r is the sum of the neighbours' products."""
        found = np.zeros_like(columns)
        for rows in self.curves:
            found[rows][1:] += columns[rows][:-1] / 2
            found[rows][:-1] += columns[rows][1:] / 2
        return found

    def correlate(self, columns: Array, rho: float) -> Array:
        """R @ columns, where R holds rho to the power of the distance along a curve."""
        found = columns.copy()
        for rows in self.curves:
            part = columns[rows]
            forward, backward = (signal.lfilter([1], [1, -rho], p, 0) for p in (part, part[::-1]))
            found[rows] = forward + backward[::-1] - part
        return found

    @cached_property
    def _count(self) -> int:
        return sum(rows.stop - rows.start for rows in self.curves)

    @cached_property
    def squares(self) -> float:
        return sum(float(self.residuals[rows] @ self.residuals[rows]) for rows in self.curves)

    @cached_property
    def observed(self) -> float:
        return float(self.residuals @ self._neighbours(self.residuals)) / (self.squares or 1.0)

    def kept(self, rho: float) -> float:
        """The expected sum of the squared residuals along the curves, of errors of variance 1."""
        taken = self.basis * self.correlate(self.basis, rho)
        return self._count - sum(float(taken[rows].sum()) for rows in self.curves)

    def _expected(self, rho: float) -> float:
        """`observed` on average. The fit takes out slow waves, so it lies below `rho`."""
        q, aq, rq = self.basis, self._neighbours(self.basis), self.correlate(self.basis, rho)
        products = rho * (self._count - len(self.curves)) - 2 * np.sum(aq * rq)
        return float(products + np.sum((q.T @ aq) * (q.T @ rq))) / max(self.kept(rho), 1e-9)

    @cached_property
    def p_value(self) -> float:
        """Of no correlation, by the mean and variance of Durbin and Watson (1950, section 3)."""
        if (df := self.kept(0.0)) < _FEWEST_FOR_PATTERN or self._count <= len(self.curves):
            return 1.0
        aq, mean = self._neighbours(self.basis), self._expected(0.0)
        squares = (self._count - len(self.curves)) / 2 - 2 * np.sum(aq**2)
        squares += np.sum((self.basis.T @ aq) ** 2)
        variance = 2 * (squares - df * mean**2) / (df * (df + 2))
        return float(special.ndtr((mean - self.observed) / np.sqrt(max(variance, 1e-12))))

    @cached_property
    def rho(self) -> float:
        """The correlation that would give the one observed, or 0 if that may be chance."""
        if self.p_value >= ALPHA:
            return 0.0
        if self._expected(_MOST_CORRELATION) <= self.observed:
            return _MOST_CORRELATION
        return float(
            optimize.brentq(lambda rho: self._expected(rho) - self.observed, 0, _MOST_CORRELATION)
        )


@dataclass(frozen=True, eq=False)
class Inference:
    """`sizes` are the inputs' distances from zero, as shares of their ranges."""

    measurements: Measurements
    given: Linearised
    sizes: Array
    random: bool  # whether the scatter is noise, and not roughness

    @cached_property
    def known(self) -> Mask:
        """The measurements whose sd is given."""
        known = np.ones(len(self.given.residuals), bool)
        for rows in self.measurements.estimated.values():
            known[rows] = False
        return known

    @cached_property
    def _scaled(self) -> tuple[Array, float, bool]:
        """Each residual's variance, the least df behind one, and whether the data is one run's."""
        variance, df = variances(self.measurements, self.given.residuals), math.inf
        leverage = (self.given.times(variance**-0.5).whitened(0.0)[1] ** 2).sum(axis=1)
        for rows in pools(self.measurements):
            left = len(rows) - leverage[rows].sum()
            variance[rows] *= len(rows) / max(left, 0.5)
            df = min(df, left)
        if not self.random:
            return variance, df, False
        # Measurements of a random system scatter as one run does, and not only by their sd.
        mean, count = self.given.error[0, 0], len(variance)
        factors = [1.0] if self.known.any() else np.geomspace(1, 1e-3, 13).tolist()
        deviance, factor = min(
            (self.given.times((f * variance) ** -0.5).deviance(1 + mean) + count * math.log(f), f)
            for f in factors
        )
        if deviance + _CLEARLY < self.given.times(variance**-0.5).deviance(mean):
            return variance * factor, df, True
        return variance, df, False

    @property
    def variance(self) -> Array:
        return self._scaled[0]

    @property
    def like_one_run(self) -> bool:
        return self._scaled[2]

    @cached_property
    def _fit(self) -> Linearised:
        return self.given.times(self.variance**-0.5)

    @cached_property
    def _white(self) -> tuple[Array, Array]:
        residuals, basis, _ = self._fit.whitened(self._fit.error[0, 0] + self.like_one_run)
        if self.like_one_run:  # the fit was not made for these errors, and one that was is closer
            residuals = residuals - basis @ (residuals @ basis)
        return residuals, basis

    def _serial(self, known: bool) -> Serial:
        """Residuals that are far too small to matter may have any shape."""
        curves = []
        for series, rows in zip(self.measurements.series, self.measurements.slices, strict=True):
            size = math.sqrt(np.mean(self.given.residuals[rows] ** 2))
            least = _SLIGHT if known else _TINY * np.std(np.divide(series.values, series.sd))
            if series.at is not None and series.known == known and size > least:
                curves.append(rows)
        return Serial(*self._white, curves)

    @cached_property
    def serial(self) -> Serial:
        """Of the curves whose sd is given."""
        return self._serial(known=True)

    @cached_property
    def pattern(self) -> Serial:
        """Of the others. There, correlated errors cannot be told from a misfit."""
        return self._serial(known=False)

    @cached_property
    def chi_square(self) -> tuple[float, float]:
        """Of the measurements whose sd is given, and its expected value."""
        residuals, basis = self._white
        expected = self.known.sum() - (basis[self.known] ** 2).sum()
        return float(np.sum(residuals[self.known] ** 2)), max(float(expected), 0.0)

    @cached_property
    def _effective(self) -> float:
        """The share of the degrees of freedom that correlation leaves (Satterthwaite 1946)."""
        rho = self.serial.rho
        return (1 - rho**2) / (1 + rho**2)

    @property
    def p_value(self) -> float | None:
        """That errors of the given sd leave a chi-square as large."""
        if not self.known.any():
            return None
        value, expected = self.chi_square
        df = max(max(expected, 1.0) * self._effective, 1.0)
        return float(special.chdtrc(df, value * df / max(expected, 1.0)))

    @property
    def too_large(self) -> bool:
        return self.p_value is not None and self.p_value < ALPHA

    @property
    def fit(self) -> Literal["adequate", "inadequate", "unknown"]:
        if self.too_large or self.pattern.p_value < ALPHA:
            return "inadequate"
        return "adequate" if self.known.any() else "unknown"

    @cached_property
    def _information(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of Fisher's information."""
        fit = self._fit
        if not len(fit.scatter):
            _, sizes, directions = np.linalg.svd(np.linalg.qr(fit.jacobian, mode="r"))
            return np.r_[sizes**2, np.zeros(len(directions) - len(sizes))], directions.T
        # Noise in the slopes passes for information, unless it is taken off.
        information = fit.jacobian.T @ fit.jacobian - np.sum(fit.scatter**2) * fit.error[1:, 1:]
        values, vectors = np.linalg.eigh(information)
        return values, vectors

    def _inverse(self, weak: bool) -> Array:
        """With or without the directions that the data leaves open, which the ranges bound."""
        values, vectors = self._information
        least = _UNIFORM if len(self._fit.scatter) else _UNIFORM / 100
        return np.asarray(
            (weak | (values >= _WEAK)) / np.maximum(values, least) * vectors @ vectors.T
        )

    def _sandwich(self, serial: Serial | None) -> Array:
        """The estimate's covariance through the measurements' errors (Seber and Wild, 6.2)."""
        inverse, factors = self._inverse(weak=True), np.ones(len(self.known))
        if serial is self.pattern:
            for rows in serial.curves:
                factors[rows] = serial.kept(0.0) / max(serial.kept(serial.rho), 1e-9)
        if serial is not None and self.too_large:
            factors[self.known] = self.chi_square[0] / max(self.chi_square[1], 1.0)
        sensitivity = self._fit.jacobian @ inverse
        scaled = sensitivity * np.sqrt(factors)[:, None]
        correlated = serial.correlate(scaled, serial.rho) if serial and serial.rho else scaled
        return np.asarray(inverse + scaled.T @ correlated - sensitivity.T @ sensitivity)

    @cached_property
    def from_noise(self) -> Array:
        """The estimate's covariance through the simulator's noise in the residuals and slopes."""
        fit, inverse = self._fit, self._inverse(weak=False)
        moved = fit.scatter @ fit.jacobian @ inverse
        tilted = np.sum((fit.scatter @ fit.residuals) ** 2) * inverse @ fit.error[1:, 1:] @ inverse
        return np.asarray((fit.error[0, 0] + self.like_one_run) * moved.T @ moved + tilted)

    @cached_property
    def covariance(self) -> Array:
        return self._sandwich(self.serial) + self.from_noise

    def widening(self, serial: Serial) -> float:
        """The most by which a misfit and this correlation multiply an input's sd."""
        ratios = np.diag(self._sandwich(serial)) / np.diag(self._sandwich(None))
        return math.sqrt(ratios.max(initial=1.0))

    @property
    def quantile(self) -> float | None:
        """Of a 95% interval. None where the measurements are too few to show their own error."""
        df = self._scaled[1]
        if df < 0.5:
            return None
        if self.too_large or self.serial.rho:
            df = min(df, max(self.chi_square[1] * self._effective, _FEWEST_FOR_PATTERN))
        return float(special.stdtrit(min(df, 1e9), 0.975))

    @cached_property
    def unidentified(self) -> Mask:
        values, vectors = self._information
        parts = vectors**2 / np.maximum(values, _UNIFORM)
        loose = parts[:, values < _WEAK].sum(axis=1)
        vague = np.sqrt(loose) > (
            _VAGUE_IN_NOISE if len(self._fit.scatter) else _VAGUE
        ) * np.minimum(self.sizes, 1)
        return np.asarray(vague & (loose > _FROM_WEAK * parts.sum(axis=1)))
