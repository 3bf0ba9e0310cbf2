"""Which campaigns under a folder a schedule should continue."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

from rsmcore.errors import CampaignError, InputError
from rsmflow.store.campaign import Campaign
from rsmflow.store.layout import Layout
from rsmflow.store.lock import hold, is_held, last_driver
from rsmflow.store.status import status_of

GIVE_UP = 3  # drivers in a row that fail or die without a good run


def unfinished(root: Path) -> list[Path]:
    """The longest neglected first, so that ticks with a time limit share their time fairly."""

    def last_driven(layout: Layout) -> str:
        with contextlib.suppress(CampaignError):
            if driver := last_driver(layout):
                return driver.since
        return ""

    found = [layout for layout in campaigns_under(root) if not _has_ended(layout)]
    return [layout.folder for layout in sorted(found, key=last_driven)]


def _has_ended(layout: Layout) -> bool:
    """From its result alone, since this comes up at every tick."""
    with contextlib.suppress(CampaignError, OSError, ValueError, KeyError, TypeError):
        result = json.loads(layout.result.read_bytes())
        revised = layout.revision(len(result.get("revisions", [])) + 1).exists()
        return not revised and (result["stop_reason"] != "time" or Campaign(layout.folder).finished)
    return os.path.exists(layout.result)


def campaigns_under(root: Path) -> Iterator[Layout]:
    for folder, below, files in os.walk(root):
        layout = Layout(Path(folder))
        if {layout.manifest.name, layout.spare_manifest.name} & set(files) and layout.identity():
            below.clear()
            yield layout
        below[:] = sorted(name for name in below if not name.startswith("."))


def reason_to_leave(folder: Path) -> str | None:
    """Why a schedule must not touch this campaign now, if it must not."""
    try:
        if is_held(Layout(folder)):  # without reading its runs, since this comes up at every tick
            return "it is running"
        status = status_of(Campaign(folder))
    except (CampaignError, InputError) as error:
        return str(error)
    if status.setbacks >= GIVE_UP:
        why = status.driver.error if status.driver else None
        return (
            f"it failed {status.setbacks} times in a row ({why or 'its driver died'}); "
            "mend it, and resume it by hand"
        )
    return {
        "running": "it is running",
        "stopped": "it was stopped on purpose",
        "waiting": "it is driven by ask and tell",
    }.get(status.state)


def record_refusal(folder: Path, error: Exception) -> None:
    """Count a campaign that could not even be opened as having failed, so that the tries end."""
    with contextlib.suppress(CampaignError, InputError), hold(Layout(folder)) as held:
        held.begin(Campaign(folder).progress.good_runs)
        held.record(ending="failed", error=str(error))
