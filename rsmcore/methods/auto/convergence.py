"""Whether a region has converged, and whether its centre is still going down a valley."""

import numpy as np

from rsmcore.methods.auto import constants
from rsmcore.methods.auto.alternatives import alternatives, contrast, judging_radius
from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.back_off import run_merits
from rsmcore.solver.programme import FEASIBLE, Optimum
from rsmcore.study.tolerance import tolerance_at
from rsmcore.types import Array


def gained(whole: Metamodels, objective: float) -> float:
    """Over the first run or, if that was no worse, over a typical one of the first few."""
    gains = whole.data.runs.y[: 2 * whole.formulation.space.size + 2, 0] - objective
    return float(gains[0] if gains[0] > 0 else np.median(np.abs(gains)))


def negligible(whole: Metamodels, objective: float) -> float:
    """A gain that does not keep an answer from being called optimal."""
    if (tolerance := whole.formulation.study.tolerance) is not None:
        return tolerance_at(tolerance, objective)
    return constants.NEGLIGIBLE * gained(whole, objective)


def _promise(region: TrustRegion, models: Metamodels, optimum: Optimum) -> float:
    """The expected gain from knowing the region exactly, on the objective's model scale."""
    radius = judging_radius(models, region.radius * models.formulation.step)
    mean, se = (values[0] for values in models.predict(optimum.point[None]))
    margins = constants.BACK_OFF * (optimum.weights * se)[1:].sum()
    if models.noise_free:  # the best run so far lags behind the Lagrangian's minimum
        margins = max(run_merits(models).min() - optimum.weights @ mean, 0)
    return float(alternatives(models, optimum, radius).regret.sum() + margins)


def foreseen(region: TrustRegion, models: Metamodels, optimum: Optimum) -> float:
    """The same in the objective's own units."""
    unit = models.slopes(models.predict(optimum.point[None])[0][0])[0]
    return float(unit * _promise(region, models, optimum))


def has_converged(
    region: TrustRegion, models: Metamodels, whole: Metamodels, optimum: Optimum, leads: bool
) -> bool:
    """Whether what the region still promises is too little to matter.

    A region that does not lead need only show that it will not catch up.
    """
    patient = region.stalled >= constants.PATIENCE
    if not region.stalled or optimum.violation > FEASIBLE:
        return region.stalled > constants.PATIENCE
    mean, promise = models.predict(optimum.point[None])[0][0], _promise(region, models, optimum)
    unit, objective = models.slopes(mean)[0], models.untransformed(mean)[0]
    if not leads and patient:
        best = whole.untransformed(whole.at_rows[0][np.argmin(run_merits(whole))])[0]
        if promise * unit < constants.CONTENDING * (objective - best):
            return True
    if models.noise_free:
        return bool(promise * unit <= constants.RESOLUTION * gained(whole, objective))
    site, pairs = (
        models.data.at(optimum.point[None]),
        zip(optimum.weights, models.responses, strict=True),
    )
    noise = np.sqrt(sum(weight**2 * model.noise(site)[0] for weight, model in pairs))
    return patient and bool(promise < constants.WITHIN_NOISE * noise)


def is_descending(
    models: Metamodels, whole: Metamodels, optimum: Optimum, earlier: Array, promised: float
) -> bool:
    """Whether the optimum has gained clearly more over an `earlier` one than was `promised` then.

    In a curved valley the models see only a little way ahead, and promise too little every time.
    """
    mean = models.predict(optimum.point[None])[0][0]
    least = max(negligible(whole, models.untransformed(mean)[0]), constants.CLEAR * promised)
    gain, variance = contrast(models, optimum, earlier[None])
    return bool(
        gain[0] > max(constants.CLEAR * np.sqrt(variance[0]), least / models.slopes(mean)[0])
    )
