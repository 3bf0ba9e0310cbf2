"""The content of a campaign's cards and tags in the Prefect UI."""

import base64
import io
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rsmcore.digits import assignments, number
from rsmcore.formulation.runs import Run
from rsmcore.results import wording
from rsmcore.results.result import Result
from rsmcore.results.revisions import Revision
from rsmcore.results.rounds import Best, Round
from rsmflow.campaign import narration
from rsmflow.store.status import span

ANSWER = "result"
HEADLINE_TAG = re.compile(r"\d+/\d+ runs|\d+ failed$|(best|answer|at|feasible): ")
_ROWS = 200  # in a table
_TAG_INPUTS = 8
_LONGEST_ERROR = 500  # characters in a table; the log has more


@dataclass(frozen=True)
class Artifact:
    name: str
    kind: str
    data: Any
    description: str


def escaped(text: str) -> str:
    """Text that Markdown shows as it is, on one line."""
    return re.sub(r"[\\`*_\[\]<>&|~#!$@]|:(?=//)|(?<=www)\.", r"\\\g<0>", " ".join(text.split()))


def headline(
    runs: int,
    failed: int,
    budget: int,
    best: Best | None,
    left: float | None,
    result: Result | None,
) -> list[str]:
    """Tags. The UI shows three, and of each about 25 characters until the pointer rests on it."""
    tags = [f"{runs}/{budget} runs"]
    if result:
        mean = result.outputs[result.objective].mean
        value = "unknown" if mean is None else number(mean)
        tags += [f"answer: {result.objective} = {value}", f"at: {_point(result.inputs)}"]
        if result.feasible != "yes" and result.constraints:
            tags.insert(1, f"feasible: {result.feasible}")
    else:
        tags[0] += f", {span(left)} left" if left and runs < budget else ""
        if best:
            objective = assignments(dict([next(iter(best.outputs.items()))]))
            tags += [f"best: {objective}", f"at: {_point(best.inputs)}"]
    return [*tags, f"{failed} failed"] if failed else tags


def _point(inputs: Mapping[str, float | str]) -> str:
    shown = dict(list(inputs.items())[:_TAG_INPUTS])
    return assignments(shown) + ", …" * (len(inputs) > len(shown))


def _answer(result: Result) -> str:
    text = f"{result.objective} = {wording.interval(result.outputs[result.objective])}"
    verdict = f"; feasible: {result.feasible}" * bool(result.constraints)
    return f"{text} at {_point(result.inputs)}{verdict}"


def progress(share: float, line: str, result: Result | None) -> Artifact:
    if result:
        share, line = 1.0, f"{result.runs} runs; {_answer(result)}"
    return Artifact("progress", "progress", round(100 * share, 1), escaped(line))


def iterations(rounds: Sequence[Round]) -> Artifact:
    rows = [
        {
            "round": record.iteration,
            "purpose": record.purpose,
            "runs": record.spent,
            "decision": record.verdict.decision,
            "centre": assignments(record.centre),
            "reason": record.verdict.reason,
        }
        for record in reversed(rounds[-_ROWS:])
    ]
    return Artifact(
        "iterations", "table", json.dumps(rows), "Each round's decision, the latest first"
    )


def revisions(made: Sequence[Revision]) -> Artifact:
    rows = [
        {
            "revision": number,
            "after runs": revision.runs_before,
            "change": str(revision),
            "the answer until then": str(revision.answer or ""),
        }
        for number, revision in enumerate(made, 1)
    ]
    return Artifact("revisions", "table", json.dumps(rows[-_ROWS:]), "What was changed on the way")


def run_tables(runs: Mapping[int, Run], new: Sequence[Run]) -> Iterator[Artifact]:
    """The tables that the `new` runs change. Each has a fixed span, so a run's cost is flat."""
    for first in sorted({run.run - run.run % _ROWS for run in new}):
        rows = [_row(runs[n]) for n in range(first, first + _ROWS) if n in runs]
        title = f"Runs {rows[0]['run']} to {rows[-1]['run']}"
        yield Artifact(f"runs-from-{first}", "table", json.dumps(rows), title)
    if any(run.state != "ok" for run in new):
        failed = [run for run in runs.values() if run.state != "ok"]
        title = "Failed runs" + f": the latest {_ROWS} of {len(failed)}" * (len(failed) > _ROWS)
        rows = [_row(run) for run in failed[-_ROWS:]]
        yield Artifact("failed-runs", "table", json.dumps(rows), title)


def _row(run: Run) -> dict[str, object]:
    error = (run.error or "")[:_LONGEST_ERROR]
    return {
        "run": run.run,
        "round": run.iteration,
        "inputs": narration.inputs(run),
        "outcome": narration.outputs(run) if run.state == "ok" else f"FAILED: {error}",
        "seconds": "" if run.duration is None else number(run.duration, 3),
        "worker": run.worker or "",
        "seed": str(run.seed),
    }


def convergence(result: Result) -> Artifact:
    from rsmflow import plots

    image = io.BytesIO()
    plot = plots.front if result.front else plots.convergence
    plot(result).savefig(image, format="png", dpi=90)
    data = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    title = "The front" if result.front else "The objective, run by run"
    return Artifact("convergence", "image", data, title)


def answer(result: Result) -> Artifact:
    """The printed summary, in Markdown, whose lines wrap."""
    parts: list[str] = []
    for indented, group in itertools.groupby(str(result).splitlines(), lambda x: x[:1] == " "):
        lines = [line.strip() for line in group if line.strip()]
        rows = [[escaped(cell) for cell in re.split(" {2,}", line)] for line in lines]
        if not indented:
            parts += map(escaped, lines)
        elif len(rows) > 1 and len(rows[0]) > 2 and len(set(map(len, rows))) == 1:
            rows.insert(1, ["---"] * len(rows[0]))
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
        else:
            parts.append("\n".join(f"- {': '.join(row)}" for row in rows))
    return Artifact(ANSWER, "markdown", "\n\n".join(parts), "The answer")
