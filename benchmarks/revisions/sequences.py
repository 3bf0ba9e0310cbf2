"""python -m benchmarks.revisions.sequences 200: random revisions, exclusions, tries and kills.

A kill is an exception before or after one of the folder's writes, each of which is atomic.
"""

import contextlib
import copy
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import rsmflow
from rsmcore.formulation.runs import Request
from rsmcore.formulation.space import Space
from rsmflow.store import disk
from rsmflow.store.campaign import Campaign

METHODS: list[dict[str, Any]] = [
    {"method": "auto"},
    {"method": "auto", "asynchronous": True},
    {"method": "grsm"},
    {"method": "grsm", "starts": 2},
    {"method": "global"},
]


class Killed(BaseException):
    pass


def simulate(request: Request) -> dict[str, float] | None:
    rng, given = np.random.default_rng(request.seed), {"z": 2.0} | request.inputs
    x, y, z = (float(given[name]) for name in "xyz")
    if request.purpose != "retry" and request.run % 11 == 7:
        return None
    cost = (x - 5) ** 2 + (y - 1) ** 2 + (z - 3) ** 2
    return {"cost": cost + rng.normal(0, 0.1), "wait": x + y + rng.normal(0, 0.05)}


@contextlib.contextmanager
def killed_at(moment: int) -> Iterator[None]:
    write, passed = disk.write, iter(range(moment))

    def mortal(*arguments: Any, **options: Any) -> None:
        if next(passed, None) is None:
            raise Killed
        write(*arguments, **options)
        if next(passed, None) is None:
            raise Killed

    with mock.patch.object(disk, "write", mortal), contextlib.suppress(Killed):
        yield


class Sequence:
    """One campaign, and what its user knows of it."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.rng = folder, random.Random(seed)
        box = {name: {"low": 0.0, "high": 4.0} for name in "xy"}
        self.study: dict[str, Any] = {"minimize": "cost", "budget": 30, "inputs": box, "seed": seed}
        self.study |= self.rng.choice(METHODS)
        self.asked: dict[int, Request] = {}
        self.stored: dict[int, bytes] = {}
        self.done: Counter[str] = Counter()

    def ask(self) -> list[Request]:
        requests = rsmflow.ask(self.study, self.folder, revise=True)
        for request in requests:
            assert self.asked.setdefault(request.run, request) == request, "renumbered"
            assert request.run not in self.stored, "repeated"
        return requests

    def tell(self) -> None:
        requests = self.ask()
        some = self.rng.sample(requests, self.rng.randint(0, len(requests)))
        some = requests if self.rng.random() < 0.7 else some
        rsmflow.tell(self.folder, {request.run: simulate(request) for request in some})

    def tell_late(self) -> None:
        late = [request for number, request in self.asked.items() if number not in self.stored]
        rsmflow.tell(self.folder, {request.run: simulate(request) for request in late[:1]})

    def revise(self) -> None:
        study, rng = copy.deepcopy(self.study), self.rng
        study["budget"] += rng.choice([0, 6, 12])
        kind = rng.choice(["range", "limit", "objective", "method", "input", "fix"])
        if kind == "range":
            study["inputs"]["x"] = {"low": rng.choice([0, 1]), "high": rng.choice([2.5, 4, 7])}
        elif kind == "limit":
            study["constraints"] = [f"wait <= {rng.choice([3, 5, 9])}"]
        elif kind == "objective":
            study["minimize"] = rng.choice(["cost", "cost + 2*wait"])
        elif kind == "method":
            study |= {"starts": 1, "asynchronous": False} | rng.choice(METHODS)
        elif kind == "input":
            study["inputs"]["z"] = {"low": 1, "high": 5, "was": 2}
        else:
            study["inputs"]["y"] = rng.choice([{"low": 2, "high": 2}, {"low": 0, "high": 4}])
        before, self.study = self.study, study
        try:
            self.ask()
        except rsmflow.StudyError as error:
            assert "too few for method" in str(error), error
            self.study = before

    def some_runs(self) -> list[int]:
        return self.rng.sample(sorted(self.stored), min(len(self.stored), self.rng.randint(1, 5)))

    def exclude(self) -> None:
        rsmflow.exclude(self.folder, self.some_runs(), why="at random")

    def undo(self) -> None:
        rsmflow.exclude(self.folder, list(Campaign(self.folder).excluded)[:3], undo=True)

    def retry(self) -> None:
        rsmflow.retry(self.folder)

    def enqueue(self) -> None:
        rsmflow.enqueue(self.folder, {"x": self.rng.uniform(1, 2.5)}, self.rng.randint(1, 3))

    def check(self) -> None:
        now = {int(path.stem): path.read_bytes() for path in self.folder.glob("runs/*.json")}
        assert self.stored.items() <= now.items(), "lost or changed"
        self.stored = now
        assert [run.run for run in Campaign(self.folder).progress.runs] == sorted(now), "hidden"

    def play(self, steps: int = 10) -> None:
        self.ask()
        actions = [self.tell, self.revise, self.exclude, self.undo, self.retry, self.enqueue]
        for action in self.rng.choices([*actions, self.tell_late], [8, 3, 2, 1, 1, 2, 1], k=steps):
            kill = self.rng.random() < 0.3
            self.done.update([action.__name__, *["kill"] * kill])
            with killed_at(self.rng.randrange(12)) if kill else contextlib.nullcontext():
                action()
            self.check()
        self.study["budget"] += 12
        while requests := self.ask():
            rsmflow.tell(self.folder, {request.run: simulate(request) for request in requests})
            self.check()
        self.check_the_end(Campaign(self.folder))

    def check_the_end(self, campaign: Campaign) -> None:
        result, runs = campaign.result(), campaign.progress.runs
        assert result is not None and campaign.finished
        made = Counter((*r.inputs.values(), r.seed) for r in runs if r.purpose != "retry")
        assert max(made.values()) == 1, f"made twice: {made.most_common(1)}"
        assert not Space.of(campaign.study).breach(result.inputs)
        assert not {run.run for run in result.history} & campaign.excluded.keys()
        assert result.runs == len(runs) - len(campaign.excluded)
        # Only what the user insists on may overdraw the budget.
        insisted = sum(r.count + len(r.runs) * (r.kind == "undo") for r in result.revisions)
        assert result.runs <= campaign.budget + insisted + self.done["tell_late"]
        assert rsmflow.open_campaign(self.folder).run.values.tolist() == sorted(self.stored)


def play(folder: Path, seed: int) -> Sequence:
    sequence = Sequence(folder, seed)
    with mock.patch("rsmflow.report.write_report"):
        sequence.play()
    return sequence


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0
    done: Counter[str] = Counter()
    for number in range(first, first + count):
        with tempfile.TemporaryDirectory() as home:
            try:
                played = play(Path(home) / "campaign", number)
                done += played.done + Counter(sequences=1, runs=len(played.stored))
            except Exception as error:
                done["FAILED"] += 1
                print(f"seed {number}: {error!r}", flush=True)
    print(dict(done))
    sys.exit(bool(done["FAILED"]))
