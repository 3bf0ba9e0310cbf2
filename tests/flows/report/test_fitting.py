"""A calibration in a campaign: its pictures, its report, and new measurements on old runs."""

import numpy as np
import pytest

import rsmflow
from reporting import Page
from rsmflow import plots
from rsmflow.plots.scene import NothingToPlot
from rsmflow.store.campaign import Campaign

T = np.linspace(0, 4, 3001)


def study(values):
    return {
        "budget": 80,
        "inputs": {"a": {"low": 0.5, "high": 9}, "b": {"low": -3, "high": 3}},
        "curves": {"y": "t"},
        "conditions": {"load": [1, 2]},
        "match": {"y": {"at": [1, 3, 1, 3], "values": values, "sd": 0.1, "load": [1, 1, 2, 2]}},
    }


def simulate(a, b, load):
    return {"t": T, "y": a * load + b * T + 9 * (T == 2)}


def finish(given, folder, **keys):
    while requests := rsmflow.ask(given, out=folder, **keys):
        rsmflow.tell(folder, {r.run: simulate(**r.inputs, **r.arguments) for r in requests})
    return rsmflow.open_campaign(folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    finish(study([3, 5, 5, 7]), path := tmp_path_factory.mktemp("fit") / "campaign")
    return path


def test_the_fit_is_the_whole_curve_between_the_measurements(folder):
    (axes,) = plots.fit(folder).axes
    drawn = [line for line in axes.lines if len(line.get_xdata()) > 2]
    # The peak at t = 2 is one point of 3,001, and lies between two measurements.
    assert [max(line.get_ydata()) for line in drawn] == pytest.approx([13, 15], abs=0.01)
    assert all(len(line.get_xdata()) < 1100 for line in drawn)


def test_the_region_of_a_pair_reaches_as_far_as_the_closed_form(folder):
    slopes = np.array([[1, 1], [1, 3], [2, 1], [2, 3]]) / 0.1
    reach = np.sqrt(5.991 * np.diag(np.linalg.inv(slopes.T @ slopes)))
    corners = plots.input_pairs(folder).axes[0].patches[0].get_xy()
    assert corners.max(axis=0) - [2, 1] == pytest.approx(reach, rel=0.02)


def test_the_report_shows_the_fit_and_its_verdict(folder):
    page = Page(rsmflow.write_report(folder).read_text())
    assert "Fit: adequate" in page.text and "The runs' curves" in page.text
    assert len(page.pictures) >= 5 and "could not be drawn" not in page.text


def test_new_measurements_are_fitted_from_the_stored_curves(tmp_path):
    before = finish(study([3, 5, 5, 7]), tmp_path / "c")
    after = finish(study([2, 0, 5, 3]), tmp_path / "c", revise=True)
    assert Campaign(tmp_path / "c").result().inputs == pytest.approx({"a": 3, "b": -1}, abs=0.01)
    residuals = plots.fit_residuals(tmp_path / "c").axes[0].lines[1:]
    assert np.abs([line.get_ydata() for line in residuals]).max() < 0.1
    assert after.sizes["run"] > before.sizes["run"]


def test_a_campaign_without_runs_has_nothing_to_plot(tmp_path):
    rsmflow.ask(study([3, 5, 5, 7]), out=tmp_path / "c")
    for plot in plots.curves, plots.fit, plots.fit_residuals, plots.input_pairs:
        with pytest.raises(NothingToPlot):
            plot(tmp_path / "c")


def test_a_history_without_its_curves_cannot_serve_other_measurements(folder, tmp_path):
    history = Campaign(folder).result().history
    assert rsmflow.ask(study([3, 5, 5, 7]), out=tmp_path / "same", earlier=history)
    with pytest.raises(rsmflow.InputError, match="give its campaign's folder"):
        rsmflow.ask(study([2, 0, 5, 3]), out=tmp_path / "other", earlier=history)
    finish(study([2, 0, 5, 3]), tmp_path / "other", earlier=folder)
    assert Campaign(tmp_path / "other").result().inputs["a"] == pytest.approx(3, abs=0.01)
