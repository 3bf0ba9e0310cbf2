"""The changes that were made to a campaign on its way, and their words."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Literal

from rsmcore.digits import assignments
from rsmcore.types import Inputs, Record

Kind = Literal["study", "simulator", "exclude", "undo", "retry", "outage", "try"]


class Standing(Record):
    """The answer at some moment."""

    inputs: Inputs
    objective: str
    value: float | None
    feasible: Literal["yes", "no", "undecided"] | None  # None: there were no limits on outputs
    confirmed: bool

    def __str__(self) -> str:
        value = "" if self.value is None else f"{assignments({self.objective: self.value})} at "
        doubts = ["unconfirmed"] * (not self.confirmed) + ["infeasible"] * (self.feasible == "no")
        return value + assignments(self.inputs) + (f" ({', '.join(doubts)})" if doubts else "")


class Revision(Record):
    """What was changed, after which run and why, and the answer until then."""

    kind: Kind
    time: str | None = None
    release: str | None = None
    runs_before: int = 0  # that had finished
    why: str = ""
    changes: list[str] = []  # to the study or the simulator, in words
    runs: list[int] = []  # that it excludes, brings back or retries; earlier runs are negative
    inputs: Inputs = {}  # to try
    count: int = 0  # of the runs to make there
    answer: Standing | None = None

    @property
    def restates(self) -> bool:
        """Whether it changes the study or its simulator, and not only which runs there are."""
        return self.kind in ("study", "simulator")

    def __str__(self) -> str:
        runs = f"run{'s' * (len(self.runs) > 1)} {ranges(self.runs)}"
        what = {
            "exclude": f"excluded {runs}",
            "undo": f"brought back {runs}",
            "retry": f"retried {runs}",
            "outage": f"retried {runs}, which failed in an outage",
            "try": f"tried {assignments(self.inputs, 6)} in {self.count} run(s)",
        }.get(self.kind, "; ".join(self.changes))
        return f"{what} ({self.why})" if self.why else what


def exclusions(revisions: Iterable[Revision]) -> dict[int, str]:
    """The runs that no longer count, each with its reason."""
    found: dict[int, str] = {}
    for revision in revisions:
        if revision.kind == "undo":
            found = {run: why for run, why in found.items() if run not in revision.runs}
        else:
            found |= dict.fromkeys(revision.runs, revision.why or revision.kind)
    return found


def ranges(numbers: Iterable[int]) -> str:
    """As in `10-19, 23`."""
    groups = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in group] for _, group in groups]
    return ", ".join(
        str(span[0]) if len(span) == 1 else f"{span[0]}{' to ' if span[0] < 0 else '-'}{span[-1]}"
        for span in spans
    )


def history(revisions: Sequence[Revision], latest: int | None = None) -> list[str]:
    """A line for each, or for the `latest` few, with the answer that it left behind."""
    lines = [
        f"{number}. After {revision.runs_before} runs: {revision}."
        + (f" Until then: {revision.answer}." if revision.answer else "")
        for number, revision in enumerate(revisions, 1)
    ]
    if latest is None or len(lines) <= latest:
        return lines
    return [f"({len(lines) - latest} more are in result.json and the report)", *lines[-latest:]]
