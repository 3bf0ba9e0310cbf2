"""The hard set against its published figures, and the record of the peers. No method runs here."""

import math
import shutil
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks.compare import cache, claims, peers, record, statistics
from benchmarks.compare.peers.trace import Trace
from benchmarks.compare.plan import FIRST_SEED, main_cell
from benchmarks.compare.problems import PROBLEMS

HARD = [p for p in PROBLEMS.values() if p.family == "hard" and not p.variant_of]
needs_epanet = pytest.mark.skipif(not find_spec("wntr"), reason="needs wntr")


def test_half_of_the_hard_set_is_held_out_in_a_module_of_its_own():
    from benchmarks.compare.problems import hard_unseen

    assert [p for p in HARD if p.held_out] == hard_unseen.PROBLEMS
    assert 2 * len(hard_unseen.PROBLEMS) == len(HARD) >= 12


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("gramacy", 0.5998),
        ("hartmann", -3.32237),
        ("spring", 0.012665),
        ("truss", 263.8958),
        ("keane", 0.821884),
        ("branin", 0.397887),
        ("gardner", -2),
        ("beam", 1.724852),
        ("g08", 0.095825),
        ("ackley", 0),
        ("reducer", 2994.471066),
        ("townsend", -2.0239884),
        ("vessel", 5885.3328),
        ("g09", 680.630057),
        ("goldstein-price", 3),
        pytest.param("two-loop", 419_000, marks=needs_epanet),
    ],
)
def test_the_optimum_is_feasible_and_has_its_published_value(name, published):
    problem = PROBLEMS[name]
    score = problem.score(problem.optimum)
    assert score["loss"] == 0
    assert problem.goals[0].value(score["means"]) == pytest.approx(published, rel=1e-4)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_amplifier_agrees_with_its_hand_calculation():
    problem = PROBLEMS["amplifier"]
    first, second = (problem.simulate(problem.point(problem.box.start), seed) for seed in (1, 2))
    # The divider takes 0.23 mA, and puts about 0.36 V across the emitter's 150 ohms.
    assert first["power_mw"] == pytest.approx(12 * (0.23 + 2.4), rel=0.2)
    assert first["power_mw"] != second["power_mw"]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("name", ["regulator", "shifter"])
def test_a_new_circuit_starts_feasible_and_tens_of_times_worse_than_its_best(name):
    problem = PROBLEMS[name]
    assert 20 < problem.score(problem.point(problem.box.start))["loss"] < 100


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_the_bracket_agrees_with_beam_theory():
    load, modulus, rolled = 1 + np.random.default_rng(0).normal(0, (0.05, 0.03, 0.02))
    load, modulus, width, depth, length = 2000 * load, 210e3 * modulus, 6 * rolled, 60, 600
    plate = {"root": depth, "middle": depth, "tip": depth, "inner": 6, "outer": 6}
    found = PROBLEMS["bracket"].simulate(plate, 0)
    sag = 4 * load * length**3 / (modulus * width * depth**3)
    assert found["sag_mm"] == pytest.approx(sag, rel=0.03)
    # Prandtl's lateral buckling load. It is a lower bound, since the root cannot warp.
    critical = 4.013 * modulus * depth * width**3 / np.sqrt(12 * 3 * 2.6) / length**2
    assert 1 < found["buckling"] * load / critical < 1.15
    hertz = 0.1615 * width / length**2 * np.sqrt(modulus / 7.85e-9)
    assert found["frequency_hz"] == pytest.approx(hertz, rel=0.1)


def test_a_circuit_is_infeasible_only_where_it_clearly_misses_a_limit():
    problem = PROBLEMS["amplifier"]
    means = {"power_mw": 1, "gain_db": 21, "gain_20": 19.9, "gain_hi": 21, "vce": 4, "headroom": 4}
    assert problem.loss(means, leeway=np.full(5, 0.05)) == math.inf
    assert problem.show(problem.loss(means, leeway=np.full(5, 0.2))) == "2.00×"


def test_the_peers_get_logarithms():
    box = PROBLEMS["amplifier"].box
    assert box.from_unit(np.full(5, 0.5)) == pytest.approx(np.sqrt(box.low * box.high))
    assert box.to_unit(np.sqrt(box.low * box.high)) == pytest.approx([0.5] * 5)
    short = replace(PROBLEMS["two-loop"], simulate=lambda *_: {"cost": 1, "margin": 1 - math.e})
    assert Trace(short, 5, 0).run(np.ones(8)) == pytest.approx([1, 1])


def test_a_standing_needs_enough_repeats_to_be_told():
    assert statistics.standing([1, 2, 3, 4, 5], [6, 7, 8]) == "ahead"
    assert statistics.standing([math.inf] * 5, [4, 5, 6, 7, 8]) == "behind"
    assert statistics.standing([1, 2, 3, 4, 9], [6, 7, 8]) == "level"
    assert statistics.standing([1, 2, 3, 4, 5], [6, 7]) == "too few repeats"


def test_no_one_win_decides_the_ratio():
    pairs = [([0.0] * 3, [math.inf] * 3), ([10] * 3, [1] * 3)]
    assert statistics.median_ratio(pairs).value == pytest.approx(1)


def test_claims_are_counted_against_the_truth():
    def campaign(verdict, loss):
        intervals = {"f": [-3, -2], "norm": [0.9, 0.9]}
        said = {"verdict": verdict, "optimality": "consistent", "intervals": intervals}
        means = {"f": -2.5 if verdict == "yes" else -1, "norm": 0.9}
        return PROBLEMS["hartmann"], said | {"point": {"x1": 0}, "loss": loss, "means": means}

    made = [campaign("yes", math.inf), campaign("yes", 1.5), campaign("no", 0.1)]
    made.append((PROBLEMS["hartmann"], {"point": None, "loss": math.inf}))
    assert [(sum(column), len(column)) for column in claims.events(made)] == [
        (1, 4),
        (2, 4),
        (1, 4),
        (1, 4),
        (2, 3),
    ]


def test_a_finished_search_is_recorded_and_outlasts_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BENCHMARK_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(record, "FOLDER", tmp_path)
    (tmp_path / "hard.csv").touch()
    problem = PROBLEMS["gramacy"]
    cell = main_cell(problem, "ax")
    x = [[0.5, 0.5], [0.1, 0.1], [0.9, 0.2], [0.2, 0.9]]
    y = [problem.responses(problem.true_means(problem.point(p))).tolist() for p in x]
    trace = {"x": x, "y": y, "cpu": [7.0] * cell.budget, "answer": x[1]}
    cache.cached(peers.trace_key(problem, "ax", cell.budget, FIRST_SEED), lambda: trace)
    record.keep_peers()
    shutil.rmtree(tmp_path / "cache")
    kept = record.peer_repeats(cell)
    assert kept["own"] == [{"loss": pytest.approx(1 / 0.5998 - 1, abs=1e-3), "cpu": 7}]
    assert kept["its model"][0]["loss"] == math.inf


@needs_epanet
def test_the_unseen_network_has_the_published_head_at_its_published_design():
    from benchmarks.compare.problems.hard_unseen import _NEW_YORK, _new_york

    cost, diameters = _new_york(np.array([*[0] * 6, 144, *[0] * 8, 96, 96, 84, 72, 0, 72]))
    assert cost == pytest.approx(38.64, abs=0.005)
    assert _NEW_YORK._replace(spread=0).margin(diameters, 0) == pytest.approx(0.05, abs=0.01)
    assert PROBLEMS["new-york"].score(PROBLEMS["new-york"].optimum)["loss"] == 0
