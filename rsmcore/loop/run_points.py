"""What the points that were run show by themselves, with no model to be wrong."""

import numpy as np
from scipy import special

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.inference import skewness
from rsmcore.inference.means import Mean
from rsmcore.inference.optimality import Optimality
from rsmcore.loop.ledger import free_of_noise, replicates
from rsmcore.methods.protocol import Answer, Estimate
from rsmcore.models.noise import nearest_replicated
from rsmcore.types import Array, Indices, Mask

_ERROR = 0.01  # that any one of the points passes for feasible, or for better, by luck
_OWN_DF = 3  # from which the start goes by the noise of its own runs
_UNTESTED = Optimality(reason="This point took the place of the search's own answer.")


class RunPoints:
    """Each allowed point's mean responses. The noise is taken to be as it is near `answer`."""

    def __init__(self, formulation: Formulation, history: History, answer: Answer) -> None:
        self._space, self._arguments = formulation.space, answer.arguments
        alike = [answer.arguments.items() <= given.items() for given in history.arguments]
        runs = replicates(history[np.array(alike, bool) & self._space.contains(history.x)])
        self.x, point, self.counts = np.unique(
            runs.x, axis=0, return_inverse=True, return_counts=True
        )
        point = point.ravel()
        # From each point's first run, so that equal runs leave no rounding error as noise.
        self.means = runs.y[np.unique(point, return_index=True)[1]]
        np.add.at(self.means, point, (runs.y - self.means[point]) / self.counts[point, None])
        squares = np.zeros_like(self.means)
        np.add.at(squares, point, (runs.y - self.means[point]) ** 2)
        df = self.counts - 1
        distance = np.linalg.norm((self.x - answer.point) / self._space.width, axis=1)
        # Among trade-offs none is better, and the nearest point is most like the compromise.
        self._trades_off = bool(formulation.others)
        self._rank = distance if self._trades_off else self.means[:, 0]
        near = nearest_replicated(distance, self.counts)
        self.df = int(df[near].sum())
        self.sd: Array = np.sqrt(squares[near].sum(axis=0) / max(self.df, 1))
        own = np.sqrt(squares / np.maximum(df, 1)[:, None])
        self.se: Array = np.maximum(own, self.sd) / np.sqrt(self.counts)[:, None]
        skewed = skewness.variation(formulation, runs, np.array(answer.point))
        least = skewness.least_error(formulation, self.means, self.counts.astype(float), skewed)
        # Counts can agree by chance, and then say nothing of their noise.
        exact = np.array([found is True for found in free_of_noise(history)])
        self._measured = (self.sd > 0) | exact
        # The mean of a point's runs says nothing of a tail, and is biased for a nonlinear formula.
        averaged = all(map(formulation.is_averaged, formulation.responses))
        self._usable = formulation.is_shown() and (averaged or bool(exact.all()))
        errors, self._df = np.full(len(self.x), _ERROR / max(len(self.x), 1)), 0 * df + self.df
        # The start was not picked for its luck, and its own replicates know its noise best.
        start = np.all(self.x == formulation.start, axis=1) & (df >= _OWN_DF)
        start &= np.all((own > 0) | (self.sd == 0), axis=1)
        self.se[start] = own[start] / np.sqrt(self.counts[start, None])
        self.se, self.sd = (
            np.maximum(self.se, least),
            np.maximum(self.sd, skewed * formulation.limits / 2),
        )
        errors[start], self._df[start] = _ERROR, df[start]
        self._critical = -special.stdtrit(np.maximum(self._df, 1), errors)

    def feasible(self, better_than: Mean | None = None, beyond: float = 0.0) -> Indices:
        """The points that are known to be feasible; the best first.

        If asked, only those that are clearly better, and by `beyond` standard errors more.
        """
        known = np.all((self.means + self._critical[:, None] * self.se)[:, 1:] <= 0, axis=1)
        if better_than is not None:
            error = np.hypot(self.se[:, 0], better_than.se or 0.0)
            known &= self.means[:, 0] + (self._critical + beyond) * error < better_than.value
            known &= self._measured[0] and better_than.se is not None and not self._trades_off
        return self._ranked(known)

    def with_room(self, room: Array) -> Indices:
        """The points that seem to have this `room` in each constraint; the best first."""
        return self._ranked(np.all((self.means + 2 * self.se)[:, 1:] + room <= 0, axis=1))

    def safest(self) -> Indices:
        """The points whose runs met the constraints, the one with the most room first."""
        scores = (self.means / np.maximum(self.sd, 1e-300))[:, 1:].max(axis=1, initial=-np.inf)
        rows = self._ranked(scores <= 0)
        return rows[np.argsort(scores[rows], kind="stable")]

    def _ranked(self, chosen: Mask) -> Indices:
        rows = np.flatnonzero(chosen & (self.df > 0) & self._usable)
        return rows[np.argsort(self._rank[rows], kind="stable")]

    def stands_alone(self, row: int) -> bool:
        """Whether it can be reported with no further run. One noisy run may be a freak."""
        return bool(self.counts[row] > 1 or not self.se[row, 0])

    def answer(self, row: int) -> Answer:
        means, se, df = self.means[row].tolist(), self.se[row].tolist(), int(self._df[row])
        known = Estimate(mean=means, se=se, df=df)
        return self.answer_at(self.x[row], known if self._measured.all() else None)

    def answer_at(self, point: Array, known: Estimate | None = None) -> Answer:
        return Answer(
            point=self._space.snap(point).tolist(),
            estimate=known,
            optimality=_UNTESTED,
            arguments=self._arguments,
        )
