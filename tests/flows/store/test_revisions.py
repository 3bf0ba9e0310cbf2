"""A campaign that changes its mind, driven by ask and tell."""

import json
import shutil

import numpy as np
import pytest

import rsmflow
from rsmcore import InputError, StudyError
from rsmflow.store import disk
from rsmflow.store.campaign import Campaign
from rsmflow.store.sweeping import unfinished

X, Y = {"low": 0, "high": 4}, {"low": 0, "high": 4}
STUDY = {"minimize": "cost", "budget": 24, "inputs": {"x": X, "y": Y}}


def model(x, y, seed, depth=2.0, rule="a"):
    """The least cost is 0, at x = 5, y = 1, depth = 3 and rule a; wait <= 2 means x <= 2."""
    noise = np.random.default_rng(seed).normal(0, 0.02, 3)
    cost = (x - 5) ** 2 + (y - 1) ** 2 + (depth - 3) ** 2 + "abc".index(rule)
    return {"cost": cost + noise[0], "wait": x + noise[1], "other": (x - 1) ** 2 + y + noise[2]}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def made(requests, simulate=model):
    return {r.run: simulate(**r.inputs, **r.arguments, seed=r.seed) for r in requests}


def work(out, study=None, simulate=model, rounds=99, **options):
    requests = rsmflow.ask(study, out, **options) if study else rsmflow.ask(out, **options)
    while requests and (rounds := rounds - 1) >= 0:
        rsmflow.tell(out, made(requests, simulate))
        requests = rsmflow.ask(out)
    return Campaign(out).result()


def files(out):
    return {path.name: path.read_bytes() for path in out.glob("runs/*.json")}


@pytest.fixture(scope="module")
def _first(tmp_path_factory):
    out = tmp_path_factory.mktemp("first") / "out"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rsmflow.report.write_report", lambda folder: None)
        return out, work(out, STUDY)


@pytest.fixture
def first(_first, out):
    """A finished campaign in `out`, and its result."""
    shutil.copytree(_first[0], out)
    return _first[1]


def inputs(**changes):
    return {"inputs": STUDY["inputs"] | changes}


REVISED = {
    "wider": (inputs(x=X | {"high": 8}), {"x": 5, "y": 1}),
    "narrower": (inputs(x=X | {"high": 2}), {"x": 2, "y": 1}),
    "fixed": (inputs(y={"low": 3, "high": 3}), {"x": 4, "y": 3}),
    "added": (inputs(depth={"low": 1, "high": 5, "was": 2}), {"x": 4, "y": 1, "depth": 3}),
    "category": (inputs(rule={"values": ["b", "a"], "was": "a"}), {"x": 4, "y": 1, "rule": "a"}),
    "limit": ({"constraints": ["wait <= 2"]}, {"x": 2, "y": 1}),
    "objective": ({"minimize": "other"}, {"x": 1, "y": 0}),
    "grsm": ({"method": "grsm"}, {"x": 4, "y": 1}),
    "classic": ({"method": "classic"}, {"x": 4, "y": 1}),
    "global": ({"method": "global"}, {"x": 4, "y": 1}),
    "argument": ({"simulator": {"arguments": {"depth": 2.0}}}, {"x": 4, "y": 1}),
}


@pytest.mark.parametrize(("change", "best"), REVISED.values(), ids=REVISED)
def test_a_revised_study_keeps_the_runs_and_finds_its_own_answer(out, first, change, best):
    before, study = files(out), STUDY | change | {"budget": 48}
    with pytest.raises(StudyError, match="--revise"):
        rsmflow.ask(study, out)
    result = work(out, study, revise=True, why="second thoughts")
    assert result.inputs == pytest.approx(best, abs=0.4)
    assert before.items() < files(out).items()
    data = rsmflow.open_campaign(out)
    assert data.run.values.tolist() == list(range(result.runs)) and result.runs <= 48
    assert data.revision.values.tolist() == [0] * first.runs + [1] * (result.runs - first.runs)
    assert not set(data.seed.values[: first.runs]) & set(data.seed.values[first.runs :])
    fresh = [r for r in result.history if r.revision and r.purpose == "confirm"]
    assert result.confirmation_runs == sum(r.inputs == result.inputs for r in fresh) > 1
    (revision,) = json.loads((out / "result.json").read_text())["revisions"]
    assert (revision["why"], revision["runs_before"]) == ("second thoughts", first.runs)
    assert revision["answer"]["inputs"] == first.inputs
    assert work(out, study) == result  # no further flag is needed


