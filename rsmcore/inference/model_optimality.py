"""The KKT test at an answer, on the gradients of its metamodels."""

import numpy as np

from rsmcore.digits import assignments, number
from rsmcore.inference.adequacy import doubt_near
from rsmcore.inference.kkt import Slopes, kkt_test
from rsmcore.inference.optimality import Optimality, Price
from rsmcore.models.failure import CLEARANCE
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.programme import coarse
from rsmcore.types import Array, Indices

_DIFFERENCE = 0.02  # for gradients, in half-widths


def model_optimality(
    models: Metamodels, point: Array, mean: Array, se: Array, multiples: Array
) -> Optimality:
    """Whether `point`, with these means and errors, solves the problem with this back-off."""
    formulation = models.formulation
    space, free = formulation.space, np.flatnonzero(~coarse(formulation.space))
    if not len(free):
        return Optimality(reason="Every input has only a few values, so there is no slope to test.")
    if len(models.data) < 2 * len(free) + 4:
        return Optimality(reason="The runs are too few to estimate slopes at the answer.")
    if models.failures.depth(point[None])[0] > -1.1 * CLEARANCE:
        return Optimality(reason="The answer lies next to inputs at which the simulator fails.")
    units = models.slopes(mean)
    gradients, covariances, curvature = _derivatives(models, point, free, units)
    # The test takes one shape for all gradients' errors, which the shared runs make nearly true.
    variances = np.trace(covariances, axis1=1, axis2=2) / len(free)
    # A constraint that the answer is backed off from binds, however wide the margin.
    backed_off = (mean < 0) & (mean + 1.05 * multiples * se > 0)
    slopes = Slopes(
        point=point,
        half_width=formulation.step,
        values=np.where(backed_off, 0, mean) * units,
        value_se=se * units,
        gradients=gradients,
        shape=np.mean(covariances / variances[:, None, None], axis=0),
        noise=np.diag(variances),
        df=min(model.df for model in models.responses),
        observations=len(models.data.runs),
        curvature=curvature,
        free=free,
    )
    found = kkt_test(formulation, slopes, formulation.study.kkt.alpha)
    if doubt := doubt_near(models, point, needs_run=found.verdict != "rejected"):
        reason = f"The slopes cannot be trusted, since {doubt}. More runs may settle it."
        unpriced = [Price(constraint=entry.constraint, price=None) for entry in found.binding]
        return Optimality(verdict="inconclusive", reason=reason, binding=unpriced)
    if found.verdict != "consistent":
        return found
    sentences = [found.reason]
    if held := [name for name, few in zip(space.names, coarse(space), strict=True) if few]:
        named = space.named(point)
        sentences.append(f"That is with {assignments({n: named[n] for n in held})} held fixed.")
    prices = {entry.constraint: entry.price or 0 for entry in found.binding}
    margins = zip(formulation.responses[1:], (-mean * units)[1:], strict=True)
    if (cost := sum(prices.get(r.text, 0) * max(margin, 0) for r, margin in margins)) > 0:
        sentences.append(
            f"The safety margins cost about {number(cost, 2)} in {formulation.responses[0].label}; "
            "more runs would narrow them."
        )
    return found.model_copy(update={"reason": " ".join(sentences)})


def _derivatives(
    models: Metamodels, point: Array, free: Indices, units: Array
) -> tuple[Array, Array, float]:
    """Gradients (k, r) per half-width, their covariances (r, k, k), and `Slopes.curvature`."""
    half_width, k = models.formulation.step, len(free)
    steps = np.diag(half_width)[free]
    # A logarithm bends sharply near its pole, and cannot be followed far past a bound.
    room = models.data.to_pole(point)[free] / half_width[free]
    wide = np.clip(0.8 * room, 0.2, 1)[:, None]
    if models.data.axes is not None:  # nor can local models be followed beyond their runs
        spans = np.abs(models.data.along_axes(steps) / models.data.half_width).max(axis=1)
        wide = np.minimum(wide, 1 / spans[:, None])
    short = np.minimum(_DIFFERENCE * wide, 0.1 * room[:, None])
    moves = np.vstack([short * steps, -short * steps, wide * steps, -wide * steps, 0 * point])
    sites, eye = models.data.at(point + moves), np.eye(k)
    first = np.c_[eye, -eye, np.zeros((k, 2 * k + 1))] / (2 * short)
    shares = wide[:, 0] ** -2 / k
    second = np.r_[np.zeros(2 * k), shares, shares, -2 * shares.sum()]
    gradients, covariances = np.empty((k, len(units))), []
    for index, (model, unit) in enumerate(zip(models.responses, units, strict=True)):
        means, covariance = unit * model.mean(sites), unit**2 * model.covariance(sites, sites)
        gradients[:, index] = first @ means
        # Without noise, rounding can leave the covariance short of definite.
        spreads, axes = np.linalg.eigh(first @ covariance @ first.T)
        least = max(1e-3 * np.abs(spreads).max(), 1e-14 * unit**2)
        covariances.append(axes * np.maximum(spreads, least) @ axes.T)
        if not index:
            curvature = second @ means - 2 * np.sqrt(abs(second @ covariance @ second))
    return gradients, np.array(covariances), max(float(curvature), 0.0)
