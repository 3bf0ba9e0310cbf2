"""Method `auto` on problems whose optimum has a closed form."""

import math

import numpy as np
import pytest
from scipy import special

import rsmcore
from rsmcore.problems import constrained

SQUARE = {name: {"low": 0, "high": 1, "start": 0.9} for name in "xy"}


def study(budget=40, inputs=SQUARE, **keys):
    return {"minimize": "cost", "budget": budget, "confirm": 0, "inputs": inputs} | keys


def test_the_grsm_example_ends_close_and_feasible():
    keys = constrained.STUDY | {"budget": 20, "confirm": 0, "crn": False}
    results = [rsmcore.optimize(constrained.simulate, keys | {"seed": seed}) for seed in range(8)]
    means = [constrained.true_means(**result.inputs) for result in results]
    assert np.median([m["w0"] for m in means]) < 1.015 * constrained.LEAST
    assert sum(m["w1"] <= 4 and m["w2"] <= 9 for m in means) >= 6
    assert all(r.feasible == "yes" and r.optimality != "rejected" for r in results)


def linear(x, y, rng):
    """With `need >= 0.5` the optimum is (0.5, 0.3), and the constraint's price is 1."""
    return {"cost": x + 2 * (y - 0.3) ** 2 + 0.01 * rng.normal(), "need": x + 0.05 * rng.normal()}


@pytest.mark.parametrize("wanted", [0.8, 0.95, 0.99])
def test_the_margin_is_what_the_wanted_probability_takes(wanted):
    keys = study(60, constraints=["need >= 0.5"], feasibility=wanted, crn=False)
    results = [rsmcore.optimize(linear, keys | {"seed": seed}) for seed in range(3)]
    result = sorted(results, key=lambda result: result.constraints[0].margin.mean)[1]
    # No estimate from 60 runs has a smaller error than the mean of 60.
    least = special.ndtri(wanted) * 0.05 / math.sqrt(60)
    assert 0.8 * least < result.constraints[0].margin.mean < 2.2 * least
    assert result.feasible_probability == pytest.approx(wanted, abs=0.1 * (1 - wanted))
    # The constraint's slope is known to about 15%, so one price can be 30% off, but not most.
    prices = [each.kkt.binding[0].price for each in results]
    assert np.median(prices) == pytest.approx(1, abs=0.3)


def test_one_seed_does_not_decide_where_the_limit_lies():
    """The seed fixes all the noise, so runs on one seed look exact and are 0.05 off."""
    keys = study(50, constraints=["need >= 0.5"])
    answers = [rsmcore.optimize(linear, keys | {"seed": seed}).inputs["x"] for seed in range(4)]
    assert all(0.49 < x < 0.55 for x in answers)


def test_common_random_numbers_see_through_noise_that_hides_the_bowl():
    result = rsmcore.optimize(
        lambda x, y, rng: (x - 0.3) ** 2 + (y - 0.6) ** 2 + rng.normal(), study(40)
    )
    assert result.inputs == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.03)


def test_a_limit_is_about_the_mean_of_skewed_noise_and_not_its_median():
    def simulate(x, rng):
        return {"cost": -x, "load": x * rng.exponential()}

    keys = study(100, {"x": {"low": 0.1, "high": 4}}, constraints=["load <= 1"], crn=False)
    answers = [rsmcore.optimize(simulate, keys | {"seed": seed}).inputs["x"] for seed in range(3)]
    assert 0.6 < np.median(answers) < 1  # the median would allow 1 / ln 2 = 1.44


def test_a_start_without_noise_does_not_pass_for_an_exact_simulator():
    def simulate(x, rng):
        return (x - 0.6) ** 2 + 0.1 * x * rng.normal()

    result = rsmcore.optimize(simulate, study(60, {"x": {"low": 0, "high": 1, "start": 0}}))
    assert result.runs == 60
    assert result.rounds[-2].fit["responses"]["minimize cost"]["noise_sd"] > 0.02
    assert result.inputs["x"] == pytest.approx(0.6, abs=0.1)


def test_no_noise_gives_a_sharp_answer_and_leaves_budget_unspent():
    keys = study(80, constraints=["area >= 0.18"])
    result = rsmcore.optimize(lambda x, y: {"cost": x + 2 * y, "area": x * y}, keys)
    assert result.inputs == pytest.approx({"x": 0.6, "y": 0.3}, abs=0.01)
    assert result.inputs["x"] * result.inputs["y"] > 0.18 - 1e-5
    assert result.runs < 60


def test_an_output_that_explodes_and_an_infeasible_start():
    def simulate(x, y, rng):
        stay = (1 / x + 4 / y) * rng.lognormal(-0.00125, 0.05)
        return {"cost": x + y, "stay": stay}

    inputs = {name: {"low": 0.001, "high": 5, "start": 0.05} for name in "xy"}
    result = rsmcore.optimize(simulate, study(60, inputs, constraints=["stay <= 3"]))
    assert sum(result.inputs.values()) == pytest.approx(3.05, abs=0.08)  # at (1, 2) it is 3


