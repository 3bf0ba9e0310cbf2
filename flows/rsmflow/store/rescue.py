"""Where a run goes that finishes while the campaign's disk is full: another disk, or memory."""

import contextlib
from collections.abc import Callable, Sequence

from rsmcore.errors import CampaignError
from rsmcore.formulation.runs import Request, Run
from rsmflow.scratch import scratch_folder
from rsmflow.store.disk import DamagedFile, DiskError
from rsmflow.store.layout import Layout


class Intake:
    """Stores the runs that workers hand to the driver, and drops none in silence."""

    def __init__(self, campaign: str, layout: Layout, say: Callable[[str], None]) -> None:
        self._campaign, self._layout, self._say = campaign, layout, say
        self.waiting: list[Run] = []  # in memory, since no disk would take them

    def store(self, run: Run) -> Run | None:
        """The run that stands, or None if it waits. Raises `DiskError` if it was rescued."""
        try:
            return _add(self._layout, run)
        except DiskError as error:
            if not self.waiting and rescue(self._campaign, run):
                raise
            if not self.waiting:
                self._say(
                    f"{str(error).partition('. What was')[0]}, and the temporary folder takes "
                    "nothing either. Finished runs wait in memory for space, and no other begins. "
                    "Free some space, and leave this running: it then goes on by itself."
                )
            self.waiting.append(run)
        return None

    def retry(self) -> list[Run]:
        """The waiting runs that could now be stored."""
        stored = []
        with contextlib.suppress(DiskError):
            while self.waiting:
                stored.append(_add(self._layout, self.waiting[0]))
                del self.waiting[0]
        if stored and not self.waiting:
            self._say("There is space again, and the runs that waited are stored.")
        return stored

    def close(self) -> None:
        """The terminal is the last place left for what still waits."""
        self.retry()
        if lost := [run for run in self.waiting if not rescue(self._campaign, run)]:
            self._say(
                f"{len(lost)} finished run(s) could not be stored. A resume makes them again, "
                "unless you first save each line below as the file that it names."
            )
        for run in lost:
            self._say(f"{self._layout.run(run.run)}: {run.model_dump_json()}")
        self.waiting = []


def _add(layout: Layout, run: Run) -> Run:
    try:
        return layout.add_run(run)
    except DamagedFile:
        layout.set_aside([layout.run(run.run)], "damaged")
        return layout.add_run(run)


def _refuge(campaign: str) -> Layout:
    return Layout(scratch_folder() / f"rescued-{campaign}")


def rescue(campaign: str, run: Run) -> bool:
    """Keep a run on this machine's own disk, and say whether that had room."""
    with contextlib.suppress(CampaignError, OSError):
        refuge = _refuge(campaign)
        refuge.folder.mkdir(exist_ok=True)
        refuge.store_run(run)
        return True
    return False


def bring_back(campaign: str, layout: Layout, requests: Sequence[Request]) -> bool:
    """Move any rescued runs into the campaign, and say whether there were some."""
    runs: list[Run | None] = []
    with contextlib.suppress(CampaignError):
        refuge = _refuge(campaign)
        if refuge.folder.exists():
            runs = [refuge.stored_run(request) for request in requests]
    for run in filter(None, runs):
        _add(layout, refuge.with_curves(run))
        refuge.run(run.run).unlink()
    return any(runs)
