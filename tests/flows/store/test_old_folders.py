"""Campaigns that were archived, moved or read back, and what their dataset says."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rsmflow
from campaigning import private_mount
from rsmcore import StudyError, load_study
from rsmflow.exchange.earlier import read_earlier, warn_of_changes
from rsmflow.exchange.export import export_campaign
from rsmflow.store import opening
from rsmflow.store.campaign import Campaign

STUDY = {
    "minimize": "3*a + b",
    "constraints": ["stress <= 2"],
    "budget": 16,
    "inputs": {"a": {"low": 1, "high": 3}, "b": {"low": 1, "high": 4}},
    "formulas": {"area": "a * b"},
    "units": {"area": "m2", "stress": "MPa"},
}


def finish(out, **more):
    while requests := rsmflow.ask(STUDY, out):
        told = {r.run: {"stress": 6 / (r.inputs["a"] * r.inputs["b"])} | more for r in requests}
        result = rsmflow.tell(out, told)
    return result


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_the_dataset_holds_the_objective_the_limits_and_the_answer(out):
    result, data = finish(out), rsmflow.open_campaign(out)
    assert np.allclose(data.objective, 3 * data.a + data.b)
    assert np.array_equal(data.feasible, data.stress <= 2) and not data.feasible.all()
    assert set(data.a[data.answer].values) == {result.inputs["a"]}
    assert json.loads(data.attrs["answer"])["inputs"] == result.inputs
    assert (data.area.attrs["units"], data.stress.attrs["units"]) == ("m2", "MPa")
    table = rsmflow.open_runs(out)
    assert table.index.tolist() == list(range(result.runs))
    assert pd.api.types.is_datetime64_any_dtype(table.run_started)


def test_an_output_keeps_a_name_that_the_dataset_would_like(out):
    finish(out, feasible=7, revision=8)
    data = rsmflow.open_campaign(out)
    assert set(data.feasible.values) == {7} and data.run_feasible.dtype == bool
    assert set(data.revision.values) == {8} and set(data.run_revision.values) == {0}


def test_a_warm_start_leaves_out_excluded_runs(out, tmp_path):
    result = finish(out)
    rsmflow.exclude(out, [1, 2])
    export_campaign(out, tmp_path / "runs.csv")
    for source in (out, tmp_path / "runs.csv"):
        earlier = read_earlier(source, load_study(STUDY))
        assert len(earlier) == result.runs - 2
        assert not {"excluded", "answer"} & earlier[0].outputs.keys()


def test_a_warm_start_from_another_simulator_says_so(out, caplog):
    with opening.start(out, opening.Source(STUDY, out.parent, None, {"model.py": "a"})):
        warn_of_changes([out], {"model.py": "b"})
    assert "model.py has changed" in caplog.text


def test_tell_writes_the_snapshot_seldom_and_the_report_at_the_end(out, monkeypatch):
    written = []
    monkeypatch.setattr("rsmflow.report.write_report", written.append)
    monkeypatch.setattr(
        "rsmflow.store.dataset.write_netcdf",
        lambda data, path: (written.append(path), path.touch()),
    )
    finish(out)
    assert written == [out / "runs.nc", out / "runs.nc", out]


def test_a_finished_folder_gives_its_result_although_it_is_read_only(out, tmp_path):
    result = finish(out)
    (disk := tmp_path / "disk").mkdir()
    script = 'cp -r "$0" "$1" && mount -o remount,ro "$1" && exec "$2" -m rsmflow resume "$1/out"'
    words = [*private_mount(disk, "9m"), "sh", "-c", script, out, disk, sys.executable]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0 and str(result) in done.stdout, done.stderr


def test_a_folder_that_was_moved_without_its_simulator_names_the_file(tmp_path):
    (home := tmp_path / "home").mkdir()
    study = STUDY | {"simulator": {"command": ["./sim"], "templates": {"in": "in.template"}}}
    with opening.start(home / "out", opening.Source(study, home, None, {"in.template": "a"})):
        shutil.copytree(home / "out", tmp_path / "elsewhere/out")
    shutil.rmtree(home)
    with pytest.raises(StudyError, match=f"needs in.template, which was in {home}"):
        rsmflow.resume(tmp_path / "elsewhere/out")


def test_a_budget_that_was_given_once_outlasts_the_study_file(out):
    rsmflow.ask(STUDY, out, budget=30)
    rsmflow.ask(STUDY, out)
    assert Campaign(out).budget == 30
