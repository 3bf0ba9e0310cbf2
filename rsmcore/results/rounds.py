"""The record of a campaign, round by round."""

from rsmcore.types import Inputs, Json, Record


class Verdict(Record):
    """The outcome of a round's test. A subclass may add what `step` needs."""

    decision: str  # a word or two, such as "accept" or "lack of fit"
    reason: str  # one sentence for the log and the report, in the user's names and units
    statistics: Json = {}


class Best(Record):
    """The point with the best observed mean among those whose means meet the constraints."""

    inputs: Inputs
    outputs: dict[str, float]
    observations: int
    exact: bool = False  # whether the runs are free of noise, and so of luck


class Round(Record):
    """The record of one finished round."""

    iteration: int
    purpose: str
    closing: bool = False
    runs: int  # made in this round
    spent: int  # made so far
    budget: int
    centre: Inputs  # after the step
    fit: Json
    verdict: Verdict
    best: Best | None
    release: str | None = None  # of the program that decided it, in a stored campaign
