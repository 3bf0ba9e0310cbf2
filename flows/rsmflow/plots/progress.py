"""How a campaign went: its convergence, and its use of workers."""

import heapq
import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rsmcore.formulation.runs import Run
from rsmcore.types import Array, Indices
from rsmflow.plots import style
from rsmflow.plots.scene import NothingToPlot, Scene, Source
from rsmflow.plots.style import BLUE, GREEN, INK, ORANGE, RULE, label
from rsmflow.store.pace import busy_share


def convergence(campaign: Source) -> Figure:
    """The objective and the constrained outputs run by run, and the best feasible point so far."""
    scene = Scene.of(campaign)
    history, responses = scene.history, scene.formulation.responses
    if not history.ok.any():
        raise NothingToPlot("No run has given a value yet.")
    shown, values = style.shown_responses(scene), scene.formulation.natural(history.y)
    heights = [2.5, *[1.25] * (len(shown) - 1)]
    figure, panels = style.panels(len(shown), sharex=True, height_ratios=heights)
    figure.set_figheight(sum(heights) + 0.9)
    for index, axes in zip(shown, panels, strict=True):
        response = responses[index]
        style.mark_runs(axes, scene, scene.count, values[:, index])
        _stages(axes, scene)
        axes.set_title(
            label(
                response.text + scene.study.with_unit(response.label).removeprefix(response.label),
                72,
                1,
            ),
            loc="left",
            fontsize=10,
        )
        seen = values[history.ok, index]
        if index:
            axes.axhline(response.limit, color=INK, ls="--", lw=1, zorder=3.5, label="limit")
        if style.explodes(seen) and (not index or response.limit > 0):
            style.logarithmic(axes, seen)
    top = panels[0]
    if scene.feasible.any() and scene.searched:
        text = "best feasible so far" if len(responses) > 1 else "best so far"
        top.step(scene.count, scene.best_so_far, where="post", color=GREEN, lw=1.8, label=text)
    style.mark_failures(top, scene.count[~history.ok])
    _answer(top, scene)
    panels[-1].set_xlabel("run")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    style.legend(figure)
    return figure


def _stages(axes: Axes, scene: Scene) -> None:
    """Shade the runs that were no part of the search."""
    if (earlier := scene.count[scene.history.iteration == 0]).size:
        axes.axvspan(earlier[0] - 0.5, -0.5, color=BLUE, alpha=0.08, lw=0, label="earlier runs")
    for before, run in itertools.pairwise(scene.runs):
        if run.revision > before.revision:
            axes.axvline(run.run - 0.5, color=INK, ls=":", lw=1, label="revision")
    for record in (record for record in scene.rounds if record.closing):
        if own := [run.run for run in scene.runs if run.iteration == record.iteration]:
            ends = min(own) - 0.5, max(own) + 0.5
            axes.axvspan(*ends, color=RULE, alpha=0.6, lw=0, label="confirmation")


def _answer(axes: Axes, scene: Scene) -> None:
    if scene.result is None or (value := scene.result.outputs[scene.result.objective]).mean is None:
        return
    # Clear of the runs, which would hide the interval.
    place = scene.count[-1] + max(1.0, 0.04 * np.ptp(scene.count))
    if value.low is not None and value.high is not None:
        axes.vlines(place, value.low, value.high, color=INK, zorder=4)
    style.mark_answer(axes, scene, place, value.mean)


def timed(runs: Sequence[Run]) -> tuple[list[Run], Array, Array]:
    """The runs that have clock times, by start, with their seconds from the first to each end."""
    if not runs:
        raise NothingToPlot("This campaign has made no run yet.")
    known = [run for run in runs if run.started is not None and run.duration is not None]
    if not known:
        raise NothingToPlot("These runs have no clock times, since no worker of rsmflow made them.")
    known.sort(key=lambda run: run.started or 0.0)
    begin = np.array([run.started for run in known], float)
    begin -= begin[0]
    return known, begin, begin + np.array([run.duration for run in known], float)


def slots(begin: Array, end: Array) -> Indices:
    """The lowest free lane for each run, so that there are as many as ever ran at once."""
    busy: list[tuple[float, int]] = []
    free: list[int] = []
    lanes = []
    for first, last in zip(begin.tolist(), end.tolist(), strict=True):
        while busy and busy[0][0] <= first:
            heapq.heappush(free, heapq.heappop(busy)[1])
        lanes.append(heapq.heappop(free) if free else len(busy))
        heapq.heappush(busy, (last, lanes[-1]))
    return np.array(lanes)


def workers(campaign: Source) -> Figure:
    """Each run as a bar in time. Gaps are workers that waited."""
    scene = Scene.of(campaign)
    runs, begin, end = timed(scene.runs)
    units = ((2 * 86400, 86400, "days"), (7200, 3600, "hours"), (120, 60, "minutes"))
    size, unit = next(((s, u) for least, s, u in units if end.max() >= least), (1, "seconds"))
    lane = slots(begin, end) + 1
    boxes = np.stack(
        [np.c_[begin, end, end, begin] / size, lane[:, None] + [-0.38, -0.38, 0.38, 0.38]], axis=-1
    )
    figure, (axes,) = style.panels(height=min(1.0 + 0.15 * lane.max(), 4))
    ok = np.array([run.state == "ok" for run in runs])
    # A white edge parts neighbours, but would swallow bars that are thin.
    wide = np.median(end - begin) > end.max() / 150
    for rows, colour, text in ((ok, BLUE, "run"), (~ok, ORANGE, "failed run")):
        if rows.any():
            bars = PolyCollection(list(boxes[rows]), facecolor=colour, linewidth=0.5, label=text)
            bars.set(edgecolor="white" if wide else colour, rasterized=len(runs) > style.MANY)
            axes.add_collection(bars)
    axes.autoscale_view()
    axes.set(xlabel=f"{unit} since the first run", ylim=(0.5, lane.max() + 0.5))
    axes.set_ylabel("runs at once")
    if (busy := busy_share(scene.runs)) is not None:
        more = f"; {scene.unmade} more run(s) under way or waiting" if scene.unmade else ""
        axes.set_title(f"Busy {busy:.0%} of the time{more}", loc="left", fontsize="medium")
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.grid(False, axis="y")
    if not ok.all():
        style.legend(figure)
    return figure
