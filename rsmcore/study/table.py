"""What every table of the study file shares: strict keys, numbers and durations."""

import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rsmcore.errors import suggestion

_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_USUAL_NAMES = {"min": "low", "max": "high", "lower": "low", "upper": "high"}
# In TOML, a key that is added at the end of the file falls into the last table.
_OFTEN_ADDED_LAST = {"budget", "parallel", "seed", "confirm", "constraints", "method", "tolerance"}
_OFTEN_ADDED_LAST |= {"time_limit"}
_PART = r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(ms|sec|min|s|m|h|d)\s*"


def seconds(value: Any) -> Any:
    """A duration such as "90s", "2h" or "1h30m" in seconds. A bare number is seconds."""
    if not isinstance(value, str):
        return _no_bool(value)
    text = value.strip().lower()
    if re.fullmatch(r"\d+(\.\d*)?", text):
        return float(text)
    if len(text) > 64 or not re.fullmatch(f"(?:{_PART})+", text):
        raise ValueError(f'{value!r} is not a duration; write it like "90s", "15m" or "1h30m"')
    return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_PART, text))


def _no_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_no_bool)]
Count = Annotated[int, BeforeValidator(_no_bool)]
Duration = Annotated[
    float, Field(gt=0), BeforeValidator(seconds, json_schema_input_type=float | str)
]
Probability = Annotated[float, Field(gt=0, lt=1)]


class Table(BaseModel):
    """A table of the study file. A docstring under a field describes it in the JSON Schema."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            unknown = [
                f"unknown key '{key}'; {_mend(str(key), known)}"
                for key in given
                if key not in known
            ]
            if unknown:
                raise ValueError("\nAlso: ".join(unknown))
        return given


def _mend(key: str, known: list[str]) -> str:
    if _USUAL_NAMES.get(key) in known:
        return f"did you mean '{_USUAL_NAMES[key]}'?"
    if key in _OFTEN_ADDED_LAST:
        return "it belongs to the study itself, so move it above the first [table]"
    return suggestion(key, known)
