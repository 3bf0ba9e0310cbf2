"""The `[inputs]` that the search sets, and the `[noise]` factors that nobody controls."""

import contextlib
import math
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from rsmcore.digits import written
from rsmcore.errors import suggestion
from rsmcore.study.table import Number, Table
from rsmcore.types import Value

_SUGGEST_LOG = 1000  # the ratio of high to low from which a range spans "several decades"


def _as_value(given: Any) -> Any:
    value = given.item() if isinstance(given, np.generic) else given
    if not isinstance(value, int | float | str):
        raise ValueError(f"must be a number, a text, true or false (it is {repr(value)[:60]})")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"must be a finite number (it is {value})")
    return value


Choice = Annotated[Value, BeforeValidator(_as_value)]


class Input(Table):
    """One input: a range, or a list of values."""

    model_config = ConfigDict(
        json_schema_extra={"anyOf": [{"required": ["low", "high"]}, {"required": ["values"]}]}
    )

    low: Number | None = None
    """The least value to try."""
    high: Number | None = None
    """The greatest value to try. The same as `low` fixes the input."""
    start: Choice | None = None
    """Where the search starts. Default: a centre that meets the input constraints."""
    step: Number | None = Field(default=None, gt=0)
    """Half-width of the first local design. Default: a tenth of the range."""
    integer: bool = False
    """Whole numbers only."""
    log: bool | None = None
    """Search on a logarithmic scale, as suits a positive range of several decades."""
    increment: Number | None = Field(default=None, gt=0)
    """Only `low`, `low + increment` and so on."""
    values: list[Choice] | None = Field(default=None, min_length=1)
    """In place of a range, the only values to try: numbers, texts or flags."""
    ordered: bool | None = None
    """Whether neighbours among `values` behave alike. Default: true for numbers."""
    was: Choice | None = None
    """Its value in the runs that were made before it became an input."""

    @model_validator(mode="before")
    @classmethod
    def _keep_whole_numbers(cls, given: Any) -> Any:
        """One who writes `low = 10, increment = 5` expects the simulator to get 15, not 15.0."""
        if isinstance(given, dict) and type(low := given.get("low")) is int:
            high = given.get("high")
            if type(given.get("increment")) is int or (type(high) is int and high == low):
                return {"integer": True} | given
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.values is None:
            self._check_range()
            self._check_start()
        else:
            self._check_values(self.values)
        return self

    def _check_range(self) -> None:
        if self.low is None or self.high is None:
            raise ValueError(
                f"{'low' if self.low is None else 'high'} is missing; give a range, as in "
                "{ low = 0, high = 10 }, or a list, as in { values = [25, 50, 80] }"
            )
        if self.ordered is not None:
            raise ValueError("ordered goes with values; remove it, or list the values")
        if self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g}); swap them")
        if not math.isfinite(self.high - self.low):
            raise ValueError("the range is too wide to compute with; narrow it")
        if self.log and self.low <= 0:
            raise ValueError(
                f"log = true needs a positive range, and low is {self.low:g}; "
                "raise low to the least value that matters, or remove log"
            )
        if self.integer and math.ceil(self.low) > math.floor(self.high):
            raise ValueError("the range holds no whole number; widen it, or remove integer")
        if self.increment is not None:
            if self.integer and not (self.low.is_integer() and self.increment.is_integer()):
                raise ValueError("with integer = true, low and increment must be whole numbers")
            if self.low < self.high and self.counted(self.high) < 1:
                raise ValueError(
                    f"increment ({self.increment:g}) is more than the range; make it smaller, "
                    "or fix the input with high = low"
                )
            if self.counted(self.high) > 10**12:
                raise ValueError(f"increment ({self.increment:g}) is too fine to count; remove it")
        if self.step is None and self.low < self.high and not self.log:
            self.step = (self.high - self.low) / 10

    def _check_start(self) -> None:
        if self.start is None:
            return
        try:
            start = self.start = float("" if isinstance(self.start, bool) else self.start)
        except (ValueError, OverflowError):
            raise ValueError(f"start ({written(self.start)[:60]}) must be a number") from None
        low, high = self.ends
        if not low <= start <= high:
            raise ValueError(
                f"start ({start:g}) is outside [{low:g}, {high:g}]; "
                "move it inside or widen the range"
            )
        if self.integer and not start.is_integer():
            raise ValueError(f"start ({start:g}) must be a whole number, as integer = true")
        if self.increment is not None:
            count = self.counted(start)
            if abs(count - round(count)) > 1e-6:
                raise ValueError(
                    f"start ({start:g}) is not low plus a whole number of increments; "
                    f"take {low + math.floor(count) * self.increment:.12g}"
                )

    def _check_values(self, values: list[Value]) -> None:
        for key in ("low", "high", "step", "increment"):
            if getattr(self, key) is not None:
                raise ValueError(f"{key} does not go with values; remove one of the two")
        # Python takes 1 for true, and a table or a command cannot tell "1" from 1.
        seen: set[Value] = set()
        for value in values:
            if seen & (spellings := {value, written(value)}):
                raise ValueError(f"values: {written(value)} is there twice; list each value once")
            seen |= spellings
        if self.integer and any(type(value) is not int for value in values):
            raise ValueError("integer does not go with these values; remove it")
        if self.log and (self.category or not self.numeric or self.ends[0] <= 0):
            raise ValueError("log = true needs ordered, positive numbers; remove it")
        if self.start is not None:
            if (start := self.choice(self.start)) is None:
                mend = suggestion(written(self.start), [written(value) for value in values])
                raise ValueError(f"start ({written(self.start)}) is not among the values; {mend}")
            self.start = start

    def choice(self, given: Value) -> Value | None:
        """The listed value that this is, or spells as a command line would."""
        values = self.values or []
        spellings = {written(value): value for value in values}
        if given not in values and given not in spellings and isinstance(given, str):
            with contextlib.suppress(ValueError):
                given = float(given)
        return next((value for value in values if value == given), spellings.get(str(given)))

    def counted(self, value: float) -> Fraction:
        """Increments from `low` to `value`, in decimals, where 0.3 is three times 0.1."""
        return (Fraction(repr(value)) - Fraction(repr(self.low))) / Fraction(repr(self.increment))

    @property
    def numeric(self) -> bool:
        """Whether all its values are numbers."""
        return not any(isinstance(value, str | bool) for value in self.values or [])

    @property
    def category(self) -> bool:
        """Whether its values have no order."""
        return not (self.numeric if self.ordered is None else self.ordered)

    @property
    def choices(self) -> list[Value]:
        """The listed values, with ordered numbers rising. Empty for a range."""
        values = self.values or []
        return sorted(values, key=float) if self.numeric and not self.category else values

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value of a numeric input."""
        numbers = [float(v) for v in self.values or (self.low, self.high) if v is not None]
        return min(numbers), max(numbers)

    @property
    def fixed(self) -> bool:
        """Whether it has one value only."""
        if self.values is not None:
            return len(self.values) == 1
        low, high = self.ends
        return math.ceil(low) == math.floor(high) if self.integer else low == high

    @property
    def wants_log(self) -> bool:
        """Whether to suggest `log = true`: the range spans decades, and the user has not said."""
        if self.log is not None or self.values is not None:
            return False
        low, high = self.ends
        return low > 0 and high / low >= _SUGGEST_LOG * (1 - 1e-9)


class NoiseFactor(Table):
    """An argument drawn afresh for each seed: normal, uniform, or one of some values."""

    mean: Number | None = None
    """With `sd`: a normal distribution."""
    sd: Number | None = Field(default=None, gt=0)
    """With `mean`: a normal distribution."""
    low: Number | None = None
    """With `high`: a uniform distribution."""
    high: Number | None = None
    """With `low`: a uniform distribution."""
    values: list[int | float | str] | None = Field(default=None, min_length=1)
    """Equally likely values."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = set(self.model_dump(exclude_none=True))
        if given not in ({"mean", "sd"}, {"low", "high"}, {"values"}):
            raise ValueError("give mean and sd, or low and high, or values")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"low ({self.low:g}) must be below high ({self.high:g})")
        return self

    def draw(self, rng: np.random.Generator) -> Any:
        if self.mean is not None and self.sd is not None:
            return float(rng.normal(self.mean, self.sd))
        if self.low is not None and self.high is not None:
            return float(rng.uniform(self.low, self.high))
        assert self.values
        return self.values[rng.integers(len(self.values))]
