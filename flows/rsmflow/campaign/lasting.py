"""The user's own Prefect server, which keeps its address, secret and history between starts."""

import contextlib
import fcntl
import hashlib
import os
import socket
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import psutil
from filelock import FileLock

from rsmcore.errors import CampaignError
from rsmcore.types import Record
from rsmflow.campaign.local_server import PROGRAM, LocalServer, new_secret, usable_home
from rsmflow.lifeline import Tethered, detached
from rsmflow.scratch import scratch_folder, state_folder
from rsmflow.store import disk

_PORTS = range(20_000, 30_000)  # below those that the system hands out for a moment
_GRACE = 15.0  # seconds for the server to write its last events
# SQLite's write-ahead log fails on these.
_NETWORK_DISKS = ("nfs", "lustre", "gpfs", "beegfs", "cifs", "smb", "ceph", "panfs", "afs", "fuse")


class _Place(Record):
    port: int
    pid: int = 0
    lasts: bool = True  # false if it ends with the `rsmflow serve` that started it


def _folder() -> Path:
    """Login nodes share a home folder, and each has its own loopback."""
    return state_folder() / f"ui-{socket.gethostname()}"


class LastingServer(LocalServer):
    """The server process holds a lock on a file, which is how anyone knows that it is there."""

    def __init__(self, place: _Place) -> None:
        secret = (_folder() / "password").read_text("ascii").strip()
        super().__init__(_folder(), place.port, secret)
        self.lasts = place.lasts
        self._pid = place.pid
        self._tether: Tethered | None = None

    @classmethod
    def find(cls) -> "LastingServer | None":
        with contextlib.suppress(OSError, ValueError, CampaignError):
            if _is_held() and (place := disk.read(_folder() / "server.json", _Place)):
                return cls(place)
        return None

    @classmethod
    def start(cls, lasts: bool = True) -> "LastingServer":
        """The one that is running, or else a new one, which is still starting."""
        try:
            _folder().mkdir(mode=0o700, exist_ok=True)
            with FileLock(_folder() / "starting.lock"):
                return cls.find() or cls._launch(lasts)
        except OSError as error:
            raise disk.disk_error(_folder(), error) from None

    @classmethod
    def _launch(cls, lasts: bool) -> "LastingServer":
        record, password = _folder() / "server.json", _folder() / "password"
        before = None
        with contextlib.suppress(disk.DamagedFile):
            before = disk.read(record, _Place)
        port = before.port if before else None
        with _listener(port) as listener, (_folder() / "lock").open("a") as lock:
            if _is_held():
                raise CampaignError(
                    f"A server is running, but {record} or {password} is lost. End the process "
                    f"that runs {PROGRAM}, and try again."
                )
            fcntl.flock(lock, fcntl.LOCK_EX)
            place = _Place(port=listener.getsockname()[1], lasts=lasts)
            # Whoever has taken the old port may have been sent the old secret.
            if port != place.port or not _holds_secret(password):
                password.unlink(missing_ok=True)
                password.touch(mode=0o600)
                password.write_text(f"{new_secret()}\n", "ascii")
            server = cls(place)
            server.leave_secret()
            server.database = usable_home(_database_folder())
            server.log.unlink(missing_ok=True)
            how = [listener.fileno(), "follow"], server.log, server.own_environment()
            held = [listener.fileno(), lock.fileno()]
            if lasts:
                server._pid = detached(PROGRAM, *how, held).pid
            else:
                server._tether = Tethered(PROGRAM, *how, held)
                server._pid = server._tether.pid
            disk.write(record, place.model_copy(update={"pid": server._pid}))
        return server

    @property
    def running(self) -> bool:
        return _is_held()

    @property
    def age(self) -> float:
        """Seconds since it was started."""
        return time.time() - (_folder() / "server.json").stat().st_mtime

    def close(self) -> None:
        """End it, if it is this process's own."""
        if self._tether:
            self.stop()
            self._tether.close()

    def stop(self) -> None:
        for end in (psutil.Process.terminate, psutil.Process.kill):
            with contextlib.suppress(psutil.Error):
                if self.running and PROGRAM in (process := psutil.Process(self._pid)).cmdline():
                    end(process)
            deadline = time.monotonic() + _GRACE
            while self.running and time.monotonic() < deadline:
                time.sleep(0.05)
        if self.running:
            raise CampaignError(f"The server, process {self._pid}, could not be ended.")


def _is_held() -> bool:
    with contextlib.suppress(FileNotFoundError), (_folder() / "lock").open() as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _holds_secret(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return all(path.read_text("ascii").strip().partition(":"))
    return False


def _listener(wanted: int | None) -> socket.socket:
    """Each user has a first choice of their own, so that users of one machine seldom meet."""
    first = int(hashlib.sha256(os.fsencode(_folder())).hexdigest(), 16)
    others = (_PORTS[(first + count) % len(_PORTS)] for count in range(100))
    for port in filter(None, [wanted, *others]):
        with contextlib.suppress(OSError):
            return socket.create_server(("127.0.0.1", port))
    return socket.create_server(("127.0.0.1", 0))


def _database_folder() -> Path:
    """It is only a cache of the campaigns' folders, so it may lie where files do not last."""
    name, own = f"prefect-{version('prefect')}", _folder().resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if own.is_relative_to(m.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    if nearest and nearest.fstype.startswith(_NETWORK_DISKS):
        return scratch_folder() / f"{name}-ui"
    return own / name


def remember(campaign: Path) -> None:
    """Note a campaign's folder, so that the server can show it whenever it runs."""
    with contextlib.suppress(OSError, CampaignError):  # a home folder may be read-only
        (listed := state_folder() / "campaigns").mkdir(exist_ok=True)
        (listed / hashlib.sha256(os.fsencode(campaign)).hexdigest()[:16]).symlink_to(campaign)


def remembered() -> Iterator[Path]:
    """The oldest first. A folder that is gone is left out, but kept: its disk may come back."""
    links = []
    for link in (state_folder() / "campaigns").glob("*"):
        with contextlib.suppress(OSError):
            if link.is_dir():
                links.append((link.lstat().st_mtime, link.readlink()))
    return (folder for _, folder in sorted(links))
