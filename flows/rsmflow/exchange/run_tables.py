"""A table with one run to a row: what `ask` writes, and what `tell` and warm starts read."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsmcore.digits import written
from rsmcore.errors import InputError
from rsmcore.formulation import Formulation
from rsmcore.formulation.needs import Needs
from rsmcore.formulation.runs import Request
from rsmcore.types import Json, Value
from rsmflow.files.categories import category_of
from rsmflow.files.columns import curves_in
from rsmflow.files.table import DataTable, frame_table, read_table

ERROR = "run_error"

_OURS = ("run", "seed", ERROR)
# An exported table has these too. They describe a run, and are none of its outputs.
_RECORD = ("iteration", "purpose", "state", "duration")
_VERDICTS = ("objective", "feasible", "answer", "excluded", "revision")
_FAILED = ("failed", "fail", "error", "crashed")


@dataclass(frozen=True)
class RunRow:
    """What one row says. A blank cell has no entry."""

    place: str
    run: float | None
    seed: float | None
    inputs: Json
    arguments: Json
    outputs: Json
    error: str | None  # set if the row says that the run failed


def request_table(
    requests: Sequence[Request], needed: Sequence[str]
) -> tuple[list[str], list[list[Any]]]:
    """The header and rows that ask for these runs, with empty cells for their outputs."""
    inputs = list(requests[0].inputs)
    arguments = list(dict.fromkeys(name for request in requests for name in request.arguments))
    taken = list(_OURS)
    for role, names in (("input", inputs), ("argument", arguments), ("output", needed)):
        taken += [f"{role}_{name}" if name in taken else name for name in names]
    given = taken[len(_OURS) : len(taken) - len(needed)]
    rows = [
        [
            *(request.run, *(request.inputs[name] for name in inputs)),
            *(_cell(request.arguments.get(name)) for name in arguments),
            *(request.seed, *[None] * (len(needed) + 1)),
        ]
        for request in requests
    ]
    return ["run", *given, "seed", *taken[-len(needed) :], ERROR], rows


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, bool | list | dict) else value


def read_rows(
    source: Any, formulation: Formulation, arguments: Sequence[str], numbered: bool
) -> tuple[list[RunRow], list[str]]:
    """The rows of a file or DataFrame, and notes for the user.

    It needs the study's outputs, and either run numbers (`numbered`) or the study's inputs.
    """
    entries, needs = formulation.study.inputs, formulation.needs
    categories = {n: e.values for n, e in entries.items() if e.values and not e.numeric}
    labels = {written(value) for values in categories.values() for value in values}
    roles = {"input": list(entries), "argument": arguments, "output": needs.returned}
    theirs = [name for names in roles.values() for name in names]
    prefixed = [f"{role}_{name}" for role, names in roles.items() for name in names]
    wanted = [*_OURS, "state", *theirs, *prefixed, *needs.sequences]
    read = read_table if isinstance(source, str | os.PathLike) else frame_table
    table = read(source, [], wanted, labels)
    table = table if numbered else without_excluded(table)

    def columns(role: str) -> dict[str, str]:
        """A name that is taken has its role in front, as in `open_campaign`."""
        longs = {name: f"{role}_{name}" for name in roles[role]}
        return {n: long if long in table and long not in theirs else n for n, long in longs.items()}

    inputs, outputs, fixed = columns("input"), columns("output"), columns("argument")
    varied = [column for name, column in inputs.items() if not entries[name].fixed]
    table.require([*(["run"] if numbered else varied), *outputs.values()])
    used = {*inputs.values(), *outputs.values(), *fixed.values()}
    errors = _errors(table, list(outputs.values()), used)
    ours = {name: name for name in ("run", "seed") if name in table and name not in used}
    # A foreign table may label its runs and seeds in any way.
    identity = _records(table, ours, strict=numbered)
    ours_too = [n for n in _VERDICTS if _is_export(table) and f"run_{n}" not in table.others]
    others = {n: n for n in table.others if n not in (*_RECORD, *ours_too) and n[:4] != "run_"}
    # A failed run's output cells may hold anything.
    worked = table.without(index for index, error in enumerate(errors) if error)
    plain = {name: column for name, column in outputs.items() if name not in needs.sequences}
    values = iter(_records(worked, plain, strict=True))
    rows = [
        RunRow(
            place=table.place(index),
            run=_number(known.get("run")),
            seed=_number(known.get("seed")),
            inputs=point,
            arguments=given,
            outputs=further if error else next(values) | further,
            error=error,
        )
        for index, (known, point, given, further, error) in enumerate(
            zip(
                identity,
                _inputs(table, inputs, categories),
                _records(table, fixed, strict=False),
                _records(table, others, strict=False),
                errors,
                strict=True,
            )
        )
    ]
    if not rows:
        raise InputError(f"{table.where}: there are no runs under the header")
    return (_with_curves(rows, table, needs) if needs.curves else rows), table.notes


def _with_curves(rows: list[RunRow], table: DataTable, needs: Needs) -> list[RunRow]:
    """A run has a row for each point of its curves, or one row with a JSON list in each cell."""
    runs: dict[object, list[int]] = {}
    for index, row in enumerate(rows):
        key = repr((row.inputs, row.arguments, row.seed)) if row.run is None else row.run
        runs.setdefault(key, []).append(index)
    merged = []
    for indices in runs.values():
        own = [rows[index] for index in indices]
        part = replace(table, rows=[table.rows[index] for index in indices])
        error = next((row.error for row in own if row.error), None)
        outputs: Json = {}
        for row in own:
            for name, value in row.outputs.items():
                first = outputs.setdefault(name, value)
                if name in needs.numbers and repr(first) != repr(value):
                    raise InputError(f"{row.place}: this run has another {name} above; keep one")
        curves = {} if error else _lists(part, needs.sequences) or curves_in(part, needs.curves)
        curves = {n: each for n, each in curves.items() if any(v == v for v in each)}
        merged.append(replace(own[0], outputs=outputs | curves, error=error))
    return merged


def _lists(table: DataTable, names: Sequence[str]) -> Json:
    cells = {name: str(table.cells(name)[0]) for name in names if name in table}
    try:
        return {name: json.loads(cell) for name, cell in cells.items() if cell.startswith("[")}
    except (ValueError, RecursionError):
        raise InputError(
            f"{table.place(0)}: write a curve like [1.5, 2, 4], or with a row for each point"
        ) from None


def _is_export(table: DataTable) -> bool:
    return "run_why" in table.others


def without_excluded(table: DataTable) -> DataTable:
    """An export holds a campaign's excluded runs too, each with its reason."""
    reasons = table.cells("run_why") if _is_export(table) else []
    if excluded := [
        index for index, why in enumerate(reasons) if str(why).strip() not in ("", "nan")
    ]:
        table.notes.append(f"{table.where}: left out {len(excluded)} excluded run(s).")
    return table.without(excluded)


