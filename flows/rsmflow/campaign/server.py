"""The Prefect server that a driver reports to: the configured one, the user's, or its own."""

import contextlib
import itertools
import os
import socket
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import httpx
from filelock import FileLock, Timeout

from rsmcore.errors import CampaignError
from rsmflow.campaign.lasting import LastingServer
from rsmflow.campaign.local_server import PROGRAM, LocalServer, usable_home
from rsmflow.campaign.local_server import new_secret as new_secret
from rsmflow.lifeline import Tethered
from rsmflow.scratch import scratch_folder
from rsmflow.store.disk import disk_error

_STARTING = 90.0  # seconds for which a silent lasting server may be taken to be starting
_BUSY = 10.0  # seconds for which one that is older is waited for


class EmbeddedServer(LocalServer):
    """A server that ends with this process. Give it a `new_secret()` at each start."""

    def __init__(self, secret: str | None = None) -> None:
        home, self._lock = _free_home()
        self._placeholder, listener = _reserved_port()
        with listener:
            super().__init__(home, listener.getsockname()[1], secret)
            self.database, descriptor = home, listener.fileno()
            try:
                self.log.unlink(missing_ok=True)
                self.leave_secret()
                env = self.own_environment()
                self._process = Tethered(PROGRAM, [descriptor], self.log, env, [descriptor])
            except OSError as error:
                raise disk_error(self.log, error) from None

    @property
    def running(self) -> bool:
        return self._process.status is None

    def close(self) -> None:
        self._process.close()
        self._placeholder.close()
        for path in (self.password, self.page):
            with contextlib.suppress(OSError):
                path.unlink()
        self._lock.release()


def _reserved_port() -> tuple[socket.socket, socket.socket]:
    """A socket that only holds a free port, and one that listens there.

    Should the server die, no other user can then take its port, and hand `serve` flows to run.
    """
    placeholder = socket.socket()
    placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    placeholder.bind(("127.0.0.1", 0))
    try:
        listener = socket.create_server(placeholder.getsockname())
    except OSError:  # only Linux lets the two share it
        placeholder.close()
        return placeholder, socket.create_server(("127.0.0.1", 0))
    placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)
    return placeholder, listener


def _free_home() -> tuple[Path, FileLock]:
    """A database that no other server is using. It is kept, since making one takes long."""
    for number in itertools.count():
        home = scratch_folder() / f"prefect-{version('prefect')}-{number}"
        lock = FileLock(f"{home}.lock", timeout=0, thread_local=False)
        try:
            lock.acquire()
            return usable_home(home), lock
        except Timeout:
            continue
        except OSError as error:
            raise disk_error(home, error) from None
    raise AssertionError


def configured_api() -> str | None:
    """The address of the user's own server, if there is one."""
    with _environment(DO_NOT_TRACK="1"):  # Prefect reports its first import
        from prefect import settings
    return settings.get_current_settings().api.url


@contextlib.contextmanager
def prefect_server(
    say: Callable[[str], None], shared: bool = False
) -> Iterator[LocalServer | None]:
    """Point Prefect at a server for the time being. A new one is still starting.

    A `shared` one is the user's lasting server, which their other campaigns then find.
    """
    if url := configured_api():
        _require(url)
        yield None
        return
    if (server := _lasting(say)) is None:
        say("Starting a Prefect server (`rsmflow ui` starts one that stays) ...")
        if shared:
            with contextlib.suppress(CampaignError):  # the home folder may be read-only
                server = LastingServer.start(lasts=False)
    with contextlib.closing(server or EmbeddedServer(new_secret())) as own, reporting_to(own):
        yield own


def _lasting(say: Callable[[str], None]) -> LastingServer | None:
    if server := LastingServer.find():
        try:
            server.wait(limit=max(_STARTING - server.age, _BUSY))
        except (CampaignError, OSError):
            say(f"Your Prefect server at {server.address} does not answer; see {server.log}.")
            return None
    return server


@contextlib.contextmanager
def reporting_to(server: LocalServer) -> Iterator[None]:
    from prefect import settings

    direct = ",".join(filter(None, [os.getenv("no_proxy") or os.getenv("NO_PROXY"), "127.0.0.1"]))
    named = server.environment | {"PREFECT_UI_URL": server.ui}
    ours: dict[Any, Any] = {getattr(settings, name): value for name, value in named.items()}
    with (
        _environment(DO_NOT_TRACK="1", NO_PROXY=direct, no_proxy=direct),
        settings.temporary_settings(ours),
    ):
        yield


def _require(url: str) -> None:
    from rsmflow.campaign.story import impatient_client

    with impatient_client(timeout=30) as client:
        error = client.api_healthcheck()
        try:
            if error is None:
                client.read_flows(limit=1)  # the health check is open to anyone
        except httpx.HTTPStatusError as refusal:
            error = None if refusal.response.is_server_error else refusal  # its database is busy
        except httpx.HTTPError as silence:
            error = silence
    if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
        raise CampaignError(_refused(url))
    if error is not None:
        raise CampaignError(
            f"The Prefect server at {url} does not answer ({error}). Start it, or unset "
            "PREFECT_API_URL (it may be in your Prefect profile) to use an embedded one."
        )


def _refused(url: str) -> str:
    from prefect.settings import get_current_settings

    api = get_current_settings().api
    name, given, what = "PREFECT_API_AUTH_STRING", api.auth_string, "its user:password"
    if "/accounts/" in url:  # Prefect Cloud, where an auth string would be sent in the key's place
        name, given, what = "PREFECT_API_KEY", api.key, "a key for that workspace"
    return (
        f"The Prefect server at {url} {'refuses your' if given else 'wants'} {name}. Set that to "
        f"{what}, in the environment or in your Prefect profile; or unset PREFECT_API_URL to use "
        "an embedded server."
    )


@contextlib.contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value
