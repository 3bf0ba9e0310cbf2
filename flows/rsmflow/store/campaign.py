"""Reading a campaign. It needs no lock, and is safe while a driver runs."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from rsmcore.formulation.curves import Arrays, unpacked
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.records import Batch, Checkpoint
from rsmcore.results.result import Result
from rsmcore.results.rounds import Round
from rsmcore.study.loading import parse_study
from rsmcore.study.model import Study
from rsmcore.types import Record
from rsmflow.simulators.description import FUNCTION
from rsmflow.store import disk
from rsmflow.store.layout import Layout, PathLike, folder_of
from rsmflow.store.manifest import read_manifest, upgraded_round

if TYPE_CHECKING:
    from rsmcore.loop import Loop


class RoundFile(Record):
    """A finished round. It repeats its runs, so either copy can stand in for the other."""

    format: int = 1
    round: Round
    checkpoint: Checkpoint
    runs: list[Run]
    result: Result | None = None  # of a closing round


class EarlierFile(Record):
    runs: list[Run]


@dataclass
class Progress:
    """What was stored at one moment."""

    rounds: list[Round] = field(default_factory=list)
    settled: list[Run] = field(default_factory=list)  # the runs of those rounds
    checkpoint: Checkpoint | None = None
    result: Result | None = None  # if the last round was a closing one
    batch: Batch | None = None  # the round under way
    pending: list[Run] = field(default_factory=list)  # those of `wanted` that have finished
    damage: list[str] = field(default_factory=list)  # files that a resume will make again

    @property
    def runs(self) -> list[Run]:
        return sorted(self.settled + self.pending, key=lambda run: run.run)

    @property
    def wanted(self) -> list[Request]:
        """The runs that were asked for, and that no finished round has taken in."""
        earlier = self.checkpoint.under_way if self.checkpoint else []
        return [*earlier, *(self.batch.requests if self.batch else [])]

    @property
    def good_runs(self) -> int:
        return sum(run.state == "ok" for run in self.runs)


class Campaign:
    """A campaign folder as it stood when first read. Make another to see what came since."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = folder_of(folder).resolve()
        self.layout = Layout(self.folder)
        self.manifest = read_manifest(self.layout)

    @property
    def budget(self) -> int:
        return self.manifest.budgets[-1].budget

    @cached_property
    def study(self) -> Study:
        """The stored study, with the latest budget."""
        return parse_study(self.manifest.study | {"budget": self.budget})

    def budget_of(self, iteration: int) -> int:
        """A round ends under the budget that it was designed with."""
        return [b.budget for b in self.manifest.budgets if b.iteration <= iteration][-1]

    @property
    def has_simulator(self) -> bool:
        """False for a campaign that is driven by ask and tell."""
        simulator = self.study.simulator
        return bool(simulator.python or simulator.command) or self.needs_function

    @property
    def needs_function(self) -> bool:
        """Whether its simulator was passed as `simulate`, and so is not stored."""
        return FUNCTION in self.manifest.fingerprint

    @property
    def base(self) -> Path:
        """The folder from which the study's paths count."""
        manifest = self.manifest
        stayed, moved = Path(manifest.base), (self.folder / manifest.base_from_here).resolve()
        names = [manifest.study_file] if manifest.study_file else list(manifest.fingerprint)
        came_along = any((moved / name).exists() for name in names)
        return moved if came_along or (moved.is_dir() and not stayed.is_dir()) else stayed

    @cached_property
    def earlier(self) -> list[Run]:
        """Runs made elsewhere, with iteration 0."""
        if not self.manifest.earlier:
            return []
        try:
            stored = disk.read(self.layout.earlier, EarlierFile)
        except disk.DamagedFile:
            stored = None
        if stored is None:
            raise disk.DamagedFile(
                f"{self.layout.earlier} is damaged or missing. Restore it, or give `rsmflow run` "
                "the same --earlier again."
            )
        return stored.runs

    def curves(self, run: Run) -> Arrays:
        """A run's curves and their axes, from their file."""
        return unpacked(self.layout.with_curves(run).curves)

    @cached_property
    def progress(self) -> Progress:
        """The rounds up to the first that is missing, and what there is of the next."""
        progress, upgrade = Progress(), partial(upgraded_round, study=self.manifest.study)
        for iteration in itertools.count(1):
            try:
                stored = disk.read(self.layout.round(iteration), RoundFile, upgrade)
            except disk.DamagedFile as damage:
                progress.damage.append(str(damage))
                break
            # After a damaged asynchronous round was made again, the next may not follow from it.
            if stored is None or stored.checkpoint.spent != len(progress.settled) + len(
                stored.runs
            ):
                break
            progress.rounds.append(stored.round)
            progress.settled += stored.runs
            progress.checkpoint, progress.result = stored.checkpoint, stored.result
        try:
            progress.batch = disk.read(self.layout.batch(iteration), Batch)
        except disk.DamagedFile as damage:
            progress.damage.append(str(damage))
        for request in progress.wanted:
            try:
                if run := self.layout.stored_run(request):
                    progress.pending.append(run)
            except disk.DamagedFile as damage:
                progress.damage.append(str(damage))
        return progress

    @cached_property
    def finished(self) -> bool:
        """Whether it has closed, and no larger budget or smaller tolerance has reopened it."""
        checkpoint = self.progress.checkpoint
        if checkpoint is None or checkpoint.closed_at is None:
            return False
        same = checkpoint.closed_at >= self.budget and checkpoint.tolerance == self.study.tolerance
        return same or self.loop().finished

    def loop(self) -> "Loop":
        """The loop after the last finished round. What is done with it is not stored."""
        from rsmcore.loop import Loop

        progress = self.progress
        study = self.study.model_copy(update={"budget": self.budget_of(len(progress.rounds) + 1)})
        return Loop(study, progress.checkpoint, progress.settled, progress.rounds, self.earlier)

    def result(self) -> Result | None:
        """The result with its record: provisional while unfinished, None until a round worked."""
        progress = self.progress
        if self.finished and progress.result is not None:
            return progress.result.with_record(
                self.study, progress.settled, progress.rounds, self.earlier
            )
        return self.loop().provisional()
