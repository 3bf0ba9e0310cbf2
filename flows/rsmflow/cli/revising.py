"""What `exclude`, `retry` and `try` share."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rsmcore.errors import InputError

if TYPE_CHECKING:
    from rsmcore.results.revisions import Revision


def run_numbers(folder: Path, words: Sequence[str]) -> list[int]:
    """From `10-19`, `23`, `4,7`, `-3` or `earlier`."""
    from rsmflow.store.campaign import Campaign

    numbers: list[int] = []
    for word in filter(None, re.split(r"[,\s]+", " ".join(words))):
        found = re.fullmatch(r"(-?\d{1,7})(?:[-–](-?\d{1,7}))?", word)
        if word == "earlier":
            numbers += range(-Campaign(folder).manifest.earlier, 0)
        elif found and int(found[1]) <= int(found[2] or found[1]):
            numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
        else:
            raise InputError(f"{word} is no run number, nor a rising range such as 10-19")
    return numbers


def announce(folder: Path, revision: "Revision | None", otherwise: str) -> None:
    """Say what was recorded, and when it takes effect."""
    from rsmflow.campaign.display import printable
    from rsmflow.store.campaign import Campaign
    from rsmflow.store.lock import is_held
    from rsmflow.store.turning import outlook

    if revision is None:
        print(f"{otherwise} Nothing was changed.")
        return
    campaign = Campaign(folder)
    lines = [f"Revision {len(campaign.revisions)}: {revision}."]
    if is_held(campaign.layout):
        lines.append("The running driver takes it up at its next round.")
    else:
        verb = "resume" if campaign.has_simulator else "ask"
        lines += [outlook(campaign.loop())] if campaign.turn else []
        lines.append(f"Go on with: rsmflow {verb} {shlex.quote(str(folder))}")
    print(printable("\n".join(lines)))
