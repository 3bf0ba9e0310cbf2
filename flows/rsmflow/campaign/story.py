"""What the Prefect UI shows of a campaign. None of it may hold the campaign up, or fail it."""

import contextlib
import contextvars
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from uuid import UUID

from httpx import HTTPStatusError, ReadTimeout, TransportError
from prefect import settings
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import CancelledRun, FailedRun
from prefect.runtime import deployment, flow_run
from prefect.states import Crashed

from rsmcore.formulation.runs import Run
from rsmcore.results.rounds import Round
from rsmflow.campaign import artifacts
from rsmflow.campaign.artifacts import Artifact
from rsmflow.campaign.chronicle import Chronicle
from rsmflow.campaign.flow_runs import Identity, search
from rsmflow.campaign.halting import Halt
from rsmflow.store.campaign import Campaign
from rsmflow.store.lock import Hold, last_driver
from rsmflow.store.stored_loop import StoredLoop

IDLE = "Idle"  # the name of a tick's last state, if it had nothing to do
_EVERY = 2.0  # seconds between visits to the server
_BUSY = 20.0  # seconds for which a write may wait for the database
_LAST_TRIES = 5
_OUTAGE = 3  # visits in a row without an answer, before the user is told
_FLUSH = 30.0  # seconds
_HURRIED = 10.0  # seconds; a worker kills a cancelled flow run after 30
_REMEMBERED = 20  # flow runs whose end could not be recorded
_UNDER_WAY = [StateType.RUNNING, StateType.PENDING, StateType.CANCELLING, StateType.PAUSED]
_SUSPENDED = "Suspended"  # the name of a paused state that has no process


@contextlib.contextmanager
def impatient_client(timeout: float = 5.0, retries: int = 0) -> Iterator[SyncPrefectClient]:
    """Prefect's own client keeps trying for a minute."""
    impatient: dict[Any, Any] = {
        settings.PREFECT_CLIENT_MAX_RETRIES: retries,
        settings.PREFECT_API_REQUEST_TIMEOUT: timeout,
    }
    with (
        settings.temporary_settings(impatient),
        get_client(httpx_settings={"timeout": timeout}, sync_client=True) as client,
    ):
        yield client


class Story:
    """A thread that keeps a flow run up to date, and passes its state on to `halt`.

    It tells of the rounds and runs that `stored` has, if the flow run lacks them, and then of
    whatever it is given. The schedule's flow run that it is part of can be paused too.
    """

    def __init__(
        self, run: UUID, stored: StoredLoop, halt: Halt, say: Callable[[str], None]
    ) -> None:
        self.misses = 0  # visits in a row that the server did not answer
        self.tags: list[str] = []
        self._say = say
        self._flow_run = run
        self._identity = Identity.of(stored.campaign)
        self._halt = halt
        self._tick = stored.hold.driver.tick
        self._chronicle: Chronicle | None = None
        self._past = list(stored.loop.rounds)
        self._live: list[Round] = []  # ended as real tasks since the last visit
        self._runs = {run.run: run for run in stored.loop.runs}
        self._wanted: dict[str, Artifact] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(
            target=contextvars.copy_context().run, args=(self._work,), daemon=True
        )
        self._thread.start()

    def show(self, artifact: Artifact) -> None:
        """It replaces the last one of its name."""
        self._wanted[artifact.name] = artifact

    def took_in(self, run: Run) -> None:
        self._runs[run.run] = run

    def round_ended(self, record: Round) -> None:
        self._live.append(record)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=_HURRIED if self._halt.when() == "now" else _FLUSH)

    def _work(self) -> None:
        with contextlib.suppress(Exception), impatient_client(_BUSY) as client:
            while not self._closing.is_set():
                with contextlib.suppress(Exception):
                    self._visit(client)
                self._closing.wait(_EVERY)
            for _ in range(_LAST_TRIES):
                with contextlib.suppress(HTTPStatusError, ReadTimeout):  # its database is busy
                    return self._visit(client)
                time.sleep(0.5)

    def _obey(self, own: FlowRun, tick: FlowRun) -> None:
        halt, states = self._halt, {own.state_type, tick.state_type}
        if own.state_type in (StateType.CANCELLING, StateType.CANCELLED):
            halt.ask("stopped", "Cancelled in Prefect")
        elif _SUSPENDED in (own.state_name, tick.state_name):
            self.suspended()
        elif halt.on_hold and StateType.FAILED in states:
            halt.wind_down("stopped", "Its pause in Prefect ran out")
        elif StateType.PAUSED in states or states == {StateType.RUNNING}:
            halt.on_hold = StateType.PAUSED in states

    def suspended(self) -> None:
        """Unlike a pause, this ends the process. Resuming in Prefect starts another."""
        self._halt.wind_down("stopped", "Suspended in Prefect")

    def _visit(self, client: SyncPrefectClient) -> None:
        try:
            own = client.read_flow_run(self._flow_run)
            tick = client.read_flow_run(UUID(self._tick)) if self._tick else own
        except TransportError:
            self.misses += 1
            if self.misses == _OUTAGE:
                self._say("The Prefect server does not answer. The campaign goes on without it.")
            raise
        missed, self.misses = self.misses, 0
        self._obey(own, tick)
        if self._chronicle is None:
            chronicle = Chronicle(client, own, self._identity)
            chronicle.withdraw(artifacts.ANSWER)  # of the campaign as it was before it reopened
            self._chronicle = chronicle
        live = self._live[:]
        del self._live[: len(live)]
        if missed:
            self._past += live
        else:
            self._chronicle.witnessed(live)
        self._chronicle.headline(own, self.tags)
        for artifact in list(self._wanted.values()):
            self._chronicle.show(artifact)
        self._chronicle.tell(self._past, self._runs.copy())
        self._past = []


