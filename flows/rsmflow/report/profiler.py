"""What the profiler's script needs: the outputs' models, and where they can be trusted."""

from typing import NamedTuple

import numpy as np

from rsmcore.digits import written
from rsmcore.models import portable
from rsmcore.models.portable import NotPortable, Portable
from rsmcore.results.landscape import HANDOVER, Landscape, multiple_of
from rsmcore.study.formulas import Formula, Term
from rsmcore.types import Array, Json
from rsmflow.plots.scene import Scene

_CHECKS = 3  # runs' points at which the page compares its predictions with ours, beside the answer


class Profile(NamedTuple):
    data: Json | None
    notes: list[str]


def profile(scene: Scene) -> Profile:
    landscape, models = scene.landscape, Portable()
    space, good = landscape.space, landscape.history.good.x
    picked = good[np.linspace(0, len(good) - 1, _CHECKS).astype(int)]
    checked = np.array([landscape.answer, *map(space.snap, (picked + landscape.answer) / 2)])
    outputs, notes = [], []
    for label in scene.modelled_labels:
        try:
            outputs.append(_output(scene, label, models, checked))
        except NotPortable:
            notes.append(f"The model of {label} cannot be carried in a page; WhatIf has it.")
    if others := [name for name in landscape.expressions if name not in scene.modelled_labels]:
        notes.append(f"WhatIf can model the other outputs too: {', '.join(others)}.")
    places = [[scene.answer_name.capitalize(), landscape.answer.tolist()]]
    places += [["Start", scene.formulation.start.tolist()]] * scene.searched
    data = {
        "space": portable.space(space),
        "codings": models.codings,
        "sources": models.sources,
        "outputs": outputs,
        "handover": HANDOVER,
        "checked": checked.tolist(),
        "complete": set(scene.labels[1:]) <= {output["label"] for output in outputs},
        "choices": [axis.entry.values and list(axis.entry.choices) for axis in space.axes],
        "derived": space.coding.derived,
        "restrictions": _restrictions(scene),
        "explored": _explored(landscape),
        "places": places,
    }
    return Profile(data if outputs else None, notes)


def _output(scene: Scene, label: str, models: Portable, checked: Array) -> Json:
    landscape, (objective, *constraints) = scene.landscape, scene.formulation.responses
    own = list(dict.fromkeys([landscape.model(label), landscape.whole(label)]))
    return {
        "label": label,
        "title": scene.study.with_unit(label),
        "models": [models.model(model) | {"multiple": multiple_of(model)} for model in own],
        "objective": label == objective.label,
        "limits": [[each.sign, each.limit] for each in constraints if each.label == label],
        "range": float(np.ptp(own[-1].observed)),
        "checks": landscape.interval(label, checked).T.tolist(),
    }


def restriction(text: str, left: Formula, sign: float, limit: float) -> Json:
    return {"text": text, "left": portable.formula(left), "sign": sign, "limit": limit}


def _restrictions(scene: Scene) -> list[Json]:
    """An equality always holds, but may push the input that is worked out beyond its range."""
    study, found = scene.study, []
    for each in study.input_constraints:
        if each.sense != "==":
            found.append(restriction(str(each), each.left, each.sign, each.limit))
    for name in scene.formulation.space.coding.derived:
        for sense, sign, end in zip((">=", "<="), (-1, 1), study.inputs[name].ends, strict=True):
            text = f"{name} {sense} {written(end, 12)}"
            found.append(restriction(text, Formula({Term(name): 1.0}), sign, end))
    return found


def _explored(landscape: Landscape) -> Json:
    """As `Landscape.explored` has it."""
    (tree, worked, radius), good = landscape.tried, landscape.history.good.x
    return {
        "low": np.minimum(landscape.low, landscape.answer).tolist(),
        "high": np.maximum(landscape.high, landscape.answer).tolist(),
        "seen": [
            np.unique(column).tolist() if category else None
            for column, category in zip(good.T, landscape.space.category, strict=True)
        ],
        "centre": landscape.region.centre.tolist(),
        "halfWidth": landscape.region.half_width.tolist(),
        "points": tree.data.round(3).tolist(),
        "worked": worked.tolist(),
        "radius": radius,
    }
