"""Store campaigns in today's format, for every later release to open and resume.

python tests/upgrade/make_fixtures.py

Run it for each new format. It adds the campaigns that the format lacks, and changes none. Those
with a commit in their name were stored by that release, with its own copy of this file.
"""

import json
import runpy
import tomllib
from pathlib import Path

import rsmcore
import rsmflow
from rsmcore.loop import Loop
from rsmcore.loop.calling import call, failed, finished
from rsmcore.loop.loading import load_study
from rsmflow.simulators import prepare
from rsmflow.store import opening
from rsmflow.store.layout import Layout
from rsmflow.store.manifest import FORMAT

MODEL = '''\
def simulate(x, n, rng):
    """With wait <= 1, the least cost is 2, at x = 3 and n = 4."""
    return {
        "cost": 1 + (x - 2) ** 2 + 0.2 * (n - 4) ** 2 + rng.normal(0, 0.05),
        "wait": 4 - x + rng.normal(0, 0.02),
        "shift": "day",
    }
'''

FRAGILE = '''\
def simulate(x, n, rng):
    """As model.py, but it raises at n = 8 and above, and one run in eight is not a number."""
    if n >= 8:
        raise RuntimeError("the queue overflowed")
    cost = 1 + (x - 2) ** 2 + 0.2 * (n - 4) ** 2 + rng.normal(0, 0.05)
    lost = rng.random() < 1 / 8
    return {"cost": float("nan") if lost else cost, "wait": 4 - x + rng.normal(0, 0.02)}
'''

DRIFTING = '''\
def simulate(x, n, drift, rng):
    """As model.py, with a noise factor that shifts x."""
    cost = 1 + (x + drift - 2) ** 2 + 0.2 * (n - 4) ** 2 + rng.normal(0, 0.05)
    return {"cost": cost, "wait": 4 - x + rng.normal(0, 0.02)}
'''

STUDY = """\
minimize = "cost"
budget = 40
{keys}

[inputs]
x = {{ low = 0, high = 6, start = 4.5 }}
n = {{ low = 1, high = 10, start = 7, integer = true }}

[simulator]
python = "model.py:simulate"
"""

WAIT = 'constraints = ["wait <= 1"]'
# Each method keeps a state of its own, so each needs a campaign that stopped halfway.
CAMPAIGNS = {
    "finished": WAIT,
    "half-finished": WAIT,
    "half-finished-grsm": f'{WAIT}\nmethod = "grsm"',
    "half-finished-global": f'{WAIT}\nmethod = "global"',
    "half-finished-classic": 'method = "classic"',
    "half-finished-multistart": f'{WAIT}\nmethod = "grsm"\nstarts = 2',
    "half-finished-verify": f'{WAIT}\nmethod = "verify"\nconfirm = 0',
}


ROBUST = f"{WAIT}\nspread_runs = 2\nnoise.drift = {{ mean = 0, sd = 0.05 }}"
# Other ways to use a campaign, each stored both finished and half-finished.
USES = {
    "robust": STUDY.format(keys=ROBUST)
    .replace('"cost"', '"cost + 2*std(cost)"')
    .replace("model.py", "drifting.py"),
    "warm": STUDY.format(keys=WAIT),
    "failures": STUDY.format(keys=f"{WAIT}\ncrn = false").replace("model.py", "fragile.py"),
    "by-hand": STUDY.format(keys=WAIT).partition("\n[simulator]")[0],
}


def studies():
    yield from ((name, STUDY.format(keys=keys)) for name, keys in CAMPAIGNS.items())
    yield "half-finished-confirming", STUDY.format(keys=WAIT)
    for use, text in USES.items():
        yield from ((f"{stage}-{use}", text) for stage in ("finished", "half-finished"))


def stops(name, made, requests):
    """Whether the campaign is left in the middle of this round."""
    if "confirming" in name:
        return any(request.purpose == "confirm" for request in requests)
    return "half" in name and made >= (4 if "verify" in name else 12) and len(requests) > 1


def drive(home, name, given):
    study = load_study(given)
    simulator = prepare(study, home, Loop(study).argument_names)
    simulate = runpy.run_path(home / study.simulator.python.partition(":")[0])["simulate"]
    earlier = None
    if "warm" in name:
        earlier = rsmcore.optimize(simulate, given | {"budget": 14, "seed": 5}).history
    source = opening.Source(given, home, f"{name}.toml", simulator.fingerprint, earlier)
    with opening.start(home / name, source) as stored:
        stored.hold.begin(good_runs=0)
        while stored.result is None:
            batch, needed = stored.design(), stored.loop.formulation.outputs
            runs = [attempt(simulate, request, needed) for request in batch.requests]
            if stops(name, len(stored.loop.runs), batch.requests):
                stored.store(runs[-1])  # as if killed in mid-round
                break
            for run in runs:
                stored.store(run)
            stored.advance(batch, runs)
        else:
            stored.write_snapshot()
            stored.hold.record(ending="finished")


def attempt(simulate, request, needed):
    try:
        return finished(request, call(simulate, request), needed)
    except RuntimeError as error:
        return failed(request, f"RuntimeError: {error}")


def by_hand(home, name):
    simulate, made = runpy.run_path(home / "model.py")["simulate"], 0
    while requests := rsmflow.ask(home / f"{name}.toml", home / name):
        last = stops(name, made, requests)
        told = requests[-1:] if last else requests
        rsmflow.tell(home / name, {request.run: call(simulate, request) for request in told})
        if last:
            break
        made += len(requests)


def make(home, name, text):
    (home / f"{name}.toml").write_text(text)
    if "by-hand" in name:
        by_hand(home, name)
    else:
        drive(home, name, tomllib.loads(text))
    # Nothing of the machine that made them.
    layout = Layout(home / name)
    for path, update in (
        (layout.manifest, {"base": "/studies"}),
        (layout.spare_manifest, {"base": "/studies"}),
        (layout.driver, {"user": "user", "host": "host"}),
    ):
        if path.exists():
            path.write_text(json.dumps(json.loads(path.read_text()) | update, indent=2) + "\n")


if __name__ == "__main__":
    folder = Path(__file__).parent.resolve() / f"format-{FORMAT}"
    folder.mkdir(exist_ok=True)
    for file, code in {"model.py": MODEL, "fragile.py": FRAGILE, "drifting.py": DRIFTING}.items():
        if not (folder / file).exists():
            (folder / file).write_text(code)
    for name, text in studies():
        if not (folder / name).exists():
            make(folder, name, text)
