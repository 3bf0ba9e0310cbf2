"""Problems on real simulators, whose true means are known only from a sample of runs."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import stats

from benchmarks.compare.problem import Outputs, Point, Problem
from rsmcore.types import Array, Json

_SCORING_SEEDS = range(2_000_000_001, 2_000_000_031)
_CLEARLY = stats.t.ppf(0.975, len(_SCORING_SEEDS) - 1)  # standard errors beyond a limit


def sampled(
    name: str,
    study: Json,
    simulate: Callable[[Point, int], Outputs],
    family: str = "hard",
    **fields,
) -> Problem:
    """An answer is infeasible if it clearly misses a limit on 30 fresh seeds."""

    @functools.lru_cache(maxsize=8)
    def runs(*point: tuple[str, float]) -> list[Outputs]:
        return [simulate(dict(point), seed) for seed in _SCORING_SEEDS]

    def means(point: Point) -> Outputs:
        made = runs(*point.items())
        return {key: float(np.mean([run[key] for run in made])) for key in made[0]}

    def leeway(point: Point) -> Array:
        return _CLEARLY * stats.sem([problem.responses(run)[1:] for run in runs(*point.items())])

    fields |= {"leeway": leeway, "logs": tuple(study["inputs"]), "scale": "multiple"}
    problem = Problem(name, family, study, simulate, means, **fields)
    return problem
