"""Digits gained on COCO: `python -m benchmarks.coco exact limits --instances 1 2 3`.

Instances 1 to 5 are for tuning. Published figures are of others. Finished campaigns are cached.
"""

import argparse
import functools
import time

import numpy as np

from benchmarks.coco import peers
from benchmarks.coco.problems import TRACKS, digits, problem
from benchmarks.compare import cache, ours
from rsmcore.types import Json


def campaign(track: str, solver: str, function: int, instance: int) -> Json:
    posed, started = problem(track, function, instance), time.process_time()
    if solver == "auto":
        keys = {"budget": posed.budgets[-1], "confirm": 0, "crn": False, "seed": instance}
        found = ours.solve(posed, **keys)
    else:
        found = {"point": peers.solve(posed, solver, TRACKS[track].noisy, instance)}
    return found | {"digits": digits(posed, found["point"]), "cpu": time.process_time() - started}


def cached(track: str, solver: str, function: int, instance: int) -> Json:
    version = cache.core_version() if solver == "auto" else "peers"
    run = functools.partial(campaign, track, solver, function, instance)
    return cache.cached(f"{version}/{solver}/coco/{track}/{function}/{instance}", run)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("tracks", nargs="+", choices=TRACKS)
    add("--instances", nargs="+", type=int, default=[1])
    add("--functions", nargs="+", type=int, help="default: all of the track's")
    add("--solver", nargs="+", choices=["auto", "peers", *peers.SEARCHES], default=["auto"])
    options = parser.parse_args()
    for track in options.tracks:
        functions, best = options.functions or TRACKS[track].functions, []
        print(f"{track:10}{''.join(f'{f:5}' for f in functions)}  mean  CPU s  consistent")
        named = [peers.BY_TRACK[track] if name == "peers" else [name] for name in options.solver]
        for solver in (name for names in named for name in names):
            found = [[cached(track, solver, f, i) for i in options.instances] for f in functions]
            gained = np.array([[each["digits"] for each in row] for row in found])
            cpu = np.mean([[each["cpu"] for each in row] for row in found])
            said = np.array([[c.get("optimality") == "consistent" for c in row] for row in found])
            far = np.sum(said & (gained < 2))
            claims = f"  {said.sum()}, {far} of them short of 2 digits" if solver == "auto" else ""
            print(f"{_row(solver, gained)}{cpu:7.1f}{claims}", flush=True)
            best += [gained] * (solver != "auto")
        if len(best) > 1:
            print(_row("best peer", np.max(best, axis=0)))


def _row(name: str, gained: np.ndarray) -> str:
    each = "".join(f"{value:5.1f}" for value in gained.mean(axis=1))
    return f"{name:10}{each}{gained.mean():6.2f}"


if __name__ == "__main__":
    main()
