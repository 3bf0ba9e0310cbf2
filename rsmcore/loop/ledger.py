"""The runs so far, and the tables that are kept up from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History, history_of
from rsmcore.formulation.runs import Run
from rsmcore.models.noise import is_noise_free
from rsmcore.models.penalties import without_penalties
from rsmcore.results.rounds import Best


class Ledger:
    """Takes the runs of each round, in order. In `history`, a penalty counts as a failure."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._numbers: dict[bytes, int] = {}
        self._point = np.zeros(0, int)  # for each row, the number of its point
        self.runs: list[Run] = []
        self.history = self._returned = History.of(formulation, [])
        # True once replicates have agreed, False once two have differed, and until then None.
        self._declared = formulation.study.simulator.deterministic
        self.noise_free: bool | None = False if formulation.study.noise else self._declared or None

    def add(self, runs: Sequence[Run]) -> None:
        new = history_of(self._formulation, runs)
        numbers = [self._numbers.setdefault(x.tobytes(), len(self._numbers)) for x in new.x]
        self._point = np.r_[self._point, np.array(numbers, int)]
        self._returned += new
        self.history = without_penalties(self._returned)
        self.runs += [run for run in runs if run.iteration]
        if self.noise_free is not False:
            returned = self._as_returned()
            each = free_of_noise(returned)
            # An exact cost says nothing of a count beside it, whose replicates agree by chance.
            pairs = zip(each, returned.good.y.T, strict=True)
            agreed = any(each) and all(free or not np.ptp(y) for free, y in pairs)
            agreed = agreed and not self._has_share()
            self.noise_free = False if False in each else self._declared or agreed or None

    def _as_returned(self) -> History:
        """With the outputs in place of formulas, which can be constant while the outputs vary."""
        formulation, history = self._formulation, self._returned
        if not formulation.others and all(map(formulation.is_observed, formulation.responses)):
            return history
        bare = [term.is_name for term in formulation.measures.values()]
        return replace(history, y=history.measured[:, bare])

    def _has_share(self) -> bool:
        """A limit between 0 and 1 on an output of 0 or 1 says that it is a matter of chance."""
        values, limits = self._formulation.natural(self._returned.good.y), self._formulation.limits
        binary = np.all(np.isclose(values, 0) | np.isclose(values, 1), axis=0)
        return bool(np.any(binary & (limits > 0) & (limits < 1)))

    def penalised(self) -> list[Run]:
        """The runs whose values were taken for failures."""
        points = {x.tobytes() for x in self.history.x[self._returned.ok & ~self.history.ok]}
        points -= {x.tobytes() for x in self.history.good.x}
        vector = self._formulation.space.vector
        worked = (run for run in self.runs if points and run.state == "ok")
        return [run for run in worked if vector(run.inputs).tobytes() in points]

    def best(self) -> Best | None:
        """The best point whose observed means meet every constraint, if there is one."""
        if not self._formulation.is_shown():
            return None
        ok, x, space = self.history.ok, self.history.x, self._formulation.space
        if np.any(earlier := self.history.iteration == 0):  # they may lie where no answer can
            ok &= ~earlier | (space.contains(x) & np.all(x[:, space.integer] % 1 == 0, axis=1))
        point, y = self._point[ok], self.history.y[ok]
        counts = np.bincount(point)
        means = np.array([np.bincount(point, column / counts[point]) for column in y.T]).T
        feasible = np.flatnonzero((counts > 0) & np.all(means[:, 1:] <= 0, axis=1))
        if not len(feasible):
            return None
        best = feasible[np.argmin(means[feasible, 0])]
        labels = self._formulation.labels
        return Best(
            inputs=self._formulation.space.named(self.history.x[np.argmax(self._point == best)]),
            outputs=dict(zip(labels, self._formulation.natural(means[best]).tolist(), strict=True)),
            observations=int(counts[best]),
            exact=bool(self.noise_free),
        )


def replicates(history: History) -> History:
    """The good observations, but one for each point and seed: a warm start may repeat them."""
    good = history.good
    return good[np.unique(np.c_[good.x, good.seed], axis=0, return_index=True)[1]]


def free_of_noise(history: History) -> list[bool | None]:
    """`is_noise_free` for each response."""
    runs = replicates(history)
    return [is_noise_free(runs.x, y) if len(runs) else None for y in runs.y.T]
