"""Drivers that are killed or stopped, workers that die, full disks, and Prefect going away."""

import contextlib
import json
import select
import signal
import socket
import socketserver
import threading
from functools import partial

import pytest

import rsmflow
from campaigning import ask, endings, essence, flow_runs, key_of, private_mount, states, wait_for
from rsmcore.errors import CampaignError
from rsmflow.cli.stop import stop


def test_sigkill_at_several_moments_loses_and_repeats_nothing(project, with_prefect):
    history = project.expected().history
    fifth, last = history[4], history[-1]
    moments = [
        lambda: (project.out / "driver.json").exists(),  # while its cluster starts
        lambda: project.started(fifth) and len(project.stored()) == 4,
        lambda: (project.out / "rounds/000002.json").exists(),  # wherever that catches it
        lambda: project.started(last),
    ]
    starts_when_stored = {}
    for moment, held in zip(moments, [fifth, fifth, last, last], strict=True):
        project.plan(hold=[held])
        # One brings its own Prefect server, which must die with it.
        own_server = {"PREFECT_API_URL": None} if moment is moments[2] else {}
        driver = project.run("--workers", 2, env=own_server)
        driver.until(moment)
        driver.kill()
        wait_for(lambda: not project.processes(), "the end of all its processes")
        assert project.state() == "interrupted"
        for key in map(key_of, project.stored()):
            starts_when_stored.setdefault(key, project.diary("start")[key])

    project.plan()
    rsmflow.run(project.study, out=project.out, workers=1)
    project.assert_as_undisturbed()
    assert len(starts_when_stored) >= len(history) - 4
    assert starts_when_stored == {key: project.diary("start")[key] for key in starts_when_stored}
    assert project.diary("start")[key_of(fifth)] == 2
    assert endings(with_prefect, project.name)[-2:] == ["CRASHED", "COMPLETED"]
    assert states(with_prefect, project.name) == ["COMPLETED"]  # one history


def test_ctrl_c_sigterm_and_a_closed_terminal_leave_a_campaign_that_resumes(project, with_prefect):
    history = project.expected().history
    signals = [
        (signal.SIGINT, history[6], "stopped"),
        (signal.SIGTERM, history[8], "interrupted"),
        (signal.SIGHUP, history[10], "interrupted"),
    ]
    for number, held, then in signals:
        project.plan(hold=[held])
        driver = project.run("--workers", 1)
        driver.until(partial(project.started, held))
        with pytest.raises(CampaignError, match=f"being run by process {driver.process.pid}"):
            rsmflow.resume(project.out)
        assert project.state() == "running"
        assert rsmflow.open_campaign(project.out).sizes["run"] >= 5
        driver.process.send_signal(number)
        assert driver.wait() == 130
        assert f"rsmflow resume {project.out}" in driver.output and "Traceback" not in driver.output
        wait_for(lambda: not project.processes())
        assert project.state() == then and states(with_prefect, project.name)[-1] == "CANCELLED"
    project.plan()
    rsmflow.resume(project.out, workers=1)
    project.assert_as_undisturbed()


def test_stop_drain_and_cancel_leave_a_campaign_that_resumes(project, with_prefect, background):
    history = project.expected().history
    for how, held in [("stop", history[1]), ("drain", history[6]), ("cancel", history[10])]:
        project.plan(hold=[held])
        driver = background(rsmflow.run, project.study, out=project.out, workers=1)
        wait_for(partial(project.started, held))
        if how == "cancel":  # as the UI does
            flow_run = flow_runs(with_prefect, project.name)[-1]
            ask(with_prefect, f"flow_runs/{flow_run['id']}/set_state", state={"type": "CANCELLING"})
        else:
            stop(project.out, drain=how == "drain")
        begun = project.diary("start")
        if how == "drain":
            project.plan()
        assert isinstance(driver.exception(), KeyboardInterrupt)
        assert project.diary("start") == begun
        assert (held.run in [run.run for run in project.stored()]) == (how == "drain")
        assert (
            project.state() == "stopped" and states(with_prefect, project.name)[-1] == "CANCELLED"
        )
    project.plan()
    rsmflow.resume(project.out, workers=1)
    project.assert_as_undisturbed()


