"""What the Prefect servers that rsmflow starts have in common: loopback, a secret and a UI."""

import contextlib
import os
import secrets
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import httpx

from rsmcore.errors import CampaignError

PROGRAM = "rsmflow.campaign.server_process"
SIGN_IN, CAMPAIGNS = "/sign-in", "/campaigns"  # our own pages, beside those of Prefect
START_LIMIT = 300.0  # seconds; a first start on a busy machine takes over a minute
_SETTINGS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_UI_API_URL": "/api",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "2",
    # An hour of ticks to come would fill the list of runs. The scheduler looks once a minute.
    "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_RUNS": "1",
    "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_SCHEDULED_TIME": "PT2M",
}


class LocalServer(ABC):
    """Every user of a machine reaches loopback, so its API answers nobody who lacks the secret."""

    def __init__(self, home: Path, port: int, secret: str | None) -> None:
        self.port, self.address = port, f"http://127.0.0.1:{port}"
        self.log, self.password = home / "server.log", home / "password"
        self.page = home / "sign-in.html"
        self.database: Path | None = None  # its folder, if this process has started the server
        self._secret = secret

    @property
    @abstractmethod
    def running(self) -> bool: ...

    @abstractmethod
    def close(self) -> None:
        """This process has no more use for it."""

    @property
    def api(self) -> str:
        return f"{self.address}/api"

    @property
    def ui(self) -> str:
        return self.address + ui_prefix()

    @property
    def environment(self) -> dict[str, str]:
        """The Prefect settings of a client."""
        secret = {"PREFECT_API_AUTH_STRING": self._secret} if self._secret else {}
        return {"PREFECT_API_URL": self.api} | secret

    def own_environment(self) -> dict[str, str]:
        """That of the server's process. The user's Prefect settings may name another database."""
        assert self.database is not None
        env = {key: value for key, value in os.environ.items() if "PREFECT_" not in key}
        env |= _SETTINGS | {
            "PREFECT_HOME": str(self.database),
            "PREFECT_API_URL": self.api,
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{self.database}/db",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.database / "ui"),
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": self.address,  # no other web page
        }
        return env | ({"PREFECT_SERVER_API_AUTH_STRING": self._secret} if self._secret else {})

    @property
    def sign_in(self) -> str:
        """How its owner gets into the UI, in words that are safe in a log."""
        return f"{self.page.as_uri()} (or give the password in {self.password})"

    def leave_secret(self) -> None:
        """The page takes a browser to the server, with the secret in a part that is never sent."""
        target = f"{self.address}{SIGN_IN}#{self._secret}"
        page = f'<!doctype html><meta http-equiv="refresh" content="0;url={target}">'
        for path, text in ((self.password, self._secret), (self.page, page)):
            path.unlink(missing_ok=True)
            if self._secret:
                path.touch(mode=0o600)
                path.write_text(f"{text}\n", encoding="ascii")

    def wait(self, give_up: Callable[[], object] = bool, limit: float = START_LIMIT) -> None:
        """Until it answers."""
        deadline = time.monotonic() + limit
        with httpx.Client(trust_env=False, timeout=2, verify=False) as client:
            while not give_up():
                with contextlib.suppress(httpx.HTTPError):
                    client.get(f"{self.api}/health").raise_for_status()
                    if self.database:
                        (self.database / "sound").touch()
                    return
                if not self.running or time.monotonic() > deadline:
                    if self.database:
                        (self.database / "sound").unlink(missing_ok=True)
                    raise CampaignError(
                        f"The Prefect server did not start; see {self.log}. Try again, or set "
                        "PREFECT_API_URL to a server of your own."
                    )
                time.sleep(0.05)


def ui_prefix() -> str:
    """In Prefect 3.9, a link without it opens an older UI, under a warning."""
    return "/v2" * version("prefect").startswith("3.9.")


def new_secret() -> str:
    """In Prefect's form, user:password."""
    return f"rsmflow:{secrets.token_urlsafe(24)}"


def usable_home(folder: Path) -> Path:
    """A private folder for a database. One whose first start was cut short is emptied."""
    if not (folder / "sound").exists():
        shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(exist_ok=True)
    folder.chmod(0o700)
    return folder
