"""Local models, of the runs near the anchor alone.

They take over where a cliff, a kink or a narrow valley is too fine for the models of all runs.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import distance

from rsmcore.formulation.history import History, among
from rsmcore.models.gaussian_process.data import MOST_ROWS
from rsmcore.models.gaussian_process.priors import MANY_COLUMNS
from rsmcore.models.metamodels import Hyperparameters, Metamodels
from rsmcore.types import Array, Mask

_SHARE = 0.6  # of the distinct points, that local models take
_MOST_POINTS = 300  # that they take, which bounds the cost of a round
_INTERPOLATED = 2  # without noise: points for each coefficient of a quadratic, at most
_INNER = 0.75  # of the local points, on which the two kinds of model are compared
_FINEST = 3e-6  # the least error of a model, on its own scale
_SPARE = 1.4  # all points over the local ones, at the least


def fewest(inputs: int) -> int:
    return 3 * inputs + 6


def size(whole: Metamodels) -> int:
    """The points that local models take. Noise needs many, but an exact fit is best on few."""
    k = whole.formulation.space.size
    most = _INTERPOLATED * (k + 1) * (k + 2) // 2 if whole.noise_free else _MOST_POINTS
    points = len(np.unique(whole.data.first))
    return int(max(min(_SHARE * points, most, _MOST_POINTS), fewest(k)))


def is_near(
    whole: Metamodels, points: Array, last: Hyperparameters, around: Array | None = None
) -> Mask:
    """Whether each of `points` is among the local ones, by its distance along the axes of `last`.

    With `around`, the nearest of those points takes the anchor's place.
    """
    centres = whole.data.anchor[None] if around is None else around
    coding = np.diag(1 / whole.formulation.step)
    coding = np.asarray(np.linalg.solve(last.axes, coding)) if last.axes else coding
    distinct, label = np.unique(points, axis=0, return_inverse=True)
    distances = distance.cdist(distinct @ coding, centres @ coding).min(axis=1)
    count = last.points or int(max(_SHARE * len(distinct), fewest(len(coding)))) + 1
    return np.isin(label.ravel(), np.argsort(distances, kind="stable")[:count])


def has_room(whole: Metamodels, spare: float = _SPARE) -> bool:
    """Whether there are runs enough for local models, and outputs that they could fit better.

    In many inputs all runs lie about equally far apart, so the nearest are no more local.
    """
    k, binary = whole.formulation.space.size, any(model.binary for model in whole.responses)
    return k <= MANY_COLUMNS and not binary and len(whole.data) >= spare * fewest(k)


def local_models(
    whole: Metamodels,
    history: History,
    last: Hyperparameters | None,
    refit: bool = False,
    around: Array | None = None,
) -> Metamodels:
    """As `Metamodels.of`, for the runs near the anchor of `whole`."""
    anchor = whole.hyperparameters.anchor
    last = (last or Hyperparameters(anchor=anchor)).model_copy(update={"anchor": anchor})
    runs = history.good[is_near(whole, history.good.x, last, around)]
    local = Metamodels.of(whole.formulation, runs, last, refit, len(history), whole.noise_free)
    return replace(local, failures=whole.failures)


def is_better(local: Metamodels, whole: Metamodels, in_use: bool) -> bool:
    """Whether they clearly predict the innermost runs better, each point from all the others."""
    pairs = list(zip(local.processes, whole.processes, strict=False))
    if len(local.processes) != len(whole.processes):
        return False
    if any(
        near.binary != far.binary or (near.noise_free and not far.noise_free) for near, far in pairs
    ):
        return False
    if local.hyperparameters.points and len(whole.data) >= MOST_ROWS:  # the others lack some runs
        return True
    points = {"points": int(_INNER * local.hyperparameters.points)}
    inner = is_near(whole, local.data.runs.x, local.hyperparameters.model_copy(update=points))
    same = among(whole.data.runs.x, local.data.runs.x[inner])
    gain = 0.0
    for near, far in pairs:
        seen = near.transform.forward(near.y[inner])
        from_near = near.left_out[0][near.data.row[inner]]
        from_far = near.transform.forward(
            far.transform.inverse(far.left_out[0][far.data.row[same]])
        )
        here, there = np.sum((np.array([from_near, from_far]) - seen) ** 2, axis=1) + 1e-12
        if whole.noise_free:
            # A model's margins never fall below a share of its span, however well it predicts.
            coarser = far.transform.slope(
                far.transform.forward(near.y[inner])
            ) / near.transform.slope(seen)
            here, there = here + _FINEST**2 * len(seen), there + _FINEST**2 * coarser @ coarser
        gain += len(seen) / 2 * np.log(there / here)  # in log probability, if errors are normal
    # Hyperparameters that were fitted to these very runs gain about this much for nothing.
    optimism = 3 + len(pairs) * whole.formulation.space.size / 2
    return bool(gain > optimism / (2 if in_use else 1))
