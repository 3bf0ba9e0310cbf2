"""A campaign as the plots need it: its runs, and the models that are fitted to them once."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from rsmcore.errors import InputError
from rsmcore.formulation import Formulation
from rsmcore.formulation.curves import Arrays, unpacked
from rsmcore.formulation.history import History, history_of
from rsmcore.formulation.revised import completed
from rsmcore.formulation.runs import Run
from rsmcore.inference.standings import few_designs
from rsmcore.results.landscape import Landscape, as_modelled
from rsmcore.results.result import Result
from rsmcore.results.rounds import Round
from rsmcore.study.model import Study
from rsmcore.types import Array, Indices, Mask
from rsmflow.plots.trust import doubt
from rsmflow.store.campaign import Campaign

Source: TypeAlias = "Result | str | os.PathLike[str] | Scene"
_MOST_OTHERS = 8


class NothingToPlot(InputError):
    """The runs do not allow this plot. The message says why."""


@dataclass(frozen=True, eq=False)
class Scene:
    """Its arrays have a row for each run or, where the study uses std(), each group of runs."""

    study: Study
    runs: Sequence[Run]  # those of a round under way too
    rounds: Sequence[Round]
    earlier: Sequence[Run]
    result: Result | None  # None until a round has worked
    unmade: int = 0  # runs that were asked for and have not finished
    campaign: Campaign | None = None  # which has the runs' curves
    _effects: dict[str, Array] = field(default_factory=dict)
    _doubts: dict[str, str | None] = field(default_factory=dict)

    @classmethod
    def of(cls, source: "Source | Campaign") -> "Scene":
        if isinstance(source, Scene):
            return source
        if isinstance(source, Result):
            if source.study is None:
                raise InputError(
                    "This result has no runs with it; take it from optimize or run, or give "
                    "its campaign's folder."
                )
            return cls(source.study, source.history, source.rounds, source.earlier, source)
        campaign = source if isinstance(source, Campaign) else Campaign(source)
        progress = campaign.progress
        runs, earlier = (
            [r for r in campaign.runs if bool(r.iteration) is own] for own in (True, False)
        )
        study = campaign.study
        rounds = [
            r.model_copy(update={"centre": completed(study, r.centre)}) for r in progress.rounds
        ]
        record = study, runs, rounds, earlier
        result = campaign.result()
        unmade = len(progress.wanted) - len(progress.pending)
        return cls(*record, result and result.with_record(*record), unmade, campaign)

    def curves(self, run: Run) -> Arrays:
        return self.campaign.curves(run) if self.campaign else unpacked(run.curves)

    @cached_property
    def formulation(self) -> Formulation:
        return Formulation.of(as_modelled(self.study, self.result))

    @cached_property
    def labels(self) -> list[str]:
        """The objective's and the constrained outputs', each once."""
        return list(dict.fromkeys(self.formulation.labels))

    @cached_property
    def history(self) -> History:
        """A spread or a tail, which no run shows, is the model's estimate at the run's point."""
        history = history_of(self.formulation, [*self.earlier, *self.runs])
        for response, y in zip(self.formulation.responses, history.y.T, strict=True):
            if response.label in self.modelled and history.ok.any():
                value = self.landscape.predict(response.label, history.x[history.ok])
                y[history.ok] = response.sign * (value - response.limit)
        return history

    @cached_property
    def modelled(self) -> list[str]:
        """The labels that `history` takes from the models."""
        formulation = self.formulation
        unshown = [r.label for r in formulation.responses if not formulation.is_shown(r)]
        has_models = self.result is not None and formulation.space.size
        return list(dict.fromkeys(unshown)) if has_models else []

    @cached_property
    def count(self) -> Indices:
        """The number of each row's first run. Those of earlier runs are negative."""
        numbers = np.array([*range(-len(self.earlier), 0), *(run.run for run in self.runs)], int)
        return numbers[:: self.formulation.group][: len(self.history)]

    @cached_property
    def means(self) -> Array:
        """The normalised mean of all runs at each row's point; NaN where the row failed."""
        history = self.history
        point = np.unique(history.x, axis=0, return_inverse=True)[1].ravel()
        worked = np.maximum(np.bincount(point, history.ok), 1)
        means = [np.bincount(point, np.where(history.ok, y, 0)) / worked for y in history.y.T]
        return np.where(history.ok[:, None], np.transpose(means)[point], np.nan)

    @cached_property
    def feasible(self) -> Mask:
        """Constraints are on means, so runs at one point stand or fall together."""
        return np.asarray(self.history.ok & np.all(self.means[:, 1:] <= 0, axis=1))

    @property
    def infeasible(self) -> Mask:
        return self.history.ok & ~self.feasible

    @property
    def best_so_far(self) -> Array:
        """The best feasible point's mean by each row. One that later runs exposed never counts."""
        allowed = self.feasible & self.formulation.space.contains(self.history.x)
        best = np.fmin.accumulate(np.where(allowed, self.means[:, 0], np.nan))
        return np.asarray(best * self.formulation.signs[0])

    @property
    def subject(self) -> str:
        """The output to map: the objective or, if the answer is infeasible, the one to blame."""
        if self.result is None or self.result.feasible != "no":
            return self.labels[0]
        odds = [1.0 if c.probability is None else c.probability for c in self.result.constraints]
        return self.formulation.responses[1 + int(np.argmin(odds))].label

    @cached_property
    def landscape(self) -> Landscape:
        if self.result is None:
            raise NothingToPlot("No round of runs has worked yet, so there is no model to show.")
        if not self.formulation.space.size:
            raise NothingToPlot("Every input is fixed, so there is no model to show.")
        return Landscape(self.result)

    @cached_property
    def modelled_labels(self) -> list[str]:
        """The study's goals, and a few of the other outputs: each needs a model of its own."""
        goals = list(dict.fromkeys(self.formulation.joint.labels))
        others = [label for label in self.landscape.expressions if label not in goals]
        return [*goals, *others[:_MOST_OTHERS]]

    def doubt(self, label: str) -> str | None:
        """Why the model of an output is not to be believed, if it is not."""
        if label not in self._doubts:
            self._doubts[label] = doubt(label, self.landscape.model(label))
        return self._doubts[label]

    def effects(self, label: str) -> Array:
        if label not in self._effects:
            self._effects[label] = self.landscape.effects(label)
        return self._effects[label]

    def leading_inputs(self, label: str, count: int) -> list[int]:
        """The inputs with most effect on an output, in the study's order."""
        if (size := self.formulation.space.size) <= count:
            return list(range(size))
        # A map reads better over inputs that have an order.
        last = self.formulation.space.category & (count == 2)
        return sorted(np.lexsort((-self.effects(label), last))[:count].tolist())

    @property
    def has_maps(self) -> bool:
        """Whether its pictures need models. A few whole designs speak for themselves."""
        if self.study.match:  # no one model follows a sum of squares, and the fit has its own plots
            return False
        return self.result is not None and not few_designs(self.formulation.space)

    @property
    def searched(self) -> bool:
        return self.result is None or self.result.searched

    @property
    def answer_name(self) -> str:
        assert self.result is not None
        if not self.searched:
            return "point tested"
        if self.result.stop_reason == "running":
            return "answer so far"
        return "closest point" if self.result.feasible == "no" else "answer"
