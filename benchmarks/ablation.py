"""Take each heuristic of `auto` out in turn: `python -m benchmarks.ablation [names]`.

A figure is the change in digits gained, on problems that may be tuned on; below 0, the heuristic
helps. Finished campaigns are cached.
"""

import argparse
import math
from unittest import mock

import numpy as np

from benchmarks.coco.__main__ import campaign
from benchmarks.compare import cache, ours
from benchmarks.compare.problems import PROBLEMS
from rsmcore.methods.auto import constants

# The values of its constants at which a heuristic does nothing.
WITHOUT = {
    "nothing": {},
    "turning": {"TURNING": 0.0},
    "fading": {"FADING": 1.0},
    "bold-step": {"OPTIMISM": -0.6},
    "safe-step": {"SAFE_BACK_OFF": constants.BACK_OFF},
    "global-step": {"EXPLORING_SHARE": 0.0},
    "climbs": {"MOST_CLIMBS": 0},
    "new-regions": {"UNEXPLAINED": math.inf, "FEWEST_FAR": 0, "ELSEWHERE_SHARE": -1.0},
    "premium": {"EXPLORING_PREMIUM": 0.0},
    "rim": {"RIM": 0.0},
    "spread-opening": {"OPENING_SHARE": 0.0},
    "other-scales": {"SCALE_EVIDENCE": math.inf},
}
SETS = {
    "exact": [("exact", function) for function in (8, 9, 10, 14, 21)],
    "limits": [("limits", function) for function in (8, 20)],
    "hard": ["gramacy", "hartmann", "truss", "branin", "gardner", "townsend", "routing"],
}
_CLOSEST, _FARTHEST = 1e-3, 10.0  # gaps, so that one campaign cannot outweigh the others


def _digits(problem, seed):
    if isinstance(problem, tuple):
        return campaign(problem[0], "auto", problem[1], seed)["digits"]
    posed = PROBLEMS[problem]
    point = ours.solve(posed, budget=posed.budgets[0], seed=seed)["point"]
    return -math.log10(np.clip(posed.score(point)["loss"], _CLOSEST, _FARTHEST))


def digits(heuristic, problem, seed):
    changes = {"APART": constants.APART} | WITHOUT[heuristic]
    with mock.patch.multiple(constants, **changes):
        key = f"{cache.core_version()}/ablation/{heuristic}/{''.join(map(str, problem))}/{seed}"
        return cache.cached(key, lambda: {"digits": _digits(problem, seed)})["digits"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(WITHOUT)[1:])
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--repeats", type=int, choices=range(1, 6), default=2)
    options = parser.parse_args()
    print(f"| Without | {' | '.join(options.sets)} |\n|---|{'---|' * len(options.sets)}")
    for name in options.names:
        cells = []
        for problems in (SETS[each] for each in options.sets):
            pairs = [(p, seed) for p in problems for seed in range(1, options.repeats + 1)]
            change = np.array([digits(name, *pair) - digits("nothing", *pair) for pair in pairs])
            cells.append(f"{change.mean():+.2f} ± {change.std(ddof=1) / len(change) ** 0.5:.2f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
