"""The flows to deploy: `rsmflow.flows.campaign` and `rsmflow.flows.sweep`.

A deployment names them by this path, so it must not change.
"""

import contextlib
import time
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Failed

from rsmcore.errors import CampaignError, InputError
from rsmcore.study.table import seconds
from rsmflow.campaign.api import conduct
from rsmflow.campaign.flow import drive, run_as_flow
from rsmflow.campaign.flow_runs import FLOW_NAME, Identity, is_made_up
from rsmflow.campaign.halting import Interrupted
from rsmflow.campaign.opening import Where, from_folder, from_study
from rsmflow.campaign.session import Session
from rsmflow.campaign.story import (
    IDLE,
    drop_idle_ticks,
    end_without_traceback,
    impatient_client,
    is_wanted_again,
)
from rsmflow.store.campaign import Campaign
from rsmflow.store.layout import Layout
from rsmflow.store.lock import Busy
from rsmflow.store.sweeping import reason_to_leave, record_refusal, unfinished


def _name_after(campaign: Campaign) -> None:
    """Name this flow run after its campaign, unless someone has given it a name."""
    with contextlib.suppress(Exception), impatient_client() as client:
        if flow_run.id and is_made_up(flow_run.name or ""):
            client.set_flow_run_name(UUID(flow_run.id), Identity.of(campaign).name(client))


@flow(name=FLOW_NAME, persist_result=False)
def campaign(
    study: str | None = None,
    out: str | None = None,
    budget: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | str | None = None,
    accept_changes: bool = False,
    revise: bool = False,
) -> Any:
    """Start or continue one campaign.

    Args:
        study: The study file, as an absolute path. Leave it out to resume `out`.
        out: The campaign folder, as an absolute path. Default: beside the study.
        budget: A new budget, the runs so far included.
        workers: Runs to make at once on the flow's own machine, whatever [cluster] says.
        scheduler: The address of a running Dask scheduler.
        time_limit: End within this time, such as "4h", with a confirmed answer if that fits.
        accept_changes: Go on although the simulator has changed.
        revise: Go on although the study has changed, and keep the runs.
    """
    end_without_traceback()
    where = Where(workers, scheduler)
    try:
        deadline = _deadline(time_limit)
        folder = None if out is None else _absolute("out", out)
        if study is not None:
            opening = from_study(
                _absolute("study", study),
                folder,
                where,
                None,
                None,
                accept_changes,
                None,
                budget,
                revise,
            )
        elif folder is not None:
            opening = from_folder(folder, where, budget, accept_changes)
        else:
            raise InputError("Give study to start a campaign, or out to resume one.")
        with opening as opened:
            _name_after(opened.stored.campaign)
            result = conduct(opened, lambda session: _drive_here(session, drive, deadline), True)
    except (InputError, CampaignError) as error:
        get_run_logger().error("%s", error)
        return Failed(message=str(error))
    except Interrupted as early:
        return (Completed if early.ending == "paused" else Cancelled)(message=str(early))
    ending = "Paused at the time limit" if result.stop_reason == "time" else "Finished"
    return Completed(message=f"{ending} after {result.runs} runs.")


@flow(name="rsmflow-sweep", persist_result=False)
def sweep(
    root: str,
    time_limit: float | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Any:
    """Continue the unfinished campaigns under a folder, one after another.

    It leaves alone those that are running, were stopped on purpose, or keep failing.

    Args:
        root: The folder to search, as an absolute path.
        time_limit: End within this time, such as "4h". The next tick carries on.
        workers: Runs to make at once on the flow's own machine, whatever [cluster] says.
        scheduler: The address of a running Dask scheduler.
    """
    end_without_traceback()
    log, where, failures = get_run_logger(), Where(workers, scheduler), []
    try:
        deadline, top = _deadline(time_limit), _absolute("root", root)
        where.check()
        if not top.is_dir():
            raise InputError(f"root: there is no folder {top} on this machine")
    except InputError as error:
        return Failed(message=str(error))
    drop_idle_ticks()
    driven = 0
    for folder in unfinished(top):
        if driven and deadline is not None and time.monotonic() >= deadline:
            break
        try:
            if (stop := Layout(folder).stop).exists() and is_wanted_again(Campaign(folder)):
                stop.unlink()
            reason = reason_to_leave(folder) or _continue(folder, where, deadline)
        except Interrupted as early:
            reason = None
            log.info("%s: %s", folder, early)
            if early.ending == "interrupted":
                return Cancelled(message=str(early))
        except Exception as error:  # one campaign's trouble must not starve the others
            log.error("%s failed: %s", folder, error)
            failures.append(str(folder))
            continue
        if reason:
            log.info("Left %s alone: %s.", folder, reason.rstrip("."))
        driven += reason is None
    if failures:
        return Failed(message=f"Could not continue {', '.join(failures)}.")
    if not driven:
        return Completed(name=IDLE, message="There was nothing to continue.")
    return Completed(message=f"Continued {driven} campaign(s).")


def _continue(folder: Path, where: Where, deadline: float | None) -> str | None:
    """Drive one campaign in its own flow run, or say why not after all."""
    with contextlib.ExitStack() as stack:
        try:
            opened = stack.enter_context(from_folder(folder, where))
        except Busy:
            return "it is running"
        except (InputError, CampaignError) as error:
            record_refusal(folder, error)
            raise
        if opened.stored.layout.stop_request():
            return "it was stopped on purpose"
        opened.stored.hold.note(tick=flow_run.id)
        get_run_logger().info("Continuing %s.", folder)
        conduct(opened, lambda session: _drive_here(session, run_as_flow, deadline), True)
    return None


def _drive_here(session: Session, how: Any, deadline: float | None) -> None:
    session.deadline = deadline
    with session.dispatcher() as dispatcher:
        dispatcher.connect()
        how(session, dispatcher)


def _deadline(time_limit: float | str | None) -> float | None:
    if time_limit is None:
        return None
    try:
        return time.monotonic() + float(seconds(time_limit))
    except ValueError as error:
        raise InputError(f"time_limit: {error}") from None


def _absolute(name: str, given: str) -> Path:
    path = Path(given).expanduser()
    if not path.is_absolute():
        raise InputError(
            f"{name}: {given!r} must be an absolute path, since a deployment runs in a temporary "
            "folder that is then deleted"
        )
    return path
