"""Problems whose true means are formulas, and the noise that is laid over them."""

import zlib
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from benchmarks.compare.problem import Outputs, Point, Problem
from rsmcore.types import Array, Json

# As in a real simulation, a shared seed keeps two points only partly in step.
_SHARED_VARIANCE = 0.7


def closed_form(
    name: str,
    study: Json,
    means: Callable[[Array], Outputs],
    noisy: Callable[[Array, Outputs, Array], Outputs],
    optimum: Sequence[float],
    budgets: tuple[int, ...],
    family: str = "synthetic",
    **fields,
) -> Problem:
    """`noisy(x, means, z)` turns one standard normal for each output into a run."""
    names = list(study["inputs"])

    def vector(point: Point) -> Array:
        return np.array([point[name] for name in names], float)

    def simulate(point: Point, seed: int) -> Outputs:
        x = vector(point)
        mean = means(x)
        shared = np.random.default_rng(seed).standard_normal(len(mean))
        own = np.random.default_rng([seed, zlib.crc32(x.tobytes()), 1]).standard_normal(len(mean))
        z = np.sqrt(_SHARED_VARIANCE) * shared + np.sqrt(1 - _SHARED_VARIANCE) * own
        return {name: float(value) for name, value in noisy(x, mean, z).items()}

    return Problem(
        name=name,
        family=family,
        study=study,
        simulate=simulate,
        true_means=lambda point: {k: float(v) for k, v in means(vector(point)).items()},
        budgets=budgets,
        optimum=dict(zip(names, optimum, strict=True)),
        **fields,
    )


def published(*parts, budget: int, family: str = "hard", **fields) -> Problem:
    """A formula from the literature, for the hard set."""
    return closed_form(*parts, budgets=(budget,), family=family, **fields)


def ranges(**inputs: tuple[float, float, float]) -> Json:
    keys = ("low", "high", "start")
    return {name: dict(zip(keys, values, strict=True)) for name, values in inputs.items()}


def alike(stem: str, count: int, low: float, high: float, start: float, **keys) -> Json:
    """Inputs stem1, stem2 and so on, with one range."""
    return {
        f"{stem}{i + 1}": {"low": low, "high": high, "start": start, **keys} for i in range(count)
    }


def numbered(stem: str, values: Array) -> Outputs:
    return {f"{stem}{i + 1}": value for i, value in enumerate(values)}


def gaussian(sd: float) -> Callable[[Array, Outputs, Array], Outputs]:
    """The same normal noise on every output."""
    return lambda x, mean, z: {name: mean[name] + sd * z[i] for i, name in enumerate(mean)}


def with_outliers(z: Array) -> Array:
    """The outermost 4% lie ten times as far out, which leaves the mean at zero."""
    return np.where(np.abs(z) > special.ndtri(0.98), 10 * z, z)


def lognormal(mean: float, sigma: float, z: float) -> float:
    return mean * np.exp(sigma * z - sigma**2 / 2)


def exponential(z: float) -> float:
    """Mean 0, variance 1, skewness 2."""
    return -special.log_ndtr(-z) - 1


def heavy_tailed(z: float) -> float:
    """Student's t on 4 degrees of freedom, scaled to variance 1."""
    return special.stdtrit(4, special.ndtr(z)) / np.sqrt(2)


def bernoulli(probability: float, z: float) -> float:
    return float(special.ndtr(z) < probability)
