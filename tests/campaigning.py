"""A study whose simulator keeps a diary and obeys a plan, and the means to run and kill it."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
import tomllib
import uuid
from collections import Counter
from pathlib import Path

import httpx
import psutil
import pytest

import rsmcore
from rsmcore.problems import constrained
from rsmflow.store.campaign import Campaign
from rsmflow.store.status import status_of

DEPLOYMENTS = Path(__file__).parent.parent / "deployments"
PATIENCE = 240  # seconds; only a failing test waits this long

MODEL = """
import json, os, signal, time
from pathlib import Path

from rsmcore.problems import constrained
import numpy as np

CONTROL = Path({control!r})


def planned(what, key):
    keys = json.loads((CONTROL / "plan.json").read_text()).get(what, [])
    return keys == "all" or key in keys


def note(event, key):
    with open(CONTROL / "diary", "a") as diary:
        diary.write(f"{{event}} {{key}}\\n")


def simulate(d1, d2, seed):
    key = f"{{d1!r}},{{d2!r}},{{seed}}"
    note("start", key)
    while planned("hold", key):
        time.sleep(0.05)
    if planned("kill", key) or (planned("kill once", key) and not (CONTROL / key).exists()):
        import psutil

        (CONTROL / key).touch()
        psutil.Process().parent().parent().kill()  # the worker, above the keeper
        time.sleep(60)
    if planned("raise", key):
        raise RuntimeError("no licence [bold]today[/bold]")
    outputs = constrained.simulate(d1, d2, np.random.default_rng(seed))
    if planned("nan", key):
        outputs["w0"] = float("nan")
    note("end", key)
    return outputs
"""

STUDY = """
minimize = "w0"
constraints = ["w1 <= 4", "w2 <= 9"]
budget = {budget}
method = "grsm"
{top}

[inputs]
d1 = {{ low = 0, high = 3, start = 2.55, step = 0.15 }}
d2 = {{ low = -2, high = 1, start = -0.95, step = 0.15 }}

[simulator]
python = "model.py:simulate"
{tables}
"""


def key_of(run):
    return f"{run.inputs['d1']!r},{run.inputs['d2']!r},{run.seed}"


def essence(runs):
    """Runs without their clock times and workers."""
    return [(run.request, run.state, run.outputs) for run in runs]


def wait_for(condition, what="the condition"):
    deadline, pause = time.monotonic() + PATIENCE, 0.02
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause := min(1.2 * pause, 0.4))
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def ask(api, path, method="POST", secret=None, **body):
    """A call of Prefect's API, which answers 503 while its database is busy."""
    auth = tuple((secret or os.environ["PREFECT_API_AUTH_STRING"]).split(":"))

    def answered():
        answer = httpx.request(
            method, f"{api}/{path}", json=body, auth=auth, timeout=60, verify=False
        )
        return answer.status_code != 503 and answer

    answer = wait_for(answered).raise_for_status()
    return answer.json() if answer.content else None


def flow_runs(api, name):
    return ask(api, "flow_runs/filter", flow_runs={"name": {"any_": [name]}}, sort="START_TIME_ASC")


def states(api, name):
    return [run["state_type"] for run in flow_runs(api, name)]


def endings(api, name):
    """How each driver of a campaign has left its flow run, in order."""
    found = []
    for run in flow_runs(api, name):
        found += ask(api, f"flow_run_states/?flow_run_id={run['id']}", "GET")
    found.sort(key=lambda state: state["timestamp"])
    return [
        s["type"] for s in found if s["type"] in ("COMPLETED", "CANCELLED", "FAILED", "CRASHED")
    ]


