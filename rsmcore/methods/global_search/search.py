"""Multistart search of the fitted models (Barton and Meckesheimer 2006, section 5.6)."""

import numpy as np
from scipy import special

from rsmcore.designs.space_filling import allowed
from rsmcore.methods.local_optima import stands_out
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.back_off import OBJECTIVE_MULTIPLE, BackOff
from rsmcore.solver.multistart import local_optima
from rsmcore.types import Array

_POOL = 1000  # random points, of which the most promising are starts


def search(models: Metamodels, rng: np.random.Generator) -> Array:
    """The local optima, with each constraint backed off. Bonferroni's bound makes that joint."""
    formulation, df = models.formulation, [model.df for model in models.responses[1:]]
    space, risk = formulation.space, (1 - formulation.study.feasibility) / max(len(df), 1)
    problem = BackOff(models, np.r_[OBJECTIVE_MULTIPLE, special.stdtrit(df, 1 - risk)])
    pool = np.vstack([models.data.points, formulation.start, space.sample(rng, _POOL)])
    found = local_optima(problem.programme, np.unique(allowed(space, pool), axis=0))
    best, *others = (optimum.point for optimum in found)
    return np.array([best, *(point for point in others if stands_out(problem, point, best))])
