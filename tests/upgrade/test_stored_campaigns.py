"""Campaigns that earlier releases stored open whole, and resume without repeating a run."""

import json
import runpy
import shutil
import tomllib
from pathlib import Path

import pytest

import rsmflow
from rsmcore.loop.calling import call
from rsmflow.report import write_report
from rsmflow.store import opening
from rsmflow.store.campaign import Campaign
from rsmflow.store.manifest import FORMAT
from upgrade.make_fixtures import attempt

HERE = Path(__file__).parent


def campaigns(pattern):
    found = sorted(path.parent for path in HERE.glob(f"format-*/{pattern}/campaign.json"))
    names = [str(path.relative_to(HERE)) for path in found]
    return pytest.mark.parametrize("folder", found, ids=names, indirect=True)


@pytest.fixture
def folder(request, tmp_path):
    shutil.copytree(request.param.parent, tmp_path / "copy")
    return tmp_path / "copy" / request.param.name


def run_files(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.glob("runs/*.json"))}


def simulator_of(folder):
    file = (Campaign(folder).study.simulator.python or "model.py").partition(":")[0]
    return runpy.run_path(folder.parent / file)["simulate"]


def holds(now, stored):
    """Whether `now` has all that was stored. A later release may add keys at any depth."""
    if isinstance(stored, dict):
        return all(key in now and holds(now[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(now) == len(stored) and all(map(holds, now, stored))
    return now == stored


def assert_carried_on(folder, before, result):
    assert before.items() < run_files(folder).items()
    assert len({(*run.inputs.values(), run.seed) for run in result.history}) == result.runs
    for run in map(json.loads, before.values()):
        assert result.history[run["run"]].outputs == run["outputs"]


def test_every_format_has_its_campaigns():
    for number in range(1, FORMAT + 1):
        for name in ("finished", "half-finished"):
            manifest = HERE / f"format-{number}" / name / "campaign.json"
            assert json.loads(manifest.read_text())["format"] == number


@campaigns("*")
def test_opens_with_every_run(folder):
    dataset = rsmflow.open_campaign(folder)
    runs, earlier = list(map(json.loads, run_files(folder).values())), Campaign(folder).earlier
    assert dataset.sizes["run"] - len(earlier) == len(runs) > 0
    assert bool(earlier) == ("warm" in folder.name)
    for run in runs:
        row = dataset.sel(run=run["run"])
        stored = run["inputs"] | run["arguments"] | {key: run[key] for key in ("seed", "state")}
        stored |= {name: value for name, value in run["outputs"].items() if value is not None}
        assert {name: row[name].item() for name in stored} == stored


@campaigns("finished*")
def test_a_finished_one_keeps_its_result(folder):
    before, stored = run_files(folder), json.loads((folder / "result.json").read_text())
    result = rsmflow.tell(folder, {}) if "by-hand" in folder.name else rsmflow.resume(folder)
    assert holds(result.to_dict(), stored)
    assert run_files(folder) == before


@campaigns("finished")
def test_a_finished_one_has_its_report(folder):
    assert "wait &lt;= 1" in write_report(folder).read_text()


@campaigns("half-finished-by-hand")
def test_ask_and_tell_go_on_where_they_were(folder):
    simulate, before = simulator_of(folder), run_files(folder)
    while requests := rsmflow.ask(folder.with_suffix(".toml"), folder):
        assert not {f"{request.run:06d}.json" for request in requests} & set(before)
        result = rsmflow.tell(folder, {r.run: call(simulate, r) for r in requests})
    assert_carried_on(folder, before, result)


@campaigns("half-finished")
def test_its_study_file_still_continues_it(folder, with_prefect):
    before = run_files(folder)
    result = rsmflow.run(folder.with_suffix(".toml"), folder, workers=1)
    assert_carried_on(folder, before, result)
    assert result.inputs == pytest.approx({"x": 3, "n": 4}, abs=0.15)


@campaigns("*")
def test_resumes_under_a_larger_budget(folder):
    simulate, before = simulator_of(folder), run_files(folder)
    with opening.resume(folder, budget=56) as stored:
        while stored.result is None:
            batch, needed = stored.design(), stored.loop.formulation.outputs
            done = [run.run for run in stored.finished_runs(batch)]
            for request in (request for request in batch.requests if request.run not in done):
                stored.store(attempt(simulate, request, needed))
            stored.advance(batch, stored.finished_runs(batch))
    assert_carried_on(folder, before, stored.result)
    if stored.result.method != "verify":
        assert stored.result.gain.gain.mean > 3  # from 9 at the start towards 2


@campaigns("*finished-[7b]*")
def test_can_be_revised(folder, monkeypatch):
    monkeypatch.setattr("rsmflow.report.write_report", lambda folder: None)
    simulate, before = simulator_of(folder), run_files(folder)
    study = tomllib.loads(folder.with_suffix(".toml").read_text())
    rsmflow.exclude(folder, [1], why="a slip")
    study |= {"constraints": ["wait <= 0.5"], "budget": 60}
    while requests := rsmflow.ask(study, folder, revise=True):
        result = rsmflow.tell(folder, {r.run: call(simulate, r) for r in requests})
    assert before.items() < run_files(folder).items()
    assert [revision.kind for revision in result.revisions] == ["exclude", "study"]
    assert result.inputs == pytest.approx({"x": 3.5, "n": 4}, abs=0.15)
    # Those releases refuse a key that they do not know, and so cannot misread the folder.
    assert "units" in json.loads((folder / "campaign.json").read_text())["study"]


def test_the_first_manuals_method_of_ones_own_still_runs(capsys):
    """own_method.py is that example, letter for letter."""
    runpy.run_path(HERE / "own_method.py")
    assert "Best inputs" in capsys.readouterr().out
