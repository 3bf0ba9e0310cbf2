"""Method `auto` where a search is apt to stop short, or to claim more than it knows."""

import math

import numpy as np
import pytest

import rsmcore
from benchmarks.search_cases import CASES, campaign
from rsmcore.formulation.space import Space
from rsmcore.problems import inventory


@pytest.mark.parametrize("seed", range(2))
def test_an_active_limit_without_noise_is_consistent_and_priced(seed):
    result, regret = campaign("active-limit", seed)
    assert result.optimality == "consistent" and regret < 1e-4
    # The least cost is 2√(20 / limit), whose slope at a limit of 2 is -√10 / 2.
    assert result.kkt.binding[0].price == pytest.approx(math.sqrt(10) / 2, rel=0.02)


def test_a_valley_that_is_still_being_descended_is_not_consistent():
    result, regret = campaign("rotated-valley", 0)
    assert regret > 0.01 and result.optimality != "consistent"
    assert result.left_to_gain.at_most is None


def test_a_size_that_breaks_a_limit_is_not_left_to_gain():
    result, _ = campaign("catalogue", 0)
    assert result.inputs["size"] == 5 and result.left_to_gain.estimate < 0.01


def test_a_shallow_well_is_left_for_the_deepest_and_is_named():
    result, regret = campaign("wells", 0)
    assert regret < 0.01
    depths = [optimum["outputs"]["cost"] for optimum in result.details["local_optima"]]
    assert any(depth == pytest.approx(-1, abs=0.02) for depth in depths)
    assert any("another local optimum" in note and "is worse" in note for note in result.notes)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_dip_beyond_a_plain_slope_is_found(seed):
    assert campaign("dip", seed)[1] < 1e-3


def test_every_category_is_tried():
    assert campaign("categories", 0)[0].inputs["kind"] == "k17"


def test_categories_that_the_budget_cannot_reach_are_named_and_void_the_bound():
    result, _ = campaign("categories", 0, budget=24)
    untried = {f"k{j}" for j in range(30)} - {run.inputs["kind"] for run in result.history}
    (note,) = (note for note in result.notes if note.startswith("No run has tried"))
    assert untried and all(name in note for name in untried)
    assert result.left_to_gain.at_most is None


def test_any_candidate_is_repaired_where_whole_numbers_meet_a_curved_band():
    space = Space.of(rsmcore.load_study({"minimize": "cost"} | CASES["blend"].study))
    for point in np.random.default_rng(0).uniform(space.low, space.high, (30, space.size)):
        assert space.contains(space.snap(point))


def exact(**keys):
    inputs = {name: {"low": 0, "high": 1, "start": 0.9} for name in "xy"}
    study = {"minimize": "cost", "budget": 30, "inputs": inputs}
    return study | {"simulator": {"deterministic": True}} | keys


def test_a_deterministic_simulator_is_checked_once_and_gets_no_intervals():
    result = rsmcore.optimize(lambda x, y: (x - 0.3) ** 2 + (y - 0.6) ** 2, exact(confirm=0))
    assert len({tuple(run.inputs.values()) for run in result.history}) == result.runs - 1
    assert "Intervals are 95%" not in str(result) and result.rounds[0].best.exact


def test_a_simulator_that_is_not_deterministic_after_all_is_found_out():
    result = rsmcore.optimize(lambda x, y, rng: x + y + 0.1 * rng.normal(), exact())
    assert any("deterministic = true" in note for note in result.notes)
    assert result.outputs["cost"].low < result.outputs["cost"].high


def test_a_limited_output_has_the_interval_that_its_verdict_rests_on():
    result = rsmcore.optimize(inventory.simulate, inventory.STUDY | {"budget": 50})
    (margin,), filled = result.constraints, result.outputs["fill_rate"]
    assert (filled.low, filled.high) == pytest.approx(
        (0.9 + margin.margin.low, 0.9 + margin.margin.high)
    )
