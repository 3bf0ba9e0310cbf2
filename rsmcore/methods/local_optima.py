"""The local optima that a search has found: which are distinct, and how each compares."""

import numpy as np

from rsmcore.digits import assignments, number
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.back_off import BackOff
from rsmcore.solver.programme import FEASIBLE
from rsmcore.types import Array, Json

_MOST_NOTED = 3  # local optima besides the best
_CLEAR = 2.0  # standard errors, by which another optimum is clearly worse
_RIDGE = 3.0  # the same for a ridge, which is the highest of many points beside the lowest dip


def stands_out(problem: BackOff, point: Array, better: Array) -> bool:
    """Whether more than the model's error parts it from `better`: noise leaves dips on a plain."""
    if np.any((point != better) & problem.models.formulation.space.category):
        return True
    line = np.linspace(point, better, 21)
    mean, se = problem.models.predict(line)
    ridge = mean[:, 0] - mean[0, 0] > _RIDGE * np.hypot(se[:, 0], se[0, 0])
    return bool(ridge.any() or np.any(problem.values(line, (mean, se))[1:-1, 1:] > FEASIBLE))


def described(models: Metamodels, optima: Array) -> list[Json]:
    """For the result's details. The first of `optima` is the answer."""
    formulation = models.formulation
    mean, se = np.array([models.estimate(point) for point in optima]).transpose(1, 0, 2)
    values, errors = formulation.natural(models.untransformed(mean)), se * models.slopes(mean)
    worse = mean[:, 0] - mean[0, 0] > _CLEAR * np.hypot(se[:, 0], se[0, 0])
    return [
        {
            "inputs": formulation.space.named(point),
            "outputs": dict(zip(formulation.labels, values[row].tolist(), strict=True)),
            "se": dict(zip(formulation.labels, errors[row].tolist(), strict=True)),
            "answer_clearly_better": bool(worse[row]),
        }
        for row, point in enumerate(optima)
    ]


def rivals(finder: str, label: str, optima: list[Json]) -> list[str]:
    """A note on each of the next best of the `described` optima."""
    notes = [
        f"{finder} another local optimum at {assignments(optimum['inputs'])}, where {label} "
        f"is about {number(optimum['outputs'][label])}; it "
        f"{'is worse' if optimum['answer_clearly_better'] else 'may be as good'}."
        for optimum in optima[1:]
    ]
    if (more := len(notes) - _MOST_NOTED) > 0:
        notes[_MOST_NOTED:] = [f"It has {more} more, which the result's details list."]
    return notes
