"""Which runs the models see, and how."""

from dataclasses import replace

import numpy as np
import pytest

import rsmcore
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import history_of
from rsmcore.formulation.runs import Run
from rsmcore.methods.auto.regions import TrustRegion
from rsmcore.methods.auto.state import SurrogateState
from rsmcore.methods.auto.surrogate import Surrogate
from rsmcore.models.outliers import Outliers


def surrogate(points, values):
    inputs = {name: {"low": -1, "high": 1} for name in "xy"}
    keys = {"minimize": "cost", "budget": 900, "inputs": inputs}
    formulation = Formulation.of(rsmcore.load_study(keys | {"simulator": {"deterministic": True}}))
    runs = [
        Run(
            run=n,
            iteration=1,
            purpose="design",
            inputs={"x": x, "y": y},
            seed=n,
            state="ok",
            outputs={"cost": value},
        )
        for n, ((x, y), value) in enumerate(zip(points.tolist(), values.tolist(), strict=True))
    ]
    return Surrogate(formulation, SurrogateState(centre=[0, 0]), history_of(formulation, runs))


def test_local_models_resolve_what_those_of_all_runs_cannot():
    def cost(points):
        return np.hypot(*points.T) ** 1.2 + 3 * points[:, 0] ** 2

    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform(-1, 1, (15, 2)), 1e-5 * rng.uniform(1, 3, (15, 2))])
    fitted, at = surrogate(points, cost(points)), np.array([[2e-5, 2e-5]])
    whole = fitted.refitted(at[0])
    local = fitted.local_if_better(whole, TrustRegion.at(at[0]))
    assert local is not whole and local.noise_free
    assert local.untransformed(local.predict(at)[0])[0] == pytest.approx(cost(at), rel=0.01)


def test_remote_runs_are_kept_when_there_are_too_many_for_one_model():
    rng = np.random.default_rng(1)
    points = np.vstack([0.05 * rng.uniform(-1, 1, (700, 2)), [[0.9, 0.9], [-0.9, 0.8]]])
    kept = surrogate(points, points.sum(axis=1)).refitted(np.zeros(2)).data.points
    assert len(kept) == 600 and np.count_nonzero(np.abs(kept).max(axis=1) > 0.5) == 2


def test_an_outlier_is_known_by_its_run_and_not_by_its_value():
    history = surrogate(np.eye(3, 2), np.array([0.0, 0.0, 5.0])).history
    outliers = Outliers(values=[(0.0, 4.0)], rows=[1])
    assert outliers.imputed(history).y[:, 0].tolist() == [0, 4, 5]
    assert outliers.imputed(replace(history, y=history.y + 1)).y[:, 0].tolist() == [1, 1, 6]
