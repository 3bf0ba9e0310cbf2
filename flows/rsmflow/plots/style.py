"""What the plots share: colours, the frame, markers, and labels that stay plain text."""

import io
import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from rsmcore.digits import number
from rsmcore.types import Array
from rsmflow.plots.scene import Scene

# Told apart with any kind of colour vision; markers differ too.
INK, MUTED, RULE = "#1c2733", "#5d6b7a", "#dfe4ea"
BLUE, ORANGE, GREEN, GOLD = "#1f6fb2", "#d1530b", "#0b7f62", "#ffc933"
MISSED = "#fce9da"  # where a constraint is predicted to be missed
WIDTH = 6.4  # inches: the text is still legible where that is a phone's width
MANY = 1500  # markers are drawn as one picture from here on, to keep SVG small
MOST_OUTPUTS = 5  # in one figure: the objective, and the constraints nearest to binding


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has drawn one."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def label(text: str, width: int = 40, lines: int = 2) -> str:
    """A user's text for matplotlib, which reads $...$ as mathematics and hides a leading _."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    wrapped = textwrap.wrap(printable, width)
    shown = "\n".join(wrapped[:lines]).replace("$", r"\$") + "…" * (len(wrapped) > lines)
    return f" {shown}" if shown.startswith("_") else shown


def panels(
    count: int = 1, columns: int = 1, height: float = 3.4, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot knows nothing of. `height` is each row's, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _Figure((WIDTH, height * rows + 0.5), facecolor="white")
    FigureCanvasAgg(figure)
    figure.set_layout_engine("constrained", hspace=0.06, wspace=0.05)
    found: list[Axes] = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axes in found[count:]:
        axes.remove()
    for axes in found[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(MUTED)
        axes.tick_params(colors=MUTED, labelsize=9)
        axes.ticklabel_format(scilimits=(-4, 6))
        axes.xaxis.set_major_locator(MaxNLocator(7 if columns == 1 else 4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axes.grid(color=RULE, linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, found[:count]


def legend(figure: Figure) -> None:
    """One legend below all panels, with each entry once."""
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        longest = max(len(line) for text in entries for line in text.splitlines())
        short = sum(len(text) + 7 for text in entries) <= 86
        drawn = figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=len(entries) if short else 3 if longest <= 23 else 2,
            frameon=False,
            fontsize=9,
        )
        for handle in drawn.legend_handles:
            if isinstance(handle, Line2D):  # thousands of runs have markers too small to tell apart
                handle.set_markersize(max(handle.get_markersize(), 4.5))


def explodes(values: Array) -> bool:
    """Whether a few large values would flatten the rest, unless the scale is logarithmic."""
    return bool(len(values) and 0 < 8 * values.min() < values.max() > 5 * np.median(values))


def logarithmic(axes: Axes, values: Array, which: str = "y", ticks: int = 8) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.yaxis if which == "y" else axes.xaxis
    ratio = values.max() / values.min()
    few = ratio < 10 ** (ticks / 4)  # decades
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if few else (1,), numticks=ticks))
    if ratio < 4:  # too narrow to hold two of those
        axis.set_major_locator(MaxNLocator(ticks - 1, steps=[1, 2, 5, 10]))
    axis.set_minor_locator(NullLocator())
    # Long rows of zeros would run into each other.
    short = ratio >= 4 and not 1e-3 <= values.min() <= values.max() < 1e5
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(float(value), short)))


def _tick(value: float, short: bool) -> str:
    if not short or 0.01 <= value < 1000:
        return number(value)
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits.removesuffix('.0')}e{int(exponent)}"


def mark_runs(axes: Axes, scene: Scene, x: ArrayLike, y: ArrayLike, failed: bool = False) -> None:
    """A marker for each row of the scene. Failed rows have a place only among inputs."""
    many, group = len(scene.history) > MANY, scene.formulation.group
    kinds = [
        (scene.feasible, "o", BLUE, "run" if group == 1 else f"group of {group} runs"),
        (scene.infeasible, "x", ORANGE, "misses a constraint"),
        (~scene.history.ok & failed, "v", INK, "failed run"),
    ]
    for rows, marker, colour, text in kinds:
        if rows.any():
            axes.plot(
                np.asarray(x)[rows],
                np.asarray(y)[rows],
                marker,
                color=colour,
                markersize=2 if many else 4.5,
                markeredgewidth=1.1 if marker == "x" and not many else 0.4,
                alpha=0.75,
                label=text,
                rasterized=many,
                zorder=3,
            )


def mark_failures(axes: Axes, x: ArrayLike) -> None:
    """Along the foot of a plot of outputs, since they have none."""
    if count := np.size(x):
        edge = axes.get_xaxis_transform()
        (marks,) = axes.plot(x, np.full(count, 0.02), "v", color=INK, ms=4, transform=edge)
        marks.set(label="failed run", rasterized=count > MANY)


def mark_answer(axes: Axes, scene: Scene, x: float, y: float) -> None:
    text = scene.answer_name
    axes.plot(x, y, "*", color=GOLD, mec=INK, ms=14, zorder=6, label=text, clip_on=False)


def shown_responses(scene: Scene, most: int = MOST_OUTPUTS) -> list[int]:
    """The objective, and as many constraints as fit: those likeliest to be missed."""
    margins = scene.result.constraints if scene.result else []
    order = list(range(1, len(scene.formulation.responses)))
    if margins:
        order.sort(key=lambda index: margins[index - 1].probability or 0.0)
    return [0, *sorted(order[: most - 1])]


def shown_labels(scene: Scene, most: int = MOST_OUTPUTS) -> list[str]:
    responses = scene.formulation.responses
    first, *limited = (responses[index].label for index in shown_responses(scene, most))
    others = [response.label for response in scene.formulation.others]
    return list(dict.fromkeys([first, *others, *limited]))[:most]
