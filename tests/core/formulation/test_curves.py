"""Curves, the numbers that formulas take from them, and measurements beside them."""

import datetime
import math

import numpy as np
import pytest

import rsmcore
from rsmcore.formulation import Formulation
from rsmcore.formulation.curves import unpacked
from rsmcore.formulation.history import history_of
from rsmcore.formulation.needs import Needs
from rsmcore.formulation.runs import Request
from rsmcore.loop import Loop
from rsmcore.loop.calling import finished

BASE = {"budget": 60, "inputs": {"a": {"low": 0, "high": 4}}, "curves": {"y": "t"}}
REQUEST = Request(run=0, iteration=1, purpose="test", inputs={"a": 3.0}, seed=1)
TENT = {"t": [0, 1, 2, 4], "y": [1, 5, -3, 0]}


def made(returned, **keys):
    return finished(REQUEST, returned, Needs.of(rsmcore.load_study(BASE | keys)))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("max(y)", 5),
        ("min(y)", -3),
        ("first(y)", 1),
        ("last(y)", 0),
        ("at(y, 0.25)", 2),
        ("at(y, a)", -1.5),
        ("integral(y)", 3 + 1 - 3),
        ("average(y)", 1 / 4),
        ("crossing(y, 3)", 0.5),
        ("crossing(y, -1)", 1.75),
        ("crossing(y, 1)", 0),
        ("max(abs(y - 4))", 7),
        ("last(t)", 4),
    ],
)
def test_a_function_of_a_curve_is_an_output(formula, expected):
    assert made(TENT, minimize=formula).outputs == {formula: pytest.approx(expected)}


def test_a_named_formula_may_stand_inside_and_around_it():
    formulas = {"error": "y - 4", "peak": "max(abs(error))"}
    assert list(made(TENT, minimize="2*peak", formulas=formulas).outputs.values()) == [7]


def test_a_curve_is_kept_to_the_last_bit():
    y = np.r_[np.random.default_rng(0).normal(size=50), math.nan, -0.0, math.inf]
    run = made({"t": np.arange(53), "y": y, "cost": 1}, minimize="cost")
    assert run.state == "ok" and run.outputs == {"cost": 1}
    assert unpacked(run.curves)["y"].tobytes() == y.tobytes()


@pytest.mark.parametrize(
    ("formula", "returned", "said"),
    [
        ("at(y, 5)", TENT, "y ends at t = 4, before"),
        ("crossing(y, 9)", TENT, "never reaches 9"),
        ("max(y)", TENT | {"y": [1, 2, math.nan, 0]}, "not finite at t = 2"),
        ("max(y)", TENT | {"y": [1, 2]}, "y has 2 points and its axis, t, has 4"),
        ("max(y)", TENT | {"y": 3.0}, "not a list of numbers"),
        ("max(y)", {"y": [1, 2]}, "did not return t"),
        ("max(y)", {"t": np.zeros(10**6 + 1), "y": [1]}, "past the limit"),
    ],
)
def test_a_run_that_cannot_give_the_number_fails_and_says_why(formula, returned, said):
    run = made(returned, minimize=formula)
    assert run.state == "failed" and said in run.error


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"minimize": "y"}, r"is a curve.*max\(y\)"),
        ({"minimize": "last(z)"}, "'z' is not a curve"),
        ({"minimize": "max(cost)"}, "two values or more"),
        ({"minimize": "at(y)"}, r"as in at\(flow, 60\)"),
        ({"minimize": "at(y, cost)"}, "a number or inputs"),
        ({"minimize": "max(std(y))"}, "point by point"),
        ({"minimize": "c", "conditions": {"load": [1, 2]}}, "experiments of a"),
        ({"minimize": "c", "match": {"c": {"values": [1]}}}, "remove minimize"),
        ({"match": {"y": {"values": [1, 2]}}}, "give at"),
        ({"match": {"z": {"at": [1], "values": [1]}}}, r"under \[curves\]"),
        ({"match": {"y": {"at": [1], "values": [1, 2]}}}, "one for each"),
        ({"match": {"y": {"at": [1], "values": [1], "sd": 0}}}, "above zero"),
        ({"match": {"y": {"data": "a.csv"}}}, "reads no files"),
        ({"match": {"c": {"values": [1, 2, 3]}}, "conditions": {"v": [1, 2]}}, "under which v"),
        ({"match": {"c": {"values": [1], "v": [1]}}, "conditions": {"v": [1, 2]}}, "at v = 2"),
    ],
)
def test_a_mistake_is_named(keys, said):
    with pytest.raises(rsmcore.StudyError, match=said):
        rsmcore.load_study(BASE | keys)


def test_a_tail_of_a_peak_is_limited_like_any_output():
    def simulate(a, rng):
        t = np.linspace(0, 2, rng.integers(20, 30) * 2 + 1)
        return {"t": t, "y": (a + rng.normal(0, 0.1)) * t * (2 - t)}

    limit = {"maximize": "integral(y)", "constraints": ["quantile(max(y), 0.8) <= 2"]}
    result = rsmcore.optimize(simulate, BASE | limit)
    assert 1.6 < result.inputs["a"] < 2 - 0.8416 * 0.1 + 0.03
    assert result.outputs["integral(y)"].mean == pytest.approx(result.inputs["a"] * 4 / 3, abs=0.15)


def test_measurements_may_be_unsorted_repeated_and_of_plain_outputs():
    match = {
        "y": {"at": [3, 0.5, 0.5], "values": [-1, 4, 2], "sd": "50%"},
        "p": {"values": [9, 12], "sd": [1, 2]},
    }
    assert made(TENT | {"p": 10}, match=match).outputs["chi_square"] == 1 + 0.25 + 1 + 1 + 1


def test_a_run_that_ends_before_the_last_measurement_has_failed():
    run = made(TENT, match={"y": {"at": [1, 6], "values": [0, 0]}})
    assert "ends at t = 4, before the last measurement at 6" in run.error
    assert unpacked(run.curves)["y"].tolist() == TENT["y"]


def test_dated_measurements_meet_dates_or_a_counted_axis():
    match = {"at": ["2024-02-29T12:00", datetime.date(2024, 3, 3)], "values": [0, 0], "sd": 1}
    dated = TENT | {"t": np.datetime64("2024-02-29") + np.array(TENT["t"])}
    hours = TENT | {"t": [0, 24, 48, 96]}
    counted = match | {"origin": "2024-02-29", "unit": "h"}
    assert made(dated, match={"y": match}).outputs["chi_square"] == 9 + 2.25
    assert made(hours, match={"y": counted}).outputs["chi_square"] == 9 + 2.25
    assert 'origin = "2024-02-29' in made(hours, match={"y": match}).error


def test_a_point_is_run_under_each_condition_that_was_measured():
    match = {"p": {"values": [1, 5, 7], "sd": 1, "load": [2, 1, 2], "gas": ["b", "a", "b"]}}
    conditions = {"load": [1, 2], "gas": ["a", "b"]}
    keys = {"match": match, "conditions": conditions, "constraints": ["p <= 1"]}
    study = rsmcore.load_study(rsmcore.load_study(BASE | keys))
    requests = Loop(study).design().requests[:2]
    assert [r.arguments for r in requests] == [{"load": 1, "gas": "a"}, {"load": 2, "gas": "b"}]
    runs = [finished(r, {"p": 2.0 * r.arguments["load"]}, Needs.of(study)) for r in requests]
    history = history_of(Formulation.of(study), runs[::-1])
    assert history.residuals.tolist() == [[-3, 3, -3]] and history.y.tolist() == [[27, 3]]
