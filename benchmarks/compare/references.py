"""Find the reference optima again: `python -m benchmarks.compare.references [PROBLEM ...]`.

A family's name stands for its problems. A negative gap means that the reference is not the best.
"""

import itertools
import sys
from dataclasses import replace

import numpy as np
from scipy import optimize

from benchmarks.compare.problem import Outputs, Point, Problem
from benchmarks.compare.problems import PROBLEMS

_SMALL = 6  # the most inputs for which random starts find the optimum


def multistart(problem: Problem, starts: int = 20) -> Point:
    """SciPy's SLSQP on the true means from random starts, at every value of the integers."""
    box, rng = problem.box, np.random.default_rng(0)
    ranges = zip(box.low[box.integer], box.high[box.integer], strict=True)
    found = []
    for integers in itertools.product(*(np.arange(low, high + 1) for low, high in ranges)):
        for x in box.from_unit(rng.random((starts, box.size))):
            x[box.integer] = integers
            found.append(descend(problem, x))
    return min(found, key=lambda point: problem.score(point)["loss"])


def descend(problem: Problem, start, step: float = 1e-8, iterations: int = 200) -> Point:
    """SLSQP on the true means, with the integers held."""
    box, unit = problem.box, problem.box.to_unit(start)
    scale = np.abs(_truth(problem, box.start)) + 1e-3
    known = {}

    def scaled(unit):
        if (key := unit.tobytes()) not in known:
            known[key] = _truth(problem, box.from_unit(unit)) / scale
        return known[key]

    solved = optimize.minimize(
        lambda unit: scaled(unit)[0],
        unit,
        method="SLSQP",
        bounds=optimize.Bounds(np.where(box.integer, unit, 0), np.where(box.integer, unit, 1)),
        constraints={"type": "ineq", "fun": lambda unit: -scaled(unit)[1:] - step},
        options={"ftol": step / 10, "maxiter": iterations, "eps": step},
    )
    return problem.point(box.from_unit(solved.x))


def cheapest_neighbour(problem: Problem) -> Point:
    """The best of the points that differ from the reference by one step in up to three integers."""
    centre = np.array(list(problem.optimum.values()))
    moves = [m for m in itertools.product((-1, 0, 1), repeat=len(centre)) if np.abs(m).sum() <= 3]
    points = [problem.point(centre + move) for move in moves]
    # One run is enough to rule out the dearer points, and those far beyond the limit.
    near = [p for p in points if problem.loss(problem.simulate(p, 0), leeway=2.0) <= 0]
    return min(near, key=lambda point: problem.score(point)["loss"])


def descend_cheaply(problem: Problem, start: Point) -> Point:
    """Where true means are dear: descend on one seed, shifted to agree with the true means."""

    def rough(point: Point) -> Outputs:
        return problem.simulate(point, 1)

    for _ in range(3):
        true, near = problem.true_means(start), rough(start)

        def shifted(point: Point, true=true, near=near) -> Outputs:
            return {name: value + true[name] - near[name] for name, value in rough(point).items()}

        cheap = replace(problem, true_means=shifted)
        start = descend(cheap, list(start.values()), step=1e-4, iterations=25)
    return start


def brute_force_inventory(problem: Problem) -> Point:
    """For each Q on a grid, the least s that meets the fill rate: cost only rises with s."""
    found = []
    for quantity in (1, 10, 20, 30, 40, 50, 60, 70, 80, 100, 125, 150, 200, 400):

        def shortfall(s, quantity=quantity):
            return problem.responses(problem.true_means({"s": s, "Q": quantity}))[1]

        s = optimize.brentq(shortfall, 700, 1200, xtol=0.02) + 0.02
        found.append((problem.true_means({"s": s, "Q": quantity})["cost"], s, quantity))
        print(f"  Q = {quantity}: s = {s:.2f}, cost {found[-1][0]:.2f}", flush=True)
    _, s, quantity = min(found)
    return {"s": s, "Q": quantity}


def _truth(problem: Problem, x):
    return problem.responses(problem.true_means(dict(zip(problem.names, x, strict=True))))


def search(problem: Problem) -> Point:
    if problem.name == "inventory":
        return brute_force_inventory(problem)
    if problem.box.integer.all():
        return cheapest_neighbour(problem)
    if problem.leeway:
        return descend_cheaply(problem, problem.point(problem.box.start))
    if problem.hard and problem.box.size > _SMALL:
        return descend(problem, list(problem.optimum.values()), step=1e-4)
    return multistart(problem, 100 if problem.hard else 20)


def main(words: list[str]) -> None:
    for problem in PROBLEMS.values():
        if {problem.name, problem.family} & set(words or ["synthetic"]) and not problem.variant_of:
            best = search(problem)
            print(problem.name, [float(f"{value:.7g}") for value in best.values()])
            print(f"  {problem.true_means(best)}")
            print(f"  gap to the reference: {problem.score(best)['loss']:.1e}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
