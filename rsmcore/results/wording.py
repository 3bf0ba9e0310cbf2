"""A result in plain words, in the user's names and units."""

import math
from collections.abc import Iterable

from rsmcore.digits import assignments, chance, number, written
from rsmcore.results import front, revisions
from rsmcore.results.result import Interval, Margin, Result, RunnerUp
from rsmcore.study.factors import Input
from rsmcore.types import Value

_FRONT_ROWS, _FRONT_INPUTS = 7, 4  # that a terminal shows
_REVISIONS = 5  # the latest, that a terminal shows
_ALIGNED = 32  # characters; a longer name, such as a formula, does not widen the other lines
_STOPS = {
    "budget": "the budget was used",
    "time": "the time limit was reached, and the next start goes on",
    "running": "it has not finished",
    "tested": "the test has ended",
    "converged": "the search had converged",
    "tolerance": "no more than the tolerance was left to gain",
    "optimal": "the optimality test was passed",
    "infeasible": "the search found no way to meet the constraints",
    "failures": "too many runs failed for the search to go on",
    "no improvement": "the search had stopped improving",
    "region too small": "the search had narrowed as far as it may",
    "stalled": "there was no new point left to try",
}


def interval(estimate: Interval) -> str:
    """As in `612 (601 to 624)`, to the second digit of the interval's width."""
    mean, low, high = estimate.mean, estimate.low, estimate.high
    if mean is None:
        return "unknown"
    if low is None or high is None:
        ends = {"at least": low, "at most": high}
        known = [f"{words} {number(end)}" for words, end in ends.items() if end is not None]
        return f"{number(mean)} ({known[0] if known else 'no interval'})"
    if low == high:
        return number(mean, 6)
    size = max(abs(low), abs(high))
    places = 1 - math.floor(math.log10(max(high - low, 1e-11 * size)))
    if places > 12 or size >= 1e9:
        digits = max(2, places + 1 + math.floor(math.log10(size)))
        return "{} ({} to {})".format(*(f"{value:.{digits}g}" for value in (mean, low, high)))
    return "{} ({} to {})".format(*(f"{value:z.{max(places, 0)}f}" for value in (mean, low, high)))


def estimate(result: Result, name: str) -> str:
    """An input's value and, where it was fitted to measurements, its interval."""
    fitted = result.calibration.inputs.get(name) if result.calibration else None
    if result.calibration and name in result.calibration.unidentified:
        return f"{number(result.inputs[name])} (not identified)"
    if fitted is None or fitted.low is None or not isinstance(fitted.estimate, int | float):
        return number(result.inputs[name], 6)
    return interval(Interval(mean=fitted.estimate, low=fitted.low, high=fitted.high))


def objective(result: Result) -> str:
    """Its name in a sentence, which a long formula would drown."""
    return result.objective if len(result.objective) <= _ALIGNED else "the objective"


def feasibility(result: Result) -> str:
    if not result.constraints:
        return "There are no constraints on outputs."
    probability = result.feasible_probability
    odds = "" if probability is None else f" (probability that all are met: {chance(probability)})"
    return {
        "yes": f"It meets the constraints{odds}.",
        "no": f"It does not meet the constraints{odds}.",
        "undecided": f"The runs cannot decide whether it meets the constraints{odds}.",
    }[result.feasible]


def margin(entry: Margin) -> str:
    room = entry.margin
    if room.mean is not None and room.mean < 0:
        low, high = (None if end is None else -end for end in (room.high, room.low))
        return f"short by {interval(Interval(mean=-room.mean, low=low, high=high))}"
    return f"margin {interval(room)}"


def gain(result: Result) -> str | None:
    if result.gain is None:
        return None
    if result.inputs == result.start:
        return "The search found nothing better than the start."
    start, change = result.gain.start.mean, result.gain.gain
    assert start is not None
    begun = f"the start, where {objective(result)} was {number(start)}"
    if result.gain.start_misses:
        begun += f" but the runs missed {' and '.join(result.gain.start_misses)}"
    if change.low is None:
        return (
            f"The gain is {number(change.mean or 0.0)} over {begun}. That has no interval, for "
            "lack of replicates; the keys baseline and confirm give it one."
        )
    if result.gain.significant:
        return f"That is better by {interval(change)} than {begun}."
    if change.high is not None and change.high < 0:
        return f"That is worse than {begun}: the gain is {interval(change)}."
    return f"The runs show no clear gain over {begun}: the gain is {interval(change)}."


def runner_up(result: Result, other: RunnerUp) -> tuple[str, str, str]:
    """What it changes, what that loses, and how it stands against the answer."""
    changes = {n: value for n, value in other.inputs.items() if value != result.inputs[n]}
    standing = "clearly worse" if other.answer_clearly_better else "not clearly worse"
    if other.feasible == "no":
        standing = "misses a constraint"
    elif not other.answer_clearly_better and (other.loss.low or 0.0) > 0:
        standing = "worse as it stands, but not clearly so at other settings"
    elif other.feasible == "undecided" and not other.answer_clearly_better:
        standing += ", but may miss a constraint"
    return assignments(changes), interval(other.loss), standing


def input_digits(entry: Input, least: int) -> int:
    """Enough to place a value in its range, however far that lies from zero."""
    if entry.values or entry.fixed:
        return 12
    low, high = entry.ends
    size = max(abs(low), abs(high)) / (high - low)
    return min(15, max(least, min(least, 5) + math.floor(math.log10(size))))


