"""Taking up revisions: which runs still count, and where the campaign goes on from.

A revision ends the round under way. The method then starts afresh, and all runs until then guide
it as a warm start's do. No run is deleted, and no number is given twice.
"""

from collections.abc import Container, Sequence

from rsmcore.formulation import Formulation
from rsmcore.formulation.revised import allowed, completed, placed, restated
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.batching import Batcher
from rsmcore.loop.calling import finished
from rsmcore.loop.records import Checkpoint, Stage
from rsmcore.methods.registry import method_for
from rsmcore.results.revisions import Revision, exclusions
from rsmcore.types import Inputs

_CLOSING = ("confirm", "baseline")
_ASKED = ("try", "retry")


def counted(formulation: Formulation, runs: Sequence[Run], excluded: Container[int]) -> list[Run]:
    """The runs that the study can use, as it sees them. Earlier ones count back from -1."""
    before, needed = sum(not run.iteration for run in runs), formulation.outputs
    numbers = [run.run if run.iteration else at - before for at, run in enumerate(runs)]
    kept = (run for run, number in zip(runs, numbers, strict=True) if number not in excluded)
    found = []
    for run in placed(formulation.study, formulation.space, kept):
        if run.state == "ok" and not run.outputs.keys() >= set(needed):
            continue
        # It may have failed for an output that no longer matters, or the other way round.
        usable = all(isinstance(run.outputs.get(name), int | float) for name in needed)
        if usable != (run.state == "ok") and not formulation.needs.used:
            judged = finished(run.request, run.outputs, needed)
            run = run.model_copy(update={"state": judged.state, "error": judged.error})
        found.append(run)
    return found


def taken_up(
    formulation: Formulation,
    before: Checkpoint,
    revisions: Sequence[Revision],
    runs: Sequence[Run],
    unmade: Sequence[Request],
    standing: Stage | None = None,
    origin: Inputs | None = None,
    withdraw: bool = False,
) -> Checkpoint:
    """The checkpoint that takes the place of the round after `before`.

    `runs` are all that have finished, and `unmade` the others that were asked for. `standing` is
    the last stage of a confirmation that has ended, and `origin` the best point so far. With
    `withdraw`, only the runs that the user asked for are still wanted.
    """
    study, new, excluded = formulation.study, revisions[before.revision :], exclusions(revisions)
    restates = any(revision.restates for revision in new)
    made = {run.run: run for run in runs}

    def wanted(request: Request) -> bool:
        if withdraw or request.purpose in _CLOSING:
            return request.purpose in _ASKED
        return not restates or _still_fits(formulation, request)

    withdrawn = [request for request in before.withdrawn if request.run not in made]
    withdrawn += [request for request in unmade if not wanted(request)]
    under_way = [request for request in unmade if wanted(request)]
    cut = {"spent": len(runs), "under_way": under_way, "withdrawn": withdrawn}
    after = before.model_copy(update=cut | {"revision": len(revisions)})
    # What the user asked for under the old study is asked for again under the new.
    again = [request for request in unmade if not wanted(request) and request.purpose in _ASKED]
    again += [made[n] for each in new if each.kind in ("retry", "outage") for n in each.runs]
    asked = _asked_for(formulation, after, new, again)
    tried = sum(request.purpose == "try" for request in asked)
    used = len(runs) + len(under_way) + len(asked) - sum(number >= 0 for number in excluded)
    left = study.budget + before.overdrawn - study.reserved - used
    after = after.model_copy(
        update={
            "iteration": before.iteration + 1,
            "under_way": [*under_way, *asked],
            "waiting": bool(under_way or asked),
            "closed_at": None,
            "timed_out": False,
            "idle": 0,
        }
    )
    untouched = not restates and excluded == exclusions(revisions[: before.revision])
    if standing and untouched and len(asked) == tried and (not tried or left <= 0):
        # Nothing that the answer rests on has changed, and no other could be confirmed.
        stage = standing.model_copy(update={"confirm": 0, "baseline": 0})
        return after.model_copy(update={"stage": stage})
    restart = {"since": after.iteration, "method": {}, "stage": None, "origin": origin}
    # A tried run must not cost the answer its confirmation.
    overdrawn = before.overdrawn + min(tried, max(0, -left))
    return after.model_copy(update=restart | {"overdrawn": overdrawn})


def _still_fits(formulation: Formulation, request: Request) -> bool:
    """Whether the study could have asked for this very run."""
    study = formulation.study
    given = study.simulator.arguments | method_for(formulation).arguments()
    return (
        request.inputs.keys() == study.inputs.keys()
        and request.arguments.keys() == given.keys() | study.noise.keys() | study.conditions.keys()
        and study.simulator.arguments.items() <= request.arguments.items()
        and allowed(study, formulation.space, request)
    )


def tried_at(formulation: Formulation, revision: Revision) -> Inputs | None:
    """The inputs that it asks to try, unless the study has since ruled them out."""
    inputs = completed(formulation.study, revision.inputs)
    whole = len(inputs) == len(formulation.study.inputs)
    return inputs if whole and not formulation.space.breach(inputs) else None


def _asked_for(
    formulation: Formulation, after: Checkpoint, new: Sequence[Revision], again: Sequence[Request]
) -> list[Request]:
    """The runs to retry and to try, as far as the study allows them by now."""
    study, space = formulation.study, formulation.space
    batcher = Batcher(formulation, after, method_for(formulation).arguments())
    for request in again:
        if allowed(study, space, request) and (inputs := restated(study, space, request)):
            purpose = "retry" if isinstance(request, Run) else request.purpose
            batcher.given(space.vector(inputs), purpose, request)
    for revision in (revision for revision in new if revision.kind == "try"):
        if inputs := tried_at(formulation, revision):
            for _ in range(revision.count):
                batcher.given(space.vector(inputs), "try")
    return batcher.requests
