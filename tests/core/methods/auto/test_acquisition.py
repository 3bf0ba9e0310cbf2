"""The acquisition's terms against quadrature, and every analytic gradient against differences."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rsmcore
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import history_of
from rsmcore.methods.auto.acquisition import (
    Acquisition,
    LocalPenalisation,
    LogExpectedImprovement,
    LogFeasibility,
)
from rsmcore.models.metamodels import Hyperparameters, Metamodels


@pytest.mark.parametrize("mean", [-3.0, 0.2, 1.0, 9.0])
def test_expected_improvement_is_its_integral(mean):
    def gain(y):
        return (1 - y) * stats.norm.pdf(y, mean, 2)

    expected = integrate.quad(gain, -40, 1, epsabs=0)[0]
    assert LogExpectedImprovement(1.0)(np.array(mean), np.array(2.0))[0] == pytest.approx(
        math.log(expected)
    )


@pytest.mark.parametrize("z", [50.0, 900.0, 2000.0])
def test_it_does_not_underflow(z):
    """Far out it is φ(z) / z² (1 - 3 / z²), by the series for Mills's ratio."""
    expected = stats.norm.logpdf(z) - 2 * math.log(z) - 3 / z**2
    found = LogExpectedImprovement(0.0)(np.array(z), np.array(1.0))
    assert found[0] == pytest.approx(expected, abs=1e-4) and found[1] < 0 < found[2]


@pytest.mark.parametrize("term", [LogExpectedImprovement(0.3), LogFeasibility(0.3)])
def test_a_term_gives_its_own_derivatives(term):
    mean, se, h = np.array([-2.0, 0.1, 0.5, 20.0]), np.full(4, 0.7), 1e-6
    _, by_mean, by_se = term(mean, se)
    assert by_mean == pytest.approx((term(mean + h, se)[0] - term(mean - h, se)[0]) / (2 * h), 1e-4)
    assert by_se == pytest.approx((term(mean, se + h)[0] - term(mean, se - h)[0]) / (2 * h), 1e-4)


@pytest.fixture(scope="module")
def runs():
    def simulate(x, y, n, rule, rng):
        cost = math.sin(3 * x) + x * y + math.log(n) + (rule == "b") + 0.05 * rng.normal()
        return {"cost": cost, "load": 1 / y + x**2 + 0.05 * rng.normal()}

    inputs = {
        "x": {"low": -1, "high": 2},
        "y": {"low": 0.5, "high": 3},
        "n": {"low": 1, "high": 200, "integer": True, "log": True},
        "rule": {"values": ["a", "b", "c"]},
    }
    keys = {"minimize": "cost", "constraints": ["load <= 2"], "inputs": inputs, "confirm": 0}
    result = rsmcore.optimize(simulate, keys | {"budget": 20})
    formulation = Formulation.of(result.study)
    return formulation, history_of(formulation, result.history)


@pytest.mark.parametrize("slant", [None, 0.6])
def test_the_gradient_through_the_models_is_that_of_the_score(runs, slant):
    formulation, history = runs
    axes = np.eye(4) + (slant or 0) * np.eye(4, k=1) * [0, 1, 0, 0]
    last = Hyperparameters(anchor=history.x[3].tolist(), axes=axes.tolist() if slant else [])
    models = Metamodels.of(formulation, history, last, refit=True)
    penalisation = LocalPenalisation(history.x[:2], formulation.space.width / 2)
    score = Acquisition(models, [LogExpectedImprovement(0.2), LogFeasibility()], penalisation)
    point, steps = np.array([0.3, 1.4, 30.0, 1]), 1e-5 * np.diag(formulation.space.width)[:3]
    value, gradient = score.gradient(point)
    differences = (score(point + steps) - score(point - steps)) / (2 * steps.diagonal())
    assert value == pytest.approx(score(point[None])[0])
    assert gradient[:3] == pytest.approx(differences, rel=1e-3)
