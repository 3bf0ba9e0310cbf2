"""Points that may yet prove better than the optimum, and points at which to find that out."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rsmcore.methods.auto import constants
from rsmcore.methods.auto.acquisition import LogExpectedImprovement
from rsmcore.methods.auto.candidates import inside
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.programme import Optimum, coarse
from rsmcore.solver.trust_region import box
from rsmcore.types import Array, Mask

_DIFFERENCE = 0.05  # for the Hessian, as a share of the radius


@dataclass(frozen=True, eq=False)
class Alternatives:
    """The likeliest better point in each direction that keeps to the optimum's constraints."""

    points: Array
    regret: Array  # the expected gain of knowing how each compares with the optimum
    variance: Array  # of that comparison, in the Lagrangian
    directions: Array  # as steps of the full radius


def _expected_improvement(gap: Array, variance: Array) -> Array:
    return np.asarray(np.exp(LogExpectedImprovement(0.0)(gap, np.sqrt(variance))[0]))


def sampling_radius(models: Metamodels, trusted: Array) -> Array:
    """Within which a region's runs are sought, along the models' axes."""
    space, step = models.formulation.space, models.formulation.step
    # Noise hides what lies very near, however short the steps have become.
    radius = trusted if models.noise_free else np.maximum(trusted, constants.OPENING_RADIUS * step)
    lengths = np.abs(models.data.directions / space.width).max(axis=1)
    radius = np.minimum(radius, constants.WIDEST_NEIGHBOURHOOD / lengths)
    if models.data.axes is not None and not models.noise_free:
        radius = np.minimum(radius, constants.LOCAL_NEIGHBOURHOOD * models.data.half_width)
    return np.asarray(np.where(space.integer, np.maximum(radius, 1), radius))


def judging_radius(models: Metamodels, trusted: Array) -> Array:
    """Within which the regret is judged. Exact local models know nothing beyond their runs."""
    radius, data = sampling_radius(models, trusted), models.data
    if not models.noise_free or data.axes is None:
        return radius
    return np.asarray(np.where(data.space.integer, radius, np.minimum(radius, data.half_width)))


def derivatives(models: Metamodels, optimum: Optimum, moves: Array) -> tuple[Array, Array]:
    """The objective's slopes and the Lagrangian's Hessian, in multiples of the rows of `moves`."""
    i, j = np.triu_indices(count := len(moves))
    points = np.vstack([0 * optimum.point, moves, moves[i] + moves[j]])
    sites = models.data.at(optimum.point + _DIFFERENCE * points)
    pairs = zip(optimum.weights, models.responses, strict=True)
    terms = [weight * model.mean(sites) for weight, model in pairs if weight]
    values, hessian = np.sum(terms, axis=0), np.zeros((count, count))
    single = values[1 : 1 + count]
    hessian[j, i] = hessian[i, j] = values[1 + count :] - single[i] - single[j] + values[0]
    slopes = 2 * terms[0][1 : 1 + count] - terms[0][1 + count :][i == j] / 2 - 3 * terms[0][0] / 2
    return slopes / _DIFFERENCE, hessian / _DIFFERENCE**2


def _most_promising(models: Metamodels, optimum: Optimum, radius: Array) -> Mask:
    """Of many inputs, those whose own step is expected to gain most. None is left out for good."""
    space, point = models.formulation.space, optimum.point
    if space.size <= constants.MANY_INPUTS:
        return np.ones(space.size, bool)
    moves = np.vstack([np.diag(radius), -np.diag(radius)]) / 2
    gap, variance = contrast(models, optimum, np.clip(point + moves, space.low, space.high))
    gains = _expected_improvement(gap, variance).reshape(2, -1).max(axis=0)
    return np.isin(np.arange(space.size), np.argsort(-gains)[: constants.MANY_INPUTS])


def contrast(models: Metamodels, optimum: Optimum, points: Array) -> tuple[Array, Array]:
    """The Lagrangian at `points` less that at the optimum, and the variance of the difference."""
    sites, origin = models.data.at(points), models.data.at(optimum.point[None])
    gap, variance = np.zeros(len(points)), np.full(len(points), 1e-24)
    for weight, model in zip(optimum.weights, models.responses, strict=True):
        if weight:
            change, doubt = model.contrast(sites, origin)
            gap, variance = gap + weight * change, variance + weight**2 * doubt
    return gap, variance


