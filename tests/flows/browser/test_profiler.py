"""The report's profiler against `WhatIf`, for every kind of model and of input."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsmcore
from reporting import BOWL, bowl
from rsmcore.models.portable import Portable
from rsmcore.results.landscape import Landscape
from rsmflow import WhatIf, write_report
from rsmflow.report import figures

pytestmark = [pytest.mark.ui, pytest.mark.filterwarnings("ignore::UserWarning")]

# Types each point into the page's fields, as a reader would, and reads the predictions.
TYPE_AND_READ = """(points) => points.map((point) => {
  for (const [name, value] of Object.entries(point)) {
    const field = document.querySelector(`[aria-label="The value of ${name}"]`);
    const option = [...(field.options ?? [])].find((each) => each.text === String(value));
    field.value = option ? option.value : value;
    field.dispatchEvent(new Event("change"));
  }
  const rows = [...document.querySelectorAll("[data-output]")].map(({ dataset }) => dataset);
  const found = rows.map((row) => [row.output, [row.mean, row.low, row.high].map(Number)]);
  const verdict = document.querySelector("#profiler .verdict").className;
  return { outputs: Object.fromEntries(found), verdict };
})"""

SQUARE = {"a": {"low": 0, "high": 1}, "b": {"low": 0, "high": 1}}
PLAIN = {key: BOWL[key] for key in ("minimize", "constraints", "budget", "inputs")}


def mixed(size, count, rule, pipe, rng):
    if size > 40:
        raise RuntimeError("too large")
    cost = size / count + pipe**2 / 30 + {"fifo": 1, "edd": 0, "spt": 2}[rule] + 3 / size
    load = 0.1 * count + 0.02 * rng.normal()
    return {"cost": cost * rng.lognormal(0, 0.05), "load": load, "jam": float(rng.random() < load)}


def valley(a, b, rng):
    return {"f": 100 * (b - a * a) ** 2 + 5 * abs(a + b - 1.19) + 0.01 * rng.normal()}


def noisy(a, b, rng):
    wait = (1 + a + 2 * b) * rng.lognormal(0, 0.1 + 0.2 * a)
    return {"wait": wait, "gain": 3 + a * b + 0.1 * rng.normal(), "lost": rng.poisson(2 * b)}


def blend(a, b, c, rng):
    return {"taste": a * b + 2 * c * (1 - c) + 0.01 * rng.normal()}


STUDIES = {
    "shared seeds": (bowl, PLAIN),
    "every kind of input": (
        mixed,
        {
            "minimize": "cost",
            "constraints": ["load >= 0.2", "load <= 0.7", "jam <= 0.6"],
            "budget": 60,
            "inputs": {
                "size": {"low": 0.1, "high": 100, "log": True},
                "count": {"low": 1, "high": 8, "integer": True},
                "rule": {"values": ["fifo", "edd", "spt"]},
                "pipe": {"values": [1, 2, 5, 10]},
            },
        },
    ),
    "local models": (valley, {"minimize": "f", "budget": 60, "inputs": SQUARE}),
    "formulas and tails": (
        noisy,
        {
            "minimize": "quantile(wait, 0.9) / gain + sqrt(a + 1)",
            "constraints": ["std(wait) <= 1", "cvar(wait, 0.8) <= 6", "a * b <= 0.8"],
            "budget": 60,
            "inputs": SQUARE,
        },
    ),
    "chances": (
        noisy,
        {
            "maximize": "gain + prob(wait <= 3 or lost < 1)",
            "constraints": ["prob(wait <= 4 and lost <= 2) >= 0.7"],
            "budget": 60,
            "inputs": SQUARE,
        },
    ),
    "a mixture": (
        blend,
        {
            "maximize": "taste",
            "constraints": ["a + b + c == 1"],
            "budget": 30,
            "inputs": SQUARE | {"c": {"low": 0, "high": 1}},
        },
    ),
    "classic": (bowl, PLAIN | {"method": "classic", "constraints": []}),
    **{
        family: (bowl, PLAIN | {"method": "global", "global": {"family": family}})
        for family in ("polynomial", "spline", "rbf", "network")
    },
}


@pytest.fixture(autouse=True)
def _no_still_pictures(monkeypatch):
    monkeypatch.setattr(figures, "_picture", lambda *_: figures.Picture(None, ""))


@pytest.mark.parametrize("name", STUDIES)
def test_the_profiler_agrees_with_what_if_at_100_random_points(name, visit, tmp_path):
    result = rsmcore.optimize(*STUDIES[name])
    if name == "local models":  # turned ones, whether or not this search has come to need any
        record = result.details["metamodels"]
        record["local"] = record["whole"] | {"axes": [[0.8, 0.6], [-0.6, 0.8]], "points": 30}
    landscape, rng = Landscape(result), np.random.default_rng(0)
    assert name != "local models" or landscape.model("f") is not landscape.whole("f")
    space = landscape.space
    near = landscape.answer + 0.03 * space.width * rng.normal(size=(30, space.size))
    points = [space.named(space.snap(x)) for x in [*space.sample(rng, 70), *near]]
    page = visit(write_report(result, tmp_path / "report.html"), width=400)
    read = page.evaluate(TYPE_AND_READ, [{n: point[n] for n in space.names} for point in points])
    labels = list(landscape.expressions)[: len(read[0]["outputs"])]
    assert set(landscape.formulation.joint.labels) <= set(labels) == set(read[0]["outputs"])
    expected = WhatIf(result, labels).predict(pd.DataFrame(points))
    for label in labels:
        ours = np.array([point["outputs"][label] for point in read]).T
        theirs = np.array([expected[label + end] for end in ("", "_low", "_high")])
        assert np.abs(ours - theirs).max() <= 0.001 * np.ptp(theirs[0]), label
    warned = np.array(["note" in point["verdict"] for point in read])
    assert np.sum(warned == expected.explored.values) <= 1  # the page has the runs to three digits


def test_dragging_one_input_moves_every_curve_and_the_chance(visit, tmp_path):
    result = rsmcore.optimize(bowl, PLAIN)
    page = visit(write_report(result, tmp_path / "report.html"))
    along_b = page.get_by_label("cost along b").locator(".curve")
    verdict, before = page.locator("#profiler .verdict"), along_b.get_attribute("d")
    panel = page.get_by_label("service along a")
    box = panel.bounding_box()
    panel.click(position={"x": 0.2 * box["width"], "y": 20})
    assert float(page.get_by_label("The value of a").input_value()) == pytest.approx(0.2, abs=0.01)
    assert along_b.get_attribute("d") != before and "under 1%" in verdict.inner_text()

    at = WhatIf(result).predict(a=0.5)  # where the service is at its limit
    page.get_by_label("The value of a").fill("0.5")
    page.keyboard.press("Enter")
    chance = stats.norm.cdf(1.96 * (at.service - 0.9) / (at.service_high - at.service))
    shown = verdict.inner_text().rpartition(" ")[2].removesuffix("%.")
    assert int(shown) == pytest.approx(100 * chance, abs=2)


def test_a_model_that_the_page_cannot_reproduce_is_left_out(visit, tmp_path, monkeypatch):
    result, honest = rsmcore.optimize(bowl, PLAIN), Portable.model
    monkeypatch.setattr(Portable, "model", lambda *given: honest(*given) | {"limit": 0.0})
    page = visit(write_report(result, tmp_path / "report.html"))
    text = page.locator("#profiler").inner_text()
    assert "service is left out" in text and "Chance that all" not in text
    assert page.locator("[data-output]").count() == 1
