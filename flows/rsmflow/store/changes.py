"""How a study or its simulator differs from the one that a campaign began with."""

import json
from collections.abc import Collection, Mapping
from typing import Any, get_args

from rsmcore.study.model import Study

_METHODS = set(get_args(Study.model_fields["method"].annotation))
FREE_TO_CHANGE = ("budget", "tolerance", "asynchronous", "cluster", "time_limit", "units")
# How patiently the runs are made, which no finished run depends on.
_PATIENCE = {"simulator.timeout", "simulator.retries"}
_LISTED = 12  # values that a message shows of a list, such as the measurements


def leaves(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A nested table by dotted key, as in `inputs.s.low`."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            found |= leaves(value, f"{prefix}{key}.")
        else:
            found[f"{prefix}{key}"] = value
    return found


def study_changes(old: Study, new: Study, given: Collection[str]) -> dict[str, str]:
    """A line for each key that would change the results.

    Only keys in `given`, which the user set then or sets now, count. The others are defaults, which
    move with the budget and between releases, and stay as they were stored.
    """
    before, after = _meaning(old), _meaning(new)
    ignored = {*FREE_TO_CHANGE, *(_METHODS - {old.method})}
    goals = [(study.responses, study.input_constraints) for study in (old, new)]
    if [set(each) for each in goals[0]] == [set(each) for each in goals[1]]:
        ignored.add("formulas")  # those that no goal or limit uses are only shown
    # An input that comes or goes is one change, and its `was` is none until it is another.
    ignored |= {f"inputs.{name}.was" for name, entry in new.inputs.items() if entry.was is None}
    come = {name: "is new" for name in new.inputs if name not in old.inputs}
    come |= {name: "is gone" for name in old.inputs if name not in new.inputs}
    return {f"inputs.{name}": f"inputs.{name} {word}" for name, word in come.items()} | {
        key: f"{key} was {_shown(before.get(key))}, and is now {_shown(after.get(key))}"
        for key in before | after
        if key in given
        and key not in _PATIENCE | ignored
        and key.rpartition(".")[0] not in {f"inputs.{name}" for name in come}
        and key.partition(".")[0] not in ignored
        and _unspaced(key, before.get(key)) != _unspaced(key, after.get(key))
    }


def is_about_simulator(key: str) -> bool:
    """Arguments are not: they are part of each stored run."""
    return key.startswith("simulator.") and not key.startswith("simulator.arguments.")


def _meaning(study: Study) -> dict[str, Any]:
    """Spacing and the order of the constraints mean nothing."""
    constraints = sorted(map(str, study.input_constraints + study.output_constraints))
    meaning = leaves(study.to_dict()) | {"constraints": constraints}
    if not study.trades_off:
        meaning[study.sense] = str(study.objective)
    return meaning


def _unspaced(key: str, value: Any) -> Any:
    """A nonlinear formula's label keeps the user's own spacing."""
    if key not in ("minimize", "maximize", "constraints") or value is None:
        return value
    return sorted("".join(text.split()) for text in ([value] if isinstance(value, str) else value))


def _shown(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, list) and len(value) > _LISTED:
        return f"{json.dumps(value[:_LISTED], ensure_ascii=False)[:-1]}, …] ({len(value)} in all)"
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
