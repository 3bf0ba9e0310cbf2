"""A revision's file. It is written whole or not at all, and needs no lock."""

import contextlib
import itertools
import re
import uuid
from collections.abc import Mapping

from pydantic import Field

from rsmcore.results.revisions import Revision
from rsmcore.types import Record
from rsmflow.store import disk
from rsmflow.store.layout import Layout
from rsmflow.store.manifest import Manifest

_OUT_OF_DATE = (
    '<p id="out-of-date" style="margin:0;padding:1em;background:#ffe9a8;color:#000">'
    "<b>Not finished, and out of date.</b> The campaign has gone on since this page was written. "
    "<code>rsmflow report</code> writes it anew.</p>"
)


class RevisionFile(Record):
    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    revision: Revision
    manifest: Manifest | None = None  # of a revised study; campaign.json only follows it


def add_revision(layout: Layout, revision: Revision, manifest: Manifest | None = None) -> int:
    """Store it under the first free number, and return that. This one write makes it hold."""
    number = 0
    while True:
        while layout.revision(number := number + 1).exists():
            pass
        revised = manifest and manifest.model_copy(update={"revised": number})
        ours = RevisionFile(revision=revision, manifest=revised)
        disk.write(layout.revision(number), ours, indent=2, overwrite=False)
        stands = disk.read(layout.revision(number), RevisionFile)
        if stands and stands.id == ours.id:
            outdate(layout)
            return number


def latest_manifest(layout: Layout, manifest: Manifest) -> Manifest:
    """That of a revision which campaign.json has not caught up with, if there is one."""
    for number in itertools.count(manifest.revised + 1):
        with contextlib.suppress(disk.DamagedFile):  # `read_revisions` names it
            if (stored := disk.read(layout.revision(number), RevisionFile)) is None:
                break
            manifest = stored.manifest or manifest
    return manifest


def read_revisions(layout: Layout, copies: Mapping[int, Revision]) -> list[Revision]:
    """All of them. Those that a round has taken up are among its `copies`."""
    found: list[Revision] = []
    while True:
        path = layout.revision(number := len(found) + 1)
        try:
            stored = None if number in copies else disk.read(path, RevisionFile)
        except disk.DamagedFile:
            raise disk.DamagedFile(
                f"{path} is damaged. Restore it; or delete it and any later one, and give their "
                "commands again."
            ) from None
        if stored is None and number not in copies:
            return found
        found.append(stored.revision if stored else copies[number])


def outdate(layout: Layout) -> None:
    """Neither the result nor the report may pass for current, now that the campaign goes on."""
    with contextlib.suppress(OSError):
        layout.result.unlink(missing_ok=True)  # its closing round keeps a copy
    with contextlib.suppress(OSError, UnicodeError, disk.DiskError):
        page = layout.report.read_text(encoding="utf-8")
        if _OUT_OF_DATE not in page:
            at = body.end() if (body := re.search(r"<body\b[^>]*>", page)) else 0
            with disk.replacing(layout.report) as temporary:
                temporary.write_text(page[:at] + _OUT_OF_DATE + page[at:], encoding="utf-8")
