"""Lines and planes through the answer, and what the models predict on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsmcore.errors import InputError, suggestion
from rsmcore.types import Array, Mask
from rsmflow.plots import style
from rsmflow.plots.scales import Scale
from rsmflow.plots.scene import Scene

_STEPS = {1: 121, 2: 61}  # along each side of a line, and of a plane
_MOST_WHOLE = 15


@dataclass(frozen=True, eq=False)
class Section:
    """A grid over one or two inputs, with the others held at the answer. Arrays are (y, x)."""

    scene: Scene
    columns: list[int]

    @property
    def stepped(self) -> bool:
        """Whether it is a line of a few whole numbers, with nothing between them."""
        space, j = self.scene.formulation.space, self.columns[0]
        few = np.ptp(self.scene.history.x[:, j]) <= _MOST_WHOLE
        return bool(len(self.columns) == 1 and space.integer[j] and (few or space.category[j]))

    @cached_property
    def sides(self) -> list[Array]:
        """A little beyond the runs, within the bounds."""
        space, landscape = self.scene.formulation.space, self.scene.landscape
        seen = np.vstack([self.scene.history.x, landscape.answer])
        low, high = seen.min(axis=0), seen.max(axis=0)
        room = np.where(high > low, 0.06 * (high - low), self.scene.formulation.step)
        room = np.where(space.integer & (high == low), np.ceil(room), room)
        low = np.minimum(low, np.maximum(low - room, space.low))
        high = np.maximum(high, np.minimum(high + room, space.high))
        # On a map, each value of a category is a band of its own.
        low = np.where(space.category, space.low - 0.49, low)
        high = np.where(space.category, space.high + 0.49, high)
        if self.stepped:
            (j,) = self.columns
            return [np.arange(np.ceil(low[j]), np.floor(high[j]) + 1)]
        steps = _STEPS[len(self.columns)]
        return [s.even(low[s.column], high[s.column], steps) for s in self.scales]

    @cached_property
    def scales(self) -> list[Scale]:
        return [
            Scale(self.scene.formulation.space, column, self.scene.study) for column in self.columns
        ]

    @cached_property
    def drawn(self) -> list[Array]:
        """The sides as they lie on the plot."""
        return [scale.place(side) for scale, side in zip(self.scales, self.sides, strict=True)]

    def place(self, points: Array) -> list[Array]:
        """Where points (..., k) lie on the plot."""
        return [scale.place(points[..., scale.column]) for scale in self.scales]

    @cached_property
    def points(self) -> Array:
        grids = np.meshgrid(*self.sides)
        points = np.tile(self.scene.landscape.answer, (grids[0].size, 1))
        points[:, self.columns] = np.column_stack([grid.ravel() for grid in grids])
        return np.where(self.scene.formulation.space.category, np.round(points), points)

    def shaped(self, values: Array) -> Array:
        return values.reshape([len(side) for side in reversed(self.sides)])

    def predict(self, label: str) -> Array:
        return self.shaped(self.scene.landscape.predict(label, self.points))

    @cached_property
    def explored(self) -> Mask:
        return self.shaped(self.scene.landscape.explored(self.points).astype(float)) > 0

    @cached_property
    def limits(self) -> dict[str, Array]:
        """For each output constraint whose model is believed, above zero where it is missed."""
        scene = self.scene
        shown = [scene.formulation.responses[i] for i in style.shown_responses(scene)[1:]]
        return {
            response.text: response.sign * (self.predict(response.label) - response.limit)
            for response in shown
            if scene.doubt(response.label) is None
        }

    @property
    def missed(self) -> Mask:
        nowhere = np.zeros_like(self.explored)
        return np.asarray(np.any([nowhere, *(e > 0 for e in self.limits.values())], axis=0))

    @cached_property
    def walls(self) -> dict[str, Array]:
        """For each constraint on inputs, above zero where it is broken."""
        space = self.scene.formulation.space
        excess = np.c_[self.points @ space.rows.T - space.limits, -space.slack(self.points)]
        labels = [*space.labels, *(curve.label for curve in space.curves)]
        return {text: self.shaped(row) for text, row in zip(labels, excess.T, strict=True)}


def columns_of(scene: Scene, inputs: list[str]) -> list[int]:
    space = scene.formulation.space
    names = list(space.names)
    for name in inputs:
        if name in scene.study.inputs and name not in names:
            why = "is fixed" if name in space.coding.fixed else "is worked out from the others"
            raise InputError(f"inputs: {name} {why}; choose among {', '.join(names)}")
        if name not in names:
            raise InputError(f"inputs: there is no input '{name}'; {suggestion(name, names)}")
    return [names.index(name) for name in dict.fromkeys(inputs)]
