"""The peers at their defaults. One that stops early starts again from a random point."""

import contextlib
import functools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import optimize

from benchmarks.compare.peers.trace import BudgetSpent, Trace
from benchmarks.compare.problem import Problem
from rsmcore.types import Array

_RADIUS = 0.2  # of the range: the first step of those that take one


def _starts(trace: Trace) -> Iterator[Array]:
    rng = np.random.default_rng(trace.seed)
    yield trace.start
    while True:
        yield rng.uniform(trace.space.low, trace.space.high)


def _scipy(trace: Trace, noisy: bool, method: str, radius: str) -> None:
    space = trace.space
    run = functools.lru_cache(maxsize=16)(lambda x: trace.run(np.array(x)))
    limits = optimize.NonlinearConstraint(lambda x: run(tuple(x))[1:], -np.inf, 0)
    for start in _starts(trace):
        optimize.minimize(
            lambda x: run(tuple(x))[0],
            start,
            method=method,
            bounds=optimize.Bounds(space.low, space.high),
            constraints=[limits] if trace.problem.constrained else [],
            tol=1e-8,
            options={radius: _RADIUS * float(np.min(space.high - space.low))},
        )


def _cma(trace: Trace, noisy: bool, surrogate: bool) -> None:
    import cma

    space, size = trace.space, 4 + int(3 * np.log(trace.space.size))
    for restart, start in enumerate(_starts(trace)):
        options = {"bounds": [space.low, space.high], "popsize": size * 2**restart, "verbose": -9}
        search = cma.CMAEvolutionStrategy(
            start, _RADIUS * (space.high - space.low).min(), options | {"seed": trace.seed + 1}
        )
        model = cma.fitness_models.SurrogatePopulation(lambda x: trace.run(x)[0])
        while not search.stop():
            points = search.ask()
            search.tell(points, model(points) if surrogate else [trace.run(x)[0] for x in points])
            if surrogate:
                search.inject([model.model.xopt])
            elif noisy:
                trace.answer = search.result.xfavorite


def _bads(trace: Trace, noisy: bool) -> None:
    from pybads import BADS

    space, best = trace.space, np.inf
    for start in _starts(trace):
        # It chooses its answer only if it is left to end by itself.
        left = trace.budget - len(trace.x) - 1
        if left < 10 * space.size:
            return
        options = {"max_fun_evals": left, "uncertainty_handling": noisy, "display": "off"}
        options |= {"noise_final_samples": 0, "random_seed": trace.seed}
        inner = 0.8 * space.low, 0.8 * space.high
        start = np.clip(start, *inner)
        found = BADS(
            lambda x: trace.run(x.ravel())[0], start, space.low, space.high, *inner, options=options
        ).optimize()
        if noisy and found["fval"] < best:
            best, trace.answer = found["fval"], np.ravel(found["x"])


def _optuna(trace: Trace, noisy: bool) -> None:
    from benchmarks.compare.peers.optuna_samplers import gp

    gp(trace)


SEARCHES = {
    "pybads": _bads,
    "cobyqa": functools.partial(_scipy, method="COBYQA", radius="initial_tr_radius"),
    "cobyla": functools.partial(_scipy, method="COBYLA", radius="rhobeg"),
    "cma-es": functools.partial(_cma, surrogate=False),
    "lq-cma-es": functools.partial(_cma, surrogate=True),
    "optuna-gp": _optuna,
}
BY_TRACK = {
    "exact": ("pybads", "cobyqa", "lq-cma-es", "optuna-gp"),
    "limits": ("cobyla", "cobyqa"),
    "noisy": ("pybads", "cma-es", "optuna-gp"),
    "long": ("cma-es",),
}


def solve(problem: Problem, peer: str, noisy: bool, seed: int) -> dict[str, float]:
    """The peer's own answer or, where it has none, its best feasible run."""
    trace = Trace(problem, problem.budgets[-1], seed)
    with contextlib.suppress(BudgetSpent), warnings.catch_warnings(action="ignore"):
        SEARCHES[peer](trace, noisy)
    y = np.array(trace.y)
    best = np.lexsort((y[:, 0], y[:, 1:].max(axis=1, initial=0)))[0]
    return problem.point(np.array(trace.x[best] if trace.answer is None else trace.answer))
