"""What each task of a round did, and what became of a run, as lines for the Prefect UI."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rsmcore.digits import assignments, number
from rsmcore.formulation.runs import Run
from rsmcore.results.revisions import ranges
from rsmcore.results.rounds import Round, Verdict
from rsmflow.store.status import measured

STEPS = ("design", "dispatch", "fit", "test", "step")
_LONGEST_FIT = 400  # characters
_DIGITS = 6  # of a run's inputs and outputs


def from_spans(text: str) -> set[int]:
    ends = [part.split("-") for part in text.split(", ") if part]
    return {each for part in ends for each in range(int(part[0]), int(part[-1]) + 1)}


def _runs(numbers: Sequence[int]) -> str:
    return f"run{'s' * (len(numbers) > 1)} {ranges(numbers)}" if numbers else "no new run"


def design(iteration: int, purpose: str, numbers: Sequence[int]) -> str:
    return f"Round {iteration} ({purpose}) asks for {_runs(numbers)}."


def dispatch(runs: Sequence[Run]) -> str:
    text = f"Took in {_runs([run.run for run in runs])}"
    if times := [run.duration for run in runs if run.duration is not None]:
        text += f", at about {measured(statistics.median(times))} a run"
    failed = [run.run for run in runs if run.state != "ok"]
    return f"{text}; {_runs(failed)} failed." if failed else f"{text}."


def fit(spent: int, summary: Mapping[str, Any]) -> str:
    """`summary` is the method's own, and may have any keys."""
    figures = "; ".join(_figures(summary))
    if len(figures) > _LONGEST_FIT:
        figures = figures[:_LONGEST_FIT].rpartition("; ")[0] + "; …"
    return f"Fitted after {spent} runs." + (f" The fit has: {figures}." if figures else "")


def _figures(summary: Mapping[str, Any]) -> Iterator[str]:
    for key, value in summary.items():
        name = key.replace("_", " ") if key.isidentifier() else key
        if isinstance(value, int | float | str):
            yield f"{name} {number(value, 3)}"
        elif isinstance(value, Mapping) and value.keys() == {"mean", "low", "high"}:
            yield from [] if value["mean"] is None else [f"{key} {number(value['mean'])}"]
        elif isinstance(value, Mapping) and (inner := list(_figures(value))):
            nested = all(isinstance(each, Mapping) for each in value.values())
            yield from inner if nested else [f"{key} ({', '.join(inner)})"]


def test(iteration: int, purpose: str, verdict: Verdict) -> str:
    return f"Round {iteration} ({purpose}), {verdict.decision}: {verdict.reason}"


def step(record: Round) -> str:
    where = assignments(record.centre, _DIGITS)
    return f"The search stands at {where}, with {record.spent} of {record.budget} runs made."


def whole_round(record: Round, runs: Sequence[Run]) -> list[str]:
    """A line for each of `STEPS`, from the round's record and the runs that it asked for."""
    return [
        design(record.iteration, record.purpose, [run.run for run in runs]),
        dispatch(runs),
        fit(record.spent, record.fit),
        test(record.iteration, record.purpose, record.verdict),
        step(record),
    ]


def inputs(run: Run) -> str:
    return assignments(run.inputs, _DIGITS + 2)


def outputs(run: Run) -> str:
    """Those that are single values."""
    return assignments(
        {name: y for name, y in run.outputs.items() if isinstance(y, int | float | str)}, _DIGITS
    )


def outcome(run: Run) -> str:
    took = "" if run.duration is None else f", {measured(run.duration)}"
    worker = f" on {run.worker}" if run.worker else ""
    where = f"at {inputs(run)} (seed {run.seed}{took}{worker})"
    if run.state == "ok":
        return f"Run {run.run} {where} gave {outputs(run)}"
    return f"Run {run.run} failed {where}: {run.error}"
