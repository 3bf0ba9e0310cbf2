"""From runs to a posterior of each response: scales, outliers, warm refits and local models."""

from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.formulation.rescaling import Rescaling, open_inputs
from rsmcore.methods.auto import constants
from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.methods.auto.state import SurrogateState
from rsmcore.models import locality
from rsmcore.models.metamodels import Hyperparameters, Metamodels
from rsmcore.models.noise import is_noise_free
from rsmcore.models.outliers import screen
from rsmcore.solver.back_off import best_observed
from rsmcore.types import Array

S = TypeVar("S", bound=SurrogateState)


class Surrogate(Generic[S]):
    """The study and its runs as a state sees them: on its scales, and without its outliers."""

    def __init__(
        self, given: Formulation, state: S, history: History, pending: History | None = None
    ) -> None:
        self._given, self.state, self._seen = given, state, history
        self.rescaling = Rescaling(given, state.log_inputs)
        self.formulation = self.rescaling.formulation
        self.history = self.rescaling.history(state.outliers.imputed(history))
        self.pending = self.rescaling.history(history[:0] if pending is None else pending)
        self.begun = self.history + self.pending

    def changed(self, **changes: object) -> Self:
        return type(self)(self._given, self.state.model_copy(update=changes), self._seen)

    def scaled(self, points: Array | list[float] | list[list[float]]) -> Array:
        """From the coordinates that the loop uses."""
        return self.rescaling.forward(np.array(points))

    def given(self, point: Array | list[float]) -> Array:
        """In the coordinates that the loop uses."""
        return self.rescaling.back(np.array(point), self._seen)

    @property
    def can_fit(self) -> bool:
        fewest = min(self.formulation.space.size + 2, constants.FEWEST_TO_FIT)
        return int(self.history.ok.sum()) >= fewest

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        return min(1.0, self.history.spent / max(self.formulation.budget, 1))

    @cached_property
    def best_observed(self) -> Array:
        return best_observed(self.formulation, self.history)

    def stored(self) -> tuple[Metamodels, Metamodels]:
        """The models in use, and those of all runs, under the state's hyperparameters."""
        state = self.state
        assert state.learned is not None
        whole = Metamodels.of(self.formulation, self.history, state.learned)
        if state.window is None:
            return whole, whole
        return locality.local_models(whole, self.history, state.window), whole

    def refitted(self, anchor: Array | None = None) -> Metamodels:
        """The models of all runs, most exact at `anchor`; by default, at the state's centre."""
        state = self.state
        if anchor is None:
            anchor = self.scaled(state.centre) if state.learned else self.best_observed
        last = (state.learned or Hyperparameters(anchor=[])).model_copy(
            update={"anchor": anchor.tolist()}
        )
        # While local models do the fine work, these need only keep up with the runs' growth.
        due = state.window is None or len(self.history) >= constants.RETRY * last.improved
        return Metamodels.of(self.formulation, self.history, last, refit=due)

    def local_if_better(self, whole: Metamodels, region: TrustRegion) -> Metamodels:
        """The models of the runs nearest to the anchor along the region's axes, or else `whole`."""
        if not locality.has_room(whole):
            return whole
        step, last = self.formulation.step, self.state.window or Hyperparameters(anchor=[])
        axes = region.axes * step / step[:, None]
        last = last.model_copy(update={"axes": axes.tolist(), "points": locality.size(whole)})
        local = locality.local_models(whole, self.history, last, refit=True)
        return local if locality.is_better(local, whole, self.state.window is not None) else whole

    def screened(self) -> Self:
        """With the outliers that the runs now show."""
        state = self.state
        exact = is_noise_free(self._seen.good.x, self._seen.good.y[:, 0])
        declared = exact is None and self.formulation.study.simulator.deterministic
        if state.learned is None or exact or declared:
            return self
        seen = self.rescaling.history(self._seen)
        found = screen(self.formulation, seen, state.learned, state.outliers)
        repeat = None if found.repeat is None else found.repeat.tolist()
        screened = self.changed(outliers=found.outliers, repeat=repeat)
        if bool(found.outliers.values) == bool(state.outliers.values):
            return screened
        # The hyperparameters were fitted to other values, and are sought afresh.
        return screened.changed(learned=state.learned.model_copy(update={"runs": 0}), window=None)

    def rescaled(self, whole: Metamodels) -> tuple[Self, Metamodels]:
        """Now and then, other inputs' logarithms are tried, and kept if they predict better."""
        state, runs, size = self.state, len(self.history), self.formulation.space.size
        due = runs >= max(constants.RETRY**2 * state.rescaled, locality.fewest(size) - size)
        if state.learned is None or not due or self.progress >= 1:
            return self, whole
        tried, possible, names = (
            self.changed(rescaled=runs),
            open_inputs(self._given),
            state.log_inputs,
        )
        choices = [[], possible]
        if len(possible) <= constants.MOST_SCALES_SINGLY:
            choices += [[n for n in possible if (n in names) != (n == one)] for one in possible]
        choices = [[*each] for each in dict.fromkeys(map(tuple, choices)) if [*each] != names]
        if not choices:
            return tried, whole
        anchor = self.given(whole.data.anchor)

        def models(choice: list[str], refit: bool) -> Metamodels:
            other = tried.changed(log_inputs=choice)
            update = {"anchor": other.scaled(anchor).tolist(), "runs": runs, "improved": 0}
            last = whole.hyperparameters.model_copy(update=update)
            return Metamodels.of(other.formulation, other.history, last, refit)

        # The present hyperparameters pick the most promising choice, which then gets its own.
        choice = max(choices, key=lambda choice: _score(models(choice, False)))
        found = models(choice, True)
        if _score(found) <= _score(whole) + constants.SCALE_EVIDENCE:
            return tried, whole
        learned = found.hyperparameters
        return tried.changed(log_inputs=choice, learned=learned, window=None, repeat=None), found


def _score(models: Metamodels) -> float:
    return sum(process.log_predictive_density() for process in models.processes)


def noise_check(models: Metamodels) -> Array | None:
    """A recent run to make again, if a response might be free of noise."""
    data, runs = models.data, models.data.runs
    again = data.first != np.arange(len(runs))
    eligible = data.space.contains(runs.x) & (runs.iteration > 0) & (runs.purpose != "design")
    for model, y in zip(models.responses, runs.y.T, strict=True):
        rows = np.flatnonzero(eligible & ~np.isin(y, y[again]))
        if model.noise_free is None and len(rows):
            return np.asarray(runs.x[rows[np.argmin(data.remoteness(runs.x[rows]))]])
    return None
