"""Keeps the lasting server true to the folders of campaigns that do not report to it themselves.

Those ran while it was down, or run on another machine. It also passes on Cancel, Pause and Retry.
"""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from filelock import FileLock
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, StateType

from rsmflow.campaign import artifacts
from rsmflow.campaign.chronicle import Chronicle
from rsmflow.campaign.flow_runs import Identity, call, search
from rsmflow.campaign.lasting import LastingServer, remembered
from rsmflow.campaign.server import reporting_to
from rsmflow.campaign.story import impatient_client, mark_crashed
from rsmflow.lifeline import detached
from rsmflow.store import disk
from rsmflow.store.campaign import Campaign
from rsmflow.store.layout import Layout, StopRequest
from rsmflow.store.lock import is_held, last_driver
from rsmflow.store.status import Status, progress_line, status_of

_EVERY = 2.0  # seconds between looks
_IDLE_EVERY = 10.0  # seconds between looks at a folder that no driver holds
_SHARE = 0.05  # of the time, for reading one campaign again
_SETTLING = 20.0  # seconds for a new driver to say where it reports
_SEEN = "rsmflow.seen"  # the label that tells how the folder stood at the last look
_STATES = {
    "running": ("RUNNING", "Running"),
    "finished": ("COMPLETED", "Completed"),
    "paused": ("COMPLETED", "Completed"),
    "stopped": ("CANCELLED", "Cancelled"),
    "interrupted": ("CANCELLED", "Cancelled"),
    "failed": ("FAILED", "Failed"),
    "waiting": ("PENDING", "Waiting"),
}


@dataclass
class _Followed:
    seen: str = ""
    due: float = 0.0  # on the monotonic clock
    retry: subprocess.Popen[bytes] | None = None


