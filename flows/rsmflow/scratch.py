"""The user's own folders: one on this machine's local disk, and one for what must last."""

import contextlib
import os
import secrets
import stat
import tempfile
from pathlib import Path

from rsmcore.errors import CampaignError
from rsmflow.store.disk import disk_error


def scratch_folder() -> Path:
    """Not under the home folder: on clusters that is a network disk, where SQLite fails."""
    folder = Path(os.environ.get("TMPDIR", "/tmp"))
    try:
        folder = Path(tempfile.gettempdir(), f"rsmflow-{os.getuid()}")  # it tries to write there
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError as error:
        raise disk_error(folder, error) from None
    if status.st_uid != os.getuid() or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o022:
        raise CampaignError(f"{folder} is not yours alone. Remove it, or set TMPDIR elsewhere.")
    return folder


def state_folder() -> Path:
    """Unlike the temporary folder, nobody clears it."""
    base = os.environ.get("XDG_STATE_HOME", "")
    folder = Path(base if os.path.isabs(base) else os.path.expanduser("~/.local/state"), "rsmflow")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError as error:
        raise CampaignError(
            f"Cannot make {folder}: {error.strerror}. Set XDG_STATE_HOME to a folder of yours."
        ) from None
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise CampaignError(f"{folder} is not yours alone. Set XDG_STATE_HOME elsewhere.")
    return folder


def password_file() -> Path:
    return scratch_folder() / "password"


def password() -> str:
    """`rsmflow:SECRET`, which opens the pages that we serve. It is made on first use."""
    path = password_file()
    try:
        if not path.exists():
            # Only its owner can read the draft. Of two processes at once, the first link stands.
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
                draft.write(f"rsmflow:{secrets.token_urlsafe(24)}\n")
                draft.flush()
                with contextlib.suppress(FileExistsError):
                    os.link(draft.name, path)
        found = path.read_text("utf-8", "replace").strip()
    except OSError as error:
        raise disk_error(path, error) from None
    if not all(found.partition(":")):
        raise CampaignError(f"{path} does not hold NAME:PASSWORD. Remove it, to get a new one.")
    return found
