"""What a Dask worker does for one run."""

import contextlib
import fcntl
import os
import pickle
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import get_worker
from distributed.utils import sync

from rsmcore.errors import CampaignError
from rsmcore.formulation.needs import Needs
from rsmcore.formulation.runs import Request, Run
from rsmflow.simulators.children import Stopped
from rsmflow.simulators.description import Simulator
from rsmflow.simulators.execution import execute
from rsmflow.simulators.shipping import install
from rsmflow.store.disk import DiskError
from rsmflow.store.layout import Layout

_LOOK = 1.0  # seconds between a running task's looks for a request to stop
_SILENCE = 60.0  # seconds after which a claim's holder counts as frozen


@dataclass(frozen=True)
class Job:
    """What all runs of a campaign share."""

    campaign: str  # its id
    layout: Layout
    simulator: Simulator
    outputs: Needs | tuple[str, ...]

    def notice(self, name: str) -> list[str]:
        """A key of the scheduler's metadata, where the driver leaves word for any worker."""
        return ["rsmflow", self.campaign, name]


def sealed(job: Job, request: Request) -> bytes:
    """A call of `make_run`, which `pickle.loads` carries out.

    Dask itself then unpickles nothing of ours. So the scheduler need not have rsmflow, and a worker
    that lacks it answers with an error, where it would otherwise die.
    """

    class Order:
        def __reduce__(self) -> tuple[Any, ...]:
            return make_run, (job, request)

    return pickle.dumps(Order())


def make_run(job: Job, request: Request) -> Run | None:
    """The finished run, stored if this worker sees the folder. None if it was told to stop."""
    stop = _StopSignal(job)
    try:
        if job.layout.identity() != job.campaign:
            return _simulate(job, request, None, stop)
        with _claim(job.layout.claim(request.run), stop) as still_here:
            if run := _stored(job, request):
                return run
            folder = job.layout.run_folder(request.run)
            run = _simulate(job, request, folder, stop, still_here)
            if job.layout.identity() == job.campaign:  # and not one that has taken its place
                with contextlib.suppress(DiskError):  # the driver tries too, and tells the user
                    return job.layout.add_run(run)  # another worker may have taken us for lost
            return run
    except Stopped:
        return None


def _stored(job: Job, request: Request) -> Run | None:
    try:
        return job.layout.stored_run(request)
    except DiskError:
        return None


def _simulate(
    job: Job,
    request: Request,
    folder: Path | None,
    stop: "_StopSignal",
    still_here: Callable[[], None] = lambda: None,
) -> Run:
    def stop_now() -> bool:
        still_here()
        return stop.when() == "now"

    if stop.when():
        raise Stopped
    try:
        simulator = install(job.simulator, b"")
    except CampaignError:  # this worker neither sees the files nor has been sent them
        simulator = install(job.simulator, _read_notice(job, "files", timeout=600) or b"")
    return execute(simulator, request, job.outputs, folder, stop_now)


def _read_notice(job: Job, name: str, timeout: float) -> Any:
    worker = get_worker()
    ask, keys = worker.scheduler.get_metadata, job.notice(name)
    return sync(worker.loop, ask, keys=keys, default=None, callback_timeout=timeout)


class _StopSignal:
    """The folder's stop file works without a driver, and the driver's notice without a folder."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._when: str | None = None
        self._next_look = 0.0

    def when(self) -> str | None:
        if time.monotonic() >= self._next_look:
            request = self._job.layout.stop_request()
            self._when = request.when if request else None
            if self._when != "now":
                with contextlib.suppress(Exception):  # a lost scheduler must not cost the run
                    self._when = _read_notice(self._job, "stop", timeout=2) or self._when
            self._next_look = time.monotonic() + _LOOK
        return self._when


@contextlib.contextmanager
def _claim(path: Path, stop: _StopSignal) -> Iterator[Callable[[], None]]:
    """Wait for any worker that is making this run already, as one of an earlier driver may be.

    It gives a function to call now and then, as a sign of life. Where files cannot be locked, the
    worst case is a run made twice, so that is no error.
    """

    def still_here() -> None:
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _SILENCE / 6:
                path.touch()

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            descriptor = stack.enter_context(path.open("ab")).fileno()
            _wait_for_lock(descriptor, stop)
        try:
            yield still_here
        finally:
            with contextlib.suppress(OSError):
                path.unlink()


def _wait_for_lock(descriptor: int, stop: _StopSignal) -> None:
    sign, seen = None, time.monotonic()
    while time.monotonic() - seen < _SILENCE:
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if stop.when():
            raise Stopped
        if (latest := os.fstat(descriptor).st_mtime_ns) != sign:
            sign, seen = latest, time.monotonic()
        time.sleep(0.1)
