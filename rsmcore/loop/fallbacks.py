"""Where the confirmation turns when a candidate misses a constraint, or stays doubtful."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from rsmcore.inference import feasibility
from rsmcore.loop.evidence import Evidence
from rsmcore.loop.run_points import RunPoints
from rsmcore.methods.protocol import Answer

_POWER = 0.9  # the chance with which fresh runs should be able to show a point feasible
_WORTH_RUNS = 0.75  # the least chance of being feasible with which a fallback gets fresh runs
_LEAST_STEP, _MOST_STEP = 0.1, 0.8  # of the way from a candidate to a safe point


def from_the_method(first: Evidence, runs: int, share: float) -> Iterator[Answer]:
    """The answer's own fallbacks, if they still seem safe after the fresh runs at the answer.

    The model's error there is taken to hold at a fallback too, where that speaks against it.
    """
    indices = range(1, len(first.formulation.responses))
    weighed = [first.weighed(index) for index in indices]
    if not runs and (not first.confirmed or any(w.contradicted for w in weighed)):
        return  # a model that has just been wrong cannot vouch for a point alone
    errors = [
        max(0.0, w.mean.value - model.value) if w.mean and (model := first.modelled(j)) else 0.0
        for j, w in zip(indices, weighed, strict=True)
    ]
    doubtful: list[tuple[float, Answer]] = []
    for fallback in first.answer.fallbacks:
        chance = 1.0 if runs else 0.0
        if (known := fallback.estimate) is not None:
            known = known.model_copy(update={"mean": np.add(known.mean, [0, *errors]).tolist()})
            each = [known.response(index).at_most_zero() for index in indices]
            # With fresh runs to come, it need only be likely to pass.
            each = each if runs else [feasibility.adjusted(p, share) for p in each]
            chance = feasibility.joint(each) or 0.0
        point = first.formulation.space.snap(fallback.point).tolist()
        fallback = fallback.model_copy(update={"point": point, "estimate": known})
        if chance >= first.formulation.study.feasibility:
            yield fallback
        elif runs and chance >= _WORTH_RUNS:
            doubtful.append((chance, fallback))
    # A near neighbour that may well pass is a better use of the runs than a safe point far off.
    yield from (fallback for _, fallback in sorted(doubtful, key=lambda entry: -entry[0]))


def from_the_runs(last: Evidence, points: RunPoints, runs: int, share: float) -> Iterator[Answer]:
    """The best run point that `runs` fresh ones should show feasible, and first one on the way.

    Where the responses are convex, a point on the way is no worse than interpolation says.
    """
    count = len(last.formulation.responses) - 1
    error = share * (1 - max(last.formulation.study.feasibility, feasibility.LEVEL)) / max(count, 1)
    df = runs - 1 + max(len(last.confirmed) - 1, 0)
    needed = special.stdtrit(df, 1 - error) + special.stdtrit(df, _POWER)
    room = needed * points.sd[1:] * math.sqrt(last.formulation.group / runs)
    here = [last.weighed(index + 1).mean for index in range(count)]
    for row in points.with_room(room)[:2]:
        # No point lies on the way from one value of a category to another.
        has_way = not np.any((points.x[row] != last.point) & last.formulation.space.category)
        if last.confirmed and count and all(here) and has_way:
            lacking = room + [mean.value + (mean.se or 0.0) for mean in here if mean]
            spare = -(points.means[row] + points.se[row])[1:] - room
            steps = lacking[lacking > 0] / (lacking + spare)[lacking > 0]
            step = _LEAST_STEP + (1 - _LEAST_STEP) * steps.max(initial=0)
            if step <= _MOST_STEP:
                yield points.answer_at(last.point + step * (points.x[row] - last.point))
        yield points.answer(row)
    if last.feasible == "no":  # nothing is lost by trying a point that may well fail too
        yield from map(points.answer, points.safest()[:1])
