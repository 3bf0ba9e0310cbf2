"""The front of several objectives, and the inputs along it."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsmcore.results import front as fronts
from rsmcore.results.result import Result
from rsmcore.types import Array
from rsmflow.plots import style
from rsmflow.plots.scales import Scale
from rsmflow.plots.scene import NothingToPlot, Scene, Source
from rsmflow.plots.style import BLUE, INK, MUTED, ORANGE, label

MOST_INPUTS = 6  # in one figure


def front(campaign: Source) -> Figure:
    """The objectives against each other, with 95% intervals. A third one is the colour."""
    _, result = _traded(campaign)
    if len(result.objectives) == 2:
        figure, (axes,) = style.panels(height=4)
        axes.plot(_ends(result, 0)[0], _ends(result, 1)[0], color=BLUE, lw=1, alpha=0.35)
    else:
        figure, (axes,) = style.panels(height=4.6)
    (x, *across), (y, *up) = _ends(result, 0), _ends(result, 1)
    axes.hlines(y, *across, color=MUTED, lw=0.9, label="95% interval")
    axes.vlines(x, *up, color=MUTED, lw=0.9)
    if len(result.objectives) == 2:
        axes.plot(x, y, "o", color=BLUE, ms=5.5, label="front")
    else:
        shades = "viridis" if list(result.objectives.values())[2] == "minimize" else "viridis_r"
        dots = axes.scatter(x, y, 110, _ends(result, 2)[0], cmap=shades, ec="white", zorder=3)
        bar = figure.colorbar(dots, ax=axes, aspect=30, pad=0.02, label=_title(result, 2))
        bar.ax.tick_params(colors=MUTED, labelsize=9, length=0)
    if unsure := [i for i, point in enumerate(result.front) if point.feasible != "yes"]:
        text = "may miss a constraint"
        axes.plot(x[unsure], y[unsure], "o", mfc="none", mec=ORANGE, ms=13, label=text, zorder=4)
    # The numbers stand on the worse side of the curve, where there is room.
    right, above = (1 if sense == "minimize" else -1 for sense in [*result.objectives.values()][:2])
    for place, at in enumerate(zip(x, y, strict=True)):
        offset = 10 * right - 4, 10 * above - 3
        axes.annotate(str(place), at, offset, textcoords="offset points", size=8)
    if (own := fronts.compromise(result)) is not None:
        axes.plot(x[own], y[own], "o", mfc="none", mec=INK, mew=2, ms=14, label="compromise")
    for which, values in (("x", np.r_[x, across[0]]), ("y", np.r_[y, up[0]])):
        if style.explodes(values):
            style.logarithmic(axes, values, which)
    axes.margins(0.07)
    axes.set(xlabel=_title(result, 0), ylabel=_title(result, 1))
    style.legend(figure)
    return figure


def front_inputs(campaign: Source) -> Figure:
    """The inputs that change most along the front, each over its whole range."""
    scene, result = _traded(campaign)
    space, shown = scene.formulation.space, changing_inputs(scene)
    points = np.array([space.vector(point.inputs) for point in result.front])
    # With two objectives, one of them says where on the front a point lies.
    objectives = range(1 if len(result.objectives) == 2 else 3)
    count = len(shown) * len(objectives)
    figure, panels = style.panels(count, 2 if count == 4 else 3, 1.9 if count <= 6 else 1.45)
    for axes, (column, objective) in zip(panels, itertools.product(shown, objectives), strict=True):
        scale, x = Scale(space, column, scene.study), _ends(result, objective)[0]
        side = np.array([space.low[column], space.high[column]])
        _dots(axes, result, x, scale.place(points[:, column]))
        axes.update_datalim(np.c_[x[[0, 0]], scale.place(side)])
        scale.mark(axes, "y", side, 4, 18)
        axes.autoscale_view()
        if style.explodes(x):
            style.logarithmic(axes, x, "x", 3)
        if objective:
            axes.set_ylabel("")
        if len(objectives) == 1 or column == shown[-1]:
            axes.set_xlabel(label(list(result.objectives)[objective], 22))
    style.legend(figure)
    return figure


def changing_inputs(scene: Scene) -> list[int]:
    """Those that are shown, in the study's order."""
    assert scene.result is not None
    space = scene.formulation.space
    shares = space.shares(np.array([space.vector(point.inputs) for point in scene.result.front]))
    return sorted(np.argsort(-shares.std(axis=0), kind="stable")[:MOST_INPUTS].tolist())


def _dots(axes: Axes, result: Result, x: Array, y: Array) -> None:
    axes.plot(x, y, "o", color=BLUE, ms=4, label="front")
    if (own := fronts.compromise(result)) is not None:
        axes.plot(x[own], y[own], "o", mfc="none", mec=INK, mew=1.6, ms=10, label="compromise")


def _traded(campaign: Source) -> tuple[Scene, Result]:
    scene = Scene.of(campaign)
    if not scene.study.trades_off:
        raise NothingToPlot("This study has one objective, and a front takes two or three.")
    if scene.result is None or not scene.result.front:
        raise NothingToPlot("No point is known to meet the constraints, so there is no front.")
    return scene, scene.result


def _ends(result: Result, objective: int) -> Array:
    """An objective's means along the front, then the two ends of their intervals."""
    intervals = [point.outputs[list(result.objectives)[objective]] for point in result.front]
    return np.array([[each.mean, each.low, each.high] for each in intervals], float).T


def _title(result: Result, objective: int) -> str:
    name, sense = list(result.objectives.items())[objective]
    return f"{label(name, 40)} ({'less' if sense == 'minimize' else 'more'} is better)"
