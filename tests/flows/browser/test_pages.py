"""The report's table, front and analysis in a browser; on a phone, in print and without scripts."""

import re

import numpy as np
import pytest

import rsmcore
from reporting import BOWL, bowl, make_campaign
from rsmcore.formulation.runs import Run
from rsmflow import write_report
from rsmflow.store.campaign import Campaign

pytestmark = pytest.mark.ui
MARKUP = '</script><img src=x onerror="document.title=1">'


def fragile(a, b, rng):
    if b > 0.85:
        raise RuntimeError(MARKUP)
    return bowl(a, b, rng) | {"<i>": MARKUP}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return make_campaign(tmp_path_factory.mktemp("pages") / "c.campaign", fragile, BOWL)


@pytest.fixture(scope="module")
def report(folder):
    return write_report(folder)


def column(page, name):
    heads = page.locator("#runs .stage th").all_inner_texts()
    return page.locator(f"#runs .stage td:nth-child({heads.index(name) + 1})").all_inner_texts()


def matching(page):
    return int(re.search(r"of (\d+) runs", page.locator("#runs [role=status]").inner_text())[1])


def test_the_table_sorts_and_filters_and_follows_the_parallel_coordinates(visit, report, folder):
    page, runs = visit(report), Campaign(folder).progress.runs
    good = [run for run in runs if run.state == "ok"]
    page.get_by_role("button", name="cost", exact=True).click()
    cheapest = sorted(good, key=lambda run: run.outputs["cost"])[:15]
    assert column(page, "run") == [str(run.run) for run in cheapest]
    page.get_by_label("Filter the runs").fill("cost < 2, a >= 0.3")
    assert matching(page) == sum(r.outputs["cost"] < 2 and r.inputs["a"] >= 0.3 for r in good)
    page.get_by_role("button", name="Clear").click()

    axis = page.locator('[data-axis="a"] .side')
    axis.scroll_into_view_if_needed()
    box, values = axis.bounding_box(), np.array([run.inputs["a"] for run in runs])
    page.mouse.move(box["x"], box["y"] - 3)
    page.mouse.down()
    page.mouse.move(box["x"], box["y"] + box["height"] / 3)
    page.mouse.up()
    assert 0 < matching(page) == np.sum(values > values.max() - np.ptp(values) / 3)

    page.locator("#runs .stage tbody tr").first.click()
    assert page.locator(".parallel .marked").get_attribute("d").startswith("M")
    page.get_by_role("button", name="Show it in the profiler").click()
    shown = page.get_by_label("The value of a").input_value()
    assert float(shown) == pytest.approx(float(column(page, "a")[0]), abs=1e-3)


def test_failed_runs_can_be_picked_out_and_their_words_stay_text(visit, report, folder):
    page = visit(report)
    page.get_by_label("Which runs").select_option(label="Failed")
    assert matching(page) == Campaign(folder).result().failed_runs > 1
    assert set(column(page, "error")) == {f"RuntimeError: {MARKUP}"}
    assert page.locator('img[src="x"], i').count() == 0 and page.title() != "1"
    assert re.search(r"All lie where b >= 0\.[89]", page.locator("#failures").inner_text())


def test_without_scripts_it_has_the_answer_the_curves_and_the_runs(visit, report):
    page = visit(report, java_script_enabled=False)
    assert page.locator("#slices-plot").is_visible() and page.locator(".bars").first.is_visible()
    assert "Move an input" not in page.locator("main").inner_text()
    page.get_by_text("The table of runs").click()
    assert page.locator("#runs tbody tr:visible").count() == BOWL["budget"]


@pytest.mark.parametrize("scripts", [True, False])
def test_in_print_nothing_stays_folded(visit, report, scripts):
    page = visit(report, java_script_enabled=scripts)
    assert not page.locator("#workers td").first.is_visible()
    page.emulate_media(media="print")
    assert page.locator("#workers details").bounding_box()["height"] > 100
    assert "node3" in page.locator("#workers").inner_text()


