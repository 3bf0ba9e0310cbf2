"""The next runs, chosen one by one for how much they lower the answer's expected regret.

The regret has two parts: the back-off from each binding constraint, which costs its price times its
standard error, and the chance that an alternative is better. Both are variances of the models, so
a run's effect on them is known before it is made. This is a preposterior analysis.
"""

from dataclasses import dataclass

import numpy as np

from rsmcore.formulation.history import among
from rsmcore.methods.auto import constants
from rsmcore.methods.auto.alternatives import Alternatives
from rsmcore.models.gaussian_process.data import Sites
from rsmcore.models.metamodels import Metamodels
from rsmcore.models.response import ResponseModel
from rsmcore.solver.programme import Optimum
from rsmcore.types import Array


@dataclass(frozen=True)
class Block:
    """The seed that runs are sharing, and how many more it may take."""

    seed: int | None = None
    room: int = 0


def block_size(k: int) -> int:
    """The most runs on one seed, so that no seed's quirks pass for the response's shape."""
    return 2 * k + 2


class Preposterior:
    """One response's covariances at the candidates, as the runs chosen so far will leave them."""

    def __init__(self, model: ResponseModel, sites: Sites, block: Block | None) -> None:
        self.means, self._blocked = model.covariance(sites, sites), block is not None
        remoteness = model.data.remoteness(sites.points, sites.points[0])
        self.noise = model.noise(sites) + model.lack_of_fit(remoteness) + 1e-12
        if block is not None:
            self._fixed, self._cross, self._runs = model.on_seed(sites, block.seed)
            self._own = np.maximum(self.noise - self._fixed.diagonal(), 1e-12)

    def effect(self, targets: int, fresh: bool) -> Array:
        """(targets, points): the root of the variance that a run at each point would remove."""
        if fresh:
            cross, variance = self.means, np.abs(self.means.diagonal()) + self.noise
        else:
            cross, variance = self._cross, np.abs(self._runs.diagonal()) + self._own
        return np.asarray(cross[:targets] / np.sqrt(variance))

    def observe(self, index: int, fresh: bool, copies: int) -> None:
        if not self._blocked:
            self.observe_apart(index, copies)
            return
        if fresh:
            self._cross, self._runs = self.means.copy(), self.means + self._fixed
        sd = np.sqrt(abs(self._runs[index, index]) + self._own[index])
        means, runs = self._cross[:, index] / sd, self._runs[index] / sd
        self.means -= np.outer(means, means)
        self._cross -= np.outer(means, runs)
        self._runs -= np.outer(runs, runs)

    def observe_apart(self, index: int, copies: float) -> None:
        """A run on a seed that no other will share, which leaves the open seed open."""
        sd = np.sqrt(abs(self.means[index, index]) + self.noise[index] / copies)
        means = self.means[index] / sd
        self.means -= np.outer(means, means)
        if self._blocked:
            runs = self._cross[index] / sd
            self._cross -= np.outer(means, runs)
            self._runs -= np.outer(runs, runs)


class Allocation:
    """Chooses among `points`, which start with the optimum and its alternatives."""

    def __init__(
        self,
        models: Metamodels,
        optimum: Optimum,
        alternatives: Alternatives,
        others: Array,
        block: Block | None,
        progress: float,
    ) -> None:
        self.points = np.vstack([optimum.point, alternatives.points, others])
        self._targets = 1 + len(alternatives.points)
        self._worth = alternatives.regret / alternatives.variance
        self._back_off = constants.BACK_OFF_WEIGHT * progress ** (1 - constants.BACK_OFF_RAMP)
        used = np.flatnonzero(optimum.weights)
        self._weights, self._binds = optimum.weights[used], used > 0
        if all(models.responses[h].seed_correlation <= constants.LEAST_CORRELATION for h in used):
            block = None
        self._room = block.room if block else 0
        self._block_size = block_size(models.formulation.space.size) if block else 1
        sites, runs = models.data.at(self.points), models.data.runs
        self._beliefs = [Preposterior(models.responses[h], sites, block) for h in used]
        self._before = self._variances()
        self._open = models.failures.depth(self.points) <= constants.TOLERATED_VIOLATION
        self._open[0] = True
        self._in_block = among(self.points, runs.x[runs.seed == (block.seed if block else None)])
        self._once = models.noise_free
        if self._once:
            self._open &= ~among(self.points, models.data.points)

    def _gains(self, fresh: bool) -> Array:
        gains = np.zeros(len(self.points))
        for weight, binds, belief in zip(self._weights, self._binds, self._beliefs, strict=True):
            effect = belief.effect(self._targets, fresh)
            gains += weight**2 * self._worth @ (effect[1:] - effect[0]) ** 2
            if binds:
                variance = abs(belief.means[0, 0])
                left = np.sqrt(np.maximum(variance - effect[0] ** 2, 0))
                gains += self._back_off * weight * (np.sqrt(variance) - left)
        return np.where(self._open, gains, -1.0)

    def best(self) -> tuple[int, bool, float]:
        """The best point's index, whether it takes a fresh seed, and its gain (-1: none left)."""
        fresh = self._gains(True)
        index = int(np.argmax(fresh))
        if self._room > 0:
            shared = np.where(self._in_block, -1.0, self._gains(False))
            if shared.max() > constants.FRESH_SEED_BONUS * abs(fresh[index]):
                return int(np.argmax(shared)), False, float(shared.max())
        return index, True, float(fresh[index])

    def is_unknown(self) -> bool:
        """Whether the optimum lies so far from the runs that they say little about it."""
        vague = (b.means[0, 0] > constants.UNKNOWN * b.noise[0] for b in self._beliefs)
        return bool(self._open[0]) and any(vague)

    def is_informative(self, index: int) -> bool:
        """Whether the runs chosen so far leave some of the doubt about this point."""
        left = self._variances()[index] / self._before[index]
        return bool(self._open[index] and left > constants.UNKNOWN**2)

    def _variances(self) -> Array:
        """Of the Lagrangian, at each point."""
        return np.asarray(self._weights**2 @ [belief.means.diagonal() for belief in self._beliefs])

    def can_share(self, index: int) -> bool:
        return self._room > 0 and not self._in_block[index]

    def close_block(self) -> None:
        """Let no more runs join the open seed."""
        self._room = 0

    def take(self, index: int, fresh: bool, copies: int = 1) -> None:
        for belief in self._beliefs:
            belief.observe(index, fresh, copies)
        same = among(self.points, self.points[[index]])
        self._in_block = same if fresh else self._in_block | same
        self._room = (self._block_size if fresh else self._room) - 1
        if self._once:
            self._open &= ~same

    def expect(self, index: int, on_open_seed: bool, copies: float) -> None:
        """Count a run under way as made: the kriging believer of Ginsbourger et al. (2010)."""
        for belief in self._beliefs:
            if on_open_seed and self._room:
                belief.observe(index, False, 1)
            else:
                belief.observe_apart(index, copies)
        same = among(self.points, self.points[[index]])
        self._in_block |= same & on_open_seed
        if self._once:
            self._open &= ~same
