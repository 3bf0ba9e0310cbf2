"""What measurements say of the inputs, as data."""

from typing import Any, Literal

from rsmcore.types import Inputs, Record, Value


class _Keyed(Record):
    """It reads as its part of `result.json` does, too."""

    def __getitem__(self, key: str) -> Any:
        if key not in type(self).model_fields:
            raise KeyError(key)
        return getattr(self, key)


class Parameter(_Keyed):
    """A fitted input with its 95% interval. One that is not identified has its whole range."""

    estimate: Value
    low: float | None = None
    high: float | None = None
    sd: float | None = None


class Fitted(_Keyed):
    """The measurements of one output under one condition, and the simulator's mean at them."""

    output: str
    condition: Inputs
    at: list[float] | None  # None for a plain output
    dated: bool  # whether `at` counts days since 1970
    measured: list[float]
    sd: list[float]  # as given, or as estimated
    fitted: list[float]
    margin: list[float] | None  # half the width of the fitted value's 95% interval


class Calibration(_Keyed):
    inputs: dict[str, Parameter]
    correlation: dict[str, dict[str, float]]
    unidentified: list[str]
    fit: Literal["adequate", "inadequate", "unknown"]
    p_value: float | None  # of the chi-square, where an sd is given
    trusted: bool  # whether the intervals are
    alternatives: list[Inputs]  # distant inputs that fit about as well
    findings: list[str]  # all that in words
    series: list[Fitted]
