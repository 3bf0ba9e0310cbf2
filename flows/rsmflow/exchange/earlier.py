"""Reading the runs of a warm start."""

import logging
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rsmcore.errors import InputError
from rsmcore.formulation import Formulation
from rsmcore.formulation.revised import completed
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.calling import failed, finished, renewed
from rsmcore.study.model import Study
from rsmcore.types import Value
from rsmflow.exchange.run_tables import RunRow, read_rows
from rsmflow.files.numbers import is_blank
from rsmflow.simulators.description import changes
from rsmflow.store.campaign import Campaign

_log = logging.getLogger("rsmflow")


def read_earlier(sources: Any, study: Study) -> list[Run]:
    """A result's history, or the runs in a table file, DataFrame or campaign folder, or several.

    Runs that the study could not have made are left out, with a warning that says how many and
    why. Raises `InputError` for a source that gives none.
    """
    if isinstance(sources, list | tuple) and all(isinstance(run, Run) for run in sources):
        return renewed(sources, study)
    formulation = Formulation.of(study)
    runs: dict[object, Run] = {}
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        is_path = isinstance(source, str | os.PathLike)
        name = str(source) if is_path else "the DataFrame"
        if is_path and Path(source).is_dir():
            rows = _campaign_rows(Campaign(source), formulation)
        else:
            arguments = [*study.simulator.arguments, *study.noise, *study.conditions]
            rows, notes = read_rows(source, formulation, arguments, numbered=False)
            for note in notes:
                _log.warning(note)
        for count, (row, run) in enumerate(_usable(rows, formulation, name)):
            # A run that comes twice must not count twice. Without a seed, only a source can tell.
            key = (*run.inputs.values(), row.seed) if row.seed is not None else (name, count)
            key += tuple(repr(run.arguments.get(condition)) for condition in study.conditions)
            runs.setdefault((key, *(run.outputs.get(n) for n in formulation.outputs)), run)
    ordered = list(runs.values())
    if study.group > 1:  # a spread is taken over neighbours at one point
        ordered.sort(key=lambda run: formulation.space.vector(run.inputs).tolist())
    # Equal seeds would mean common random numbers, so each unknown one gets its own.
    return [
        run.model_copy(update={"run": number, "seed": run.seed if run.seed >= 0 else -1 - number})
        for number, run in enumerate(ordered)
    ]


def warn_of_changes(sources: Any, fingerprint: Mapping[str, str]) -> None:
    """Say so if a campaign among the `sources` ran other files than those of this simulator."""
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if isinstance(source, str | os.PathLike) and Path(source).is_dir():
            theirs = Campaign(source).manifest.fingerprint
            if theirs and (found := changes(theirs, fingerprint)):
                _log.warning(
                    f"The simulator is not that of {source}: {'; '.join(found)}. Its runs guide "
                    "the search, and confirm nothing."
                )


def _campaign_rows(campaign: Campaign, formulation: Formulation) -> list[RunRow]:
    """What was a fixed argument there may be an input here, and the other way round."""
    study, rows = formulation.study, []
    if loose := [
        n for n in campaign.study.inputs if n not in {*study.inputs, *study.simulator.arguments}
    ]:
        raise InputError(
            f"{campaign.folder} varied {', '.join(loose)}, which this study does not have; add it "
            "to the inputs, or export that campaign and keep the rows that apply"
        )
    runs = [*enumerate(campaign.earlier, -len(campaign.earlier))]
    runs += [(run.run, run) for run in campaign.progress.runs]
    for run in (run for number, run in runs if number not in campaign.excluded):
        given = completed(campaign.study, run.inputs, run.arguments) | run.inputs | run.arguments
        given = completed(study, {}) | given
        place = f"{campaign.folder}, run {run.run}"
        outputs = run.outputs | campaign.curves(run)
        lacking = [name for name in formulation.needs.returned if name not in outputs]
        if lacking and run.state == "ok":
            raise InputError(
                f"{place}: there is no output {', '.join(lacking)}; it has {', '.join(outputs)}"
            )
        rows.append(
            RunRow(
                place=place,
                run=run.run,
                seed=run.seed,
                inputs={n: given[n] for n in study.inputs if isinstance(given.get(n), Value)},
                arguments={name: given[name] for name in given if name not in study.inputs},
                outputs=outputs,
                error=run.error if lacking else None,
            )
        )
    return rows


def _usable(
    rows: Sequence[RunRow], formulation: Formulation, source: str
) -> Iterator[tuple[RunRow, Run]]:
    space, fixed = formulation.space, formulation.study.simulator.arguments
    left_out: Counter[str] = Counter()
    first: dict[str, str] = {}
    for row in rows:
        if why := _why_not(row, formulation):
            left_out[why] += 1
            first.setdefault(why, row.place)
            continue
        point = space.vector(row.inputs)  # which rounding may have put just outside
        request = Request(
            run=0,
            iteration=0,
            purpose="earlier",
            inputs=space.named(point if space.contains(point) else space.snap(point)),
            seed=int(row.seed) if row.seed is not None and 0 <= row.seed < 2**53 else -1,
            arguments=row.arguments | fixed,
        )
        made = failed(request, row.error) if row.error else None
        yield row, made or finished(request, row.outputs, formulation.needs)
    reasons = "; ".join(f"{n} {why} (first: {first[why]})" for why, n in left_out.items())
    if left_out.total() == len(rows):
        raise InputError(f"{source} has no run that this study can use: {reasons or 'it is empty'}")
    if left_out:
        _log.warning(f"Left out {left_out.total()} of the {len(rows)} earlier runs: {reasons}.")


def _why_not(row: RunRow, formulation: Formulation) -> str | None:
    space = formulation.space
    if not row.error and any(name not in row.outputs for name in formulation.needs.returned):
        return "with a blank output"
    inputs = space.coding.fixed | row.inputs
    for name, entry in formulation.study.inputs.items():
        value = inputs.get(name, math.nan)
        if isinstance(value, float) and not math.isfinite(value):
            lost = [v for v in entry.choices if isinstance(v, str) and is_blank(v)]
            hint = f' (pandas reads "{lost[0]}" only with keep_default_na=False)' if lost else ""
            raise InputError(f"{row.place}: the input {name} has no value; give it one{hint}")
        if entry.integer and not entry.fixed and isinstance(value, float) and value % 1:
            return "with a fraction for an integer input"
    if broken := space.breach(inputs):
        return f"outside the inputs' ranges or constraints, as they break {broken}"
    if not any(row.arguments | each == row.arguments for each in formulation.study.experiments):
        return "made under another condition"
    for name, value in formulation.study.simulator.arguments.items():
        if not _same(row.arguments.get(name, value), value):
            return f"made with another {name}"
    return None


def _same(found: Any, value: Any) -> bool:
    """A table holds a list as text and "2" as a number, so only like is compared with like."""
    if isinstance(found, int | float) and isinstance(value, int | float):
        return math.isclose(found, value, rel_tol=1e-9)
    if isinstance(found, str) and isinstance(value, str):
        return found.removeprefix("'").split() == value.removeprefix("'").split()
    return type(found) is not type(value) or bool(found == value)
