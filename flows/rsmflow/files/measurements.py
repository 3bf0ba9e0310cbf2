"""The files that a study's `[match]` tables name. A campaign stores the numbers in them."""

import logging
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsmcore.digits import written
from rsmcore.errors import InputError, StudyError
from rsmcore.study.match import PERCENTAGE
from rsmcore.types import Json, Value
from rsmflow.files.categories import category_of
from rsmflow.files.columns import axis_in
from rsmflow.files.names import match_names
from rsmflow.files.table import DataTable, frame_table, read_table
from rsmflow.files.text import fold

# In a long table, the column of the numbers. PEtab calls it measurement.
_VALUE_COLUMNS = ("value", "measurement", "values", "measured", "observation", "result", "reading")
_SAME_UNIT = [
    {"s", "sec", "secs", "second", "seconds"},
    {"min", "mins", "minute", "minutes"},
    {"h", "hr", "hrs", "hour", "hours"},
    {"d", "day", "days"},
    {"°c", "c", "degc", "celsius", "℃"},
    {"k", "kelvin"},
]


def with_measurements(study: Mapping[str, Any], base: str | os.PathLike[str]) -> Json:
    """The study, with each `data` replaced by what it holds. Paths count from `base`."""
    if not isinstance(study.get("match"), Mapping):
        return dict(study)
    match = dict(study["match"])
    for name, table in match.items():
        if isinstance(table, Mapping) and table.get("data") is not None:
            try:
                match[name] = _read(name, table, study, Path(base))
            except InputError as error:
                raise StudyError(f"match.{name}: {error}") from None
    return {**study, "match": match}


def _section(table: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """A mistake in its type is for the study's own check to name."""
    return table[key] if isinstance(table.get(key), Mapping) else {}


def _read(name: str, given: Mapping[str, Any], study: Mapping[str, Any], base: Path) -> Json:
    if "values" in given or "at" in given:
        raise InputError("give data, or at and values, but not both")
    conditions, axis = _section(study, "conditions"), _section(study, "curves").get(name)
    sd, renamed = given.get("sd"), _section(given, "columns")
    sd_column = sd if isinstance(sd, str) and not PERCENTAGE.fullmatch(sd) else None
    keys = [key for key in (name, axis, sd_column, *conditions) if isinstance(key, str)]
    if unknown := [key for key in renamed if key not in keys]:
        raise InputError(f"columns: {unknown[0]} is none of {', '.join(keys)}; remove it")
    column = {key: str(renamed.get(key, key)) for key in keys}
    choices = {k: list(v) if isinstance(v, Sequence) else [] for k, v in conditions.items()}
    labels = {written(value) for values in choices.values() for value in values}
    table = _table(given["data"], base, list(column.values()), {name, *labels})
    if column[name] not in table:
        table = _rows_of(table, column[name])
    try:
        table.require(column[key] for key in keys if len(choices.get(key, "")) != 1)
    except InputError as error:
        lacking = next(key for key in keys if column[key] not in table)
        raise InputError(f'{error} (or say columns = {{ {lacking} = "its name there" }})') from None
    for key in (key for key in keys if column[key] in table):
        _check_unit(table, column[key], _section(study, "units").get(key))
    measured = [value is not None and value == value for value in table.numbers(column[name])]
    listed = dict(given)
    if isinstance(sd, list) and len(sd) == len(table):
        listed["sd"] = [each for each, kept in zip(sd, measured, strict=True) if kept]
    whole, table = table, table.without(row for row, kept in enumerate(measured) if not kept)
    if not len(table):
        raise InputError(f"{table.where}: the column {column[name]} has no number")

    def filled(key: str, cells: Sequence[Any]) -> list[Any]:
        kept = [cell for cell, kept in zip(cells, measured, strict=True) if kept]
        for row, cell in enumerate(kept):
            if cell is None or (isinstance(cell, float) and not math.isfinite(cell)):
                raise InputError(
                    f"{table.place(row)}: {name} has no {key} that can be used; fill that in, or "
                    "remove the row"
                )
        return kept

    listed["values"] = filled("value", whole.numbers(column[name]))
    if axis in column:
        listed["at"] = filled(axis, axis_in(whole, column[axis]))
    if sd_column:
        deviations = whole.numbers(column[sd_column])
        listed["sd"] = filled(sd_column, [d if d and d > 0 else None for d in deviations])
    for key in (key for key in conditions if column[key] in table):
        listed[key] = filled(key, _conditions(whole, column[key], choices[key]))
    for note in table.notes:
        logging.getLogger("rsmflow").warning(note)
    return {key: value for key, value in listed.items() if key not in ("data", "columns")}


def _table(data: Any, base: Path, wanted: list[str], labels: set[str]) -> DataTable:
    optional = [*wanted, *_VALUE_COLUMNS]
    if isinstance(data, str | os.PathLike):
        return read_table(base / Path(data).expanduser(), [], optional, labels)
    if hasattr(data, "columns"):
        return frame_table(data, [], optional, labels)
    raise InputError(f"data must be a file's name or a DataFrame (it is {repr(data)[:60]})")


def _rows_of(table: DataTable, name: str) -> DataTable:
    """The rows of a long table that one column labels with `name`, with its numbers under that."""
    value = next((table.columns[each] for each in _VALUE_COLUMNS if each in table), None)
    for other in table.others if value is not None else ():
        texts = table.texts(other)
        kinds = list(dict.fromkeys(texts))
        if ours := {kinds[place] for place in match_names([name], kinds).get(name, [])}:
            assert value is not None
            rows = table.without(row for row, text in enumerate(texts) if text not in ours)
            return replace(rows, columns=table.columns | {name: value})
    return table


def _conditions(table: DataTable, column: str, choices: list[Value]) -> list[Any]:
    """A cell that spells none of the `choices` is kept as it is, for the study's check to name."""
    if not any(isinstance(choice, str | bool) for choice in choices):
        return table.numbers(column)
    cells = table.cells(column)
    found = {cell: category_of(cell, choices) for cell in set(cells)}
    return [cell or None if found[cell] is None else found[cell] for cell in cells]


def _check_unit(table: DataTable, column: str, unit: Any) -> None:
    """A header such as `time (min)` must agree with the study's `[units]`."""
    header = table.header[table.columns[column]]
    if isinstance(unit, str) and (found := re.search(r"[(\[]([^()\[\]]+)[)\]]$", header)):
        both = {re.sub(r"[\s^*·]", "", fold(each)) for each in (unit, found[1])}
        if len(both) > 1 and not any(both <= spellings for spellings in _SAME_UNIT):
            raise InputError(
                f"{table.where}: the column {header!r} is in {found[1]}, and [units] has the "
                f"simulator's in {unit}; convert the measurements, or spell both alike"
            )
