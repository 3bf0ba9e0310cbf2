"""Where a campaign stands, in figures and in words."""

import contextlib
from typing import Literal

from rsmcore.digits import assignments, number
from rsmcore.results.revisions import Revision
from rsmcore.results.rounds import Best
from rsmcore.types import Record
from rsmflow.store.campaign import Campaign
from rsmflow.store.disk import DamagedFile
from rsmflow.store.lock import Driver, is_held, last_driver
from rsmflow.store.pace import busy_share
from rsmflow.store.pace import seconds_left as seconds_left

State = Literal["running", "finished", "stopped", "interrupted", "paused", "failed", "waiting"]


class Status(Record):
    """What `rsmflow status --json` prints."""

    folder: str
    state: State
    runs: int
    failed_runs: int
    under_way: int = 0
    busy: float | None = None  # the share of their time for which the workers were busy
    budget: int
    rounds: int
    best: Best | None  # by observed means, among the points that meet the constraints
    seconds_left: float | None  # if the whole budget is used
    setbacks: int  # drivers in a row that failed or died without a good run
    driver: Driver | None
    damage: list[str]
    excluded_runs: int = 0  # not among `runs`
    revisions: list[Revision] = []


def status_of(campaign: Campaign) -> Status:
    held, driver = is_held(campaign.layout), last_driver(campaign.layout)
    progress = campaign.progress
    runs = [run for run in progress.runs if run.run not in campaign.excluded]
    state: State
    if campaign.finished:
        state = "finished"
    elif held:
        state = "running"
    elif not campaign.has_simulator:
        state = "waiting"
    elif campaign.layout.stop_request():
        state = "stopped"
    elif driver is None:
        state = "waiting"  # it has only ever been driven by ask and tell
    elif driver.ending == "finished" and campaign.revisions:
        state = "paused"
    elif driver.ending == "paused" or driver.ending == "failed":
        state = driver.ending
    else:
        state = "interrupted"
    slots = driver.slots if driver else 0
    unmade = len(progress.wanted) - len(progress.pending)
    best = progress.rounds[-1].best if progress.rounds else None
    if progress.pending or campaign.revisions:
        with contextlib.suppress(DamagedFile):  # the earlier runs
            best = campaign.loop().best(progress.pending if not campaign.turn else ())
    overlapping = bool(progress.checkpoint and progress.checkpoint.under_way)
    more, parallel = campaign.budget - len(runs), campaign.study.parallel
    left = seconds_left(runs, more, slots, unmade, parallel, overlapping)
    return Status(
        folder=str(campaign.folder),
        state=state,
        runs=len(runs),
        failed_runs=sum(run.state != "ok" for run in runs),
        under_way=min(slots, unmade) if driver and held and not driver.on_hold else 0,
        busy=busy_share(runs, slots),
        budget=campaign.budget,
        rounds=len(progress.rounds),
        best=best,
        seconds_left=None if campaign.finished else left,
        setbacks=driver.setbacks_by(progress.good_runs) if driver and not held else 0,
        driver=driver,
        damage=progress.damage,
        excluded_runs=len(progress.runs) - len(runs),
        revisions=campaign.revisions,
    )


def progress_line(
    runs: int,
    failed: int,
    budget: int,
    best: Best | None,
    left: float | None,
    group: int = 1,
    under_way: int = 0,
    constrained: bool = True,
    busy: float | None = None,
) -> str:
    """As in `24/120 runs; best so far: cost = 612 at s = 1021 (1 run, partly luck); 3 h left`."""
    parts = [f"{runs}/{budget} runs" + (f" ({failed} failed)" if failed else "")]
    if under_way:
        parts[0] += f", {under_way} under way"
    if best is None and constrained and runs - failed >= group:
        parts.append("no feasible point yet")
    elif best is not None:
        (objective, value), *_ = best.outputs.items()
        kind = "best feasible" if len(best.outputs) > 1 else "best"
        parts.append(
            f"{kind} so far: {assignments({objective: value})} at {assignments(best.inputs)} "
            f"({basis(best, group)})"
        )
    if busy is not None:
        parts.append(f"workers {busy:.0%} busy")
    if left and runs < budget:
        parts.append(f"about {span(left)} left")
    return "; ".join(parts)


def basis(best: Best, group: int) -> str:
    """The runs behind it, since the best of many is often a lucky one. See `Study.group`."""
    runs = best.observations * group
    return f"{runs} run{'s' if runs > 1 else ''}{'' if best.exact else ', partly luck'}"


def span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def measured(seconds: float) -> str:
    """As `span`, for a time that is known, and may be under a second."""
    return span(seconds) if seconds >= 10 else f"{number(float(seconds), 2)} s"
