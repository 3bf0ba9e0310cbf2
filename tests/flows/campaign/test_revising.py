"""Outages, time limits and revisions, under a real driver."""

import json
import tomllib

import pytest

import rsmflow
from campaigning import essence, key_of, wait_for
from rsmcore import CampaignError
from rsmflow.store.campaign import Campaign
from rsmflow.store.status import status_of
from rsmflow.store.sweeping import reason_to_leave, unfinished

NO_RETRIES = "retries = 0"


@pytest.fixture(autouse=True)
def _brief_pauses(monkeypatch):
    monkeypatch.setattr("rsmflow.campaign.outage._PAUSES", (0.1, 0.1))


def go_down_at(project, background, run, **options):
    """A campaign in which every run fails, from this one on."""
    project.plan(hold=[run])
    campaign = background(rsmflow.run, project.study, project.out, workers=1, **options)
    wait_for(lambda: project.started(run) or campaign.done())
    project.plan(raise_="all")
    return campaign


def test_an_outage_costs_nothing_and_leaves_no_trace(project, background):
    project.write_study(tables=NO_RETRIES)
    campaign = go_down_at(project, background, project.expected().history[1])
    with pytest.raises(CampaignError, match=r"(?s)An outage.*no licence"):
        campaign.result()
    status = status_of(Campaign(project.out))
    assert (status.state, status.runs, status.failed_runs, status.setbacks) == ("failed", 1, 0, 0)
    assert reason_to_leave(project.out) is None
    project.plan()
    rsmflow.resume(project.out, workers=1)
    project.assert_as_undisturbed()


def test_an_outage_across_rounds_is_waited_out_and_its_runs_are_retried(
    project, background, monkeypatch, capsys
):
    monkeypatch.setattr("rsmflow.campaign.outage._PAUSES", (0.2,) * 500)
    project.write_study(30, top="parallel = 1", tables=NO_RETRIES)
    first = next(run for run in project.expected().history if run.iteration == 2)
    campaign = go_down_at(project, background, first)
    wait_for(lambda: "this is an outage" in capsys.readouterr().out or campaign.done())
    project.plan()
    result = campaign.result()
    assert result.failed_runs == 0 and result.confirmation_runs and result.runs <= 30
    (revision,) = result.revisions
    assert revision.kind == "outage" and first.run in revision.runs and "licence" in revision.why
    assert key_of(first) in map(key_of, result.history)


def test_bad_designs_are_no_outage(project, with_prefect, capsys):
    project.write_study(tables=NO_RETRIES)
    bad = [run for run in project.expected().history if run.iteration == 1][-3:]
    project.plan(raise_=bad)
    result = rsmflow.run(project.study, project.out, workers=1)
    assert "It works, so those runs failed for their own" in capsys.readouterr().out
    assert result.failed_runs >= 3 and not result.revisions
    assert not (project.out / "runs" / "-00001.json").exists()


def test_a_running_driver_takes_up_an_exclusion_and_a_try(project, background, cli):
    project.write_study(30)
    held = next(run for run in project.expected().history if run.iteration == 2)
    project.plan(hold=[held])
    campaign = background(rsmflow.run, project.study, project.out, workers=1)
    wait_for(lambda: project.started(held))
    before = project.stored()
    assert "takes it up at its next round" in cli("exclude", project.out, "0-1")[1]
    rsmflow.enqueue(project.out, {"d1": 2.0, "d2": -0.5}, runs=2)
    project.plan()
    result = campaign.result()
    assert [revision.kind for revision in result.revisions] == ["exclude", "try"]
    assert [r.inputs for r in result.history if r.purpose == "try"] == [{"d1": 2, "d2": -0.5}] * 2
    assert result.history[0].run == 2 and essence(project.stored()[: len(before)]) == essence(
        before
    )
    assert set(project.diary("start").values()) == {1}


@pytest.mark.parametrize("method", ["auto", "global"])  # the first wave of global must be cut
def test_a_time_limit_ends_on_a_confirmed_answer_and_the_next_start_goes_on(
    project, with_prefect, monkeypatch, method
):
    """The clock is the simulator's: each run takes an hour on it."""
    from rsmflow.campaign import session, time_limit

    class Hours(time_limit.TimeLimit):
        def __init__(self, began, end):
            start = project.diary("end").total()
            super().__init__(0, end - began, lambda: 3600 * (project.diary("end").total() - start))

        def saw(self, runs, *others):
            super().saw([run.model_copy(update={"duration": 3600}) for run in runs], *others)

        last_start = None

    monkeypatch.setattr(session, "TimeLimit", Hours)
    project.write_study(200, top='time_limit = "36h"')
    # A worker looks for a request to stop before each run, and the driver makes one within 0.2 s.
    with (project.home / "model.py").open("a") as model:
        model.write("\nquick = simulate\ndef simulate(d1, d2, seed):\n")
        model.write("    time.sleep(0.15)\n    return quick(d1, d2, seed)\n")
    study = tomllib.loads(project.study.read_text()) | {"method": method}
    made = 0
    for _ in range(2):
        result = rsmflow.run(study, project.out, base=project.home, workers=1)
        assert (result.stop_reason, result.intervals) == ("time", "confirmation")
        assert 26 < result.runs - made <= 36
        made = result.runs
        assert json.loads((project.out / "result.json").read_text())["stop_reason"] == "time"
        assert project.state() == "paused" and unfinished(project.home) == [project.out]
    assert set(project.diary("start").values()) == {1}
