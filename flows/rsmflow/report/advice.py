"""What to do next."""

import math
import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass

from rsmcore.digits import written
from rsmcore.results import wording
from rsmcore.results.calibration import Calibration
from rsmcore.results.result import Result
from rsmflow.plots.scene import Scene
from rsmflow.store.campaign import Campaign
from rsmflow.store.status import Status

_IDLE = 0.001  # an input with a smaller share of every output's variation
_MUCH = 0.2  # left to gain, as a share of the gain over the start


@dataclass(frozen=True)
class Step:
    text: str
    command: str | None = None  # to be given in the folder that holds the campaign's


def next_steps(campaign: Campaign | None, status: Status, scene: Scene) -> list[Step]:
    """The most pressing first, and no command twice. A bare result gets no commands."""
    result = scene.result
    if result is None or status.state != "finished":
        return [_unfinished(campaign, status)]
    if result.feasible == "no":
        return list(_infeasible(campaign, result))
    if result.calibration:
        return list(_calibrated(campaign, result, result.calibration))
    if not result.searched and scene.formulation.space.size:
        return list(_tested(campaign, result))
    steps = list(_doubts(campaign, scene, result))
    if result.objectives:
        return [*steps, *_choosing(campaign)]
    if not steps and _much_is_left(result):
        text = "These inputs are the best that the runs can vouch for, but better ones may exist."
        steps.append(Step(f"{text} {wording.left_to_gain(result)}", _more(campaign)))
    elif not steps and result.optimality != "rejected":
        steps.append(Step("Use these inputs, and quote the intervals with the means."))
    if not scene.has_maps:  # every design has been run, so there is nowhere else to look
        if result.optimality == "inconclusive":
            text = "Do not call it the best design yet. More runs go to the close ones."
            steps.append(Step(text, _more(campaign)))
        return steps
    last = _optimality(campaign, scene, result)
    steps.append(Step(last.text) if last.command in [step.command for step in steps] else last)
    return [*steps, *_ends(scene, result)]


def _calibrated(campaign: Campaign | None, result: Result, found: Calibration) -> Iterator[Step]:
    if result.optimality != "consistent" or result.feasible == "undecided":
        yield Step("The runs have not settled the fit yet. Give it more.", _more(campaign))
    elif found.fit == "inadequate":
        yield Step(
            "Do not quote these inputs yet. See in the residuals below where the model misses, and "
            "check the units, the ranges and sd."
        )
    elif found.alternatives or found.unidentified:
        yield Step(
            "Other inputs explain the data as well. Narrow the ranges by what else you know, or "
            "add another experiment; `rsmflow run --revise` keeps the runs."
        )
    else:
        yield Step("Use these inputs, and quote their intervals with them.")


def _much_is_left(result: Result) -> bool:
    left, gained = result.left_to_gain, result.gain and result.gain.gain.mean
    if left is None or result.stop_reason == "tolerance":
        return False
    return left.estimate > _MUCH * max(gained or 0.0, 0.0) > 0


def _command(verb: str, campaign: Campaign | None, *words: str) -> str | None:
    if campaign is None:
        return None
    name = campaign.folder.name
    if verb == "resume" and campaign.needs_function:
        budget = f", budget={words[-1]}" if words else ""
        return f"rsmflow.resume({name!r}, simulate=function{budget})"
    return shlex.join(["rsmflow", verb, f"./{name}" if name.startswith("-") else name, *words])


def _more(campaign: Campaign | None, runs: int | None = None) -> str | None:
    """The command for more runs: by default, as many again."""
    if campaign is None:
        return None
    verb = "resume" if campaign.has_simulator else "ask"
    return _command(verb, campaign, "--budget", str(campaign.budget + (runs or campaign.budget)))


def _unfinished(campaign: Campaign | None, status: Status) -> Step:
    if status.state == "running":
        return Step("Wait, and bring this page up to date later.", _command("report", campaign))
    if status.state == "waiting":
        return Step("List the next runs, make them, and hand them in.", _command("ask", campaign))
    first = "Mend the cause of the error above, and go on" if status.state == "failed" else "Go on"
    return Step(f"{first}. No finished run is made again.", _command("resume", campaign))


def _infeasible(campaign: Campaign | None, result: Result) -> Iterator[Step]:
    missed = [entry for entry in result.constraints if (entry.margin.mean or 0) < 0]
    short = "; ".join(f"{entry.constraint} is {wording.margin(entry)}" for entry in missed)
    yield Step(f"Do not use these inputs as they are: {short or 'they miss a constraint'}.")
    if result.searched:
        yield Step(
            "If the limits can move, loosen them by more than that. Or widen the inputs' ranges. "
            "Then run the study with --revise, which keeps the runs."
        )
        yield Step(
            "No search can prove that there is no feasible point. If you believe in one, put the "
            "start near it, or give this search more runs.",
            _more(campaign),
        )


