"""An input along the side of a plot: in the user's units, on its own scale."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from rsmcore.digits import written
from rsmcore.formulation.space import Space
from rsmcore.study.model import Study
from rsmcore.types import Array
from rsmflow.plots import style


@dataclass(frozen=True)
class Scale:
    """Listed values lie evenly apart, each under its own text."""

    space: Space
    column: int
    study: Study | None = None  # for its units

    @property
    def _is_log(self) -> bool:
        return bool(self.space.logarithmic[self.column] and not self.space.listed[self.column])

    def place(self, coordinates: ArrayLike) -> Array:
        at = np.asarray(coordinates, float)
        return at if self.space.listed[self.column] else self.space.axes[self.column].numbers(at)

    def even(self, low: float, high: float, count: int) -> Array:
        """Coordinates that look evenly spaced."""
        if self.space.listed[self.column]:
            return np.linspace(low, high, count)
        return self.space.axes[self.column].spread(np.linspace(0, 1, count), low, high)

    def mark(
        self, axes: Axes, which: Literal["x", "y"], side: Array, ticks: int, width: int
    ) -> None:
        """Give the axis its scale, about so many ticks over `side`, and the input's name."""
        axis, own = axes.xaxis if which == "x" else axes.yaxis, self.space.axes[self.column]
        name = self.space.names[self.column]
        axis.set_label_text(style.label(self.study.with_unit(name) if self.study else name, width))
        if self._is_log:
            style.logarithmic(axes, self.place(side), which, ticks)
        elif own.entry.values:
            counts = range(math.ceil(side[0]), math.floor(side[-1]) + 1)
            counts = counts[:: 1 if own.entry.category else math.ceil(len(counts) / (ticks + 1))]
            texts = [style.label(written(own.value(count), 6), 14, 1) for count in counts]
            crowded = which == "x" and max(map(len, texts)) * len(texts) > width
            axis.set_ticks(counts, texts, rotation=90 * crowded)
        elif own.entry.integer:
            axis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
