"""Polynomials by weighted least squares (Barton and Meckesheimer 2006, section 2.1)."""

import numpy as np

from rsmcore.models.base import CannotFit, LinearModel, Sample
from rsmcore.models.regression import Regression
from rsmcore.models.validation import leave_one_out
from rsmcore.types import Array


class Polynomial(LinearModel):
    """Of order 2 or 1; by default, whichever the points allow and cross-validation prefers."""

    def __init__(self, sample: Sample, order: int | None = None) -> None:
        self.sample = sample
        self.order = order or _best_order(sample)
        self.fit = Regression(sample.x, sample.y, self.order, weights=sample.weights)
        size = len(self.fit.kept)
        if len(sample) <= size:
            raise CannotFit(
                f"order {self.order} has {size} coefficients, and needs more points than "
                f"that; there are {len(sample)}"
            )
        if not self.fit.kept.all():
            raise CannotFit(f"the points cannot tell the terms of order {self.order} apart")

    def predict(self, x: Array) -> Array:
        return self.fit.predict(x)

    def precision(self) -> Array:
        weights = self.sample.weights
        weighted = self.fit.columns * weights[:, None]
        return np.asarray(np.diag(weights) - weighted @ self.fit.inverse @ weighted.T)


def _best_order(sample: Sample) -> int:
    def error(order: int) -> float:
        try:
            model = Polynomial(sample, order)
        except CannotFit:
            return np.inf
        errors = model.held_out(leave_one_out(len(sample))) - sample.y
        return float(np.nan_to_num(sample.weights @ errors**2, nan=np.inf))

    return min((1, 2), key=error)
