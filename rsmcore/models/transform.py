"""The scale on which a response is modelled: a shifted Box-Cox power, or a probit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from rsmcore.types import Array

POWERS = {"sqrt": 0.5, "log": 0.0, "1/y": -1.0, "1/y^2": -2.0}
PROBIT_SPAN = 4.0  # probits that count as one unit, as the range of a continuous response does
_RAREST = 0.02  # runs cannot show that something never happens, so such a limit counts as this
_FEWEST_VALUES = 5  # distinct ones, from which a shift can be estimated
_GAP = 0.25  # between the origin and the runs, at the least, over that from them to their bulk
_BULK = 0.25  # the quantile of the runs from which that gap is measured
_LEAST_GAP = 1e-30  # the same, as a share of their range
_LARGEST_RESIDUAL = 2.5  # as a logarithm; a larger one would let a single run set the mean


def box_cox(y: Array, power: float) -> Array:
    """(y^power - 1) / power, or log y at power 0. It rises with y whatever the power."""
    return np.asarray(special.boxcox(y, power))


@dataclass(frozen=True)
class BoxCox:
    """A power of the response less an origin (Box and Cox 1964, eq. 2).

    It takes the observed range to [0, 1] and is straight beyond it, so that no prediction can
    explode. `log_ratio` places the origin: it is the log of the top's distance from the origin over
    the bottom's. At 0 the origin is infinitely far, and the transform is a straight line.
    """

    low: float
    span: float
    log_ratio: float = 0.0
    power: float = 0.0
    high: float | None = None  # low + span, with the digits that the sum loses
    zero: float = 0.0  # a constraint's response where its output is zero

    @classmethod
    def of(cls, y: Array, name: str = "none") -> "BoxCox":
        """One of `POWERS` about zero, where `y` is positive. Otherwise a straight line."""
        low, span = float(y.min()), float(np.ptp(y)) or abs(float(y[0])) or 1.0
        high = float(y.max()) if np.ptp(y) else None
        if name in POWERS and low > 0:
            return cls(low, span, math.log1p(span / low), POWERS[name], high)
        return cls(low, span, high=high)

    @cached_property
    def mirror(self) -> "BoxCox":
        """The same for minus the response. Values near the origin keep their digits if it is below.

        An output that must reach a limit may pass it by twenty decades.
        """
        high = self.low + self.span if self.high is None else self.high
        return BoxCox(-high, self.span, -self.log_ratio, self.power, -self.low, -self.zero)

    def log_ratio_bounds(self, y: Array) -> tuple[float, float]:
        if len(distinct := np.unique(y)) < _FEWEST_VALUES:
            return 0.0, 0.0
        return -self.mirror._steepest(-distinct), self._steepest(distinct)

    def _steepest(self, distinct: Array) -> float:
        """The likelihood has a false peak where the origin reaches the runs, so it keeps a gap.

        A limit must stay apart from the output's zero, however far beyond it most runs lie.
        """
        gap = _GAP * float(np.quantile(distinct - self.low, _BULK))
        if self.zero < 0 and self.zero <= self.low:
            gap = min(gap, max(self.low - self.zero, -_GAP * self.zero))
        return math.log1p(1 / max(gap / self.span, _LEAST_GAP))

    @property
    def _rise(self) -> float:
        return math.expm1(self.log_ratio) or 1e-9

    @property
    def _top(self) -> float:
        return float(special.boxcox1p(self._rise, self.power))

    def _from_origin(self, z: Array) -> Array:
        """The response's distance from the origin over the bottom's, less one."""
        return np.asarray(special.inv_boxcox1p(self._top * np.clip(z, 0, 1), self.power))

    def forward(self, y: Array) -> Array:
        if self.log_ratio < 0:
            return 1 - self.mirror.forward(-y)
        share = (y - self.low) / self.span
        inside = np.clip(share, 0, 1)
        z = special.boxcox1p(self._rise * inside, self.power) / self._top
        return np.asarray(z + (share - inside) * self.span / self.slope(z))

    def inverse(self, z: Array) -> Array:
        if self.log_ratio < 0:
            return -self.mirror.inverse(1 - z)
        y = self.low + self.span * self._from_origin(z) / self._rise
        return np.asarray(y + (z - np.clip(z, 0, 1)) * self.slope(z))

    def slope(self, z: Array) -> Array:
        """The derivative of `inverse`."""
        if self.log_ratio < 0:
            return self.mirror.slope(1 - z)
        stretch = (1 + self._from_origin(z)) ** (1 - self.power)
        return np.asarray(self.span * self._top / self._rise * stretch)

    def working(self, z: Array, fitted: Array) -> Array:
        """Values whose fit estimates the response's mean, where that of `z` gives its median.

        The working response of a generalised linear model (McCullagh and Nelder 1989, 2.5).
        """
        if self.power:
            residual = (self.inverse(z) - self.inverse(fitted)) / self.slope(fitted)
            return np.asarray(fitted + np.minimum(residual, math.expm1(_LARGEST_RESIDUAL)))
        logarithm = np.minimum(self.log_ratio * (z - fitted), _LARGEST_RESIDUAL)
        return np.asarray(fitted + np.expm1(logarithm) / self.log_ratio)


@dataclass(frozen=True)
class Probit:
    """For a response that is either `low` or, with some probability, `span` higher."""

    low: float
    span: float

    def forward(self, y: Array) -> Array:
        share = (y - self.low) / self.span
        share = np.where(share < 1e-9, _RAREST, np.where(share > 1 - 1e-9, 1 - _RAREST, share))
        return np.asarray(special.ndtri(share) / PROBIT_SPAN)

    def inverse(self, z: Array) -> Array:
        return np.asarray(self.low + self.span * special.ndtr(PROBIT_SPAN * z))

    def slope(self, z: Array) -> Array:
        return np.asarray(self.span * PROBIT_SPAN * normal_density(PROBIT_SPAN * z))


Transform = BoxCox | Probit


def transform_for(y: Array, zero_and_one: Array, is_constraint: bool) -> Transform:
    """For one normalised response, which takes the values `zero_and_one` where its output does."""
    distinct, ends = np.unique(y), np.sort(zero_and_one)
    if not y.any():
        return BoxCox.of(y)
    if np.isin(distinct, ends).all():
        if ends[0] <= 0 < ends[1] if is_constraint else len(distinct) == 2:
            return Probit(float(ends[0]), 1.0)
    elif len(distinct) == 2 and len(y) >= 10 and (not is_constraint or y.min() <= 0 < y.max()):
        return Probit(float(distinct[0]), float(distinct[1] - distinct[0]))
    if is_constraint and distinct[0] == 0 and np.count_nonzero(y == 0) > max(1, len(y) // 8):
        # As in "overflow <= 0": the mean meets the limit only where every run does.
        return Probit(0.0, float(y[y > 0].mean()))
    return replace(BoxCox.of(y), zero=float(zero_and_one[0]) if is_constraint else 0.0)


def normal_density(z: Array) -> Array:
    return np.asarray(np.exp(-np.minimum(z**2, 1000) / 2) / math.sqrt(2 * math.pi))
