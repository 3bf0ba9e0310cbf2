"""`campaign.json`: what a campaign is, in which format, and what was changed on the way."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rsmcore.errors import CampaignError, InputError
from rsmcore.types import Json, Record
from rsmflow.store import disk
from rsmflow.store.layout import Layout

FORMAT = 1


@dataclass(frozen=True)
class Migration:
    """From one format to the next, in memory. A round's file is never written again."""

    manifest: Callable[[Json], Json] = dict
    round: Callable[[Json, Json], Json] = lambda stored, study: stored  # with a method's state


MIGRATIONS: dict[int, Migration] = {}  # by the format that each one reads


class Budget(Record):
    """A budget, and the first round that was designed under it."""

    budget: int
    iteration: int


class AcceptedChange(Record):
    """A change of simulator that the user chose to go on with, before that was a revision."""

    time: str
    runs_before: int
    changes: list[str]


class Manifest(Record):
    format: int = FORMAT
    id: str
    created: str
    release: str
    study: Json  # every default resolved; `budgets` says which budget holds when
    given: list[str]  # the keys that the user set; the rest were defaults
    budgets: list[Budget]
    base: str  # the folder from which the study's paths count
    base_from_here: str  # the same, from the campaign folder, in case both are moved
    study_file: str | None = None  # its name in `base`
    fingerprint: dict[str, str] = {}  # a digest for each file of the simulator
    accepted: list[AcceptedChange] = []
    earlier: int = 0  # runs in earlier.json
    revised: int = 0  # the number of the last revision of the study that this file follows


def read_manifest(layout: Layout) -> Manifest:
    """Nothing else can rebuild this file, so it has a spare."""
    for path in (layout.manifest, layout.spare_manifest):
        try:
            return _parse(path)
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            continue
        except OSError as error:
            raise disk.DiskError(f"Cannot read {path}: {error.strerror or error}.") from None
    if layout.manifest.exists():
        raise disk.DamagedFile(
            f"{layout.manifest} is damaged, and so is its spare {layout.spare_manifest.name}. "
            "The runs are untouched; restore either file from a backup."
        )
    raise InputError(
        f"{layout.folder} is not a campaign folder: it has no {layout.manifest.name}. "
        "Name the folder that `rsmflow run` wrote to."
    )


def _parse(path: Path) -> Manifest:
    stored = json.loads(path.read_bytes())
    if stored["format"] > FORMAT:
        raise CampaignError(
            f"{path.parent} has campaign format {stored['format']}, and this release of rsmflow "
            f"reads formats up to {FORMAT}. Nothing was changed; upgrade rsmflow to open it."
        )
    for old in range(stored["format"], FORMAT):
        stored = MIGRATIONS[old].manifest(stored) | {"format": old + 1}
    return Manifest.model_validate(stored)


def upgraded_round(stored: Json, study: Json) -> Json:
    """A round's file in today's format. One campaign may hold rounds of several."""
    for old in range(stored.get("format", 1), FORMAT):
        stored = MIGRATIONS[old].round(stored, study) | {"format": old + 1}
    return stored


def write_manifest(layout: Layout, manifest: Manifest) -> None:
    for path in (layout.manifest, layout.spare_manifest):
        disk.write(path, manifest, indent=2)
