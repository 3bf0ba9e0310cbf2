"""Landscapes on which a search goes wrong or claims too much, each with its known optimum.

python -m benchmarks.search_cases [names] [--repeats N]
"""

import argparse
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import rsmcore
from rsmcore.types import Json


class Case(NamedTuple):
    simulate: Callable
    study: Json
    regret: Callable  # of the inputs; infinite where a constraint is missed


def ranges(count, low, high, start=None, name="x"):
    entry = {"low": low, "high": high} | ({} if start is None else {"start": start})
    return {f"{name}{index}": entry for index in range(count)}


def vector(inputs):
    return np.array(list(inputs.values()), float)


def active_limit(x, y):
    return {"cost": x + 2 * y, "load": 10 / (x * y)}


_TURN = stats.special_ortho_group.rvs(5, random_state=0)


def rotated_valley(**x):
    return optimize.rosen(_TURN @ vector(x) * 0.8)


def noisy_valley(rng, **x):
    return optimize.rosen(vector(x)) * rng.lognormal(-0.02, 0.2)


_WELLS = (
    (1.0, (0.2, 0.2, 0.25, 0.3)),
    (1.4, (0.75, 0.3, 0.7, 0.75)),
    (2.0, (0.35, 0.8, 0.75, 0.25)),
)


def wells(**x):
    return -sum(depth * math.exp(-np.sum((vector(x) - at) ** 2) / 0.06) for depth, at in _WELLS)


def dip(x):
    return x - 1.6 * math.exp(-(((x - 0.8) / 0.1) ** 2))


def catalogue(size, x):
    return {"cost": 0.44 * size + (x - 0.3) ** 2, "stress": 12 / size}


def categories(kind, x, rng):
    return (x - 0.4) ** 2 - (kind == "k17") + 0.02 * rng.normal()


def blend(**x):
    return sum((x[f"p{j}"] - 0.2 * j) ** 2 + 0.01 * j * x[f"g{j}"] for j in range(4))


def skewed(x, y, rng):
    return {"cost": (x - 1) ** 2 + (y - 1) ** 2, "load": (x + y) * rng.lognormal(-0.72, 1.2)}


_SHARE = " + ".join(f"g{j}*p{j}" for j in range(4))
CASES = {
    "active-limit": Case(
        active_limit,
        {
            "constraints": ["load <= 2"],
            "inputs": {name: {"low": 1, "high": 6} for name in "xy"},
            "budget": 40,
        },
        lambda x, y: x + 2 * y - 2 * math.sqrt(10) if x * y >= 5 - 1e-9 else math.inf,
    ),
    "rotated-valley": Case(
        rotated_valley, {"inputs": ranges(5, -4, 4, -1.5), "budget": 100}, rotated_valley
    ),
    "noisy-valley": Case(
        noisy_valley,
        {"inputs": ranges(8, -2, 2), "budget": 5000, "parallel": 16},
        lambda **x: optimize.rosen(vector(x)),
    ),
    "catalogue": Case(
        catalogue,
        {
            "constraints": ["stress <= 2.7"],
            "inputs": {"size": {"values": [2, 3, 4, 5, 6, 8]}, "x": {"low": 0, "high": 1}},
            "budget": 40,
        },
        lambda size, x: catalogue(size, x)["cost"] - 2.2 if size >= 5 else math.inf,
    ),
    "wells": Case(
        wells, {"inputs": ranges(4, 0, 1, 0.25), "budget": 200}, lambda **x: wells(**x) + 2
    ),
    "dip": Case(
        dip,
        {"inputs": {"x": {"low": 0, "high": 1, "start": 0.15}}, "budget": 50, "parallel": 1},
        lambda x: dip(x) - optimize.minimize_scalar(dip, bounds=(0.7, 0.9)).fun,
    ),
    "categories": Case(
        categories,
        {
            "inputs": {
                "kind": {"values": [f"k{j}" for j in range(30)]},
                "x": {"low": 0, "high": 1},
            },
            "budget": 120,
        },
        lambda kind, x: (x - 0.4) ** 2 + (kind != "k17"),
    ),
    "blend": Case(
        blend,
        {
            "constraints": ["g0 + g1 + g2 + g3 == 10", f"0.495 <= ({_SHARE}) / 10 <= 0.505"],
            "inputs": {f"g{j}": {"low": 1, "high": 5, "integer": True} for j in range(4)}
            | ranges(4, 0.01, 0.7, name="p"),
            "budget": 60,
        },
        blend,
    ),
    "skewed": Case(
        skewed,
        {
            "constraints": ["load <= 1"],
            "inputs": {name: {"low": 0.05, "high": 1} for name in "xy"},
            "budget": 60,
        },
        lambda x, y: (x - 1) ** 2 + (y - 1) ** 2 - 0.5 if x + y <= 1 else math.inf,
    ),
}


def campaign(name, seed, **keys):
    """The result, and its true regret."""
    case = CASES[name]
    result = rsmcore.optimize(case.simulate, {"minimize": "cost", "seed": seed} | case.study | keys)
    return result, case.regret(**result.inputs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[n for n in CASES if n != "noisy-valley"])
    parser.add_argument("--repeats", type=int, default=10)
    options = parser.parse_args()
    for name in options.names:
        found = [campaign(name, seed) for seed in range(options.repeats)]
        bounds = [(r.left_to_gain.at_most, regret) for r, regret in found if r.left_to_gain]
        held = [bound + 1e-9 >= regret for bound, regret in bounds if bound is not None]
        print(
            f"{name}: regrets {' '.join(f'{regret:.2g}' for _, regret in found)}; "
            f"consistent {sum(r.optimality == 'consistent' for r, _ in found)}; "
            f"yes {sum(r.feasible == 'yes' for r, _ in found)}, "
            f"false {sum(r.feasible == 'yes' and math.isinf(regret) for r, regret in found)}; "
            f"bounds {len(held)}, held {sum(held)}; "
            f"median runs {np.median([r.runs for r, _ in found]):.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
