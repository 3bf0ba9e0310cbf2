"""Runs made earlier, elsewhere, as a warm start."""

from collections.abc import Sequence

from rsmcore.errors import InputError
from rsmcore.formulation.revised import completed
from rsmcore.formulation.runs import Run
from rsmcore.formulation.space import Space
from rsmcore.study.model import Study


def as_earlier(runs: Sequence[Run], study: Study) -> list[Run]:
    """The runs, marked as costing no budget. Raises `InputError` if `study` cannot use one.

    Those that have no coordinates in this study are left out.
    """
    outputs, space = study.outputs, Space.of(study)
    known = space.coding.fixed | completed(study, {})
    runs = [
        run.model_copy(update={"inputs": known | run.inputs})
        if isinstance(run, Run) and known.keys() - run.inputs.keys()
        else run
        for run in runs
    ]
    for run in runs:
        if not isinstance(run, Run):
            raise InputError(f"earlier: give a result's history, not {repr(run)[:60]}")
        lacking = [name for name in study.inputs if name not in run.inputs]
        if run.state == "ok":
            lacking += [n for n in outputs if not isinstance(run.outputs.get(n), int | float)]
        if lacking:
            raise InputError(
                f"earlier: run {run.run} has no number for {', '.join(lacking)}; give runs that "
                "have this study's inputs and outputs"
            )
    # Runs beyond a range still inform a model, but one with another category or fixed value cannot.
    usable = [run for run in runs if not space.coding.breach(run.inputs, steps=False)]
    if runs and not usable:
        raise InputError(
            f"earlier: no run fits this study; run {runs[0].run} breaks "
            f"{space.coding.breach(runs[0].inputs)}"
        )
    return [run.model_copy(update={"iteration": 0, "stream": None}) for run in usable]
