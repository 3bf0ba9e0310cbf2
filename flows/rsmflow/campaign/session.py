"""One driver's time with a campaign: from taking its lock to recording how that ended."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from rsmcore.errors import CampaignError, InputError
from rsmcore.formulation.runs import Run
from rsmcore.loop.records import Batch
from rsmcore.results.rounds import Best
from rsmcore.study.cluster import ClusterSettings
from rsmflow.campaign import artifacts
from rsmflow.campaign.chores import Chore
from rsmflow.campaign.display import Display
from rsmflow.campaign.halting import Halt, Interrupted
from rsmflow.campaign.time_limit import TimeLimit
from rsmflow.simulators import Simulator
from rsmflow.store.disk import DiskError
from rsmflow.store.lock import Ending
from rsmflow.store.pace import RECENT, busy_share, seconds_left, waiting_share
from rsmflow.store.queued import Queued
from rsmflow.store.status import progress_line
from rsmflow.store.stored_loop import StoredLoop

if TYPE_CHECKING:
    from rsmflow.campaign.story import Story
    from rsmflow.dispatch.dispatcher import Dispatcher

PREFECT_UI = "Prefect UI"
DASK_LOGGERS = ["distributed", "dask_jobqueue", "bokeh", "tornado", "asyncio"]
DASK_LOGGERS += ["distributed.client", "tornado.application"]  # Dask gives these their own handler
_FAILURES_SHOWN = 5  # in each session; Prefect, the folder and the report have them all
_MUCH_WAITING = 0.3  # of the workers' time, from which the user is told of `asynchronous`
_WAVES_SEEN = 3  # before that is judged
_BRIEF = 0.05  # seconds; runs that take less wait for the decisions, not for each other
_BEST_SHARE = 0.02  # of the time, for finding the best so far in mid-round
_QUEUE_SHOWN = 5.0  # seconds in the queue before that is shown
_QUEUE_SAID = 600.0  # seconds between lines about it in the log


class Session:
    """Ties a locked campaign to its cluster, its watchers and the ways to stop it."""

    def __init__(
        self,
        stored: StoredLoop,
        simulator: Simulator,
        cluster: ClusterSettings,
        display: Display,
        halt: Halt,
        began: float,
    ) -> None:
        self.stored = stored
        self.halt = halt
        self.deadline: float | None = None  # a deployment's, on the monotonic clock
        self._began = began
        self._limit: TimeLimit | None = None
        self._may_cut = self._cutting = False  # the round under way, for lack of time
        self._dispatched: float | None = None
        self.story: Story | None = None
        self.log: Callable[[str], None] = lambda text: None
        self.failure: BaseException | None = None
        self._simulator = simulator
        self._cluster = cluster
        self._display = display
        self._busy = busy_share(stored.loop.runs)
        self._told_until = len(stored.loop.runs)  # the runs spent when a round was last shown
        self._advised = False
        self._failures_shown = 0
        self._dispatcher: Dispatcher | None = None
        self.recount()
        self._queue_said = -_QUEUE_SAID
        self._snapshots, self._plots = Chore(self._snapshot), Chore(self.illustrate)

    def recount(self) -> None:
        """Begin again from the finished rounds. The round's runs are then taken in anew."""
        loop = self.stored.loop
        self._pending: list[Run] = []  # finished, and taken in by no round yet
        self._pending_numbers: set[int] = set()
        self._failed = sum(run.state != "ok" for run in loop.runs if run.run not in loop.excluded)
        self._best: Best | None = loop.best()
        self._best_counts, self._best_due = 0, 0.0  # the pending runs in it, and when to renew it

    def take_up(self, withdraw: bool = False) -> bool:
        """As `StoredLoop.take_up`, and say what has changed."""
        if taken := self.stored.take_up(withdraw):
            self.recount()
            self.show_notes()
        if self.story and (revisions := self.stored.loop.revisions):
            self.story.show(artifacts.revisions(revisions))
        return taken

    def start_clock(self) -> None:
        """Once the workers are there. The study's time limit holds, and so does a deployment's."""
        own = self.stored.campaign.study.time_limit
        if ends := [end for end in (own and self._began + own, self.deadline) if end]:
            self._limit = TimeLimit(self._began, min(ends))
            self._watch_clock()

    def _watch_clock(self) -> None:
        if self._limit and self._dispatcher:
            loop = self.stored.loop
            slots = self._dispatcher.slots or self.stored.hold.driver.slots
            self._limit.saw(
                loop.runs[-RECENT:] + self._pending, slots, loop.kept, loop.study.parallel
            )
            self.halt.deadline = self._limit.last_start

    def plan(self) -> None:
        """Tell the loop for how many runs there is time."""
        if self._limit:
            self._watch_clock()
            self.stored.loop.allowance = self._limit.allowance()

    @contextlib.contextmanager
    def dispatching(self, batch: Batch) -> Iterator[Callable[[], bool]]:
        """It gives a function that says whether the round was cut short, to confirm in time."""
        if self._limit and self._dispatched is not None:
            self._limit.decided(time.monotonic() - self._dispatched)
        self._may_cut = batch.answer is None and not batch.waiting
        try:
            yield lambda: self._cutting and not self.halt.when()
        finally:
            self._may_cut = self._cutting = False
            self._dispatched = time.monotonic()
            if self._limit and (planned := self.stored.loop.allowance):
                self.stored.loop.allowance = planned._replace(closing=self._limit.further)

    @contextlib.contextmanager
    def recorded(self) -> Iterator[None]:
        """Keep `driver.json` true, and raise unless the campaign has finished."""
        hold = self.stored.hold
        hold.begin(self.stored.campaign.progress.good_runs)
        try:
            with self.halt.catching_signals(), _dask_log(self):
                yield
        except KeyboardInterrupt:
            self.halt.ctrl_c()
        except Exception as error:
            self.failure = self.failure or error
        ending, message = self.outcome()
        self.halt.record()
        with contextlib.suppress(DiskError):
            hold.record(ending=ending, error=message if ending == "failed" else None, links={})
        if self.stored.result is None:
            self._snapshot()
            if ending == "failed" and self.failure:
                raise self.failure
            self._display.say(message)
            raise Interrupted(message, ending)

    def outcome(self) -> tuple[Ending, str]:
        """How the session ends, and that in words."""
        if self.stored.result is not None and self.stored.result.stop_reason == "time":
            return "paused", f"Paused at the time limit, after {self.stored.result.runs} runs."
        if self.stored.result is not None:
            return "finished", f"Finished after {self.stored.result.runs} runs."
        self.halt.when()
        if self.halt.ending is None or isinstance(self.failure, CampaignError | InputError):
            return "failed", str(self.failure) or type(self.failure).__name__
        how = self.stored.campaign.resume_command()
        message = f"{self.halt.reason}. The finished runs are stored; go on with: {how}"
        return self.halt.ending, message

    @contextlib.contextmanager
    def dispatcher(self) -> Iterator["Dispatcher"]:
        """Checked, but not yet connected."""
        from rsmflow.dispatch.clusters import site_for
        from rsmflow.dispatch.dispatcher import Dispatcher
        from rsmflow.dispatch.task import Job

        campaign, needs = self.stored.campaign, self.stored.loop.formulation.needs
        parallel, timeout = campaign.study.parallel, campaign.study.simulator.timeout
        site = site_for(self._cluster, parallel, campaign.base, campaign.layout, timeout)
        job = Job(campaign.manifest.id, campaign.layout, self._simulator, needs)
        self._dispatcher = dispatcher = Dispatcher(job, site, self._cluster.reconnect, self)
        try:
            yield dispatcher
        finally:
            dispatcher.close(leave_running=self.halt.ending == "interrupted")

    def stop_wanted(self) -> str | None:
        if self._may_cut and self._limit and self._dispatcher and self._limit.overdue:
            self._cutting |= self._dispatcher.unmade > self._dispatcher.slots  # some have not begun
        return self.halt.when() or ("drain" if self._cutting else None)

    def on_hold(self) -> bool:
        held = self.halt.on_hold
        if held != self.stored.hold.driver.on_hold:
            self._record(on_hold=held)
            self.say(
                "Paused in Prefect. Runs under way finish, and no other begins until it is resumed."
                if held
                else "Resumed in Prefect."
            )
        return held

    def _record(self, **facts: object) -> None:
        with contextlib.suppress(DiskError):  # they are only for `status`
            self.stored.hold.record(**facts)

    def say(self, text: str) -> None:
        self._display.say(text)
        self.log(text)

    def in_queue(self, queued: Queued | None) -> None:
        queued = queued if queued and queued.seconds >= _QUEUE_SHOWN else None
        if queued != self.stored.hold.driver.queued:
            self._record(queued=queued)
        if queued and time.monotonic() - self._queue_said >= _QUEUE_SAID:
            self._queue_said = time.monotonic()
            self.say(f"{queued}.")

    def show_notes(self) -> None:
        while self.stored.notes:
            self.say(self.stored.notes.pop(0))

    def link(self, name: str, address: str) -> None:
        self._display.say(f"{name}: {address}")
        if name != PREFECT_UI:  # whoever reads that log is there already
            self.log(f"{name}: {address}")
        self.stored.hold.record(links=self.stored.hold.driver.links | {name: address})

    def took_in(self, run: Run, new: bool = True) -> None:
        """A run of the round under way is stored."""
        if run.run in self._pending_numbers:
            return
        self._pending.append(run)
        self._pending_numbers.add(run.run)
        if self._limit and new:
            self._limit.ran()
            self._watch_clock()
        if self.story:
            self.story.took_in(run)
        if run.state != "ok":
            self._failed += 1
            if new and self._failures_shown < _FAILURES_SHOWN:
                self._failures_shown += 1
                self._display.say(f"Run {run.run} failed: {run.error}")
        self.show_progress()

    def round_ended(self) -> None:
        loop = self.stored.loop
        record, slots = loop.rounds[-1], self.stored.hold.driver.slots
        under_way = {request.run for request in loop.checkpoint.under_way}
        self._pending = [run for run in self._pending if run.run in under_way]
        self._pending_numbers &= under_way
        self._best, self._best_counts = record.best, 0
        self._busy = busy_share(loop.runs, slots)
        # Overlapping rounds are many, so the terminal gets one for each wave. Prefect has them all.
        if shown := not under_way or record.spent - self._told_until >= loop.study.parallel:
            self._told_until, reason = record.spent, record.verdict.reason
            self._display.say(f"Round {record.iteration} ({record.purpose}): {reason}")
        self.show_progress(milestone=shown)
        if not (loop.study.asynchronous or self._advised or record.closing):
            self._advise(slots)
        if self.story:
            self.story.round_ended(record)
            self.story.show(artifacts.iterations(loop.rounds))

    def _advise(self, slots: int) -> None:
        loop = self.stored.loop
        if slots < 2 or len(loop.runs) < _WAVES_SEEN * slots or not loop.can_overlap:
            return
        brief = sum(run.duration or 0.0 for run in loop.runs) < _BRIEF * len(loop.runs)
        if not brief and (share := waiting_share(loop.runs, slots)) >= _MUCH_WAITING:
            self._advised = True
            self.say(
                f"Workers are idle for {share:.0%} of each round, waiting for its slowest run. "
                "With asynchronous = true in the study they would not wait; stop, set it, and run "
                "the study again to go on from here."
            )

    def show_progress(self, milestone: bool = False) -> None:
        loop, budget = self.stored.loop, self.stored.campaign.budget
        count, finished = loop.spent + len(self._pending), self.stored.result is not None
        study, dispatcher = loop.study, self._dispatcher
        assert dispatcher is not None
        if dispatcher.slots != self.stored.hold.driver.slots:
            self._record(slots=dispatcher.slots)
        recent, more = loop.runs[-RECENT:] + self._pending[-RECENT:], budget - count
        pace = dispatcher.slots, dispatcher.unmade, study.parallel, bool(loop.checkpoint.under_way)
        left = seconds_left(recent, more, *pace)
        rest = self._best_so_far(), None if finished else left, study.group, dispatcher.under_way
        known = self._best_counts == len(self._pending)
        limited = bool(study.constraints) and loop.formulation.is_shown() and known
        line = progress_line(count, self._failed, budget, *rest, limited, self._busy)
        if not finished and (queued := self.stored.hold.driver.queued):
            line += f"; {queued}"
        share = 1.0 if finished else count / budget
        if not finished:
            self._display.progress(share, line, milestone)
        if self.story:
            figures = count, self._failed, budget, self._best, left, self.stored.result
            self.story.tags = artifacts.headline(*figures)
            self.story.show(artifacts.progress(share, line, self.stored.result))

    def _best_so_far(self) -> Best | None:
        if self._best_counts != len(self._pending) and time.monotonic() >= self._best_due:
            began, loop = time.thread_time(), self.stored.loop
            self._best, self._best_counts = loop.best(self._pending), len(self._pending)
            self._best_due = time.monotonic() + (time.thread_time() - began) / _BEST_SHARE
        return self._best

    def idle(self) -> None:
        """Refresh what is derived from all the runs, if that is due."""
        self.show_progress()
        rounds = len(self.stored.loop.rounds)
        self._snapshots.offer((rounds, len(self._pending)))
        if rounds:
            self._plots.offer(rounds)

    def illustrate(self) -> None:
        loop, result = self.stored.loop, self.stored.result
        if self.story is None or not loop.rounds:
            return
        with contextlib.suppress(Exception):  # a picture is not worth a campaign
            if result is not None:
                self.story.show(artifacts.answer(result))
            if shown := result or loop.provisional():
                self.story.show(artifacts.convergence(shown))

    def _snapshot(self) -> None:
        with contextlib.suppress(Exception):  # it is derived, and is written again at the end
            self.stored.write_snapshot()


@contextlib.contextmanager
def _dask_log(session: Session) -> Iterator[None]:
    """Send Dask's warnings to a file. The dispatcher says what they mean for the campaign."""
    import distributed  # noqa: F401  (it sets up its loggers when imported)

    handler = logging.FileHandler(session.stored.layout.dask_log, encoding="utf-8", delay=True)
    handler.setLevel(logging.WARNING)
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
    with diverted(DASK_LOGGERS, handler):
        yield


@contextlib.contextmanager
def diverted(names: list[str], handler: logging.Handler) -> Iterator[None]:
    """Give these loggers' records to `handler` alone."""
    loggers = [logging.getLogger(name) for name in names]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
        with contextlib.suppress(OSError):
            handler.close()
