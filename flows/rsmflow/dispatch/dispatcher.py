"""Getting every run of a batch made and stored once, whatever dies on the way."""

import contextlib
import hashlib
import pickle
import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Protocol

from distributed import Client, Future, KilledWorker

from rsmcore.errors import CampaignError
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.calling import failed
from rsmflow.dispatch.clusters import Site
from rsmflow.dispatch.task import Job, sealed
from rsmflow.simulators import close_children, pack
from rsmflow.store.disk import DiskError
from rsmflow.store.queued import Queued
from rsmflow.store.rescue import Intake

_TICK = 0.2  # seconds between looks at everything but the runs
_LONELY = 15.0  # seconds without a worker, before the user is told
_CENSUS = 2.0  # seconds between counts of the workers
_CONNECTION_LOST = (OSError, CancelledError)


class Supervisor(Protocol):
    """What a dispatcher needs of whoever drives it."""

    def stop_wanted(self) -> str | None:
        """ "now", "drain" or None."""

    def on_hold(self) -> bool:
        """Whether no run may begin for the time being."""

    def idle(self) -> None:
        """A moment in which all the runs are in the workers' hands."""

    def in_queue(self, queued: Queued | None) -> None:
        """The jobs that wait for a batch system, several times a second."""

    def say(self, text: str) -> None: ...


