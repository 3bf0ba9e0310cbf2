"""Campaigns through a real Prefect server and real Dask workers."""

import json
import re
import tomllib
from pathlib import Path

import psutil
import pytest
import xarray as xr

import rsmcore
import rsmflow
from campaigning import ask, essence, flow_runs, key_of, states, wait_for
from rsmcore.errors import CampaignError, InputError
from rsmflow.campaign import artifacts, server
from rsmflow.files.study_file import read_study
from rsmflow.store.campaign import Campaign

STEPS = ["design", "dispatch", "fit", "test", "step"]

DEMO = {"feasibility": 0.99, "seed": 1}  # what its study adds to the inventory problem's


@pytest.fixture
def no_server(monkeypatch):
    def refuse(*_):
        raise AssertionError("a server was wanted")

    return lambda: monkeypatch.setattr(server, "prefect_server", refuse)


@pytest.mark.parametrize("workers", [1, 2, 4])
def test_any_number_of_workers_agrees_with_optimize(project, with_prefect, workers):
    before = set(psutil.Process().children(recursive=True))
    result = rsmflow.run(project.study, out=project.out, workers=workers)
    assert result == project.expected()
    project.assert_as_undisturbed()
    assert set(project.diary("start").values()) == {1}
    assert set(psutil.Process().children(recursive=True)) <= before


