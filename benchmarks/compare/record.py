"""Results that are kept in the repository, so that tables are remade without the slow peers.

`hard.csv` has a row for each answer of a peer on the hard set, with its true objective, or inf if
it was infeasible. `smooth.csv` has the last figures of every solver on the other problems.
"""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.compare import cache, peers
from benchmarks.compare.cells import Cell
from benchmarks.compare.plan import HARD_PEERS, main_cell, seeds
from benchmarks.compare.problems import PROBLEMS
from rsmcore.types import Json

FOLDER = Path(__file__).with_name("stored")


class Answer(NamedTuple):
    problem: str
    peer: str
    seed: int
    rule: str
    objective: float  # to be minimised
    cpu: float


class Summary(NamedTuple):
    problem: str
    budget: int
    solver: str
    rule: str
    n: int
    median: float  # of the losses, with its interval
    low: float
    high: float
    feasible: float


_FILES = {Answer: "hard.csv", Summary: "smooth.csv"}


def read(kind: type) -> list:
    with (FOLDER / _FILES[kind]).open(newline="") as file:
        types = kind.__annotations__
        return [kind(**{k: types[k](v) for k, v in row.items()}) for row in csv.DictReader(file)]


def update(kind: type, rows: Iterable[Sequence]) -> None:
    """New rows replace those that agree with them in the first three columns."""
    rows = list(rows)
    replaced = {row[:3] for row in rows}
    rows += [row for row in read(kind) if row[:3] not in replaced]
    with (FOLDER / _FILES[kind]).open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(kind._fields)
        for row in sorted(rows):
            writer.writerow(f"{value:.7g}" if isinstance(value, float) else value for value in row)


def _answers(cell: Cell) -> list[Answer]:
    return [row for row in read(Answer) if row[:2] == (cell.name, cell.solver)]


def holds(cell: Cell, seed: int) -> bool:
    return any(row.seed == seed for row in _answers(cell))


def peer_repeats(cell: Cell) -> dict[str, list[Json]]:
    """As `Cell.repeats`. A rule that gave no answer in a repeat has an infinite loss there."""
    rows = _answers(cell)
    cpu = {row.seed: row.cpu for row in rows}
    gaps = {(row.rule, row.seed): cell.problem.gap(row.objective) for row in rows}
    return {
        rule: [{"loss": gaps.get((rule, seed), math.inf), "cpu": cpu[seed]} for seed in cpu]
        for rule in dict.fromkeys(row.rule for row in rows)
    }


def keep_peers() -> None:
    """Score and record the peers' searches of the hard set that have finished in the cache."""
    chosen = [p for p in PROBLEMS.values() if p.hard and not p.variant_of]
    for problem, peer in ((problem, peer) for problem in chosen for peer in HARD_PEERS):
        cell = main_cell(problem, peer)
        for seed in seeds(HARD_PEERS[peer]):
            key = peers.trace_key(problem, peer, cell.budget, seed)
            if not holds(cell, seed) and cache.stored(key):
                cell.run(seed)
                found = cell.repeats([seed]).items()
                update(Answer, (_answer(cell, seed, rule, repeat) for rule, [repeat] in found))


def _answer(cell: Cell, seed: int, rule: str, repeat: Json) -> Answer:
    met = math.isfinite(repeat["loss"])
    objective = cell.problem.goals[0].excess(repeat["means"]) if met else math.inf
    return Answer(cell.name, cell.solver, seed, rule, objective, round(repeat["cpu"], 1))
