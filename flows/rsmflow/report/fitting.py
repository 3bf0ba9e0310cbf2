"""The report's words on curves and on a calibration."""

from collections.abc import Callable, Sequence

from matplotlib.figure import Figure

from rsmflow.plots import fitting
from rsmflow.plots.scene import Scene


def wanted(scene: Scene) -> Sequence[tuple[Callable[[Scene], Figure], Callable[[Scene], str]]]:
    """The plots that the study calls for, each with its caption."""
    found = [(fitting.curves, _curves)] * bool(scene.study.curves)
    if scene.study.match:
        found += [(fitting.fit, _fit), (fitting.fit_residuals, _residuals)]
        found += [(fitting.input_pairs, _pairs)] * (scene.formulation.space.size > 1)
    return found


def _some(count: int, most: int, what: str) -> str:
    return f" These are {most} of {count} {what}." * (count > most)


def _curves(scene: Scene) -> str:
    text = "Each line is one run." + _some(len(scene.runs), fitting.MOST_RUNS, "runs")
    return text + _some(len(scene.study.curves), fitting.MOST_PANELS, "curves")


def _fit(scene: Scene) -> str:
    return (
        "The band is for the fitted curve, and not for single measurements, which scatter about it "
        "by their sd. It may be too thin to see."
    ) + _some(len(scene.study.match), fitting.MOST_PANELS, "outputs")


def _residuals(scene: Scene) -> str:
    return (
        "Measured less fitted. About 19 in 20 should lie in the grey band, in no order. Waves or a "
        "trend show what the model misses."
    )


def _pairs(scene: Scene) -> str:
    return (
        "In a thin, slanted region, one input can make up for the other. A region that fills its "
        "panel is bounded by the ranges, not by the data. A wide region may in truth be curved."
    ) + _some(scene.formulation.space.size, fitting.MOST_INPUTS, "inputs, the most closely tied")
