"""A feed-forward network with one hidden layer (Barton and Meckesheimer 2006, section 2.5)."""

import warnings
from collections.abc import Sequence

import numpy as np

from rsmcore.models.base import CannotFit, Model, Sample
from rsmcore.types import Array, Indices


class Network(Model):
    """Tanh units, with weight decay in proportion to the noise."""

    def __init__(self, sample: Sample) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor

        if len(sample) < 3:
            raise CannotFit(f"it needs 3 points; there are {len(sample)}")
        self.sample = sample
        self.level, self.scale = sample.y.mean(), sample.y.std() or 1.0
        noise = 1 / np.mean(1 / sample.noise) / self.scale**2
        self.fit = MLPRegressor(
            hidden_layer_sizes=(min(10 + 2 * sample.x.shape[1], 40),),
            activation="tanh",
            solver="lbfgs",
            alpha=float(np.clip(noise / 2, 1e-5, 1)),
            max_iter=300,
            tol=1e-6,
            random_state=0,
        )
        with warnings.catch_warnings():
            # Stopping early only smooths, and cross-validation judges the outcome.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.fit.fit(sample.x, (sample.y - self.level) / self.scale, sample.weights)

    def predict(self, x: Array) -> Array:
        return np.asarray(self.level + self.scale * self.fit.predict(x))

    def held_out(self, folds: Sequence[Indices]) -> Array:
        """There is no closed form: one new network for each fold."""
        sample = self.sample
        predicted = np.full(len(sample), np.nan)
        for fold in folds:
            if len(kept := np.delete(np.arange(len(sample)), fold)) >= 3:
                predicted[fold] = Network(sample[kept]).predict(sample.x[fold])
        return predicted
