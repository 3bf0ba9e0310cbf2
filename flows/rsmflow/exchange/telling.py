"""Checking told results against what was asked for, and storing them: all or none."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rsmcore.digits import written
from rsmcore.errors import InputError
from rsmcore.formulation.curves import unpacked
from rsmcore.formulation.needs import Needs
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.calling import failed, finished
from rsmcore.study.factors import Input
from rsmcore.types import Value
from rsmflow.exchange.run_tables import RunRow, is_rounded, read_rows
from rsmflow.files.categories import could_be
from rsmflow.store.stored_loop import StoredLoop

_ROUNDING = 0.005  # of an input's range: the most by which a table may have rounded it


@dataclass
class Receipt:
    """What became of the results."""

    new: list[Run] = field(default_factory=list)
    known: int = 0  # told before
    incomplete: int = 0  # rows with only some of the outputs


def take_in(stored: StoredLoop, results: Any, replace: bool) -> Receipt:
    receipt = _examine(stored, results, replace)
    for run in receipt.new:
        stored.store(run)
    return receipt


def refuse_to_overwrite(stored: StoredLoop, file: Path, campaign: str) -> None:
    """Raise `InputError` unless `file` is new, or holds nothing that the campaign lacks."""
    if not file.exists() or not file.stat().st_size:
        return
    try:
        receipt = _examine(stored, file, replace=False)
    except InputError as error:
        raise InputError(f"Will not write over {file}; choose another name. ({error})") from None
    if receipt.new or receipt.incomplete:
        raise InputError(
            f"{file} holds results that the campaign lacks. Hand them in with "
            f"`rsmflow tell {campaign} {file}`, or choose another name."
        )


def _examine(stored: StoredLoop, results: Any, replace: bool) -> Receipt:
    receipt, needed = Receipt(), stored.loop.formulation.outputs
    settled = {run.run: run for run in stored.loop.runs}
    batch = None if stored.result else stored.design()
    pending = {run.run: run for run in stored.finished_runs(batch)} if batch else {}
    asked = {request.run: request for request in stored.loop.wanted(batch)} if batch else {}
    # A run that a revision has withdrawn may have been under way, and is still welcome.
    asked |= {request.run: request for request in stored.loop.checkpoint.withdrawn}
    asked |= {number: run.request for number, run in settled.items()}
    if isinstance(results, Mapping):
        told = _from_mapping(stored, results, asked)
    elif isinstance(results, str | os.PathLike) or hasattr(results, "columns"):
        told = _from_table(stored, results, asked, receipt)
    else:
        raise InputError(
            "results must be a file, a DataFrame or a dict such as {request.run: outputs}, "
            f"not a {type(results).__name__}"
        )
    seen: dict[int, tuple[str, Run]] = {}
    for place, run in told:
        if run.run in seen:
            other, twin = seen[run.run]
            if difference := _difference(twin, run, needed, exact=True):
                raise InputError(f"{place}: {difference} in {other}; keep one of the two")
            continue
        seen[run.run] = place, run
        before = settled.get(run.run) or pending.get(run.run)
        exact = replace and run.run in pending
        difference = _difference(before, run, needed, exact) if before else None
        if before and not difference:
            receipt.known += 1
        elif not before or exact:
            receipt.new.append(run)
        elif run.run in pending:
            raise InputError(f"{place}: {difference} when first told; to correct it, add --replace")
        else:
            raise InputError(
                f"{place}: {difference} when first told, and the search has built on that. Leave "
                f"this run out; `rsmflow retry FOLDER {run.run}` excludes it, and asks for it again"
            )
    return receipt


def _difference(before: Run, now: Run, needed: list[str], exact: bool) -> str | None:
    if before.state != now.state:
        return f"run {now.run} is {now.state} here, and was {before.state}"
    for name in (name for name in needed if now.state == "ok" and name in before.outputs):
        was, value = before.outputs[name], now.outputs[name]
        # A spreadsheet that has had the file open saves fewer digits.
        close = not exact and math.isclose(was, value, rel_tol=_ROUNDING) and is_rounded(was, value)
        if was != value and not close:
            return f"{name} of run {now.run} is {value!r} here, and was {was!r}"
    return None


def _request(number: Any, asked: Mapping[int, Request], place: str) -> Request:
    if number not in asked:
        shown = f"{number:g}" if isinstance(number, float) else repr(number)
        raise InputError(
            f"{place}: run {shown} has not been asked for; this campaign has runs 0 to "
            f"{max(asked, default=0)}. `rsmflow try` has it ask for a design of your own"
        )
    return asked[number]


def _from_mapping(
    stored: StoredLoop, results: Mapping[Any, Any], asked: Mapping[int, Request]
) -> Iterator[tuple[str, Run]]:
    needs = stored.loop.formulation.needs
    for number, returned in results.items():
        request = _request(number, asked, "results")
        place = f"results[{number}]"
        if isinstance(returned, BaseException):
            yield place, failed(request, f"{type(returned).__name__}: {returned}")
        elif returned is None:
            yield place, failed(request, "reported as failed")
        else:
            run = finished(request, returned, needs)
            # A slip in the telling must not cost a run that took hours.
            if run.missing or _has_slip(run, needs):
                raise InputError(f"{place}: {run.error}. Correct that, or give None if it failed")
            yield place, run


def _has_slip(run: Run, needs: Needs) -> bool:
    """Whether an output is of the wrong kind, or a curve is not as long as its axis."""
    if run.state == "ok":
        return False
    arrays = unpacked(run.curves)
    pairs = [(name, axis) for name, axis in needs.curves.items() if name in needs.used]
    return any(isinstance(run.outputs.get(name), str | list) for name in needs.returned) or any(
        len(arrays[name]) != len(arrays[axis]) for name, axis in pairs
    )


def _from_table(
    stored: StoredLoop, source: Any, asked: Mapping[int, Request], receipt: Receipt
) -> Iterator[tuple[str, Run]]:
    formulation = stored.loop.formulation
    arguments = list(
        dict.fromkeys(name for request in asked.values() for name in request.arguments)
    )
    rows, notes = read_rows(source, formulation, arguments, numbered=True)
    stored.notes += notes
    for row in rows:
        blank = [name for name in formulation.needs.returned if name not in row.outputs]
        told = [row.outputs[name] for name in formulation.needs.returned if name not in blank]
        if not (told or row.error) or (row.run or 0) < 0:  # an export has earlier runs too
            continue
        if row.run is None:
            raise InputError(f"{row.place}: there are results but no run number; fill it in")
        request = _request(row.run, asked, row.place)
        _check_row(row, request, stored)
        if row.error:
            yield row.place, failed(request, row.error)
        elif blank and all(isinstance(each, list) or math.isfinite(each) for each in told):
            receipt.incomplete += 1
            stored.notes.append(f"{row.place}: run {request.run} waits for its {', '.join(blank)}.")
        else:
            outputs = dict.fromkeys(blank, math.nan) | row.outputs
            yield row.place, finished(request, outputs, formulation.needs)


def _check_row(row: RunRow, request: Request, stored: StoredLoop) -> None:
    """Catches another campaign's file, and columns that were sorted apart."""
    entries = stored.loop.formulation.study.inputs
    shown = row.inputs | ({} if row.seed is None else {"seed": row.seed})
    for name, value in shown.items():
        wanted = request.seed if name == "seed" else request.inputs.get(name, value)
        if not _agrees(wanted, value, entries.get(name)):
            raise InputError(
                f"{row.place}: run {request.run} was asked for with {name} = {written(wanted)}, "
                f"and the row has {written(value, 15)[:60]}. Check that the file belongs to this "
                "campaign and that no column was sorted alone; a run made with other values must "
                "be made again"
            )


def _agrees(wanted: Value, shown: Value, entry: Input | None) -> bool:
    if entry is not None and entry.values:
        if shown in entry.values:
            return shown == wanted
        if not entry.numeric:
            return could_be(shown, wanted)
    wanted, shown = float(wanted), float(shown)
    size = abs(wanted)
    if entry is not None and not entry.fixed and not entry.values:
        low, high = entry.ends
        size = wanted * math.log(high / low) if entry.log else high - low
    return abs(wanted - shown) <= _ROUNDING * size * 1.000001 and is_rounded(wanted, shown)
