import contextvars
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from batching import StandIn
from campaigning import Project
from rsmflow.cli import main
from rsmflow.store import disk
from rsmflow.store.layout import Layout, StopRequest


@pytest.fixture
def pictures():
    """The test wants the report and the plot in the UI."""


@pytest.fixture(autouse=True)
def _no_pictures(request, monkeypatch):
    """Drawing them costs as much as all the rest of a small campaign."""
    drives_campaigns = request.path.parent.name in ("campaign", "dispatch", "exchange", "store")
    if drives_campaigns and "pictures" not in request.fixturenames:
        monkeypatch.setattr("rsmflow.report.write_report", lambda folder: None)
        monkeypatch.setattr("rsmflow.campaign.session.Session.illustrate", lambda self: None)


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    yield project
    project.close()


@pytest.fixture
def background(project, with_prefect):
    """Calls a function in a thread, which is far cheaper than a new process, and gives a future."""
    with ThreadPoolExecutor() as pool:
        yield lambda *call, **keywords: pool.submit(
            contextvars.copy_context().run, *call, **keywords
        )
        if project.out.exists():  # lets a failed test end
            disk.write(Layout(project.out).stop, StopRequest())


@pytest.fixture
def cli(monkeypatch, capsys):
    def call(*words):
        monkeypatch.setattr(sys, "argv", ["rsmflow", *map(str, words)])
        try:
            main()
            status = 0
        except SystemExit as error:
            status = error.code
        return status, "".join(capsys.readouterr())

    return call


@pytest.fixture
def batch(tmp_path, monkeypatch):
    """A stand-in batch system, with which the driver makes short pauses."""
    monkeypatch.setattr("rsmflow.dispatch.jobs._LOOK", 0.1)
    monkeypatch.setattr("rsmflow.dispatch.jobs._BACK_OFF", (0.1, 1.0))
    monkeypatch.setattr("rsmflow.dispatch.jobs._LISTINGS", (0.2, 1.0))
    system = StandIn(tmp_path / "batch")
    monkeypatch.setenv("PATH", f"{system.folder}:{os.environ['PATH']}")
    yield system
    for job in system.listed:
        system.kill(job)
