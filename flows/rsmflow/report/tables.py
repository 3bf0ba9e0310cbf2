"""The report's tables and warnings, as plain text."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsmcore.digits import assignments, chance, number
from rsmcore.formulation.runs import Run
from rsmcore.models.selection import poor_fit
from rsmcore.models.validation import explained, mean_miss
from rsmcore.results.result import Result
from rsmcore.results.revisions import Revision
from rsmcore.types import Inputs, Json
from rsmflow.plots.causes import Cause
from rsmflow.plots.progress import slots, timed
from rsmflow.plots.scene import NothingToPlot, Scene
from rsmflow.store.campaign import Campaign
from rsmflow.store.status import measured

_MOST_KINDS = 10  # of failure
_MOST_NAMED = 3  # inputs in a sentence
_NEGLIGIBLE = 0.01  # a share of the variation
_MOST_ROWS = 50  # in a list of runs or of workers
_LONGEST_ERROR = 2000  # characters


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


@dataclass(frozen=True)
class Bar:
    """An estimate and its interval. The numbers are shares of the bar's room."""

    name: str
    text: str
    zero: float
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Effects:
    output: str
    summary: str  # the rest of a sentence that the output's name begins
    bars: list[Bar]


@dataclass(frozen=True)
class Failure:
    """Runs that failed alike."""

    count: int
    error: str
    where: str  # the input that explains them
    runs: Table


def cautions(campaign: Campaign) -> list[str]:
    """What a colleague must be told that the result does not know."""
    found = [
        f"The simulator was changed after {change.runs_before} runs, and the campaign went on "
        f"with runs of both: {'; '.join(change.changes)}."
        for change in campaign.manifest.accepted
    ]
    found += [f"{damage}; no other run is lost by that." for damage in campaign.progress.damage]
    return found


def revisions(made: Sequence[Revision], result: Result | None) -> Table | None:
    """Each revision with the answer that it left behind, and last the answer of today."""
    rows = [
        [str(number), str(revision.runs_before), str(revision), str(revision.answer or "none yet")]
        for number, revision in enumerate(made, 1)
    ]
    if not rows:
        return None
    rows += [["Now", "", "", str(result.standing)]] if result else []
    return Table(["Revision", "After runs", "Change", "The answer until then"], rows, [])


def rivals(scene: Scene) -> Table | None:
    """The other answers that the search came across."""
    if scene.result is None:
        return None
    details, objective = scene.result.details, scene.result.objective
    if starts := details.get("starts"):
        header = ["Search", "From", "To", objective]
        rows = [
            [
                f"{index}{' (chosen)' if index == details['winner'] else ''}",
                _point(s["start"], scene),
            ]
            + (_found(s["answer"], scene) if s["answer"] else ["no answer of its own", ""])
            for index, s in enumerate(starts, 1)
        ]
        return Table(header, rows, ["Searches that end far apart point to several optima."])
    if len(optima := details.get("local_optima", [])) > 1:
        rows = [[_point(o["inputs"], scene), number(o["outputs"][objective])] for o in optima]
        note = "These are the model's predictions. Only the answer was confirmed."
        return Table(["Local optimum", objective], rows, [note])
    return None


def _point(inputs: Inputs, scene: Scene) -> str:
    """With many inputs, only the map's two; result.json has them all."""
    if len(inputs) <= 4:
        return assignments(inputs)
    names = [scene.formulation.space.names[j] for j in scene.leading_inputs(scene.subject, 2)]
    return f"{assignments({name: inputs[name] for name in names})}, …"


def _found(answer: Json, scene: Scene) -> list[str]:
    value = "failed" if answer["objective"] is None else number(answer["objective"])
    if len(scene.formulation.responses) > 1 and answer["feasible_probability"] is not None:
        value += f" (feasible: {chance(answer['feasible_probability'])})"
    return [_point(answer["inputs"], scene), value]


def models(scene: Scene) -> Table | None:
    """How well the models behind the pictures predict."""
    if not scene.has_maps:
        return None
    rows = []
    notes: list[str] = []
    for label in scene.modelled_labels:
        model = scene.landscape.model(label)
        scale = "" if model.scale == "none" else f", on {model.scale} scale"
        miss, q2 = mean_miss(model.errors), model.q2
        rows.append(
            [
                label,
                f"{model.family}{scale}" if model.processes else "known exactly",
                str(len(model.points)),
                "unknown" if q2 is None else explained(q2),
                "unknown" if miss is None else number(miss, 3),
            ]
        )
        notes += filter(None, [scene.doubt(label) or poor_fit(label, model)])
    return Table(["Output", "Model", "Points", "Variation predicted", "Typical miss"], rows, notes)


def effects(scene: Scene) -> list[Effects]:
    """For every output that has a model."""
    if not scene.has_maps or scene.formulation.space.size < 2:
        return []
    return [_effects(scene, label) for label in scene.modelled_labels]


def _effects(scene: Scene, label: str) -> Effects:
    landscape, names = scene.landscape, scene.formulation.space.names
    if landscape.whole(label).is_constant:
        return Effects(label, "is the same at every point.", [])
    if not landscape.predicts_well(label):
        return Effects(label, "is not predicted well enough to tell which inputs matter.", [])
    bars = []
    for name, ends in zip(names, landscape.effect_intervals(label).T.tolist(), strict=True):
        share, low, high = (f"{end:.0%}" for end in ends)
        text = "under 1%" if ends[2] < _NEGLIGIBLE else f"{share} ({low} to {high})"
        bars.append(Bar(name, text, 0.0, *ends))
    bars.sort(key=lambda bar: -bar.value)
    leading = [bar for bar in bars[:_MOST_NAMED] if bar.value >= _NEGLIGIBLE] or bars[:1]
    summary = f"depends most on {', '.join(f'{bar.name} ({bar.value:.0%})' for bar in leading)}"
    if idle := [bar.name for bar in bars[len(leading) :] if bar.value < _NEGLIGIBLE]:
        named = ", ".join(idle) if len(idle) <= _MOST_NAMED else f"{len(idle)} others"
        summary += f", and hardly on {named}"
    return Effects(label, f"{summary}.", bars)


