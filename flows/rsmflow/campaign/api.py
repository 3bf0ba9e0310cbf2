"""`rsmflow.run` and `rsmflow.resume`."""

import contextlib
import os
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rsmcore.loop.calling import Simulate
from rsmcore.results.result import Result
from rsmflow.campaign.display import Display
from rsmflow.campaign.halting import Halt
from rsmflow.campaign.lasting import LastingServer, remember
from rsmflow.campaign.opening import Opened, Where, from_folder, from_study
from rsmflow.campaign.session import Session
from rsmflow.store.campaign import Campaign
from rsmflow.store.disk import DiskError
from rsmflow.store.layout import PathLike, folder_of
from rsmflow.store.lock import Hold
from rsmflow.store.stored_loop import StoredLoop

if TYPE_CHECKING:
    from rsmflow.dispatch.dispatcher import Dispatcher


def run(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    simulate: Simulate | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    earlier: Any = None,
    accept_changes: bool = False,
    base: PathLike | None = None,
    budget: int | None = None,
    revise: bool = False,
    why: str = "",
) -> Result:
    """Start a campaign, or continue the one in `out`, and return its result.

    `study` is a study file, or its content as a dict whose paths count from `base` (default: the
    current folder). `out` defaults to `NAME.campaign` beside `NAME.toml`. `workers` runs on this
    machine and `scheduler` on a running Dask scheduler, whatever the study's `[cluster]` says.
    `simulate` is a function to run, for a study that names no simulator; it needs no file.
    `earlier` gives a warm start: a result's `history`, or tables of runs and other campaigns.
    `budget` takes the place of the study's. `revise` goes on although the study has changed, for
    the reason `why`, and `accept_changes` although the simulator has.

    Raises `StudyError` for a mistake in the study, `CampaignError` if the campaign cannot go on,
    and `KeyboardInterrupt` if it is stopped. The same call then continues it.
    """
    where = Where(workers, scheduler)
    changes = accept_changes, simulate, budget, revise, why
    with from_study(study, out, where, base, earlier, *changes) as opened:
        return conduct(opened, _directly)


def resume(
    folder: PathLike,
    *,
    simulate: Simulate | None = None,
    budget: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    accept_changes: bool = False,
) -> Result:
    """Continue a campaign with its stored study. A larger `budget` reopens a finished one.

    A function that was passed as `simulate` is not stored, and must be passed again.
    """
    if not os.access(folder_of(folder), os.W_OK):  # an archived campaign cannot be locked
        campaign = Campaign(folder)
        if (
            campaign.finished
            and budget in (None, campaign.budget)
            and (result := campaign.result())
        ):
            return result
    with from_folder(folder, Where(workers, scheduler), budget, accept_changes, simulate) as opened:
        return conduct(opened, _directly)


def conduct(opened: Opened, drive: Callable[[Session], None], deployed: bool = False) -> Result:
    """See an opened campaign through. `drive` is only called if there is something to run."""
    stored = opened.stored
    stored.layout.stop.unlink(missing_ok=True)
    remember(stored.layout.folder)
    with Display() as display:
        display.say(f"Campaign folder: {stored.layout.folder}")
        if stored.result is None:
            assert opened.simulator is not None
            stored.notes += [f"Warning: {warning}" for warning in opened.simulator.warnings]
            if count := len(stored.campaign.progress.runs):
                stored.notes.append(f"Continuing after {count} stored run(s).")
            halt = Halt(stored.layout, deployed)
            session = Session(stored, opened.simulator, opened.cluster, display, halt, opened.began)
            session.show_notes()
            with session.recorded():
                drive(session)
        else:
            display.say("\n".join([*stored.notes, "It has finished."]))
            _end_flow_runs(stored.hold)
        assert stored.result is not None
        stored.layout.stop.unlink(missing_ok=True)  # it came too late to matter
        _derive(stored, display)
        if stored.campaign.has_simulator and stored.result.stop_reason in ("budget", "time"):
            more = 2 * stored.campaign.budget if stored.result.stop_reason == "budget" else None
            display.say(f"To search on: {stored.campaign.resume_command(more)}")
    return stored.result


def _directly(session: Session) -> None:
    from rsmflow.campaign.server import EmbeddedServer, prefect_server

    with contextlib.ExitStack() as stack:
        dispatcher = stack.enter_context(session.dispatcher())
        begun = _head_start(session, dispatcher)
        server = stack.enter_context(prefect_server(session.say))
        if not begun:
            dispatcher.connect()
        from rsmflow.campaign.flow import run_as_flow
        from rsmflow.campaign.story import mark_crashed

        if embedded := isinstance(server, EmbeddedServer):
            with contextlib.suppress(Exception):  # needed later, and there is time for it now
                import_module("rsmflow.report")
                import_module("rsmflow.store.dataset")
        if server:
            server.wait(give_up=session.stop_wanted)
        if not session.stop_wanted():
            if embedded:
                mark_crashed(None)  # whatever ran on this database has ended with its server
            if server:
                session.link("Sign in to Prefect", server.sign_in)
            run_as_flow(session, dispatcher)


def _head_start(session: Session, dispatcher: "Dispatcher") -> bool:
    """Send off a new campaign's first runs before Prefect is imported, which takes seconds.

    Only where a server is known to be there. The flow's first `dispatch` takes the runs in.
    """
    stored = session.stored
    new = not (stored.layout.batch(1).exists() or stored.campaign.revisions)
    if not new or stored.loop.study.time_limit or os.environ.get("PREFECT_API_URL"):
        return False
    if (server := LastingServer.find()) is None:
        return False
    stored.hold.record(server=server.api)  # or it would begin to follow the folder
    dispatcher.connect()
    requests = stored.design().requests
    dispatcher.wait_until_ready()
    dispatcher.send(requests)
    return True


def _end_flow_runs(hold: Hold) -> None:
    """For a driver that stored the result, and then died or could not reach Prefect."""
    if not hold.driver.flow_runs:
        return
    from rsmflow.campaign.server import configured_api

    if configured_api():
        from rsmflow.campaign.story import take_over

        take_over(hold)
    with contextlib.suppress(DiskError):
        hold.record(ending="finished", flow_runs=[])


def _derive(stored: StoredLoop, display: Display) -> None:
    """Write the snapshot and the report, unless they are as new as the result."""
    layout = stored.layout

    def report() -> None:
        from rsmflow.report import write_report

        write_report(layout.folder)

    writers: dict[Any, Callable[[], object]] = {
        layout.snapshot: stored.write_snapshot,
        layout.report: report,
    }
    for path, write in writers.items():
        with contextlib.suppress(OSError):
            if path.stat().st_mtime_ns > layout.result.stat().st_mtime_ns:
                continue
        try:
            write()
        except Exception as error:  # the result is stored, and must still be shown
            display.say(f"Could not write {path.name}: {error}")
    if layout.report.exists():
        display.say(f"Report: {layout.report}")
