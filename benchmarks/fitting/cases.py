"""One data set for a model, and each solver's answer to it."""

import contextlib
import logging
from functools import cached_property

import numpy as np
from scipy import optimize

import rsmcore


class _Spent(Exception):
    pass


class Case:
    """The true inputs, the errors and the start are all drawn from `seed`."""

    def __init__(self, model, seed):
        self.model, self.seed, rng = model, seed, np.random.default_rng([seed, 21])
        self.size = len(model.truth)
        self.truth = model.truth * rng.uniform(0.9, 1.1, self.size)
        self.start = model.values(rng.uniform(0.1, 0.9, self.size))
        exact = self.mean(self.truth)
        self.sd = np.broadcast_to(model.sd, len(exact))[:, None]
        self.data = exact + self.sd * rng.normal(size=exact.shape)

    def mean(self, p):
        model = self.model
        return model.mean(p, model.times)[None] if model.noisy else model.run(p)

    def residuals(self, outputs):
        return np.nan_to_num((outputs - self.data) / self.sd, nan=1e6).clip(-1e9, 1e9).ravel()

    def chi_square(self, p):
        return float(np.sum(self.residuals(self.mean(p)) ** 2))

    @cached_property
    def least(self):
        """By a long search from the true inputs."""
        model, at = self.model, self.model.shares(self.truth)

        def residuals(shares):
            return self.residuals(self.mean(model.values(shares)))

        if not model.noisy:
            return 2 * optimize.least_squares(residuals, at, bounds=(0, 1), diff_step=1e-5).cost
        for _ in range(2):  # the mean is too rough for small differences
            steps = 0.01 * np.eye(self.size)
            slopes = np.array([residuals(at + h) - residuals(at - h) for h in steps]).T / 0.02
            at = np.clip(at - np.linalg.lstsq(slopes, residuals(at))[0], 0.01, 0.99)
        return self.chi_square(model.values(at))

    def ours(self, budget, **keys):
        study = self.model.study(self.data, self.start, budget=budget, seed=self.seed, **keys)
        return rsmcore.optimize(self.model.simulate, study)

    def peer(self, name, budget):
        """Its best inputs. It starts again from a random point for as long as runs are left."""
        model, rng, runs = self.model, np.random.default_rng([self.seed, 22]), []

        def residuals(shares):
            if len(runs) >= budget:
                raise _Spent
            found = self.residuals(model.run(p := model.values(np.clip(shares, 0, 1)), rng))
            runs.append((found @ found, p))
            return found

        start = model.shares(self.start)
        with contextlib.suppress(_Spent):
            while len(runs) < budget:
                if name == "least_squares":
                    optimize.least_squares(
                        residuals, start, bounds=(0, 1), ftol=1e-4, diff_step=1e-5
                    )
                else:
                    found = _dfols(residuals, start, budget - len(runs), model.noisy, self.seed)
                    if model.noisy:
                        return model.values(found)
                start = rng.uniform(0.1, 0.9, self.size)
        return min(runs, key=lambda run: run[0])[1]


def _dfols(residuals, start, budget, noisy, seed):
    import dfols

    logging.getLogger("dfols").setLevel(logging.ERROR)
    np.random.seed(seed)
    bounds = np.zeros(len(start)), np.ones(len(start))
    settings = {"objfun_has_noise": True} if noisy else {"rhoend": 1e-4}
    return dfols.solve(residuals, start, bounds=bounds, maxfun=budget, rhobeg=0.1, **settings).x
