"""The search over a map of the objective."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from scipy import ndimage

from rsmcore.digits import number
from rsmcore.errors import InputError
from rsmcore.inference.standings import few_designs
from rsmcore.types import Array, Mask
from rsmflow.plots import style
from rsmflow.plots.designs import designs
from rsmflow.plots.scene import Scene, Source
from rsmflow.plots.sections import Section, columns_of
from rsmflow.plots.slicing import slices
from rsmflow.plots.style import INK, MISSED, MUTED, ORANGE, RULE, label

_SHADES = ["#4fae97", "#a5d6c8", "#eaf4f0"]  # from best to worst; pale, so that markers stand out
_BORDER = 0.7  # of a cell of the grid, so that markers on a bound are whole
_DASHES = ["solid", "dashed", "dashdot", "dotted"]


def search_path(campaign: Source, output: str | None = None, inputs: Sequence[str] = ()) -> Figure:
    """The runs and the search's moves, over an output's contours and the constraints' limits.

    The default `output` is the objective or, if nothing was feasible, the one that falls short.
    `inputs` names the two axes, by default those with most effect; the contours hold any others at
    the answer. With one input, this is `slices`; with a few whole designs, each one's mean.
    """
    scene = Scene.of(campaign)
    space, output = scene.formulation.space, output or scene.subject
    columns = columns_of(scene, [inputs] if isinstance(inputs, str) else list(inputs))
    if space.size and few_designs(space) and output in scene.labels and not columns:
        return designs(scene, output)
    if space.size <= 1:
        return slices(scene, output)
    if len(columns) not in (0, 2):
        raise InputError(f"inputs: name two inputs, as in inputs={list(space.names[:2])}")
    section = Section(scene, columns or scene.leading_inputs(output, 2))
    figure, (axes,) = style.panels(height=4.5)
    axes.grid(False)
    _veil(axes, section)
    across, up = section.scales
    across.mark(axes, "x", section.sides[0], 7, 50)
    up.mark(axes, "y", section.sides[1], 7, 50)
    # A tint would hide the contours of what falls short, and those of a map that has no other side.
    tinted = output == scene.labels[0] and bool((section.explored & ~section.missed).any())
    if scene.doubt(output) is None:
        visible = section.explored & ~section.missed if tinted else section.explored
        _contours(
            figure, axes, section, output, section.explored if visible.sum() < 20 else visible
        )
    _boundaries(axes, section, tinted)
    x, y = section.place(scene.history.x)
    style.mark_runs(axes, scene, x, y, failed=True)
    _moves(axes, section)
    style.mark_answer(axes, scene, *map(float, section.place(scene.landscape.answer)))
    xlim, ylim = (x[[0, -1]] + _BORDER * (x[[0, -1]] - x[[1, -2]]) for x in section.drawn)
    axes.set(xlim=xlim, ylim=ylim)
    style.legend(figure)
    return figure


def _levels(values: Array) -> Array:
    """Round numbers that part the map about evenly, however steep its edges."""
    marks = np.quantile(values, [0.02, 0.08, 0.18, 0.32, 0.48, 0.65, 0.82, 0.95])
    gaps = np.gradient(marks)
    grain = 10 ** np.floor(np.log10(np.where(gaps > 0, gaps, 1.0) / 1.2))
    return np.unique(np.round(marks / grain) * grain + 0.0)


def _contours(figure: Figure, axes: Axes, section: Section, output: str, visible: Mask) -> None:
    values = section.predict(output)
    if visible.sum() < 4 or len(levels := _levels(values[visible])) < 2:
        return
    signs = {r.sign for r in section.scene.formulation.responses if r.label == output}
    shades = LinearSegmentedColormap.from_list("", _SHADES if signs == {1} else _SHADES[::-1])
    norm = BoundaryNorm(levels, shades.N, extend="both")
    filled = axes.contourf(*section.drawn, values, levels, cmap=shades, norm=norm, extend="both")
    filled.set_zorder(0)
    ticks = FuncFormatter(lambda value, _: number(float(value), 8))
    bar = figure.colorbar(filled, ax=axes, format=ticks, ticks=levels, aspect=30, pad=0.02)
    # An output that is free, or has two limits, has no better end.
    bar.set_label(
        f"predicted {label(section.scene.study.with_unit(output), 36)}"
        + " (darker is better)" * (len(signs) == 1)
    )
    bar.ax.tick_params(colors=MUTED, labelsize=9, length=0)
    bar.ax.spines[:].set_visible(False)


def _boundaries(axes: Axes, section: Section, tinted: bool) -> None:
    """Each limit as a line, with a tint on the side that misses it."""
    dashes = itertools.cycle(_DASHES)
    # Constraints on inputs are known exactly, so they lie above the veil.
    for limits, colour, tint, layer in (
        (section.limits, ORANGE, MISSED if tinted else "none", 1.0),
        (section.walls, MUTED, RULE, 2.0),
    ):
        for text, excess in limits.items():
            if excess.max() <= 0:
                continue
            axes.contourf(*section.drawn, excess, [0, np.inf], colors=tint, zorder=layer)
            if excess.min() < 0:
                line = next(dashes)
                axes.contour(
                    *section.drawn, excess, [0], colors=colour, linestyles=line, zorder=layer + 0.1
                )
                axes.plot([], [], color=colour, linestyle=line, label=label(text, 36, 1))


def _veil(axes: Axes, section: Section) -> None:
    """Fade what no run is near."""
    known = ndimage.gaussian_filter(ndimage.binary_dilation(section.explored) * 1.0, 1.5)
    white = np.ones((*known.shape, 4))
    white[..., 3] = 0.85 * np.clip(1 - known, 0, 1)
    # Laid over the frame, since the grid is even on any scale.
    place: dict[str, Any] = {"extent": (0, 1, 0, 1), "transform": axes.transAxes, "origin": "lower"}
    axes.imshow(white, aspect="auto", interpolation="bilinear", zorder=1.5, **place)


def _moves(axes: Axes, section: Section) -> None:
    scene, space = section.scene, section.scene.formulation.space
    assert scene.result is not None
    if not scene.searched:
        return
    if starts := scene.result.details.get("starts"):
        # The rounds record one centre, which jumps from search to search.
        ends = [[s["start"], *([s["answer"]["inputs"]] if s["answer"] else [])] for s in starts]
        text, dashes = "start to its answer", "dashed"
    else:
        ends = [[scene.result.start, *(record.centre for record in scene.rounds)]]
        text, dashes = "path of the search", "solid"
    for points in ends:
        x, y = section.place(np.array([space.vector(point) for point in points]))
        width = 1.3 if len(x) < 100 else 0.5
        axes.plot(x, y, color=INK, linestyle=dashes, linewidth=width, zorder=4, label=text)
        axes.plot(x[0], y[0], "s", color="white", mec=INK, mew=1.5, ms=8, zorder=5, label="start")
