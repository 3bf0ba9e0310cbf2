"""Ask and tell, warm starts and export."""

import csv
import math
import random
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import rsmcore
from rsmcore import InputError
from rsmflow.cli.ask import ask as ask_command
from rsmflow.cli.export import export
from rsmflow.cli.tell import tell as tell_command
from rsmflow.exchange.by_hand import ask, tell
from rsmflow.exchange.earlier import read_earlier
from rsmflow.files.study_file import read_study
from rsmflow.store.campaign import Campaign

TEXT = """
minimize = "cost"
constraints = ["duration <= 4"]
budget = 24
method = "grsm"
[inputs]
x = { low = 0, high = 3, start = 2.123456789 }
n = { low = 1, high = 20, integer = true }
[simulator.arguments]
site = "=north"
"""
STUDY, FOLDER, FILE = Path("study.toml"), Path("study.campaign"), Path("runs.csv")


def simulate(x, n, site, seed):
    noise = random.Random(seed).gauss
    return {"cost": (x - 1) ** 2 + n / 7 + noise(0, 0.1), "duration": 5 - n / 4 + noise(0, 0.1)}


def outputs_of(request):
    return simulate(**request.inputs, **request.arguments, seed=request.seed)


def stored():
    return {run.run: run for run in Campaign(FOLDER).progress.runs}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STUDY.write_text(TEXT)
    return read_study(STUDY)


def tell_text(text, **options):
    FILE.write_text(text)
    return tell(STUDY, FILE, **options)


def test_partial_shuffled_and_repeated_tells_give_the_numbers_of_optimize(study):
    shuffle, told = random.Random(1), {}
    while requests := ask(study, FOLDER):
        assert not told.keys() & {request.run for request in requests}
        some = shuffle.sample(requests, math.ceil(len(requests) / 2))
        told |= {request.run: outputs_of(request) for request in some}
        result = tell(FOLDER, told)
    expected = rsmcore.optimize(simulate, study)
    assert result == expected == tell(FOLDER, told)
    assert result.history == expected.history and (FOLDER / "runs.nc").exists()


def test_through_files_saved_by_a_german_spreadsheet(study, capsys):
    while ask_command(STUDY, FILE) or not (FOLDER / "result.json").exists():
        frame = pd.read_csv(FILE, converters={"x": float})
        made = [simulate(row.x, row.n, row.site, row.seed) for row in frame.itertuples()]
        frame[["cost", "duration"]] = pd.DataFrame(made)
        frame["x"] = frame["x"].round(4)
        frame = frame[::-1].rename(columns=str.upper)
        frame.to_csv(FILE, sep=";", decimal=",", encoding="utf-16", index=False)
        tell_command(STUDY, FILE)
    assert Campaign(FOLDER).result() == rsmcore.optimize(simulate, study)
    assert "Best inputs" in capsys.readouterr().out
    ask_command(FOLDER, FILE, budget=40)
    assert min(pd.read_csv(FILE)["run"]) == len(stored())


