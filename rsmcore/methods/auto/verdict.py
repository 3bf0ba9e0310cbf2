"""A step of the search, in the user's names and units."""

import numpy as np

from rsmcore.digits import assignments, number
from rsmcore.methods.auto import constants
from rsmcore.methods.auto.search import Step
from rsmcore.methods.protocol import Verdict
from rsmcore.models.metamodels import Metamodels
from rsmcore.solver.programme import FEASIBLE
from rsmcore.types import Array


def verdict(step: Step, runs_left: bool) -> Verdict:
    models, optimum, formulation = step.models, step.optimum, step.models.formulation
    if optimum is None:
        reason = "Every region has converged, and "
        if step.state.stop:
            return Verdict(
                decision="stop", reason=f"{reason}the models predict the whole box well."
            )
        reason += "the other runs look for a better optimum elsewhere."
        return Verdict(decision="look elsewhere", reason=reason)
    responses, where = formulation.responses, assignments(formulation.space.named(optimum.point))
    predicted = models.predict(optimum.point[None])[0][0]
    values = formulation.natural(models.untransformed(predicted))
    statistics = {r.label: value for r, value in zip(responses, values, strict=True)}
    if not step.leads:
        reason = (
            f"The best region has converged. Another is searched for a better optimum, now at "
            f"{where}, where {responses[0].label} is about {number(values[0])}."
        )
        return Verdict(decision="look elsewhere", reason=reason, statistics=statistics)
    if optimum.violation > FEASIBLE and predicted[1:].max(initial=0) > 0:
        worst = 1 + int(np.argmax(predicted[1:]))
        reason = (
            f"No point within reach seems to meet {responses[worst].text}; the nearest is "
            f"{where}, where {responses[worst].label} is about {number(values[worst])}."
        )
        return Verdict(decision="seek feasibility", reason=reason, statistics=statistics)
    binding = [r.text for r, w in zip(responses[1:], optimum.weights[1:], strict=True) if w > 0]
    reason = (
        f"The models of {len(models.data.runs) * formulation.group} runs put the best point at "
        f"{where}, where {responses[0].label} is about {number(values[0])}"
    )
    if binding:
        reason += f", held back by {' and '.join(binding)}"
    if step.state.stop == "tolerance":
        reason += "; no more than the tolerance is left to gain"
    elif step.state.regions[0].retired:
        reason += "; this region has converged"
    elif not binding and _may_be_chance(step.whole, optimum.point):
        reason += "; that is not clearly better than the start"
    elif step.state.regions[0].stalled and runs_left:
        reason += f"; more runs {'narrow the margin' if binding else 'test its neighbours'}"
    decision = "stop" if step.state.stop else "refine" if step.state.regions[0].stalled else "move"
    return Verdict(decision=decision, reason=f"{reason}.", statistics=statistics)


def _may_be_chance(whole: Metamodels, point: Array) -> bool:
    sites = (whole.data.at(p[None]) for p in (point, whole.formulation.start))
    change, variance = whole.responses[0].contrast(*sites)
    return bool(abs(change[0]) < constants.CLEAR * np.sqrt(variance[0]))
