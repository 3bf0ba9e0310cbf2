"""The runs' curves, and a calibration: the fit, its residuals, and the inputs in pairs."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from scipy import special

from rsmcore.digits import assignments, number
from rsmcore.formulation.curves import Curve
from rsmcore.formulation.runs import Run
from rsmcore.results.calibration import Calibration, Fitted
from rsmcore.study.dates import dates
from rsmcore.types import Array
from rsmflow.plots import style
from rsmflow.plots.scene import NothingToPlot, Scene, Source

MOST_RUNS = 60  # whose curves are drawn
MOST_PANELS = 6
MOST_INPUTS = 5  # in pairs
_POINTS = 1000  # of a curve that are drawn
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, "#8a4fa8", "#a07800", style.MUTED)
_MARKERS = "os^Dv<>"


def curves(source: Source) -> Figure:
    """The curves of the run nearest the answer, among those of the other runs."""
    scene = Scene.of(source)
    runs = [run for run in scene.runs if run.state == "ok" and (run.curves or run.curve_file)]
    if not runs:
        raise NothingToPlot("No run has given a curve yet.")
    best = _best_runs(scene, runs)
    spread = np.unique(np.linspace(0, len(runs) - 1, MOST_RUNS).round().astype(int))
    names = list(scene.study.curves)[:MOST_PANELS]
    figure, panels = style.panels(len(names), height=3.4 if len(names) == 1 else 2.4)
    at_answer = scene.result is not None and best[0].inputs == scene.result.inputs
    others: dict[str, Any] = {"color": style.MUTED, "lw": 0.6, "alpha": 0.35, "label": "other run"}
    own = {"color": style.ORANGE, "lw": 2, "label": f"run at the {scene.answer_name}"}
    own |= {} if at_answer else {"label": f"run nearest the {scene.answer_name}"}
    for run, look in [*((runs[at], others) for at in spread), *((run, own) for run in best)]:
        for name, curve in _curves_of(scene, run).items():
            if name in names:
                x, y = _thinned(curve)
                axes = panels[names.index(name)]
                axes.plot(dates(x) if curve.dated else x, y, rasterized=look is others, **look)
                _name_axes(axes, scene, name, curve.dated)
    if not any(axes.lines for axes in panels):
        raise NothingToPlot("The curves are in the campaign's folder; give that, not the result.")
    for axes in (axes for axes in panels if axes.lines):
        _keep_in_view(axes)
    style.legend(figure)
    return figure


def _best_runs(scene: Scene, runs: list[Run]) -> list[Run]:
    """One under each condition."""
    if scene.result is None:
        raise NothingToPlot("No round of runs has worked yet.")
    space = scene.formulation.space
    answer = space.vector(scene.result.inputs)
    ranked = sorted(
        runs, key=lambda r: np.abs((space.vector(r.inputs) - answer) / space.width).sum()
    )
    return [
        run
        for each in scene.study.experiments
        for run in [run for run in ranked if each.items() <= run.arguments.items()][:1]
    ]


def _curves_of(scene: Scene, run: Run) -> dict[str, Curve]:
    arrays, found = scene.curves(run), {}
    for name, axis in scene.study.curves.items():
        if name in arrays and len(arrays.get(axis, ())) == len(arrays[name]):
            try:
                found[name] = Curve.of(name, axis, arrays)
            except ValueError:  # its axis is not finite, and the study does not use it
                continue
    return found


def _thinned(curve: Curve) -> tuple[Array, Array]:
    """Sorted, and with the lowest and highest point of each stretch, so that no peak is lost."""
    order = np.argsort(curve.x, kind="stable")
    if len(order) > _POINTS:
        parts = np.array_split(order, _POINTS // 2)
        ends = ([curve.y[part].argmin(), curve.y[part].argmax()] for part in parts)
        inner = (part[sorted(pair)] for part, pair in zip(parts, ends, strict=True))
        order = np.concatenate([order[:1], *inner, order[-1:]])
    return curve.x[order], curve.y[order]


def _keep_in_view(axes: Axes) -> None:
    """A few runs that explode must not flatten the best one, which was drawn last."""
    best = np.asarray(axes.lines[-1].get_ydata(), float)
    low, high = axes.get_ylim()
    if (span := np.nanmax(best) - np.nanmin(best)) > 0 and high - low > 20 * span:
        axes.set_ylim(max(low, np.nanmin(best) - 2 * span), min(high, np.nanmax(best) + 2 * span))


def _name_axes(axes: Axes, scene: Scene, output: str, dated: bool, y: str = "") -> None:
    study = scene.study
    axes.set_ylabel(style.label(y or study.with_unit(output), 26))
    axes.set_xlabel(style.label(study.with_unit(study.curves.get(output, "measurement"))))
    if dated:
        axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _calibration(scene: Scene) -> Calibration:
    if not scene.study.match:
        raise NothingToPlot("This study has no [match], so nothing was fitted to measurements.")
    if scene.result is None or scene.result.calibration is None:
        raise NothingToPlot("No round of runs has worked yet, so there is no fit to show.")
    return scene.result.calibration


def _by_output(scene: Scene, height: float) -> tuple[Figure, list[tuple[Axes, Fitted, Any, int]]]:
    """A panel for each output, and each series with its panel, its places and its condition."""
    series, names = _calibration(scene).series, list(scene.study.match)[:MOST_PANELS]
    figure, panels = style.panels(len(names), height=height if len(names) == 1 else 0.7 * height)
    found, counts = [], dict.fromkeys(names, 0)
    for each in (each for each in series if each.output in names):
        axes = panels[names.index(each.output)]
        x = np.array(each.at or np.arange(len(each.measured)) + counts[each.output] + 1)
        counts[each.output] += len(x)
        if each.at is None:
            axes.locator_params(axis="x", integer=True)
            axes.set_xlim(0.5, counts[each.output] + 0.5)
        found.append((axes, each, x, scene.study.experiments.index(each.condition)))
    return figure, found


def _marker(each: Fitted, condition: int) -> dict[str, Any]:
    many = len(each.measured) > 150
    return {
        "marker": _MARKERS[condition % len(_MARKERS)],
        "color": _COLOURS[condition % len(_COLOURS)] if each.condition else style.INK,
        "ms": 1.5 if many else 4,
        "ls": "",
        "rasterized": many,
        "label": style.label(assignments(each.condition)) if condition < len(_COLOURS) else "",
    }


def fit(source: Source) -> Figure:
    """The measurements, and the simulator's mean at the answer with its 95% band."""
    scene = Scene.of(source)
    figure, placed = _by_output(scene, 3.4)
    assert scene.result is not None
    here = [run for run in scene.runs if run.state == "ok" and run.inputs == scene.result.inputs]
    for axes, each, x, condition in placed:
        look, on_axis = _marker(each, condition), dates if each.dated else np.asarray
        bars = None if look["rasterized"] else each.sd
        look["label"] = look["label"] if each.condition else "measured" + " ± sd" * bool(bars)
        axes.errorbar(on_axis(x), each.measured, bars, elinewidth=0.7, zorder=3, **look)
        along, y = _fitted(scene, each, x, here)
        colour = look["color"] if each.condition else style.BLUE
        axes.plot(on_axis(along), y, color=colour, label="fit" * (not each.condition))
        if each.margin is not None:
            margin = np.interp(along, x, each.margin)
            band: Any = {"color": colour, "alpha": 0.2, "lw": 0}
            band["label"] = "95% band of the fit" * (not each.condition)
            axes.fill_between(on_axis(along), y - margin, y + margin, **band)
        _name_axes(axes, scene, each.output, each.dated)
    style.legend(figure)
    return figure


