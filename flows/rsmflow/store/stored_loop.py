"""The loop with each step stored. The flow drives it, and so do ask and tell."""

import contextlib
import subprocess
import sys
from collections.abc import Sequence
from importlib.metadata import version

from rsmcore.formulation.runs import Run
from rsmcore.loop import Fit
from rsmcore.loop.records import Batch
from rsmcore.methods.protocol import Verdict
from rsmcore.results.result import Result
from rsmcore.results.rounds import Round
from rsmcore.study.loading import parse_study
from rsmflow.store import disk
from rsmflow.store.campaign import Campaign
from rsmflow.store.lock import Hold
from rsmflow.store.manifest import write_manifest
from rsmflow.store.progress import RoundFile
from rsmflow.store.rescue import bring_back
from rsmflow.store.revisions import outdate
from rsmflow.store.turning import announced, turning_round

_RELEASE = version("rsmflow")

_MANY_BYTES = 2**23  # of curves


class StoredLoop:
    """A locked campaign, as `rsmflow.store.opening` hands it out.

    while stored.result is None:
        batch = stored.design()
        runs = stored.finished_runs(batch)   # make and `store` others, until the loop is ready
        stored.advance(batch, runs)          # or fit, test and step
    """

    def __init__(self, campaign: Campaign, hold: Hold, notes: Sequence[str] = ()) -> None:
        self.layout = campaign.layout
        self.hold = hold
        self.notes = list(notes)  # for the user; whoever shows them empties the list
        self.rounds_before = len(campaign.progress.rounds)  # when it was opened
        self._report_seen: int | None = None
        if campaign.progress.rounds and (damage := campaign.progress.damage):
            lost = [line for line in damage if str(self.layout.round(1).parent) in line]
            self.notes += [f"{line}; its runs have their own files." for line in lost]
        self._open(campaign)

    def _open(self, campaign: Campaign, turn: RoundFile | None = None) -> None:
        if turn := turn or campaign.turn:
            # An older release must refuse the study, or it would take excluded runs for good ones.
            study = parse_study(campaign.manifest.study).to_dict() | campaign.manifest.study
            write_manifest(self.layout, campaign.manifest.model_copy(update={"study": study}))
            self._skip_damage(turn.round.iteration)
            disk.write(self.layout.round(turn.round.iteration), turn)
            campaign = Campaign(campaign.folder)
        self.campaign = campaign  # as it stood when opened, or last revised
        self.loop = campaign.loop()
        self._read = {run.run: run for run in campaign.progress.pending}
        self.notes += announced(turn, self.loop) if turn else []
        self.result: Result | None = campaign.result() if campaign.finished else None
        if self.result is None:
            self.layout.result.unlink(missing_ok=True)  # its closing round keeps a copy
            if campaign.progress.result or turn:
                outdate(self.layout)
        elif self._stored_result() != self.result:
            disk.write(self.layout.result, self.result, indent=2)
        self._skip_damage(self.loop.checkpoint.iteration + 1)

    def _is_revised(self) -> bool:
        after = self.loop.checkpoint
        late = (self.layout.run(request.run) for request in after.withdrawn)
        return any(path.exists() for path in [self.layout.revision(after.revision + 1), *late])

    def take_up(self, withdraw: bool = False) -> bool:
        """Go on under any new revisions, and say whether that has ended the round under way.

        With `withdraw`, end it anyway, and do without the runs that are not made yet.
        """
        if not (withdraw or self._is_revised()):
            return False
        campaign, allowance = Campaign(self.layout.folder), self.loop.allowance
        turn = campaign.turn
        if withdraw:
            stored = campaign.layout, campaign.study, campaign.progress, campaign.revisions
            turn = turning_round(*stored, withdraw=True)
        if turn:
            self._open(campaign, turn)
            self.loop.allowance = allowance
        return turn is not None

    def _stored_result(self) -> Result | None:
        try:
            return disk.read(self.layout.result, Result)
        except disk.DamagedFile as damage:
            self.notes.append(f"{damage}; it was written again from the last round.")
            return None

    def _skip_damage(self, iteration: int) -> None:
        path = self.layout.round(iteration)
        if path.exists():
            self.layout.set_aside([path], "damaged")
            self.notes.append(f"{path} is damaged; that round is fitted again from its runs.")

    def design(self) -> Batch:
        """The round under way, or else a new one, which is stored before anyone sees it."""
        self.take_up()
        path = self.layout.batch(self.loop.checkpoint.iteration + 1)
        try:
            batch = disk.read(path, Batch)
        except disk.DamagedFile as damage:
            self.layout.set_aside([path], "damaged")
            self.notes.append(f"{damage}; that round is designed again.")
            batch = None
        if batch is None:
            batch = self.loop.design()
            disk.write(path, batch)
        return batch

    def finished_runs(self, batch: Batch) -> list[Run]:
        """The round's wanted runs that are stored. A damaged one is set aside, to be made again."""
        wanted, runs = self.loop.wanted(batch), []
        bring_back(self.campaign.manifest.id, self.layout, wanted)
        for request in wanted:
            try:
                if run := self._read.get(request.run) or self.layout.stored_run(request):
                    runs.append(run)
            except disk.DamagedFile as damage:
                self.layout.set_aside([self.layout.run(request.run)], "damaged")
                self.notes.append(f"{damage}; that run is made again with the same seed.")
        return runs

    def store(self, run: Run) -> None:
        """For a run that no worker has stored."""
        self.layout.store_run(run)
        self._read.pop(run.run, None)

    def take_back(self, numbers: Sequence[int], why: str) -> None:
        """Set runs of the round under way aside, to be made again."""
        self.layout.set_aside([self.layout.run(number) for number in numbers], why)
        self._read = {}

    def advance(self, batch: Batch, runs: Sequence[Run]) -> Round:
        """End the round, given runs with which it is ready."""
        fit = self.loop.fit(batch, runs)
        return self.step(fit, self.loop.test(fit))

    def step(self, fit: Fit, verdict: Verdict) -> Round:
        """As `Loop.step`. The round has happened once its one file is stored."""
        record, loop = self.loop.step(fit, verdict), self.loop
        record = loop.rounds[-1] = record.model_copy(update={"release": _RELEASE})
        runs = loop.runs[record.spent - record.runs :]
        stored = RoundFile(
            format=self.campaign.manifest.format,
            round=record,
            checkpoint=loop.checkpoint,
            runs=runs,
            result=loop.result,
        )
        disk.write(self.layout.round(record.iteration), stored)
        self._outdate_report()
        # A confirmation that an earlier start began for lack of time does not end this one.
        stage = fit.batch.stage
        hurried = (
            stage and stage.stop_reason == "time" and fit.batch == self.campaign.progress.batch
        )
        if hurried or self.campaign.budget_of(record.iteration + 1) != loop.study.budget:
            self._open(Campaign(self.campaign.folder))
        elif loop.finished and not self.take_up():
            assert loop.result is not None
            self.result = loop.result.model_copy(
                update={"rounds": [*loop.result.rounds[:-1], record]}
            )
            disk.write(self.layout.result, self.result, indent=2)
        return record

    def _outdate_report(self) -> None:
        with contextlib.suppress(OSError):
            if self.layout.report.stat().st_mtime_ns != self._report_seen:
                outdate(self.layout)
                self._report_seen = self.layout.report.stat().st_mtime_ns

    def write_snapshot(self) -> None:
        """Write `runs.nc`. It costs time in proportion to the runs, so not after every round."""
        from rsmflow.store.dataset import open_campaign, write_netcdf

        folder, snapshot = self.campaign.folder, self.layout.snapshot
        if sum(file.stat().st_size for file in self.layout.curves.glob("*.npz")) < _MANY_BYTES:
            return write_netcdf(open_campaign(folder), snapshot)
        # In a process of its own, so that the driver's memory does not grow with the curves.
        words = [sys.executable, "-P", "-m", "rsmflow", "export", str(folder), str(snapshot)]
        if (done := subprocess.run(words, capture_output=True, text=True)).returncode:
            raise disk.DiskError(done.stderr.strip()[-500:] or f"Cannot write {snapshot}.")
