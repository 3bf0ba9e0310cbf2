"""The best point of the models within a box around the last one."""

from dataclasses import replace

import numpy as np

from rsmcore.formulation.space import Space
from rsmcore.solver.back_off import BackOff
from rsmcore.solver.programme import Optimum
from rsmcore.types import Array

_TO_BOUNDARY = 0.8  # the share of the way to a bound that one step may go (Angün et al. 2002)
_AT_BOUND = 0.03  # within this share of the range from a bound, a step may go all the way


def box(space: Space, centre: Array, radius: Array) -> tuple[Array, Array]:
    """It stops short of a bound that is still far, since outputs often explode at the very end."""

    def stride(room: Array) -> Array:
        is_near = room < _AT_BOUND * space.width
        return np.minimum(radius, np.where(is_near, room, _TO_BOUNDARY * room))

    low, high = centre - stride(centre - space.low), centre + stride(space.high - centre)
    low = np.where(space.integer, np.floor(low), low)
    high = np.where(space.integer, np.ceil(high), high)
    return (
        np.where(space.category, space.low, np.maximum(low, space.low)),
        np.where(space.category, space.high, np.minimum(high, space.high)),
    )


def solve_within(problem: BackOff, start: Array, radius: Array) -> Optimum:
    """The local optimum, at most `radius` from `start` along each of the models' axes."""
    data = problem.models.data
    ends = box(data.space, start, radius @ np.abs(data.directions))
    found = replace(problem.programme, radius=radius).solve(start, *ends)
    return replace(found, weights=found.weights[: len(problem.multiples)])


def best_within(problem: BackOff, start: Array, radius: Array) -> Optimum:
    """The optimum near `start`, or near a run elsewhere that has shown itself better."""
    models, space = problem.models, problem.models.formulation.space
    found, merits = solve_within(problem, start, radius), problem.row_merits()
    row = int(np.argmin(merits))
    if merits[row] >= found.merit - 1e-9:
        return found
    run = space.snap(models.data.points[row])
    other = solve_within(problem, run, radius / 2)
    if other.merit <= merits[row]:
        return other
    violation = float(models.at_rows[0][row, 1:].max(initial=0))
    return Optimum(run, float(merits[row]), violation, other.weights, other.normals)