@pytest.mark.parametrize(
    ("change", "words"),
    [(inputs(depth={"low": 1, "high": 5}), "was = "), ({"inputs": {"x": X}}, "varied y")],
)
def test_a_study_that_leaves_the_runs_without_meaning_is_refused(out, first, change, words):
    with pytest.raises(StudyError, match=words):
        rsmflow.ask(STUDY | change, out, revise=True)
    assert Campaign(out).result() == first


def test_without_fresh_runs_nothing_is_certified(out, first):
    study = STUDY | {"constraints": ["wait <= 9"], "budget": 24}
    assert first.runs == 24
    result = work(out, study, revise=True)
    assert (result.feasible, result.confirmation_runs) == ("undecided", 0)
    assert "No fresh run confirms" in str(result)
    assert work(out, budget=30).feasible == "yes"


def test_names_and_units_need_no_revision(out, first):
    study = STUDY | {"formulas": {"both": "x + y"}, "units": {"x": "m"}, "time_limit": "1h"}
    assert work(out, study) == first
    data = rsmflow.open_campaign(out)
    assert np.allclose(data.both, data.x + data.y) and data.x.attrs["units"] == "m"


def test_runs_that_a_revision_withdraws_can_still_be_told(out):
    asked = rsmflow.ask(STUDY, out)
    rsmflow.tell(out, made(asked[:2]))
    now = rsmflow.ask(STUDY | inputs(x=X | {"high": 1.9}), out, revise=True)
    assert all(request.inputs["x"] <= 1.9 for request in now)
    withdrawn = [request for request in asked[2:] if request not in now]
    rsmflow.tell(out, made(withdrawn[:1]))
    result = work(out)
    numbers = [run.run for run in result.history]
    assert withdrawn[0].run in numbers and not {r.run for r in withdrawn[1:]} & set(numbers)
    assert len(numbers) == result.runs <= 24 and result.inputs["x"] <= 1.9


def test_excluded_runs_count_nowhere_and_give_their_budget_back(out):
    def bad_mesh(x, y, seed):
        return model(x, y, seed) | {"cost": -100.0 - x}

    work(out, STUDY, bad_mesh, rounds=1)
    bad = [run.run for run in Campaign(out).progress.runs]
    work(out, rounds=2)
    rsmflow.exclude(out, bad, why="old mesh")
    assert Campaign(out).result().outputs["cost"].mean > 0  # at once, with no driver
    result = work(out)
    assert result.inputs == pytest.approx({"x": 4, "y": 1}, abs=0.3)
    assert not {run.run for run in result.history} & set(bad)
    data = rsmflow.open_campaign(out)
    assert data.run[data.excluded].values.tolist() == bad and set(data.run_why.values) == {
        "",
        "old mesh",
    }
    assert 24 < data.sizes["run"] == result.runs + len(bad) <= 24 + len(bad)
    assert float(rsmflow.WhatIf(out).predict(x=2, y=2).cost) == pytest.approx(11, abs=2)
    rsmflow.exclude(out, data.run[data.excluded], undo=True)
    assert not rsmflow.open_campaign(out).excluded.any()
    assert len(work(out).history) == data.sizes["run"]


def test_an_exclusion_that_is_undone_at_once_leaves_the_answer(out, first):
    (out / "report.html").write_text("<body>Finished</body>")
    rsmflow.exclude(out, [1, 2], why="a slip")
    assert not (out / "result.json").exists() and unfinished(out.parent) == [out]
    assert "out of date" in (out / "report.html").read_text()
    assert rsmflow.exclude(out, 1) is None
    rsmflow.exclude(out, [1, 2], undo=True)
    result = work(out)
    assert (result.inputs, result.outputs, result.runs) == (first.inputs, first.outputs, first.runs)
    assert [revision.kind for revision in result.revisions] == ["exclude", "undo"]
    assert unfinished(out.parent) == []


def test_retry_makes_the_failed_runs_again_for_free(out):
    asked = rsmflow.ask(STUDY, out)
    rsmflow.tell(out, made(asked) | {1: None, 2: None})
    rsmflow.retry(out)
    assert rsmflow.retry(out) is None
    result = work(out)
    again = [(r.inputs, r.seed) for r in result.history if r.purpose == "retry"]
    assert again == [(r.inputs, r.seed) for r in asked[1:3]]
    assert result.failed_runs == 0 and rsmflow.open_campaign(out).sizes["run"] == result.runs + 2


