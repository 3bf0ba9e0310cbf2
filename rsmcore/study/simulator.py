"""The `[simulator]` table."""

import re
from pathlib import PurePosixPath
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rsmcore.study.table import Count, Duration, Table

_FOR_COMMANDS = ("templates", "output_file", "output_format", "output_rows", "patterns", "select")


class SimulatorSettings(Table):
    """What to run, and how patiently."""

    python: str | None = None
    """"model.py:simulate", relative to the study file, or "package.module:function"."""
    command: list[str] | None = Field(default=None, min_length=1)
    """A program and its arguments, with placeholders such as {x} and {seed}."""
    arguments: dict[str, Any] = {}
    """Fixed values passed to every run."""
    files: list[str] = []
    """Further files, folders or patterns such as "data/*.csv" that the simulator reads."""
    templates: dict[str, str] = {}
    """Input files to write for each run of a command: { "input.txt" = "input.template" }."""
    output_file: str | None = None
    """The file in which a command leaves its outputs. Default: what it prints."""
    output_format: Literal["json", "lines", "csv", "xml"] | None = None
    """JSON, `name = value` lines, a table or XML. Default: by the file's suffix, else JSON."""
    output_rows: Literal["last", "mean"] | None = None
    """What to take from a table of outputs that has several rows."""
    patterns: dict[str, str] = {}
    """Regular expressions by output, each with one group: { cost = 'Total cost: (\\S+)' }."""
    select: dict[str, str] = {}
    """Paths by output, in XML or JSON: { wait = "edge[@id='e1']/@wait" }, or "queues[0].wait"."""
    deterministic: bool = False
    """Whether the outputs depend on the inputs alone. One repeated run checks that."""
    timeout: Duration | None = None
    """The longest that one try may take, such as "2h"."""
    retries: Count = Field(default=2, ge=0)
    """Further tries of a run that fails, with the same seed and at no cost to the budget."""

    @field_validator("python")
    @classmethod
    def _names_a_function(cls, text: str | None) -> str | None:
        if text is None:
            return None
        module, _, function = (part.strip() for part in text.rpartition(":"))
        if not module or not all(part.isidentifier() for part in function.split(".")):
            raise ValueError(f'{text!r} must name a file and a function: "model.py:simulate"')
        return f"{module}:{function}"

    @field_validator("command", mode="before", json_schema_input_type=list[str | float])
    @classmethod
    def _is_a_list(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise ValueError(
                'must be a list, since no shell splits it: ["./sim", "--x", "{x}", "{seed}"]'
            )
        if isinstance(given, list):
            return [str(word) if type(word) in (int, float) else word for word in given]
        return given

    @field_validator("patterns")
    @classmethod
    def _have_one_group(cls, patterns: dict[str, str]) -> dict[str, str]:
        for name, pattern in patterns.items():
            try:
                groups = re.compile(pattern).groups
            except (re.error, RecursionError, OverflowError) as error:
                raise ValueError(f"{name} is not a regular expression: {error}") from None
            if groups != 1:
                raise ValueError(
                    f"{name} has {groups} groups; put one pair of parentheses round the number, "
                    r"as in 'Total cost: (\S+)', and write others as (?:…)"
                )
        return patterns

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.python is not None and self.command is not None:
            raise ValueError("give python or command, not both")
        for key in _FOR_COMMANDS:
            if getattr(self, key) and self.command is None:
                raise ValueError(f"{key} applies to a command only; remove it, or give command")
        for name in (name for name in self.select if name in self.patterns):
            raise ValueError(f"{name} is in both select and patterns; keep one")
        for name in [*self.templates, *filter(None, [self.output_file])]:
            path = PurePosixPath(name)
            if path.is_absolute() or ".." in path.parts or not path.parts:
                raise ValueError(
                    f"{name!r} must lie inside the run's own folder, or runs would overwrite "
                    "each other's; give a plain file name"
                )
        return self
