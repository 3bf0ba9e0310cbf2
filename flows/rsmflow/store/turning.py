"""The round in which a campaign takes up its revisions."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from importlib.metadata import version

from rsmcore.formulation import Formulation
from rsmcore.formulation.revised import allowed
from rsmcore.loop import Loop
from rsmcore.loop.records import Batch, Candidate, Checkpoint, Stage
from rsmcore.loop.revising import taken_up, tried_at
from rsmcore.results.revisions import Revision
from rsmcore.results.rounds import Round, Verdict
from rsmcore.study.model import Study
from rsmflow.store import disk
from rsmflow.store.layout import Layout
from rsmflow.store.manifest import FORMAT
from rsmflow.store.progress import Progress, RoundFile

_DROPPED = " The study no longer allows those inputs, so no run is made there."


def turning_round(
    layout: Layout,
    study: Study,
    progress: Progress,
    revisions: Sequence[Revision],
    withdraw: bool = False,
) -> RoundFile | None:
    """The round that takes up the new revisions, in place of the one under way, if it is due.

    With `withdraw`, it is due anyway, and the runs that are not made yet are no longer wanted.
    """
    before, batch = progress.checkpoint or Checkpoint(method={}), progress.batch
    # Rounds beyond a damaged one are first made again as they were.
    if later := _batch(layout, before.iteration + 2):
        revisions = revisions[: later.revision]
    elif progress.stranded:
        return None
    new = revisions[before.revision :]
    confirming = before.stage is not None or (batch is not None and batch.answer is not None)
    if confirming and all(revision.kind == "try" for revision in new):
        new, revisions = [], revisions[: before.revision]
    if not (new or withdraw or (progress.late and not confirming)):
        return None
    formulation = Formulation.of(study)
    taken = sorted([*progress.pending, *progress.late], key=lambda run: run.run)
    made = {run.run for run in taken}
    centre = progress.rounds[-1].centre if progress.rounds else None
    moved = any(re.search(r"\.start was ", line) for each in new for line in each.changes)
    after = taken_up(
        formulation,
        before,
        revisions,
        [*progress.settled, *taken],
        [request for request in progress.wanted if request.run not in made],
        _last_stage(layout, progress),
        None if moved else centre,
        withdraw,
    )
    why = "; ".join(map(str, new)) or ("time is short" if withdraw else "withdrawn runs came in")
    record = Round(
        iteration=after.iteration,
        purpose="revision",
        runs=len(taken),
        spent=after.spent,
        budget=study.budget,
        centre=centre or formulation.space.named(formulation.start),
        fit={},
        verdict=Verdict(
            decision="answer stands" if after.stage else "start afresh", reason=f"Revised: {why}."
        ),
        best=None,
        release=version("rsmflow"),
    )
    return RoundFile(format=FORMAT, round=record, checkpoint=after, runs=taken, revisions=[*new])


def _batch(layout: Layout, iteration: int) -> Batch | None:
    with contextlib.suppress(disk.DamagedFile):
        return disk.read(layout.batch(iteration), Batch)
    return None


def _last_stage(layout: Layout, progress: Progress) -> Stage | None:
    """That of the confirmation with which the campaign stands closed, if it does."""
    result, batch = progress.result, _batch(layout, len(progress.rounds))
    if result is None or progress.batch or batch is None or batch.answer is None:
        return None
    return batch.stage or Stage(
        since=batch.iteration,
        budget=progress.rounds[-1].budget,
        stop_reason=result.stop_reason,
        candidates=[Candidate(answer=batch.answer)],
    )


def announced(turn: RoundFile, loop: Loop) -> Iterator[str]:
    """What the round has taken up, for the user. `loop` is the one that follows it."""
    first = turn.checkpoint.revision - len(turn.revisions) + 1
    for number, revision in enumerate(turn.revisions, first):
        dropped = revision.kind == "try" and not tried_at(loop.formulation, revision)
        yield f"Revision {number}: {revision}." + _DROPPED * dropped
    if turn.revisions:
        yield outlook(loop)


def outlook(loop: Loop) -> str:
    """How many runs still count after a revision, and what the budget leaves."""
    study, space = loop.study, loop.formulation.space
    if loop.checkpoint.stage is not None:
        return "The answer stands."
    runs = [run for run in loop.counted() if run.iteration]
    words = f"{len(runs)} of {len(loop.runs)} runs still count"
    if outside := sum(not allowed(study, space, run) for run in runs):
        words += f"; {outside} of them lie where no answer can now, and only inform the models"
    left = study.budget + loop.checkpoint.overdrawn - loop.spent - len(loop.checkpoint.under_way)
    words += f". The budget leaves {max(left, 0)} more."
    if left < loop.kept:
        enough = study.budget - left + loop.kept
        words += f" A new answer takes {loop.kept} fresh runs to confirm: give --budget {enough}"
        words += ", or more to search on."
    return words
