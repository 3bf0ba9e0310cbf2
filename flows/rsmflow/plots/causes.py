"""Failed runs by their cause, and by the input that explains each cause."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from rsmcore.digits import written
from rsmcore.formulation.runs import Run
from rsmcore.results.wording import input_digits
from rsmcore.study.factors import Input
from rsmcore.types import Array, Mask
from rsmflow.plots import style
from rsmflow.plots.scales import Scale
from rsmflow.plots.scene import NothingToPlot, Scene, Source

_CODE = re.compile(r"\b(?:status|code|signal|errno|error)\W{1,3}-?\d+", re.IGNORECASE)
_NUMBER = re.compile(r"-?\d[\d.e+-]*")
_RISK = 0.05  # that an input is blamed for failures that strike at random
_STRAYS = 0.1  # the share of a cause's points that may lie outside its region
_MARKERS = [("v", style.ORANGE), ("s", style.BLUE), ("D", style.GREEN), ("P", style.INK)]


class Region(NamedTuple):
    """Where along one input runs fail."""

    input: str
    text: str  # as in `dt >= 0.71`
    failed: int  # points there
    worked: int
    chance: float  # of so clear a region, if failures struck at random


@dataclass(frozen=True)
class Cause:
    runs: list[Run]
    region: Region | None

    @property
    def error(self) -> str:
        return self.runs[0].error or "No reason was given."

    @property
    def title(self) -> str:
        return " ".join(self.error.split())[:60]


def causes(scene: Scene) -> list[Cause]:
    """The commonest first. Errors that differ only in numbers are alike, unless those are codes."""
    kinds: dict[tuple[str, ...], list[Run]] = defaultdict(list)
    for run in scene.runs:
        if run.state == "failed":
            error = run.error or ""
            kinds[(_NUMBER.sub("0", error), *_CODE.findall(error))].append(run)
    good = [run for run in scene.runs if run.state == "ok"]
    groups = sorted(kinds.values(), key=len, reverse=True)
    return [Cause(group, _explained(scene, group, good)) for group in groups]


def _explained(scene: Scene, failed: Sequence[Run], good: Sequence[Run]) -> Region | None:
    """Runs at one point stand or fall together, so each point counts once."""
    inputs = {name: entry for name, entry in scene.study.inputs.items() if not entry.fixed}
    bad, fine = ({tuple(run.inputs[n] for n in inputs) for run in runs} for runs in (failed, good))
    if len(bad) < 2 or not fine:
        return None
    points = np.array([*bad, *fine], object)
    is_bad, found = np.arange(len(points)) < len(bad), []
    for values, (name, entry) in zip(points.T, inputs.items(), strict=True):
        for text, inside, tries in _regions(values, is_bad, entry):
            hits, size = int(np.sum(inside & is_bad)), int(inside.sum())
            # Fisher's exact test, times the number of regions that might have been picked.
            chance = stats.hypergeom.sf(hits - 1, len(points), len(bad), size) * tries * len(inputs)
            if hits >= (1 - _STRAYS) * len(bad) and 2 * hits > size and chance < _RISK:
                found.append(Region(name, text.replace("\0", name), hits, size - hits, chance))
    return min(found, key=lambda region: region.chance, default=None)


def _regions(values: Array, is_bad: Mask, entry: Input) -> Iterator[tuple[str, Mask, int]]:
    """Each has a text with a NUL for the input's name, its points, and how many are like it."""
    if entry.category or not entry.numeric:
        levels = sorted(set(values[is_bad]), key=str)
        inside = np.array([value in levels for value in values])
        tries = int(np.prod([len(entry.choices)] * min(len(levels), 6)))
        yield f"\0 = {' or '.join(map(written, levels))}", inside, tries
        return
    x, digits = values.astype(float), input_digits(entry, 3)
    ordered = np.sort(x[is_bad])
    for strays in {0, int(_STRAYS * len(ordered))}:
        low, high = ordered[strays], ordered[-1 - strays]
        yield f"\0 >= {low:.{digits}g}", x >= low, 2
        yield f"\0 <= {high:.{digits}g}", x <= high, 2
    low, high = ordered[[0, -1]]
    yield f"\0 is {low:.{digits}g} to {high:.{digits}g}", (x >= low) & (x <= high), len(x)


def failures(campaign: Source) -> Figure:
    """Where the failed runs lie, by cause, over the inputs that explain them best."""
    scene = Scene.of(campaign)
    space, found = scene.formulation.space, causes(scene)
    if not (found and space.size):
        raise NothingToPlot("No run has failed." if space.size else "Every input is fixed.")
    blamed = [cause.region.input for cause in found if cause.region]
    names = [name for name in dict.fromkeys([*blamed, *space.names]) if name in space.names]
    scales = [Scale(space, space.names.index(name), scene.study) for name in names[:2]]
    figure, (axes,) = style.panels(height=3.0)
    good = [run for run in scene.runs if run.state == "ok"]
    groups = [(good, "o", "#aab4bf", "worked")]
    for place, (cause, marker) in enumerate(zip(found, _MARKERS, strict=False), 1):
        groups.append((cause.runs, *marker, f"cause {place}"))
    groups.append(([r for c in found[len(_MARKERS) :] for r in c.runs], "x", style.INK, "others"))
    for runs, marker_, colour, text in (group for group in groups if group[0]):
        x = np.array([space.vector(run.inputs) for run in runs])
        places = [scale.place(x[:, scale.column]) for scale in scales]
        up = places[1] if len(places) > 1 else [run.run for run in runs]
        many = len(runs) > style.MANY
        axes.plot(places[0], up, marker_, color=colour, ms=5, label=text, rasterized=many)
    axes.set_ylabel("run")
    for scale in scales:
        ends = np.array([space.low[scale.column], space.high[scale.column]])
        scale.mark(axes, "x" if scale is scales[0] else "y", ends, 6, 40)
    style.legend(figure)
    return figure
