"""The Prefect UI of `rsmflow ui`, as its user meets it."""

import re

import pytest

import rsmflow
from campaigning import Project, wait_for

pytestmark = pytest.mark.ui
UNSET = dict.fromkeys(["PREFECT_API_URL", "PREFECT_API_AUTH_STRING"])
WAIT = 90_000  # milliseconds; only a failing test waits this long


def test_campaigns_are_there_the_next_morning_and_one_can_be_watched_and_cancelled(
    browser, project, with_prefect, tmp_path, monkeypatch
):
    from playwright.sync_api import expect

    def ui(*words):
        program = project.start("rsmflow", "ui", *words, env=UNSET)
        assert program.wait() == 0, program.output
        return program.output

    def see(text):
        expect(page.get_by_text(text).first).to_be_visible(timeout=WAIT)

    def open_tab(name):
        page.get_by_role("tab", name=name).click()

    # Two campaigns of one name, which have reported to a server that this user no longer has.
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    results = {}
    for name in ("first", "second"):
        own = Project(tmp_path / name)
        own.write_study(20, tables="retries = 0\n[grsm]\ncentre_runs = 3")
        doomed = [r for r in own.expected().history if r.inputs == {"d1": 2.55, "d2": -0.95}][1]
        own.plan(raise_=[doomed])
        out = tmp_path / name / "study.campaign"
        results[f"{name}/study"] = rsmflow.run(own.study, out=out, workers=1)
    printed = ui()
    address, sign_in = re.search(r"Prefect UI: (\S+)\n.*?(file://\S+)", printed).groups()
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(WAIT)
    page.goto(sign_in)

    # A failed run's inputs and error take one click, or three by way of its task.
    page.get_by_title("first/study").click()
    told = re.compile(rf"Run {doomed.run} failed at d1 = 2\.55, d2 = -0\.95 .*no licence")
    see(told)
    open_tab("Task Runs")
    page.get_by_placeholder("Search by run name").fill("run-")
    page.get_by_role("link", name=f"run-{doomed.run}").first.click()
    page.wait_for_url(re.compile("task-run"))
    see(told)

    ui("--stop")
    assert address in ui()
    for name, result in results.items():
        page.goto(address)
        page.get_by_title(name).click()
        see(f"Round 1 ({result.rounds[0].purpose}) asks for runs 0-")
        open_tab("Artifacts")
        page.get_by_text(re.compile("-iterations$")).click()
        see(result.rounds[-1].verdict.reason)
        page.go_back()
        page.get_by_text(re.compile("-runs-from-0$")).click()
        see("FAILED: RuntimeError: no licence")
        page.go_back()
        page.get_by_text(re.compile("-result$")).click()
        see(f"d1: {result.inputs['d1']:.6g}")
        assert page.locator("pre").count() == 0  # whose lines would be cut off
        page.go_back()
        page.get_by_text(re.compile("-convergence$")).click()
        expect(page.locator('img[src^="data:image/png"]').first).to_be_visible(timeout=WAIT)

    history = project.expected().history
    project.plan(hold=[history[6]])
    driver = project.run("--workers", 1, env=UNSET)
    page.goto(driver.until(lambda: re.search(r"Prefect UI: (\S+)\n", driver.output))[1])
    see(re.compile(r"^6/20 runs, .* left"))
    project.plan(hold=[history[12]])
    see(re.compile(r"^12/20 runs"))  # with no reload
    see("best: w0 = ")
    page.get_by_role("button", name="Open menu").first.click()
    page.get_by_role("menuitem", name="Cancel").click()
    page.get_by_role("button", name="Cancel Flow Run").click()
    assert driver.wait() == 130 and "Cancelled in Prefect" in driver.output
    assert len(project.stored()) == 12 and set(project.diary("end").values()) == {1}
    page.close()
    ui("--stop")
    wait_for(lambda: not project.processes())
