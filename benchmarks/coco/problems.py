"""Four tracks of COCO's functions in five inputs, each from its own start and in its own box."""

import contextlib
import functools
import math
import tempfile
from typing import NamedTuple

import cocoex
import numpy as np

from benchmarks.compare.problem import Outputs, Point, Problem

INPUTS = 5
TUNED_ON = range(1, 6)  # the only instances on which a method may be tuned
MOST_DIGITS = 6
_SPREAD, _FLOOR = 0.2, 0.0002  # of the noise: as a factor on the regret, and of the start's regret


class Track(NamedTuple):
    suite: str
    functions: tuple[int, ...]
    budget: int
    noisy: bool
    target: float  # in digits


_UNCONSTRAINED = 1, 2, 6, 8, 9, 10, 12, 14, 15, 17, 20, 21
TRACKS = {
    "exact": Track("bbob", _UNCONSTRAINED, 150, False, 4.3),
    "limits": Track(
        "bbob-constrained", (2, 3, 8, 14, 15, 20, 26, 32, 33, 38, 44, 50), 150, False, 4.8
    ),
    "noisy": Track("bbob", _UNCONSTRAINED, 150, True, 3.1),
    "long": Track("bbob", (2, 8, 10, 15, 17, 21), 1500, True, 4.0),
}


@functools.cache
def problem(name: str, number: int, instance: int) -> Problem:
    """Its objective is the regret plus COCO's own offset, so that no solver knows the least."""
    track = TRACKS[name]
    suite = cocoex.Suite(track.suite, f"instances: {instance}", f"dimensions: {INPUTS}")
    function = suite.get_problem_by_function_dimension_instance(number, INPUTS, instance)
    # COCO tells its optimum only by writing it to the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        function._best_parameter("print")
        least = float(function(np.loadtxt("._bbob_problem_best_parameter.txt")))
    first = float(function(function.initial_solution)) - least
    names = [f"x{index}" for index in range(INPUTS)]

    def means(point: Point, _keep=suite) -> Outputs:
        x = np.array([point[name] for name in names])
        limits = function.constraint(x) if function.number_of_constraints else ()
        return {"f": float(function(x))} | {f"g{j}": float(g) for j, g in enumerate(limits)}

    def noisy(point: Point, seed: int) -> Outputs:
        z = np.random.default_rng(seed).normal(size=2)
        regret = means(point)["f"] - least
        return {"f": least + regret * math.exp(_SPREAD * z[0]) + _FLOOR * first * z[1]}

    ends = function.lower_bounds, function.upper_bounds, function.initial_solution
    study = {
        "minimize": "f",
        "constraints": [f"g{j} <= 0" for j in range(function.number_of_constraints)],
        "inputs": {
            name: dict(zip(("low", "high", "start"), map(float, values), strict=True))
            for name, *values in zip(names, *ends, strict=True)
        },
    }
    return Problem(
        f"coco-{name}-{number}-{instance}",
        "hard",
        study,
        noisy if track.noisy else lambda point, _: means(point),
        means,
        (track.budget,),
        best=least,
        scale="excess",
    )


def digits(problem: Problem, point: Point | None) -> float:
    """Minus the decimal logarithm of the share of the start's regret that the answer leaves."""
    if point is None:
        return 0.0
    first = problem.score(problem.point(problem.box.start))["loss"]
    share = problem.score(point)["loss"] / first
    return float(np.clip(-np.log10(max(share, 1e-300)), 0, MOST_DIGITS))
