"""The region where the simulator fails: a probit Gaussian process on which runs have worked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.models.gaussian_process.data import TrainingData
from rsmcore.models.gaussian_process.fitting import fit
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.transform import PROBIT_SPAN, Probit
from rsmcore.types import Array, Mask

_RISK = 0.2  # of failing, at the region's edge, unless runs fail about as often everywhere
_ABOVE_USUAL = 0.6 / PROBIT_SPAN  # in that case, how much higher the risk is at the edge
CLEARANCE = 0.7 / PROBIT_SPAN  # how far outside the region an answer must lie


@dataclass(frozen=True, eq=False)
class FailureRegion:
    """It is empty where no run has failed, or where failures look random."""

    model: GaussianProcess | None = None
    parameters: list[float] | None = None  # from which the next fit starts

    @classmethod
    def of(
        cls,
        formulation: Formulation,
        history: History,
        anchor: Array,
        last: list[float] | None = None,
        effort: int = 1,
    ) -> "FailureRegion":
        """`last` and `effort` are as in `fitting.fit`."""
        if history.ok.all() or not history.ok.any():
            return cls()
        tried = history[~_on_broken_seed(history)]
        if tried.ok.all():
            return cls()
        data = TrainingData.of(formulation, tried, anchor)
        worked = data.runs.ok
        model = fit(data, (~worked).astype(float), Probit(0.0, 1.0), last, effort=effort)
        is_random = model.log_loss >= _log_loss_if_random(worked)
        return cls(None if is_random else model, model.kernel.parameters.tolist())

    @property
    def is_empty(self) -> bool:
        return self.model is None

    def depth(self, points: Array) -> Array:
        """Above zero inside the region. It is smooth, so a solver can take it as a constraint."""
        if self.model is None:
            return np.full(len(points), -1.0)
        return self._risk(points) - self._edge

    def gradient(self, point: Array) -> tuple[float, Array]:
        """`depth` at one point, and its gradient. The region must not be empty."""
        assert self.model is not None
        (mean, variance), (rising, widening) = self.model.gradient(self.model.data.at(point[None]))
        spread = np.sqrt(1 + PROBIT_SPAN**2 * variance)
        slope = rising / spread - mean * PROBIT_SPAN**2 * widening / (2 * spread**3)
        return float(mean / spread - self._edge), slope

    def _risk(self, points: Array) -> Array:
        """The probit of failing (Rasmussen and Williams 2006, eq. 3.63)."""
        assert self.model is not None
        mean, variance = self.model.predict(self.model.data.at(points))
        return np.asarray(mean / np.sqrt(1 + PROBIT_SPAN**2 * variance))

    @cached_property
    def _edge(self) -> float:
        assert self.model is not None
        runs = self.model.data.runs
        usual = float(np.quantile(self._risk(np.unique(runs.good.x, axis=0)), 0.3))
        return max(usual + _ABOVE_USUAL, float(special.ndtri(_RISK)) / PROBIT_SPAN)


def _log_loss_if_random(ok: Mask) -> float:
    """Of predicting each run from the others, if runs fail as often everywhere."""
    counts = np.array([ok.sum(), (~ok).sum()])
    return float(-counts @ np.log(np.maximum(counts - 0.5, 0.5) / len(ok)))


def _on_broken_seed(history: History) -> Mask:
    """Runs on a seed that never worked, not even where another seed did."""
    failed, good = history[~history.ok], history.good
    suspects = np.flatnonzero(~np.isin(failed.seed, good.seed))
    return np.isin(history.seed, [failed.seed[i] for i in suspects if len(good.at(failed.x[i]))])
