"""What method `auto` asks for, and what it remembers."""

import json
from collections import Counter

import pytest

import rsmcore
from rsmcore.driver import drive
from rsmcore.loop import Loop
from rsmcore.loop.calling import call, finished

INPUTS = {name: {"low": 0, "high": 1, "start": 0.9} for name in "xy"}
STUDY = {"minimize": "cost", "confirm": 0, "inputs": INPUTS}
BEST = {"x": 0.3, "y": 0.6}


def bowl(x, y, rng):
    return (x - 0.3) ** 2 + (y - 0.6) ** 2 + 0.005 * rng.normal()


@pytest.mark.parametrize("parallel", [3, 16, 60])
def test_every_wave_is_full(parallel):
    result = rsmcore.optimize(bowl, STUDY | {"budget": 6 * parallel, "parallel": parallel})
    assert (result.runs, result.waves) == (6 * parallel, 6)
    assert result.inputs == pytest.approx(BEST, abs=0.05)


def test_runs_share_seeds_and_no_seed_has_many():
    result = rsmcore.optimize(bowl, STUDY | {"budget": 40})
    uses = Counter(run.seed for run in result.history if run.iteration > 1)
    assert 1 < max(uses.values()) <= 6


def test_earlier_runs_take_the_place_of_the_opening_design():
    earlier = rsmcore.optimize(bowl, STUDY | {"budget": 20, "seed": 1}).history
    result = rsmcore.optimize(bowl, STUDY | {"budget": 6}, earlier=earlier)
    assert "design" not in {run.purpose for run in result.history}
    assert result.inputs == pytest.approx(BEST, abs=0.03)


def test_a_run_that_is_known_twice_counts_once():
    earlier = rsmcore.optimize(bowl, STUDY | {"budget": 20, "seed": 1, "crn": False}).history
    result = rsmcore.optimize(bowl, STUDY | {"budget": 8}, earlier=earlier + earlier)
    assert result.rounds[-2].fit["runs"] == 28


def halfway(budget):
    loop = Loop(rsmcore.load_study(STUDY | {"budget": budget}))
    while len(loop.runs) < budget / 2:
        batch = loop.design()
        fit = loop.fit(batch, [finished(r, call(bowl, r), ["cost"]) for r in batch.requests])
        loop.step(fit, loop.test(fit))
    return loop


def test_the_state_does_not_grow_with_the_runs():
    """One set of hyperparameters, one region and its trail: some sixty numbers in two inputs."""
    for budget in (100, 400):
        assert len(json.dumps(halfway(budget).checkpoint.method, allow_nan=False)) < 1500


def test_hyperparameters_of_another_release_are_learned_again():
    loop = halfway(30)
    state = json.loads(json.dumps(loop.checkpoint.method))
    state["learned"]["parameters"] = {key: [0.0, 1.0] for key in state["learned"]["parameters"]}
    checkpoint = loop.checkpoint.model_copy(update={"method": state})
    result = drive(Loop(loop.study, checkpoint, loop.runs, loop.rounds), bowl)
    assert result.inputs == pytest.approx(BEST, abs=0.05)
