"""The report as a browser finds it."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from reporting import Page, make_campaign
from rsmcore.digits import number
from rsmcore.errors import InputError
from rsmflow.report import figures, page, write_report
from rsmflow.store.campaign import Campaign
from rsmflow.store.opening import resume

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing is what takes the time."""
    monkeypatch.setattr(figures, "_picture", lambda *_: figures.Picture(None, ""))


def read(folder):
    found = Page(write_report(folder).read_text(encoding="utf-8"))
    assert "could not be drawn" not in found.text
    return found


def test_the_command_writes_one_file_that_loads_nothing_and_needs_no_prefect(campaign):
    folder = campaign(method="auto", budget=24)
    script = "import sys, rsmflow.cli as c; c.main(); assert 'prefect' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", script, "report", folder], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert str(folder / "report.html") in done.stdout
    html = (folder / "report.html").read_text()
    found, result = Page(html), json.loads((folder / "result.json").read_text())
    links = [v for _, given in found.tags for k, v in given.items() if k in ("src", "href")]
    assert all(link.startswith("data:") for link in links)
    assert not re.search(r"url\(|@import|fetch\(", html)
    assert len(found.pictures) == 5
    assert ["a", number(result["inputs"]["a"], 6), "0.9", "0 to 1"] in found.rows
    order = ["Gain: clear", "Feasible:", "Optimality:", "Price", "What to do next", "Run by run"]
    assert sorted(order, key=found.text.index) == order
    for record in Campaign(folder).progress.rounds:
        assert record.verdict.reason in found.text


def test_the_users_text_stays_text(tmp_path):
    name, error = r"$\frac$ <i>&價", "<script>alert(1)</script> costs $5 & {{ 7*7 }}"

    def simulate(rng, **inputs):
        if inputs[name] > 0.85:
            raise RuntimeError(f"\x1b[31m{error}\0 at step {rng.integers(1000)}")
        return {"cost": (inputs[name] - 0.4) ** 2 + inputs["_b"], "<u>": 1.5}

    inputs = {name: {"low": 0, "high": 1}, "_b": {"low": 0, "high": 1}}
    study = {"minimize": "cost", "budget": 30, "method": "global", "inputs": inputs}
    folder = make_campaign(tmp_path / "<s>&.campaign", simulate, study)
    found, lost = read(folder), Campaign(folder).result().failed_runs
    tags = [tag for tag, _ in found.tags]
    assert not {"i", "u", "s"} & set(tags) and tags.count("script") == 2  # ours, and its data
    assert f"RuntimeError: {error} at step" in found.text
    assert lost > 1
    assert re.findall(r"Cause \d: (\d+) of \d+ runs", found.text) == [str(lost)]  # one kind
    assert sum(name in texts for texts in found.pictures) == 3


def test_nothing_feasible_is_said_first_and_never_called_best(campaign):
    found = read(campaign(constraints=["service >= 1.5"], budget=24))
    assert "subject to service >= 1.5 No feasible answer was found" in found.text
    (row,) = (row for row in found.rows if row[:1] == ["service >= 1.5"])
    shortfall = re.fullmatch(r"short by (.*)\|.* to .*", row[1])[1]
    assert float(shortfall) == pytest.approx(0.1, abs=0.02)  # the service is 1.4 at most
    texts = [text for picture in found.pictures for text in picture]
    assert "predicted service (darker is better)" in texts
    assert not [text for text in [*texts, found.text] if "best feasible" in text]
    assert "Use these inputs" not in found.text


@pytest.mark.parametrize(("runs", "pictures"), [(0, 0), (3, 2)])
def test_before_any_round_has_ended(campaign, runs, pictures):
    folder = campaign(runs=runs, method="grsm")
    with resume(folder) as stored:
        stored.hold.begin(runs)
        found = read(folder)
    assert f"Not finished: running. {runs} of 40 runs are made" in found.text
    assert "There is no answer" in found.text
    assert len(found.pictures) == pictures


def test_a_campaign_that_failed_shows_why_and_how_to_go_on(campaign, no_pictures):
    folder = campaign(runs=3, method="grsm")
    with resume(folder) as stored:
        stored.hold.record(ending="failed", error="No space left on <device>")
    text = read(folder).text
    assert "Not finished: failed" in text
    assert "No space left on <device>" in text
    assert "rsmflow resume 'my study.campaign'" in text


def test_a_campaign_under_way_has_an_unconfirmed_answer(campaign, no_pictures):
    folder = campaign(method="grsm", runs=7)
    progress = Campaign(folder).progress
    assert progress.rounds and progress.pending
    text = read(folder).text
    assert f"unconfirmed, and may change. It leaves out {len(progress.pending)} run(s)" in text
    assert "At the answer so far" in text
    assert "Gain: not measured" in text


def test_one_that_ends_meanwhile_gets_its_final_report(campaign, no_pictures, monkeypatch):
    folder, pictures = campaign(method="grsm", runs=7), page.pictures
    monkeypatch.setattr(page, "pictures", lambda s: campaign(method="grsm") and pictures(s))
    assert "Not finished" not in read(folder).text


