"""What is left to gain over a recommendation, and whether that is within the study's tolerance."""

from dataclasses import dataclass

import numpy as np

from rsmcore.inference.adequacy import doubt_near, q_squared
from rsmcore.inference.optimality import LeftToGain
from rsmcore.inference.regret import regrets
from rsmcore.methods.auto import constants
from rsmcore.methods.auto.alternatives import alternatives, judging_radius
from rsmcore.methods.auto.candidates import inside
from rsmcore.methods.auto.exploration import explorations, never_tried, unexplained
from rsmcore.methods.recommendation import Recommendation
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.back_off import BackOff, run_merits
from rsmcore.solver.programme import FEASIBLE, coarse
from rsmcore.solver.trust_region import solve_within
from rsmcore.study.tolerance import Tolerance, tolerance_at
from rsmcore.types import Array


@dataclass(frozen=True, eq=False)
class Remaining:
    """Draws of the regret."""

    objective: float  # at the recommendation
    regret: Array  # in the objective's own units
    downhill: float  # what is likely to be gained by going on from here, on the model's scale
    nearby: float  # the same and what may be gained beside it, in the objective's own units
    is_trusted: bool  # whether the models have earned the trust that these figures put in them

    def is_within(self, tolerance: Tolerance) -> bool:
        bound = float(np.quantile(self.regret, constants.STOPPING_LEVEL))
        return self.is_trusted and bound <= tolerance_at(tolerance, self.objective)

    def summary(self) -> LeftToGain:
        median, high = np.quantile(self.regret, [0.5, 0.95]).tolist()
        return LeftToGain(estimate=median, at_most=high if self.is_trusted else None)


def _optimistic(models: Metamodels, start: Array, radius: Array) -> Array:
    """Points on the way to the optimum that the models would have if all went well.

    Random points seldom fall in a thin feasible region, but a solver follows it.
    """
    problem = BackOff.of(models, -constants.OPTIMISM, 0)
    end = solve_within(problem, start, radius).point
    return np.linspace(start, end, 6)[1:]


def remaining(best: Recommendation, whole: Metamodels) -> Remaining:
    """The models behind `best` judge its surroundings, and those of all runs the rest."""
    models, optimum, radius = best.problem.models, best.optimum, best.radius
    rng = models.formulation.seeds.generator(0)
    space, point = models.formulation.space, optimum.point
    near = judging_radius(models, radius)
    found = alternatives(models, optimum, near)
    beside = np.vstack([point + share * (found.points - point) for share in (0.5, 1, 1.6)])
    beside = np.vstack([point, inside(space, beside, point)])
    onward = inside(
        space, _optimistic(whole, point, constants.HORIZON * whole.formulation.step), point
    )
    anywhere = inside(space, space.spread(rng.random((constants.POOL, space.size))), point)
    best_runs = whole.data.points[np.argsort(run_merits(whole))[: constants.POOL // 2]]
    beyond = [p for p, _ in explorations(whole, point, point[None], constants.MOST_CLIMBS, rng)]
    elsewhere = np.vstack([point, onward, *beyond, anywhere, best_runs[space.contains(best_runs)]])

    def in_units(used: Metamodels, points: Array) -> Array:
        objective, drawn = used.responses[0], regrets(used, weights(used), points, rng)
        here = objective.mean(used.data.at(point[None]))
        return objective.transform.inverse(here) - objective.transform.inverse(here - drawn)

    def weights(used: Metamodels) -> Array:
        """The multipliers are ratios of changes on the models' scales, which differ."""
        ours, theirs = (m.slopes(m.predict(point[None])[0][0]) for m in (models, used))
        return np.asarray(binding * optimum.weights * (ours[0] / ours) / (theirs[0] / theirs))

    # Room that whole numbers leave in a constraint is no gain, since no point can use it.
    mean, se = best.predicted
    binding = np.r_[
        True, ~coarse(space).all() & (mean + 2 * best.problem.multiples * se > -FEASIBLE)[1:]
    ]
    binding |= not space.integer.any()
    nearby = in_units(
        models, np.vstack([beside, inside(space, _optimistic(models, point, near), point)])
    )
    regret = np.maximum(nearby, in_units(whole, elsewhere))
    on_the_way = regrets(whole, weights(whole), np.vstack([point, onward]), rng)
    informed = [q_squared(p) >= constants.PREDICTS_WELL for p in whole.responses[0].processes]
    is_trusted = all(informed) and optimum.violation < FEASIBLE and not doubt_near(models, point)
    share, far = unexplained(whole, point)
    is_trusted &= share <= 1 - constants.PREDICTS_WELL or far < space.size + 2
    is_trusted &= not len(never_tried(space, point, whole.data.runs.x))
    downhill = float(np.quantile(on_the_way, constants.LIKELY))
    objective = float(models.untransformed(best.predicted[0])[0])
    if objective > 0 and np.all(whole.data.runs.y[:, 0] > 0):
        regret = np.minimum(regret, objective)  # a cost that is always positive can only vanish
    return Remaining(
        objective, regret, downhill, float(np.quantile(nearby, constants.LIKELY)), is_trusted
    )
