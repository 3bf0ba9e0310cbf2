"""python -m benchmarks.revisions --seeds 20: what a revision saves, and whether it stays honest.

Each seed has a problem of its own in 5 inputs, and a first campaign of 60 runs. That is revised in
three ways with 30 more runs, beside a new campaign of 30. A fourth has 15 bad runs, and excludes
them.
"""

import argparse
import json
import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize, stats

import rsmcore
import rsmflow
from rsmcore.types import Array
from rsmflow.store.campaign import Campaign

NAMES = "abcde"
BAD = range(20, 35)
REVISIONS = ["excluded", "wider", "tighter", "objective"]


class Problem:
    """Two skewed, rotated bowls and a curved load. The first bowl's bottom is beyond the box."""

    def __init__(self, seed: int, noise: float) -> None:
        rng = np.random.default_rng(seed)
        self.bottoms = rng.uniform(0.25, 0.75, (2, 5))
        self.bottoms[0, :2] = rng.uniform(1.15, 1.4, 2)
        self.axes = [stats.ortho_group.rvs(5, random_state=rng) for _ in range(2)]
        self.axes = [rng.uniform(0.7, 2.5, 5)[:, None] * axes for axes in self.axes]
        self.weights, self.scale = rng.uniform(0.5, 1.5, 5), 10 ** rng.uniform(-2, 3)
        self.noise = noise * 10 ** rng.uniform(-2.3, -1.3)
        self.tight = 0.7 * self.means(np.minimum(self.bottoms[0], 1))["load"]

    def means(self, x: Array) -> dict[str, float]:
        turned = (axes @ (x - bottom) for axes, bottom in zip(self.axes, self.bottoms, strict=True))
        cost, other = (self.scale * float(np.sum(2 * (np.exp(z) - z - 1))) for z in turned)
        return {"cost": cost, "other": other, "load": float(self.weights @ (x + x**2 / 2)) / 5}

    def simulate(self, seed: int, **inputs: float) -> dict[str, float]:
        x = np.array([inputs[name] for name in NAMES])
        # By point as well as by seed, so that common random numbers cancel none of it.
        errors = np.random.default_rng([seed, *x.view(np.uint64).tolist()]).normal(size=3)
        sds = self.noise * np.array([self.scale, self.scale, 0.5])
        return {k: v + e for (k, v), e in zip(self.means(x).items(), errors * sds, strict=True)}

    def study(self, seed: int, goal: str = "cost", high: float = 1, limit: float = 9) -> Any:
        inputs = {name: {"low": 0, "high": high if name in "ab" else 1} for name in NAMES}
        return {
            "minimize": goal,
            "constraints": [f"load <= {limit}"],
            "inputs": inputs,
            "seed": seed,
        }

    def score(self, study: Any, result: rsmcore.Result) -> dict[str, Any]:
        """An answer that breaks the limit pays for that at twice its price."""
        goal, limit = study["minimize"], float(study["constraints"][0].split()[-1])
        best = optimize.minimize(
            lambda x: self.means(x)[goal] / self.scale,
            np.full(5, 0.5),
            method="SLSQP",
            bounds=[(entry["low"], entry["high"]) for entry in study["inputs"].values()],
            constraints={"type": "ineq", "fun": lambda x: limit - self.means(x)["load"]},
            tol=1e-12,
        )
        truth = self.means(np.array([result.inputs[name] for name in NAMES]))
        excess = max(truth["load"] - limit, 0.0)
        known = {name: result.outputs[name] for name in (goal, "load")}
        return {
            "regret": truth[goal] / self.scale - best.fun + 2 * best.multipliers[0] * excess,
            "covered": [
                bool(each.low <= truth[name] <= each.high)
                for name, each in known.items()
                if each.low is not None and each.high is not None
            ],
            "yes": result.feasible == "yes",
            "false": result.feasible == "yes" and excess > 0,
        }


def finish(study: Any, folder: Path, simulate: Callable[[Any], Any]) -> rsmcore.Result:
    while requests := rsmflow.ask(study, folder, revise=True):
        rsmflow.tell(folder, {request.run: simulate(request) for request in requests})
    result = Campaign(folder).result()
    assert result is not None
    return result


def trial(
    seed: int, noise: float, only: list[str], home: Path
) -> Iterator[tuple[str, dict[str, Any]]]:
    problem = Problem(seed, noise)

    def good(request: Any) -> dict[str, float]:
        return problem.simulate(request.seed, **request.inputs)

    def spoilt(request: Any) -> dict[str, float]:
        outputs = good(request)
        outputs["cost"] -= 10 * problem.noise * problem.scale * (request.run in BAD)
        return outputs

    study = problem.study(seed) | {"budget": 60}
    first = finish(study, home / "first", good)
    yield "clean", problem.score(study, first)
    if "excluded" in only:
        yield "spoilt", problem.score(study, finish(study, home / "spoilt", spoilt))
        made = [run.run for run in Campaign(home / "spoilt").progress.runs if run.run in BAD]
        rsmflow.exclude(home / "spoilt", made, why="off by ten times the noise")
        yield "excluded", problem.score(study, finish(study, home / "spoilt", good))
    changes: dict[str, Any] = {
        "wider": {"high": 1.7},
        "tighter": {"limit": round(problem.tight, 4)},
        "objective": {"goal": "other"},
    }
    for name in (name for name in changes if name in only):
        study = problem.study(seed, **changes[name])
        folder = shutil.copytree(home / "first", home / name)
        yield name, problem.score(study, finish(study | {"budget": first.runs + 30}, folder, good))
        anew = rsmcore.optimize(problem.simulate, study | {"budget": 30})
        yield f"{name}, anew", problem.score(study, anew)


def show(trials: list[dict[str, Any]]) -> None:
    regrets = {name: np.array([each[name]["regret"] for each in trials]) for name in trials[0]}
    for name, values in regrets.items():
        yes = sum(each[name]["yes"] for each in trials)
        print(f"{name:16} median regret {np.median(values):.2g}; yes in {yes} of {len(trials)}")
    if "excluded" in regrets:
        p = stats.wilcoxon(regrets["excluded"], regrets["clean"]).pvalue
        print(f"excluded against clean: Wilcoxon's p = {p:.2f}")
    revised = [each[name] for each in trials for name in REVISIONS if name in each]
    covered = [hit for each in revised for hit in each["covered"]]
    false, yes = (sum(each[key] for each in revised) for key in ("false", "yes"))
    print(f"revised: {sum(covered)} of {len(covered)} intervals cover; {false} of {yes} yes false")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--noise", type=float, default=1.0, help="a factor on every output's")
    parser.add_argument("--only", nargs="+", choices=REVISIONS, default=REVISIONS)
    parser.add_argument("--keep", type=Path, help="a file for each seed's figures, as they come")
    options, trials = parser.parse_args(), []
    logging.disable(logging.WARNING)
    for number in range(options.first, options.first + options.seeds):
        with tempfile.TemporaryDirectory() as scratch, mock.patch("rsmflow.report.write_report"):
            trials.append(dict(trial(number, options.noise, options.only, Path(scratch))))
        if options.keep:
            options.keep.write_text(json.dumps(trials, default=float))
    show(trials)
