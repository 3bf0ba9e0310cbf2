"""Fitting inputs to measurements: the search, the intervals and the verdicts."""

import numpy as np
import pytest
from scipy import optimize, stats

import rsmcore

T = np.linspace(0, 10, 25)
RANGES = {"a": {"low": 0.5, "high": 10}, "k": {"low": 0.02, "high": 2}}


def decay(a, k):
    return {"t": T, "y": a * np.exp(-k * T)}


def measured(seed=0, sd=0.1, rho=0.0):
    errors = np.random.default_rng(seed).normal(0, sd, len(T))
    for j in range(1, len(T)):
        errors[j] = rho * errors[j - 1] + np.sqrt(1 - rho**2) * errors[j]
    return decay(4, 0.3)["y"] + errors


def fit(simulate, values, inputs=RANGES, sd=0.1, at=T, earlier=(), **keys):
    match = {"y": {"at": at, "values": values, "sd": sd}}
    study = {"budget": 12 * (len(inputs) + 1), "inputs": inputs, "curves": {"y": "t"}}
    return rsmcore.optimize(simulate, study | {"match": match} | keys, earlier=earlier)


def by_scipy(values, **keys):
    return optimize.curve_fit(lambda _, a, k: decay(a, k)["y"], T, values, (4, 0.3), **keys)


def test_nist_danwood():
    """Daniel and Wood (1980), with the certified values of NIST's reference data sets."""
    x = np.array([1.309, 1.471, 1.490, 1.565, 1.611, 1.680])
    y = [2.138, 3.421, 3.597, 4.340, 4.882, 5.660]
    inputs = {"b1": {"low": 0.1, "high": 3}, "b2": {"low": 1, "high": 10}}
    found = fit(lambda b1, b2: {"t": x, "y": b1 * x**b2}, y, inputs, None, x).calibration
    for name, value, sd in [("b1", 0.76886226, 0.018281974), ("b2", 3.8604056, 0.051726611)]:
        assert found["inputs"][name]["estimate"] == pytest.approx(value, abs=sd / 5)
        margin = (found.inputs[name].high - found.inputs[name].low) / 2
        assert margin == pytest.approx(stats.t.ppf(0.975, 4) * sd, rel=0.03)
    assert found.fit == "unknown" and found.series[0].sd[0] == pytest.approx(0.03285311, rel=0.01)


def test_it_agrees_with_scipy_and_leaves_runs_unspent():
    result = fit(decay, measured(), budget=200)
    best, covariance = by_scipy(measured(), sigma=np.full(len(T), 0.1), absolute_sigma=True)
    sd, found = np.sqrt(np.diag(covariance)), result.calibration
    assert np.all(np.abs(list(result.inputs.values()) - best) < sd / 5)
    assert [each.sd for each in found.inputs.values()] == pytest.approx(sd, rel=0.03)
    assert found.correlation["a"]["k"] == pytest.approx(covariance[0, 1] / sd.prod(), abs=0.02)
    assert (found.fit, found.unidentified, found.trusted) == ("adequate", [], True)
    assert result.runs < 60 and "The fit is adequate" in str(result)
    assert rsmcore.Result.model_validate(result.to_dict()) == result


def test_two_inputs_that_act_as_a_product_are_named_and_a_third_is_not():
    inputs = {"b": {"low": 0.5, "high": 5}, "c": {"low": 0.2, "high": 8}, "k": RANGES["k"]}
    result = fit(lambda b, c, k: decay(b * c, k), measured(sd=0.01), inputs, sd=0.01)
    _, covariance = by_scipy(measured(sd=0.01), sigma=np.full(len(T), 0.01), absolute_sigma=True)
    assert result.calibration.unidentified == ["b", "c"] and "identify b and c" in str(result)
    assert result.calibration.inputs["k"].sd == pytest.approx(covariance[1, 1] ** 0.5, rel=0.05)


def test_an_idle_input_is_not_identified():
    inputs = RANGES | {"idle": {"low": 0, "high": 1}}
    found = fit(lambda a, k, idle: decay(a, k), measured(), inputs).calibration
    assert found.unidentified == ["idle"] and found.inputs["idle"].high == 1