class Follower:
    def __init__(self, server: LastingServer, client: SyncPrefectClient) -> None:
        self._server, self._client = server, client
        self._followed: dict[Path, _Followed] = {}
        self._turn = FileLock(server.log.with_name("following.lock"))  # `rsmflow ui` looks too

    def look(self, folder: Path) -> FlowRun | None:
        """Bring a campaign's flow run up to date, and return it."""
        followed, layout = self._followed.setdefault(folder, _Followed()), Layout(folder)
        with self._turn:
            began, held, seen = time.process_time(), is_held(layout), _stamp(layout)
            campaign, driver = Campaign(folder), last_driver(layout)
            identity = Identity.of(campaign)
            flow_run = identity.latest(self._client)
            if driver and held and driver.server in (self._server.api, None):
                age = time.time() - datetime.fromisoformat(driver.since).timestamp()
                if driver.server or age < _SETTLING:
                    return flow_run
            if flow_run is None or flow_run.idempotency_key != identity.tag:
                # A deployment's flow run, or a subflow, is only for as long as its driver was.
                if flow_run and driver and driver.server == self._server.api:
                    mark_crashed([] if driver.ending else [str(flow_run.id)])
                    followed.seen = seen
                    return flow_run
                flow_run = identity.flow_run(self._client)
            if flow_run.labels.get(_SEEN) != seen:
                self._fill_in(campaign, identity, flow_run)
                call(self._client, "PATCH", f"/flow_runs/{flow_run.id}/labels", {_SEEN: seen})
            followed.seen = seen
            pause = (time.process_time() - began) / _SHARE
            followed.due = time.monotonic() + max(pause, _EVERY)
        return flow_run

    def _fill_in(self, campaign: Campaign, identity: Identity, flow_run: FlowRun) -> None:
        chronicle, status = Chronicle(self._client, flow_run, identity), status_of(campaign)
        progress, group = campaign.progress, campaign.study.group
        result = campaign.result() if campaign.concluded else None
        chronicle.tell(progress.rounds, {run.run: run for run in progress.runs})
        left = status.seconds_left if status.state == "running" else None
        figures = status.runs, status.failed_runs, status.budget, status.best, left
        line = progress_line(*figures, group, constrained=bool(campaign.study.constraints))
        chronicle.show(artifacts.progress(status.runs / status.budget, line, result))
        chronicle.show(artifacts.iterations(progress.rounds))
        if result:
            chronicle.show(artifacts.answer(result))
        else:
            chronicle.withdraw(artifacts.ANSWER)
        with contextlib.suppress(Exception):  # a picture is not worth the rest
            if shown := result or campaign.result():
                chronicle.show(artifacts.convergence(shown))
        flow_run = self._client.read_flow_run(flow_run.id)  # someone may have pressed a button
        chronicle.headline(flow_run, artifacts.headline(*figures, result))
        self._set_state(flow_run, status)

    def _set_state(self, flow_run: FlowRun, status: Status) -> None:
        kind, name = _STATES[status.state]
        driver = status.driver
        message = f"{status.state.capitalize()} after {status.runs} runs."
        if status.state == "interrupted" and driver and driver.ending is None:
            kind, name, message = "CRASHED", "Crashed", "Its driver died. No finished run is lost."
            mark_crashed([str(flow_run.id)])
        elif status.state == "failed" and driver and driver.error:
            message = driver.error
        elif status.state == "running":
            message = f"Followed through its folder, since {driver} reports elsewhere."
            if _asks_to_stop(flow_run):
                return
        if flow_run.state_name != name and flow_run.state_type != StateType.SCHEDULED:
            self._force(flow_run, type=kind, name=name, message=message)

    def _force(self, flow_run: FlowRun, **state: str) -> None:
        body = {"state": state, "force": True}
        call(self._client, "POST", f"/flow_runs/{flow_run.id}/set_state", body)

    def follow(self, folders: Iterable[Path]) -> None:
        """Look at those that have changed, if they are due."""
        for folder in folders:
            followed = self._followed.setdefault(folder, _Followed())
            if time.monotonic() < followed.due:
                continue
            layout = Layout(folder)
            followed.due = time.monotonic() + _IDLE_EVERY
            try:
                if layout.is_campaign() and _stamp(layout) != followed.seen:
                    self.look(folder)
            except Exception as error:  # one campaign's trouble must not hide the others
                followed.due = time.monotonic() + 6 * _IDLE_EVERY
                print(f"Could not follow {folder}: {error}", file=sys.stderr, flush=True)

    def obey(self, folders: Iterable[Path]) -> None:
        """Pass on the UI's buttons, for campaigns that have no driver listening."""
        known = {str(folder): folder for folder in folders}
        pressed = {"state": {"type": {"any_": ["SCHEDULED", "CANCELLING", "PAUSED"]}}}
        for found in list(search(self._client, "flow_runs", flow_runs=pressed)):
            flow_run = FlowRun.model_validate(found)
            folder = known.get(flow_run.parameters.get("out", ""))
            if folder is None or flow_run.idempotency_key not in flow_run.tags:
                continue
            layout = Layout(folder)
            driver, held = last_driver(layout), is_held(layout)
            if flow_run.state_type == StateType.SCHEDULED:
                if not held:
                    self._retry(folder, flow_run)
            elif not (driver and held):
                self._force(flow_run, type="CANCELLED", message="No driver is at work on it.")
            elif driver.server != self._server.api and not layout.stop_request():
                drain = flow_run.state_type == StateType.PAUSED
                disk.write(layout.stop, StopRequest(when="drain" if drain else "now"))

    def _retry(self, folder: Path, flow_run: FlowRun) -> None:
        followed = self._followed.setdefault(folder, _Followed())
        log = self._server.log.with_name(f"{flow_run.idempotency_key}.log")
        if followed.retry is None or followed.retry.returncode is not None:
            log.unlink(missing_ok=True)
            env = {key: value for key, value in os.environ.items() if "PREFECT_" not in key}
            followed.retry = detached("rsmflow", ["resume", folder], log, env)
        elif (status := followed.retry.poll()) is not None:  # it never took up the flow run
            _, refused, why = log.read_text(errors="replace").partition("Error: ")
            if status == 0:
                self._force(flow_run, type="COMPLETED", message="It has finished already.")
            else:
                why = why.strip() if refused else f"see {log}"
                self._force(flow_run, type="FAILED", message=f"It could not be resumed: {why}")

    def reap(self) -> None:
        """Let go of retries that have ended after taking up their flow runs."""
        for folder, followed in self._followed.items():
            driver = last_driver(Layout(folder)) if followed.retry else None
            if followed.retry and driver and driver.pid == followed.retry.pid and driver.server:
                followed.retry.poll()


def _asks_to_stop(flow_run: FlowRun) -> bool:
    return flow_run.state_type in (StateType.CANCELLING, StateType.PAUSED)


def _stamp(layout: Layout) -> str:
    """It changes with anything that the UI shows, and costs no reading of runs."""
    times = [0]
    parts = (layout.manifest, layout.driver, layout.stop, layout.result)
    folders = (file.parent for file in (layout.run(0), layout.round(0), layout.revision(0)))
    for path in (*parts, *folders):
        with contextlib.suppress(OSError):
            times.append(path.stat().st_mtime_ns)
    return f"{max(times)} {'held' if is_held(layout) else 'free'}"


def _main() -> None:
    os.nice(10)
    while (server := LastingServer.find()) is None:  # its starter is still writing the record
        time.sleep(0.1)
    server.wait()
    with reporting_to(server), impatient_client(timeout=60, retries=3) as client:
        follower = Follower(server, client)
        while True:
            try:
                folders = list(remembered())
                follower.reap()
                follower.obey(folders)
                follower.follow(folders)
            except Exception as error:
                print(f"Could not follow the campaigns: {error}", file=sys.stderr, flush=True)
                time.sleep(_IDLE_EVERY)
            time.sleep(_EVERY)


if __name__ == "__main__":
    _main()