def test_blank_rows_wait_and_failed_ones_are_stored(caplog):
    first = len(ask(STUDY))
    tell_text(
        "run,cost,duration,run_error,queue\n0,NA,NA,,\n1,2,,,\n2,1.5,3,,long\n3,,,no licence,\n"
    )
    assert "row 3: run 1 waits for its duration" in caplog.text
    assert stored()[2].outputs == {"cost": 1.5, "duration": 3, "queue": "long"}
    assert stored()[3].error == "no licence" and len(ask(STUDY)) == first - 2
    tell_text("run,cost,duration\n0,Failed,\n1,nan,\n")
    assert [stored()[number].state for number in range(4)] == ["failed", "failed", "ok", "failed"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("99,,,1,1", "row 3: run 99 has not been asked for"),
        (",,,1,1", "row 3: there are results but no run number"),
        ("0,2.2,,1,1", "row 3: run 0 was asked for with x = 2.123456789, and the row has 2.2"),
        ("0,2,,1,1", "asked for with x"),
        ("0,,12345,1,1", "asked for with seed"),
        ("0,,,1,about 3", "row 3: duration is 'about 3'"),
        ("1,,,1,2", "duration of run 1 is 2.0 here, and was 1.0 in runs.csv, row 2"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_stored(row, message):
    ask(STUDY)
    with pytest.raises(InputError, match=message):
        tell_text(f"run,x,seed,cost,duration\n1,,,1,1\n{row}\n")
    assert not stored()


def test_a_spreadsheets_rounding_is_no_conflict():
    request = ask(STUDY)[0]
    tell(STUDY, {0: {"cost": 1 / 3, "duration": 2}})
    tell_text(f"run,x,seed,cost,duration\n0,2.12,{request.seed:.2E},0.333333,2\n")
    assert stored()[0].outputs["cost"] == 1 / 3


def test_a_correction_needs_replace_and_an_open_round():
    requests = ask(STUDY)
    tell(STUDY, {0: {"cost": 10, "duration": 2}})
    with pytest.raises(InputError, match="add --replace"):
        tell(STUDY, {0: {"cost": 1, "duration": 2}})
    tell(STUDY, {request.run: outputs_of(request) for request in requests}, replace=True)
    assert stored()[0].outputs == outputs_of(requests[0])
    with pytest.raises(InputError, match="the search has built on that"):
        tell(STUDY, {0: None}, replace=True)


def test_a_slip_in_python_costs_no_run():
    ask(STUDY)
    with pytest.raises(InputError, match="did not return duration"):
        tell(STUDY, {0: {"cost": 1, "durration": 2}})
    tell(STUDY, pd.DataFrame({"run": [0, 1], "cost": [1, None], "duration": [2, None]}))
    tell(STUDY, {2: ValueError("diverged")})
    assert {n: run.error for n, run in stored().items()} == {0: None, 2: "ValueError: diverged"}


@pytest.mark.parametrize(
    "text", ["run,cost,duration\n0,1,2\n", "run,cost,duration\n0,1,\n", "a,b\n"]
)
def test_ask_does_not_write_over_work(text):
    FILE.write_text(text)
    with pytest.raises(InputError, match="choose another name"):
        ask_command(STUDY, FILE)
    assert FILE.read_text() == text


def test_names_that_clash_with_our_columns():
    STUDY.write_text(TEXT.replace('"cost"', '"seed"').replace("\nn = ", "\nrun = "))
    ask_command(STUDY, FILE)
    frame = pd.read_csv(FILE)
    frame.assign(output_seed=1.5, duration=2)[:1].to_csv(FILE, index=False)
    tell(STUDY, FILE)
    assert stored()[0].outputs == {"seed": 1.5, "duration": 2}
    assert stored()[0].inputs["run"] == frame["input_run"][0]


@pytest.fixture
def campaign():
    """Under way, with a failed run and awkward text."""
    requests = ask(STUDY)
    results = {r.run: outputs_of(r) | {"@note": '=HYPERLINK("x"),\né'} for r in requests}
    tell(STUDY, results | {1: RuntimeError("-2+3")})
    return list(stored().values())


def test_export_is_exact_and_text_stays_text(campaign):
    export(FOLDER, FILE), export(STUDY, Path("runs.nc"))
    with FILE.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert float(rows[0]["cost"]) == campaign[0].outputs["cost"] and rows[1]["cost"] == ""
    assert (rows[0]["'@note"], rows[0]["site"]) == ('\'=HYPERLINK("x"),\né', "'=north")
    with xr.open_dataset("runs.nc") as dataset:
        assert dataset["cost"][0] == campaign[0].outputs["cost"]
        assert list(dataset["seed"]) == [run.seed for run in campaign]
    tell(STUDY, FILE)
    assert list(stored().values()) == campaign
    with pytest.raises(InputError, match=r"end the name with \.csv"):
        export(FOLDER, Path("runs.xlsx"))


def essence(runs):
    return [
        (r.inputs, r.seed, r.state, r.outputs.get("cost"), r.outputs.get("duration")) for r in runs
    ]


def test_a_campaign_and_its_export_give_the_same_earlier_runs_once(study, campaign):
    export(FOLDER, FILE)
    loaded = rsmcore.load_study(study)
    for sources in (FOLDER, FILE, [FOLDER, FILE]):
        earlier = read_earlier(sources, loaded)
        assert essence(earlier) == essence(campaign)
        assert {(run.iteration, run.stream) for run in earlier} == {(0, None)}
    again = rsmcore.optimize(simulate, study, earlier=earlier)
    assert not {run.seed for run in again.history} & {run.seed for run in earlier}


def test_a_warm_start_gives_the_numbers_of_optimize(study, campaign):
    study |= {"seed": 1, "method": "grsm"}
    while requests := ask(study, "warm", earlier=FOLDER):
        result = tell("warm", {request.run: outputs_of(request) for request in requests})
    assert result == rsmcore.optimize(simulate, study, earlier=campaign)
    assert len(Campaign("warm").earlier) == len(campaign)


def test_earlier_runs_that_do_not_apply_are_left_out_aloud(study, caplog):
    FILE.write_text(
        "Run,X,N,site,Cost,Duration\n"
        "a,1,2,,5,6\nb,1,2,,5,6\nc,9,2,,5,6\nd,1,2.5,,5,6\ne,1,2,south,5,6\nf,1,2,,5,\n"
    )
    earlier = read_earlier(FILE, rsmcore.load_study(study))
    assert [(run.inputs, run.outputs) for run in earlier] == [
        ({"x": 1, "n": 2}, {"cost": 5, "duration": 6})
    ] * 2
    assert earlier[0].seed != earlier[1].seed  # or they would pass for common random numbers
    for why in ("outside the inputs' ranges", "a fraction", "another site", "a blank output"):
        assert why in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,cost,duration\n1,2,3\n", "no column 'n'"),
        ("x,n,cost,duration\n1,,2,3\n", "row 2: the input n has no value"),
        ("x,n,cost,duration\n100,2,2,3\n", "no run that this study can use: 1 outside"),
    ],
)
def test_earlier_runs_that_cannot_be_used(text, message):
    FILE.write_text(text)
    with pytest.raises(InputError, match=message):
        ask(STUDY, earlier=FILE)
    assert not FOLDER.exists()