def _default_signals():
    """`nohup` and a shell's `&` ignore these, and a child would inherit that."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


class Program:
    """A process with its output in a file."""

    def __init__(self, words, log, **options):
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                list(map(str, words)),
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=_default_signals,
                **options,
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait(self):
        return self.process.wait(PATIENCE)

    def until(self, condition, what="the condition"):
        """Wait, but fail at once if the process ends first."""

        def met():
            ended = self.process.poll() is not None
            value = condition()
            assert value or not ended, f"it ended before {what}:\n{self.output}"
            return value

        return wait_for(met, what)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Project:
    """A user's folder, and every process started from it."""

    def __init__(self, root):
        self.name = f"c{uuid.uuid4().hex[:8]}"
        self.home, self.control = root / "home", root / "control"
        self.study, self.out = self.home / "study.toml", self.home / self.name
        self.home.mkdir(parents=True)
        self.control.mkdir()
        (self.control / "diary").touch()
        (self.home / "model.py").write_text(MODEL.format(control=str(self.control)))
        self._programs = []
        self.write_study()
        self.plan()

    def write_study(self, budget=20, top="", tables=""):
        self.study.write_text(STUDY.format(budget=budget, top=top, tables=tables))

    def plan(self, **runs):
        """For each thing that the simulator can do, the runs to do it in, or "all"."""
        keys = {
            what.strip("_").replace("_", " "): some if some == "all" else list(map(key_of, some))
            for what, some in runs.items()
        }
        (self.control / "plan.new").write_text(json.dumps(keys))
        (self.control / "plan.new").replace(self.control / "plan.json")

    def expected(self):
        """The result in one process, undisturbed."""
        return rsmcore.optimize(constrained.simulate, tomllib.loads(self.study.read_text()))

    def diary(self, event):
        lines = (line.split() for line in (self.control / "diary").read_text().splitlines())
        return Counter(words[1] for words in lines if len(words) == 2 and words[0] == event)

    def started(self, run, times=1):
        return self.diary("start")[key_of(run)] >= times

    def stored(self):
        return Campaign(self.out).progress.runs if (self.out / "campaign.json").exists() else []

    def state(self):
        return status_of(Campaign(self.out)).state

    def driver(self):
        """The process that holds the campaign."""
        return psutil.Process(json.loads((self.out / "driver.json").read_text())["pid"])

    def assert_as_undisturbed(self):
        expected, campaign = self.expected(), Campaign(self.out)
        assert essence(campaign.progress.runs) == essence(expected.history)
        assert json.loads((self.out / "result.json").read_text()) == expected.to_dict()

    def start(self, *words, env=None, prefix=()):
        """`python -m words`."""
        return self.launch(*prefix, sys.executable, "-m", *words, env=env)

    def launch(self, *words, env=None):
        """A program, marked so that all that it starts can be found."""
        log = self.control / f"{len(self._programs)}.log"
        env = {k: v for k, v in (os.environ | (env or {})).items() if v is not None}
        program = Program(
            words,
            log,
            env=env | {"RSMFLOW_TEST": self.name},
            cwd=self.control,
        )
        self._programs.append(program)
        return program

    def run(self, *flags, **options):
        return self.start("rsmflow", "run", self.study, "--out", self.out, *flags, **options)

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("RSMFLOW_TEST") == self.name:
                    found.append(process)
        return found

    def scheduler(self, port, *flags):
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        program = self.start("dask", "scheduler", "--port", port, *loopback, *flags)
        program.until(lambda: "Scheduler at" in program.output, "the scheduler's start")
        return program

    def worker(self, address, *flags, slots=2, **options):
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        words = ["dask", "worker", address, "--nthreads", slots, "--no-nanny", *loopback, *flags]
        return self.start(*words, **options)

    def close(self):
        for program in self._programs:
            program.kill()
        for process in self.processes():
            with contextlib.suppress(psutil.Error):
                process.kill()


def private_mount(folder, size):
    """The words that run a command with an empty disk of `size` on `folder`, for it alone."""
    script = f'mount -t tmpfs -o size={size} none "$0" && exec "$@"'
    words = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(folder)]
    if not _works(words):
        pytest.skip("this system gives no private mount namespace")
    return words


def on_loopback_only(test):
    """Run a test in a pytest of its own, in a network namespace that reaches nothing else.

    Where the system gives none, the test runs as it is; so it must not rely on this to stay local.
    """
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    # With no second address, getaddrinfo takes the machine to have no IPv4.
    script = 'ip link set lo up && ip address add 127.0.0.2/8 dev lo && exec "$@"'
    words = ["unshare", *as_root, "--net", "--uts", "sh", "-c", script, "sh"]
    if "RSMFLOW_TEST_NAMESPACE" in os.environ or not _works(words):
        return test

    def outside(request, tmp_path):
        name = f"{request.path}::{test.__name__}"
        again = ["-m", "pytest", "--tb=short", f"--basetemp={tmp_path}/inside", name]
        env = os.environ | {"RSMFLOW_TEST_NAMESPACE": "1"}
        done = subprocess.run([*words, sys.executable, *again], env=env, capture_output=True)
        assert b" 1 passed" in done.stdout, (done.stdout + done.stderr).decode()

    return outside


def _works(words):
    try:
        return subprocess.run([*words, "true"], capture_output=True).returncode == 0
    except OSError:
        return False
