"""The tables of docs/comparison.md. One for which `auto` has not run stays as it is."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.compare import claims, markdown, ours, record
from benchmarks.compare.cells import SOLVERS, feasible
from benchmarks.compare.plan import HARD_PEERS, main_cell, published_budgets
from benchmarks.compare.problem import Problem
from benchmarks.compare.record import Summary
from benchmarks.compare.results import LABELS, Sample, best, problems, sample
from benchmarks.compare.statistics import Figure, median_ratio, standing

PATH = Path("docs/comparison.md")
_SMOOTH = ("example", "synthetic", "simopt")
_STANDINGS = ("ahead", "level", "behind", "too few repeats")


def _contest(problem: Problem, peers: Iterable[str] = HARD_PEERS) -> tuple[Sample, Sample] | None:
    """`auto` and the better peer."""
    auto = sample(main_cell(problem, "auto"))
    peer = best([s for name in peers if (s := sample(main_cell(problem, name)))])
    return (auto, peer) if auto and peer else None


def overview() -> str | None:
    rows = []
    for against, peers in (("The better peer", HARD_PEERS), ("Optuna GP", ["optuna-gp"])):
        chosen = [problem for problem in problems("hard") if not problem.variant_of]
        contests = [pair for p in chosen if (pair := _contest(p, peers))]
        if not (pairs := [(auto.losses, peer.losses) for auto, peer in contests]):
            return None
        counts = Counter(standing(*pair) for pair in pairs)
        ratio = markdown.ratio(median_ratio(pairs))
        rows.append([against, ratio, *(str(counts[word]) for word in _STANDINGS)])
    header = ["Against", "Ratio of gaps (target ≤ 0.7)"]
    return markdown.table([*header, *map(str.capitalize, _STANDINGS)], rows)


def hard(family: str) -> str | None:
    chosen, solvers = problems(family), ("auto", *HARD_PEERS)
    if not any(sample(main_cell(problem, "auto")) for problem in chosen):
        return None
    rows = []
    for problem in chosen:
        pair = _contest(problem)
        word = standing(pair[0].losses, pair[1].losses) if pair else "–"
        cells = [_hard_cell(sample(main_cell(problem, solver))) for solver in solvers]
        rows.append([problem.name, str(problem.budgets[-1]), *cells, _marked(word)])
    return markdown.table(["Problem", "Runs", *map(_label, solvers), "`auto` is"], rows)


def _hard_cell(found: Sample | None) -> str:
    if found is None or found.refused:
        return markdown.summary(found)
    facts = [
        f"✓ {sum(feasible(found.repeats))} of {len(found.repeats)}",
        f"{np.median([repeat['cpu'] for repeat in found.repeats]):.0f} s",
        *[found.rule] * (found.cell.solver not in ours.METHODS),
    ]
    return f"{markdown.loss(found.cell.problem, found.median)}<br>{', '.join(facts)}"


def _fresh() -> list[Summary]:
    """The figures, outside the hard set, of which the cache holds the repeats."""
    cells = [main_cell(p, s, b) for p in problems(*_SMOOTH) for b in p.budgets for s in SOLVERS]
    return [
        Summary(c.name, c.budget, c.solver, s.rule, len(s.repeats), *s.median, s.feasible.value)
        for c in cells
        if (s := sample(c)) and not s.refused
    ]


def smooth(chosen: Sequence[Problem]) -> str:
    fresh = {row[:3]: row for row in _fresh()}
    known = {row[:3]: row for row in record.read(Summary)} | fresh

    def cell(problem: Problem, row: Summary | None) -> str:
        if row is None:
            return "–"
        old = " †" * (row.solver in ours.METHODS and row[:3] not in fresh)
        met = f"✓ {row.feasible:.0%}, " * problem.constrained
        figure = markdown.loss(problem, Figure(row.median, row.low, row.high))
        return f"{figure}{old}<br>{met}n = {row.n}"

    rows = []
    for problem in sorted(chosen, key=lambda p: not p.held_out):
        for budget in published_budgets(problem):
            found = {solver: known.get((problem.name, budget, solver)) for solver in SOLVERS}
            others = [row for solver, row in found.items() if row and solver not in ours.METHODS]
            auto, peer = found["auto"], min(others, key=lambda row: row.median)
            word = (
                "ahead" if auto.high < peer.low else "behind" if auto.low > peer.high else "level"
            )
            rows.append(
                [
                    problem.name + " (held out)" * problem.held_out,
                    str(budget),
                    cell(problem, auto),
                    f"{cell(problem, peer)}<br>{LABELS[peer.solver]}, {peer.rule}",
                    _marked(word),
                    *(cell(problem, found[method]) for method in ours.METHODS[1:]),
                ]
            )
    header = ["Problem", "Runs", "`auto`", "Best peer", "`auto` is"]
    return markdown.table([*header, *map(_label, ours.METHODS[1:])], rows)


def _label(solver: str) -> str:
    return f"`{solver}`" if solver in ours.METHODS else LABELS[solver]


def _marked(word: str) -> str:
    return f"**{word}**" if word == "behind" else word


TABLES: dict[str, Callable[[], str | None]] = {
    "overview": overview,
    "hard": lambda: hard("hard"),
    "new": lambda: hard("new"),
    "new, unseen": lambda: hard("new-unseen"),
    "claims": claims.table,
    "SimOpt's testbed": lambda: smooth(problems("simopt")),
    "smooth": lambda: smooth(problems("example", "synthetic")),
}


def renewed(page: str) -> str:
    """The page, with a fresh table under each `<!-- table: NAME -->`."""

    def renew(match: re.Match) -> str:
        table = TABLES[match[2]]()
        return f"{match[1]}\n{table}\n\n" if table else match[0]

    return re.sub(r"(<!-- table: (.+) -->\n)\n*(?:\|.*\n)*\n*", renew, page)


def publish() -> None:
    record.update(Summary, _fresh())
    PATH.write_text(renewed(PATH.read_text()))
