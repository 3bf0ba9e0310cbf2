"""What the loop hands out for storage. All of it is plain JSON."""

from rsmcore.formulation.runs import Request
from rsmcore.methods.protocol import Answer
from rsmcore.types import Inputs, Json, Record


class Candidate(Record):
    """A point that the confirmation has taken up."""

    answer: Answer
    share: float = 1.0  # of the error rate, for the latest look at it


class Stage(Record):
    """A round of the confirmation: fresh runs at its last candidate, and at the start."""

    since: int  # the confirmation's first round
    budget: int  # under which that was designed
    stop_reason: str  # of the search
    candidates: list[Candidate]  # the search's own answer first
    confirm: int = 0
    baseline: int = 0
    unspent: float = 0.0  # the share of the error rate that is left for later looks
    noise_free: bool = False  # as was known when the confirmation began
    probing: bool = False  # its runs only show whether there is noise, and no look follows them


class Batch(Record):
    """A round's design. Store it before dispatching it."""

    iteration: int
    requests: list[Request]  # may be empty, when the round needs no new run
    rows: list[int] = []  # the history's row for each of the method's trials
    answer: Answer | None = None  # set in a closing round, which confirms it
    stage: Stage | None = None  # likewise, but the first release stored none
    overlap: int = 0  # runs that may still be under way when the round ends
    revision: int = 0  # the revisions under which it was designed
    waiting: bool = False  # it only waits for the runs that revisions left or asked for

    @property
    def purpose(self) -> str:
        purposes = ", ".join(dict.fromkeys(request.purpose for request in self.requests))
        if self.waiting:
            return "as asked"
        return purposes or ("conclude" if self.answer else "reuse" if self.rows else "wait")


class Checkpoint(Record):
    """With the study and the runs, all that it takes to carry on after a round."""

    iteration: int = 0  # rounds finished
    spent: int = 0  # runs that they took in
    method: Json  # empty where the method is to start afresh
    idle: int = 0  # rounds in a row that needed no new run
    closed_at: int | None = None  # the budget at which the campaign finished, if it has
    tolerance: float | str | None = None  # the study's, when the search last made a decision
    stage: Stage | None = None  # the next round, while the confirmation goes on
    under_way: list[Request] = []  # asked for, and not yet taken in by any round
    ahead: int = 0  # runs to keep queued for the workers that become free during a decision
    timed_out: bool = False  # it closed for the time limit, so the next start goes on
    revision: int = 0  # revisions that were taken up
    since: int = 0  # the round after which the method last started afresh
    origin: Inputs | None = None  # the best point until then
    waiting: bool = False  # the next round only waits for the runs under way
    withdrawn: list[Request] = []  # asked for, and no longer wanted. They keep their numbers
    overdrawn: int = 0  # tried runs for which the budget had no room

    @property
    def begun(self) -> int:
        return self.spent + len(self.under_way) + len(self.withdrawn)