def test_export_replaces_an_export_but_not_runs_that_wait_to_be_told(capsys):
    ask(STUDY)
    for _ in range(2):
        export(STUDY, Path("all.csv"))
    FILE.write_text(text := "run,cost,duration\n0,1.5,2\n")
    with pytest.raises(InputError, match="holds runs, and is not an export"):
        export(STUDY, FILE)
    assert FILE.read_text() == text
    ask_command(STUDY)
    export(STUDY)
    assert "\r" not in capsys.readouterr().out


def test_a_results_history_gives_a_warm_start_if_it_fits_the_study(tmp_path):
    keys = {"minimize": "cost", "budget": 12, "method": "grsm"}
    keys["inputs"] = {"x": {"low": 0, "high": 1}}
    history = rsmcore.optimize(lambda x, rng: x + rng.normal(), keys).history
    assert ask(keys | {"seed": 1}, tmp_path / "warm", earlier=history)
    assert len(Campaign(tmp_path / "warm").earlier) == len(history)
    other = keys | {"constraints": ["wait <= 1"]}
    with pytest.raises(rsmcore.InputError, match="earlier: run 0 has no number for wait"):
        rsmcore.optimize(lambda x: x, other, earlier=history)
    with pytest.raises(rsmcore.InputError, match="no number for wait"):
        ask(other, tmp_path / "other", earlier=history)
    assert not (tmp_path / "other" / "campaign.json").exists()


@pytest.mark.parametrize("route", ["frame", "widened", "rounded first", "file"])
def test_a_table_in_single_precision_is_stored(route):
    rows = [{"run": r.run, "seed": r.seed} | r.inputs | outputs_of(r) for r in ask(STUDY)]
    frame = pd.DataFrame(rows).round(3 if route == "rounded first" else 15).astype("float32")
    frame.to_csv(FILE, index=False)
    with pytest.raises(InputError, match="was asked for with x"):
        tell(STUDY, frame.assign(x=frame["x"] + 0.00013))
    tell(STUDY, {"file": FILE, "widened": frame.astype(float)}.get(route, frame))
    assert [run.inputs["x"] for run in stored().values()] == [row["x"] for row in rows]
