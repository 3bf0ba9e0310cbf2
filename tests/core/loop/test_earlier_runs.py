"""Earlier runs guide the search, and never certify."""

import numpy as np
import pytest

import rsmcore

NAMES = "abcde"
STUDY = {
    "minimize": "mass",
    "constraints": ["stress <= 1"],
    "budget": 50,
    "inputs": {name: {"low": 1, "high": 6} for name in NAMES},
}


def beam(load, noise=0.0):
    """Svanberg's (1987) cantilever, scaled so that its optimum lies inside the box."""

    def simulate(rng, **sizes):
        x = np.array([sizes[name] for name in NAMES])
        stress = load * np.sum(np.array([61, 37, 19, 7, 1]) / (1.5 * x) ** 3)
        return {"mass": x.sum(), "stress": stress + noise * rng.normal()}

    return simulate


@pytest.fixture(scope="module")
def earlier():
    return rsmcore.optimize(beam(1.0), STUDY).history


def test_runs_under_a_lighter_load_certify_nothing_and_are_contradicted(earlier):
    result = rsmcore.optimize(beam(1.1), STUDY | {"budget": 16}, earlier=earlier)
    stress = beam(1.1)(np.random.default_rng(0), **result.inputs)["stress"]
    assert result.feasible != "yes" or stress <= 1
    assert result.outputs["stress"].mean == pytest.approx(stress)
    assert "contradict the earlier ones: stress lies" in str(result)


def test_runs_of_the_same_simulator_are_not_contradicted_and_lend_no_seed(earlier):
    result = rsmcore.optimize(beam(1.0), STUDY | {"budget": 16}, earlier=earlier)
    assert result.feasible == "yes" and "contradict the earlier" not in str(result)
    assert not {run.seed for run in result.history} & {run.seed for run in earlier}
