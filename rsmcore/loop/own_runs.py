"""What a campaign's own search runs say of a point, without the earlier runs that guided them."""

import numpy as np

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.methods.protocol import Estimate
from rsmcore.methods.recommendation import Recommendation, estimate_of, least_inflation
from rsmcore.models.gaussian_process.data import thinned
from rsmcore.models.metamodels import Hyperparameters, Metamodels
from rsmcore.solver.back_off import BackOff
from rsmcore.solver.programme import Optimum
from rsmcore.types import Array

_POINTS = 150  # that the models are fitted to


def own_estimate(formulation: Formulation, searched: History, point: Array) -> Estimate | None:
    """None where those runs are too few for a model of their own."""
    own = searched[searched.iteration > 0]
    if len(np.unique(own.x, axis=0)) < 2 * formulation.space.size + 3:
        return None
    start = Hyperparameters(anchor=point.tolist())
    models = Metamodels.of(formulation, thinned(own, point, _POINTS), start, refit=True)
    none = np.zeros(len(models.responses))
    here = Optimum(point, 0.0, 0.0, none, np.empty((0, len(point))))
    inflation = least_inflation(models)
    return estimate_of(Recommendation(BackOff(models, none), here, inflation, formulation.step))
