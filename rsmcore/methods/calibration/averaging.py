"""The rounds that average a simulator's noise out, about the best point of the model."""

import math

import numpy as np

from rsmcore.methods.calibration import constants
from rsmcore.methods.calibration.local import Local
from rsmcore.methods.calibration.state import CalibrationState, plan_of
from rsmcore.types import Array


def averaged(state: CalibrationState, last: Local) -> CalibrationState:
    """Move to the best point of the model about the `last` centre, and plan runs around it."""
    local = last.design(centre := last.best())
    return state.but(
        phase="average",
        region=None,
        centre=centre.tolist(),
        frame=local.frame.tolist(),
        plan=plan_of("average", _design(local)),
        stop="converged" if state.frame and _is_precise(last, centre) else None,
    )


def _design(local: Local) -> list[Array]:
    """Pairs of opposite points on random axes, and the centre after each pair.

    On a sphere alone, the curvature could not be told from the level.
    """
    formulation, made, k = local.observed.formulation, len(local.observed.tried), len(local.frame)
    count = max(k + 1, math.ceil(constants.ROUND_SHARE * made))
    count += -count % formulation.parallel
    rng, points = formulation.seeds.generator(made), [local.centre] * (0 if k else count)
    while len(points) < count:
        for way in np.linalg.qr(rng.normal(size=(k, k)))[0]:
            points += [local.point(way), local.point(-way), local.centre]
    repeats = math.ceil(count / constants.MOST_POINTS)  # a model's cost goes by its points
    return [point for point in points for _ in range(repeats)][:count]


def _is_precise(local: Local, best: Array) -> bool:
    """Whether the estimate's variance is nearly all the measurements'. A limit needs every run."""
    model, fewest = local.model, constants.FEWEST_TO_STOP * (len(local.frame) + 1)
    if len(local.rows) < fewest or local.observed.limits.size:
        return False
    directions = np.linalg.qr(model.slopes[: local.size])[0]
    added = ((model.scatter[:, : local.size] @ directions) ** 2).sum(axis=0).max(initial=0)
    settled = local.gain(local.coded(best)) < constants.SETTLED
    return bool(settled and added * model.trend_covariance[0, 0] < constants.PRECISE)
