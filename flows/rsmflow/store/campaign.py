"""Reading a campaign. It needs no lock, and is safe while a driver runs."""

import shlex
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from rsmcore.formulation.curves import Arrays, unpacked
from rsmcore.formulation.runs import Run
from rsmcore.results.result import Result
from rsmcore.results.revisions import Revision, exclusions
from rsmcore.study.loading import parse_study
from rsmcore.study.model import Study
from rsmcore.types import Json, Record
from rsmflow.simulators.description import FUNCTION
from rsmflow.store import disk
from rsmflow.store.layout import Layout, PathLike, folder_of
from rsmflow.store.manifest import read_manifest
from rsmflow.store.progress import Progress, RoundFile, read_progress
from rsmflow.store.revisions import latest_manifest, read_revisions

if TYPE_CHECKING:
    from rsmcore.loop import Loop


class EarlierFile(Record):
    runs: list[Run]


class Campaign:
    """A campaign folder as it stood when first read. Make another to see what came since."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = folder_of(folder).resolve()
        self.layout = Layout(self.folder)
        self.manifest = latest_manifest(self.layout, read_manifest(self.layout))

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

    def resume_command(self, budget: int | None = None) -> str:
        """To be pasted as it is."""
        if self.needs_function:
            more = f", budget={budget}" if budget else ""
            return f"rsmflow.resume({str(self.folder)!r}, simulate=function{more})"
        return f"rsmflow resume {shlex.quote(str(self.folder))}" + f" --budget {budget}" * bool(
            budget
        )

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
        return read_progress(self.layout, self.manifest.study)

    @cached_property
    def revisions(self) -> list[Revision]:
        """Also those that no round has taken up yet."""
        return read_revisions(self.layout, self.progress.revisions)

    @cached_property
    def excluded(self) -> dict[int, str]:
        """The runs that no longer count, each with its reason."""
        return exclusions(self.revisions)

    @cached_property
    def turn(self) -> RoundFile | None:
        """The round that is due to take up new revisions. All that is read here counts it in."""
        progress = self.progress
        taken_up = progress.checkpoint.revision if progress.checkpoint else 0
        if len(self.revisions) == taken_up and not progress.late:
            return None
        from rsmflow.store.turning import turning_round

        return turning_round(self.layout, self.study, progress, self.revisions)

    @cached_property
    def runs(self) -> list[Run]:
        """The finished runs that the study can use, as it sees them; the earlier ones first."""
        runs = self.renewed([*self.earlier, *self.progress.runs])
        if not self.revisions:
            return runs
        from rsmcore.formulation import Formulation
        from rsmcore.loop.revising import counted

        return counted(Formulation.of(self.study), runs, self.excluded)

    @property
    def concluded(self) -> Result | None:
        """The result of the last round, if that closed it and nothing has happened since."""
        progress = self.progress
        timed_out = progress.checkpoint and progress.checkpoint.timed_out
        stands = self.finished or (timed_out and not (progress.batch or self.turn))
        return progress.result if stands else None

    @cached_property
    def finished(self) -> bool:
        """Whether it has closed, and no revision, budget, tolerance or new start reopens it."""
        checkpoint = self.progress.checkpoint
        if checkpoint is None or checkpoint.closed_at is None or self.turn:
            return False
        same = checkpoint.closed_at >= self.budget and checkpoint.tolerance == self.study.tolerance
        return (same and not checkpoint.timed_out) or self.loop().finished

    def loop(self) -> "Loop":
        """The loop after the last finished round. What is done with it is not stored."""
        from rsmcore.loop import Loop

        progress, turn = self.progress, self.turn
        checkpoint, runs, rounds = progress.checkpoint, progress.settled, progress.rounds
        if turn:
            checkpoint, runs, rounds = turn.checkpoint, [*runs, *turn.runs], [*rounds, turn.round]
        study = self.study.model_copy(update={"budget": self.budget_of(len(rounds) + 1)})
        runs, earlier = self.renewed(runs), self.renewed(self.earlier)
        return Loop(study, checkpoint, runs, rounds, earlier, revisions=self.revisions)

    def renewed(self, runs: list[Run]) -> list[Run]:
        """Those from before the study was revised, with what it now takes from their curves."""
        if not (self.manifest.revised and (self.study.curves or self.study.match)):
            return runs
        from rsmcore.formulation.needs import Needs
        from rsmcore.loop.calling import refinished

        needs = Needs.of(self.study)

        def kept(run: Run) -> Json:
            return {name: value for name, value in run.outputs.items() if name != needs.misfit}

        def renewed(run: Run) -> Run:
            new = refinished(run, self.curves(run), needs)
            # One that was never asked for an output has not failed, and has nothing to give.
            return run.model_copy(update={"outputs": kept(run)}) if new.missing else new

        old = self.manifest.revised
        return [renewed(r) if r.revision < old or not r.iteration else r for r in runs]

    def result(self) -> Result | None:
        """The result with its record: provisional while unfinished, None until a round worked."""
        if (result := self.concluded) is not None:
            return result.with_record(self.study, self.runs, self.progress.rounds)
        return self.loop().provisional()