def test_prefect_shows_five_tasks_each_reason_and_artifacts(project, with_prefect, pictures):
    result = rsmflow.run(project.study, out=project.out, workers=1)
    (flow_run,) = flow_runs(with_prefect, project.name)
    assert flow_run["state_type"] == "COMPLETED"
    ours = {"id": {"any_": [flow_run["id"]]}}
    wanted = [f"{step}-{record.iteration}" for record in result.rounds for step in STEPS]

    def tasks():
        found = ask(
            with_prefect, "task_runs/filter", flow_runs=ours, sort="EXPECTED_START_TIME_ASC"
        )
        done = [task["name"] for task in found if task["state_type"] == "COMPLETED"]
        return len(done) >= len(wanted) and done

    assert wait_for(tasks) == wanted
    logs = ask(with_prefect, "logs/filter", logs={"flow_run_id": ours["id"]})
    for record in result.rounds:
        line = f"{record.verdict.decision}: {record.verdict.reason}"
        assert [log for log in logs if log["message"].endswith(line)]
    assert len({log["task_run_id"] for log in logs} - {None}) == len(wanted)  # each has a line
    assert len(logs) < len(wanted) + 5  # and there is little else
    cards = ask(with_prefect, "artifacts/filter", flow_runs=ours)
    shown = {card["key"].split("-", 2)[2]: card["data"] for card in cards}
    assert [row["run"] for row in json.loads(shown["runs-from-0"])] == [*range(result.runs)]
    assert shown["progress"] == 100
    assert [row["round"] for row in json.loads(shown["iterations"])] == [
        *range(len(wanted) // 5, 0, -1)
    ]
    assert shown["convergence"].startswith("data:image/png;base64,iVBOR")
    assert f"- d1: {result.inputs['d1']:.6g}" in shown["result"] and "```" not in shown["result"]
    assert (project.out / "report.html").exists()


def test_a_driver_that_died_after_storing_the_result_is_not_left_running(project, with_prefect):
    rsmflow.run(project.study, out=project.out, workers=1)
    (flow_run,) = flow_runs(with_prefect, project.name)
    running = {"state": {"type": "RUNNING"}, "force": True}
    ask(with_prefect, f"flow_runs/{flow_run['id']}/set_state", **running)
    record = json.loads((path := project.out / "driver.json").read_text())
    path.write_text(json.dumps(record | {"ending": None, "flow_runs": [flow_run["id"]]}))
    assert rsmflow.resume(project.out) == project.expected()
    assert states(with_prefect, project.name) == ["CRASHED"]


def test_users_text_stays_text_in_markdown(project):
    assert artifacts.escaped("a_b_ <i>\n![x](http://h)") == r"a\_b\_ \<i\> \!\[x\](http\://h)"
    result = project.expected().model_copy(update={"notes": ["\n````\n# no heading"]})
    assert artifacts.answer(result).data.endswith("\\`" * 4 + "\n\n\\# no heading")


def test_the_commands_from_a_first_run_to_a_larger_budget(
    project, with_prefect, cli, no_server, monkeypatch
):
    out, real_server = project.home / "study.campaign", server.prefect_server
    status, text = cli("run", project.study)
    assert status == 0 and str(project.expected()) in text and "\x1b" not in text
    assert re.search(r"Prefect UI: http://127.0.0.1:\d+/.*\nDask dashboard: http://127.0.0.1", text)
    assert re.search(r"\d+/20 runs; best feasible so far: w0 = .* \(1 run, partly luck\)", text)

    status, text = cli("resume", out, "--budget", 40, "--workers", 1)
    assert status == 0 and "The budget goes from 20 to 40" in text
    assert set(project.diary("start").values()) == {1}
    made = project.diary("start").total()
    assert 20 < made == xr.load_dataset(out / "runs.nc").sizes["run"]

    no_server()
    for words in (["run", project.study], ["resume", out], ["status", project.study]):
        status, text = cli(*words)
        assert status == 0 and str(Campaign(out).result()) in text
    assert project.diary("start").total() == made
    shown = json.loads(cli("status", out, "--json")[1])
    assert (shown["state"], shown["runs"], shown["budget"]) == ("finished", made, 40)
    assert shown["result"] == json.loads((out / "result.json").read_text())

    with (project.home / "model.py").open("a") as model:
        model.write("\nCHANGED = True\n")
    for words in (["run", project.study], ["resume", out, "--budget", 60]):
        status, text = cli(*words)
        assert status == 2 and "model.py has changed" in text
    monkeypatch.setattr(server, "prefect_server", real_server)
    status, text = cli("run", project.study, "--accept-changes", "--budget", 46)
    assert status == 0 and "rsmflow exclude" in text
    assert project.diary("start").total() > made  # the old simulator's runs confirm nothing
    assert f"After {made} runs: model.py has changed" in cli("status", out)[1]


@pytest.mark.parametrize(
    ("old", "new", "flags", "words"),
    [
        ("budget", "budgte", [], "did you mean 'budget'"),
        ("low = 0", "low = 5", [], "inputs.d1"),
        ("budget = 20", "budget = 3", [], "the least budget that works is"),
        ("w1 <= 4", "w1 < 4", [], "write <="),
        (":simulate", ":simulat", [], "simulat"),
        ("", "", ["--workers", 0], "at least 1"),
        ("", "", ["--scheduler", "head"], "tcp://host:8786"),
        ("", "", ["--workers", 2, "--scheduler", "127.0.0.1:1"], "not both"),
        ("", "", ["--scheduler", "tls://127.0.0.1:1"], "needs certificates"),
        ("[simulator]", '[cluster]\nkind = "slrum"\n[simulator]', [], "did you mean 'slurm'"),
        ("[simulator]", '[cluster]\nkind = "slurm"\n[simulator]', [], "memory"),
        ("[simulator]", '[cluster]\nkind = "nowhere:Cluster"\n[simulator]', [], "cannot import"),
    ],
)
def test_bad_input_exits_2_before_any_server(
    project, cli, no_server, batch, old, new, flags, words
):
    no_server()
    project.study.write_text(project.study.read_text().replace(old, new))
    status, text = cli("run", project.study, "--out", project.out, *flags)
    assert status == 2 and words in text and "Traceback" not in text


def test_a_folder_that_is_no_campaign_is_bad_input(project, cli):
    for command in ("resume", "status", "stop"):
        status, text = cli(command, project.home)
        assert status == 2 and "not a campaign folder" in text
    with pytest.raises(InputError, match="needs `out`"):
        rsmflow.run(read_study(project.study))


def test_a_simulator_that_never_works_stops_early_and_starts_afresh(project, with_prefect, cli):
    project.write_study(200, "parallel = 100\ncrn = false", "retries = 1\n[grsm]\nreplicates = 20")
    project.plan(raise_="all")
    status, text = cli("run", project.study, "--out", project.out, "--workers", 1)
    assert status == 1 and "no licence [bold]today[/bold]" in text and "Traceback" not in text
    campaign = Campaign(project.out)
    assert len(campaign.progress.runs) < len(campaign.progress.batch.requests) / 2
    assert {run.attempts for run in campaign.progress.runs} == {2}
    assert "Error: The first" in cli("status", project.out)[1]
    assert states(with_prefect, project.name) == ["FAILED"]

    project.plan()  # the environment is mended: neither the study nor the model has changed
    status, text = cli("run", project.study, "--out", project.out)
    assert status == 0 and "starts afresh" in text
    project.assert_as_undisturbed()


def test_an_output_that_never_comes_stops_the_first_round(project, with_prefect):
    project.study.write_text(project.study.read_text().replace("w2 <=", "w3 <="))
    with pytest.raises(CampaignError, match="did not return w3"):
        rsmflow.run(project.study, out=project.out, workers=1)
    assert {run.iteration for run in project.stored()} == {1}


def test_a_program_that_prints_two_of_three_outputs_is_told_which_is_missing(
    project, with_prefect, cli
):
    (project.home / "sim.sh").write_text(
        """echo "no mesh for w2" >&2; echo "{\\"w0\\": $1, \\"w1\\": $2}"\n"""
    )
    command = 'command = ["sh", "sim.sh", "{d1}", "{d2}", "{seed}"]'
    project.study.write_text(
        project.study.read_text().replace('python = "model.py:simulate"', command)
    )
    status, text = cli("run", project.study, "--out", project.out, "--workers", 1)
    error = text.partition("Error: ")[2]
    assert status == 1 and "w2" in error and "no mesh for w2" in error


def test_a_nan_or_an_exception_costs_that_run_alone(project, with_prefect):
    project.write_study(30, tables="[grsm]\ncentre_runs = 5")
    centres = project.expected().history[:9]
    centres = [run for run in centres if run.inputs == {"d1": 2.55, "d2": -0.95}]
    assert len({run.seed for run in centres}) >= 5
    project.plan(nan=centres[1:2], raise_=centres[2:3])
    result = rsmflow.run(project.study, out=project.out, workers=1)
    assert [run.run for run in result.history if run.state == "failed"] == [
        run.run for run in centres[1:3]
    ]
    assert [project.diary("start")[key_of(run)] for run in centres[:5]] == [1, 1, 3, 1, 1]
    assert result.outputs["w0"].mean < 32  # the start has 35.8


def test_the_search_retreats_from_where_the_simulator_dies(project, with_prefect):
    (project.home / "model.py").write_text(
        "import os\n"
        "def simulate(x, rng):\n"
        "    if x > 0.8:\n"
        "        os._exit(3)\n"
        "    return -x + rng.normal(0, 0.001)\n"
    )
    study = {
        "minimize": "y",
        "budget": 24,
        "method": "grsm",
        "inputs": {"x": {"low": 0, "high": 1, "start": 0.3}},
        "simulator": {"python": "model.py:simulate", "retries": 0},
    }
    result = rsmflow.run(study, out=project.out, base=project.home, workers=1)
    assert 0.6 < result.inputs["x"] <= 0.8
    assert 0 < result.failed_runs < result.runs / 2


def test_earlier_runs_come_from_another_campaign(project, with_prefect, cli):
    first = rsmflow.run(project.study, out=project.out, workers=1)
    project.study.write_text(project.study.read_text().replace('"grsm"', '"auto"\nseed = 1'))
    out = project.home / "second"
    assert cli("run", project.study, "--out", out, "--earlier", project.out, "--workers", 1)[0] == 0
    data = rsmflow.open_campaign(out)
    assert data.w0[data.iteration == 0].values.tolist() == [r.outputs["w0"] for r in first.history]


SCRIPT = """
import asyncio
import rsmflow

print("the script begins")
first = rsmflow.run({study!r}, out={out!r}, workers=1)


async def cell():  # as in a notebook, where a loop is running
    return rsmflow.resume({out!r}, budget=30, workers=1)


print("runs:", first.runs, asyncio.run(cell()).runs)
"""


def test_a_plain_script_runs_two_campaigns_with_nothing_configured(project):
    script = SCRIPT.format(study=str(project.study), out=str(project.out))
    (project.control / "script.py").write_text(script)
    program = project.start("script", env={"PREFECT_API_URL": None})
    assert program.wait() == 0, program.output
    assert program.output.count("the script begins") == 1
    assert program.output.count("Prefect UI: http://127.0.0.1:") == 2
    assert f"runs: {project.expected().runs} {len(project.stored())}" in program.output
    assert not re.search("Traceback|Warning|ERROR|could not", program.output, re.IGNORECASE)
    wait_for(lambda: not project.processes())


@pytest.mark.parametrize("name", ["inventory", "routing", "constrained"])
def test_each_example_is_its_problems_study(name):
    study = tomllib.loads((Path(rsmflow.__file__).parent / f"examples/{name}.toml").read_text())
    assert study.pop("simulator") == {"python": f"rsmcore.problems.{name}:simulate"}
    study = {key: value for key, value in study.items() if key not in DEMO}
    assert study == __import__(f"rsmcore.problems.{name}", fromlist=["STUDY"]).STUDY


def test_the_demo_finds_a_feasible_policy_well_below_the_start(project, with_prefect, cli):
    from rsmcore.problems import inventory

    assert cli("demo", "--out", project.out)[0] == 0
    result = Campaign(project.out).result()
    found, begun = (inventory.true_means(**point) for point in (result.inputs, result.start))
    assert result.feasible == "yes" and found["fill_rate"] >= 0.9
    assert found["cost"] < 0.6 * begun["cost"]
    in_process = rsmcore.optimize(inventory.simulate, inventory.STUDY | DEMO)
    assert essence(result.history) == essence(in_process.history)


def test_verify_runs_once_and_rejects_a_poor_point(project, with_prefect, cli):
    words = ["verify", project.study, "--at", "d1=2.8, d2=-1", "--workers", 1]
    status, text = cli(*words)
    assert status == 0 and "Optimality: rejected. A better point lies near: lower d1" in text
    made = project.diary("start")
    assert "Optimality: rejected" in cli(*words)[1] and project.diary("start") == made
