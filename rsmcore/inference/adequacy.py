"""Whether the metamodels have earned trust: by cross-validation, near a point and overall."""

import numpy as np

from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.metamodels import Metamodels
from rsmcore.types import Array

_NEAREST_RUN = 1.5  # steps from the point, at most
_OTHER_CATEGORY = 2.0  # the distance to another value of a category, in steps
_SURPRISE = 2.0  # the root mean square of the misses, over what the model expected of them
_WITHIN_NOISE = 6.0  # misses with at most this many times the noise's variance are small
_ROUNDING = 1e-10  # misses with no more variance than this are the model's own rounding
_EXPLAINED = 0.8  # so are those that leave the rest of the nearby variation unexplained


def doubt_near(models: Metamodels, point: Array, needs_run: bool = True) -> str | None:
    """Why the models cannot vouch for the surroundings of `point`. None if they can.

    To say that a slope goes on, it is enough that they predict the nearest runs, however far.
    """
    data, formulation = models.data, models.formulation
    steps = np.abs(data.points - point) / formulation.step
    # The values of a category have no order, so all the others are equally far.
    steps = np.where(formulation.space.category, _OTHER_CATEGORY * (steps > 0), steps)
    if needs_run and steps.max(axis=1).min() > _NEAREST_RUN:
        return "no run was made near the answer"
    if data.axes is not None:
        turned = np.abs(data.along_axes(data.points - point)) / formulation.step
        steps = np.where(formulation.space.category, steps, turned)
    near = np.argsort(np.linalg.norm(steps, axis=1))[: 2 * formulation.space.size + 6]
    mean, se = (values[0] for values in models.predict(point[None]))
    for index, model in enumerate(models.responses):
        matters = index == 0 or mean[index] + 4 * se[index] > 0
        for process in model.processes if matters else []:
            if process.binary or np.ptp(process.y) == 0:
                continue
            seen = data.mean(process.transform.forward(process.y))[near]
            predicted, variance = (values[near] for values in process.left_out)
            squares, noise = (seen - predicted) ** 2, process.gram.noise[near]
            surprising = np.mean(squares / variance) > _SURPRISE**2
            small = max(_WITHIN_NOISE * noise.mean(), (1 - _EXPLAINED) * seen.var())
            if squares.mean() > _ROUNDING and (surprising or squares.mean() > small):
                label = formulation.responses[index].label
                return f"the model of {label} does not predict the runs around the answer"
    return None


def q_squared(process: GaussianProcess) -> float:
    """The share of the rows' variation that is predicted when each is left out. 0 if constant."""
    seen = process.z if process.binary else process.data.mean(process.transform.forward(process.y))
    squares = float(np.mean((seen - process.left_out[0]) ** 2))
    return 1 - squares / float(seen.var()) if np.ptp(seen) else 0.0
