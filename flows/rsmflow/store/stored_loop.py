"""The loop with each step stored. The flow drives it, and so do ask and tell."""

import subprocess
import sys
from collections.abc import Sequence

from rsmcore.formulation.runs import Run
from rsmcore.loop import Fit
from rsmcore.loop.records import Batch
from rsmcore.methods.protocol import Verdict
from rsmcore.results.result import Result
from rsmcore.results.rounds import Round
from rsmflow.store import disk
from rsmflow.store.campaign import Campaign, RoundFile
from rsmflow.store.lock import Hold
from rsmflow.store.rescue import bring_back

_MANY_BYTES = 2**23  # of curves


class StoredLoop:
    """A locked campaign, as `rsmflow.store.opening` hands it out.

    while stored.result is None:
        batch = stored.design()
        runs = stored.finished_runs(batch)   # make and `store` others, until the loop is ready
        stored.advance(batch, runs)          # or fit, test and step
    """

    def __init__(self, campaign: Campaign, hold: Hold, notes: Sequence[str] = ()) -> None:
        self.campaign = campaign  # as it stood when opened
        self.layout = campaign.layout
        self.hold = hold
        self.notes = list(notes)  # for the user; whoever shows them empties the list
        self.loop = campaign.loop()
        self.result: Result | None = campaign.result() if campaign.finished else None
        if self.result is None:
            self.layout.result.unlink(missing_ok=True)  # its closing round keeps a copy
        elif self._stored_result() != self.result:
            disk.write(self.layout.result, self.result, indent=2)
        self._skip_damage()

    def _stored_result(self) -> Result | None:
        try:
            return disk.read(self.layout.result, Result)
        except disk.DamagedFile as damage:
            self.notes.append(f"{damage}; it was written again from the last round.")
            return None

    def _skip_damage(self) -> None:
        path = self.layout.round(self.loop.checkpoint.iteration + 1)
        if path.exists():
            self.layout.set_aside([path], "damaged")
            self.notes.append(f"{path} is damaged; that round is fitted again from its runs.")

    def design(self) -> Batch:
        """The round under way, or else a new one, which is stored before anyone sees it."""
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
                if run := self.layout.stored_run(request):
                    runs.append(run)
            except disk.DamagedFile as damage:
                self.layout.set_aside([self.layout.run(request.run)], "damaged")
                self.notes.append(f"{damage}; that run is made again with the same seed.")
        return runs

    def store(self, run: Run) -> None:
        """For a run that no worker has stored."""
        self.layout.store_run(run)

    def advance(self, batch: Batch, runs: Sequence[Run]) -> Round:
        """End the round, given runs with which it is ready."""
        fit = self.loop.fit(batch, runs)
        return self.step(fit, self.loop.test(fit))

    def step(self, fit: Fit, verdict: Verdict) -> Round:
        """As `Loop.step`. The round has happened once its one file is stored."""
        record, loop = self.loop.step(fit, verdict), self.loop
        runs = loop.runs[record.spent - record.runs :]
        stored = RoundFile(
            format=self.campaign.manifest.format,
            round=record,
            checkpoint=loop.checkpoint,
            runs=runs,
            result=loop.result,
        )
        disk.write(self.layout.round(record.iteration), stored)
        if self.campaign.budget_of(record.iteration + 1) != loop.study.budget:
            self.loop = Campaign(self.campaign.folder).loop()
        if self.loop.finished:
            self.result = loop.result or Campaign(self.campaign.folder).result()
            assert self.result is not None
            disk.write(self.layout.result, self.result, indent=2)
        return record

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