def _records(table: DataTable, columns: dict[str, str], strict: bool) -> list[Json]:
    read = table.numbers if strict else table.values
    cells = {n: read(c) for n, c in columns.items() if c in table or c in table.others}
    return [
        {name: column[index] for name, column in cells.items() if column[index] is not None}
        for index in range(len(table))
    ]


def _inputs(
    table: DataTable, columns: dict[str, str], categories: dict[str, list[Value]]
) -> list[Json]:
    """A cell that spells none of its category's values is kept as it is."""
    rows = _records(table, {n: c for n, c in columns.items() if n not in categories}, strict=True)
    for name, values in categories.items():
        cells = table.cells(columns[name]) if columns[name] in table else []
        found = {cell: category_of(cell, values) for cell in set(cells)}
        for row, cell in zip(rows, cells, strict=False):
            if found[cell] is not None or cell != "":
                row[name] = cell if found[cell] is None else found[cell]
    return rows


def _number(value: Any) -> float | None:
    return value if isinstance(value, float) and math.isfinite(value) else None


def _errors(table: DataTable, outputs: list[str], used: set[str]) -> list[str | None]:
    """A run has failed if it has an error, or "failed" stands as its state or as an output."""
    errors: list[str | None] = [None] * len(table)
    for name in [*outputs, *(["state"] if "state" in table and "state" not in used else [])]:
        for index, text in enumerate(table.texts(name)):
            if text.lower() in _FAILED:
                errors[index] = "reported as failed"
    if ERROR in table and ERROR not in used:
        for index, (value, text) in enumerate(
            zip(table.values(ERROR), table.texts(ERROR), strict=True)
        ):
            # Scripts write 0, false or NaN for "no error".
            if value is not None and value == value and value not in (0, "ok", "OK", "no"):
                errors[index] = text
    return errors


def is_rounded(exact: float, shown: float) -> bool:
    """Whether `shown` is `exact` to some number of digits, or in single precision, or both."""
    with np.errstate(all="ignore"):
        single = np.float32(shown)
        same = 0 < abs(single) < np.inf and single == np.float32(exact)
    if same or math.isclose(exact, shown, rel_tol=1e-12):
        return True
    # Single precision holds 0.535 as 0.53500003, and prints it as the 0.535 that it stands for.
    shown = float(str(single)) if float(single) == shown else shown
    mantissa, _, power = f"{shown:.14e}".partition("e")
    last_digit = int(power) - len(mantissa.rstrip("0").partition(".")[2]) if power else 0
    # Zeros before the decimal point count as digits, except in E notation's sizes.
    last_digit = last_digit if abs(shown) >= 1e8 else min(last_digit, 0)
    return abs(exact - shown) <= 0.500001 * 10.0**last_digit