def test_a_tried_design_is_asked_for_at_once_and_spends_the_budget(out):
    best = work(out, STUDY, rounds=1).inputs
    rsmflow.enqueue(out, {"x": 1.5}, runs=3)
    tried = [request for request in rsmflow.ask(out) if request.purpose == "try"]
    assert [request.inputs for request in tried] == [best | {"x": 1.5}] * 3
    assert len({request.seed for request in tried}) == 3
    assert work(out).runs <= 24


def test_a_try_after_the_budget_is_spent_is_made_and_leaves_the_answer(out, first, cli):
    assert cli("try", out, "x=1.5", "y=2", "--runs", 2)[0] == 0
    result = work(out)
    assert [run.inputs for run in result.history[24:]] == [{"x": 1.5, "y": 2}] * 2
    assert (result.inputs, result.outputs) == (first.inputs, first.outputs)
    assert "the mean of 2 run(s) is cost = 14.2" in result.rounds[-2].verdict.reason


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["exclude", "90-92"], "no finished run 90-92"),
        (["exclude", "5-3"], "rising range"),
        (["exclude"], "Name the runs"),
        (["exclude", "-1"], "no finished run -1"),
        (["retry", "x"], "no run number"),
        (["try", "z=1"], "no input 'z'"),
        (["try", "x=9"], "break x <= 4"),
        (["try", "x=nan"], "must be a number"),
        (["try", "x"], "NAME=VALUE"),
        (["try", "x=1", "--runs", "0"], "from 1"),
    ],
)
def test_bad_input_changes_nothing(out, first, cli, words, message):
    status, output = cli(words[0], out, *words[1:])
    assert status == 2 and message in output
    assert Campaign(out).finished


def test_python_refuses_what_is_no_run_number(out, first):
    for runs in ("10", [1.5], [True], None):
        with pytest.raises(InputError, match="run numbers"):
            rsmflow.exclude(out, runs)


def test_the_report_shows_the_history_and_the_units(out, first, pictures):
    study = STUDY | inputs(x=X | {"high": 3}) | {"budget": 36, "units": {"x": "mm"}}
    work(out, study, revise=True, why="<too> wide")
    page = (out / "report.html").read_text()
    assert "inputs.x.high was 4, and is now 3 (&lt;too&gt; wide)" in page and "x (mm)" in page
    assert "Not finished" not in page


def test_a_try_that_a_later_revision_rules_out_is_not_made_and_says_so(out, first, caplog):
    rsmflow.enqueue(out, {"x": 3.5})
    asked = rsmflow.ask(STUDY | inputs(x=X | {"high": 3}) | {"budget": 36}, out, revise=True)
    assert "no longer allows those inputs" in caplog.text
    assert all(request.inputs["x"] <= 3 for request in asked)


def test_status_shows_the_history(out, first, cli):
    assert "20 of 24 runs still count" in cli("exclude", out, "3-5", 7, "--why", "old mesh")[1]
    output = cli("status", out)[1]
    assert "After 24 runs: excluded runs 3-5, 7 (old mesh). Until then: cost = " in output
    assert "20/24 runs" in output


@pytest.mark.parametrize("writes", range(7))
def test_a_kill_leaves_the_campaign_before_the_revision_or_after_it(
    out, first, monkeypatch, writes
):
    study, write, count = STUDY | inputs(x=X | {"high": 8}) | {"budget": 40}, disk.write, []

    def mortal(*arguments, **options):
        if len(count) == writes:
            raise KeyboardInterrupt
        count.append(write(*arguments, **options))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(disk, "write", mortal)
        rsmflow.ask(study, out, revise=True)
    campaign = Campaign(out)
    now = campaign.study.inputs["x"].high, campaign.budget, len(campaign.revisions)
    assert (*now, campaign.finished) == ((8, 40, 1, False) if writes else (4, 24, 0, True))
    assert rsmflow.ask(study, out, revise=True)[0].run == 24 and len(Campaign(out).revisions) == 1


def test_a_lost_round_costs_no_run_and_is_named(out, first, caplog):
    rsmflow.exclude(out, [3])
    result = work(out, budget=34)
    for path in sorted(out.glob("rounds/*.json")):
        whole = path.read_bytes()
        path.write_bytes(b"")
        data = rsmflow.open_campaign(out)
        assert data.sizes["run"] == result.runs + 1 and path.name in caplog.text
        assert work(out) == result
        path.write_bytes(whole)
