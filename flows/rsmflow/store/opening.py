"""Starting a campaign in a folder, or taking up the one that is there, under its lock."""

import contextlib
import os
import shlex
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rsmcore.errors import InputError, StudyError
from rsmcore.formulation.earlier import as_earlier
from rsmcore.formulation.runs import Run
from rsmcore.loop.loading import load_study
from rsmcore.results.revisions import Kind
from rsmcore.study.model import Study
from rsmcore.types import Json
from rsmflow.simulators.description import changes as file_changes
from rsmflow.store import disk
from rsmflow.store.campaign import Campaign, EarlierFile
from rsmflow.store.changes import FREE_TO_CHANGE, is_about_simulator, leaves, study_changes
from rsmflow.store.layout import Layout, PathLike
from rsmflow.store.layout import default_folder as default_folder
from rsmflow.store.lock import Hold, hold, now
from rsmflow.store.manifest import Budget, Manifest, write_manifest
from rsmflow.store.rescue import bring_back
from rsmflow.store.revising import revised_study, revision_of
from rsmflow.store.revisions import add_revision
from rsmflow.store.stored_loop import StoredLoop

_STALE = (
    "The runs of the old simulator guide the search, and confirm nothing. If their outputs are "
    "wrong now, take them out: rsmflow exclude {} FIRST-LAST"
)


@dataclass(frozen=True)
class Source:
    """What the user brings to a campaign."""

    study: Mapping[str, Any]  # as written, with no default filled in
    base: Path  # the folder from which its paths count
    study_file: str | None = None  # its name in `base`
    fingerprint: Mapping[str, str] = field(default_factory=dict)  # of the simulator's files
    earlier: Sequence[Run] | None = None  # None: whatever the campaign has
    budget: int | None = None  # in place of the study's own
    why: str = ""  # it was revised, if it was

    def loaded(self) -> Study:
        return load_study(
            {**self.study, **({} if self.budget is None else {"budget": self.budget})}
        )

    def stored(self, study: Json) -> Json:
        """With the file's own budget, which must not pass for a new one at the next start."""
        own = self.study.get("budget")
        return study | {"budget": own} if type(own) is int and own > 0 else study


@contextlib.contextmanager
def start(
    folder: PathLike, source: Source, accept_changes: bool = False, revise: bool = False
) -> Iterator[StoredLoop]:
    """Begin a campaign, or go on with the one in `folder`, which `source` may `revise`."""
    study = source.loaded()
    if source.earlier is not None:
        source = replace(source, earlier=as_earlier(source.earlier, study))
    layout = Layout(Path(folder).expanduser().resolve())
    _make_room(layout)
    with hold(layout) as held:
        opening = _Opening(layout, held, accept_changes or revise)
        if layout.is_campaign():
            opening.take_up(source, study, revise)
        else:
            opening.create(source, study)
        yield StoredLoop(opening.campaign(), held, opening.notes)


@contextlib.contextmanager
def resume(
    folder: PathLike,
    budget: int | None = None,
    fingerprint: Mapping[str, str] | None = None,
    accept_changes: bool = False,
) -> Iterator[StoredLoop]:
    """Go on with the stored study. `fingerprint` is that of the simulator as it is now."""
    layout = Campaign(folder).layout
    with hold(layout) as held:
        opening = _Opening(layout, held, accept_changes)
        opening.resume(budget, fingerprint)
        yield StoredLoop(opening.campaign(), held, opening.notes)


def _make_room(layout: Layout) -> None:
    if layout.is_campaign():
        return
    ours = [*layout.progress, layout.stop, layout.driver]
    if (taken := [path.name for path in ours if path.exists()]) and not layout.is_campaign():
        raise InputError(
            f"{layout.folder} is not a campaign folder, and a campaign would write over its "
            f"{', '.join(taken)}. Choose a new or empty folder with --out."
        )
    try:
        layout.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {layout.folder}: {error.strerror}. Choose another with --out."
        ) from None