def _directions(models: Metamodels, optimum: Optimum, radius: Array) -> Array:
    """Directions, coded by `radius`, along which the regrets add up.

    They are the canonical axes of the Lagrangian within the binding constraints, and a step in
    each input that a bound or its whole numbers hold.
    """
    space, point = models.formulation.space, optimum.point
    basis, eye = radius[:, None] * models.data.directions, np.eye(space.size)
    room = np.minimum(point - space.low, space.high - point)
    held = coarse(space) | (room < _DIFFERENCE**2 * np.abs(basis).sum(axis=0))
    normals = optimum.normals * radius
    if models.data.axes is not None:  # a bound cuts across turned axes, as a constraint does
        normals, held = np.vstack([normals, basis.T[held & ~space.integer]]), held & space.integer
    normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    used = _most_promising(models, optimum, radius)
    free, held = used & ~held, used & held
    axes = eye[free]
    if len(normals) and len(axes):
        axes = linalg.null_space(normals[:, free], rcond=1e-3).T @ axes
    if len(axes) > 1:
        hessian = derivatives(models, optimum, (axes * radius) @ models.data.directions)[1]
        axes = np.linalg.eigh(hessian)[1].T @ axes
    steps = eye[held]
    if len(normals) and free.any():
        # The free inputs follow a held one, so as to stay on the binding constraints.
        steps[:, free] = -(np.linalg.pinv(normals[:, free], rcond=0.05) @ normals[:, held]).T
    directions = np.vstack([axes, steps])
    return np.vstack([directions, -directions])


def alternatives(models: Metamodels, optimum: Optimum, radius: Array) -> Alternatives:
    space, point = models.formulation.space, optimum.point
    directions = _directions(models, optimum, radius) * radius
    ratio, count = constants.ALTERNATIVE_LENGTHS
    lengths = ratio ** np.arange(count)
    moves = (directions[:, None] * lengths[:, None]).reshape(-1, space.size)
    points = _moved(models, point, moves, radius)
    sites, origin = models.data.at(points), models.data.at(point[None])
    gap, variance = contrast(models, optimum, points)
    allowed = models.failures.depth(points) <= constants.TOLERATED_VIOLATION
    for weight, model in zip(optimum.weights, models.responses, strict=True):
        if not weight:  # a constraint that has no price at the optimum may still rule a point out
            limit = max(model.limit, model.mean(origin)[0])
            allowed &= model.mean(sites) <= limit + constants.TOLERATED_VIOLATION
    regret = _expected_improvement(np.abs(gap), variance) * allowed
    rows = regret.reshape(-1, count).argmax(axis=1) + count * np.arange(len(directions))
    return Alternatives(points[rows], regret[rows], variance[rows], directions)


def neighbourhood(
    models: Metamodels, centre: Array, found: Alternatives, radius: Array, rng: np.random.Generator
) -> Array:
    """Points near and far around `centre`: corners, the alternatives' directions, their blends."""
    k, count = len(centre), 30 + 4 * min(len(centre), 12)
    offsets = [rng.choice([-1.0, 1.0], (count, k)) * radius, rng.normal(0, 0.6, (20, k)) * radius]
    if half := len(found.directions) // 2:
        blends = rng.choice([-1.0, 1.0], (count, half)) @ found.directions[:half]
        offsets += [blends, found.directions]
    moves = np.vstack(offsets)
    moves /= np.maximum(np.abs(moves / radius).max(axis=1, keepdims=True), 1)
    # Lengths are log-uniform, from a tenth of the radius to all of it.
    moves *= np.minimum(np.exp(rng.uniform(-2.3, 0.3, (len(moves), 1))), 1)
    beyond = 2.5 * models.data.along_axes(found.points - centre)
    return _moved(models, centre, np.vstack([moves, beyond]), radius)


def _moved(models: Metamodels, centre: Array, moves: Array, radius: Array) -> Array:
    """The allowed points nearest to `moves` along the models' axes."""
    space, directions = models.formulation.space, models.data.directions
    points = centre + np.clip(moves, -radius, radius) @ directions
    return inside(space, np.clip(points, *box(space, centre, radius @ np.abs(directions))), centre)
