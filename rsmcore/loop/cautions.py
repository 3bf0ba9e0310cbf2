"""The notes of a result that hold for every method."""

from collections.abc import Iterator, Sequence

import numpy as np

from rsmcore.digits import assignments, number
from rsmcore.inference.outliers import excesses
from rsmcore.loop.contradiction import contradictions
from rsmcore.loop.evidence import Evidence
from rsmcore.loop.ledger import replicates
from rsmcore.results.result import Interval

_LATE = 0.75  # the share of the search from which a gain shows that it was still improving
_WORTH_SAYING = 0.005  # such a gain, as a share of the whole


def cautions(
    best: Evidence, tried: Sequence[Evidence], outputs: dict[str, Interval], stop_reason: str
) -> Iterator[str]:
    """`tried` are the confirmation's candidates, and `best` is the one that is reported."""
    if best is not tried[0]:
        yield _replaced(tried[0], best)
    if stop_reason == "tolerance" and (best is not tried[0] or best.mispredicted):
        yield (
            "The search stopped on what its models said of its own answer. The fresh runs did not "
            "bear that out, so more than the tolerance may be left to gain."
        )
    study = best.formulation.study
    if study.simulator.deterministic and best.ledger.noise_free is False and not study.noise:
        yield (
            "The study has deterministic = true, but runs at the same inputs differed, so the "
            "outputs were taken to be noisy. Remove that key."
        )
    wanted = study.feasibility
    if best.answer.searched and best.feasible != "no" and (best.probability or 1.0) < wanted:
        yield f"The wanted probability of meeting the constraints, {wanted:g}, was not reached."
    if best.unrepeated and not best.lost and stop_reason != "running":
        yield (
            "No fresh run confirms this answer. Runs that were made earlier, or before a revision, "
            "guide the search and prove nothing; a larger budget would confirm it."
        )
    if best.only_lacks_proof:
        yield (
            "With the earlier runs it would pass as feasible, but no verdict rests on those. A "
            "larger confirm would settle it."
        )
    if best.guided and stop_reason != "running":
        yield from contradictions(best.formulation, best.ledger.history, best.point)
    if lost := best.lost:
        yield (
            f"{len(lost)} of {len(lost) + len(best.confirmed)} confirmation runs failed at the "
            f"answer, and the figures leave them out: {lost[0].error or 'it returned a penalty'}"
        )
    if penalised := best.ledger.penalised():
        yield (
            f"{len(penalised)} run(s) returned a value that dwarfs all others, as a penalty does, "
            f"and were taken for failures; the first is run {penalised[0].run}."
        )
    yield from _shares(best, outputs)
    yield from _outliers(best)
    if stop_reason == "budget" and not best.formulation.others and _was_improving(best):
        yield (
            "The answer was still improving when the budget ended. A larger budget goes on from "
            "here; in rsmcore.optimize, so does earlier=result.history."
        )


def _replaced(own: Evidence, best: Evidence) -> str:
    if own.fails:
        why = "failed in every fresh run"
    elif (own.probability or 0.0) >= own.formulation.study.feasibility:
        why = f"had a worse {own.formulation.labels[0]} than this point"
    else:
        doubtful = min(own.margins, key=lambda margin: margin.probability or 0.0).constraint
        why = f"missed {doubtful}" if own.feasible == "no" else f"left {doubtful} in doubt"
    return f"This answer replaces the search's own, {assignments(own.inputs)}, which {why}."


def _shares(best: Evidence, outputs: dict[str, Interval]) -> Iterator[str]:
    expressions = best.formulation.expressions(best.confirmed[0] if best.confirmed else ())
    for label, interval in outputs.items():
        if interval.low != interval.high and best.is_binary(expressions[label]):
            values = {run.outputs[label] for run in best.good if label in run.outputs}
            if len(values) == 1:
                yield (
                    f"{label} was {values.pop():g} in every run. Its interval takes it for an "
                    "output of 0 or 1, whose other value has not been seen yet."
                )


def _outliers(best: Evidence) -> Iterator[str]:
    """A few fresh runs seldom hold a rare outlier, and so their interval leaves its share out."""
    formulation, runs = best.formulation, replicates(best.ledger.history)
    if best.ledger.noise_free or not formulation.space.size:
        return
    for label, index in {label: i for i, label in enumerate(formulation.labels)}.items():
        if not formulation.is_observed(formulation.responses[index]):
            continue
        excess = excesses(runs.x / formulation.space.width, runs.y[:, index])
        if count := np.count_nonzero(excess):
            shift = formulation.signs[index] * float((excess / len(excess)).sum())
            where = assignments(formulation.space.named(runs.x[np.argmax(np.abs(excess))]))
            yield (
                f"{label} has {count} outlier(s) in {len(excess)} observations, the farthest at "
                f"{where}. That does no harm if the inputs explain them. If they come by chance, "
                f"they shift its mean by about {number(shift, 2)}, which its interval and any "
                "verdict on it leave out; a larger confirm would measure that."
            )


def _was_improving(best: Evidence) -> bool:
    """Whether it clearly beats even the luckiest feasible run of the search's earlier part."""
    searched = best.searched[best.searched.iteration > 0]
    mean = best.objective
    if (
        best.feasible == "no"
        or mean is None
        or not len(searched)
        or not best.formulation.is_shown()
    ):
        return False
    early = searched.y[: round(_LATE * len(searched))]
    feasible = early[np.all(early[:, 1:] <= 0, axis=1), 0]
    if not len(feasible):
        return best.feasible == "yes"
    late = feasible.min() - mean.value
    return bool(late > max(2 * (mean.se or 0.0), _WORTH_SAYING * (feasible[0] - mean.value)))