def failures(campaign: Campaign | None, causes: Sequence[Cause]) -> list[Failure]:
    found = [_failure(campaign, c.runs, c.error, _where(c)) for c in causes[:_MOST_KINDS]]
    if rest := [run for cause in causes[_MOST_KINDS:] for run in cause.runs]:
        found.append(_failure(campaign, rest, f"({len(causes) - _MOST_KINDS} other errors)", ""))
    return found


def _where(cause: Cause) -> str:
    points = {tuple(run.inputs.values()) for run in cause.runs}
    if len(points) == 1:
        point = assignments(cause.runs[0].inputs, 6)
        return f"All at {point}: one point cannot tell which input does it."
    if (region := cause.region) is None:
        return "No input explains them."
    share = (
        "All" if region.failed == len(points) else f"{region.failed} of their {len(points)} points"
    )
    worked = f"{region.worked} point(s) there worked" if region.worked else "no run there worked"
    return f"{share} lie where {region.text}, and {worked}."


def _failure(campaign: Campaign | None, runs: list[Run], error: str, where: str) -> Failure:
    if len(error) > _LONGEST_ERROR:  # the cause is at either end
        error = f"{error[: _LONGEST_ERROR // 2]}\n…\n{error[-_LONGEST_ERROR // 2 :]}"
    rows = [
        [str(run.run), assignments(run.inputs, 6), str(run.seed), str(run.attempts)]
        for run in runs[:_MOST_ROWS]
    ]
    notes = ["The table of every run has the others."] if len(runs) > _MOST_ROWS else []
    if campaign and (logs := campaign.layout.run_folder(runs[0].run)).is_dir():
        notes.append(
            f"Run {runs[0].run} left its logs in {logs.relative_to(campaign.folder.parent)}."
        )
    return Failure(len(runs), error, where, Table(["Run", "Inputs", "Seed", "Tries"], rows, notes))


def worker_use(scene: Scene) -> Table | None:
    """A row for each worker. The notes sum them up."""
    try:
        runs, begin, end = timed(scene.runs)
    except NothingToPlot:
        return None
    took = end - begin
    # The time in which any run was going, which leaves out pauses.
    reached = np.maximum.accumulate(end)
    going = float(np.sum(reached - np.maximum(begin, np.r_[0.0, reached[:-1]])))
    notes = [
        f"The simulator ran for {_time(took.sum())} in all, over {_time(end.max())} on the clock. "
        f"The median run took {_time(float(np.median(took)))}, and the longest {_time(took.max())}."
    ]
    if going > 0:
        notes.append(
            f"While any run was going, {took.sum() / going:.1f} ran at once on average, and "
            f"{slots(begin, end).max() + 1} at most. Rounds are sized for parallel = "
            f"{scene.study.parallel}."
        )
    if retried := sum(run.attempts > 1 for run in runs):
        notes.append(f"{retried} run(s) took more than one try.")
    workers: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        workers[run.worker or "unknown"].append(run)
    rows = [
        [
            name,
            str(len(own)),
            str(sum(run.state == "failed" for run in own)),
            _time(sum(run.duration or 0 for run in own)),
        ]
        for name, own in sorted(workers.items(), key=lambda entry: -len(entry[1]))[:_MOST_ROWS]
    ]
    if len(workers) > _MOST_ROWS:
        notes.append(f"The table has the {_MOST_ROWS} busiest of {len(workers)} workers.")
    return Table(["Worker", "Runs", "Failed", "Simulating"], rows, notes)


def _time(seconds: float) -> str:
    return measured(seconds).replace(" ", "\N{NO-BREAK SPACE}")


def facts(campaign: Campaign | None, scene: Scene) -> dict[str, str]:
    """What it takes to repeat the campaign."""
    study, simulator = scene.study, scene.study.simulator
    budgets, files, started, unnamed = str(study.budget), "", "", ""
    if campaign:
        manifest = campaign.manifest
        budgets = ", then ".join(str(entry.budget) for entry in manifest.budgets)
        files = ", ".join(f"{n} ({digest[:8]})" for n, digest in manifest.fingerprint.items())
        started = f"{manifest.created[:10]}, with rsmflow {manifest.release}"
        unnamed = "a Python function" if campaign.needs_function else "run by hand"
    noise = {name: entry.model_dump(exclude_none=True) for name, entry in study.noise.items()}
    found = {
        # Not a command's arguments, which may hold a licence key.
        "Simulator": simulator.python or (simulator.command or [unnamed])[0],
        "Its files": files,
        "Method": study.method + (f", from {study.starts} starts" if study.starts > 1 else ""),
        "Budget": f"{budgets} runs, with {study.confirm} kept to confirm the answer and "
        f"{study.baseline} to measure the start",
        "Earlier runs": str(len(scene.earlier) or ""),
        "Noise factors": json.dumps(noise, ensure_ascii=False) if noise else "",
        "Seed": f"{study.seed}, {'with' if study.crn else 'without'} common random numbers",
        "Started": started,
    }
    return {name: text for name, text in found.items() if text}
