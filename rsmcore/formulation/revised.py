"""Runs that were made under another version of the study, as this one sees them."""

from collections.abc import Iterable

from rsmcore.formulation.runs import Request, Run
from rsmcore.formulation.space import Space
from rsmcore.study.model import Study
from rsmcore.types import Inputs, Json, Value


def completed(study: Study, inputs: Inputs, arguments: Json | None = None) -> Inputs:
    """This study's inputs. One that was added since was an argument then, or has its `was`."""
    found: Inputs = {}
    for name, entry in study.inputs.items():
        value = inputs.get(name, (arguments or {}).get(name, entry.was))
        if isinstance(value, Value):
            found[name] = value
    return found


def restated(study: Study, space: Space, request: Request) -> Inputs | None:
    """Its inputs in this study, or None if it has no coordinates there. They may be outside."""
    inputs, fixed = completed(study, request.inputs, request.arguments), study.simulator.arguments
    if len(inputs) < len(study.inputs) or space.coding.breach(inputs, steps=False):
        return None
    # An input may have become an argument.
    return None if any(fixed.get(n, v) != v for n, v in request.inputs.items()) else inputs


def allowed(study: Study, space: Space, request: Request) -> bool:
    """Whether this study could ask for a run at its inputs."""
    inputs = restated(study, space, request)
    return inputs is not None and not space.breach(inputs)


def placed(study: Study, space: Space, runs: Iterable[Run]) -> list[Run]:
    """Those that have coordinates in this study, with its inputs."""
    found = ((run, restated(study, space, run)) for run in runs)
    return [
        run if inputs == run.inputs else run.model_copy(update={"inputs": inputs})
        for run, inputs in found
        if inputs is not None
    ]
