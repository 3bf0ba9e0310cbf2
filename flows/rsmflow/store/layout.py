"""Where each thing lies in a campaign folder, and the few files that workers touch."""

import base64
import hashlib
import logging
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from rsmcore.formulation.runs import Request, Run
from rsmcore.types import Record
from rsmflow.store import disk

PathLike: TypeAlias = str | os.PathLike[str]


class StopRequest(Record):
    """Asks the driver and the workers to stop. It stands until someone resumes the campaign."""

    when: Literal["now", "drain"] = "now"  # drain: runs in flight may finish


class _Identity(Record):
    id: str


def default_folder(study_file: Path) -> Path:
    """Beside the study, so that the same command finds it again from anywhere."""
    return study_file.with_suffix(".campaign")


def folder_of(path: PathLike) -> Path:
    """A campaign's folder, for which its study file may stand."""
    path = Path(path).expanduser()
    is_study = path.is_file() and (path.suffix.lower() == ".toml" or default_folder(path).is_dir())
    return default_folder(path) if is_study else path


def _numbered(folder: Path) -> list[int]:
    return [int(path.stem) for path in folder.glob("[0-9]*.json") if path.stem.isdecimal()]


@dataclass(frozen=True)
class Layout:
    """The paths of one campaign. docs/campaigns.md describes each file."""

    folder: Path

    @property
    def manifest(self) -> Path:
        return self.folder / "campaign.json"

    @property
    def spare_manifest(self) -> Path:
        return self.folder / ".campaign.json"

    @property
    def earlier(self) -> Path:
        return self.folder / "earlier.json"

    @property
    def result(self) -> Path:
        return self.folder / "result.json"

    @property
    def snapshot(self) -> Path:
        return self.folder / "runs.nc"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def lock(self) -> Path:
        return self.folder / ".lock"

    @property
    def driver(self) -> Path:
        return self.folder / "driver.json"

    @property
    def stop(self) -> Path:
        return self.folder / "stop.json"

    @property
    def work(self) -> Path:
        """The parent of each run's logs and working folder."""
        return self.folder / "work"

    @property
    def dask_log(self) -> Path:
        return self.folder / "dask.log"

    @property
    def job_logs(self) -> Path:
        return self.folder / "jobs"

    @property
    def aside(self) -> Path:
        return self.folder / "aside"

    @property
    def progress(self) -> list[Path]:
        """All that a campaign's rounds leave behind, the most derived first."""
        folders = (self.folder / name for name in ("rounds", "batches", "runs", "curves"))
        revisions = self.revision(1).parent
        return [self.result, self.snapshot, self.report, *folders, revisions, self.work]

    def batch(self, iteration: int) -> Path:
        return self.folder / "batches" / f"{iteration:06d}.json"

    def round(self, iteration: int) -> Path:
        return self.folder / "rounds" / f"{iteration:06d}.json"

    def revision(self, number: int) -> Path:
        return self.folder / "revisions" / f"{number:06d}.json"

    def last_round(self) -> int:
        return max(_numbered(self.round(1).parent), default=0)

    def stored_runs(self) -> list[int]:
        return _numbered(self.run(0).parent)

    def run(self, number: int) -> Path:
        return self.folder / "runs" / f"{number:06d}.json"

    @property
    def curves(self) -> Path:
        return self.folder / "curves"

    def claim(self, number: int) -> Path:
        """Locked by the worker that is making the run."""
        return self.folder / "runs" / f".{number:06d}.claim"

    def run_folder(self, number: int) -> Path:
        return self.work / f"{number:06d}"

    def is_campaign(self) -> bool:
        return self.manifest.exists() or self.spare_manifest.exists()

    def identity(self) -> str | None:
        """The id of the campaign that lies here, if this process can see one."""
        for path in (self.manifest, self.spare_manifest):
            try:
                if found := disk.read(path, _Identity):
                    return found.id
            except disk.DiskError:
                continue
        return None

    def stored_run(self, request: Request) -> Run | None:
        """The finished run for `request`, if there is one. Raises `DamagedFile`."""
        path = self.run(request.run)
        run = disk.read(path, Run)
        if run is not None and run.request != request:
            raise disk.DamagedFile(f"{path} holds another run than the one asked for")
        return run

    def store_run(self, run: Run) -> None:
        """In the place of any that is there, as when a run told by hand is corrected."""
        disk.write(self.run(run.run), self.without_curves(run))

    def add_run(self, run: Run) -> Run:
        """Store a run unless another process was first, and return the one that stands.

        Raises `DamagedFile` if something else has its place.
        """
        disk.write(self.run(run.run), run := self.without_curves(run), overwrite=False)
        return self.stored_run(run.request) or run

    def without_curves(self, run: Run) -> Run:
        """Store its curves in a file that it then names, so that no driver need hold them."""
        if not run.curves:
            return run
        content = base64.b64decode(run.curves)
        # Named by content: two workers that make one run must not mix their files.
        name = f"{run.run:06d}-{hashlib.sha256(content).hexdigest()[:12]}.npz"
        with disk.replacing(self.curves / name) as temporary:
            temporary.write_bytes(content)
        return run.model_copy(update={"curves": "", "curve_file": name})

    def with_curves(self, run: Run) -> Run:
        """The inverse. A run whose file is lost or damaged keeps its numbers, and has no curves."""
        if not run.curve_file:
            return run
        try:
            content = (self.curves / Path(run.curve_file).name).read_bytes()
        except OSError:
            content = b""
        if hashlib.sha256(content).hexdigest()[:12] not in run.curve_file:
            logging.getLogger("rsmflow").warning(
                f"{self.curves / run.curve_file} is missing or damaged, so run {run.run} has no "
                "curves. Restore it from a backup."
            )
            return run
        return run.model_copy(
            update={"curves": base64.b64encode(content).decode(), "curve_file": ""}
        )

    def stop_request(self) -> StopRequest | None:
        try:
            return disk.read(self.stop, StopRequest)
        except disk.DiskError:  # an empty file made by hand asks just as clearly
            return StopRequest()

    def set_aside(self, paths: list[Path], why: str) -> Path:
        """Move files out of the campaign's way. Nothing is ever deleted."""
        target = self.aside / f"{why}-{uuid.uuid4().hex[:8]}"
        try:
            for path in (path for path in paths if path.exists()):
                target.mkdir(parents=True, exist_ok=True)
                path.rename(target / path.name)
        except OSError as error:
            raise disk.disk_error(target, error) from None
        return target
