"""`analyze`: from a table of runs to a fitted surface, its tests and the next runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsmcore.analysis import noise, tables
from rsmcore.analysis.advice import advise
from rsmcore.analysis.data import Columns, UsableRows, coding_of
from rsmcore.analysis.estimability import check_blends, check_terms, check_variation
from rsmcore.analysis.mixture import Mixture
from rsmcore.analysis.record import Analysis, AnovaRow, PowerEstimate
from rsmcore.analysis.surface import Surface
from rsmcore.analysis.transforms import Power, likelihood_power, plain_power, spread_power
from rsmcore.digits import number
from rsmcore.errors import InputError
from rsmcore.models.regression import Regression
from rsmcore.types import Array

_MOST_COLUMNS = 1500  # terms and blocks: a quadratic in 50 inputs has 1,326
_POWERS = {"none": None, "log": 0.0, "sqrt": 0.5, "1/y": -1.0}


class Fitted(NamedTuple):
    analysis: Analysis
    surface: Surface
    sample: UsableRows


def analyze(
    data: Any,
    response: str,
    inputs: Sequence[str],
    *,
    order: int | None = None,
    block: str | None = None,
    goal: Literal["minimize", "maximize"] | None = None,
    transform: str | float | None = None,
    weights: str | None = None,
    seed: str | None = None,
    covariance: ArrayLike | None = None,
    coding: Mapping[str, tuple[float, float]] | None = None,
    level: float = 0.95,
) -> Analysis:
    """Fit a response surface to `data`: a DataFrame, a Dataset or a dict of columns.

    `order` is 1 or 2; by default 2 where the data allow it. `block` names a column of batches
    that may differ in level. `goal` defaults to "minimize", unless the surface has a maximum.
    `transform` is "log", "sqrt", "1/y", a Box-Cox power, or "auto". `coding` gives the values
    of an input that count as -1 and +1. `level` is that of the intervals and the decisions.

    For unequal or correlated noise give one of: `weights`, a column of inverse variances or
    "replicates" to estimate them; `seed`, a column whose equal values mark common random numbers;
    `covariance`, the runs' covariance matrix up to a factor.

    >>> runs = {"x": [0, 0, 1, 2, 3, 3], "cost": [4.1, 3.9, 1.0, 0.0, 0.9, 1.1]}
    >>> found = analyze(runs, "cost", ["x"])
    >>> found.nature, round(found.stationary_point["x"], 2)
    ('minimum', 2.0)
    """
    options = order, block, goal, transform, weights, seed, covariance, coding, level
    return fit_surface(data, response, inputs, *options).analysis


def fit_surface(
    data: Any,
    response: str,
    inputs: Sequence[str],
    order: int | None = None,
    block: str | None = None,
    goal: Literal["minimize", "maximize"] | None = None,
    transform: str | float | None = None,
    weights: str | None = None,
    seed: str | None = None,
    covariance: ArrayLike | None = None,
    coding: Mapping[str, tuple[float, float]] | None = None,
    level: float = 0.95,
) -> Fitted:
    """As `analyze`, with the surface and the rows that the tables are of."""
    _check_options(order, goal, level, [weights, seed, covariance])
    columns = Columns(data)
    estimated = weights == "replicates" and "replicates" not in columns
    inputs = [name.strip() for name in inputs.split(",")] if isinstance(inputs, str) else inputs
    sample = UsableRows.of(
        columns, response, list(inputs), block, None if estimated else weights, seed
    )
    check_variation(sample)
    region = coding_of(sample, coding or {})
    ends = region.decode(np.array([[-1.0], [1.0]])).T
    if mixture := Mixture.within(sample.x):
        sample = replace(sample, x=mixture.blends(sample.x))
        region, ends[mixture.shares] = mixture.coding(sample.x, region), (0, mixture.total)
        check_blends(plain_fit := _first_fit(sample, region.code(sample.x) @ mixture.axes, order))
    else:
        check_terms(sample, region, plain_fit := _first_fit(sample, region.code(sample.x), order))
    powers = (
        likelihood_power(plain_fit.columns, sample.y, level),
        spread_power(np.c_[sample.x, sample.blocks], sample.y, level),
    )
    power = _power(transform, sample, powers[0])
    y = sample.y if power is None else plain_power(sample.y, power)
    if estimated:
        sample = replace(sample, weights=noise.replicate_weights(sample, y))
    fit = _final_fit(plain_fit, sample, y, covariance)
    if fit.r2 is None:
        raise InputError(f"{response} varies by no more than rounding error; subtract its level")
    surface, anova = Surface(fit, region, sample.inputs, power, mixture), tables.anova_table(fit)
    notes = _notes(columns, sample, fit, anova, seeded=seed is not None or block is not None)
    shares = np.array(sample.inputs)[mixture.shares].tolist() if mixture else []
    if mixture:
        notes.append(
            f"This is a mixture: {', '.join(shares)} add up to {mixture.total:g} in every run, but "
            "for rounding. So the model is Scheffé's, with no intercept and no squares of shares."
        )
    if estimated:
        notes.append("The weights are estimates, so with few replicates p-values are too small.")
    if power is not None:
        notes.append(f"Predictions are transformed back, so they are medians of {response}.")
    shape = surface.shape
    if goal is None:
        peaked = shape is not None and shape.eigenvalues[0] < 0
        goal, other = ("maximize", "minimize") if peaked else ("minimize", "maximize")
        notes.append(f"The advice is to {goal} {response}; set the goal to {other} otherwise.")
    sign = 1.0 if goal == "minimize" else -1.0
    coefficients, natural_coefficients = tables.coefficient_tables(sample, surface)
    correlated = seed is not None or covariance is not None
    analysis = Analysis(
        response=response,
        inputs=sample.inputs,
        goal=goal,
        order=fit.order,
        estimator="generalised" if correlated else "weighted" if weights else "ordinary",
        transform=power,
        level=level,
        runs=len(y),
        points=int(fit.points.max()) + 1,
        coding=dict(zip(sample.inputs, ends.tolist(), strict=True)),
        mixture=shares,
        mean=float(y.mean()),
        root_mse=math.sqrt(fit.residual.mean) if fit.residual.df else None,
        r2=fit.r2,
        adjusted_r2=1 - fit.residual.mean / fit.total.mean if fit.residual.df else None,
        coefficients=coefficients,
        natural_coefficients=natural_coefficients,
        anova=anova,
        lack_of_fit=row if (row := anova.get("lack of fit")) and row.p is not None else None,
        cross_validation=tables.cross_validation(fit),
        box_cox=_estimate(powers[0]),
        spread=_estimate(powers[1]),
        stationary_point=surface.natural(shape.point) if shape else None,
        nature=shape.nature if shape else None,
        canonical=surface.canonical_form(level),
        path=surface.path(sign),
        next=advise(surface, anova, sign, 1 - level),
        notes=notes,
    )
    return Fitted(analysis, surface, sample)


def _check_options(order: int | None, goal: str | None, level: float, noises: list[Any]) -> None:
    if order not in (None, 1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}")
    if goal not in (None, "minimize", "maximize"):
        raise InputError(f"goal must be minimize or maximize, not {goal!r}")
    if not 0.5 <= level < 1:
        raise InputError(f"level must be at least 0.5 and below 1, such as 0.95, not {level}")
    if sum(given is not None for given in noises) > 1:
        raise InputError("weights, seed and covariance each describe the noise; give only one")


def _first_fit(sample: UsableRows, coded: Array, order: int | None) -> Regression:
    """By ordinary least squares, to the order given or else the highest that can be tested."""
    k, contrasts = coded.shape[1], len(sample.block_names) - 1
    sizes = {1: k + 1 + contrasts, 2: (k + 1) * (k + 2) // 2 + contrasts}
    if order is None and k <= 50 and sizes[2] < min(len(coded), _MOST_COLUMNS):
        fit = Regression(coded, sample.y, 2, sample.blocks)
        if fit.kept.all():
            return fit
    if sizes[order or 1] > _MOST_COLUMNS:
        raise InputError(
            f"the model would have {sizes[order or 1]:,} terms, blocks included, and the limit is "
            f"{_MOST_COLUMNS:,}; use fewer inputs or blocks"
        )
    return Regression(coded, sample.y, order or 1, sample.blocks)


def _final_fit(
    fit: Regression, sample: UsableRows, y: Array, given: ArrayLike | None
) -> Regression:
    if y is not sample.y or sample.weights is not None:
        fit = Regression(fit.coded, y, fit.order, fit.blocks, sample.weights)
    if sample.seeds is not None:
        covariance = noise.seed_covariance(fit, sample.seeds)
    elif given is not None:
        covariance = noise.given_covariance(given, sample)
    else:
        return fit
    return Regression(fit.coded, y, fit.order, fit.blocks, covariance=covariance)


def _power(transform: str | float | None, sample: UsableRows, best: Power | None) -> float | None:
    if transform is None or transform == "auto":
        return best.suggested if transform and best and best.suggested != 1 else None
    try:
        power = _POWERS[transform] if transform in _POWERS else float(transform)
    except (TypeError, ValueError):
        power = math.nan
    if power is None:
        return None
    if not abs(power) <= 3:
        choices = ", ".join(["auto", *_POWERS])
        raise InputError(f"transform must be {choices} or a power from -3 to 3, not {transform!r}")
    if sample.y.min() <= 0:
        row = np.flatnonzero(sample.used)[sample.y.argmin()] + 1
        raise InputError(
            f"a power transform needs a positive response, and {sample.response} is "
            f"{number(sample.y.min())} in data row {row}; add a constant, or do not transform"
        )
    return power


def _estimate(power: Power | None) -> PowerEstimate | None:
    return PowerEstimate(**asdict(power), suggested=power.suggested) if power else None


def _notes(
    columns: Columns, sample: UsableRows, fit: Regression, anova: dict[str, AnovaRow], seeded: bool
) -> list[str]:
    notes = []
    if len(skipped := np.flatnonzero(~sample.used) + 1):
        listed = ", ".join(map(str, skipped[:10])) + (", ..." if len(skipped) > 10 else "")
        notes.append(
            f"{len(skipped)} data row(s) with a missing or infinite value are left out: {listed}."
        )
    if "lack of fit" not in anova or anova["lack of fit"].p is None:
        pure = fit.pure_error()
        within = " within a block" if fit.blocks.any() else ""
        cause = f"no point is replicated{within}"
        if pure.df:
            cause = "the model has a term for each point" if pure.ss else "replicates are identical"
        notes.append(f"Lack of fit cannot be tested: {cause}.")
    if not seeded and "seed" in columns:
        seeds = columns.select(["seed"])[0]
        if len(seeds) == len(sample.used) and len(set(map(str, seeds))) < len(seeds):
            notes.append(
                "Runs share values of `seed`, so their noise may be correlated, which the tests "
                "assume it is not; give that column as the seed to allow for it."
            )
    return notes
