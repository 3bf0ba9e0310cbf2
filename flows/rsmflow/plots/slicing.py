"""An output along one input at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsmcore.types import Array
from rsmflow.plots import style
from rsmflow.plots.scales import Scale
from rsmflow.plots.scene import Scene, Source
from rsmflow.plots.sections import Section, columns_of
from rsmflow.plots.style import BLUE, GREEN, INK, MISSED, MUTED, label

MOST_INPUTS = 9


def slices(campaign: Source, output: str | None = None, inputs: str | Sequence[str] = ()) -> Figure:
    """The predicted `output` as each of `inputs` moves and the others stay at the answer.

    The default output is that of `search_path`; the inputs, the nine with most effect on it.
    """
    scene = Scene.of(campaign)
    output, space = output or scene.subject, scene.formulation.space
    named = [inputs] if isinstance(inputs, str) else list(inputs)
    columns = columns_of(scene, named) or scene.leading_inputs(output, MOST_INPUTS)
    across = 2 if len(columns) in (2, 4) else 3
    height = 3.4 if len(columns) == 1 else 2.4 if len(columns) <= 3 else 1.8
    figure, panels = style.panels(len(columns), across, height, sharey=True)
    shown = [
        _slice(axes, Section(scene, [j]), output) for axes, j in zip(panels, columns, strict=True)
    ]
    if space.size == 1 and output in scene.labels:
        index = scene.formulation.labels.index(output)
        values = scene.formulation.natural(scene.history.y)[:, index]
        x = Scale(space, 0).place(scene.history.x[:, 0])
        style.mark_runs(panels[0], scene, x, values)
        shown.append(values[scene.history.ok])
        style.mark_failures(panels[0], x[~scene.history.ok])
    # Scaled to what the runs support, since an extrapolation can go anywhere.
    seen = np.concatenate(shown)
    low, high = seen.min(), seen.max()
    if style.explodes(seen):
        style.logarithmic(panels[0], seen)
        panels[0].set_ylim(low / 1.3, high * 1.3)
    else:
        room = 0.08 * (high - low) or 0.1 * abs(high) or 1.0
        panels[0].set_ylim(low - room, high + room)
    for axes in panels[::across]:
        axes.set_ylabel(label(scene.study.with_unit(output), round(10 * height)))
    style.legend(figure)
    return figure


def _slice(axes: Axes, section: Section, output: str) -> Array:
    """Draw one, and return the values that must be in view."""
    scene, (scale,), (side,), (x,) = section.scene, section.scales, section.sides, section.drawn
    landscape, ordered = scene.landscape, not scale.space.category[scale.column]
    scale.mark(axes, "x", side, 4, 20)
    model, mean, known = landscape.model(output), section.predict(output), section.explored
    at_answer = landscape.predict(output, landscape.answer[None])
    shown = [mean[known], at_answer]
    if model.df > 0:
        _, low, high = landscape.interval(output, section.points)
        band: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "label": "95% interval"}
        if section.stepped:
            axes.vlines(x[known], low[known], high[known], linewidth=7, **band)
        else:
            axes.fill_between(x, low, high, known.tolist(), linewidth=0, **band)
        if known.any():
            shown.append(np.array([np.quantile(low[known], 0.1), np.quantile(high[known], 0.9)]))
    line = "o" if section.stepped else "-"
    axes.plot(x, np.where(known, mean, np.nan), line, color=GREEN, ms=4, label="predicted mean")
    if not known.all():
        far = ":" if ordered else "."
        axes.plot(x, mean, far, color=MUTED, linewidth=1, zorder=1.5, label="far from any run")
    broken = section.missed | np.any([excess > 0 for excess in section.walls.values()], axis=0)
    if broken.any():
        edge, text = axes.get_xaxis_transform(), "a constraint is missed"
        gaps = np.gradient(side) if len(side) > 1 else np.zeros(1)
        cells = scale.place(side[:, None] + np.outer(gaps, [-0.5, 0.5])).ravel()
        where = broken.repeat(2).tolist()
        axes.fill_between(
            cells, 0, 1, where, color=MISSED, lw=0, zorder=0, transform=edge, label=text
        )
    for response in scene.formulation.responses[1:]:
        if response.label == output:
            axes.axhline(response.limit, color=INK, linestyle="--", linewidth=1, label="limit")
            shown.append(np.array([response.limit]))
    style.mark_answer(axes, scene, float(section.place(landscape.answer)[0]), at_answer[0])
    if not ordered:
        axes.set_xlim(side[0] - 0.5, side[-1] + 0.5)
    return np.concatenate(shown)
