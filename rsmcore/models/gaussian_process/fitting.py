"""A Gaussian process whose hyperparameters are at the mode of their posterior."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize, stats

from rsmcore.models.gaussian_process import likelihood
from rsmcore.models.gaussian_process import priors as p
from rsmcore.models.gaussian_process.data import TrainingData
from rsmcore.models.gaussian_process.kernel import Kernel, Suspicion
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.transform import BoxCox, Probit, Transform
from rsmcore.types import Array

_EVALUATIONS = 20  # of the likelihood from each start; a search goes on from there next round
_MANY_ROWS = 300  # from which on evaluations are dear, and only the best start is followed up
_ROUGH, _QUIET = -4.0, -7.0  # the logarithms of a large variance and of a small one
_SPARSITY = 3.0  # the degrees of freedom of the relevances' tail, plus one
_DIGITS = 4  # to which hyperparameters are stored


def fit(
    data: TrainingData,
    y: Array,
    transform: Transform,
    last: list[float] | None = None,
    *,
    effort: int = 2,
    outlyingness: Array | None = None,
    infeasible: Array | float = 0.0,
    learn_transform: bool = True,
) -> GaussianProcess:
    """The model of `y`, which has a value for each of `data.runs`.

    `last` holds the hyperparameters of an earlier fit. At `effort` 0 they are kept, at 1 improved,
    and from 2 on the search is longer and also starts from the prior, in case they are stuck.
    """
    binary, columns = isinstance(transform, Probit), len(data.ordered)
    noise_free = not binary and bool(data.is_noise_free(y))
    prior = p.prior(data.space.size, columns, binary, noise_free)
    suspicion = Suspicion(outlying(data, y) if outlyingness is None else outlyingness, infeasible)
    # Those of a release with other hyperparameters are of no use, and are learned again.
    found = np.array(last) if last is not None and len(last) == len(prior.mean) else None
    if isinstance(transform, Probit):
        if found is None or effort:
            start = prior.mean if found is None else found
            ones = (y > transform.low).astype(float)
            z, noise, _ = likelihood.probit_rows(data, Kernel(start), ones)
            loss = likelihood.probit_loss(data, z, noise)
            found = _mode(loss, prior, [start], (0, 0), _EVALUATIONS // 2)
        return GaussianProcess(data, y, transform, found)
    bounds = transform.log_ratio_bounds(y) if learn_transform else (0.0, 0.0)
    if found is None or effort:
        share = transform.forward(y)
        starts = [prior.mean] if found is None else [found, prior.mean][:effort]
        if found is not None:
            starts += _low_noise_start(data, share, found, prior, bounds)
        if effort >= 2 and columns > p.MANY_COLUMNS:
            starts += _sparse_start(data, share, prior)
        elif effort >= 2:
            starts += _ridge_start(data, share, starts[0], prior)
        if np.max(infeasible) > 0.5 and (effort >= 2 or _is_rough(starts[0])):
            starts += _jump_start(starts[0], prior)
        loss = likelihood.continuous_loss(data, share, suspicion, transform.mirror.forward(-y))
        evaluations = _EVALUATIONS * (max(effort, 1) if len(data) < _MANY_ROWS else 1)
        if len(data) >= _MANY_ROWS and len(starts) > 1:
            starts = [_mode(loss, prior, starts, bounds, _EVALUATIONS // 5)]
        found = _mode(loss, prior, starts, bounds, evaluations)
    if learn_transform:
        transform = replace(transform, log_ratio=float(found[p.LOG_RATIO]))
    return GaussianProcess(data, y, transform, found, suspicion)


def outlying(data: TrainingData, y: Array) -> Array:
    """How far each row lies above the bulk of `y`, which makes it less to be trusted.

    Not so among the runs near the anchor: there a rare large value belongs to the mean.
    """
    first, third = np.quantile(y, [0.25, 0.75])
    if third == first:
        return np.zeros(len(data))
    excess = np.maximum((data.mean(y) - third) / (third - first) - 1, 0)
    distance = np.linalg.norm(data.row_offsets, axis=1)
    near = min(float(np.quantile(distance[data.row], 0.75)), 0.3)
    away = np.clip((distance - near) / 0.15, 0, 1)
    return np.asarray((np.log1p(excess) * away) ** 2)


def _low_noise_start(
    data: TrainingData, share: Array, last: Array, prior: p.Prior, bounds: tuple[float, float]
) -> list[Array]:
    """If replicates show far less noise than `last` has, a start that takes the rest for shape."""
    again = data.first != np.arange(len(share))
    z = BoxCox(0.0, 1.0, float(np.clip(last[p.LOG_RATIO], *bounds))).forward(share)
    pure_error = np.log(np.sum((z - z[data.first]) ** 2) / (2 * max(again.sum(), 1)) + 1e-10)
    if not again.any() or pure_error > last[p.NOISE] - 3:
        return []
    start = prior.mean.copy()
    start[[p.NOISE, p.STATIONARY, p.LACK_OF_FIT]] = pure_error, -2.5, -6.0
    start[p.LOG_RATIO] = last[p.LOG_RATIO]
    start[p.LENGTH_SCALE] -= 0.7
    return [start]


def _is_rough(parameters: Array) -> bool:
    """Whether much of the response is put down to something other than a jump or a smooth curve."""
    rough = parameters[[p.STATIONARY, p.NOISE, p.OUTLYING]].max()
    return bool(rough > _ROUGH and parameters[p.JUMP] < _ROUGH)


def _jump_start(last: Array, prior: p.Prior) -> list[Array]:
    """A start at which the response is smooth within the constraints, and anything beyond them."""
    start = prior.mean.copy()
    start[[p.JUMP, p.NOISE]] = -1.5, min(last[p.NOISE], _QUIET)
    return [start]


def _sparse_start(data: TrainingData, share: Array, prior: p.Prior) -> list[Array]:
    """A start at which only the inputs matter that forward selection picks first."""
    coded, z = data.sites.coded, data.mean(share)
    terms = np.c_[coded, coded**2]
    terms, residual = terms - terms.mean(axis=0), z - z.mean()
    chosen = np.zeros(coded.shape[1], bool)
    for _ in range(min(len(data) // 4, p.MANY_COLUMNS)):
        lengths = np.maximum(np.linalg.norm(terms, axis=0), 1e-9)
        fits = np.abs(residual @ terms) / lengths
        # The best of so many terms fits this well by chance alone (Foster and George 1994).
        if fits.max() ** 2 <= 1.5 * math.log(len(fits)) * residual.var():
            break
        best = int(np.argmax(fits))
        chosen[best % len(chosen)], unit = True, terms[:, best] / lengths[best]
        terms, residual = terms - np.outer(unit, unit @ terms), residual - unit * (unit @ residual)
    start, contrast = prior.mean.copy(), 3.0
    start[: p.SPLINE + 1] += math.log(len(chosen) / max(chosen.sum(), 1)) - 2 * contrast
    start[p.INTERACTION] += 2 * math.log(len(chosen) / max(chosen.sum(), 1)) - 4 * contrast
    start[p.LENGTH_SCALE] += contrast - 1
    p.blocks(start)[p.RELEVANCE] = contrast * chosen
    return [start] if chosen.any() else []


def _ridge_start(data: TrainingData, share: Array, last: Array, prior: p.Prior) -> list[Array]:
    """A start at which the response is rough along the slope of its ranks, and smooth across it."""
    coded = data.sites.coded - data.sites.coded.mean(axis=0)
    if data.space.size < 2 or len(data) < 2 * coded.shape[1] + 4:
        return []
    ranks = stats.rankdata(data.mean(share))
    slope = np.linalg.lstsq(coded, ranks - ranks.mean())[0]
    if not slope.any():
        return []
    start = prior.mean.copy()
    start[[p.STATIONARY, p.LACK_OF_FIT]] = -2.5, -6.0
    start[[p.NOISE, p.LOG_RATIO]] = min(last[p.NOISE], _QUIET), last[p.LOG_RATIO]
    p.blocks(start)[p.RIDGE] = 5 * slope / np.linalg.norm(slope)
    return [start]


def penalised(loss: likelihood.Loss, prior: p.Prior, parameters: Array) -> tuple[float, Array]:
    """Minus the log posterior, and its gradient."""
    value, gradient = loss(parameters)
    score = (parameters - prior.mean) / prior.sd
    penalty, slope = score**2 / 2, score / prior.sd
    # The transform's prior has long tails, since an exploding output takes it far.
    penalty[p.LOG_RATIO] = math.hypot(1, score[p.LOG_RATIO])
    slope[p.LOG_RATIO] /= penalty[p.LOG_RATIO]
    # So has the ridge's length, which is near zero for a smooth output and large at a cliff.
    ridge = p.blocks(parameters)[p.RIDGE]
    weight, squares = (len(ridge) + 1) * p.RIDGE_PENALTY, 1 + ridge @ ridge
    p.blocks(penalty)[p.RIDGE] = weight * math.log(squares) / len(ridge)
    p.blocks(slope)[p.RIDGE] = 2 * weight * ridge / squares
    if len(ridge) > p.MANY_COLUMNS:
        # Effect sparsity (Box and Meyer 1986): upwards, a relevance has the tail of Student's t.
        relevance, sd = p.blocks(score)[p.RELEVANCE], p.blocks(prior.sd)[p.RELEVANCE]
        spread = 1 + relevance.clip(0) ** 2 / _SPARSITY
        tail = _SPARSITY / 2 * np.log(spread)
        p.blocks(penalty)[p.RELEVANCE] = tail + relevance.clip(max=0) ** 2 / 2
        p.blocks(slope)[p.RELEVANCE] = relevance / spread / sd
    return value + penalty.sum(), gradient + slope


def _mode(
    loss: likelihood.Loss,
    prior: p.Prior,
    starts: list[Array],
    log_ratios: tuple[float, float],
    evaluations: int,
) -> Array:
    """The best hyperparameters that about so many evaluations from each start can find."""
    unit = np.minimum(prior.sd, 1.5)  # in these units the curvature is about even
    unit[[p.NOISE, p.LOG_RATIO]] = 0.5
    low, high = prior.mean - 7 * prior.sd, prior.mean + 4 * prior.sd
    low[p.NOISE], high[p.NOISE] = p.LEAST_NOISE, 1.0
    low[p.LOG_RATIO], high[p.LOG_RATIO] = log_ratios
    if len(p.blocks(high)[p.RELEVANCE]) > p.MANY_COLUMNS:
        p.blocks(high)[p.RELEVANCE] = p.GREATEST_RELEVANCE
    p.blocks(low)[p.RIDGE], p.blocks(high)[p.RIDGE] = -p.LONGEST_RIDGE, p.LONGEST_RIDGE

    def scaled_loss(scaled: Array) -> tuple[float, Array]:
        value, gradient = penalised(loss, prior, scaled * unit)
        return value, gradient * unit

    found = [
        optimize.minimize(
            scaled_loss,
            np.clip(start, low, high) / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(low / unit, np.maximum(high, low + 1e-9) / unit),
            options={"maxfun": evaluations, "gtol": 0.1, "ftol": 1e-5, "maxcor": 20, "maxls": 8},
        )
        for start in starts
    ]
    return np.asarray(min(found, key=lambda result: result.fun).x * unit).round(_DIGITS)
