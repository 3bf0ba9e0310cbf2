"""The rounds and runs in a campaign folder, as far as they can be read."""

import contextlib
from dataclasses import dataclass, field
from functools import partial

from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.records import Batch, Checkpoint
from rsmcore.results.result import Result
from rsmcore.results.revisions import Revision
from rsmcore.results.rounds import Round, Verdict
from rsmcore.types import Json, Record
from rsmflow.store import disk
from rsmflow.store.layout import Layout
from rsmflow.store.manifest import upgraded_round


class RoundFile(Record):
    """A finished round. It repeats its runs, so either copy can stand in for the other."""

    format: int = 1
    round: Round
    checkpoint: Checkpoint
    runs: list[Run]
    result: Result | None = None  # of a closing round
    revisions: list[Revision] = []  # that it took up; they too have files of their own


@dataclass
class Progress:
    """What was stored at one moment."""

    rounds: list[Round] = field(default_factory=list)
    settled: list[Run] = field(default_factory=list)  # the runs of those rounds
    checkpoint: Checkpoint | None = None
    result: Result | None = None  # if the last round was a closing one
    revisions: dict[int, Revision] = field(default_factory=dict)  # those rounds', by number
    batch: Batch | None = None  # the round under way
    pending: list[Run] = field(default_factory=list)  # those of `wanted` that have finished
    late: list[Run] = field(default_factory=list)  # withdrawn, and finished all the same
    stranded: list[Run] = field(default_factory=list)  # of rounds beyond a damaged file
    damage: list[str] = field(default_factory=list)

    @property
    def runs(self) -> list[Run]:
        runs = [*self.settled, *self.pending, *self.late, *self.stranded]
        return sorted(runs, key=lambda run: run.run)

    @property
    def wanted(self) -> list[Request]:
        """The runs that were asked for, and that no finished round has taken in."""
        earlier = self.checkpoint.under_way if self.checkpoint else []
        return [*earlier, *(self.batch.requests if self.batch else [])]

    @property
    def good_runs(self) -> int:
        return sum(run.state == "ok" for run in self.runs)

    def add(self, stored: RoundFile) -> None:
        self.rounds.append(stored.round)
        self.settled += stored.runs
        self.checkpoint, self.result = stored.checkpoint, stored.result
        first = stored.checkpoint.revision - len(stored.revisions) + 1
        self.revisions |= dict(enumerate(stored.revisions, first))


def read_progress(layout: Layout, study: Json) -> Progress:
    """The rounds up to the last that is whole, and what there is of the next."""
    progress, upgrade = Progress(), partial(upgraded_round, study=study)
    for iteration in range(1, layout.last_round() + 1):
        try:
            stored = disk.read(layout.round(iteration), RoundFile, upgrade)
        except disk.DamagedFile as damage:
            progress.damage.append(str(damage))
            continue
        if stored is None:
            progress.damage.append(f"{layout.round(iteration)} is missing")
        elif (
            iteration > len(progress.rounds) + 1 and not _bridge(layout, progress, stored)
        ) or stored.checkpoint.spent != len(progress.settled) + len(stored.runs):
            break
        else:
            progress.add(stored)
    iteration = len(progress.rounds) + 1
    try:
        progress.batch = disk.read(layout.batch(iteration), Batch)
    except disk.DamagedFile as damage:
        progress.damage.append(str(damage))
    withdrawn = progress.checkpoint.withdrawn if progress.checkpoint else []
    for requests, runs in ((progress.wanted, progress.pending), (withdrawn, progress.late)):
        for request in requests:
            try:
                runs += filter(None, [layout.stored_run(request)])
            except disk.DamagedFile as damage:
                progress.damage.append(str(damage))
    if progress.damage:
        known = {request.run for request in [*progress.settled, *progress.wanted, *withdrawn]}
        progress.stranded = _runs(layout, set(layout.stored_runs()) - known)
    return progress


def _runs(layout: Layout, numbers: set[int]) -> list[Run]:
    found: list[Run] = []
    for number in sorted(numbers):
        with contextlib.suppress(disk.DamagedFile):
            found += filter(None, [disk.read(layout.run(number), Run)])
    return found


def _bridge(layout: Layout, progress: Progress, following: RoundFile) -> bool:
    """Stand in for the rounds before `following`, whose runs still have their own files."""
    after = following.checkpoint
    others = [*progress.settled, *following.runs, *after.under_way, *after.withdrawn]
    numbers = set(range(after.begun)) - {request.run for request in others}
    if len(runs := _runs(layout, numbers)) < len(numbers):
        return False
    progress.settled += runs
    verdict = Verdict(decision="unknown", reason="This round's file is lost; its runs are not.")
    for iteration in range(len(progress.rounds) + 1, following.round.iteration):
        own = sum(run.iteration == iteration for run in runs)
        lost = {"iteration": iteration, "purpose": "unknown", "runs": own, "verdict": verdict}
        blank = {"spent": len(progress.settled), "closing": False, "fit": {}, "best": None}
        progress.rounds.append(following.round.model_copy(update=lost | blank))
    return True
