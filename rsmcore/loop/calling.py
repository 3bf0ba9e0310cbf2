"""How a Python simulator is called, and how what any simulator returns becomes a run."""

import difflib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rsmcore.errors import InputError, StudyError
from rsmcore.formulation.curves import Arrays, as_array, packed, unpacked
from rsmcore.formulation.needs import Needs
from rsmcore.formulation.runs import Request, Run
from rsmcore.study.model import Study
from rsmcore.types import plain

Simulate = Callable[..., Any]


def check_signature(simulate: Simulate, names: Iterable[str]) -> None:
    """Raise `StudyError` unless `simulate` can be called with these keyword arguments."""
    if not callable(simulate):
        raise StudyError(f"simulator: {simulate!r} is not a function")
    names = list(names)
    try:
        inspect.signature(simulate).bind(**dict.fromkeys([*names, *_randomness(simulate)]))
    except TypeError as error:
        raise StudyError(
            f"simulator: {getattr(simulate, '__name__', 'the function')}"
            f"({', '.join(inspect.signature(simulate).parameters)}) does not fit the study "
            f"({error}); it must take {', '.join(names)} by name, and may take seed or rng. "
            "Mend the names in whichever is wrong"
        ) from None


def call(simulate: Simulate, request: Request) -> Any:
    """One try of one run."""
    randomness = {
        name: request.seed if name == "seed" else np.random.default_rng(request.seed)
        for name in _randomness(simulate)
    }
    return simulate(**request.inputs, **request.arguments, **randomness)


def _randomness(simulate: Simulate) -> list[str]:
    parameters = inspect.signature(simulate).parameters
    return [name for name in ("seed", "rng") if name in parameters]


def finished(request: Request, returned: Any, needed: Needs | Sequence[str]) -> Run:
    """The run for what a simulator returned. `needed` may be the names of the study's outputs.

    It has failed unless it gives a finite number for each. Other outputs are kept as they come.
    """
    needs = Needs.of(needed)
    if hasattr(returned, "columns") and returned.index.name in needs.sequences:
        returned = returned.reset_index()  # a DataFrame whose index is the axis
    if isinstance(returned, Mapping) or hasattr(returned, "items"):
        outputs = {str(name): value for name, value in returned.items()}
    elif _number(returned) is not None:
        outputs = {needs.returned[0]: returned}
    else:
        error = f"the simulator returned {repr(returned)[:80]}, not a number or a dict of outputs"
        return failed(request, error).model_copy(update={"missing": needs.returned})
    missing = [name for name in needs.returned if name not in outputs]
    problems = []
    if missing:
        gave = ", ".join(outputs)[:300] or "nothing"
        problems.append(f"the simulator did not return {', '.join(missing)}; it returned {gave}")
        if close := difflib.get_close_matches(
            missing[0], {*outputs, *request.inputs} - set(needs.returned), n=1
        ):
            problems.append(f"should the study say '{close[0]}'?")
    for name in (name for name in needs.numbers if name in outputs):
        number = _number(outputs[name])
        if number is not None and math.isfinite(number):
            outputs[name] = number
        else:
            problems.append(f"{name} is {str(outputs[name])[:80]!r}, not a finite number")
            if isinstance(outputs[name], list | np.ndarray):
                problems.append("if it is a curve, name it and its axis under [curves]")
    arrays, matched = {}, ""
    for name in (name for name in needs.sequences if name in outputs):
        try:
            arrays[name] = as_array(name, outputs[name], is_axis=name not in needs.curves)
            del outputs[name]
        except ValueError as error:
            problems += [str(error)] * (name in needs.used)
            outputs[name] = str(outputs[name])[:80]
    if not problems:
        try:
            derived, matched = needs.derive(outputs, arrays, request.inputs, request.arguments)
            outputs = derived | outputs | derived
        except ValueError as error:
            problems.append(str(error))
    return Run(
        **dict(request),
        state="failed" if problems else "ok",
        outputs=plain(outputs),
        error=plain("; ".join(problems)) or None,
        missing=missing,
        curves=packed(arrays),
        matched=matched,
    )


def refinished(run: Run, curves: Arrays, needs: Needs) -> Run:
    """A run that was made for another study, with what this one `needs` taken from its `curves`."""
    fits = not needs.series or run.state != "ok" or needs.has_matched(run)
    if not curves and fits:
        return run
    made = finished(run.request, run.outputs | curves, needs)
    taken = {key: getattr(made, key) for key in ("state", "outputs", "error", "missing", "matched")}
    return run.model_copy(update=taken)


def renewed(runs: Sequence[Run], study: Study) -> list[Run]:
    """Earlier runs that carry their curves, `refinished` for this study."""
    needs = Needs.of(study)
    found = [refinished(r, unpacked(r.curves), needs) if isinstance(r, Run) else r for r in runs]
    for old, new in zip(runs, found, strict=True):
        if new is not old and new.missing and old.state == "ok":
            mend = "give runs that have this study's outputs"
            mend = "give its campaign's folder, which has its curves" if old.curve_file else mend
            raise InputError(f"earlier: run {old.run} has no {', '.join(new.missing)}; {mend}")
    return found


def failed(request: Request, error: str) -> Run:
    """The run for a simulator that gave no outputs."""
    return Run(**dict(request), state="failed", error=plain(error))


def _number(value: Any) -> float | None:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str | bytes | complex):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None
