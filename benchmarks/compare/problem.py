"""A benchmark problem, and the score of an answer to it. None of it leans on rsmcore's parts."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from rsmcore.types import Array, Json

Outputs = dict[str, float]
Point = Mapping[str, float]


class Response(NamedTuple):
    """The objective or a constraint: an output, or the difference of two."""

    label: str
    sign: int  # 1 where less is better
    limit: float = 0.0

    @classmethod
    def constraint(cls, text: str) -> "Response":
        label, relation, limit = re.split(" ([<>]=) ", text)
        return cls(label, 1 if relation == "<=" else -1, float(limit))

    def value(self, outputs: Outputs) -> float:
        first, *others = self.label.split(" - ")
        return outputs[first] - sum(outputs[name] for name in others)

    def excess(self, outputs: Outputs) -> float:
        return self.sign * (self.value(outputs) - self.limit)


class Box:
    """The inputs' ranges as the peers see them, some on a logarithmic scale."""

    def __init__(self, inputs: Json, logs: tuple[str, ...]) -> None:
        self.names, self.size = list(inputs), len(inputs)
        self.low, self.high, self.start = (
            np.array([entry[key] for entry in inputs.values()], float)
            for key in ("low", "high", "start")
        )
        self.integer = np.array([entry.get("integer", False) for entry in inputs.values()])
        self.log = np.isin(self.names, logs)

    def to_unit(self, x: Array) -> Array:
        low, high = self._scaled(self.low), self._scaled(self.high)
        return (self._scaled(x) - low) / (high - low)

    def from_unit(self, unit: Array) -> Array:
        low, high = self._scaled(self.low), self._scaled(self.high)
        x = low + unit * (high - low)
        return np.exp(x, out=x, where=self.log)

    def _scaled(self, x: Array) -> Array:
        return np.log(x, out=np.array(x, float), where=self.log)


@dataclass(frozen=True, eq=False)
class Problem:
    """A study with its simulator, and the truth that no solver sees."""

    name: str
    family: Literal["example", "synthetic", "simopt", "hard", "new", "new-unseen"]
    study: Json  # objective, constraints and inputs
    simulate: Callable[[Point, int], Outputs]  # one run, from a point and a seed
    true_means: Callable[[Point], Outputs]
    budgets: tuple[int, ...]  # the last is the problem's full budget
    optimum: Point | None = None
    best: float | None = None  # the objective that gaps are counted from, if not the optimum's
    scale: Literal["share", "excess", "multiple", "objective"] = "share"  # how a loss is given
    held_out: bool = False
    variant_of: str | None = None  # the problem that it is, to a peer
    # Where the means are of few runs: how far beyond each limit they may lie by chance.
    leeway: Callable[[Point], Array] | None = None
    # Help that only the peers get: the logarithms of these inputs and of these outputs.
    logs: tuple[str, ...] = ()
    explosive: tuple[str, ...] = ()

    @cached_property
    def box(self) -> Box:
        return Box(self.study["inputs"], self.logs)

    @cached_property
    def goals(self) -> list[Response]:
        """The objective, then the constraints."""
        sense = "minimize" if "minimize" in self.study else "maximize"
        objective = Response(self.study[sense], 1 if sense == "minimize" else -1)
        return [objective, *map(Response.constraint, self.study.get("constraints", ()))]

    @property
    def names(self) -> list[str]:
        return self.box.names

    @property
    def hard(self) -> bool:
        return self.family in ("hard", "new", "new-unseen")

    @property
    def constrained(self) -> bool:
        return len(self.goals) > 1

    def point(self, x: Array) -> dict[str, float]:
        """`x` by name, inside the box and with its integers rounded."""
        inside = np.clip(x, self.box.low, self.box.high).tolist()
        values = zip(self.names, inside, self.box.integer, strict=True)
        return {name: round(value) if whole else value for name, value, whole in values}

    def responses(self, outputs: Outputs) -> Array:
        """The objective, to be minimised, then each constraint, met at zero and below."""
        return np.array([goal.excess(outputs) for goal in self.goals], float)

    @cached_property
    def least(self) -> float:
        if self.best is not None:
            return self.goals[0].sign * self.best
        return self.goals[0].excess(self.true_means(self.optimum))

    def loss(self, means: Outputs, leeway: Array | float = 0.0) -> float:
        """Infinite for an infeasible answer; else the gap, or the objective to be minimised."""
        objective, *constraints = self.responses(means)
        if not math.isfinite(objective) or not np.all(np.array(constraints) <= leeway):
            return math.inf
        return self.gap(objective)

    def gap(self, objective: float) -> float:
        if self.scale == "objective":
            return float(objective)
        return float(objective - self.least) / (1.0 if self.scale == "excess" else abs(self.least))

    def score(self, point: Point) -> Json:
        means = self.true_means(point)
        leeway = self.leeway(point) if self.leeway else 0.0
        return {"means": means, "loss": self.loss(means, leeway)}

    def show(self, loss: float) -> str:
        """A loss as tables give it: a gap, or the objective in its own sign."""
        if math.isinf(loss):
            return "∞"
        if self.scale == "objective":
            return f"{loss * self.goals[0].sign + 0.0:.4g}"
        if self.scale == "excess":
            return f"{loss:.3f}"
        if self.scale == "multiple":
            return f"{1 + loss:.{2 if loss < 9 else 1}f}×"
        percent = 100 * loss
        return f"{percent:.{2 if percent < 10 else 1 if percent < 100 else 0}f}%"