def _fitted(scene: Scene, each: Fitted, x: Array, here: list[Run]) -> tuple[Array, Array]:
    """The whole curve, if a run at the answer has the fitted values; a noisy one has not."""
    if each.at is None:
        return np.array([x[0] - 0.4, x[-1] + 0.4]), np.full(2, each.fitted[0])
    for run in [run for run in here if each.condition.items() <= run.arguments.items()][:1]:
        curve = _curves_of(scene, run).get(each.output)
        if curve and np.all(np.abs(curve.at(x) - each.fitted) < 0.05 * np.array(each.sd)):
            along, y = _thinned(curve)
            inside = (along > x[0]) & (along < x[-1])
            return np.r_[x[0], along[inside], x[-1]], np.r_[
                each.fitted[0], y[inside], each.fitted[-1]
            ]
    return x, np.array(each.fitted)


def fit_residuals(source: Source) -> Figure:
    """Each measurement less its fitted value, in standard deviations."""
    scene = Scene.of(source)
    figure, placed = _by_output(scene, 2.6)
    for axes, each, x, condition in placed:
        if not axes.lines:
            axes.axhspan(-2, 2, color=style.RULE, alpha=0.5, lw=0)
            axes.axhline(0, color=style.MUTED, lw=0.8)
        residuals = np.subtract(each.measured, each.fitted) / each.sd
        axes.plot(dates(x) if each.dated else x, residuals, **_marker(each, condition))
        _name_axes(axes, scene, each.output, each.dated, f"{each.output}: residual / sd")
    style.legend(figure)
    return figure