def test_every_run_failing_shows_the_error(campaign):
    def simulate(a, b):
        raise RuntimeError("no licence")

    found = read(campaign(simulate, runs=5))
    assert "5 of 5 runs. No input explains them" in found.text
    assert "RuntimeError: no licence" in found.text


@pytest.mark.parametrize(("method", "marker"), [("auto", "run"), ("grsm", "group of 5 runs")])
def test_one_input_with_a_spread_to_maximise(tmp_path, method, marker):
    inputs = {"x": {"low": 0, "high": 4}}
    study = {"maximize": "y - std(y)", "method": method, "budget": 120, "inputs": inputs}
    folder = make_campaign(
        tmp_path / "c", lambda x, rng: {"y": -((x - 3) ** 2) + 0.1 * x * rng.normal()}, study
    )
    found = read(folder)
    assert len(found.pictures) == 4
    assert marker in found.pictures[1]


def test_classic_gets_every_picture(campaign):
    found = read(campaign(method="classic", constraints=[]))
    assert len(found.pictures) == 5 and "could not be drawn" not in found.text


def test_twenty_inputs_are_cut_to_those_that_matter(tmp_path):
    names = [f"x{index}" for index in range(20)]

    def simulate(rng, **x):
        return 5 * x["x7"] + 3 * x["x12"] + 0.1 * np.sum([*x.values()]) + 0.01 * rng.normal()

    inputs = {name: {"low": 0, "high": 1} for name in names}
    study = {"minimize": "y", "budget": 100, "method": "grsm", "inputs": inputs}
    found = read(make_campaign(tmp_path / "c", simulate, study))
    assert "At the inputs below" in found.text
    assert [len(set(texts) & set(names)) for texts in found.pictures] == [9, 0, 2, 0, 0]
    assert {"x7", "x12"} <= set(found.pictures[2]) and "The other 10 inputs" in found.text


def test_each_start_has_a_row_and_each_worker_its_time(campaign, no_pictures):
    folder = campaign(method="grsm", starts=2, budget=60)
    found, runs = read(folder), Campaign(folder).progress.runs
    assert sum("(chosen)" in row[0] for row in found.rows if row) == 1
    counts = [int(row[1]) for row in found.rows if row and row[0].startswith("node")]
    assert (len(counts), sum(counts)) == (4, len(runs))
    assert f"ran for {sum(run.duration for run in runs) / 60:.0f} min in all" in found.text


def test_a_start_that_misses_a_constraint_explains_a_loss(campaign, no_pictures):
    inputs = {"a": {"low": 0, "high": 1, "start": 0.2}, "b": {"low": 0, "high": 1}}
    text = read(campaign(inputs=inputs, method="grsm")).text
    assert "Gain: no fair comparison" in text
    assert "missed service >= 0.9" in text
    assert "Stay with the start" not in text


def test_a_plot_that_breaks_does_not_take_the_answer_with_it(campaign, monkeypatch):
    def broken(*_, **__):
        raise ValueError("no room")

    monkeypatch.setattr("rsmflow.plots.style.panels", broken)
    text = Page(write_report(campaign(method="grsm")).read_text()).text
    assert "Gain: clear" in text
    assert "could not be drawn: ValueError: no room" in text


def test_it_goes_elsewhere_but_never_over_the_campaigns_files(campaign, no_pictures, tmp_path):
    folder = campaign(method="grsm")
    assert write_report(folder, tmp_path / "to send.html").exists()
    assert not (folder / "report.html").exists()
    for source, out, message in [
        (folder, folder / "result.json", "ends in .html"),
        (folder, tmp_path / "nowhere" / "a.html", "there is no folder"),
        (tmp_path, None, "not a campaign folder"),
    ]:
        with pytest.raises(InputError, match=message):
            write_report(source, out)


def test_the_models_word_alone_is_not_a_green_yes(campaign, no_pictures):
    html = write_report(campaign(method="auto", runs=20)).read_text()
    assert 'class="verdict open"><b>Feasible: not yet confirmed' in html


def test_every_output_gets_its_effects_with_intervals(tmp_path, no_pictures):
    def simulate(a, b, rng):
        means = {"cost": a + b, "g1": 3 * a + b, "g2": a, "g3": b, "g4": a + 2 * b, "other": b - a}
        return {name: mean + 0.05 * rng.normal() for name, mean in means.items()}

    inputs = {name: {"low": 0, "high": 1} for name in "ab"}
    study = {"minimize": "cost", "constraints": [f"g{j} <= 9" for j in (1, 2, 3, 4)]}
    study |= {"budget": 40, "method": "global", "inputs": inputs}
    text = read(make_campaign(tmp_path / "c", simulate, study)).text
    # With a and b alike, the shares are as the squares of the slopes.
    for name, share in {"cost": 50, "g1": 90, "g2": 100, "g4": 20, "other": 50}.items():
        low, high = re.search(rf"{name} depends most.*? a \d+% \((\d+)% to (\d+)%", text).groups()
        assert int(low) - 2 <= share <= int(high) + 2 and int(high) - int(low) < 20