def take_over(hold: Hold) -> None:
    """End the flow runs of earlier drivers. We hold the lock, so they are dead."""
    # A retry in the UI keeps its flow run.
    dead = [run for run in hold.driver.flow_runs if run != flow_run.id]
    ended = mark_crashed(dead)
    # The others are another server's, which a later driver may report to again.
    hold.note(flow_runs=[run for run in dead if run not in ended][-_REMEMBERED:])


def mark_crashed(flow_runs: Sequence[str] | None) -> list[str]:
    """End the flow runs, and their tasks, that a killed driver left Running. None means all.

    Returns those that this server now knows to have ended.
    """
    if flow_runs is not None and not flow_runs:
        return []
    under_way = {"state": {"type": {"any_": _UNDER_WAY}}}
    named = {} if flow_runs is None else {"id": {"any_": flow_runs}}
    flows = filters.FlowRunFilter.model_validate(named or under_way)
    theirs = filters.FlowRunFilter.model_validate(named)
    tasks = filters.TaskRunFilter.model_validate(under_way)
    message = "Its driver died, or lost this server. The finished runs are in the campaign folder."
    try:
        with impatient_client(timeout=20, retries=2) as client:
            known = client.read_flow_runs(flow_run_filter=flows)
            for task in client.read_task_runs(flow_run_filter=theirs, task_run_filter=tasks):
                client.set_task_run_state(task.id, Crashed(message=message), force=True)
            for run in known:
                if run.state_type in _UNDER_WAY and run.state_name != _SUSPENDED:
                    client.set_flow_run_state(run.id, Crashed(message=message), force=True)
    except Exception:
        return []
    return [str(run.id) for run in known]


def drop_idle_ticks() -> None:
    """Delete the ticks that found nothing to do, and those overdue, whose work this one does."""
    if deployment.id is None:
        return
    idle = {"deployment_id": {"any_": [deployment.id]}, "state": {"name": {"any_": ["Late", IDLE]}}}
    with contextlib.suppress(Exception), impatient_client() as client:
        for run in list(search(client, "flow_runs", flow_runs=idle)):
            if run["auto_scheduled"] or run["state_name"] == IDLE:
                client.delete_flow_run(run["id"])


def is_wanted_again(campaign: Campaign) -> bool:
    """Whether someone has pressed Retry or Resume, on its flow run or on the tick that drove it."""
    driver = last_driver(campaign.layout)
    with contextlib.suppress(Exception), impatient_client() as client:
        if driver and driver.tick == flow_run.id:
            return (flow_run.run_count or 0) > 1
        latest = (identity := Identity.of(campaign)).latest(client)
        if latest and latest.idempotency_key == identity.tag:
            return latest.state_type == StateType.SCHEDULED
    return False


def end_without_traceback() -> None:
    """Prefect logs a deployed flow's Failed or Cancelled state again, as an unexpected error."""

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], CancelledRun | FailedRun))

    if deployment.id is not None:  # so the process is this flow run's alone
        logging.getLogger("prefect.flow_runs").addFilter(is_news)
        logging.getLogger("prefect.flow_runs").addFilter(cancelling_is_no_error)


def cancelling_is_no_error(record: logging.LogRecord) -> bool:
    """A filter that lets every record pass."""
    if record.getMessage().startswith("Finished in state Cancelled"):
        record.levelno, record.levelname = logging.INFO, "INFO"
    return True


def flush(server_answers: bool) -> None:
    """Let Prefect send its last logs and task states, but not wait for a server that is down."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    def drain() -> None:
        with contextlib.suppress(Exception):
            for service in (APILogWorker, EventsWorker):
                service.drain_all(timeout=_FLUSH)

    def drop_backlog() -> None:
        # Prefect has no call for this. At exit it would try each event for 8 s, however many.
        for backlog in backlogs:
            with backlog.mutex:
                ends = [item for item in backlog.queue if item is None]
                backlog.queue.clear()
                backlog.queue.extend(ends)

    backlogs = []
    with contextlib.suppress(AttributeError):
        services = list(EventsWorker._instances.values())  # type: ignore[misc]
        backlogs = [service._queue for service in services]
    if not server_answers:
        drop_backlog()
    thread = threading.Thread(target=drain, daemon=True)
    thread.start()
    thread.join(timeout=_FLUSH)
    drop_backlog()
