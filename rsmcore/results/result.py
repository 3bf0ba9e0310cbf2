"""The answer, and how far it can be trusted."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field, computed_field

from rsmcore.errors import InputError
from rsmcore.formulation.revised import completed
from rsmcore.formulation.runs import Run
from rsmcore.inference.optimality import LeftToGain, Optimality
from rsmcore.results.calibration import Calibration
from rsmcore.results.revisions import Revision, Standing
from rsmcore.results.rounds import Round
from rsmcore.study.model import Study
from rsmcore.types import Inputs, Json, Record


class Interval(Record):
    """An estimate with its 95% confidence interval, where the runs allow one."""

    mean: float | None
    low: float | None = None
    high: float | None = None

    def __getitem__(self, name: Literal["mean", "low", "high"]) -> float | None:
        value: float | None = getattr(self, name)
        return value


class Margin(Record):
    """How an output constraint stands at the answer."""

    constraint: str
    margin: Interval  # the room to spare in the output's units; below zero, the shortfall
    probability: float | None  # that it is met
    evidence: Literal["pooled", "confirmation", "model", "none"]


class Gain(Record):
    """The objective's improvement over the start. Positive is better, whichever the sense."""

    start: Interval
    gain: Interval
    significant: bool  # the interval lies above zero
    start_misses: list[str] = []  # constraints that the runs at the start miss on average


class RunnerUp(Record):
    """Another choice among the listed values, with its other inputs at their best."""

    inputs: Inputs
    outputs: dict[str, Interval]  # from the search's runs or models, with no confirmation
    loss: Interval  # by how much its objective is worse than the answer's, whichever the sense
    feasible: Literal["yes", "no", "undecided"]
    answer_clearly_better: bool


class FrontPoint(Record):
    """A choice at which, by the models, no objective can improve unless another gets worse."""

    inputs: Inputs
    outputs: dict[str, Interval]  # the objectives and the constrained outputs, by the models
    feasible: Literal["yes", "no", "undecided"]
    feasible_probability: float | None


class Result(Record):
    """What a campaign found. `print` it for a summary; `to_dict` gives `result.json`."""

    stop_reason: str
    runs: int
    inputs: Inputs
    outputs: dict[str, Interval]
    feasible: Literal["yes", "no", "undecided"]
    optimality: Literal["consistent", "rejected", "inconclusive", "not tested"]
    feasible_probability: float | None
    intervals: Literal["confirmation", "model", "none"]  # where those of `outputs` come from
    confirmation_runs: int
    failed_runs: int
    waves: int
    method: str
    # False where the point was given, and only tested. The default reads results that lack the key.
    searched: bool = Field(default_factory=lambda stored: stored["method"] != "verify")
    sense: Literal["minimize", "maximize"]
    objective: str  # its key in `outputs`
    start: Inputs
    gain: Gain | None
    constraints: list[Margin]
    kkt: Optimality
    left_to_gain: LeftToGain | None = None
    notes: list[str]
    details: Json
    runners_up: list[RunnerUp] = []
    # Both are empty unless there are several objectives. `objective` is then the first of them,
    # and `inputs` a compromise from the front.
    objectives: dict[str, Literal["minimize", "maximize"]] = {}
    front: list[FrontPoint] = []  # from the best in the first objective to the worst
    revisions: list[Revision] = []

    calibration: Calibration | None = None  # of a study with `[match]`

    # The campaign behind it, for plots and tables. None of this is in `result.json`.
    study: Study | None = Field(default=None, exclude=True, repr=False)
    history: list[Run] = Field(default=[], exclude=True, repr=False)
    earlier: list[Run] = Field(default=[], exclude=True, repr=False)
    rounds: list[Round] = Field(default=[], exclude=True, repr=False)

    stored_effects: dict[str, dict[str, float]] | None = Field(
        default=None, validation_alias="effects", exclude=True, repr=False
    )

    @computed_field(repr=False)  # type: ignore[prop-decorator]
    @cached_property
    def effects(self) -> dict[str, dict[str, float]]:
        """By output, then by input: its share of the variation. Worked out when first asked for."""
        from rsmcore.results.landscape import effects_of

        if self.stored_effects is not None or self.stop_reason == "running":
            return self.stored_effects or {}
        try:
            with np.errstate(all="ignore"):
                return effects_of(self)
        except (InputError, np.linalg.LinAlgError):  # the answer must not be lost for want of them
            return {}

    @property
    def standing(self) -> Standing:
        """The answer in brief, as a revision records it."""
        return Standing(
            inputs=self.inputs,
            objective=self.objective,
            value=self.outputs[self.objective].mean,
            feasible=self.feasible if self.constraints else None,
            confirmed=self.stop_reason != "running" and self.confirmation_runs > 0,
        )

    def largest_effect(self, name: str) -> float:
        """An input's largest share of any output's variation."""
        return max((shares.get(name, 0.0) for shares in self.effects.values()), default=0.0)

    def with_record(
        self,
        study: Study,
        runs: Sequence[Run],
        rounds: Sequence[Round],
        earlier: Sequence[Run] = (),
    ) -> "Result":
        """Any of the `runs` that has iteration 0 is an earlier one too."""
        history = sorted((run for run in runs if run.iteration), key=lambda run: run.run)
        earlier = [*earlier, *(run for run in runs if not run.iteration)]
        rounds = [r.model_copy(update={"centre": completed(study, r.centre)}) for r in rounds]
        record = {"study": study, "history": history, "rounds": rounds, "earlier": earlier}
        return self.model_copy(update=record)

    def to_dict(self) -> Json:
        return self.model_dump(mode="json")

    def __eq__(self, other: object) -> bool:
        # Runs' clock times and workers are no part of the result, and the effects follow from it.
        def dump(result: Result) -> Json:
            return result.model_dump(mode="json", exclude={"effects"})

        return isinstance(other, Result) and dump(self) == dump(other)

    def __str__(self) -> str:
        from rsmcore.results.wording import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from rsmcore.results.notebook import as_html

        return as_html(self)
