"""Try solvers on chosen problems: `python -m benchmarks.compare.trial routing --repeats 20`.

For tuning. Its seeds are not those of the published comparison.
"""

import argparse
import itertools

import numpy as np

from benchmarks.compare import ours
from benchmarks.compare.cells import SOLVERS, Cell, feasible, losses
from benchmarks.compare.problems import PROBLEMS
from benchmarks.compare.statistics import median
from rsmcore.types import Json


def describe(cell: Cell, rule: str, repeats: list[Json]) -> str:
    label = f"{cell.name:14}{cell.solver:11}{rule:11}{cell.budget:4} runs"
    if "refused" in repeats[0]:
        return f"{label}  refused: {repeats[0]['refused']}"
    value, low, high = map(cell.problem.show, median(losses(repeats)))
    line = f"{label}  median {value:>7} {f'[{low}, {high}]':18}"
    line += f" feasible {np.mean(feasible(repeats)):4.0%}  n {len(repeats)}"
    line += f"  CPU {np.mean([repeat['cpu'] for repeat in repeats]):.2f} s"
    if waves := [repeat["waves"] for repeat in repeats if "waves" in repeat]:
        line += f"  waves {np.median(waves):.0f}"
    if cell.solver in ours.METHODS:
        yes = np.array([repeat.get("verdict") == "yes" for repeat in repeats])
        false = yes & ~np.array(feasible(repeats))
        consistent = [repeat.get("optimality") == "consistent" for repeat in repeats]
        line += f"  yes {yes.mean():4.0%}  false yes {false.mean():4.0%}"
        line += f"  consistent {np.mean(consistent):4.0%}"
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("problems", nargs="*", help="names, or example, synthetic, simopt, hard, new")
    add("--solver", nargs="+", choices=SOLVERS, default=["auto"])
    add("--budget", nargs="+", type=int, help="default: each problem's full budget")
    add("--repeats", type=int, default=10)
    add("--first-seed", type=int, default=0)
    add("--confirm", type=lambda text: None if text == "default" else int(text), default=0)
    add("--crn", action="store_true", help="common random numbers")
    add("--parallel", type=int, default=4)
    add("--held-out", action="store_true", help="allow held-out problems; never while tuning")
    add("--each", action="store_true", help="print every repeat")
    options = parser.parse_args()
    allowed = [p for p in PROBLEMS.values() if options.held_out or not p.held_out]
    known = dict.fromkeys(word for p in allowed for word in (p.family, p.name))
    if unknown := set(options.problems) - set(known):
        parser.error(f"{', '.join(unknown)}: unknown or held out; choose from {', '.join(known)}")
    chosen = [p for p in allowed if {p.name, p.family} & set(options.problems or known)]
    seeds = range(options.first_seed, options.first_seed + options.repeats)
    for problem, solver in itertools.product(chosen, options.solver):
        for budget in options.budget or problem.budgets[-1:]:
            cell = Cell(
                problem.name, solver, budget, options.crn, options.confirm, options.parallel
            )
            for seed in seeds:
                cell.run(seed)
            for rule, repeats in cell.repeats(seeds).items():
                print(describe(cell, rule, repeats), flush=True)
                for seed, repeat in zip(seeds, repeats, strict=True) if options.each else ():
                    loss = problem.show(repeat["loss"])
                    said = [repeat[k] for k in ("verdict", "optimality", "error") if k in repeat]
                    where = f"{repeat.get('point')}: {repeat.get('means')}"
                    print(f"  seed {seed}: {', '.join([loss, *said])} at {where}")


if __name__ == "__main__":
    main()
