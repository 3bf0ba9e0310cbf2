"""How often what `auto` said of its answer was true, at default settings."""

import math
from collections.abc import Iterator, Sequence

from benchmarks.compare import markdown
from benchmarks.compare.plan import default_cell
from benchmarks.compare.problem import Problem
from benchmarks.compare.results import problems, sample
from rsmcore.types import Json

Campaign = tuple[Problem, Json]

_ROUNDING = 1e-9


def table() -> str | None:
    groups = {
        "Hard and new, tuned on": _campaigns(problems("hard", "new")),
        "New, unseen": _campaigns(problems("new-unseen")),
        "Smooth": _campaigns(problems("example", "synthetic")),
    }
    if not groups["Hard and new, tuned on"]:
        return None
    groups["All"] = [campaign for group in groups.values() for campaign in group]
    header = ['False "yes"', 'No "yes"', '"no"', '"consistent" though far off', "Intervals cover"]
    rows = [[name, *map(markdown.count, events(group))] for name, group in groups.items()]
    return markdown.table(
        ["Problems", *header], [["Target", "≤ 5%", "≤ 8%", "", "", "93 to 97%"], *rows]
    )


def _campaigns(chosen: Sequence[Problem]) -> list[Campaign]:
    """Each problem counts equally often."""
    found = [s for problem in chosen if (s := sample(default_cell(problem)))]
    count = min((len(s.repeats) for s in found), default=0)
    return [(s.cell.problem, repeat) for s in found for repeat in s.repeats[:count]]


def events(campaigns: Sequence[Campaign]) -> list[list[bool]]:
    """For each column, whether it happened. Every problem has a feasible answer."""
    judged = [(r.get("verdict"), r["loss"]) for problem, r in campaigns if problem.constrained]
    relative = [r for problem, r in campaigns if problem.scale in ("share", "multiple")]
    return [
        [verdict == "yes" and math.isinf(loss) for verdict, loss in judged],
        [verdict != "yes" for verdict, _ in judged],
        [verdict == "no" for verdict, _ in judged],
        [r.get("optimality") == "consistent" and 1 < r["loss"] < math.inf for r in relative],
        [hit for campaign in campaigns for hit in _covered(*campaign)],
    ]


def _covered(problem: Problem, repeat: Json) -> Iterator[bool]:
    """Whether each interval holds the true mean. A circuit's is not known well enough to tell."""
    for goal in problem.goals if repeat.get("point") and not problem.leeway else ():
        low, high = repeat["intervals"][goal.label]
        if low is not None and high is not None:
            truth = goal.value(repeat["means"])
            # An output without noise, rightly reported, would flatter the share.
            if max(abs(low - truth), abs(high - truth)) > _ROUNDING * abs(truth):
                yield bool(low <= truth <= high)
