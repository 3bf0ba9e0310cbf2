"""Runs of the objective that lie far from all around them by accident, and not for their inputs.

A cliff looks the same from one run, so none is set aside until a replicate has shown that this
simulator has such accidents (compare Martinez-Cantin, Tee and McCourt 2018).
"""

from dataclasses import dataclass, replace

import numpy as np

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.models.failure import FailureRegion
from rsmcore.models.gaussian_process.data import TrainingData
from rsmcore.models.gaussian_process.fitting import fit
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.gaussian_process.priors import prior_mean
from rsmcore.models.metamodels import Hyperparameters
from rsmcore.models.transform import BoxCox
from rsmcore.types import Array, Mask, Record

_EXTREME = 7.0  # robust standard deviations; skewed noise seldom goes so far
_MOST = 0.2  # of the runs; more are no accidents
_FEWEST_RUNS, _MOST_RUNS = 12, 800
_FALSE_ALARMS = 2  # after so many, a run is no longer repeated on suspicion alone
_MAD = 1.4826  # the standard deviation of normal data over their median absolute value


class Outliers(Record):
    """The objective's values that were set aside, each with the one that stands in for it."""

    values: list[tuple[float, float]] = []
    rows: list[int] = []  # of the history, one for each; earlier releases knew only the values
    suspects: list[float] = []  # the values of runs that were repeated on suspicion

    def imputed(self, history: History) -> History:
        y, rows = history.y.copy(), np.arange(len(history))
        for place, (seen, expected) in enumerate(self.values):
            y[(y[:, 0] == seen) & (rows == self.rows[place] if self.rows else True), 0] = expected
        return replace(history, y=y) if self.values else history

    def shift(self, runs: int) -> tuple[float, float]:
        """What they add to the objective's mean, with its standard error."""
        excess = np.array([seen - expected for seen, expected in self.values])
        return float(excess.sum() / runs), float(np.linalg.norm(excess) / runs)


@dataclass(frozen=True)
class Screening:
    outliers: Outliers
    repeat: Array | None = None  # a point whose replicate would tell an accident from a cliff


def screen(
    formulation: Formulation, history: History, learned: Hyperparameters, known: Outliers
) -> Screening:
    """Compare every run with what the others predict of it, under the last hyperparameters."""
    good, stored = history.good, learned.parameters.get("0 continuous")
    if stored is None or not _FEWEST_RUNS <= len(good) <= _MOST_RUNS:
        return Screening(known)
    anchor = np.array(learned.anchor)
    data = TrainingData.of(formulation, good, anchor)
    place = {run.tobytes(): row for row, run in enumerate(np.c_[history.x, history.seed])}
    rows = np.array([place[run.tobytes()] for run in np.c_[data.runs.x, data.runs.seed]])
    seen, y = data.runs.y[:, 0], known.imputed(history).y[rows, 0]
    if len(np.unique(seen)) < len(data) / 2:  # ties leave no scale to measure against
        return Screening(Outliers(suspects=known.suspects))
    model = fit(data, y, BoxCox.of(y), stored, effort=0, outlyingness=np.zeros(len(data)))
    extreme, expected = _extremes(model, seen, seen != y)
    ordinary_twin = np.isin(data.first, data.first[~extreme])
    alone = np.bincount(data.first)[data.first] == 1
    if np.any(extreme & ordinary_twin):
        aside = extreme & (ordinary_twin | alone)
        marked = replace(data.runs, y=np.where(aside[:, None], np.nan, data.runs.y))
        # Where they gather in one region, they are part of what the search must avoid.
        if aside.sum() < 4 or FailureRegion.of(formulation, marked, anchor, effort=2).is_empty:
            values = list(zip(seen[aside].tolist(), expected[aside].tolist(), strict=True))
            found = Outliers(values=values, rows=rows[aside].tolist(), suspects=known.suspects)
            return Screening(found)
    # Far outside the constraints the objective does not matter, whatever it does.
    usable = np.all(data.runs.y[:, 1:] <= np.quantile(data.runs.y[:, 1:], 0.6, axis=0).clip(0), 1)
    usable &= extreme & alone & (seen > expected) & formulation.space.contains(data.runs.x)
    rows = np.flatnonzero(usable & ~np.isin(seen, known.suspects))
    if not len(rows) or len(known.suspects) >= _FALSE_ALARMS:
        return Screening(Outliers(suspects=known.suspects))
    row = rows[np.argmin(data.row_remoteness[data.row[rows]])]
    return Screening(Outliers(suspects=[*known.suspects, float(seen[row])]), data.runs.x[row])


def _extremes(model: GaussianProcess, seen: Array, suspected: Mask) -> tuple[Mask, Array]:
    """The runs that are extreme, and what the ordinary ones predict of each run.

    The worst is deleted first, since it spoils the predictions of its neighbours.
    """
    data, transform = model.data, model.transform
    sites, noise = data.at(data.runs.x), model.gram.run_noise[data.row]
    features = model.kernel.features(sites)
    covariance = model.kernel(features, features)
    covariance += np.diag(noise + model.lack_of_fit(data.row_remoteness[data.row]) + 1e-8)
    z = transform.forward(seen)
    centred, extreme = z - prior_mean(sites, binary=False), suspected.copy()

    def misses() -> tuple[Array, Array]:
        kept, precision = ~extreme, np.linalg.inv(covariance[np.ix_(~extreme, ~extreme)])
        miss, variance, cross = np.empty_like(z), np.empty_like(z), covariance[extreme][:, kept]
        variance[kept] = 1 / precision.diagonal()
        miss[kept] = precision @ centred[kept] * variance[kept]
        miss[extreme] = centred[extreme] - cross @ precision @ centred[kept]
        explained = np.sum(cross @ precision * cross, axis=1)
        variance[extreme] = covariance.diagonal()[extreme] - explained
        scores = np.abs(miss) / np.sqrt(np.maximum(variance, 1e-12))
        return miss, scores / max(_MAD * float(np.median(scores[kept])), 1e-9)

    while extreme.mean() < _MOST:
        miss, scores = misses()
        worst = int(np.argmax(np.where(extreme, 0, scores)))
        # A run that only looks bad beside a worse one is deleted too, and let off below.
        if scores[worst] < _EXTREME / 2:
            break
        extreme[worst] = True
    miss, scores = misses()
    return extreme & (scores > _EXTREME), transform.inverse(z - miss)
