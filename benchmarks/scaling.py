"""What the flow costs: in waves of slow runs, for each run, and as a campaign grows.

python -m benchmarks.scaling [start] [waves] [overhead] [size]

Every campaign goes through the real command, Prefect server and Dask workers. These are wall times,
so run it on a quiet machine. All parts take about five minutes.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from datetime import datetime
from pathlib import Path

import httpx

from rsmcore import optimize
from rsmcore.loop import Loop
from rsmcore.loop.calling import call, finished
from rsmcore.loop.loading import load_study
from rsmcore.problems import constrained
from rsmflow.campaign.server import EmbeddedServer, new_secret
from rsmflow.simulators import prepare
from rsmflow.store import opening
from rsmflow.store.campaign import Campaign

SLEEP = 5.0
BUDGETS = {1: 12, 8: 48, 32: 192}  # by slots
SIZES = (1_000, 10_000)
ROUND = 40  # runs in each round that is timed at those sizes
REPEATS = 3

MODEL = """
import time

from rsmcore.problems import constrained


def simulate(d1, d2, rng, sleep):
    time.sleep(sleep)
    return constrained.simulate(d1, d2, rng)
"""

STUDY = """
minimize = "w0"
constraints = ["w1 <= 4", "w2 <= 9"]
{keys}

[inputs]
d1 = {{ low = 0, high = 3, start = 2.55, step = 0.15 }}
d2 = {{ low = -2, high = 1, start = -0.95, step = 0.15 }}

[simulator]
python = "model.py:simulate"
arguments = {{ sleep = {sleep} }}
"""


def at_once(d1, d2, rng, sleep):
    return constrained.simulate(d1, d2, rng)


def show(what, value, unit, target):
    verdict = "met" if value <= target else "MISSED"
    print(f"{what}: {value:.3g}{unit} (target: at most {target}{unit}; {verdict})", flush=True)


def write_study(home, name, sleep=0, **keys):
    (home / "model.py").write_text(MODEL)
    lines = "\n".join(f"{key} = {value}" for key, value in keys.items())
    (study := home / f"{name}.toml").write_text(STUDY.format(keys=lines, sleep=sleep))
    return study


def rsmflow(*words, env=None):
    """The command's wall time, and its peak memory in bytes."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "rsmflow", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=env)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"rsmflow {words[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def timed_campaign(study, slots):
    """Its result, and the time from the start of its first run until that result was stored."""
    rsmflow("run", study, "--workers", slots)
    campaign = Campaign(study)
    result = campaign.result()
    first = min(run.started for run in result.history)
    return result, campaign.layout.result.stat().st_mtime - first


def start(home):
    """From the command to its first run, with the lasting server."""
    env = {key: value for key, value in os.environ.items() if "PREFECT_" not in key}
    env["XDG_STATE_HOME"], times = str(home / "state"), []
    rsmflow("ui", env=env)
    try:
        for repeat in range(REPEATS):
            study, began = write_study(home, f"start-{repeat}", budget=12), time.time()
            rsmflow("run", study, "--workers", 2, env=env)
            times.append(min(run.started for run in Campaign(study).progress.runs) - began)
    finally:
        rsmflow("ui", "--stop", env=env)
    show("from the command to the first run", statistics.median(times), " s", 4)


def waves(home):
    for slots, budget in BUDGETS.items():
        study = write_study(home, f"waves-{slots}", SLEEP, budget=budget, parallel=slots)
        result, seconds = timed_campaign(study, slots)
        what = f"{slots} slot(s), {result.runs} runs in {result.waves} waves, {seconds:.1f} s"
        show(f"{what}; over the ideal", seconds / (SLEEP * result.waves), "", 1.15)


def overhead(home):
    """What the flow adds to `rsmcore.optimize`: five tasks a round, dispatch and storage."""
    for parallel, budget in ((32, 960), (4, 200)):
        study = write_study(home, f"overhead-{parallel}", budget=budget, parallel=parallel)
        result, seconds = timed_campaign(study, 2)
        began = time.perf_counter()
        assert optimize(at_once, result.study) == result
        whole, method = (1000 * s / result.runs for s in (seconds, time.perf_counter() - began))
        what = f"no-op, parallel = {parallel}, {result.runs} runs in {len(result.rounds)} rounds"
        show(f"{what}; overhead of a run", whole - method, " ms", 25)
        print(f"  with the method's own arithmetic: {whole:.3g} ms")
        print(f"  bare Client.submit, in the same rounds: {bare_submit(result.rounds):.3g} ms")


