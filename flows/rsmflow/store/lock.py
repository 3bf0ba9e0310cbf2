"""One driver to a folder, and the record of who that is and how the last one ended."""

import contextlib
import getpass
import os
import socket
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Literal

from filelock import FileLock, Timeout

from rsmcore.errors import CampaignError
from rsmcore.types import Record
from rsmflow.store import disk
from rsmflow.store.layout import Layout
from rsmflow.store.queued import Queued

Ending = Literal["finished", "stopped", "interrupted", "paused", "failed"]

_PATIENCE = 2.0  # seconds; `is_held` takes the lock for an instant


class Busy(CampaignError):
    """Another process is driving the campaign."""


class Driver(Record):
    """`driver.json`: the process that holds the lock, or held it last."""

    user: str
    host: str
    pid: int
    since: str
    ending: Ending | None = None  # None: still at work, or killed
    error: str | None = None
    setbacks: int = 0  # drivers in a row before it that failed or died without a good run
    good_runs: int = 0  # stored when it began
    flow_runs: list[str] = []  # in Prefect, begun and not known to have ended
    server: str | None = None  # the address of the Prefect API that it reports to
    queued: Queued | None = None
    tick: str | None = None  # the schedule's flow run that it was part of
    links: dict[str, str] = {}
    slots: int = 0  # runs that its workers could make at once, when it last looked
    on_hold: bool = False  # its flow run is paused in Prefect
    outage: bool = False  # it ended on one, which a schedule should sit out

    def setbacks_by(self, good_runs: int) -> int:
        """`setbacks` with this driver counted in, now that it is gone."""
        if good_runs > self.good_runs or self.outage:
            return 0
        return self.setbacks + (self.ending in (None, "failed"))

    def __str__(self) -> str:
        return f"process {self.pid} of {self.user} on {self.host}, since {self.since}"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def last_driver(layout: Layout) -> Driver | None:
    try:
        return disk.read(layout.driver, Driver)
    except disk.DamagedFile:  # it informs, and no result depends on it
        return None


def is_held(layout: Layout) -> bool:
    """Whether a driver is at work. The system frees the lock of one that dies."""
    driver = last_driver(layout)
    if driver is None or driver.ending is not None:
        return False
    try:
        with FileLock(layout.lock, timeout=0.2):
            return False
    except Timeout:
        return True
    except OSError:  # we may only read here, so the record is all we have
        return True


class Hold:
    """The right to write to a campaign."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.previous = last_driver(layout)
        try:
            user = getpass.getuser()
        except (KeyError, OSError):  # a container's user may have no name
            user = str(os.getuid())
        unended = list(self.previous.flow_runs) if self.previous else []
        if self.previous and self.previous.ending is None and self.previous.tick:
            unended.append(self.previous.tick)
        self.driver = Driver(
            user=user,
            host=socket.gethostname(),
            pid=os.getpid(),
            since=now(),
            flow_runs=unended,
        )

    def begin(self, good_runs: int) -> None:
        """Record this process as the driver."""
        setbacks = self.previous.setbacks_by(good_runs) if self.previous else 0
        self.record(good_runs=good_runs, setbacks=setbacks)

    def note(self, **facts: Any) -> None:
        """For the next `record`."""
        self.driver = self.driver.model_copy(update=facts)

    def record(self, **facts: Any) -> None:
        """Update `driver.json`."""
        self.note(**facts)
        disk.write(self._layout.driver, self.driver, indent=2)


@contextlib.contextmanager
def hold(layout: Layout) -> Iterator[Hold]:
    """Lock the folder, or raise `Busy`."""
    lock = FileLock(layout.lock, timeout=_PATIENCE, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        driver = last_driver(layout)
        holder = driver if driver and driver.ending is None else "another process"
        raise Busy(
            f"{layout.folder} is locked: it is already being run by {holder}. Wait for it, "
            f"or end it with `rsmflow stop {layout.folder}`."
        ) from None
    except OSError as error:
        raise disk.disk_error(layout.lock, error) from None
    try:
        yield Hold(layout)
    finally:
        lock.release()
