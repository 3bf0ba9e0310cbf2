"""The cells of the published comparison, and how often each is repeated."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.compare import ours, peers
from benchmarks.compare.cells import Cell
from benchmarks.compare.problem import Problem
from benchmarks.compare.problems import PROBLEMS

FIRST_SEED = 10_000  # tuning uses the seeds below
HARD_PEERS = {"optuna-gp": 5, "ax": 3}  # and their repeats
WIDE = 16  # `parallel`, where it is set against 1


def seeds(repeats: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + repeats)


def main_cell(problem: Problem, solver: str, budget: int | None = None) -> Cell:
    """Our methods meet the hard set at their defaults.

    Elsewhere noise is independent, except on SimOpt's problems for solvers that can share seeds.
    """
    if problem.hard and solver in ours.METHODS:
        return default_cell(problem, solver)
    crn = problem.family == "simopt" and solver in (*ours.METHODS, *peers.SIMOPT)
    return Cell(problem.variant_of or problem.name, solver, budget or problem.budgets[-1], crn)


def default_cell(problem: Problem, solver: str = "auto") -> Cell:
    return Cell(problem.name, solver, problem.budgets[-1], crn=True, confirm=None)


def published_budgets(problem: Problem) -> tuple[int, ...]:
    return problem.budgets if problem.family == "example" else problem.budgets[-1:]


def is_published(cell: Cell) -> bool:
    """Whether docs/comparison.md draws on it."""
    problem = cell.problem
    mains = [main_cell(problem, cell.solver, budget) for budget in published_budgets(problem)]
    return cell in [*mains, default_cell(problem)]


def settings_cells(problem: Problem) -> dict[str, Cell]:
    """`auto` with and without confirmation runs and common random numbers."""
    plain = main_cell(problem, "auto")
    return {
        "confirm = 0, independent": plain,
        "default confirm, independent": replace(plain, confirm=None),
        "confirm = 0, common": replace(plain, crn=True),
        "default confirm, common": default_cell(problem),
    }


def parallel_cells(problem: Problem) -> tuple[Cell, Cell]:
    plain = main_cell(problem, "auto")
    return replace(plain, parallel=1), replace(plain, parallel=WIDE, budget=2 * plain.budget)


def plan(botorch: bool = False) -> dict[Cell, int]:
    return dict(cell for problem in PROBLEMS.values() for cell in _cells(problem, botorch))


def _cells(problem: Problem, botorch: bool) -> Iterator[tuple[Cell, int]]:
    if problem.family in ("example", "synthetic"):
        yield from ((cell, 20) for cell in settings_cells(problem).values())
        yield from ((cell, 10) for cell in parallel_cells(problem))
    for solver, repeats in _repeats(problem, botorch).items():
        for budget in problem.budgets:
            only_plotted = problem.family == "synthetic" and budget < problem.budgets[-1]
            yield main_cell(problem, solver, budget), min(repeats, 10) if only_plotted else repeats


def _repeats(problem: Problem, botorch: bool) -> dict[str, int]:
    """The slower a solver is on a problem, the fewer."""
    if problem.hard:
        return {"auto": 20, **HARD_PEERS}
    long = problem.budgets[-1] >= 200
    repeats = dict.fromkeys(ours.METHODS, 5 if long else 10)
    repeats |= dict.fromkeys(("optuna-tpe", "py-bobyqa", "cobyqa"), 10 if long else 20)
    repeats["auto"] = 200 if problem.name == "quadratic" else 40
    if problem.family == "simopt":
        solvers = peers.SIMOPT_CONSTRAINED if problem.constrained else peers.SIMOPT_UNCONSTRAINED
        return repeats | dict.fromkeys(("auto", "optuna-gp", *solvers), 10)
    slow = 10 if long or len(problem.names) > 10 else 20
    if problem.name == "inventory":  # its integer costs Optuna's GP sampler minutes a repeat
        slow = 5
    if problem.family == "example":
        repeats["ax"] = HARD_PEERS["ax"]
    return repeats | dict.fromkeys(["optuna-gp", *["botorch"] * botorch], slow)
