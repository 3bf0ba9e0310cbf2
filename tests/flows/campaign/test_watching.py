"""What a Prefect server is told of campaigns, and the user's lasting server."""

import json
import re
import shutil
import socket
from pathlib import Path

import psutil
import pytest
from prefect import flow

import rsmflow
from campaigning import Project, ask, endings, flow_runs, states, wait_for
from rsmcore.results.revisions import ranges
from rsmflow import flows
from rsmflow.campaign import narration
from rsmflow.campaign.flow_runs import is_made_up
from rsmflow.campaign.lasting import LastingServer
from rsmflow.store.campaign import Campaign

UNSET = dict.fromkeys(["PREFECT_API_URL", "PREFECT_API_AUTH_STRING"])


def everything(api, kind, flow_run, secret=None):
    ours = {"flow_run_id": {"any_": [flow_run["id"]]}}
    return ask(api, f"{kind}/filter", secret=secret, **{kind: ours})


def test_spans_of_numbers_read_back():
    assert ranges([9, 0, 1, 2, 4, 5]) == "0-2, 4-5, 9"
    assert narration.from_spans("0-2, 4-5, 9") == {0, 1, 2, 4, 5, 9}
    assert narration.from_spans("") == set()


def test_only_a_name_that_prefect_drew_is_replaced():
    from prefect.utilities.names import generate_slug

    assert all(is_made_up(generate_slug(2)) for _ in range(300))
    assert not any(map(is_made_up, ["monday", "fine-mesh", "brave-otter-2"]))


def test_every_failed_run_is_a_warning_and_a_failed_task_with_its_inputs(project, with_prefect):
    project.write_study(40, tables="retries = 0\n[grsm]\ncentre_runs = 10")
    centres = [r for r in project.expected().history[:14] if r.inputs == {"d1": 2.55, "d2": -0.95}]
    project.plan(raise_=(doomed := centres[3:10]))
    rsmflow.run(project.study, out=project.out, workers=1)
    (flow_run,) = flow_runs(with_prefect, project.name)
    logs = everything(with_prefect, "logs", flow_run)
    warnings = [log["message"] for log in logs if log["level"] == 30]
    for run in doomed:
        told = f"Run {run.run} failed at d1 = 2.55, d2 = -0.95 (seed {run.seed}, "
        assert len([line for line in warnings if line.startswith(told) and "licence" in line]) == 1
    assert len(warnings) == len(doomed) + 1 and "7 failed" in flow_run["tags"]  # and `dispatch`

    def failed_tasks():
        tasks = everything(with_prefect, "task_runs", flow_run)
        return {task["name"] for task in tasks if task["state_type"] == "FAILED"}

    wait_for(lambda: failed_tasks() == {f"run-{run.run}" for run in doomed})


def test_a_restart_goes_on_in_one_flow_run_and_a_namesake_has_its_own(project, with_prefect):
    project.write_study(10)
    rsmflow.run(project.study, out=project.out, workers=1)
    shutil.copytree(project.out, copy := project.home / "copy" / project.name)
    result = rsmflow.resume(project.out, budget=20, workers=1)
    assert endings(with_prefect, project.name) == ["COMPLETED"] * 2
    (first,) = flow_runs(with_prefect, project.name)
    rsmflow.resume(copy, budget=20, workers=1)  # this server has never seen its first rounds
    (second,) = flow_runs(with_prefect, f"copy/{project.name}")
    wanted = sorted(f"{step}-{r.iteration}" for r in result.rounds for step in narration.STEPS)
    keys = []
    for run in (first, second):

        def names(run=run):
            return sorted(task["name"] for task in everything(with_prefect, "task_runs", run))

        wait_for(lambda: names() == wanted)
        keys += [card["key"] for card in everything(with_prefect, "artifacts", run)]
    assert len(set(keys)) == len(keys) == 6


def test_a_typed_name_is_kept_and_a_users_flow_gets_a_subflow(project, with_prefect):
    project.write_study(10)
    named = flows.campaign.with_options(flow_run_name=f"{project.name} on Monday")
    named(str(project.study), str(project.out), workers=1)
    assert states(with_prefect, f"{project.name} on Monday") == ["COMPLETED"]
    flow(lambda: rsmflow.resume(project.out, budget=20, workers=1), name="theirs")()
    (subflow,) = flow_runs(with_prefect, project.name)
    assert subflow["parent_task_run_id"] and subflow["deployment_id"]  # the UI offers Cancel


def test_a_tick_leaves_a_suspended_campaign_until_it_is_retried(project, background, with_prefect):
    project.write_study(10)
    held = project.expected().history[1]
    project.plan(hold=[held])
    driver = background(rsmflow.run, project.study, out=project.out, workers=1)
    wait_for(lambda: project.started(held))
    path = f"flow_runs/{flow_runs(with_prefect, project.name)[0]['id']}/set_state"
    ask(with_prefect, path, state={"type": "PAUSED", "name": "Suspended"}, force=True)
    wait_for(lambda: driver.done() or project.plan() or False)
    assert flows.sweep(str(project.home), workers=1, return_state=True).name == "Idle"
    ask(with_prefect, path, state={"type": "SCHEDULED", "name": "AwaitingRetry"}, force=True)
    flows.sweep(str(project.home), workers=1)
    project.assert_as_undisturbed()