class Dispatcher:
    """A campaign's connection to its cluster."""

    def __init__(self, job: Job, site: Site, patience: float, supervisor: Supervisor) -> None:
        self._job = job
        self._site = site
        self._patience = patience
        self._supervisor = supervisor
        self._client: Client | None = None
        self._notice: str | None = None
        self._flying: dict[str, tuple[Request, Future[Run | None]]] = {}
        self._landed: queue.SimpleQueue[Future[Run | None]] = queue.SimpleQueue()
        self._sent: Counter[int] = Counter()  # times that each run came back unmade
        self._suspects: list[Request] = []  # runs that were there each time a worker died
        self._tried_alone: set[int] = set()
        self._trouble: CampaignError | None = None
        self._afresh = ""
        self._intake = Intake(job.campaign, job.layout, supervisor.say)
        self._left: dict[int, Request] = {}
        self._held: list[Request] = []  # runs that came back unmade during a hold
        self._next_census = self._company = 0.0  # when to count the workers, and to miss them
        self.slots = 0  # runs that the workers can make at once

    @property
    def unmade(self) -> int:
        return len(self._left)

    @property
    def under_way(self) -> int:
        return min(self.slots, len(self._flying))

    @property
    def client(self) -> Client:
        assert self._client is not None
        return self._client

    @property
    def dashboard(self) -> str | None:
        with contextlib.suppress(Exception):  # a scheduler need not have one
            return self._site.dashboard(self.client) or None
        return None

    def connect(self) -> None:
        try:
            self._connect()
        except _CONNECTION_LOST as error:
            name = self._site.name
            what = "the address and the certificates" if name.startswith("tls") else "the address"
            raise CampaignError(
                f"Cannot reach the Dask scheduler at {name}: {_cause(error)}. Start it, or check "
                f"{what}; --workers N runs on this machine instead."
            ) from None

    def _connect(self) -> None:
        self._client = self._site.connect()
        self._post(None)
        if self._job.simulator.function or not self._site.sees_files:
            self.client.set_metadata(self._job.notice("files"), pack(self._job.simulator))

    def wait_until_ready(self) -> None:
        while not self._site.ready(self.client) and not self._supervisor.stop_wanted():
            self._site.tend(self._supervisor.say)
            time.sleep(0.02)

    def send(self, requests: list[Request]) -> None:
        """Let runs begin, which a later call of `runs` will ask for."""
        if not self._stopping():
            self._submit(requests)

    def runs(
        self, requests: Sequence[Request], enough: Callable[[], bool] = lambda: False
    ) -> Iterator[Run]:
        """Each run once it is stored. It ends early if the supervisor wants to stop.

        It also ends once `enough` says so. The other runs then go on, and come in a later call.
        """
        self._left = left = {request.run: request for request in requests}
        self._flying = {key: both for key, both in self._flying.items() if both[0].run in left}
        self._sent = Counter({number: self._sent[number] for number in left if self._sent[number]})
        while left and (self._flying or not self._supervisor.stop_wanted()):
            try:
                if self._flying or not self._holding():
                    for run in self._fly(enough):
                        del left[run.run]
                        yield run
                    if self._flying:
                        return
            except Exception as error:
                if isinstance(error, CampaignError) or not self._lost(error):
                    raise
                self._flying = {}
                self._reconnect()
            for run in self._sit_out():
                del left[run.run]
                yield run
            if self._trouble:
                raise self._trouble

    def rest(self) -> Iterator[Run]:
        """The runs that an earlier call left under way, unless the stop is to be at once."""
        return self.runs([request for request, _ in self._flying.values()])

    def forget(self) -> None:
        """Make runs anew, although the scheduler may still hold what they gave before."""
        self._afresh = uuid.uuid4().hex

    def _holding(self) -> bool:
        return bool(self._intake.waiting) or self._supervisor.on_hold()

    def _sit_out(self) -> Iterator[Run]:
        """Wait for a hold to end. Only a stop at once gives up the runs that wait for space."""
        while self._left and self._holding():
            when = self._stopping()
            if when == "now" or (when and not self._intake.waiting):
                return
            time.sleep(_TICK)
            self._supervisor.idle()
            yield from self._intake.retry()

    def _lost(self, error: Exception) -> bool:
        return isinstance(error, _CONNECTION_LOST) or self.client.status != "running"

    def _fly(self, enough: Callable[[], bool]) -> Iterator[Run]:
        """It leaves runs in the air only if it ends for `enough`."""
        if not self._flying:
            self._suspects, self._held = [], []
            self._company = time.monotonic() + _LONELY
        self._suspects, self._held = (
            [request for request in requests if request.run in self._left]
            for requests in (self._suspects, self._held)
        )
        out = [*(r for r, _ in self._flying.values()), *self._suspects, *self._held]
        taken = {request.run for request in [*out, *self._intake.waiting]}
        if not self._stopping():
            self._steer(None)
            self._submit([request for request in self._left.values() if request.run not in taken])
        self._supervisor.idle()
        look = time.monotonic() + _TICK * (not out)
        while self._flying:
            caught_up = time.monotonic() < look and self._landed.empty()
            if caught_up and enough() and not (self._stopping() or self._holding()):
                return
            with contextlib.suppress(queue.Empty):
                future = self._landed.get(timeout=max(0.0, look - time.monotonic()))
                ours = self._flying.get(str(future.key))
                if ours and ours[1] is future and (run := self._land(future)):
                    yield run
            if self._suspects and not (self._flying or self._stopping() or self._holding()):
                self._tried_alone.add(self._suspects[0].run)
                self._submit([self._suspects.pop(0)])
            if self._flying and time.monotonic() >= look:
                yield from self._intake.retry()
                if self._over():
                    self._flying = {}
                    return
                if time.monotonic() >= self._company:
                    self._company = time.monotonic() + _LONELY * (1 if self._has_workers() else 40)
                look = time.monotonic() + _TICK

    def _stopping(self) -> str | None:
        # Trouble with one run is no reason to throw away the others that are under way.
        return self._supervisor.stop_wanted() or ("drain" if self._trouble else None)

    def _over(self) -> bool:
        if self.client.status != "running":
            raise ConnectionError("the scheduler is gone")
        try:
            self._site.tend(self._supervisor.say)
        except CampaignError as trouble:
            if not any(self.client.processing().values()):
                raise self._trouble or trouble from None
            self._complain(trouble)
        self._supervisor.in_queue(self._site.queued)
        when = self._stopping()
        if when == "now":
            return True
        if self._steer(when) and when:
            why = f"{self._trouble}\n" if self._trouble else ""
            self._supervisor.say(f"{why}Stopping once the runs under way have ended.")
        if when == "drain":
            busy = {key for keys in self.client.processing().values() for key in keys}
            time.sleep(_TICK * busy.isdisjoint(self._flying))  # for word of the last to arrive
            return busy.isdisjoint(self._flying) and self._landed.empty()
        self._supervisor.idle()
        return False

    def _steer(self, when: str | None) -> bool:
        """Let the workers begin runs, or not. Returns whether that is news to them."""
        if time.monotonic() >= self._next_census:
            self.slots = sum(self.client.nthreads().values())
            self._next_census = time.monotonic() + (_CENSUS if self.slots else 0)
        notice = when or ("hold" if self._holding() else None)
        if news := notice != self._notice:
            self._post(notice)
        if self._held and not notice:
            held, self._held = self._held, []
            self._submit(held)
        return news

    def _has_workers(self) -> bool:
        """Or is known to wait in the queue for them."""
        if not (found := bool(self._site.queued or self.client.nthreads())):
            self._supervisor.say(
                f"Waiting for a Dask worker ({self._site.name}).{self._site.advice}"
            )
        return found

    def _submit(self, requests: list[Request]) -> None:
        if not requests:
            return
        keys = [self._key(request) for request in requests]
        orders = [sealed(self._job, request) for request in requests]
        futures: list[Future[Run | None]] = self.client.map(pickle.loads, orders, key=keys)
        for key, request, future in zip(keys, requests, futures, strict=True):
            self._flying[key] = (request, future)
            future.add_done_callback(self._landed.put)
        if self._site.outlives_driver:
            # The scheduler then keeps the runs, and their results, for the next driver.
            flying = [future for _, future in self._flying.values()]
            self.client.publish_dataset(flying, name=self._dataset, override=True)

    @property
    def _dataset(self) -> str:
        return f"rsmflow-{self._job.campaign}"

    def _key(self, request: Request) -> str:
        """The same for every driver of a campaign, and for no other run, point or simulator."""
        what = f"{self._job.campaign}{request.model_dump_json()}{self._job.simulator.fingerprint}"
        digest = hashlib.sha256((what + self._afresh).encode()).hexdigest()[:16]
        return f"run-{request.run}-{digest}-{self._sent[request.run]}"

    def _land(self, future: "Future[Run | None]") -> Run | None:
        request, _ = self._flying.pop(str(future.key))
        with contextlib.suppress(DiskError):
            if run := self._job.layout.stored_run(request):
                return run
        try:
            run = future.result(timeout=10)
        except TimeoutError:  # its worker died holding the result, and Dask makes it again
            self._flying[str(future.key)] = (request, future)
            future.add_done_callback(self._landed.put)
            return None
        except KilledWorker as error:
            return self._suspect(request, error)
        except Exception as error:
            if future.status != "error":
                raise
            self._complain(_worker_trouble(error))
            return None
        if run is not None:
            return self._store(run)
        self._sent[request.run] += 1
        if self._notice or self._stopping():
            self._held.append(request)
        else:  # it was stopped for an earlier driver
            self._submit([request])
        return None

    def _suspect(self, request: Request, error: KilledWorker) -> Run | None:
        """Only a run that kills its workers when it is alone on them is to blame."""
        self._sent[request.run] += 1
        if request.run not in self._tried_alone:
            self._suspects.append(request)
            return None
        deaths = 2 * (error.allowed_failures + 1)
        why = "it may need more memory or a longer walltime than a worker has"
        return self._store(failed(request, f"its worker died on each of {deaths} tries; {why}"))

    def _store(self, run: Run) -> Run | None:
        try:
            return self._intake.store(run)
        except DiskError as error:
            self._complain(error)
            return None

    def _complain(self, trouble: CampaignError) -> None:
        self._trouble = self._trouble or trouble

    def _post(self, when: str | None) -> None:
        self._notice = when
        self.client.set_metadata(self._job.notice("stop"), when)

    def _reconnect(self) -> None:
        name, deadline = self._site.name, time.monotonic() + self._patience
        self._supervisor.say(f"Lost the Dask scheduler ({name}); waiting for it to come back.")
        while not self._supervisor.stop_wanted():
            self._quietly(lambda: self.client.close(timeout=2))
            try:
                self._connect()
            except Exception as error:
                if isinstance(error, CampaignError) or not self._lost(error):
                    raise
                if time.monotonic() >= deadline:
                    raise CampaignError(
                        f"The Dask scheduler ({name}) was lost, and did not come back within "
                        f"{self._patience:g} s. The finished runs are stored; start it again and "
                        "resume."
                    ) from None
                time.sleep(_TICK)
            else:
                self._supervisor.say("The Dask scheduler is back.")
                return

    def call_off(self) -> None:
        """End the runs that are under way or waiting, ahead of `close`."""
        if self._flying and self.client.status == "running":
            self._quietly(lambda: self._post("now"))

    def close(self, leave_running: bool = False) -> None:
        """With `leave_running`, a scheduler that outlives the driver carries on with the batch."""
        self._intake.close()
        if self._client is not None:
            tidy = self._site.outlives_driver and not leave_running
            if tidy and self.client.status == "running":
                self._quietly(self._tidy)
            self._flying = {}
            self._quietly(lambda: self.client.close(timeout=5))
        self._quietly(self._site.close)

    def _tidy(self) -> None:
        self._post("now")
        self.client.set_metadata(self._job.notice("files"), None)
        with contextlib.suppress(KeyError):
            self.client.unpublish_dataset(self._dataset)
        self.client.run(close_children, on_error="ignore", wait=True, callback_timeout=5)

    def _quietly(self, action: Callable[[], object]) -> None:
        """For tidying up, which must not hide how the campaign ended."""
        with contextlib.suppress(Exception):
            action()


def _cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error) or type(error).__name__


def _worker_trouble(error: Exception) -> CampaignError:
    if isinstance(error, CampaignError):
        return error
    return CampaignError(
        f"A Dask worker cannot make a run: {type(error).__name__}: {_cause(error)}. Install the "
        "same rsmflow and Dask on every worker as on this machine."
    )
