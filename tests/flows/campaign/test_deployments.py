"""The shipped deployments on a real work pool, `rsmflow serve`, and what a schedule takes up."""

import json
import shlex
import signal
import tomllib
from datetime import UTC, datetime, timedelta

import pytest
import yaml

from campaigning import (
    DEPLOYMENTS,
    Project,
    ask,
    endings,
    key_of,
    on_loopback_only,
    states,
    wait_for,
)
from rsmcore.loop.loading import load_study
from rsmflow import flows
from rsmflow.campaign.opening import Where, from_study
from rsmflow.cli import _app
from rsmflow.cli.stop import stop
from rsmflow.store import opening
from rsmflow.store.sweeping import GIVE_UP, reason_to_leave


def abandon(project):
    """Leave a campaign as a driver does that dies at once."""
    with from_study(project.study, project.out, Where()) as opened:
        opened.stored.hold.begin(good_runs=0)


@on_loopback_only
def test_on_a_work_pool_the_schedule_alone_finishes_a_killed_campaign(project, with_prefect):
    api, history = with_prefect, project.expected().history
    # The worker makes the pool. `work-pool create` would have the server fetch a public index.
    pool = ["--pool", "rsmflow", "--type", "process", "--install-policy", "never"]
    eager = {"PREFECT_WORKER_QUERY_SECONDS": "1", "PREFECT_WORKER_PREFETCH_SECONDS": "0"}
    worker = project.start("prefect", "worker", "start", *pool, env=eager)
    worker.until(lambda: ask(api, "work_pools/filter"))
    words = ["--no-prompt", "deploy", "--all", "--prefect-file", DEPLOYMENTS / "prefect.yaml"]
    deploy = project.start("prefect", *words, env={"RSMFLOW_ROOT": str(project.home)})
    assert deploy.wait() == 0, deploy.output
    deployed = {found["name"]: found for found in ask(api, "deployments/filter")}

    def hasten_the_schedule():
        """Its next tick falls now, and the server looks at it now and not within a minute."""
        (schedule,) = deployed["scheduled"]["schedules"]
        path, now = f"deployments/{schedule['deployment_id']}", datetime.now(UTC)
        moved = schedule["schedule"] | {"anchor_date": (now + timedelta(seconds=1)).isoformat()}
        ask(api, f"{path}/schedules/{schedule['id']}", "PATCH", schedule=moved)
        ask(api, f"{path}/schedule", start_time=now.isoformat())

    def on_demand(until, **parameters):
        project.plan(hold=[until])
        path = f"deployments/{deployed['on-demand']['id']}/create_flow_run"
        run = ask(api, path, parameters=parameters | {"out": str(project.out), "workers": 1})
        worker.until(lambda: project.started(until))
        return run["id"]

    run = on_demand(history[1], study=str(project.study))
    ask(api, f"flow_runs/{run}/set_state", state={"type": "CANCELLING"})  # as the UI does
    worker.until(
        lambda: states(api, project.name) == ["CANCELLED"] and project.state() != "running"
    )
    assert reason_to_leave(project.out) == "it was stopped on purpose"

    on_demand(history[-1])
    project.driver().kill()
    worker.until(lambda: project.state() == "interrupted")
    before = {key_of(run): project.diary("start")[key_of(run)] for run in project.stored()}
    project.plan()
    hasten_the_schedule()
    worker.until(lambda: states(api, project.name) == ["CANCELLED", "CRASHED", "COMPLETED"])
    project.assert_as_undisturbed()
    assert before.items() <= project.diary("start").items()
    cards = ask(api, "artifacts/filter", artifacts={"key": {"like_": project.name}})
    assert len({card["key"] for card in cards}) == len(cards) > 3  # no stale ones
    logs = {"flow_run_id": {"any_": [run]}, "level": {"ge_": 40}}
    assert not ask(api, "logs/filter", logs=logs)  # a cancellation is no error
    tick = json.loads((project.out / "driver.json").read_text())["tick"]
    tick = ask(api, f"flow_runs/{tick}", "GET")
    assert tick["auto_scheduled"] and tick["deployment_id"] == deployed["scheduled"]["id"]
    ask(api, f"deployments/{deployed['scheduled']['id']}", "DELETE")


