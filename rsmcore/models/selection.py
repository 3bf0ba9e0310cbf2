"""The choice of a family by cross-validation, and whether a model is to be believed."""

from collections.abc import Sequence

import numpy as np

from rsmcore.digits import number
from rsmcore.models.base import CannotFit
from rsmcore.models.metamodel import FAMILIES, Metamodel
from rsmcore.models.validation import Score, explained, mean_miss
from rsmcore.types import Array

_POOR = 0.5  # a Q² below this earns a warning
_LEAST_SIGNAL = 3.0  # the variance of the predicted differences, over that of their errors
_NETWORK_POINTS = 80  # below this, the automatic choice does not try a network
_WIDE = 10.0  # an output's greatest value over its least, from which its logarithm is tried
_FEWEST_POINTS = 4  # from which leaving one out says anything


def choose(kriging: Metamodel, families: Sequence[str] = FAMILIES) -> tuple[Metamodel, list[Score]]:
    """The best of `families`, or `kriging` if none fits; and the table.

    The first stands, unless another's errors are smaller by more than chance: with few points, the
    least of many noisy errors is mostly luck.
    """
    fits, refused = [], []
    for family in families:
        try:
            if len(families) > 1:
                _check_worth_trying(family, kriging)
            process, response = kriging.process, kriging.response
            fits.append(kriging if family == "kriging" else Metamodel(process, response, family))
        except CannotFit as reason:
            refused.append(Score(family=family, transform="", note=str(reason)))
    fits = fits or [kriging]
    better = [fit for fit in fits if _beats(fit, fits[0])]
    best = min(better, key=lambda fit: _losses(fit).mean(), default=fits[0])
    return best, [*(fit.score(fit is best) for fit in fits), *refused]


def best_scale(kriging: Metamodel) -> Metamodel:
    """The learned transform keeps its origin at a distance, so a plain logarithm may beat it."""
    if not 0 < _WIDE * kriging.observed.min() < kriging.observed.max():
        return kriging
    logarithm = Metamodel(kriging.process, kriging.response, scale="log")
    return min(kriging, logarithm, key=lambda fit: float(np.mean(_losses(fit) / fit.observed)))


def as_family(kriging: Metamodel, family: str) -> Metamodel:
    """Where the points do not allow the family, kriging stands in."""
    try:
        return Metamodel(kriging.process, kriging.response, family)
    except CannotFit:
        return kriging


def _check_worth_trying(family: str, kriging: Metamodel) -> None:
    if family != "kriging" and kriging.data.shared is not None:
        raise CannotFit("runs share seeds, which only kriging allows for")
    if family == "network" and len(kriging.points) < _NETWORK_POINTS:
        raise CannotFit(f"it is tried from {_NETWORK_POINTS} points on")


def _losses(fit: Metamodel) -> Array:
    return np.asarray(np.fmin(np.abs(fit.errors), 1e100))


def _beats(fit: Metamodel, other: Metamodel) -> bool:
    gains = _losses(other) - _losses(fit)
    return bool(gains.mean() > 2 * gains.std() / np.sqrt(len(gains)))


def poor_fit(label: str, model: Metamodel) -> str | None:
    """A warning, if the model fails to predict the points that it has not seen."""
    error, q2, points = mean_miss(model.errors), model.q2, len(model.points)
    if error is None or points < _FEWEST_POINTS:
        return f"Runs worked at {points} point(s), too few to check a model of {label}."
    if q2 is None:
        return None
    if q2 >= _POOR:
        # A point that is left out is predicted, noise and all, by those that share its seed.
        return None if model.data.shared is None else weak_signal(label, model)
    return (
        f"No model predicts {label} well: the one in use misses points that it has not seen by "
        f"{number(error, 3)} on average, and predicts {explained(q2)} of the variation "
        "between them. Noise may drown the inputs' effect, or the output may change too sharply "
        "for so few points; more runs or narrower ranges would help."
    )


def weak_signal(label: str, model: Metamodel) -> str | None:
    """A warning, if the differences that the model sees between points may be noise."""
    sites = model.data.at(model.points)
    covariance = model.covariance(sites, sites)
    # An error that all points share makes no difference between them.
    errors = covariance.diagonal().mean() - covariance.mean()
    if model.process.mean(sites).var() >= _LEAST_SIGNAL * errors:
        return None
    return (
        f"The inputs' effect on {label} does not stand out from the noise; more runs or wider "
        "ranges might bring it out."
    )