def test_ui_refuses_what_is_no_campaign_before_any_server(cli, tmp_path):
    status, text = cli("ui", tmp_path)
    assert status == 2 and "not a campaign folder" in text and LastingServer.find() is None
    assert cli("ui", "--stop") == (0, "No server is running.\n")
    assert cli("ui", tmp_path, "--stop")[0] == 2


@pytest.fixture
def lasting(project, tmp_path, monkeypatch):
    """Runs `rsmflow ui` for a new user, and gives what it printed, the API and the secret."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))

    def ui(*words):
        program = project.start("rsmflow", "ui", *words, env=UNSET)
        assert program.wait() == 0, program.output
        if "--stop" in words:
            return None
        api = re.search(r"Prefect UI: (http://127.0.0.1:\d+)", program.output)[1] + "/api"
        secret = Path(re.search(r"password in (\S+)\)", program.output)[1]).read_text().strip()
        return program.output, api, secret

    return ui


@pytest.mark.ui
def test_the_lasting_server_follows_stops_and_retries_and_its_end_harms_nothing(
    project, lasting, with_prefect, tmp_path
):
    def flow_run():
        runs = {"name": {"any_": [project.name]}}
        (found,) = ask(api, "flow_runs/filter", secret=secret, flow_runs=runs)
        return found

    def press(**state):
        ask(api, f"flow_runs/{flow_run()['id']}/set_state", secret=secret, state=state, force=True)

    # It began before the server did, and reports to another one.
    history = project.expected().history
    project.plan(hold=[history[6]])
    driver = project.run("--workers", 1)
    driver.until(lambda: project.started(history[6]))
    printed, api, secret = lasting()
    port = api.split(":")[2].removesuffix("/api")
    assert f"ssh -N -L {port}:127.0.0.1:{port} " in printed
    assert secret.partition(":")[2] not in printed
    assert flow_run()["state_type"] == "RUNNING" and flow_run()["tags"][0].startswith("6/20 runs")
    press(type="CANCELLING")
    assert driver.wait() == 130 and len(project.stored()) == 6
    wait_for(lambda: flow_run()["state_type"] == "CANCELLED")

    project.plan(hold=[history[12]])
    press(type="SCHEDULED", name="AwaitingRetry")
    wait_for(lambda: project.started(history[12]))
    assert json.loads((project.out / "driver.json").read_text())["server"] == api
    server = LastingServer.find()
    assert {path.stat().st_mode & 0o077 for path in (server.password, server.page)} == {0}
    psutil.Process(json.loads(server.log.with_name("server.json").read_text())["pid"]).kill()
    project.plan()
    wait_for(lambda: project.state() == "finished" and (project.out / "report.html").exists())
    project.assert_as_undisturbed()

    other = Project(tmp_path / "other")
    other.write_study(10)
    rsmflow.run(other.study, out=other.out, workers=1)
    moved = other.out.rename(other.home / "moved")
    printed, *same = lasting(moved)
    assert same == [api, secret] and "\nmoved: http://127.0.0.1" in printed
    assert flow_run()["state_type"] == "COMPLETED"
    rounds = Campaign(project.out).progress.rounds

    def steps():
        names = [task["name"] for task in everything(api, "task_runs", flow_run(), secret)]
        return sorted(name for name in names if name.startswith("step"))

    wait_for(lambda: steps() == sorted(f"step-{record.iteration}" for record in rounds))
    cards = everything(api, "artifacts", flow_run(), secret)
    assert sorted(card["type"] for card in cards) == [
        "image",
        "markdown",
        "progress",
        *["table"] * 2,
    ]
    lasting("--stop")
    wait_for(lambda: not project.processes())
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(port)))


@pytest.mark.ui
def test_resume_reports_to_the_server_of_serve(project, lasting):
    serve = project.start("rsmflow", "serve", project.control, "--every", "8s", env=UNSET)
    serve.until(lambda: "Prefect UI" in serve.output)
    project.write_study(10)
    driver = project.run("--workers", 1, env=UNSET)
    assert driver.wait() == 0 and "Starting a Prefect server" not in driver.output
    printed, api, secret = lasting()
    assert api[:-4] in serve.output and api[:-4] in driver.output and "rsmflow serve" in printed

    def idle_ticks():
        idle = {"state": {"name": {"any_": ["Idle"]}}}
        return {run["id"] for run in ask(api, "flow_runs/filter", secret=secret, flow_runs=idle)}

    earlier = serve.until(idle_ticks)
    serve.until(lambda: not earlier & idle_ticks())
    serve.process.terminate()
    serve.wait()
    wait_for(lambda: not project.processes())
