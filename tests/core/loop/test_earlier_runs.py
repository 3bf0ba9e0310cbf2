"""Earlier runs guide the search, and never certify."""

import numpy as np
import pytest

import rsmcore
from rsmcore.formulation import Formulation
from rsmcore.formulation.runs import Run
from rsmcore.loop.evidence import Evidence
from rsmcore.loop.ledger import Ledger
from rsmcore.methods.protocol import Answer, Estimate

NAMES, UNIT = "abcde", {"low": 0, "high": 1}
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


def test_a_verdict_draws_on_the_campaigns_own_runs_and_on_no_earlier_one():
    """The earlier runs put the limit far away. The own ones sit on it, with noise of 1."""
    study = rsmcore.load_study(
        {"minimize": "x", "constraints": ["y <= 0"], "budget": 60, "inputs": {"x": UNIT}}
    )
    formulation, rng = Formulation.of(study), np.random.default_rng(0)

    def runs(iteration, purpose, places, mean):
        made = {"iteration": iteration, "purpose": purpose, "state": "ok"}
        return [
            Run(run=0, inputs={"x": x}, seed=rng.integers(2**30), outputs={"y": mean + e}, **made)
            for x, e in zip(places, np.resize([1.0, -1.0], len(places)), strict=True)
        ]

    ledger, grid = Ledger(formulation), np.repeat(np.linspace(0, 1, 10), 2).tolist()
    ledger.add(runs(0, "earlier", 5 * grid, -0.6))
    ledger.add(runs(1, "design", grid, 0.0) + runs(2, "confirm", [0.5] * 4, 0.0))
    answer = Answer(point=[0.5], estimate=Estimate(mean=[0.5, -0.5], se=[0.0, 0.1]))
    evidence = Evidence(formulation, ledger, answer, since=2)
    assert evidence.feasible == "undecided" and evidence.only_lacks_proof
    assert evidence.margins[0].margin.mean == pytest.approx(0, abs=0.15)
    assert evidence.margins[0].evidence == "pooled"
