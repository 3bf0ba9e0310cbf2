"""Whether a campaign's own runs contradict the earlier ones that guide it."""

from collections.abc import Iterator

import numpy as np

from rsmcore.digits import number
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.models.gaussian_process.data import thinned
from rsmcore.models.metamodel import Metamodel
from rsmcore.models.metamodels import Hyperparameters, Metamodels
from rsmcore.types import Array

_MULTIPLE = 3.0  # of the model's standard error, and of its typical miss, beyond which a run lies
_SHARE = 0.75  # of the new runs that must lie beyond on one side
_FEWEST = 4
_POINTS = 150  # earlier ones, that the model is fitted to
_SLIGHT = 0.002  # of an output's range; a model without noise is surer than it should be


def contradictions(formulation: Formulation, history: History, answer: Array) -> Iterator[str]:
    """A note for each output whose new runs lie to one side of what the earlier ones predict."""
    good = history.good
    earlier, own = good[good.iteration == 0], good[good.iteration > 0]
    if len(earlier) < formulation.space.size + 3:
        return
    # Beyond the earlier runs, it is the model that would be contradicted.
    low, high = earlier.x.min(axis=0), earlier.x.max(axis=0)
    slack = (high - low) / 10
    own = own[np.all((own.x >= low - slack) & (own.x <= high + slack), axis=1)]
    if len(own) < _FEWEST or not formulation.space.size or formulation.study.match:
        return
    start = Hyperparameters(anchor=answer.tolist())
    models = Metamodels.of(formulation, thinned(earlier, answer, _POINTS), start, refit=True)
    for label, index in {label: i for i, label in enumerate(formulation.labels)}.items():
        response = formulation.responses[index]
        if not formulation.is_observed(response):
            continue
        model = Metamodel(models.responses[index], response)
        mean, *ends = model.bounds(own.x, _MULTIPLE)
        values = formulation.natural(own.y)[:, index]
        miss = 0.0 if model.is_constant else float(np.nanmedian(np.abs(model.errors)))
        room = _MULTIPLE * miss + _SLIGHT * np.ptp(earlier.y[:, index]) + 1e-9 * np.abs(mean)
        sides = {"above": values > np.max(ends, 0) + room, "below": values < np.min(ends, 0) - room}
        for side in (side for side, beyond in sides.items() if beyond.mean() >= _SHARE):
            yield (
                f"The new runs contradict the earlier ones: {label} lies about "
                f"{number(abs(float(np.median(values - mean))), 2)} {side} what those predict. If "
                "the simulator has changed, they mislead the search: exclude them, or leave them "
                "out of a warm start."
            )