def input_value(result: Result, name: str, value: Value, least: int = 6) -> str:
    if result.study is None:
        return number(value, least)
    entry = result.study.inputs[name]
    listed = entry.values or entry.fixed
    return written(value) if listed else number(value, input_digits(entry, least))


def front_table(result: Result, places: Iterable[int], inputs: int) -> list[list[str]]:
    """A header and these points, with their inputs unless there are more than `inputs`."""
    names = [*result.inputs] if len(result.inputs) <= inputs else []
    rows = [["point", *result.objectives, *["feasible"] * bool(result.constraints), *names]]
    for place in places:
        point = result.front[place]
        rows.append(
            [
                f"{place}{' *' * (point.inputs == result.inputs)}",
                *(interval(point.outputs[label]) for label in result.objectives),
                *[point.feasible] * bool(result.constraints),
                *(input_value(result, name, point.inputs[name], 4) for name in names),
            ]
        )
    return rows


def _front(result: Result) -> list[str]:
    if not (places := front.landmarks(result, _FRONT_ROWS)):
        return []
    rows = front_table(result, places, _FRONT_INPUTS)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    title = f"Front ({len(places)} of {len(result.front)} points, by the models; * the compromise)"
    return [title, *(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows)]


def optimality(result: Result) -> str:
    return f"Optimality: {result.optimality}. {result.kkt.reason}".strip()


def left_to_gain(result: Result) -> str | None:
    if (left := result.left_to_gain) is None:
        return None
    guess, gain = number(left.estimate, 2), f"is left to gain in {objective(result)}"
    if left.at_most is None:
        return f"The models cannot be trusted to say how much {gain}; their guess is {guess}."
    most = number(left.at_most, 2)
    return f"By the models, about {guess} {gain}, and with probability 95% at most {most}."


def provenance(result: Result) -> str:
    if result.calibration:
        return "Intervals are 95%, and take the outputs to be linear in the inputs across them."
    if result.intervals != "none" and all(
        o.low == o.high is not None for o in result.outputs.values()
    ):
        return "The outputs showed no noise, so they are given without intervals."
    pooled = any(margin.evidence == "pooled" for margin in result.constraints)
    return {
        "confirmation": f"Intervals are 95%, from {result.confirmation_runs} fresh runs at "
        f"the answer{'; those of the constraints also draw on the search' * pooled}.",
        "model": "Intervals are 95%, from the search's own runs. They can be optimistic; "
        "confirmation runs would settle that.",
        "none": "The runs give no intervals; set confirm to 2 or more for those.",
    }[result.intervals]


def effort(result: Result) -> str:
    failed = f", {result.failed_runs} of them failed" if result.failed_runs else ""
    why = _STOPS.get(result.stop_reason, f"the search ended: {result.stop_reason}")
    if result.stop_reason == "budget" and result.study and result.runs < result.study.budget:
        why = "the search had used its share of the budget, and the confirmation needed no more"
    who = "The calibration" if result.calibration else f"Method {result.method}"
    return f"{who} made {result.runs} runs{failed}; {why}."


def headline(result: Result) -> str:
    labels = result.objectives or [result.objective]
    values = " and ".join(f"{label} is {interval(result.outputs[label])}" for label in labels)
    meets = f" {feasibility(result)}" if result.constraints else ""
    return f"At {assignments(result.inputs, 6)}, {values}.{meets}"


def summary(result: Result) -> str:
    """The whole result, for a terminal."""
    lengths = map(len, [*result.inputs, *result.outputs])
    width = max((length for length in lengths if length <= _ALIGNED), default=0)
    title = "Compromise" if result.objectives else "Best inputs"
    title = "Closest inputs" if result.feasible == "no" else title
    lines = [*_front(result), title if result.searched else "Inputs"]
    units = result.study.units if result.study else {}

    def row(name: str, value: str) -> str:
        return f"  {name:<{width}}  {value} {units.get(name, '')}".rstrip()

    lines += [row(name, estimate(result, name)) for name in result.inputs]
    lines += ["Outputs"]
    lines += [row(name, interval(value)) for name, value in result.outputs.items()]
    if result.constraints:
        lines += ["Constraints", *(f"  {c.constraint}: {margin(c)}" for c in result.constraints)]
    if any(entry.evidence == "pooled" for entry in result.constraints):
        pooled = " (from the search's runs as well as the fresh ones)"
        lines[-1 - len(result.constraints)] += pooled
    if prices := [entry for entry in result.kkt.binding if entry.price is not None]:
        lines += [f"Prices (gain in {objective(result)} for each unit that a limit is loosened)"]
        for entry in prices:
            price = Interval(mean=entry.price, low=entry.low, high=entry.high)
            lines.append(f"  {entry.constraint}: {interval(price)}")
    if result.runners_up:
        lines += [f"Runners-up (what each changes, and by how much {objective(result)} is worse)"]
        lines += ["  {}: {}, {}".format(*runner_up(result, other)) for other in result.runners_up]
    if result.revisions:
        lines += ["Revisions", *(f"  {t}" for t in revisions.history(result.revisions, _REVISIONS))]
    sentences = [
        *(result.calibration.findings if result.calibration else []),
        *(front.steps(result) if result.objectives else []),
        feasibility(result) if result.constraints else None,
        gain(result),
        optimality(result),
        left_to_gain(result),
        provenance(result),
        effort(result),
        *(f"Note: {note}" for note in result.notes),
    ]
    return "\n".join([*lines, "", *filter(None, sentences)])
