"""Ranking and selection: what `auto` does with a few whole designs and nothing else.

Every design gets a few runs. Each further run goes to the leader or to its closest challenger
(Russo 2020), in the proportion of optimal computing budget allocation (Chen and Ryzhov 2023).
"""

import math

import numpy as np
from scipy import special

from rsmcore.digits import assignments
from rsmcore.formulation.history import History
from rsmcore.inference.confidence_distribution import Tabulated
from rsmcore.inference.optimality import Optimality
from rsmcore.inference.standings import Standings, designs_of
from rsmcore.methods.protocol import Answer, Estimate, Method, State, Trial, Verdict
from rsmcore.study.claims import runs_to_estimate
from rsmcore.types import Array

_FIRST_RUNS = 3  # of each design, where that takes at most half of the budget; else two
_GROWTH = 0.1  # a round adds about this share to the runs so far
_SETTLED = 1e-4  # the chance of a wrong choice at which to stop; small, as there are many looks
_FALLBACKS = 2
_SURE = 30.0  # a score beyond all doubt


class Ranking(Method[State, Standings]):
    state_type = State

    def least_budget(self) -> int:
        return len(designs_of(self.space)) + 1

    def start(self) -> State:
        return State(centre=self.formulation.start.tolist())

    def design(self, state: State, history: History) -> list[Trial]:
        standings, left = Standings(self.formulation, history), self.left(history)
        if chosen := self._lacking(standings):
            purpose = "opening"
        elif standings.working:
            waves = math.ceil(_GROWTH * history.spent / self.formulation.parallel)
            size = min(max(waves, 1) * self.formulation.parallel, left)
            chosen, purpose = _allocate(standings, size), "selection"
        trials, streams = [], [int(runs.stream.max(initial=-1)) for runs in standings.tried]
        for design in chosen[:left]:
            streams[design] += 1
            trials.append(Trial(standings.designs[design], purpose, stream=streams[design]))
        return trials

    def _lacking(self, standings: Standings) -> list[int]:
        """The designs that lack their first runs, once for each run."""
        count = len(standings.designs)
        first = _FIRST_RUNS if self.formulation.budget >= 2 * _FIRST_RUNS * count else 2
        for_tails = max(map(runs_to_estimate, self.formulation.study.responses))
        first = max(first, min(for_tails, self.formulation.budget // (2 * count)))
        short = (standings.counts <= np.arange(first)[:, None]) & ~standings.given_up
        return list(np.nonzero(short)[1].tolist())

    def fit(self, state: State, batch: History, history: History) -> Standings:
        return Standings(self.formulation, history)

    def test(self, state: State, fit: Standings) -> Verdict:
        if not fit.working:
            decision = "failures" if fit.given_up.all() else "continue"
            return Verdict(decision=decision, reason="No run has worked.")
        leader = fit.best(0.5)
        doubts = _doubts(fit, leader)
        if not self.space.size:
            return Verdict(decision="continue", reason="Every input is fixed.")
        if doubts.sum() < _SETTLED and not self._lacking(fit):
            return Verdict(decision="converged", reason=f"{self._named(fit, leader)} stands clear.")
        rival = int(doubts.argmax())
        doubt = f"{self._named(fit, rival)} is closest to it"
        if rival == leader:
            doubt = "it is not sure that it meets the constraints"
        reason = f"{self._named(fit, leader)} leads, and {doubt}."
        return Verdict(decision="continue", reason=reason)

    def _named(self, standings: Standings, design: int) -> str:
        named = self.space.named(standings.designs[design])
        varied = named.keys() - self.space.coding.fixed or named
        return assignments({name: value for name, value in named.items() if name in varied}, 6)

    def step(self, state: State, fit: Standings, verdict: Verdict) -> State:
        centre = fit.designs[fit.best(0.5)].tolist() if fit.working else state.centre
        stop = None if verdict.decision == "continue" else verdict.decision
        return State(centre=centre, stop=stop)

    def answer(self, state: State, history: History) -> Answer:
        standings = Standings(self.formulation, history)
        if not standings.working:
            return Answer(point=state.centre)
        chosen = [standings.best(self.formulation.study.feasibility)]
        for _ in range(_FALLBACKS):
            # The next candidate is the best of those with a tenth of the risk.
            safer = standings.best(1 - (1 - standings.feasible(chosen[-1])) / 10)
            chosen += [safer] if safer not in chosen else []
        first, *others = (self._answer(standings, design) for design in chosen)
        return first.model_copy(update={"fallbacks": others, "searched": self.space.size > 0})

    def _answer(self, standings: Standings, design: int) -> Answer:
        means = standings.means[design]
        errors = [mean.se for mean in means if mean.se is not None]
        # The error of a quantile, say, is too lopsided to be pooled as a standard error.
        normal = not any(isinstance(mean, Tabulated) for mean in means[1:])
        estimate = Estimate(
            mean=[mean.value for mean in means],
            se=errors if len(errors) == len(means) and normal else None,
            df=max(means[0].df, 1),
        )
        failing = [self._named(standings, int(d)) for d in np.flatnonzero(standings.given_up)]
        return Answer(
            point=standings.designs[design].tolist(),
            estimate=estimate,
            optimality=self._optimality(standings, design),
            notes=[f"Most runs failed at {'; '.join(failing)}."] if failing else [],
        )

    def _optimality(self, standings: Standings, best: int) -> Optimality:
        if len(standings.designs) == 1:
            return Optimality(reason="There is no other design to compare it with.")
        threats = {d: standings.threat(d, best) for d in standings.working if d != best}
        unknown = np.flatnonzero((standings.counts == 0) & ~standings.given_up)
        threats |= dict.fromkeys(unknown.tolist(), 0.5)
        if max(threats.values(), default=0) < standings.alpha:
            reason = "Every other design is clearly no better, misses a constraint or fails."
            return Optimality(verdict="consistent", reason=reason)
        rival = self._named(standings, max(threats, key=threats.__getitem__))
        reason = f"The runs cannot tell whether {rival} would be the better choice."
        return Optimality(verdict="inconclusive", reason=reason)


def _doubts(standings: Standings, leader: int) -> Array:
    """For each design, the probability that the choice is wrong on its account."""
    doubts, met = np.zeros(len(standings.designs)), standings.feasible(leader)
    for design in standings.working:
        if design == leader:
            doubts[design] = min(met, 1 - met)
        else:
            # While no design seems feasible, any that proves to be will do.
            threat = standings.threat(design, leader) if met >= 0.5 else standings.feasible(design)
            doubts[design] = min(threat, 1 - threat) if met >= 0.5 else threat
    return doubts


def _allocate(standings: Standings, size: int) -> list[int]:
    """A design for each of `size` runs, as if the runs before it had left the means unchanged."""
    leader, working = standings.best(0.5), np.array(standings.working)
    at, counts = standings.working.index(leader), standings.counts[working].astype(float)
    scores = np.minimum(-special.ndtri(_doubts(standings, leader)[working]), _SURE)
    variance = np.array([(standings.means[d][0].se or 0.0) ** 2 for d in working]) * counts
    variance += 1e-12 * variance.max() or 1.0
    # Only a comparison of objectives gains from more runs of the leader.
    gaps = [standings.difference(design, leader).at_most_zero() for design in working]
    compared = np.array([standings.threat(design, leader) for design in working]) == np.array(gaps)
    compared[at] = False

    def error(n: Array) -> Array:
        shared = (
            1 / np.minimum(n, n[at]) if standings.paired else variance / n + variance[at] / n[at]
        )
        return np.where(compared, shared, 1 / n)

    chosen, planned = [], counts.copy()
    for _ in range(size):
        # The logarithm keeps a tie from taking every run (Jourdan et al. 2022).
        pick = int(np.argmin(scores**2 * error(counts) / error(planned) / 2 + np.log(planned)))
        if compared[pick]:
            weights = planned**2 / variance
            behind = weights[at] < weights[compared].sum()
            pick = at if (planned[at] <= planned[pick] if standings.paired else behind) else pick
        planned[pick] += 1
        chosen.append(int(working[pick]))
    return chosen
