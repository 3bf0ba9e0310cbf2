"""The same study with some real inputs on a logarithmic scale, for a method that learns scales."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsmcore.formulation.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.formulation.space import Space
from rsmcore.study.factors import Input
from rsmcore.study.model import Study
from rsmcore.types import Array

_OPEN = 20.0  # the ratio of high to low below which the two scales hardly differ
_LIKELY = 100.0  # the ratio from which the logarithm is the better guess


def open_inputs(formulation: Formulation) -> list[str]:
    """The inputs whose scale the user has not set, and which could take a logarithmic one."""
    space = formulation.space
    # A linear constraint would turn into a curved one, which costs more than the scale gains.
    bound = {name for total in space.coding.equalities.values() for name in total.weights}
    free = ~space.integer & ~space.rows.any(axis=0) & (space.low > 0)
    free &= space.high >= _OPEN * space.low
    names = (name for name, is_free in zip(space.names, free, strict=True) if is_free)
    return [n for n in names if formulation.study.inputs[n].log is None and n not in bound]


def likely_logarithmic(formulation: Formulation) -> list[str]:
    """Those of `open_inputs` that span decades, unless their `start` or `step` is against it."""
    starts = formulation.space.named(formulation.start)
    return [
        name
        for name in open_inputs(formulation)
        if _looks_logarithmic(formulation.study.inputs[name], float(starts[name]))
    ]


def _looks_logarithmic(entry: Input, start: float) -> bool:
    low, high = entry.ends
    # People start near the middle of the scale that they have in mind. The default start is there.
    linear, logarithmic = (start - low) / (high - low), math.log(start / low) / math.log(high / low)
    central = math.isclose(linear, 0.5) or abs(logarithmic - 0.5) <= abs(linear - 0.5)
    return high >= _LIKELY * low and central and _has_default_step(entry.step, low, high)


def _has_default_step(step: float | None, low: float, high: float) -> bool:
    return step is None or math.isclose(step, (high - low) / 10)


def with_logs(study: Study, names: Sequence[str]) -> Study:
    """As if these inputs had `log = true`."""
    inputs = dict(study.inputs)
    for name in names:
        entry = inputs[name]
        step = None if _has_default_step(entry.step, *entry.ends) else entry.step
        inputs[name] = entry.model_copy(update={"log": True, "step": step})
    return study.model_copy(update={"inputs": inputs})


class Rescaling:
    """`formulation` is the given one, with the inputs `names` as if they had `log = true`."""

    def __init__(self, given: Formulation, names: Sequence[str]) -> None:
        self._given, self._changed = given, np.isin(given.space.names, names)
        self.formulation = given
        if names:
            space = Space.of(study := with_logs(given.study, names))
            self.formulation = replace(given, study=study, space=space)
            start = self.forward(given.start)
            self.formulation = replace(self.formulation, start=start, step=space.step_at(start))

    def forward(self, points: Array) -> Array:
        """From the given coordinates to the rescaled ones."""
        if not self._changed.any():
            return points
        # An earlier run may lie outside the range, even at zero.
        least = np.where(self._changed, self._given.space.low / 100, 1)
        moved = np.where(self._changed, np.log(np.maximum(points, least)), points)
        space = self.formulation.space
        # Two ways of taking a logarithm can differ in the last bit, and a bound must stay one.
        inside = (points >= self._given.space.low) & (points <= self._given.space.high)
        return np.where(inside, np.clip(moved, space.low, space.high), moved)

    def history(self, history: History) -> History:
        return replace(history, x=self.forward(history.x))

    def back(self, point: Array, history: History) -> Array:
        """The inverse of `forward`. A point of `history` comes back exactly, for a replicate."""
        if not self._changed.any():
            return point
        if len(history):
            gaps = np.abs(self.forward(history.x) - point).max(axis=1)
            if gaps.min() < 1e-10:
                return np.asarray(history.x[np.argmin(gaps)])
        return self._given.space.snap(self._given.space.vector(self.formulation.space.named(point)))