class _Opening:
    """Brings the manifest up to date, or refuses and changes nothing."""

    def __init__(self, layout: Layout, held: Hold, accept_changes: bool) -> None:
        self._layout = layout
        self._previous = held.previous
        self._accept_changes = accept_changes
        self._read: Campaign | None = None
        self.notes: list[str] = []

    def campaign(self) -> Campaign:
        """As it now stands. Its runs are read again only if the manifest has changed."""
        now, read, self._read = Campaign(self._layout.folder), self._read, None
        return read if read and read.manifest == now.manifest else now

    def create(self, source: Source, study: Study) -> None:
        earlier = [self._layout.without_curves(run) for run in source.earlier or []]
        if earlier:
            disk.write(self._layout.earlier, EarlierFile(runs=earlier))
        manifest = Manifest(
            id=uuid.uuid4().hex,
            created=now(),
            release=version("rsmflow"),
            study=source.stored(study.to_dict()),
            given=list(leaves(source.study)),
            budgets=[Budget(budget=study.budget, iteration=1)],
            fingerprint=dict(source.fingerprint),
            earlier=len(earlier),
            **self._whereabouts(source),
        )
        write_manifest(self._layout, manifest)

    def take_up(self, source: Source, study: Study, revise: bool) -> None:
        campaign = self._campaign()
        manifest = campaign.manifest
        changed = study_changes(campaign.study, study, {*manifest.given, *leaves(source.study)})
        # A revised study may read the same earlier runs otherwise.
        if (
            source.earlier is not None
            and manifest.earlier
            and (manifest.revised or (revise and changed))
        ):
            self.notes.append("A revised campaign keeps the earlier runs that it began with.")
        elif source.earlier is not None and not self._same_earlier(campaign, source.earlier):
            changed["earlier"] = "the earlier runs differ (leave them out to keep the stored ones)"
        files = file_changes(manifest.fingerprint, source.fingerprint)
        lines = [line for key, line in changed.items() if not is_about_simulator(key)]
        handed_out = revise and not campaign.has_simulator  # someone may be making those runs
        if not handed_out and self._nothing_to_keep(campaign, bool(changed or files)):
            if source.earlier is None and manifest.earlier:
                source = replace(source, earlier=self._earlier_to_keep(campaign, bool(lines)))
            self._clear(campaign)
            self.create(source, study)
            return
        if lines and (not revise or "earlier" in changed):
            mend = (
                "A campaign cannot swap its earlier runs; `rsmflow exclude` takes some out."
                if "earlier" in changed
                else "To go on under the new study, and keep the runs, add --revise (in Python, "
                "revise=True)."
            )
            raise StudyError(
                f"The study has changed since the campaign in {campaign.folder} began:\n"
                f"{_listed(lines)}\n{mend} Or undo the change, go on with the stored study "
                f"(`rsmflow resume {campaign.folder}`), or start another campaign with a new --out."
            )
        changes, given = [*changed.values(), *files], [*manifest.given, *changed]
        self._check_accepted(campaign, changes)
        live = "simulator", "formulas", *FREE_TO_CHANGE
        stored = manifest.study | {k: study.to_dict()[k] for k in live}
        if lines:
            given = list(leaves(source.study))
            same = campaign.has_simulator and len(lines) == len(changes)
            same &= not any(key.startswith(("simulator.", "curves.", "match.")) for key in changed)
            stored = revised_study(campaign, study, {*given, *changed}, same)
        stored = source.stored(stored)
        # A budget raised by `resume` stands for as long as the study's own is not touched.
        touched = source.budget is not None or stored["budget"] != manifest.study["budget"]
        update = {
            "study": stored,
            "given": list(dict.fromkeys(given)),
            "budgets": self._budgets(campaign, study.budget if touched else None, bool(changes)),
            "fingerprint": dict(source.fingerprint) if changes else manifest.fingerprint,
        }
        manifest = manifest.model_copy(update=update | self._whereabouts(source))
        if not changes:
            return self._save(manifest)
        self._revise(campaign, manifest, "study" if lines else "simulator", changes, source.why)
        if lines and (files or any(key.startswith("simulator.") for key in changed)):
            self.notes.append(_STALE.format(shlex.quote(str(campaign.folder))))

    def _revise(
        self, campaign: Campaign, manifest: Manifest, kind: Kind, changes: list[str], why: str = ""
    ) -> None:
        if campaign.progress.stranded:
            raise StudyError(
                f"{campaign.progress.damage[0]}. Go on with the stored study and simulator first, "
                "which mends that, and then revise it."
            )
        revision = revision_of(campaign, kind, changes=changes, why=why)
        number = add_revision(self._layout, revision, manifest)
        self._save(manifest.model_copy(update={"revised": number}))
        if kind == "simulator":
            self.notes.append(_STALE.format(shlex.quote(str(campaign.folder))))

    def resume(self, budget: int | None, fingerprint: Mapping[str, str] | None) -> None:
        campaign = self._campaign()
        manifest = campaign.manifest
        fingerprint = manifest.fingerprint if fingerprint is None else fingerprint
        files = file_changes(manifest.fingerprint, fingerprint)
        if self._nothing_to_keep(campaign, bool(files)):
            wanted = load_study(manifest.study | {"budget": budget or campaign.budget}).budget
            self._clear(campaign)
            update = {
                "revised": 0,
                "id": uuid.uuid4().hex,
                "budgets": [Budget(budget=wanted, iteration=1)],
                "fingerprint": dict(fingerprint),
            }
        else:
            self._check_accepted(campaign, files)
            update = {"budgets": self._budgets(campaign, budget, bool(files))}
            if files:
                revised = manifest.model_copy(update=update | {"fingerprint": dict(fingerprint)})
                return self._revise(campaign, revised, "simulator", files)
        self._save(manifest.model_copy(update=update))

    def _campaign(self) -> Campaign:
        """With any rescued runs back in it, since they too are something to keep."""
        campaign = Campaign(self._layout.folder)
        if bring_back(campaign.manifest.id, self._layout, campaign.progress.wanted):
            campaign = Campaign(self._layout.folder)
        self._read = campaign
        return campaign

    def _whereabouts(self, source: Source) -> dict[str, Any]:
        base = source.base.resolve()
        return {
            "base": str(base),
            "base_from_here": os.path.relpath(base, self._layout.folder),
            "study_file": source.study_file,
        }

    def _same_earlier(self, campaign: Campaign, given: Sequence[Run]) -> bool:
        runs = [self._layout.without_curves(run) for run in given]
        try:
            return campaign.earlier == runs
        except disk.DamagedFile:
            if len(runs) == campaign.manifest.earlier:
                disk.write(self._layout.earlier, EarlierFile(runs=runs))
            return len(runs) == campaign.manifest.earlier

    def _earlier_to_keep(self, campaign: Campaign, study_changed: bool) -> list[Run]:
        """They were checked against the old study, and may not suit a new one."""
        if not study_changed:
            return campaign.earlier
        target = self._layout.set_aside([self._layout.earlier], "earlier")
        self.notes.append(
            f"The study has changed, so it starts without its earlier runs, which are in {target}. "
            "To learn from them, give --earlier again, with a new --out."
        )
        return []

    def _nothing_to_keep(self, campaign: Campaign, changed: bool) -> bool:
        """No run has worked, and the user has changed something, or has had the chance to."""
        progress = campaign.progress
        later_round = self._layout.batch(len(progress.rounds) + 2).exists()
        if progress.damage or later_round or progress.good_runs:
            return False
        if progress.batch is None and self._layout.run(len(progress.runs)).exists():
            return False  # its batch is missing, so we cannot tell yet
        seen = self._previous is not None and self._previous.ending in ("failed", "stopped")
        return changed or (seen and campaign.has_simulator and bool(progress.runs))

    def _clear(self, campaign: Campaign) -> None:
        failed = len(campaign.progress.runs)
        target = self._layout.set_aside(self._layout.progress, "failed")
        if failed:
            self.notes.append(
                f"No run had worked, so the campaign starts afresh. The {failed} failed run(s) "
                f"are in {target}."
            )

    def _check_accepted(self, campaign: Campaign, changes: list[str]) -> None:
        if changes and not self._accept_changes:
            raise StudyError(
                f"The simulator has changed since the {len(campaign.progress.runs)} run(s) in "
                f"{campaign.folder} were made:\n{_listed(changes)}\nAdd --accept-changes to go on "
                "(in Python, accept_changes=True). That is recorded as a revision, and "
                "`rsmflow exclude` takes out any runs that no longer hold. Or undo the change."
            )

    def _budgets(self, campaign: Campaign, budget: int | None, revising: bool) -> list[Budget]:
        """A new budget holds from the next round that is designed."""
        budgets, study = campaign.manifest.budgets, campaign.study
        if budget is None or budget == campaign.budget:
            return budgets
        progress = campaign.progress
        iteration = len(progress.rounds) + 1
        while self._layout.batch(iteration).exists():
            iteration += 1
        begun = len(progress.settled) + len(progress.wanted)
        begun -= sum(number >= 0 for number in campaign.excluded)
        least = begun + study.reserved
        if budget < campaign.budget:
            if campaign.finished or budget < least:
                floor = campaign.budget if campaign.finished else min(least, campaign.budget)
                raise StudyError(
                    f"budget: the campaign in {campaign.folder} has begun {begun} runs under a "
                    f"budget of {campaign.budget}, which cannot go down to {budget}; "
                    f"give at least {floor}, or start another campaign with a new --out"
                )
            load_study(study.model_copy(update={"budget": budget}))
        if campaign.finished and not revising and budget < least + study.group:
            self.notes.append(
                f"A budget of {budget} leaves nothing to search with, since a new answer needs "
                f"{least - begun} runs to confirm it. It takes more than {least + study.group - 1}."
            )
        else:
            self.notes.append(f"The budget goes from {campaign.budget} to {budget} runs.")
        kept = [entry for entry in budgets if entry.iteration < iteration]
        return [*kept, Budget(budget=budget, iteration=iteration)]

    def _save(self, manifest: Manifest) -> None:
        for path in (self._layout.manifest, self._layout.spare_manifest):
            try:
                stale = disk.read(path, Manifest) != manifest
            except disk.DamagedFile as damage:
                self.notes.append(f"{damage}; it was restored from its twin.")
                stale = True
            if stale:
                disk.write(path, manifest, indent=2)


def _listed(lines: list[str]) -> str:
    return "\n".join(f"  {line}" for line in lines)
