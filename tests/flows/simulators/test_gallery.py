"""`rsmflow init --example`."""

import re
from pathlib import Path

import pytest

from reporting import Page
from rsmcore import load_study
from rsmcore.errors import InputError, StudyError
from rsmcore.loop import Loop
from rsmflow import gallery, starting, write_report
from rsmflow.cli.init import init
from rsmflow.files.study_file import read_study
from rsmflow.simulators import close_children, execute, prepare
from rsmflow.simulators.checking import check_study

PAGES = Path(__file__).parents[3] / "docs/gallery"
each_study = pytest.mark.parametrize("name", sorted(set(gallery.GALLERY) - {"notebook"}))


@each_study
def test_each_study_loads_and_its_page_shows_it_as_it_is(name, tmp_path):
    init(tmp_path, example=name)
    load_study(read_study(tmp_path / "study.toml"))
    shown = re.search(r"(?s)```toml\n(.*?)```", (PAGES / f"{name}.md").read_text())[1]
    assert shown in starting.example(name)["study.toml"]


@pytest.mark.gallery
@each_study
def test_each_study_passes_its_check_and_runs_to_a_report(name, tmp_path):
    if not (example := gallery.GALLERY[name]).ready:
        pytest.skip(example.install)
    init(tmp_path, example=name)
    said = "\n".join(check_study(tmp_path / "study.toml", seed_test=True))
    # A circuit without tolerances has no noise, which is all that may be said against it.
    assert ("The seed is honoured" in said) == (name != "solar")
    assert said.count("Warning") == 2 * (name == "solar")

    budget = {"water": 32, "signals": 24}.get(name, 64)  # a tail takes 44 runs or more
    study = load_study(read_study(tmp_path / "study.toml") | {"budget": budget, "parallel": 16})
    loop = Loop(study)
    simulator = prepare(study, tmp_path, loop.argument_names)
    while loop.result is None:
        batch = loop.design()
        runs = [execute(simulator, request, loop.formulation.needs) for request in batch.requests]
        assert [run.error for run in runs if run.state != "ok"] == []
        fit = loop.fit(batch, runs)
        loop.step(fit, loop.test(fit))
    close_children()
    assert loop.result.inputs != {key: entry.start for key, entry in study.inputs.items()}
    write_report(loop.result, tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text())
    assert page.pictures and "could not be drawn" not in page.text


def test_an_unknown_example_lists_the_gallery(tmp_path):
    with pytest.raises(InputError, match=r"(?s)no example 'notbook'.*\n  notebook "):
        init(tmp_path, example="notbook")


def test_a_missing_simulator_gives_its_install_command(bench, monkeypatch, capsys):
    absent = gallery.Example("a test", "absent-program", "apt install absent", is_program=True)
    monkeypatch.setitem(gallery.GALLERY, "command", absent)
    init(bench.folder, example="command")
    assert "First:\n  apt install absent\nNext:\n  rsmflow run" in capsys.readouterr().out
    with pytest.raises(StudyError, match="install it: apt install absent"):
        bench.prepare(command=["absent-program"])
