"""Curves from programs and tables, in the campaign, and out again; and measurement files."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rsmcore
import rsmflow
from rsmflow.exchange.earlier import read_earlier
from rsmflow.exchange.export import export_campaign, export_curves
from rsmflow.files.measurements import with_measurements
from rsmflow.simulators.checking import check_study
from rsmflow.starting import study_for

STUDY = {
    "minimize": "max(y)",
    "budget": 30,
    "inputs": {"a": {"low": 1, "high": 4}},
    "curves": {"y": "t"},
}


def curve(request):
    t = np.linspace(0, 1, 3 + request.run) / 3
    return {"t": t, "y": request.inputs["a"] * np.exp(t), "note": 1.5}


@pytest.fixture
def told(tmp_path):
    requests = rsmflow.ask(STUDY, out=tmp_path / "c")
    rsmflow.tell(tmp_path / "c", {request.run: curve(request) for request in requests})
    return requests


def test_curves_of_any_length_are_numbers_in_the_dataset_and_in_netcdf(tmp_path, told):
    export_campaign(tmp_path / "c", tmp_path / "runs.nc")
    for data in rsmflow.open_campaign(tmp_path / "c"), xr.load_dataset(tmp_path / "runs.nc"):
        assert data["y"].dims == data["t"].dims == ("run", "t_point")
        for request in told:
            y = data["y"].sel(run=request.run).dropna("t_point").values
            assert y.tolist() == curve(request)["y"].tolist()
        assert data["max(y)"].values.tolist() == data["y"].max("t_point").values.tolist()


def test_rounds_hold_no_curves_and_a_lost_file_costs_only_its_curve(tmp_path, told, caplog):
    runs = json.loads((tmp_path / "c/rounds/000001.json").read_text())["runs"]
    assert not any(run["curves"] or "y" in run["outputs"] for run in runs)
    (tmp_path / "c/curves" / runs[0]["curve_file"]).write_bytes(b"cut")
    data = rsmflow.open_campaign(tmp_path / "c")
    assert data["y"].count("t_point").values[:2].tolist() == [0, 4]
    assert data["max(y)"].notnull().all() and "damaged" in caplog.text


def test_the_long_table_can_be_told_to_another_campaign(tmp_path, told):
    export_curves(tmp_path / "c", tmp_path / "curves.csv")
    rsmflow.ask(STUDY, out=tmp_path / "d")
    rsmflow.tell(tmp_path / "d", tmp_path / "curves.csv")
    first, second = (rsmflow.open_campaign(tmp_path / name) for name in "cd")
    xr.testing.assert_equal(first[["t", "y"]], second[["t", "y"]])


def test_a_cell_may_hold_a_list_and_a_slip_is_refused(tmp_path):
    rsmflow.ask(STUDY, out=tmp_path / "c")
    with pytest.raises(rsmcore.InputError, match="y has 1 points"):
        rsmflow.tell(tmp_path / "c", {0: {"t": [0, 1], "y": [2]}})
    rows = {"run": [0, 1], "t": ["[0, 1]", None], "y": ["[2, 7.5]", None]}
    rsmflow.tell(tmp_path / "c", pd.DataFrame(rows))
    assert rsmflow.open_campaign(tmp_path / "c")["max(y)"].values.tolist() == [7.5]


def test_another_study_takes_its_own_numbers_from_the_curves(tmp_path, told):
    runs = read_earlier(tmp_path / "c", rsmcore.load_study(STUDY | {"minimize": "first(y)"}))
    assert [run.outputs["first(y)"] for run in runs] == [request.inputs["a"] for request in told]


def checked(folder, program, simulator="", match="at = [1, 2]\nvalues = [2, 4]"):
    (folder / "sim.py").write_text(f"print({program!r})")
    (folder / "study.toml").write_text(
        f"budget = 30\n[inputs]\na = {{ low = 1, high = 4 }}\n[curves]\ny = 't'\n"
        f"[match.y]\nsd = 1\n{match}\n"
        f"[simulator]\ncommand = ['{sys.executable}', 'sim.py', '{{a}}']\n{simulator}"
    )
    return "\n".join(check_study(folder / "study.toml", seed_test=False))


@pytest.mark.parametrize(
    ("program", "simulator"),
    [
        ('{"t": [0, 2], "y": [0, 8]}', ""),
        ("t,y,mass\n0,0,5\n2,8,", "output_format = 'csv'"),
        ('{"a": {"t": [0, 2], "y": [0, 8]}}', "select = { t = 'a.t', y = 'a.y' }"),
        ("<r><p t='0' y='0'/><p t='2' y='8'/></r>", "select = { t = 'p/@t', y = 'p/@y' }"),
        ("t=0 y=0\nt=2 y=8", r"patterns = { t = 't=(\S+)', y = 'y=(\S+)' }"),
    ],
)
def test_a_program_gives_its_curves_in_any_form(tmp_path, program, simulator):
    said = checked(tmp_path, program, simulator)
    assert "chi_square  20\n" in said and "Warning: the" not in said


def test_check_catches_another_unit_and_an_axis_that_falls_short(tmp_path):
    assert "Is t in another unit" in checked(tmp_path, '{"t": [0, 120], "y": [2, 4]}')
    assert "in the same unit?" in checked(tmp_path, '{"t": [0, 2], "y": [273, 277]}')
    with pytest.raises(rsmcore.CampaignError, match="before the last measurement at 2"):
        checked(tmp_path, '{"t": [0, 0.03], "y": [2, 4]}')


def read(folder, text, table=(), **keys):
    (folder / "m.csv").write_text(text)
    study = STUDY | {"minimize": None, "match": {"y": {"data": "m.csv", **dict(table)}}} | keys
    return rsmcore.load_study(with_measurements(study, folder)).match["y"]


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("t,y\n2,1.5\n1,\n1,3\n2,NaN\n2,4\n", {}),
        ("Test 7\n\nT (s);Y (K)\n2;1,5\n1;3\n3;n/a\n2;4\n", {}),
        ("t,variable,value\n2,y,1.5\n1,z,9\n1,y,3\n2,y,4\n", {}),
        ("zeit,T1\n2,1.5\n1,3\n2,4\n", {"columns": {"t": "zeit", "y": "T1"}}),
    ],
)
def test_a_measurement_file_is_read_as_people_save_it(tmp_path, text, table):
    match = read(tmp_path, text, table)
    assert (match.at, match.values) == ([2, 1, 2], [1.5, 3, 4])


@pytest.mark.parametrize(
    "days",
    [
        ("2024-03-02", "2024-03-13 18:00"),
        ("2024-03-02T01:00:00+01:00", "2024-03-13T18:00Z"),
        ("02.03.2024", "13.03.2024 18:00:00"),
        ("3/2/2024", "3/13/2024 6:00 PM"),
        ("02/03/24", "13/03/24 18:00"),
        ("2-Mar-24", '"March 13, 2024 18:00"'),
    ],
)
def test_dates_are_an_axis(tmp_path, days):
    assert read(tmp_path, "t,y\n{},1\n{},2\n".format(*days), {"origin": "2024-03-01"}).at == [
        1,
        12.75,
    ]


def test_columns_give_the_sd_and_the_conditions(tmp_path):
    text = "gas,t,y,err\nAr,1,2,0.1\nHe,1,,\nHe,1,3,0.2\n"
    match = read(tmp_path, text, {"sd": "err"}, conditions={"gas": ["He", "Ar"]})
    assert (match.sd, match.conditions) == ([0.1, 0.2], {"gas": ["Ar", "He"]})


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("t,y\n01/02/2024,1\n02/02/2024,2\n", {}, "01 February or 02 January"),
        ("t,y\n1,1\n,2\n", {}, "row 3: y has no t"),
        ("t,y\n1,<0.5\n", {}, "row 2: y is '<0.5'"),
        ("t,temp\n1,2\n", {}, "no column 'y'"),
        ("t (min),y\n1,2\n", {"units": {"t": "s"}}, "is in min"),
    ],
)
def test_a_doubt_in_a_measurement_file_is_named(tmp_path, text, keys, said):
    with pytest.raises(rsmcore.StudyError, match=said):
        read(tmp_path, text, **keys)


def test_init_notices_curves(tmp_path):
    (tmp_path / "model.py").write_text(
        "def simulate(k):\n    t = np.linspace(0, 9)\n    heat = 20 + np.exp(-k * t)\n"
        "    return {'heat': heat, 'time': t, 'peak': heat.max(), 'end': heat[-1]}"
    )
    text = study_for(tmp_path / "model.py", tmp_path)
    assert 'heat = "time"\n\n#' in text and 'minimize = "peak"' in text and "[match.heat]" in text
