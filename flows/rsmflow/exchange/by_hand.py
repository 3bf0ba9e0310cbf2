"""Ask and tell: the campaign's loop, for a simulator that rsmflow cannot launch."""

import contextlib
import dataclasses
import logging
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rsmcore.errors import InputError
from rsmcore.formulation.runs import Request
from rsmcore.loop.loading import load_study
from rsmcore.results.result import Result
from rsmflow.exchange.earlier import read_earlier
from rsmflow.exchange.telling import Receipt, take_in
from rsmflow.files.measurements import with_measurements
from rsmflow.files.study_file import read_study
from rsmflow.store import opening
from rsmflow.store.campaign import Campaign
from rsmflow.store.layout import Layout, PathLike, default_folder, folder_of
from rsmflow.store.stored_loop import StoredLoop

_SNAPSHOT_AGE = 120.0  # seconds


def ask(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    earlier: Any = None,
    budget: int | None = None,
    revise: bool = False,
    why: str = "",
) -> list[Request]:
    """The runs to make next, each with its `run` number, `inputs`, `arguments` and `seed`.

    `study` is a study file, its content as a dict, or a campaign's folder. The campaign is kept in
    `out`, by default beside the study file. Asking again gives the runs that have not been told
    yet, and in an asynchronous campaign new ones for those that have. The list is empty once the
    campaign has finished. `earlier` gives a warm start; it, `budget`, `revise` and `why` are as in
    `rsmflow.run`.
    """
    with asking(study, out, earlier, budget, revise, why) as stored:
        return waiting(stored)


def tell(folder: PathLike, results: Any, *, replace: bool = False) -> Result | None:
    """Hand in runs: any of those asked for, in any order. Returns the result once there is one.

    `folder` is the campaign's, or the study file that it lies beside. `results` is a CSV or .xlsx
    file or a DataFrame with a `run` column, or maps run numbers to what a simulator would return;
    None or an exception marks a run as failed. Telling a run again does no harm. Telling it with
    other outputs needs `replace`, and works until its round is complete. After an `InputError`
    nothing has been stored.
    """
    with telling(folder, results, replace) as (stored, _):
        return stored.result


@contextlib.contextmanager
def asking(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None,
    earlier: Any,
    budget: int | None = None,
    revise: bool = False,
    why: str = "",
) -> Iterator[StoredLoop]:
    """The campaign, started if need be, and taken as far as it goes without new runs."""
    if not isinstance(study, Mapping) and Path(study).is_dir():
        if out is not None or earlier is not None or revise:
            raise InputError(
                f"{study} is a campaign already; out, earlier and revise go with a study file"
            )
        opened = opening.resume(study, budget)
    else:
        folder, source = _source(study, out, earlier)
        opened = opening.start(
            folder, dataclasses.replace(source, budget=budget, why=why), revise=revise
        )
    with opened as stored:
        _advance(stored)
        yield stored


def _source(
    study: PathLike | Mapping[str, Any], out: PathLike | None, earlier: Any
) -> tuple[PathLike, opening.Source]:
    if isinstance(study, Mapping):
        if out is None:
            raise InputError("a study given as a dict needs out, the folder for its campaign")
        content, base, name = with_measurements(study, "."), Path.cwd(), None
    else:
        file = Path(study).expanduser()
        content, base, name = read_study(file), file.parent, file.name
        out = default_folder(file) if out is None else out
    runs = None if earlier is None else read_earlier(earlier, load_study(content))
    # No simulator is launched here, so whatever the campaign knows of one stands.
    begun = Layout(Path(out).expanduser()).identity()
    fingerprint = Campaign(out).manifest.fingerprint if begun else {}
    return out, opening.Source(content, base, name, fingerprint, runs)


@contextlib.contextmanager
def telling(folder: PathLike, results: Any, replace: bool) -> Iterator[tuple[StoredLoop, Receipt]]:
    """The campaign with `results` stored, and taken as far as they allow."""
    folder = folder_of(folder)
    if not folder.exists():
        raise InputError(
            f"There is no campaign in {folder}. Start one with `rsmflow ask`, or name the folder "
            "that it was given as --out."
        )
    with opening.resume(folder) as stored:
        receipt = take_in(stored, results, replace)
        _advance(stored, changed=bool(receipt.new))
        yield stored, receipt


def waiting(stored: StoredLoop) -> list[Request]:
    """The runs that were asked for and have not been told."""
    if stored.result:
        return []
    batch = stored.design()
    told = {run.run for run in stored.finished_runs(batch)}
    return [request for request in stored.loop.wanted(batch) if request.run not in told]


def _is_old(snapshot: Path) -> bool:
    """It costs time in proportion to all the runs, which a loop of quick calls must not pay."""
    return not snapshot.exists() or time.time() - snapshot.stat().st_mtime > _SNAPSHOT_AGE


def _advance(stored: StoredLoop, changed: bool = False) -> None:
    while stored.result is None:
        runs = stored.finished_runs(batch := stored.design())
        if not stored.loop.ready(batch, runs):
            break
        stored.advance(batch, runs)
        changed = True
    if changed and (stored.result or _is_old(stored.layout.snapshot)):
        stored.write_snapshot()
    if changed and stored.result:
        from rsmflow import report

        try:
            report.write_report(stored.layout.folder)
        except Exception as error:  # the result is stored, and must still be shown
            stored.notes.append(f"Could not write {stored.layout.report.name}: {error}")
    while stored.notes:
        logging.getLogger("rsmflow").warning(stored.notes.pop(0))