@pytest.mark.parametrize("sd", [0.1, None])
def test_a_model_that_misses_is_called_inadequate(sd):
    result = fit(decay, measured() + 0.3 * np.sin(1.5 * T), sd=sd)
    assert result.calibration.fit == "inadequate" and not result.calibration.trusted
    assert "cannot be trusted" in str(result)


def test_correlated_errors_widen_the_intervals_towards_their_true_width():
    slopes = np.exp(-0.3 * T)[:, None] * np.c_[np.ones(len(T)), -4 * T] / 0.1
    moved, lags = np.linalg.pinv(slopes), np.abs(np.subtract.outer(*[np.arange(len(T))] * 2))
    true, naive = (np.sqrt((moved @ rho**lags @ moved.T)[1, 1]) for rho in (0.7, 0.0))
    found = [fit(decay, measured(seed, rho=0.7)).calibration.inputs["k"].sd for seed in range(7)]
    assert true > 1.7 * naive and np.median(found) == pytest.approx(true, rel=0.25)


def test_a_wrong_first_basin_is_left():
    def wave(w):
        return {"t": T, "y": np.sin(w * T)}

    for seed in range(4):
        inputs = {"w": {"low": 0.2, "high": 3, "start": 2.8}}
        result = fit(wave, wave(0.9)["y"], inputs, budget=50, seed=seed)
        assert result.inputs["w"] == pytest.approx(0.9, abs=0.003)


def test_a_second_fit_that_is_as_good_is_reported():
    inputs = {"a": {"low": -8, "high": 8, "start": 1}, "k": RANGES["k"]}
    result = fit(lambda a, k: decay(a * a / 4, k), measured(), inputs, budget=80)
    assert result.inputs["a"] == pytest.approx(4, abs=0.1) and not result.calibration.trusted
    assert result.calibration.alternatives[0]["a"] == pytest.approx(-4, abs=0.1)


def test_a_noisy_simulator_is_fitted_by_its_mean():
    def noisy(a, k, rng):
        return decay(a * (1 + rng.normal(0, 0.2)), k)

    best, covariance = by_scipy(measured(), sigma=np.full(len(T), 0.1), absolute_sigma=True)
    found = fit(noisy, measured(), budget=200).calibration
    # 200 runs leave at least 0.2 * 4 / sqrt(200) in a, which the interval must count.
    assert found.inputs["a"].estimate == pytest.approx(best[0], abs=0.2)
    assert 1 < found.inputs["a"].sd / np.sqrt(covariance[0, 0] + 0.8**2 / 200) < 2
    assert found.fit == "adequate" and found.unidentified == []


@pytest.mark.parametrize("limit", ["last(y) >= 0.4", "a * k <= 1", "a + 10*k <= 6.5"])
def test_a_constraint_is_kept_at_the_least_cost(limit):
    room = {
        "last(y) >= 0.4": lambda p: p[0] * np.exp(-10 * p[1]) - 0.4,
        "a * k <= 1": lambda p: 1 - p[0] * p[1],
        "a + 10*k <= 6.5": lambda p: 6.5 - p[0] - 10 * p[1],
    }[limit]
    best = optimize.minimize(
        lambda p: np.sum((decay(*p)["y"] - measured()) ** 2),
        (3.5, 0.2),
        constraints={"type": "ineq", "fun": room},
    )
    result = fit(decay, measured(), constraints=[limit], budget=60)
    assert room(list(result.inputs.values())) >= 0 and result.feasible == "yes"
    assert result.outputs["chi_square"].mean < 100 * best.fun + 1


def test_a_constraint_on_a_noisy_output_is_confirmed():
    def noisy(a, k, rng):
        return decay(a, k) | {"load": a + rng.normal(0, 0.1)}

    result = fit(noisy, measured(), constraints=["load <= 3.8"], budget=120)
    assert 3.65 < result.inputs["a"] < 3.8
    assert result.feasible == "yes" and result.confirmation_runs == 12


