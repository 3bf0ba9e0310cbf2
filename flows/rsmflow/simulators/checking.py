"""A trial of a study's simulator, told in words as it goes."""

import math
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rsmcore.digits import assignments, number
from rsmcore.errors import CampaignError
from rsmcore.formulation import Formulation
from rsmcore.formulation.runs import Run
from rsmcore.formulation.space import Space
from rsmcore.loop import Loop
from rsmcore.loop.loading import load_study
from rsmcore.study.claims import runs_for_tails
from rsmcore.study.model import Study
from rsmflow.files.study_file import read_study
from rsmflow.simulators.children import close_children
from rsmflow.simulators.curve_checks import about_curves
from rsmflow.simulators.description import Simulator
from rsmflow.simulators.execution import execute
from rsmflow.simulators.preparation import prepare
from rsmflow.simulators.survey import survey
from rsmflow.store.status import measured, span

_QUICK = 30.0  # seconds for all runs, below which they are the lesser part of a campaign
_FRAME = re.compile(r'^  File ("(?!.*(?:-packages|/lib/python3)).*", line \d+)', re.MULTILINE)


def check_study(
    study_file: Path, seed_test: bool, then: Callable[[Study, Simulator, Run], None] | None = None
) -> Iterator[str]:
    """Lines for the user. Raises `CampaignError` if a run fails, and keeps that run's folder.

    `then` is given the first run, once all is well on this machine.
    """
    study = load_study(read_study(study_file))
    study.simulator.retries = 0  # a fault should show at once
    loop = Loop(study)
    formulation, needed, needs = loop.formulation, loop.formulation.outputs, loop.formulation.needs
    simulator = prepare(study, study_file.parent, loop.argument_names)
    yield (
        f"The study is valid: {'; '.join(each.text for each in formulation.joint.responses)}; "
        f"{len(study.inputs)} input(s); {study.budget} runs; method {study.method}."
    )
    yield f"Simulator files: {', '.join(list(simulator.fingerprint)[:20]) or 'none of your own'}"
    yield from (f"Warning: {warning}" for warning in simulator.warnings)
    yield from _about_inputs(study)
    yield from _about_formulas(study)
    start = formulation.space.named(formulation.start)
    # Of several experiments, the longest is the one that an axis is likeliest to fall short of.
    longest = max(needs.series, key=lambda each: (each.at or [0])[-1], default=None)
    request = next(r for r in loop.design().requests if not longest or longest.applies(r.arguments))
    request = request.model_copy(update={"inputs": start})
    surveyed: list[str] = []

    def run(seed: int) -> Run:
        folder = Path(tempfile.mkdtemp(prefix="rsmflow-check-"))
        made = None
        try:
            made = execute(simulator, request.model_copy(update={"seed": seed}), needs, folder)
            surveyed[:] = survey(study.simulator, folder, needs.sequences)
        finally:
            if made is None or made.state == "ok" or not any(folder.iterdir()):
                shutil.rmtree(folder, ignore_errors=True)
        if made.state == "failed":
            paths = "".join(line for line in surveyed if line.startswith("\nPaths"))
            clues = _clues(made, folder) + ("" if "It has:" in str(made.error) else paths)
            kept = f"\nIts logs and files are in {folder}" if folder.exists() else ""
            raise CampaignError(f"The trial run with seed {seed} failed: {made.error}{clues}{kept}")
        if ambiguity := formulation.ambiguity(made):
            raise CampaignError(ambiguity)
        return made

    try:
        yield f"\nTrial run at {assignments(start, 6)}, with seed {request.seed}:"
        first = run(request.seed)
        yield from _outputs(first, formulation)
        yield from about_curves(first, formulation)
        yield from surveyed
        yield f"\n{_estimate(study, first.duration or 0.0)}"
        if seed_test and study.simulator.deterministic:
            close_children()
            yield f"\n{_repeat_verdict(first, run(request.seed // 2 + 2), needed)}"
        elif seed_test:
            # The repeat comes second in a new process, which shows up any state that a run keeps.
            close_children()
            other, again = run(request.seed // 2 + 2), run(request.seed)
            yield f"\n{_seed_verdict(first, again, other, needed)}"
    finally:
        close_children()
    if then:
        then(study, simulator, first)


def _about_inputs(study: Study) -> Iterator[str]:
    for name, entry in study.inputs.items():
        if entry.wants_log:
            decades = math.log10(entry.ends[1] / entry.ends[0])
            yield (
                f"Hint: {name} spans {decades:.0f} decades. Give it log = true if ratios matter "
                "more than differences, or log = false to silence this."
            )
    for name in Space.of(study).coding.derived:
        yield f"{name} is worked out from the other inputs, so that every run meets the equalities."


def _about_formulas(study: Study) -> Iterator[str]:
    objectives = [formula for _, formula in study.objectives]
    for formula in objectives:
        if not study.terms_of([formula]):
            yield f"{formula} names inputs alone, so it is worked out and never modelled."
    if wanted := runs_for_tails(objectives, study.output_constraints, study.budget):
        kept = f"{study.confirm} runs are kept to confirm the answer"
        short = f"Warning: {kept}, and a whole interval for its tails takes {wanted}; raise "
        mend = "confirm." if 2 * wanted <= study.budget else f"the budget to {2 * wanted}."
        yield f"{kept}, enough for its tails." if (study.confirm or 0) >= wanted else short + mend


def _clues(run: Run, folder: Path) -> str:
    """Where a Python simulator raised, and the commonest cause."""
    text = "".join(log.read_text("utf-8", "replace") for log in folder.glob("*/stderr.log"))
    clues = [f"It was raised in {place}." for place in _FRAME.findall(text)[-1:]]
    if clues and re.search(r"(Type|Index)Error.*\b(int|integers?)\b", run.error or ""):
        clues.append("Inputs are floats, unless the study gives them integer = true.")
    return "".join(f"\n{clue}" for clue in clues)


def _outputs(run: Run, formulation: Formulation) -> Iterator[str]:
    needed = list(dict.fromkeys([*formulation.outputs, *formulation.needs.numbers]))
    names = [*needed, *(name for name in run.outputs if name not in needed)][: len(needed) + 20]
    width = max(map(len, names))
    for name in names:
        value = run.outputs[name]
        text = number(value, 6) if isinstance(value, float) else repr(value)[:60]
        yield f"  {name:<{width}}  {text}" + ("" if name in needed else "  (kept, not used)")
        if isinstance(value, list) and len(value) > 1 and isinstance(value[0], int | float):
            yield f"  Hint: if {name} is a curve, name it and its axis under [curves]."


def _estimate(study: Study, duration: float) -> str:
    text = f"It took {measured(duration)}. At that pace {study.budget} runs take "
    text += f"{span(study.budget * duration)} one at a time"
    if study.parallel > 1:
        waves = math.ceil(study.budget / study.parallel)
        text += f", and at best {span(waves * duration)} on {study.parallel} workers"
    if study.budget * duration < _QUICK:
        text += ". Starting the servers and choosing the runs will take longer than that"
    limit = study.simulator.timeout
    if limit and duration > limit / 2:
        text += f".\nWarning: the timeout of {span(limit)} leaves little room for a slower run"
    return f"{text}."


def _repeat_verdict(first: Run, other: Run, needed: Sequence[str]) -> str:
    for name in needed:
        if (a := first.outputs[name]) != (b := other.outputs[name]):
            return (
                f"Warning: the study has deterministic = true, but a repeat gave {name} = {b!r} "
                f"after {a!r}. Remove that key."
            )
    return "The simulator is deterministic: a repeat gave the same outputs."


def _seed_verdict(first: Run, again: Run, other: Run, needed: Sequence[str]) -> str:
    for name in needed:
        if not math.isclose(a := first.outputs[name], b := again.outputs[name], rel_tol=1e-12):
            return (
                f"Warning: the seed is not honoured: one seed gave {name} = {a!r}, then {b!r}. "
                "Draw every random number from the seed. Until then a campaign cannot be repeated "
                "exactly, and should set crn = false."
            )
    if all(first.outputs[name] == other.outputs[name] for name in needed):
        return (
            "Warning: another seed gave the same outputs. That is right for a simulator without "
            "noise: set deterministic = true under [simulator]. If yours has noise, it ignores "
            "the seed, and intervals would be too narrow."
        )
    return "The seed is honoured: the same seed gave the same outputs, and another gave others."