def test_the_last_run_kills_its_worker_and_no_other_runs_again(project, with_prefect):
    project.write_study(10, tables="retries = 0")
    history = project.expected().history
    project.plan(kill_once=history[-1:])
    result = rsmflow.run(project.study, out=project.out, workers=1)
    project.assert_as_undisturbed()
    starts = project.diary("start")
    assert [starts[key_of(run)] for run in history] == [1] * (len(history) - 1) + [2]
    assert result.history[-1].attempts == 1


def test_a_run_that_always_kills_its_worker_fails_alone(project, with_prefect):
    import dask.config

    project.write_study(10)
    deadly = project.expected().history[-2]
    project.plan(kill=[deadly])
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        result = rsmflow.run(project.study, out=project.out, workers=4)
    (lost,) = [run for run in result.history if run.state == "failed"]
    assert lost.run == deadly.run and "its worker died" in lost.error


def test_a_model_saved_in_mid_campaign_stops_it_but_spares_runs_under_way(project, background):
    history = project.expected().history
    project.plan(hold="all")
    driver = background(rsmflow.run, project.study, out=project.out, workers=2)
    wait_for(lambda: project.diary("start").total() == 2)
    with (project.home / "model.py").open("a") as model:
        model.write("\nCHANGED = True\n")
    project.plan()
    with pytest.raises(CampaignError, match=r"model\.py .* changed"):
        driver.result()
    assert len(project.stored()) == 2
    assert all(run in essence(history) for run in essence(project.stored()))


FULL_DISK = """
import contextlib, os, shutil, sys, threading, time
from pathlib import Path
import rsmflow

study, disk, out = sys.argv[1], Path(sys.argv[2]), sys.argv[3]


def fill():
    while not os.path.exists("fill"):
        time.sleep(0.05)
    with contextlib.suppress(OSError), open(disk / "filler", "wb", buffering=0) as filler:
        while True:
            filler.write(bytes(4096))
    Path("full").touch()


threading.Thread(target=fill).start()
try:
    rsmflow.run(study, out=disk / "campaign", workers=1)
except rsmflow.CampaignError as error:
    print("Error:", error)
(disk / "filler").unlink()
rsmflow.run(study, out=disk / "campaign", workers=1)
shutil.copytree(disk / "campaign", out)
"""


def test_a_full_disk_gives_a_clear_message_and_loses_no_run(project, with_prefect, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    (project.control / "script.py").write_text(FULL_DISK)
    held = project.expected().history[6]
    project.plan(hold=[held])
    small = private_mount(disk, "4m")
    program = project.start("script", project.study, disk, project.out, prefix=small)
    program.until(lambda: project.started(held))
    (project.control / "fill").touch()
    program.until((project.control / "full").exists)
    project.plan()
    assert program.wait() == 0, program.output
    assert "Error: Cannot write" in program.output and "No space left" in program.output
    assert "Traceback" not in program.output
    project.assert_as_undisturbed()
    assert set(project.diary("start").values()) == {1}


@contextlib.contextmanager
def relay(api):
    """A second address of the test's Prefect server, and a switch that takes it down."""
    port, down = int(api.rpartition(":")[2].removesuffix("/api")), threading.Event()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as to:
                other = {self.request: to, to: self.request}
                while not down.is_set():
                    for side in select.select(list(other), [], [], 0.05)[0]:
                        if not (data := side.recv(2**16)):
                            return
                        other[side].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()

        def cut():
            down.set()
            server.shutdown()
            server.server_close()

        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/api", cut
        finally:
            cut()


def test_a_campaign_finishes_although_prefect_goes_away(project, with_prefect):
    held = project.expected().history[6]
    project.plan(hold=[held])
    with relay(with_prefect) as (address, cut):
        driver = project.run("--workers", 1, env={"PREFECT_API_URL": address})
        driver.until(lambda: project.started(held))
        cut()
        driver.until(lambda: "goes on without it" in driver.output)
        project.plan()
        assert driver.wait() == 0, driver.output
        project.assert_as_undisturbed()
        assert "Nothing is lost" in driver.output and "Traceback" not in driver.output
        assert "Error" not in driver.output and "WARNING" not in driver.output

        from prefect.settings import PREFECT_API_URL, temporary_settings

        with (
            temporary_settings({PREFECT_API_URL: address}),
            pytest.raises(CampaignError, match="does not answer"),
        ):
            rsmflow.resume(project.out, budget=40)
    assert json.loads((project.out / "driver.json").read_text())["ending"] == "failed"
    rsmflow.resume(project.out, workers=1)
    assert endings(with_prefect, project.name) == ["CRASHED", "COMPLETED"]