def test_several_experiments_separate_what_one_cannot():
    def simulate(a, k, load):
        return {"p": a + k * load}

    match = {"p": {"values": [4.3, 4.5, 5.6], "sd": 0.1}}
    study = {"budget": 90, "inputs": RANGES, "match": match, "conditions": {"load": [1, 2, 5]}}
    result = rsmcore.optimize(simulate, study)
    line, covariance = np.polyfit([1, 2, 5], match["p"]["values"], 1, cov="unscaled")
    assert result.inputs == pytest.approx({"k": line[0], "a": line[1]}, abs=0.005)
    assert result.calibration.inputs["k"].sd == pytest.approx(0.1 * covariance[0, 0] ** 0.5, 1e-3)


def test_whole_numbers_categories_and_failures():
    def simulate(a, k, law):
        if k > 0.6:
            raise ValueError("too stiff")
        return decay(a, k) if law == "exponential" else {"t": T, "y": a / (1 + k * T)}

    inputs = RANGES | {"a": {"low": 1, "high": 12, "integer": True}}
    inputs |= {"law": {"values": ["hyperbolic", "exponential"]}}
    result = fit(simulate, measured(), inputs, budget=80, simulator={"retries": 0})
    assert result.inputs == {"a": 4, "k": pytest.approx(0.3, abs=0.015), "law": "exponential"}


def test_thousands_of_measurements_lose_nothing_to_the_reduction():
    t = np.linspace(0, 10, 3000)
    values = 4 * np.exp(-0.3 * t) + np.random.default_rng(1).normal(0, 0.1, len(t))
    result = fit(lambda a, k: {"t": t, "y": a * np.exp(-k * t)}, values, at=t)
    _, _, facts, *_ = optimize.curve_fit(
        lambda t, a, k: a * np.exp(-k * t), t, values, full_output=True
    )
    assert result.outputs["chi_square"].mean == pytest.approx(
        100 * sum(facts["fvec"] ** 2), abs=0.05
    )


def test_earlier_curves_serve_new_measurements():
    first = fit(decay, measured(1))
    again = fit(decay, measured(2), earlier=first.history, budget=14)
    assert list(again.inputs.values()) == pytest.approx(by_scipy(measured(2))[0], rel=0.005)


def test_too_few_measurements_or_runs_claim_nothing():
    study = {"budget": 30, "inputs": {"a": RANGES["a"]}, "match": {"p": {"values": [4.0]}}}
    found = rsmcore.optimize(lambda a: {"p": a * a}, study).calibration
    assert found.inputs["a"].estimate == pytest.approx(2) and found.inputs["a"].low is None
    cut = fit(decay, measured(sd=0.001), sd=0.001, budget=8)
    assert not cut.calibration.trusted and cut.optimality == "inconclusive"


def test_rounded_outputs_do_not_pass_for_information():
    def rounded(a, k):
        return {"t": T, "y": decay(a, k)["y"].round(2)}

    inputs = {"b": {"low": 0.5, "high": 5}, "c": {"low": 0.2, "high": 8}, "k": RANGES["k"]}
    values = measured(sd=0.03)
    _, covariance = by_scipy(values, sigma=np.full(len(T), 0.03), absolute_sigma=True)
    found = fit(rounded, values, sd=0.03, budget=50).calibration
    sd = [each.sd for each in found.inputs.values()]
    assert sd == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.15)
    product = fit(lambda b, c, k: rounded(b * c, k), values, inputs, sd=0.03, budget=60)
    assert product.calibration.unidentified == ["b", "c"]


def test_data_that_is_one_run_of_a_random_system_gets_that_run_s_scatter():
    def walk(a, k, rng):
        return {"t": T, "y": decay(a, k)["y"] + rng.normal(0, 0.1, len(T)).cumsum()}

    values = walk(4, 0.3, np.random.default_rng(5))["y"]
    result = fit(walk, values, sd=0.01, budget=120)
    assert result.calibration.fit == "adequate" and "one such run" in str(result)
    assert result.calibration.inputs["k"].low < 0.3 < result.calibration.inputs["k"].high
