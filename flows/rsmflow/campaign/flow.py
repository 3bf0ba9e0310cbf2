"""The Prefect flow: five tasks for each round."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from prefect import flow, get_run_logger, settings, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.exceptions import Pause, TerminationSignal
from prefect.flow_engine import run_flow
from prefect.states import Cancelled, Completed, Failed, Pending
from prefect.utilities.urls import url_for

from rsmcore.errors import CampaignError, InputError
from rsmcore.formulation.runs import Run
from rsmcore.loop import Fit
from rsmcore.loop.records import Batch
from rsmcore.methods.protocol import Verdict
from rsmflow.campaign import narration
from rsmflow.campaign.flow_runs import FLOW_NAME, Identity
from rsmflow.campaign.outage import Outages
from rsmflow.campaign.session import PREFECT_UI, Session, diverted
from rsmflow.campaign.story import (
    Story,
    cancelling_is_no_error,
    flush,
    impatient_client,
    mark_crashed,
    take_over,
)
from rsmflow.dispatch.dispatcher import Dispatcher
from rsmflow.store.pace import RECENT, Lead

_UNREMARKABLE = ("Finished in state Completed", "Finished in state Cancelled")


class _Round:
    """The five steps, and what each leaves for the next.

    That does not pass through Prefect, which would copy and hash it at a cost that grows with the
    campaign. A step returns what it did in words, or None if the campaign is to stop there.
    """

    batch: Batch
    runs: list[Run]
    fitted: Fit
    verdict: Verdict

    def __init__(self, session: Session, dispatcher: Dispatcher) -> None:
        self._session = session
        self._stored = session.stored
        self._dispatcher = dispatcher
        self._lead = Lead(time.monotonic)
        self._outages = Outages(session, dispatcher)
        self.again = False  # the round ends after its dispatch, and is designed or dispatched anew

    def design(self) -> str:
        self._session.plan()
        self.batch = batch = self._stored.design()
        return narration.design(batch.iteration, batch.purpose, [r.run for r in batch.requests])

    def dispatch(self) -> str | None:
        loop, session = self._stored.loop, self._session
        self._lead.decided()
        self.runs = self._stored.finished_runs(self.batch)
        session.show_notes()
        for run in self.runs:
            session.took_in(run, new=False)
        loop.check(self.runs)
        done = {run.run for run in self.runs}
        unmade = [request for request in loop.wanted(self.batch) if request.run not in done]
        with session.dispatching(self.batch) as was_cut:
            for run in self._dispatcher.runs(unmade, lambda: loop.ready(self.batch, self.runs)):
                self.runs.append(run)
                session.took_in(run)
                loop.check(self.runs)
            ready = loop.ready(self.batch, self.runs)
            self.again = ready and self._outages.struck(self.batch, self.runs)
            if not ready and was_cut():
                self.again = session.take_up(withdraw=True)
        if loop.study.asynchronous:
            slots = min(self._dispatcher.slots, loop.study.parallel)
            loop.ahead = self._lead.runs(loop.runs[-RECENT:] + self.runs, slots)
        self._lead.deciding()
        return narration.dispatch(self.runs) if ready or self.again else None

    def fit(self) -> str:
        loop = self._stored.loop
        self.fitted = fit = loop.fit(self.batch, self.runs)
        return narration.fit(len(loop.runs), loop.describe(fit))

    def test(self) -> str:
        self.verdict = self._stored.loop.test(self.fitted)
        return narration.test(self.batch.iteration, self.batch.purpose, self.verdict)

    def step(self) -> str:
        return narration.step(self._stored.step(self.fitted, self.verdict))


_STEPS = [_Round.design, _Round.dispatch, _Round.fit, _Round.test, _Round.step]


def _as_task(step: Callable[[_Round], str | None], session: Session, steps: _Round) -> Any:
    name = step.__name__

    @task(
        name=name, task_run_name=name + "-{iteration}", cache_policy=NO_CACHE, persist_result=False
    )
    def run_step(iteration: int) -> State[Any] | None:
        try:
            line = step(steps)
        except Exception as error:
            return _failed(session, error)
        if line is None:
            return Cancelled(message=session.halt.reason)
        troubled = step is _Round.dispatch and any(run.state != "ok" for run in steps.runs)
        get_run_logger().log(logging.WARNING if troubled else logging.INFO, "%s", line)
        return None

    return run_step


def _failed(session: Session, error: Exception) -> State[Any]:
    """The session keeps the exception; given it, Prefect would pickle it to disk."""
    session.failure = error
    expected = isinstance(error, CampaignError | InputError)
    get_run_logger().error("%s", error, exc_info=not expected)
    return Failed(message=str(error))


def drive(session: Session, dispatcher: Dispatcher) -> State[Any]:
    """Take a campaign to its end, or as far as it may go, inside the current flow run."""
    context, hold, halt = FlowRunContext.get(), session.stored.hold, session.halt
    assert context is not None and context.flow_run is not None
    flow_run, logger = context.flow_run, get_run_logger()
    session.log = lambda text: logger.info("%s", text)
    session.story = Story(flow_run.id, session.stored, halt, session.say)
    # The signals again, since Prefect has put in its own handler.
    with halt.catching_signals(), _only_reasons_logged(str(flow_run.id)):
        try:
            take_over(hold)
            hold.record(flow_runs=[*hold.driver.flow_runs, str(flow_run.id)], server=_api())
            if link := url_for(flow_run):
                session.link(PREFECT_UI, link)
            if link := dispatcher.dashboard:
                session.link("Dask dashboard", link)
            _rounds(session, dispatcher)
            session.illustrate()
        except Pause:  # Prefect raises it between two tasks, and again as the flow ends
            session.story.suspended()
        except Exception as error:
            _failed(session, error)
        finally:
            if session.outcome()[0] in ("failed", "stopped"):  # telling Prefect takes seconds
                dispatcher.call_off()
            session.story.close()  # its last look tells a cancellation from a plain SIGTERM
            session.log = lambda text: None
    ending, message = session.outcome()
    if ending == "failed":
        return Failed(message=message)
    return (Completed if ending in ("finished", "paused") else Cancelled)(message=message)


@contextlib.contextmanager
def _only_reasons_logged(flow_run: str) -> Iterator[None]:
    """Each task says what it did, so "Finished in state Completed()" would only bury that."""

    def is_news(record: logging.LogRecord) -> bool:
        ours = getattr(record, "flow_run_id", None) == flow_run
        return not (ours and record.getMessage().startswith(_UNREMARKABLE))

    logger = logging.getLogger("prefect.task_runs")
    logger.addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)


def _rounds(session: Session, dispatcher: Dispatcher) -> None:
    stored, halt = session.stored, session.halt
    steps = _Round(session, dispatcher)
    tasks = [_as_task(step, session, steps) for step in _STEPS]
    dispatcher.wait_until_ready()
    session.start_clock()
    session.show_progress()
    while stored.result is None and not halt.when():
        session.take_up()
        iteration = stored.loop.checkpoint.iteration + 1
        before: list[State[Any]] = []
        for run_step in tasks:
            state = run_step(iteration, wait_for=before, return_state=True)
            if not state.is_completed():
                return
            before = [state]
            if steps.again:
                steps.again = False
                break
        else:
            session.round_ended()
    for run in dispatcher.rest():
        session.took_in(run)


def _api() -> str | None:
    return settings.get_current_settings().api.url


def _reopened(session: Session) -> FlowRun:
    """The campaign's own flow run, ready to be run again. Within a user's flow, a new subflow."""
    hold, context = session.stored.hold, FlowRunContext.get()
    parent = context.flow_run.id if context and context.flow_run and not hold.driver.tick else None
    hold.record(server=_api())  # from now on, nobody else writes to that flow run
    with impatient_client(timeout=30, retries=5) as client:
        flow_run = Identity.of(session.stored.campaign).flow_run(client, parent)
        if flow_run.state_name != "Pending":
            if flow_run.state and not flow_run.state.is_final():
                mark_crashed([str(flow_run.id)])
            client.set_flow_run_state(flow_run.id, Pending(), force=True)
            flow_run = client.read_flow_run(flow_run.id)
    # Given a deployment, the engine would watch for a suspension, which `Story` does already.
    return flow_run.model_copy(update={"deployment_id": None})


def run_as_flow(session: Session, dispatcher: Dispatcher) -> None:
    """`drive` in the campaign's own flow run."""

    @flow(name=FLOW_NAME, persist_result=False, retries=0)
    def campaign(out: str) -> State[Any]:
        return drive(session, dispatcher)

    # The result is stored by then, so a server that is down need not be waited for.
    brief: dict[Any, Any] = {settings.PREFECT_CLIENT_MAX_RETRIES: 2}
    with settings.temporary_settings(brief), _quiet_prefect():
        try:
            flow_run, out = _reopened(session), str(session.stored.layout.folder)
            run_flow(campaign, flow_run, {"out": out}, return_type="state")
            hold, ended = session.stored.hold, str(flow_run.id)
            hold.note(flow_runs=[run for run in hold.driver.flow_runs if run != ended])
        except Pause:
            pass  # `drive` has noted it
        except TerminationSignal:
            session.halt.ask("interrupted", "Interrupted by SIGTERM")
        except Exception as error:
            if session.story is None:
                raise CampaignError(f"Prefect could not start the flow: {error}") from None
            session.say("Prefect could not be told that the flow has ended. Nothing is lost.")
        finally:
            flush(server_answers=session.story is not None and not session.story.misses)


@contextlib.contextmanager
def _quiet_prefect() -> Iterator[None]:
    """The terminal has our own account, also of an outage. The UI still gets Prefect's."""
    before, logging.raiseExceptions = logging.raiseExceptions, False
    (logger := logging.getLogger("prefect.flow_runs")).addFilter(cancelling_is_no_error)
    try:
        with diverted(["prefect", "prefect._internal", "EventsWorker"], logging.NullHandler()):
            yield
    finally:
        logging.raiseExceptions = before
        logger.removeFilter(cancelling_is_no_error)