def test_ones_and_zeros():
    def simulate(x, rng):
        return {"cost": x, "served": float(rng.normal(5, 1) < x)}

    keys = study(120, {"x": {"low": 0, "high": 10, "start": 9}}, constraints=["served >= 0.8"])
    answers = [rsmcore.optimize(simulate, keys | {"seed": seed}).inputs["x"] for seed in range(3)]
    assert 0 < np.median(answers) - (5 + special.ndtri(0.8)) < 0.6


def test_whole_numbers_among_continuous_inputs():
    def simulate(n, x, rng):
        return (n - 3.3) ** 2 + 4 * (x - 0.1 * n) ** 2 + 0.03 * rng.normal()

    inputs = {"n": {"low": 1, "high": 9, "integer": True, "start": 8}, "x": SQUARE["x"]}
    result = rsmcore.optimize(simulate, study(40, inputs, crn=False))
    assert result.inputs == pytest.approx({"n": 3, "x": 0.3}, abs=0.06)


def test_inputs_that_span_decades_and_the_verdict_there():
    def simulate(rate, size, rng):
        return math.log10(rate / 1e-3) ** 2 + math.log10(size / 100) ** 2 + 0.03 * rng.normal()

    inputs = {"rate": {"low": 1e-5, "high": 1}, "size": {"low": 1, "high": 1e4}}
    result = rsmcore.optimize(simulate, study(60, inputs, crn=False))
    assert np.log10(list(result.inputs.values())) == pytest.approx([-3, 2], abs=0.2)
    assert result.optimality != "rejected"


def test_a_search_that_the_budget_cuts_short_is_rejected():
    inputs = {name: {"low": 0, "high": 1000, "start": 900, "step": 0.01} for name in "xy"}
    result = rsmcore.optimize(lambda x, y, rng: x + y + 0.001 * rng.normal(), study(16, inputs))
    assert result.optimality == "rejected"
    assert "lower x" in result.kkt.reason


def test_runs_that_fail_at_random_fence_nothing_off():
    def simulate(x, y, rng):
        return math.nan if rng.random() < 0.25 else linear(x, y, rng)

    result = rsmcore.optimize(simulate, study(60, constraints=["need >= 0.5"], crn=False))
    assert result.failed_runs > 5
    assert result.inputs["x"] == pytest.approx(0.52, abs=0.03)
    assert result.inputs["y"] == pytest.approx(0.3, abs=0.1)


def test_a_run_far_better_than_the_model_allows_is_followed_up():
    """A narrow dip on a slope, whose foot is a corner. A design point lies on the dip's flank."""
    dip = np.array([0.3, 0.7, 0.3, 0.7])

    def simulate(rng, **inputs):
        x = np.array(list(inputs.values()))
        return 0.3 * x.sum() - 2 / (1 + 60 * np.sum((x - dip) ** 2)) + 0.03 * rng.normal()

    keys = study(60, {name: {"low": 0, "high": 1} for name in "abcd"}, crn=False)
    results = [rsmcore.optimize(simulate, keys | {"seed": seed}) for seed in range(6)]
    touched = [r for r in results if min(run.outputs["cost"] for run in r.history[:12]) < -0.3]
    assert touched
    for result in touched:
        assert list(result.inputs.values()) == pytest.approx(dip, abs=0.05)


def test_a_cliff_beside_the_optimum_is_modelled_from_the_runs_near_it():
    def simulate(x, y, rng):
        return 3 * abs(x - 0.3) + 5 * abs(y - 0.6) + 40 * max(0.25 - x, 0) + 0.01 * rng.normal()

    results = [rsmcore.optimize(simulate, study(60, crn=False, seed=seed)) for seed in range(3)]
    assert any(result.rounds[-2].fit["runs"] < 50 for result in results)
    for result in results:
        assert result.inputs == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.03)


def test_the_verdict_says_what_it_holds_fixed_and_what_the_margin_costs():
    def simulate(x, y, n, rng):
        outputs = linear(x, y, rng)
        return outputs | {"cost": outputs["cost"] + 0.1 * (n - 3) ** 2}

    inputs = SQUARE | {"n": {"low": 1, "high": 6, "integer": True}}
    result = rsmcore.optimize(simulate, study(60, inputs, constraints=["need >= 0.5"], crn=False))
    assert result.optimality == "consistent" and "n = 3 held fixed" in result.kkt.reason
    cost = float(result.kkt.reason.partition("cost about ")[2].split()[0])
    assert cost == pytest.approx(result.constraints[0].margin.mean, rel=0.3)  # at a price of 1


def test_a_trend_is_not_followed_into_a_corner_where_nothing_has_run():
    """Profit is at most 120, at 30 units in all. Every point of the opening design has more."""

    def simulate(**stock):
        return {"cost": 5 * sum(stock.values()) - 9 * min(sum(stock.values()), 30)}

    inputs = {f"x{i}": {"low": 0, "high": 20, "start": 3} for i in range(10)}
    result = rsmcore.optimize(simulate, study(200, inputs))
    assert simulate(**result.inputs)["cost"] < -100


def test_a_search_that_ends_early_does_not_blame_the_budget():
    result = rsmcore.optimize(lambda x: x**2 - 3, study(100, {"x": {"low": 0, "high": 4}}))
    assert result.runs < 100 and result.stop_reason == "converged"
