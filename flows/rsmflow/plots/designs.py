"""A few whole designs, side by side."""

import numpy as np
from matplotlib.figure import Figure

from rsmcore.digits import written
from rsmcore.formulation.history import history_of
from rsmcore.inference.means import Mean
from rsmcore.inference.standings import Standings
from rsmflow.plots import style
from rsmflow.plots.scene import NothingToPlot, Scene
from rsmflow.plots.style import BLUE, INK, MUTED, ORANGE, label

MOST_DESIGNS = 30


def designs(scene: Scene, output: str) -> Figure:
    """Each design's mean of a response with its 95% interval, the best objective at the top."""
    formulation, space = scene.formulation, scene.formulation.space
    standings = Standings(formulation, history_of(formulation, [*scene.earlier, *scene.runs]))
    if scene.result is None or not standings.working:
        raise NothingToPlot("No run has worked yet.")
    index, answer = formulation.labels.index(output), space.vector(scene.result.inputs)
    best = int((standings.designs == answer).all(axis=1).argmax())
    best = best if best in standings.working else standings.best(0.5)
    shown = sorted(standings.working, key=lambda d: standings.difference(d, best).value)
    shown = shown[:MOST_DESIGNS]
    # Means on different seeds would hide the differences that shared seeds show.
    relative = standings.paired and index == 0
    figure, (axes,) = style.panels(height=0.8 + 0.27 * len(shown))
    response, texts = formulation.responses[index], []
    for row, design in enumerate(shown):
        mean = standings.means[design][index].affine(response.sign, response.limit)
        if relative:
            mean = standings.difference(design, best).affine(response.sign)
            mean = Mean(0.0) if design == best else mean
        missed = standings.feasible(design) < 0.5
        colour, text = (ORANGE, "misses a constraint") if missed else (BLUE, "mean, 95% interval")
        axes.plot(mean.bounds() or [np.nan] * 2, [row, row], color=colour, lw=2)
        axes.plot(mean.value, row, "x" if missed else "o", color=colour, ms=5, label=text)
        if np.array_equal(standings.designs[design], answer):
            style.mark_answer(axes, scene, mean.value, row)
        named = space.named(standings.designs[design])
        texts.append(label(", ".join(written(named[name], 6) for name in space.names), 30, 1))
        beside = axes.get_yaxis_transform()
        runs = f"{standings.counts[design] * formulation.group} runs"
        axes.text(1.01, row, runs, transform=beside, va="center", color=MUTED, fontsize=9)
    if index:
        axes.axvline(response.limit, color=INK, linestyle="--", linewidth=1, label="limit")
    suffix = " less that of the answer, on the same seeds" * relative
    axes.set_yticks(range(len(shown)), texts, color=INK)
    axes.set(
        ylim=(len(shown) - 0.5, -0.5), xlabel=label(scene.study.with_unit(output) + suffix, 70)
    )
    axes.set_ylabel(label(", ".join(space.names), 8 + 3 * len(shown), 1))
    style.legend(figure)
    return figure
