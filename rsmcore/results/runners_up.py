"""The next best choices among listed values, and whether the answer is clearly better."""

from dataclasses import replace

import numpy as np
from scipy import special

from rsmcore.formulation import Formulation
from rsmcore.formulation.history import History
from rsmcore.formulation.rescaling import Rescaling
from rsmcore.inference import feasibility
from rsmcore.inference.means import Mean
from rsmcore.inference.neighbours import neighbours
from rsmcore.inference.standings import Standings, few_designs
from rsmcore.models.metamodels import Hyperparameters, Metamodels
from rsmcore.models.record import ModelRecord
from rsmcore.results.result import Interval, RunnerUp
from rsmcore.solver.back_off import BackOff
from rsmcore.solver.programme import FEASIBLE, Optimum
from rsmcore.types import Array, Json

_SHOWN = 3
_ENDS = np.array([0, -1, 1])  # an estimate and the ends of its interval, in half-widths
_TUNED = 8  # the most promising choices, whose other inputs are optimised afresh


def runners_up(
    formulation: Formulation, history: History, answer: Array, details: Json
) -> list[RunnerUp]:
    """From the search's runs. `details` are the answer's, which may hold its models."""
    space, searched = formulation.space, history[~np.isin(history.purpose, ["confirm", "baseline"])]
    if not space.listed.any() or len(searched.good) < 2:
        return []
    if few_designs(space):
        return _from_runs(Standings(formulation, searched), answer)
    if len(np.unique(searched.good.x, axis=0)) < space.size + 2:
        return []
    if "metamodels" in details and formulation.study.starts == 1:
        # Local models know nothing of the other choices.
        record = ModelRecord(**details["metamodels"] | {"local": None})
        scaled = Rescaling(formulation, record.log_inputs)
        models = record.restored(scaled.formulation, scaled.history(history))
        return _from_models(models, scaled.forward(answer))
    start = Hyperparameters(anchor=answer.tolist())
    return _from_models(Metamodels.of(formulation, searched, start, refit=True), answer)


def _from_runs(standings: Standings, answer: Array) -> list[RunnerUp]:
    formulation, best = standings.formulation, int((standings.designs == answer).all(1).argmax())
    if best not in standings.working:
        return []

    def described(design: int) -> RunnerUp:
        return RunnerUp(
            inputs=formulation.space.named(standings.designs[design]),
            outputs=_intervals(formulation, np.array(list(map(_ends, standings.means[design]))).T),
            loss=_interval(*_ends(standings.difference(design, best))),
            feasible=feasibility.verdict(standings.feasible(design)),
            answer_clearly_better=standings.clearly_beats(best, design),
        )

    def rank(design: int) -> tuple[bool, float]:
        return standings.feasible(design) < 0.5, standings.difference(design, best).value

    others = sorted((design for design in standings.working if design != best), key=rank)
    return [described(design) for design in others[:_SHOWN]]


def _ends(mean: Mean) -> tuple[float, ...]:
    return mean.value, *(mean.bounds() or (np.nan, np.nan))


def _from_models(models: Metamodels, answer: Array) -> list[RunnerUp]:
    formulation, space = models.formulation, models.formulation.space
    expected = BackOff.of(models, 0, 0)
    # Each other choice begins at its best run, or at the answer's other inputs.
    nearby = neighbours(space, answer, np.flatnonzero(space.listed))
    pool = np.vstack([models.data.points, nearby])
    pool = pool[space.contains(pool) & (pool != answer)[:, space.listed].any(axis=1)]
    if not len(pool):
        return []
    pool = pool[np.argsort(expected.programme.merit(pool), kind="stable")]
    starts = pool[np.sort(np.unique(pool[:, space.listed], axis=0, return_index=True)[1])]
    tuned = sorted((_tuned(expected, start) for start in starts[:_TUNED]), key=lambda o: o.merit)
    df = np.array([model.df for model in models.responses])
    t = special.stdtrit(df, 0.975)
    at_answer = models.predict(answer[None])
    if not formulation.study.terms_of([formulation.study.objective]):
        t[0] = 0  # a formula of inputs alone is exact, though its model keeps a tiny error

    def described(point: Array) -> RunnerUp:
        mean, se = (values[0] for values in models.predict(point[None]))
        # The answer must beat a choice at the most hopeful setting of its other inputs.
        hopeful = _tuned(BackOff(models, -t), point)
        there = models.predict(hopeful.point[None])
        gap = there[0][0, 0] - at_answer[0][0, 0]
        worse = gap > t[0] * np.hypot(there[1][0, 0], at_answer[1][0, 0])
        ends = models.untransformed(mean + np.outer(_ENDS, t * se))
        chances = special.stdtr(df, -mean / np.maximum(se, 1e-300))[1:]
        base = models.untransformed(at_answer[0])[0, 0]
        scaled = np.tile(mean, (3, 1))
        scaled[:, 0] += _ENDS * t[0] * np.hypot(se[0], at_answer[1][0, 0])
        return RunnerUp(
            inputs=space.named(point),
            outputs=_intervals(formulation, ends),
            loss=_interval(*(models.untransformed(scaled)[:, 0] - base)),
            feasible=feasibility.verdict(feasibility.joint(chances.tolist())),
            answer_clearly_better=bool(worse or hopeful.violation > FEASIBLE),
        )

    return [described(optimum.point) for optimum in tuned[:_SHOWN]]


def _tuned(problem: BackOff, start: Array) -> Optimum:
    """The best point with the listed values of `start`."""
    space = problem.programme.space
    # Told of no categories, the solver tries no others.
    programme = replace(problem.programme, space=replace(space, category=space.category & False))
    low, high = (np.where(space.listed, start, end) for end in (space.low, space.high))
    found = programme.solve(start, low, high)
    kept = np.all((found.point == start)[space.listed])
    return found if kept else programme.solve(start, start, start)


def _intervals(formulation: Formulation, ends: Array) -> dict[str, Interval]:
    """From normalised rows: the means, and the two ends."""
    columns = zip(formulation.labels, formulation.natural(ends).T, strict=True)
    return {label: _interval(*column) for label, column in columns}


def _interval(mean: float, *bounds: float) -> Interval:
    low, high = sorted(bounds) if np.isfinite(bounds).all() else (None, None)
    return Interval(mean=mean if np.isfinite(mean) else None, low=low, high=high)