def input_pairs(source: Source) -> Figure:
    """For each two fitted inputs, the region that holds both with 95% confidence."""
    scene = Scene.of(source)
    found, entries = _calibration(scene), scene.study.inputs
    names = [n for n, each in found.inputs.items() if each.sd and each.low is not None]
    if len(names) < 2:
        raise NothingToPlot("Fewer than two inputs have an interval, so there are no pairs.")
    closest = {a: max(abs(found.correlation[a][b]) for b in names if b != a) for a in names}
    shown = sorted(sorted(names, key=closest.__getitem__)[-MOST_INPUTS:], key=names.index)
    side = len(shown) - 1
    figure, panels = style.panels(side**2, side, min(5.6 / side, 3.6), sharex="col", sharey="row")
    turn = np.linspace(0, 2 * np.pi, 400)
    # The joint region is wider than each input's own interval.
    radius = np.sqrt(special.chdtri(2, 0.05))

    def values(name: str, deviations: Array) -> Array:
        at, sd = float(found.inputs[name].estimate), found.inputs[name].sd or 0.0
        away = deviations * sd
        ends = at * np.exp(np.clip(away / at, -99, 99)) if entries[name].log else at + away
        return np.asarray(ends)

    for (row, column), axes in zip(itertools.product(range(side), repeat=2), panels, strict=True):
        if column > row:
            axes.set_visible(False)
            continue
        a, b = shown[column], shown[row + 1]
        rho = found.correlation[a][b]
        x, y = values(a, radius * np.cos(turn)), values(b, radius * np.cos(turn - np.arccos(rho)))
        axes.fill(x, y, facecolor=f"{style.BLUE}33", edgecolor=style.BLUE, label="95% region")
        style.mark_answer(axes, scene, *(float(found.inputs[n].estimate) for n in (a, b)))
        axes.lines[-1].set_markersize(9)
        axes.set_title(f"correlation {rho:.2f}", fontsize=8, color=style.MUTED, pad=2)
        axes.tick_params(labelsize=8)
        for which, name, ends in (("x", a, x), ("y", b, y)):
            low, high = entries[name].ends
            room = 0.06 * (min(ends.max(), high) - max(ends.min(), low))
            limits = max(ends.min() - room, low), min(ends.max() + room, high)
            axes.set(**{f"{which}lim": limits})
            getattr(axes, f"{which}axis").set_major_formatter(lambda at, _: number(float(at), 8))
            axes.locator_params(axis=which, nbins=2 if side > 2 and which == "x" else 4)  # type: ignore[arg-type]
        axes.set_xlabel(style.label(scene.study.with_unit(a), 18) * (row == side - 1))
        axes.set_ylabel(style.label(scene.study.with_unit(b), 18) * (column == 0))
    style.legend(figure)
    return figure