def test_on_a_phone_nothing_overflows_and_no_text_is_tiny(visit, report):
    page = visit(report, width=360, height=700)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    # A picture is 6.4 inches wide, and its smallest text is of 9 points.
    assert page.locator("#convergence img").bounding_box()["width"] * 9 / (6.4 * 72) > 10.5
    sizes = "(all) => all.map((each) => parseFloat(getComputedStyle(each).fontSize))"
    assert min(page.locator(".stage :is(text, span, td)").evaluate_all(sizes)) >= 11


def test_a_point_of_the_front_shows_all_its_inputs_with_their_digits(visit, tmp_path):
    def simulate(rng, narrow, **x):
        t, rest = narrow - 2450, sum((value - 0.5) ** 2 for value in x.values())
        return {"mass": t + rest + 0.001 * rng.normal(), "sag": (1 - t) ** 2 + rest}

    inputs = {"narrow": {"low": 2450, "high": 2451}}
    inputs |= {f"x{index}": {"low": 0, "high": 1} for index in range(7)}
    study = {"minimize": ["mass", "sag"], "budget": 60, "parallel": 16, "inputs": inputs}
    result = rsmcore.optimize(simulate, study)
    page, place = visit(write_report(result, tmp_path / "front.html")), len(result.front) // 3
    page.get_by_label(f"Point {place}", exact=True).dispatch_event("click")
    names, values = (page.locator(f"#front {tag}").all_inner_texts() for tag in ("dt", "dd"))
    heads, cells = (page.locator(f"#front {of}").all_inner_texts() for of in ("th", ".chosen td"))
    for shown in (dict(zip(names, values, strict=True)), dict(zip(heads, cells, strict=True))):
        for name, value in result.front[place].inputs.items():
            assert float(shown[name]) == pytest.approx(value, abs=1e-3)


def test_the_report_of_5000_runs_is_under_8_mb(visit, tmp_path):
    def simulate(rng, **x):
        return {"y": sum(value**2 for value in x.values()) + 0.01 * rng.normal()}

    rng, names, earlier = np.random.default_rng(0), [f"x{index}" for index in range(10)], []
    for number in range(4980):
        inputs = dict(zip(names, rng.random(10).tolist(), strict=True))
        made = {"inputs": inputs, "seed": number, "outputs": simulate(rng, **inputs)}
        earlier.append(Run(run=number, iteration=1, purpose="", state="ok", **made))
    study = {"minimize": "y", "budget": 20, "parallel": 20}
    study["inputs"] = {name: {"low": 0, "high": 1} for name in names}
    path = write_report(rsmcore.optimize(simulate, study, earlier=earlier), tmp_path / "big.html")
    page = visit(path)
    assert path.stat().st_size < 8e6 and matching(page) > 4980
    assert page.locator("#profiler .curve[d]").count() == 10


@pytest.mark.parametrize("mixture", [False, True])
def test_analyze_writes_a_page_whose_profiler_agrees_with_statsmodels(
    visit, cli, tmp_path, mixture
):
    import pandas as pd
    import statsmodels.formula.api as smf

    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.dirichlet([2, 2, 2], 30), columns=["a", "b", "c"])
    table["y"] = np.exp(table.a - 3 * (table.b - 0.3) ** 2 + 0.05 * rng.normal(size=30))
    table.to_csv(tmp_path / "runs.csv", index=False)
    words = ["--response", "y", "--inputs", "a,b,c" if mixture else "a,b", "--transform", "log"]
    assert cli("analyze", tmp_path / "runs.csv", *words, "--report", tmp_path / "a.html")[0] == 0
    page, point = visit(tmp_path / "a.html"), {"a": 0.25, "b": 0.35, "c": 0.4}
    for field in page.locator("#profiler [type=number]").all():
        field.fill(str(point[field.get_attribute("aria-label")[-1]]))
        field.press("Enter")
    fit = smf.ols("np.log(y) ~ a * b + I(a**2) + I(b**2)", table).fit()
    expected = fit.get_prediction(pd.DataFrame([point])).summary_frame().iloc[0]
    reading = page.locator("[data-output=y]")
    shown = [float(reading.get_attribute(f"data-{end}")) for end in ("mean", "low", "high")]
    assert np.log(shown) == pytest.approx(expected.drop("mean_se").values[:3])
    assert matching(page) == 30 and "Analysis of variance" in page.locator("#tables").inner_text()
