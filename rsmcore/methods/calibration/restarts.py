"""Ending one region and opening the next, so that a wrong first basin is left."""

import math

import numpy as np

from rsmcore.methods.auto.regions import TrustRegion, distances, starts
from rsmcore.methods.calibration import constants
from rsmcore.methods.calibration.observed import Observed
from rsmcore.methods.calibration.state import CalibrationState
from rsmcore.types import Array


def rejoins(state: CalibrationState, region: TrustRegion, observed: Observed) -> bool:
    """Whether it has come near a better optimum that is known."""
    own, rows = observed.centre_of(region), [observed.centre_of(each) for each in state.optima]
    if state.phase != "search" or not rows:
        return False
    gaps = distances(observed.formulation.space, observed.x[[own]], observed.x[rows])[0]
    return bool(
        np.any((gaps < constants.REJOINED) & (observed.merits[rows] <= observed.merits[own]))
    )


def ended(state: CalibrationState, region: TrustRegion, observed: Observed) -> CalibrationState:
    def merit(each: TrustRegion) -> float:
        return float(observed.merits[observed.centre_of(each)])

    if state.phase == "polish":
        return state.but(region=None, stop="converged")
    residuals = observed.residuals[observed.centre_of(region)]
    luck = constants.LUCK * np.sum((residuals * observed.weights(residuals)) ** 2) * observed.noisy
    better = merit(region) + 1 + luck < min(map(merit, state.optima), default=math.inf)
    optima = sorted([*state.optima, region.model_copy(update={"retired": True})], key=merit)
    fruitless = 0 if better else state.fruitless + 1
    return state.but(region=None, optima=optima[: constants.MOST_OPTIMA], fruitless=fruitless)


def opened(state: CalibrationState, observed: Observed, has_runs: bool) -> CalibrationState:
    """With a new region; or the best one again, if the search is over; or none, to explore."""
    formulation, state = observed.formulation, state.but(promised=None)
    space, step, best = formulation.space, formulation.step, observed.x[observed.best]
    if not state.optima:
        return state.but(region=TrustRegion.at(best / step, constants.FIRST_RADIUS))
    if state.fruitless >= _patience(observed) or not has_runs or not space.size:
        if observed.noisy:
            return state.but(phase="average")
        radius = max(state.optima[0].radius, constants.WIDEST_STENCIL)
        update = {
            "centre": (best / step).tolist(),
            "radius": radius,
            "retired": False,
            "stalled": 0,
        }
        return state.but(phase="polish", region=state.optima[0].model_copy(update=update))
    known = np.array([at for each in state.optima for at in (each.centre, each.origin)]) * step
    rows = starts(space, observed.x, np.where(observed.allowed, observed.merits, np.inf), known)
    if observed.looks_right(observed.best):  # what is left to find is a second fit, far away
        rows = rows[np.argsort(-distances(space, observed.x[rows], best[None])[:, 0], stable=True)]
    if distances(space, formulation.start[None], known).min() > constants.REJOINED:
        # It may be the user's own guess, which can lie in the right basin and yet fit badly.
        rows = np.r_[np.flatnonzero((observed.x == formulation.start).all(axis=1)), rows]
    if not len(rows):
        return state.but(fruitless=state.fruitless + (not state.plan), plan=[])
    return state.but(region=TrustRegion.at(observed.x[rows[0]] / step, constants.FIRST_RADIUS))


def _patience(observed: Observed) -> int:
    """The fruitless tries that end the search: as many again for each choice of categories."""
    space, right = observed.formulation.space, observed.looks_right(observed.best)
    tries = constants.FRUITLESS if right else constants.FRUITLESS_IF_WRONG
    tries = constants.FRUITLESS_IN_NOISE if observed.noisy else tries
    return tries * math.prod(int(width) + 1 for width in space.width[space.category])


def preferred(state: CalibrationState, observed: Observed) -> Array:
    """The best run or, if several optima fit alike, as by symmetry, the one nearest the start."""
    formulation, best = observed.formulation, observed.best
    rows = [row for row in map(observed.centre_of, state.optima) if observed.allowed[row]]
    tied = [row for row in rows if observed.merits[row] < observed.merits[best] + constants.TIED]
    points = observed.x[[best, *tied]]
    gaps = distances(formulation.space, points, np.array([formulation.start, points[0]]))
    gaps[1:, 0] += gaps[1:, 1] < constants.REJOINED  # that is the best run's own optimum
    return np.asarray(points[gaps[:, 0].argmin()])