def _tested(campaign: Campaign | None, result: Result) -> Iterator[Step]:
    if result.optimality == "rejected":
        yield Step("Search on from this point: make it the start in the study, and run that.")
    elif result.optimality == "consistent":
        yield Step("Look for no better point nearby. The test cannot see one that is far away.")
    elif runs := result.kkt.runs_to_settle:
        # As many as the test takes when it is reopened.
        more = _more(campaign, math.ceil(1.5 * runs))
        yield Step("Do not call it optimal yet. More runs should settle that.", more)
    else:
        yield Step("Do not call it optimal. Change what the reason above names, and test again.")
    if result.feasible == "undecided":
        yield Step(
            "The point is too near a limit to tell which side it is on. For one that is safely "
            'inside, search with method = "auto".'
        )


def _choosing(campaign: Campaign | None) -> Iterator[Step]:
    yield Step(
        "Pick the point of the front that suits you. The compromise only balances the objectives' "
        "ranges, and knows nothing of what they are worth.",
        _command("export", campaign, "front.csv", "--front"),
    )
    yield Step(
        "To refine and confirm another point, keep one objective, turn the others into constraints "
        "at that point's values, and give the new study these runs as earlier ones."
    )


def _doubts(campaign: Campaign | None, scene: Scene, result: Result) -> Iterator[Step]:
    """What stands between the user and the answer."""
    there = [run.state for run in scene.runs if run.inputs == result.inputs]
    if (
        "failed" in there
        or result.stop_reason == "failures"
        or result.failed_runs > result.runs / 5
    ):
        where = f", {there.count('failed')} of them at the answer" if "failed" in there else ""
        yield Step(
            f"Look into the failed runs below: {result.failed_runs} in all{where}. The figures "
            "leave them out, so they hold only for runs that work."
        )
    if result.feasible == "undecided":
        text = "Do not count on the constraints being met yet. More runs narrow their intervals."
        yield Step(text, _more(campaign))
    if result.intervals != "confirmation":
        yield Step(
            "Check the answer on fresh runs before you quote it, since the runs that chose it "
            "flatter it. The study's key confirm keeps runs for that."
        )
    # To leave a start that misses a constraint is worth a loss.
    if result.gain is not None and not result.gain.significant and not result.gain.start_misses:
        if result.inputs == result.start or (result.gain.gain.high or 0) < 0:
            yield Step("Stay with the start: the search found nothing that beats it.")
        else:
            yield Step(
                "Do not claim a gain over the start: it could be chance. The study's keys confirm "
                "and baseline set how many runs measure it."
            )


def _optimality(campaign: Campaign | None, scene: Scene, result: Result) -> Step:
    study = campaign.manifest.study_file if campaign and not campaign.needs_function else None
    if result.optimality == "rejected":
        return Step("Search on, since the test found room to improve.", _more(campaign))
    if result.optimality == "consistent":
        text = "The optimality test cannot see a better point that is far away."
        if result.method != "global" and scene.study.starts == 1:
            only_auto = scene.study.needs_auto or scene.formulation.space.category.any()
            other = "another start" if only_auto else 'starts = 4 or method = "global"'
            text += f" If you suspect one, try {other}."
        return Step(text)
    if scene.study.needs_auto:
        return Step("Do not call it optimal yet. More runs may settle that.", _more(campaign))
    if not (study and campaign and campaign.has_simulator):
        return Step(
            "Before you call it optimal, test that: make it the start of a study with "
            'method = "verify".'
        )
    # The test has none of the search's runs, so it needs as many again.
    needed = result.kkt.runs_to_settle
    budget = ["--budget", str(needed + result.runs)] if needed else []
    at = ",".join(f"{name}={written(value)}" for name, value in result.inputs.items())
    path = os.path.relpath(campaign.base / study, campaign.folder.parent)
    return Step(
        "Before you call it optimal, test that on runs of its own.",
        shlex.join(["rsmflow", "verify", path, "--at", at, *budget]),
    )


def _ends(scene: Scene, result: Result) -> Iterator[Step]:
    """Where the user's own ranges hold the answer back."""
    space = scene.formulation.space
    point = space.vector(result.inputs)
    touching = (point - space.low < 1e-6 * space.width) | (space.high - point < 1e-6 * space.width)
    # A switch is always at an end, and a category has none.
    switch = (space.integer & (space.width == 1)) | space.category
    names = [name for name, end in zip(space.names, touching & ~switch, strict=True) if end]
    if set(scene.formulation.labels) <= set(result.effects):  # an idle input may drift anywhere
        names = [name for name in names if result.largest_effect(name) >= _IDLE]
    if names:
        yield Step(
            f"The answer lies at the end of the range of {', '.join(names)}. If that can be "
            "wider, a better point may lie beyond: widen it, and run the study with --revise."
        )
