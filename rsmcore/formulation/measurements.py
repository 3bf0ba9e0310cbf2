"""All the measurements of a study as one vector, and a run's share of it."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsmcore.formulation.runs import Run
from rsmcore.study.model import Study
from rsmcore.types import Array, Indices, Inputs, Json, Record


class Series(Record):
    """The measurements of one output under one condition, in the order of its axis."""

    output: str
    condition: Inputs
    at: list[float] | None  # None for a plain output
    dated: bool
    values: list[float]
    sd: list[float]
    known: bool  # if not, `sd` is only a scale, and the true one is estimated

    def applies(self, arguments: Json) -> bool:
        return all(arguments.get(name) == value for name, value in self.condition.items())


def series_of(study: Study) -> list[Series]:
    """By condition, then by output: the order in which the runs at a point give their values."""
    found = []
    for condition in study.experiments:
        for name, match in study.match.items():
            if not (rows := match.rows(condition)):
                continue
            sd = match.deviations[rows]
            if match.sd is None and len(study.match) > 1:  # outputs in other units weigh alike
                sd = sd * (float(np.std(match.values)) or abs(match.values[0]) or 1.0)
            found.append(
                Series(
                    output=name,
                    condition=condition,
                    at=match.at and [match.at[row] for row in rows],
                    dated=match.dated,
                    values=[match.values[row] for row in rows],
                    sd=sd.tolist(),
                    known=match.sd is not None,
                )
            )
    return found


def as_text(values: Array) -> str:
    """For `Run.matched`. A list of floats would take four times the memory."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def from_text(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8")


@dataclass(frozen=True, eq=False)
class Measurements:
    """The m measurements of all series, end to end. Without a `[match]` there are none."""

    series: list[Series]

    @cached_property
    def values(self) -> Array:
        return np.array([value for each in self.series for value in each.values], float)

    @cached_property
    def sd(self) -> Array:
        return np.array([sd for each in self.series for sd in each.sd], float)

    @cached_property
    def slices(self) -> list[slice]:
        """Where each series lies."""
        ends = np.cumsum([0, *(len(each.values) for each in self.series)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def estimated(self) -> dict[str, Indices]:
        """The places of each output whose standard deviation is not given."""
        outputs = np.repeat([s.output for s in self.series], [len(s.values) for s in self.series])
        names = dict.fromkeys(each.output for each in self.series if not each.known)
        return {name: np.flatnonzero(outputs == name) for name in names}

    def squares(self, simulated: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.sum(((simulated - self.values) / self.sd) ** 2))

    def residuals(self, runs: Sequence[Run]) -> Array:
        """(simulated - measured) / sd, of one run under each condition. NaN if any has failed."""
        simulated = np.concatenate([from_text(run.matched) for run in runs])
        if len(simulated) != len(self.values) or any(run.state != "ok" for run in runs):
            return np.full(len(self.values), np.nan)
        return np.asarray((simulated - self.values) / self.sd)
