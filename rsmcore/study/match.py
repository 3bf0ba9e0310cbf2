"""The `[match]` tables: measurements that the simulator's outputs should agree with."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rsmcore.digits import assignments
from rsmcore.study.dates import DAYS_IN, days, is_date
from rsmcore.study.table import Number, Table
from rsmcore.types import Array, Inputs, Value

MOST_MEASUREMENTS = 100_000
MOST_CONDITIONS = 1_000
PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


class Match(Table):
    """The measurements of one output."""

    data: str | None = None
    """A CSV or .xlsx file with a column for the output, for its axis and for each condition."""
    columns: dict[str, str] = {}
    """The file's names for columns that it calls otherwise: { temperature = "T1" }."""
    at: list[Number] | None = None
    """Where on a curve's axis each value was measured: numbers, or dates."""
    values: list[Number] = Field(default=[], max_length=MOST_MEASUREMENTS)
    """The measurements, if no file holds them."""
    sd: Number | list[Number] | str | None = None
    """Their standard deviation: a number, a list, a column's name or "5%". Default: estimated."""
    conditions: dict[str, list[Value]] = {}
    """For each condition, its value at each measurement."""
    origin: str | None = None
    """For dated measurements and an axis of numbers: the date at which that axis is 0."""
    unit: Literal["s", "min", "h", "d"] = "d"
    """With `origin`, the unit of the simulator's axis."""
    dated: bool = False
    """Whether `at` counts days since 1970. It is set when `at` is given as dates."""

    @model_validator(mode="before")
    @classmethod
    def _as_lists(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {key: _listed(value) for key, value in given.items()}
        for key in ("at", "values"):
            if isinstance(given.get(key), int | float):
                given[key] = [given[key]]
        at, origin = given.get("at"), given.pop("origin", None)
        if isinstance(at, list) and at and all(map(is_date, at)):
            since, unit = days(origin) if origin else 0.0, DAYS_IN.get(given.get("unit", "d"), 1.0)
            given |= {"at": ((days(at) - since) / unit).tolist(), "dated": not origin}
        elif origin:
            raise ValueError("origin is for measurements that are dated; remove it")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.data is not None:
            raise ValueError(
                "rsmcore reads no files; use rsmflow.run, or give the measurements as "
                "at = [...] and values = [...]"
            )
        if not self.values:
            raise ValueError('give data = "measured.csv", or the measurements as values = [...]')
        lists: dict[str, Any] = {"at": self.at, "sd": self.sd, **self.conditions}
        for key, column in lists.items():
            if isinstance(column, list) and len(column) != len(self.values):
                raise ValueError(
                    f"{key} has {len(column)} entries and values has {len(self.values)}; "
                    "give one for each measurement"
                )
        if isinstance(self.sd, str) and not PERCENTAGE.fullmatch(self.sd):
            raise ValueError(f'sd: without data, give a number, a list or "5%", not {self.sd!r}')
        if self.sd is not None and not np.all(self.deviations > 0):
            raise ValueError("sd must be above zero; leave it out to have it estimated")
        return self

    @property
    def deviations(self) -> Array:
        """Each measurement's standard deviation. Ones, if that is to be estimated."""
        size = np.abs(self.values)
        if not isinstance(self.sd, str):
            return np.asarray(np.ones(len(size)) * (1.0 if self.sd is None else self.sd))
        # No measurement is exact, so a zero gets the error of the smallest other value.
        least = size[size > 0].min() if size.any() else 0.0
        return np.asarray(float(self.sd.strip()[:-1]) / 100 * np.maximum(size, least))

    def rows(self, condition: Mapping[str, Value]) -> list[int]:
        """The measurements made under this condition, in the order of the axis."""
        rows: Sequence[int] = range(len(self.values))
        for name, column in self.conditions.items():
            rows = [row for row in rows if _same(column[row], condition[name])]
        return sorted(rows, key=self.at.__getitem__) if self.at else list(rows)


def _listed(value: Any) -> Any:
    """NumPy's arrays and pandas' columns as lists."""
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    if isinstance(value, tuple | range):
        return list(value)
    if not hasattr(value, "__array__"):
        return value
    array = np.asarray(value)
    return (array.astype("datetime64[us]") if array.dtype.kind == "M" else array).tolist()


def _same(a: Value, b: Value) -> bool:
    if isinstance(a, str) or isinstance(b, str):
        return a == b
    return math.isclose(a, b, rel_tol=1e-9)


def with_condition_columns(given: Any) -> Any:
    """A study in which a condition may stand in a `[match]` table as its column would in a file."""
    if not isinstance(given, dict) or not all(
        isinstance(given.get(key), Mapping) for key in ("match", "conditions")
    ):
        return given
    names, match = set(given["conditions"]) - set(Match.model_fields), dict(given["match"])
    for output, table in match.items():
        if isinstance(table, Mapping) and (own := [key for key in table if key in names]):
            match[output] = {key: table[key] for key in table if key not in own}
            match[output]["conditions"] = {key: table[key] for key in own}
    return given | {"match": match, "conditions": _listed(dict(given["conditions"]))}


def check_matches(
    matches: Mapping[str, Match], curves: Mapping[str, str], conditions: Mapping[str, list[Value]]
) -> None:
    """Raise `ValueError` unless each measurement has its place and its condition."""
    if conditions and not matches:
        raise ValueError(
            "conditions: they name the experiments of a [match]; without measurements, use "
            "[noise] for arguments that vary from run to run"
        )
    if not 0 < math.prod(map(len, conditions.values())) <= MOST_MEASUREMENTS:
        raise ValueError("conditions: list for each the values at which it was measured")
    for name, match in matches.items():
        if name in curves and match.at is None:
            raise ValueError(f"match.{name}: it is a curve; give at, the {curves[name]} of each")
        if name not in curves and match.at is not None:
            raise ValueError(
                f'match.{name}: at is for a curve; add {name} = "time" under [curves], with the '
                "name of the output that is its axis"
            )
        one_each = all(len(values) == len(match.values) for values in conditions.values())
        if one_each and not match.conditions and name not in curves:
            match.conditions = dict(conditions)
        for key in match.conditions.keys() - conditions.keys():
            raise ValueError(f"match.{name}: {key} is not under [conditions]; add it there")
        for key, allowed in conditions.items():
            column = match.conditions.setdefault(
                key, allowed * len(match.values) * (not allowed[1:])
            )
            if not column:
                raise ValueError(
                    f"match.{name}: say under which {key} each value was measured, as in "
                    f"{key} = [...]"
                )
            for value in set(column):
                if not any(_same(value, each) for each in allowed):
                    raise ValueError(
                        f"match.{name}: some values were measured at {assignments({key: value})}; "
                        f"add that to conditions.{key}, or remove them"
                    )
    measured = experiments(matches, conditions)
    for key, allowed in conditions.items():
        for value in (value for value in allowed if all(each[key] != value for each in measured)):
            raise ValueError(
                f"conditions: nothing was measured at {assignments({key: value})}; remove it"
            )
    if len(measured) > MOST_CONDITIONS:
        raise ValueError(f"conditions: {len(measured):,} are past the limit of {MOST_CONDITIONS:,}")


def experiments(
    matches: Mapping[str, Match], conditions: Mapping[str, list[Value]]
) -> list[Inputs]:
    """The combinations of the `conditions` under which something was measured."""
    seen = {
        row
        for match in matches.values()
        for row in zip(*(match.conditions[name] for name in conditions), strict=True)
    }
    every = dict.fromkeys(itertools.product(*conditions.values()))
    return [
        dict(zip(conditions, values, strict=True))
        for values in every
        if not values or values in seen or any(all(map(_same, values, row)) for row in seen)
    ]