def test_serve_continues_a_campaign_across_its_own_restart(project, with_prefect):
    held = project.expected().history[6]
    project.plan(hold=[held])
    abandon(project)
    words = ["rsmflow", "serve", project.home, "--every", "1h", "--workers", 1]
    serve = project.start(*words)
    serve.until(lambda: project.started(held))
    serve.process.send_signal(signal.SIGTERM)  # as at a reboot
    serve.wait()
    wait_for(lambda: not project.processes())
    assert project.state() == "interrupted" and "Traceback" not in serve.output, serve.output

    project.plan()
    serve = project.start(*words)
    serve.until(lambda: endings(with_prefect, project.name) == ["CANCELLED", "COMPLETED"])
    project.assert_as_undisturbed()
    assert "Prefect UI: http://127.0.0.1" in serve.output


def test_a_tick_leaves_alone_what_is_running_stopped_or_failing(with_prefect, tmp_path):
    root = tmp_path / "root"
    running, stopped, failing, by_hand, left = (Project(root / str(n)) for n in range(5))
    for project in (stopped, failing, left):
        abandon(project)
    stop(stopped.out)
    (left.out / "campaign.json").unlink()  # its spare is enough
    (failing.home / "model.py").write_text("import a_package_that_was_removed")
    study = tomllib.loads(by_hand.study.read_text()) | {"simulator": {}}
    with opening.start(by_hand.out, opening.Source(study, by_hand.home)):
        pass
    with from_study(running.study, running.out, Where()) as opened:
        opened.stored.hold.begin(good_runs=0)
        ticks = [flows.sweep(str(root), workers=1, return_state=True) for _ in range(GIVE_UP)]
        assert reason_to_leave(running.out) == "it is running"
    # Its dead driver was the first setback.
    assert [tick.is_failed() for tick in ticks] == [True] * (GIVE_UP - 1) + [False]
    assert "a_package_that_was_removed" in reason_to_leave(failing.out)
    assert [project.diary("start") for project in (running, stopped, by_hand)] == [{}] * 3
    left.assert_as_undisturbed()


def test_a_time_limit_lets_the_run_under_way_end_and_no_other_begin(project, background, capsys):
    project.write_study(10)
    project.plan(hold="all")
    abandon(project)
    tick = background(flows.sweep, str(project.home), "1s", workers=1, return_state=True)
    wait_for(lambda: project.diary("start"))
    wait_for(lambda: "Stopping once" in capsys.readouterr().out)
    project.plan()
    assert tick.result().is_completed()
    assert project.state() == "paused" and len(project.stored()) == 1 == len(project.diary("start"))
    flows.sweep(str(project.home), workers=1)
    project.assert_as_undisturbed()
    assert set(project.diary("start").values()) == {1}


@pytest.mark.parametrize(
    ("flow", "parameters", "words"),
    [
        (flows.campaign, {"study": "study.toml"}, "must be an absolute path"),
        (flows.campaign, {}, "Give study"),
        (flows.sweep, {"root": ""}, "must be an absolute path"),  # RSMFLOW_ROOT was not set
        (flows.sweep, {"root": "/", "time_limit": "soon"}, "time_limit"),
    ],
)
def test_a_bad_parameter_fails_the_flow_run_with_its_reason(with_prefect, flow, parameters, words):
    state = flow(**parameters, return_state=True)
    assert state.is_failed() and words in state.message


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--every", "0"], "--every"), (["--time-limit", "x"], "--time-limit"), ([], "no folder")],
)
def test_serve_refuses_bad_input(cli, tmp_path, flags, words):
    status, text = cli("serve", tmp_path if flags else tmp_path / "missing", *flags)
    assert status == 2 and words in text


def test_the_other_set_ups_use_real_commands_and_keys():
    unit = (DEPLOYMENTS / "rsmflow.service").read_text()
    service = unit.partition("[Service]")[2].partition("[Install]")[0]
    assert "\nOOMPolicy=continue\n" in service and "\nEnvironment=PATH=" in service
    commands = [shlex.split(unit.partition("\nExecStart=")[2].splitlines()[0])]
    for manifest in yaml.safe_load_all((DEPLOYMENTS / "kubernetes/rsmflow.yaml").read_text()):
        if manifest["kind"] == "Deployment":
            commands += [c["command"] for c in manifest["spec"]["template"]["spec"]["containers"]]
    ours = [words[1:] for words in commands if words[0].endswith("rsmflow")]
    assert [_app([]).parse_args(w, exit_on_error=False)[0].__name__ for w in ours] == ["serve"] * 2
    study = load_study(tomllib.loads((DEPLOYMENTS / "slurm/study.toml").read_text()))
    assert study.cluster.kind == "slurm"
