"""Outputs that real simulators return, and that no textbook expects."""

import json
import sys

import numpy as np
import pytest

import rsmcore
from rsmcore.inference.outliers import excesses


def study(method="grsm", **keys):
    inputs = {name: {"low": 0, "high": 1} for name in "xy"}
    return {"minimize": "bowl", "budget": 40, "method": method, "inputs": inputs} | keys


def bowl(x, y, rng):
    return (x - 0.3) ** 2 + (y - 0.6) ** 2 + 0.01 * rng.normal()


def with_outputs(**more):
    return lambda x, y, rng: {"bowl": bowl(x, y, rng)} | more


@pytest.mark.parametrize("confirm", [None, 0])
def test_a_constant_at_its_limit_meets_it_and_has_no_price(confirm):
    keys = study(constraints=["size <= 32"], confirm=confirm)
    result = rsmcore.optimize(with_outputs(size=32), keys)
    assert (result.feasible, result.constraints[0].margin.low) == ("yes", 0)
    assert not result.kkt.binding


def test_no_interval_takes_a_constant_for_a_share_without_saying_so():
    simulate = with_outputs(scale=1.0, lost=0, gain=1.0, hit=True)
    result = rsmcore.optimize(simulate, study(constraints=["gain <= 5"]))
    assert all(result.outputs[n].low == result.outputs[n].high for n in ("scale", "lost", "gain"))
    assert result.feasible == "yes" and result.outputs["hit"].low < 0.9
    assert [note[:9] for note in result.notes if "0 or 1" in note] == ["hit was 1"]


def test_a_huge_whole_number_is_kept_and_in_nobodys_way():
    result = rsmcore.optimize(with_outputs(states=10**400, more=10**5000), study())
    outputs = json.loads(json.dumps(result.history[0].outputs))
    assert (outputs["states"], int(outputs["more"], 16)) == (10**400, 10**5000)
    assert list(result.outputs) == ["bowl"]


@pytest.mark.parametrize("method", ["auto", "grsm", "classic", "global"])
def test_the_callers_numpy_errors_hold_in_the_simulator_alone(method):
    def simulate(x, y, rng):
        assert set(np.geterr().values()) == {"raise"}
        return bowl(x, y, rng)

    with np.errstate(all="raise"):
        result = rsmcore.optimize(simulate, study(method, budget=28))
        assert str(result) and set(np.geterr().values()) == {"raise"}
    assert not result.failed_runs


@pytest.mark.parametrize(
    ("method", "penalty"),
    [("grsm", 1e20), *((m, sys.float_info.max) for m in ("auto", "grsm", "classic", "global"))],
)
def test_penalties_are_taken_for_failures_with_one_note(method, penalty):
    def simulate(x, y, rng):
        return penalty if x + y > 1.05 else bowl(x, y, rng)

    result = rsmcore.optimize(simulate, study(method, budget=30))
    assert sum(result.inputs.values()) <= 1.05 and result.outputs["bowl"].high < 0.2
    assert sum("penalty" in note for note in result.notes) == 1


def test_outliers_are_told_from_steep_slopes_and_heavy_noise():
    rng = np.random.default_rng(0)
    x, spikes = rng.random((60, 2)), 5.0 * (np.arange(60) % 20 == 0)
    smooth = ((x - 0.5) ** 2).sum(axis=1) + 0.01 * rng.normal(size=60)
    assert excesses(x, smooth + spikes) == pytest.approx(spikes, abs=0.2)
    for y in (smooth, np.exp(8 * x[:, 0]), rng.exponential(size=60), 9.0 * (x[:, 0] > 0.8)):
        assert not excesses(x, y).any()


def test_an_interval_that_may_lack_the_outliers_says_so():
    calls = iter(range(60))
    result = rsmcore.optimize(
        lambda x, y, rng: bowl(x, y, rng) + 5 * (next(calls) in (9, 17)), study(budget=60)
    )
    assert "bowl has 2 outlier(s)" in str(result)


@pytest.mark.parametrize("method", ["auto", "grsm"])
def test_without_noise_the_search_gets_all_but_two_runs(method):
    def valley(x, y):
        return 100 * (y - x**2) ** 2 + (0.9 - x) ** 2

    result = rsmcore.optimize(valley, study(method, budget=100 if method == "grsm" else 60))
    assert result.confirmation_runs == 2
    assert sum(run.purpose == "confirm" for run in result.history) <= 4
    assert result.stop_reason != "budget" or result.runs >= result.study.budget - 4


def test_a_budget_that_ends_on_the_way_down_says_how_to_go_on():
    inputs = {"x": {"low": 0, "high": 1, "start": 1, "step": 0.002}}
    short, long = (
        rsmcore.optimize(
            lambda x, rng: x + 1e-5 * rng.normal(), study("auto", inputs=inputs, budget=budget)
        )
        for budget in (14, 40)
    )
    assert "still improving" in str(short) and "DIR" not in str(short)
    assert "still improving" not in str(long)


def test_a_run_remote_from_a_cluster_is_no_outlier():
    x = np.vstack([np.random.default_rng(0).normal(0.2, 0.005, (60, 2)), [[0.9, 0.9]]])
    assert not excesses(x, x.sum(axis=1)).any()
