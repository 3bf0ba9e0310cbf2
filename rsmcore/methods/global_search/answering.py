"""From the search of the models to the answer, its warnings and its tables."""

from collections.abc import Sequence

import numpy as np

from rsmcore.formulation.history import History
from rsmcore.inference.optimality import Optimality
from rsmcore.methods.local_optima import described, rivals
from rsmcore.methods.protocol import Answer
from rsmcore.methods.recommendation import recommend
from rsmcore.models.metamodel import Metamodel
from rsmcore.models.metamodels import Metamodels
from rsmcore.models.polynomial import Polynomial
from rsmcore.models.selection import poor_fit
from rsmcore.models.transform import POWERS
from rsmcore.models.validation import Score
from rsmcore.types import Array, plain

_NOT_TESTED = (
    "Method global searches a model of the whole region; rsmflow verify tests the answer itself."
)


def answer_from(
    models: Metamodels,
    each: Sequence[Metamodel],
    optima: Array,
    tables: Sequence[Sequence[Score]],
    history: History,
) -> Answer:
    """`models` are anchored at the best of `optima`, and `each` is their `responses`."""
    formulation = models.formulation
    labels = formulation.labels
    warnings = {label: poor_fit(label, model) for label, model in zip(labels, each, strict=True)}
    notes = [warning for warning in warnings.values() if warning]
    answer = recommend(models, formulation.step).answer()
    optima = np.vstack([answer.point, optima[1:]])
    feasible = bool(np.all(models.predict(optima[:1])[0][0, 1:] <= 0))
    found = described(models, optima)
    if not warnings[labels[0]]:  # a poor model's hills and dips are not worth naming
        notes += rivals("The model has", labels[0], found)
    notes += _departures(models, each, tables)
    if (used := len(each[0].points)) < (points := len(np.unique(history.good.x, axis=0))):
        notes.append(f"The models use {used} of the {points} points, which is their limit.")
    prices = [] if any(warnings.values()) else answer.optimality.binding
    details = {
        "models": {
            label: {"family": model.family, "transform": model.scale}
            for label, model in zip(labels, each, strict=True)
        },
        "validation": {n: plain(list(table)) for n, table in zip(labels, tables, strict=True)},
        "local_optima": found if feasible else [],
    }
    optimality = Optimality(reason=_NOT_TESTED, binding=[p for p in prices if p.price is not None])
    return answer.model_copy(update={"optimality": optimality, "notes": notes, "details": details})


def _departures(
    models: Metamodels, each: Sequence[Metamodel], tables: Sequence[Sequence[Score]]
) -> list[str]:
    """Where the models are not what the study asked for."""
    settings, notes = models.formulation.study.global_, []
    for model, table in zip(each, tables, strict=True):
        label = model.response.label
        if settings.family not in ("auto", model.family):
            why = next((f" ({score.note})" for score in table if score.note), "")
            notes.append(f"Family {settings.family} cannot fit {label}{why}, so kriging does.")
        elif isinstance(fit := model.model, Polynomial) and fit.order == 1:
            notes.append(
                f"The polynomial for {label} is of first order: the points are too few "
                "for a second-order one, or that predicts worse."
            )
        if (
            settings.transform in POWERS
            and settings.transform != model.scale
            and not model.is_constant
        ):
            notes.append(f"{label} is not always positive, so it is not transformed.")
    return notes