def bare_submit(rounds):
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        client.gather([client.submit(abs, 0, pure=False) for _ in range(10)])
        began = time.perf_counter()
        for record in rounds:
            client.gather([client.submit(abs, n, pure=False) for n in range(record.runs)])
        return 1000 * (time.perf_counter() - began) / rounds[-1].spent


def size(home):
    whole, own = {}, {}
    for runs in SIZES:
        study = write_study(home, f"size-{runs}", budget=runs, parallel=ROUND, confirm=0)
        folder, memory, rounds = fill(study), 0, []
        for repeat in range(1, REPEATS + 1):
            iteration = len(Campaign(folder).progress.rounds) + 1
            words = ["--budget", runs + repeat * ROUND, "--workers", 2]
            memory = max(memory, rsmflow("resume", folder, *words)[1])
            rounds.append(step_times(folder, iteration))
        whole[runs] = statistics.median(sum(steps.values()) for steps in rounds)
        own[runs] = statistics.median(sum(steps.values()) - steps["dispatch"] for steps in rounds)
        print(f"{runs} runs: a round takes {whole[runs]:.2f} s, or {own[runs]:.2f} s less dispatch")
    show("status", statistics.median(rsmflow("status", folder)[0] for _ in range(3)), " s", 3)
    show("the driver's peak memory, report included", memory / 1e9, " GB", 1)
    small, large = SIZES
    show(f"a round of {ROUND} runs, over one at {small}", whole[large] / whole[small], "", 2)
    show("the same without dispatch", own[large] / own[small], "", 2)


def fill(study):
    """Make the study's runs in this process, and store them as workers would."""
    given, folder = tomllib.loads(study.read_text()), opening.default_folder(study)
    checked = load_study(given)
    fingerprint = prepare(checked, study.parent, Loop(checked).argument_names).fingerprint

    with opening.start(folder, opening.Source(given, study.parent, None, fingerprint)) as stored:
        while stored.result is None:
            batch, needed = stored.design(), stored.loop.formulation.outputs
            runs = [finished(asked, call(at_once, asked), needed) for asked in batch.requests]
            for run in runs:
                stored.store(run)
            stored.advance(batch, runs)
    assert stored.result.runs == checked.budget, "the search ended early"
    return folder


def step_times(folder, iteration):
    """The seconds that each task of a round took, as Prefect recorded them."""
    assert Campaign(folder).progress.rounds[iteration - 1].runs == ROUND
    names = [f"{step}-{iteration}" for step in ("design", "dispatch", "fit", "test", "step")]
    query = {
        "flow_runs": {"name": {"any_": [folder.stem]}},
        "task_runs": {"name": {"any_": names}, "state": {"type": {"any_": ["COMPLETED"]}}},
    }
    address = f"{os.environ['PREFECT_API_URL']}/task_runs/filter"
    auth = tuple(os.environ["PREFECT_API_AUTH_STRING"].split(":"))
    while len(tasks := httpx.post(address, json=query, auth=auth, timeout=60).json()) < len(names):
        time.sleep(0.5)
    moment = datetime.fromisoformat
    return {
        task["name"].partition("-")[0]: (
            moment(task["end_time"]) - moment(task["start_time"])
        ).total_seconds()
        for task in tasks
    }


def main():
    parts = {part.__name__: part for part in (start, waves, overhead, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as home:
        tempfile.tempdir = home  # for the server's database
        os.environ["XDG_STATE_HOME"] = home  # keeps these campaigns out of the user's UI
        with contextlib.closing(EmbeddedServer(new_secret())) as server:
            server.wait(give_up=lambda: False)
            os.environ.update(server.environment, DO_NOT_TRACK="1")
            for name in chosen:
                parts[name](Path(home))


if __name__ == "__main__":
    main()
