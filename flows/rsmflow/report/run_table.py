"""Every run, and every point of a front, as the page's scripts take them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rsmcore.digits import chance, number
from rsmcore.formulation.revised import completed
from rsmcore.formulation.runs import Run
from rsmcore.results import wording
from rsmcore.results.result import Result
from rsmcore.types import Json
from rsmflow.plots.causes import Cause
from rsmflow.plots.scene import Scene
from rsmflow.report.tables import Table
from rsmflow.store.campaign import Campaign
from rsmflow.store.dataset import each_run

_MOST_OTHER_OUTPUTS = 40  # that the study does not name
_STILL_ROWS = 500  # in the table for a reader without scripts
_LONGEST_TEXT = 300  # characters of an error, or of an output that is text
_STATES = {"ok": "ok", "missed": "misses a limit", "failed": "failed", "excluded": "excluded"}


def column(
    name: str, values: Iterable[Any], role: str = "", digits: int = 5, **drawing: Any
) -> Json:
    """One with a `role`, input or output, has an axis among the parallel coordinates."""
    plain = [_plain(value) for value in values]
    found = {"name": name, "values": plain, "role": role, "digits": digits, "limits": []}
    if role and not all(type(value) in (int, float, type(None)) for value in plain):
        found["levels"] = list(dict.fromkeys(value for value in plain if value is not None))
    return found | drawing


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else None
    if isinstance(value, str):
        return value[:_LONGEST_TEXT] or None
    return value if isinstance(value, int) else None


def all_runs(campaign: Campaign | None, scene: Scene, causes: Sequence[Cause]) -> Json | None:
    study, excluded = scene.study, campaign.excluded if campaign else {}
    earlier = campaign.earlier if campaign else scene.earlier
    runs = [*earlier, *(campaign.progress.runs if campaign else scene.runs)]
    runs = campaign.renewed(runs) if campaign else runs
    if not runs:
        return None
    numbers = [*range(-len(earlier), 0), *(run.run for run in runs[len(earlier) :])]
    inputs = [run.inputs | completed(study, run.inputs, run.arguments) for run in runs]
    outputs = _outputs(scene, runs, inputs)
    kinds = _kinds(runs, outputs)
    states = ["excluded" if n in excluded else kind for n, kind in zip(numbers, kinds, strict=True)]
    columns = [column("run", numbers), column("state", map(_STATES.get, states))]
    for name, entry in study.inputs.items():
        values, role = (point.get(name) for point in inputs), "" if entry.fixed else "input"
        digits = wording.input_digits(entry, 4)
        columns.append(column(name, values, role, digits, log=bool(entry.log)))
    columns += outputs
    extras: dict[str, list[Any]] = {
        "round": [run.iteration for run in runs],
        "purpose": [run.purpose for run in runs],
        "seed": [str(run.seed) for run in runs],
        "seconds": [run.duration and round(run.duration, 3) for run in runs],
        "worker": [run.worker for run in runs],
        "error": [run.error for run in runs],
        "why excluded": [excluded.get(each) for each in numbers],
    }
    columns += [column(name, values, aside=True) for name, values in extras.items() if any(values)]
    worked = "Met the limits" if study.output_constraints else "Worked"
    texts = {"ok": worked, "missed": "Missed a limit", "failed": "Failed", "excluded": "Excluded"}
    groups = [[text, [i for i, s in enumerate(states) if s == key]] for key, text in texts.items()]
    row_of = {each: row for row, each in enumerate(numbers)}
    for cause in causes if len(causes) > 1 else ():
        groups.append([f"Failed: {cause.title}", [row_of[run.run] for run in cause.runs]])
    return {"columns": columns, "kinds": kinds, "groups": [each for each in groups if each[1]]}


def _outputs(scene: Scene, runs: Sequence[Run], inputs: Sequence[Json]) -> list[Json]:
    """The study's goals as far as single runs show them, and then the other outputs."""
    study, responses = scene.study, scene.formulation.joint.responses
    rows = [run.outputs | point for run, point in zip(runs, inputs, strict=True)]
    failed, found = np.array([run.state != "ok" for run in runs]), {}
    formulas = {response.label: response.expression for response in responses}
    for label, formula in (formulas | study.named_formulas).items():
        if label not in study.inputs and (values := each_run(formula, rows)) is not None:
            found[label] = np.where(failed, np.nan, values).tolist()
    others = dict.fromkeys([*study.outputs, *(name for run in runs for name in run.outputs)])
    for name in [name for name in others if name not in found][:_MOST_OTHER_OUTPUTS]:
        found[name] = [run.outputs.get(name) for run in runs]
    columns = [column(name, values, "output") for name, values in found.items()]
    for each in columns:
        own = [r for r in scene.formulation.responses[1:] if r.label == each["name"]]
        # One run can neither meet nor miss a limit on a spread, a tail or a share.
        own = [r for r in own if all(term.statistic == "mean" for term in r.expression.terms)]
        each |= {"limits": [r.limit for r in own], "signs": [r.sign for r in own]}
    return [each for each in columns if any(value is not None for value in each["values"])]


def _kinds(runs: Sequence[Run], outputs: Sequence[Json]) -> list[str]:
    missed = np.zeros(len(runs), bool)
    for each in outputs:
        for sign, limit in zip(each["signs"], each["limits"], strict=True):
            missed |= sign * (np.array(each["values"], float) - limit) > 0
    pairs = zip(runs, missed, strict=True)
    return ["failed" if run.state != "ok" else "missed" if miss else "ok" for run, miss in pairs]


def still(data: Json) -> Table:
    """The same table, for a reader without scripts."""
    columns, count = data["columns"], len(data["kinds"])
    rows = [
        [
            "" if (y := each["values"][row]) is None else number(y, each["digits"])
            for each in columns
        ]
        for row in range(min(count, _STILL_ROWS))
    ]
    more = f"These are the first {_STILL_ROWS} of {count} runs. With scripts, this page has all."
    return Table([each["name"] for each in columns], rows, [more] * (count > _STILL_ROWS))


def front_points(result: Result) -> Json | None:
    if not result.front:
        return None
    points = []
    for place, point in enumerate(result.front):
        facts = [["Point", f"{place}" + ", the compromise" * (point.inputs == result.inputs)]]
        facts += [[n, wording.input_value(result, n, value)] for n, value in point.inputs.items()]
        facts += [[label, wording.interval(value)] for label, value in point.outputs.items()]
        if result.constraints and point.feasible_probability is not None:
            facts.append(["Chance that the limits are met", chance(point.feasible_probability)])
        means = [point.outputs[label].mean for label in result.objectives]
        points.append({"facts": facts, "inputs": list(point.inputs.items()), "means": means})
    chosen = next((i for i, point in enumerate(result.front) if point.inputs == result.inputs), 0)
    return {"objectives": list(result.objectives), "points": points, "chosen": chosen}
