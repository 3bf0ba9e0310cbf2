"""`exclude`, `retry` and `try`. They only write to the folder, so they work while it runs."""

import contextlib
import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rsmcore.digits import written
from rsmcore.errors import InputError, suggestion
from rsmcore.formulation import Formulation
from rsmcore.formulation.revised import allowed, completed
from rsmcore.results.revisions import Revision, ranges
from rsmcore.study.factors import Input
from rsmcore.study.limits import MOST_PARALLEL
from rsmcore.types import Inputs, Value
from rsmflow.store.campaign import Campaign
from rsmflow.store.layout import PathLike
from rsmflow.store.revising import revision_of
from rsmflow.store.revisions import add_revision


def exclude(
    folder: PathLike, runs: int | Iterable[int], why: str = "", *, undo: bool = False
) -> Revision | None:
    """Take runs out of every model, interval and picture. They stay in the dataset, marked.

    `runs` are numbers of the dataset's `run`. They give their budget back, and `undo` makes them
    count again. Returns the revision, or None if that is how they stood already.
    """
    campaign = Campaign(folder)
    numbers = [n for n in _numbers(campaign, runs) if (n in campaign.excluded) == undo]
    if not numbers:
        return None
    return _add(
        campaign, revision_of(campaign, "undo" if undo else "exclude", runs=numbers, why=why)
    )


def retry(
    folder: PathLike, runs: int | Iterable[int] | None = None, why: str = ""
) -> Revision | None:
    """Make the failed runs again, or those named, with the same inputs and seeds.

    Each gets a new number, and the old one is excluded. Returns the revision, or None if no run
    has failed.
    """
    campaign = Campaign(folder)
    study, space = campaign.study, Formulation.of(campaign.study).space
    stored = {run.run: run for run in campaign.progress.runs}
    if runs is None:
        failed = (
            n for n, run in stored.items() if run.state != "ok" and n not in campaign.excluded
        )
        numbers = [n for n in failed if allowed(study, space, stored[n])]
    else:
        numbers = _numbers(campaign, runs)
        if unfit := [n for n in numbers if n < 0 or not allowed(study, space, stored[n])]:
            raise InputError(
                f"Run {ranges(unfit)} was made elsewhere, or at inputs that the study no longer "
                "allows. Leave it out; `rsmflow try` makes a run at inputs that you give."
            )
    if not numbers:
        return None
    return _add(campaign, revision_of(campaign, "retry", runs=numbers, why=why))


def enqueue(folder: PathLike, inputs: Mapping[str, Any], runs: int = 1, why: str = "") -> Revision:
    """Have a design tried in `runs` runs. Inputs that are left out are the best point's."""
    campaign = Campaign(folder)
    study, formulation = campaign.study, Formulation.of(campaign.study)
    if isinstance(runs, bool) or not isinstance(runs, int) or not 1 <= runs <= MOST_PARALLEL:
        raise InputError(f"runs must be a whole number from 1 to {MOST_PARALLEL:,}, not {runs!r}")
    if not isinstance(inputs, Mapping):
        raise InputError(f'inputs must be a dict such as {{"x": 1.5}}, not {repr(inputs)[:60]}')
    for name in inputs.keys() - study.inputs.keys():
        raise InputError(f"there is no input '{name}'; {suggestion(str(name), list(study.inputs))}")
    given = {name: _value(name, study.inputs[name], value) for name, value in inputs.items()}
    revision, space = revision_of(campaign, "try", count=runs, why=why), formulation.space
    best = revision.answer.inputs if revision.answer else space.named(formulation.start)
    point: Inputs = completed(study, best) | given
    if space.breach(point) and space.coding.equalities:  # the others make up the total
        point |= {n: v for n, v in space.coding.balanced(given).items() if n not in given}
    if broken := space.breach(point):
        raise InputError(
            f"These inputs break {broken}. Change them; or change the study, and run it with "
            "--revise."
        )
    point = space.named(space.snap(space.vector(point)))
    return _add(campaign, revision.model_copy(update={"inputs": point}))


def _add(campaign: Campaign, revision: Revision) -> Revision:
    add_revision(campaign.layout, revision)
    return revision


def _numbers(campaign: Campaign, runs: Any) -> list[int]:
    """Also from an array, or from a selection of the dataset's `run`."""
    try:
        given = np.atleast_1d(runs if hasattr(runs, "shape") else _listed(runs)).tolist()
        numbers = sorted({operator.index(number) for number in given if type(number) is not bool})
    except (TypeError, ValueError):
        numbers, given = [], [None]
    if given and not numbers:
        raise InputError(f"runs must be run numbers, such as [10, 11], not {repr(runs)[:60]}")
    known = {*range(-campaign.manifest.earlier, 0), *(run.run for run in campaign.progress.runs)}
    if unknown := set(numbers) - known:
        raise InputError(
            f"There is no finished run {ranges(unknown)[:200]} in {campaign.folder}; it has "
            f"{ranges(known)[:200] or 'none yet'}. Nothing was changed."
        )
    return numbers


def _listed(runs: Any) -> Any:
    return list(runs) if isinstance(runs, Iterable) and not isinstance(runs, str) else runs


def _value(name: str, entry: Input, given: Any) -> Value:
    """As Python or a command line gives it."""
    given = given.item() if isinstance(given, np.generic) else given
    if entry.values is not None:
        if isinstance(given, Value) and (value := entry.choice(given)) is not None:
            return value
        mend = suggestion(str(given), [written(value) for value in entry.values])
        raise InputError(f"{name} cannot be {str(given)[:60]}; {mend}")
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if not isinstance(given, bool) and math.isfinite(number := float(given)):
            return number
    raise InputError(f"{name} must be a number, not {repr(given)[:60]}")
