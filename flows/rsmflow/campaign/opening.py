"""From what the user asked for to a checked, locked campaign, before any server starts."""

import contextlib
import json
import os
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rsmcore.errors import CampaignError, InputError, StudyError
from rsmcore.loop import Loop
from rsmcore.loop.calling import Simulate
from rsmcore.loop.loading import load_study
from rsmcore.study.cluster import ClusterSettings
from rsmcore.study.loading import parse_study
from rsmcore.study.model import Study
from rsmflow import launch
from rsmflow.files.measurements import with_measurements
from rsmflow.files.study_file import read_study
from rsmflow.simulators import Simulator, prepare
from rsmflow.simulators.description import FUNCTION
from rsmflow.store import opening as store
from rsmflow.store.campaign import Campaign
from rsmflow.store.changes import study_changes
from rsmflow.store.layout import Layout, PathLike, default_folder
from rsmflow.store.stored_loop import StoredLoop


@dataclass(frozen=True)
class Opened:
    stored: StoredLoop
    simulator: Simulator | None  # None only if there is nothing left to run
    cluster: ClusterSettings
    began: float  # on the monotonic clock; a time limit counts from then


@dataclass(frozen=True)
class Where:
    """The command line's say on where the runs execute, which overrides `[cluster]`."""

    workers: int | None = None
    scheduler: str | None = None

    def check(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("Give --workers (on this machine) or --scheduler, not both.")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers must be at least 1, not {self.workers}.")
        try:
            ClusterSettings(scheduler=self.scheduler)
        except ValidationError as error:
            raise InputError(f"--scheduler: {error.errors()[0]['ctx']['error']}") from None

    def applied_to(self, study: Study) -> ClusterSettings:
        self.check()
        stated = study.cluster
        if self.workers is not None:
            return ClusterSettings(workers=self.workers)
        if self.scheduler is not None:
            tls = None if self.scheduler.startswith("tcp://") else stated.tls
            return ClusterSettings(scheduler=self.scheduler, tls=tls, reconnect=stated.reconnect)
        return stated


@contextlib.contextmanager
def from_study(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None,
    where: Where,
    base: PathLike | None = None,
    earlier: Any = None,
    accept_changes: bool = False,
    simulate: Simulate | None = None,
    budget: int | None = None,
    revise: bool = False,
    why: str = "",
) -> Iterator[Opened]:
    """`study` is a file, or its content with paths that count from `base`."""
    began = launch.began()
    if isinstance(study, Mapping):
        if out is None:
            raise InputError("A study that is given as a dict needs `out`, the campaign folder.")
        name, folder = None, Path(base or ".").absolute()
        given = with_measurements(study, folder)
    else:
        path = Path(study).expanduser().absolute()
        if os.path.isdir(path) and Layout(path).is_campaign():
            raise InputError(f"{study} is a campaign folder; go on with `rsmflow resume {study}`.")
        given, name, folder = read_study(path), path.name, path.parent
        out = default_folder(path) if out is None else out
    checked = store.Source(given, folder, budget=budget).loaded()
    cluster = where.applied_to(checked)
    simulator = prepare(checked, folder, Loop(checked).argument_names, simulate)
    if earlier is not None:
        from rsmflow.exchange.earlier import read_earlier, warn_of_changes

        sources, earlier = earlier, read_earlier(earlier, checked)
        warn_of_changes(sources, simulator.fingerprint)
    source = store.Source(given, folder, name, simulator.fingerprint, earlier, budget, why)
    with store.start(out, source, accept_changes, revise) as stored:
        yield Opened(stored, simulator, cluster, began)


@contextlib.contextmanager
def from_folder(
    folder: PathLike,
    where: Where,
    budget: int | None = None,
    accept_changes: bool = False,
    simulate: Simulate | None = None,
) -> Iterator[Opened]:
    began, campaign = launch.began(), Campaign(folder)
    study, simulator = campaign.study, None
    cluster = where.applied_to(study)
    if not (campaign.finished and budget in (None, campaign.budget)):
        if campaign.needs_function and simulate is None:
            raise StudyError(
                f"The campaign in {campaign.folder} runs a Python function, which is never stored. "
                f"Pass the same one again: rsmflow.resume({str(campaign.folder)!r}, "
                "simulate=function)"
            )
        if not campaign.has_simulator and simulate is None:
            raise StudyError(
                f"The campaign in {campaign.folder} has no simulator; go on with `rsmflow ask`."
            )
        _check_files(campaign)
        simulator = prepare(study, campaign.base, Loop(study).argument_names, simulate)
    fingerprint, remark = simulator.fingerprint if simulator else None, _remark(campaign)
    del campaign  # it holds every run, and the driver reads them again under the lock
    with store.resume(folder, budget, fingerprint, accept_changes) as stored:
        stored.notes += remark
        yield Opened(stored, simulator, cluster, began)


def _check_files(campaign: Campaign) -> None:
    """Without its files, a simulator's other checks would only mislead."""
    names = campaign.manifest.fingerprint.keys() - {FUNCTION}
    base, was = campaign.base, campaign.manifest.base
    lost = sorted(name for name in names if not os.path.isabs(name) and not (base / name).exists())
    used = json.dumps(campaign.manifest.study["simulator"], ensure_ascii=False)
    if any(Path(name).name in used for name in lost):
        raise StudyError(
            f"The simulator of {campaign.folder} needs {', '.join(lost[:5])}, which was in {was} "
            f"and is missing. Put it back in {base}; or, if the study has moved, give `rsmflow "
            f"run STUDY --out {shlex.quote(str(campaign.folder))}`."
        )


def _remark(campaign: Campaign) -> list[str]:
    """Resuming uses the stored study, which may surprise someone who has edited the file."""
    manifest = campaign.manifest
    if manifest.study_file is None:
        return []
    path = campaign.base / manifest.study_file
    try:
        now = load_study(read_study(path))
    except (InputError, CampaignError):
        return []
    stored = parse_study(manifest.study)
    live = [(study.budget, study.cluster, study.simulator) for study in (stored, now)]
    if live[0] == live[1] and not study_changes(stored, now, manifest.given):
        return []
    return [
        f"{path} has changed, but resuming uses the stored study; `rsmflow run --revise` "
        "reads the file."
    ]
