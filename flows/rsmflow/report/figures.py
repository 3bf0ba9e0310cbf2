"""The report's plots as pictures, each with the words that tell how to read it."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import matplotlib.style
from matplotlib.figure import Figure

from rsmcore.models.selection import poor_fit
from rsmflow import plots
from rsmflow.plots import slicing, style, tradeoffs
from rsmflow.plots.designs import MOST_DESIGNS
from rsmflow.plots.scene import NothingToPlot, Scene
from rsmflow.report import fitting

# The browser sets the text, in whatever script. Equal campaigns give equal pictures.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "rsmflow"}


@dataclass(frozen=True)
class Picture:
    source: str | None  # a data URL
    caption: str  # or why there is no picture


def pictures(scene: Scene) -> dict[str, Picture]:
    """By the name of the plot."""
    wanted: list[tuple[Callable[[Scene], Figure], Callable[[Scene], str]]] = [
        (plots.convergence, _convergence),
        (plots.workers, lambda _: "Each bar is a run. Gaps are time spent waiting."),
    ]
    if scene.study.trades_off:
        # The run-by-run plot and the maps would speak of the first objective alone.
        wanted[:1] = [(plots.front, _front), (plots.front_inputs, _front_inputs)]
        if scene.has_maps:
            wanted += [(plots.residuals, _residuals)]
    elif scene.has_maps:
        wanted += [(plots.search_path, _path), (plots.residuals, _residuals)]
        if scene.formulation.space.size > 1:
            wanted += [(plots.slices, _slices)]
    elif scene.result is not None and scene.formulation.space.size and not scene.study.match:
        wanted += [(plots.search_path, _designs)]
    wanted += fitting.wanted(scene)
    if any(run.state == "failed" for run in scene.runs):
        wanted += [(plots.failures, lambda _: "The causes are those listed below.")]
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return {plot.__name__: _picture(scene, plot, caption) for plot, caption in wanted}


def _picture(
    scene: Scene, plot: Callable[[Scene], Figure], caption: Callable[[Scene], str]
) -> Picture:
    try:
        figure = plot(scene)
        if engine := figure.get_layout_engine():  # or savefig would draw it all twice
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(svg := io.BytesIO(), format="svg", dpi=160, metadata={"Date": None})
        encoded = base64.b64encode(svg.getvalue()).decode()
        return Picture(f"data:image/svg+xml;base64,{encoded}", caption(scene))
    except NothingToPlot as reason:
        return Picture(None, str(reason))
    except Exception as error:  # the answer must not be lost for a picture
        return Picture(None, f"This plot could not be drawn: {type(error).__name__}: {error}")


def _convergence(scene: Scene) -> str:
    text = "Each marker is one run."
    if (group := scene.formulation.group) > 1:
        text = f"Each marker is a group of {group} runs at one point, which gives their spread."
    if scene.study.conditions:
        text = "Each marker is one point, under all the conditions."
    if scene.modelled:
        text += (
            f" No single run shows {' or '.join(scene.modelled)}, so there a marker is the model's "
            "estimate at the run's inputs."
        )
    if (constraints := len(scene.formulation.responses) - 1) > 0 and not scene.modelled:
        text += " A point misses a constraint if the mean of its runs does."
    if constraints >= style.MOST_OUTPUTS:
        text += f" Of {constraints} constraints, those likeliest to be missed are shown."
    if not scene.feasible.any():
        text += " No point has met them all."
    elif scene.searched and not scene.modelled and not scene.study.simulator.deterministic:
        text += (
            " The green line follows the best point's mean, which is partly luck, so it flatters."
        )
    if scene.result is not None:
        text += f" The star is the {scene.answer_name}, with any interval as a bar."
    if any(record.closing and record.runs for record in scene.rounds) and scene.study.baseline:
        text += " Confirmation includes fresh runs at the start, to measure the gain."
    return text


def _front(scene: Scene) -> str:
    return (
        "At each point, one objective can improve only if another gets worse. The figures are the "
        "models', from the search's runs; only the compromise gets fresh runs of its own. "
        "The numbers are those of the table."
    )


def _front_inputs(scene: Scene) -> str:
    text = "Each input over its whole range. One that stays level plays no part in the trade-off."
    if (size := scene.formulation.space.size) > tradeoffs.MOST_INPUTS:
        text += f" These are the {tradeoffs.MOST_INPUTS} of {size} inputs that change most."
    return text + worked_out(scene)


def _path(scene: Scene) -> str:
    size, output = scene.formulation.space.size, scene.subject
    if size == 1:
        return _slices(scene)
    if scene.doubt(output):
        text = f"No contours are drawn, since the runs do not show the shape of {output}."
    else:
        text = f"The map is a model's prediction of {output}. It fades where no run worked nearby."
        if poor_fit(output, scene.landscape.model(output)):
            text += " The model tells better from worse, but misses the values: see below."
    if output != scene.labels[0]:
        text += f" It is {output} that falls short, so it takes the objective's place here."
    elif scene.study.constraints:
        text += " A tint marks where a constraint is missed."
    unsure = [name for name in style.shown_labels(scene)[1:] if scene.doubt(name)]
    if unsure := [name for name in unsure if name != output]:
        text += f" No limit is drawn for {', '.join(unsure)}, whose shape the runs do not show."
    rough = [name for name in style.shown_labels(scene)[1:] if not scene.doubt(name)]
    if rough := [name for name in rough if poor_fit(name, scene.landscape.model(name))]:
        text += f" The limit on {', '.join(rough)} is only roughly placed: trust the runs over it."
    if size > 2:
        text += (
            f" These are two of {size} inputs. The map holds the others at the "
            f"{scene.answer_name}; the runs and the path do not, so they need not match it."
        )
    return text + worked_out(scene)


def _designs(scene: Scene) -> str:
    return (
        f"Each design by its own runs, the confirmation's too, up to the best {MOST_DESIGNS}. "
        "Those that are hard to tell from the answer got the most runs."
    )


def worked_out(scene: Scene) -> str:
    names = ", ".join(scene.formulation.space.coding.derived)
    return names and f" The equalities set {names} from the other inputs."


def _slices(scene: Scene) -> str:
    size = scene.formulation.space.size
    text = f"The prediction of {scene.subject}"
    text += (
        f" as one input moves and the rest stay at the {scene.answer_name}." if size > 1 else "."
    )
    text += worked_out(scene)
    if size > slicing.MOST_INPUTS:
        text += f" These are the {slicing.MOST_INPUTS} of {size} inputs with most effect."
    if scene.doubt(scene.subject):
        return f"{text} The runs do not show its shape, so read nothing into the curve."
    return f"{text} Where the curve is flat, the exact value matters little."


def _residuals(scene: Scene) -> str:
    shared = scene.landscape.model(scene.labels[0]).data.shared is not None
    return (
        "Each point is left out in turn, and predicted from the rest. Left: a good model keeps "
        "them near the line. Right: about 19 in 20 should lie in the grey band. A trend there "
        "suggests that the simulator drifted, or that the model fits one region badly."
    ) + shared * (
        " Runs here share seeds, and so share noise: a run on a new seed may be missed by more."
    )
