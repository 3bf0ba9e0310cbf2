"""Columns that are curves, and axes of numbers, dates or times of day."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from typing import cast

from rsmcore.errors import InputError
from rsmcore.study import dates
from rsmcore.types import Json
from rsmflow.files import numbers
from rsmflow.files.table import DataTable
from rsmflow.files.text import tidy

_TIME = r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
_DATE = re.compile(
    r"(?:[a-z]{3,9},? (?=\d+ [a-z]|[a-z]))??"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]+)(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    rf"(?P<c>\d{{1,4}})\.?(?:[ t,]+(?P<time>{_TIME}) ?(?P<half>[ap]m)?)?(?: ?(?:z|utc))?"
)
_MONTHS = "january february march april may june july august september october november december"


def curves_in(table: DataTable, curves: Mapping[str, str]) -> Json:
    """Those of the `curves` and their axes that it has. An axis ends where its cells do."""
    found: Json = {}
    for axis in (axis for axis in dict.fromkeys(curves.values()) if axis in table):
        places = axis_in(table, axis)
        rows = [row for row, place in enumerate(places) if place is not None]
        found[axis] = [places[row] for row in rows]
        for name in (name for name in curves if curves[name] == axis and name in table):
            values = table.numbers(name)
            found[name] = [math.nan if values[row] is None else values[row] for row in rows]
    return found


def axis_in(table: DataTable, name: str) -> list[float | None] | list[datetime | None]:
    """Numbers or dates, and None for a blank. Raises `InputError` where a cell is in doubt."""
    cells = [tidy(cell) if isinstance(cell, str) else "" for cell in table.cells(name)]
    first = next((cell for cell in cells if not numbers.is_blank(cell)), "")
    if re.fullmatch(_TIME, first):
        raise InputError(
            f"{table.place(cells.index(first))}: {name} is {first!r}, a time with no date; write "
            "it as a number in the simulator's unit, or with its date, as in 2024-03-31 14:30"
        )
    if numbers.readings(first) or not (dates.is_date(first) or _DATE.fullmatch(first.lower())):
        return table.numbers(name)
    texts = ["" if numbers.is_blank(str(cell)) else tidy(str(cell)) for cell in table.cells(name)]
    by_day, by_month = ([_date(text, order) for text in texts] for order in (True, False))
    faults = [
        [row for row, text in enumerate(texts) if text and read[row] is None]
        for read in (by_day, by_month)
    ]
    if all(faults):
        row = min(faults, key=len)[0]
        raise InputError(
            f"{table.place(row)}: {name} is {texts[row][:60]!r}, not a date like the others; "
            "write it like 2024-03-31"
        )
    if not any(faults) and by_day != by_month:
        row = next(row for row, day in enumerate(by_day) if day != by_month[row])
        raise InputError(
            f"{table.place(row)}: {name} is {texts[row]!r}, which could be {by_day[row]:%d %B} or "
            f"{by_month[row]:%d %B}; write the dates like {by_day[row]:%Y-%m-%d}"
        )
    return by_month if faults[0] else by_day


def _date(text: str, day_first: bool) -> datetime | None:
    try:
        if not (found := _DATE.fullmatch(text.lower())):
            return cast(datetime, dates.as_dates(text).item())
        a, b, year = found["a"], found["b"], found["c"]
        if len(a) == 4 and a.isdigit():
            year, month, day = a, b, year
        elif a.isdigit() and (not b.isdigit() or day_first or "." in found["mark"]):
            day, month = a, b
        else:
            month, day = a, b
        if not month.isdigit():
            month = [name.startswith(month) for name in _MONTHS.split()].index(True) + 1
        hour, minute, second = [*(found["time"] or "0:0").replace(",", ".").split(":"), "0"][:3]
        if found["half"]:
            hour = int(hour) % 12 + 12 * (found["half"] == "pm")
        if len(year) < 4:
            year = datetime.strptime(year, "%y").year
        whole, part = divmod(round(float(second) * 1e6), 10**6)
        return datetime(int(year), int(month), int(day), int(hour), int(minute), whole, part)
    except ValueError:
        return None
