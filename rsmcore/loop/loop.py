"""The one loop that every method goes through, whoever drives it.

while not loop.finished:
    batch = loop.design()
    runs = ...                      # dispatch loop.wanted(batch), until loop.ready(batch, runs)
    fit = loop.fit(batch, runs)
    verdict = loop.test(fit)
    loop.step(fit, verdict)

In an asynchronous campaign a round is ready before all its runs are in. The others stay under way,
and a later round takes them in.
"""

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from rsmcore.digits import assignments
from rsmcore.errors import CampaignError
from rsmcore.formulation import Formulation
from rsmcore.formulation.revised import completed
from rsmcore.formulation.runs import Request, Run
from rsmcore.formulation.seeds import Seeds
from rsmcore.loop import calibration, overlap
from rsmcore.loop.batching import Batcher
from rsmcore.loop.conclusion import conclude
from rsmcore.loop.confirmation import Confirmation, Look, reserved
from rsmcore.loop.evidence import Evidence
from rsmcore.loop.hopeless import stop_if_hopeless
from rsmcore.loop.ledger import Ledger
from rsmcore.loop.records import Batch, Candidate, Checkpoint, Stage
from rsmcore.loop.revising import counted
from rsmcore.methods.protocol import Method, State, Verdict
from rsmcore.methods.registry import method_for
from rsmcore.results.result import Result
from rsmcore.results.revisions import Revision, exclusions, ranges
from rsmcore.results.rounds import Best, Round
from rsmcore.results.wording import headline
from rsmcore.study.model import Study
from rsmcore.study.tolerance import tolerance_at
from rsmcore.types import Inputs, Json, plain

_IDLE_ROUNDS = 25  # rounds in a row without a new run, before the search counts as stalled
_REVISED = ("revision", "since", "origin", "withdrawn", "overdrawn")  # only a revision sets these


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@contextlib.contextmanager
def isolated() -> Iterator[None]:
    """Results must depend neither on the caller's `np.seterr` nor on the number of cores.

    Threaded BLAS sums in an order that does.
    """
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted round, on its way to `test` and `step`."""

    batch: Batch
    value: Any  # the method's fit or, in a closing round, the Result
    look: Look | None = None  # in a closing round


class Allowance(NamedTuple):
    """The runs for which a driver has time left."""

    search: int
    closing: int  # those of the confirmation, after the search's


class Loop:
    """A campaign in memory.

    To carry on a stored one, pass the last `checkpoint` and the `runs` and `rounds` up to it. A
    `study` with a larger budget reopens a finished campaign. `earlier` holds runs made elsewhere,
    with iteration 0: they cost no budget. Of the `revisions`, those hold that the checkpoint has
    taken up; see `revising.taken_up`.
    """

    @isolated()
    def __init__(
        self,
        study: Study,
        checkpoint: Checkpoint | None = None,
        runs: Sequence[Run] = (),
        rounds: Sequence[Round] = (),
        earlier: Sequence[Run] = (),
        method: Callable[[Formulation], Method[Any, Any]] = method_for,
        revisions: Sequence[Revision] = (),
    ) -> None:
        self.study, self._kind = study, method
        self.checkpoint = checkpoint or Checkpoint(method={})
        self.runs = list(runs)  # of the rounds so far, excluded ones too
        self.rounds = list(rounds)
        self.revisions = list(revisions[: self.checkpoint.revision])
        self.excluded = exclusions(self.revisions)
        self._earlier = earlier
        self._open_ledger()
        if not self.checkpoint.method:
            started = {"method": plain(self.method.start())}
            self.checkpoint = self.checkpoint.model_copy(update=started)
        self.allowance: Allowance | None = None  # a driver with a time limit sets it for each round
        # A driver with a clock sets this to the runs that finish while it decides. An asynchronous
        # campaign keeps as many queued, from the next checkpoint on.
        self.ahead = self.checkpoint.ahead
        self.result: Result | None = None  # set by the step that closes the campaign
        # Runs enough for another confirmation and nothing else would only repeat the last one.
        if self._asks_for_more() and self._left > 0:
            reopened = {"method": plain(self.method.reopen(self._state)), "idle": 0}
            update = reopened | {"closed_at": None, "stage": None, "timed_out": False}
            self.checkpoint = self.checkpoint.model_copy(update=update)

    def _open_ledger(self) -> None:
        """The runs from before the method last started count as earlier ones."""
        after, study = self.checkpoint, self.study
        before = [*self._earlier, *(run for run in self.runs if run.iteration <= after.since)]
        seeds = Seeds(study.seed, {request.seed for request in [*before, *after.withdrawn]})
        # Runs that give their budget back keep their numbers, by which the budget is guarded.
        spared = after.overdrawn + len(after.withdrawn) + len(self.runs) - self.spent
        numbered = study.model_copy(update={"budget": study.budget + spared}) if spared else study
        self.formulation = replace(Formulation.of(numbered), seeds=seeds)
        if after.since:
            usable = counted(self.formulation, before, self.excluded)
            before = [run.model_copy(update={"iteration": 0, "stream": None}) for run in usable]
            if study.group > 1:  # a retried run joins the others at its point
                before.sort(key=lambda run: self.formulation.space.vector(run.inputs).tolist())
        self._ledger, self._guides = Ledger(self.formulation), before
        self._ledger.add([*before, *(run for run in self.runs if run.iteration > after.since)])
        self._budget()

    @property
    def spent(self) -> int:
        """The runs of the rounds so far that count against the budget."""
        return len(self.runs) - sum(number >= 0 for number in self.excluded)

    def _asks_for_more(self) -> bool:
        """Whether the study has a larger budget or a smaller tolerance than the search ended on."""
        after = self.checkpoint
        if after.timed_out or (after.stage and after.stage.stop_reason == "time"):
            return True
        if after.method.get("stop") == "tolerance":
            best = self._ledger.best()
            objective = best.outputs[self.formulation.labels[0]] if best else 1.0
            now, then = (
                tolerance_at(t, objective) for t in (self.study.tolerance, after.tolerance)
            )
            if now < then:
                return True
        if after.stage:
            return self.formulation.study.budget > after.stage.budget
        return after.closed_at is not None and self.study.budget > after.closed_at

    def _budget(self) -> None:
        """Give the method what is left for the search, which grows if there is no noise."""
        self._kept = sum(reserved(self.formulation, self._ledger))
        # Earlier confirmation runs that filled no whole group are spent, yet in no observation.
        left = self.study.budget + self.checkpoint.overdrawn - self._kept - self.spent
        left = max(left, 0) // self.formulation.group
        self.formulation = replace(self.formulation, budget=self._ledger.history.spent + left)
        self.method = self._method()

    def _method(self, **changes: Any) -> Method[Any, Any]:
        """After a revision, one that walks from its start goes on from the best point."""
        study, space, origin = self.study, self.formulation.space, self.checkpoint.origin
        if origin and study.method in ("grsm", "classic") and study.starts == 1:
            inputs = completed(study, origin)
            if len(inputs) == len(study.inputs) and np.isfinite(at := space.vector(inputs)).all():
                changes["start"] = space.snap(at)
        return self._kind(replace(self.formulation, **changes) if changes else self.formulation)

    @property
    def _left(self) -> int:
        """Observations that the search may still ask for."""
        under_way = len(self.checkpoint.under_way) // self.formulation.group
        return self.method.left(self._ledger.history) - under_way

    @property
    def can_overlap(self) -> bool:
        """Whether the method could go on while runs are under way, if the study allowed it."""
        return self.method.overlaps(self._state)

    @property
    def finished(self) -> bool:
        return self.checkpoint.closed_at is not None

    @property
    def kept(self) -> int:
        """The runs that are kept for confirming the answer."""
        return self._kept

    def counted(self) -> list[Run]:
        """The runs that the study can use, as it sees them: the earlier ones, then its own."""
        runs = [*self._earlier, *self.runs]
        return counted(self.formulation, runs, self.excluded) if self.revisions else runs

    def best(self, pending: Sequence[Run] = ()) -> Best | None:
        """As `Round.best`, with runs whose round has not ended."""
        if not pending:
            return self._ledger.best()
        ledger = Ledger(self.formulation)
        own = [*self._ledger.runs, *(() if self.checkpoint.waiting else pending)]
        ledger.add([*self._guides, *sorted(own, key=lambda run: (run.iteration, run.run))])
        return ledger.best()

    @property
    def argument_names(self) -> list[str]:
        """What the simulator is given, besides its seed."""
        study = self.study
        given = [*study.inputs, *study.noise, *study.conditions, *study.simulator.arguments]
        return [*given, *self.method.arguments()]

    @property
    def _state(self) -> State:
        # Always through JSON, so that a resumed campaign sees what an unbroken one does.
        return self.method.state_type.model_validate(self.checkpoint.method)

    @isolated()
    def design(self) -> Batch:
        """The next round's runs. The last rounds confirm the answer, with or without runs."""
        return self._design().model_copy(update={"revision": self.checkpoint.revision})

    def _design(self) -> Batch:
        state, history, after = self._state, self._ledger.history, self.checkpoint
        if after.waiting:
            return Batch(iteration=after.iteration + 1, requests=[], waiting=True)
        batcher = Batcher(self.formulation, after, self.method.arguments())
        if after.stage is not None:
            return batcher.closing(after.stage)
        slots = overlap.Slots(self.formulation, after)
        left = self._in_time()
        if state.stop is None and after.idle < _IDLE_ROUNDS and (left > 0 or left == self._left):
            method, early = self.method, self.study.asynchronous and self.can_overlap
            if early or after.under_way:
                method = self._method(budget=history.spent + left, parallel=slots.free)
                method.pending = slots.pending
            elif left < self._left:
                method = self._method(budget=history.spent + left)
            if trials := method.design(state, history):
                batch = batcher.search(trials, history + method.pending, self._kept)
                lacking = self.method.least_budget() - len(history)
                return slots.overlapping(batch, lacking) if early else batch
        spared = slots.spared(history, self._kept) if self._left <= 0 else 0
        if len(after.under_way) > spared:
            return Batch(iteration=after.iteration + 1, requests=[], overlap=spared)
        self.check(self._ledger.runs, ended=True)
        if not history.ok.any():
            raise CampaignError(
                "No run that counts has worked, and the budget allows no other. Give a larger one."
            )
        reason = "time" if left < self._left and state.stop is None else self._stop_reason()
        confirmation = self._confirmation(after.begun, reason)
        answer = self.method.answer(state, history)
        return batcher.closing(confirmation.first(answer, after.iteration + 1, reason))

    def _in_time(self) -> int:
        """The part of `_left` for which there is time."""
        history = self._ledger.history
        if self.allowance is None or history.ok.sum() < self.method.least_budget():
            return self._left
        wanted = self.allowance.search - len(self.checkpoint.under_way)
        return min(self._left, max(wanted, 0) // self.formulation.group)

    def _confirmation(self, begun: int, stop_reason: str) -> Confirmation:
        if self.allowance is not None and stop_reason == "time":
            begun = max(begun, self.formulation.study.budget - self.allowance.closing)
        kind = calibration.Closing if self.study.match else Confirmation
        return kind(self.formulation, self._ledger, begun)

    def _conclude(self, best: Evidence, tried: list[Evidence], stop_reason: str) -> Result:
        if self.study.match:
            return calibration.conclude(best, stop_reason)
        result = conclude(best, tried, stop_reason)
        if self._kind is method_for:
            return result
        return result.model_copy(update={"method": type(self.method).__name__})

    def wanted(self, batch: Batch) -> list[Request]:
        """The runs to make during a round: those still under way, and its own."""
        return [*self.checkpoint.under_way, *batch.requests]

    def ready(self, batch: Batch, runs: Sequence[Run]) -> bool:
        """Whether the round can end, now that these of its wanted runs have finished."""
        wanted = len(self.checkpoint.under_way) + len(batch.requests)
        if not batch.overlap or len(runs) == wanted:
            return len(runs) == wanted
        if wanted - len(runs) > batch.overlap:
            return False
        return bool(overlap.whole_groups(self.wanted(batch), runs, self.formulation.group))

    def check(self, runs: Sequence[Run], whole: bool = False, ended: bool = False) -> None:
        """Raise `CampaignError` if the simulator has never worked and is not going to.

        Call it with a batch's runs as they come in, so that a large first round stops early.
        """
        stop_if_hopeless(self._ledger, runs, whole, ended)
        for run in () if self._ledger.history.good.spent else runs:
            if ambiguity := self.formulation.ambiguity(run):
                raise CampaignError(ambiguity)

    @isolated()
    def fit(self, batch: Batch, runs: Sequence[Run]) -> Fit:
        """Take in the round's runs, in any order, and fit them."""
        runs, wanted = sorted(runs, key=lambda run: run.run), self.wanted(batch)
        numbers = {run.run for run in runs} & {request.run for request in wanted}
        if len(numbers) < len(runs) or not self.ready(batch, runs):
            raise ValueError(f"round {batch.iteration} needs one run for each of its requests")
        # Failures are often quick, so those that come first say little of the rest.
        if not batch.waiting:
            self.check(runs, whole=len(runs) == len(wanted))
        if batch.overlap:
            runs = overlap.whole_groups(wanted, runs, self.formulation.group)
        if len(self.runs) == self.checkpoint.spent:  # not if this is a second call for the round
            self.runs += runs
            if batch.waiting:
                self._open_ledger()
            else:
                self._ledger.add(runs)
        if batch.waiting:
            return Fit(batch, runs)
        history = self._ledger.history
        if batch.answer is not None:
            stage = self._stage(batch)
            begun = len(self.runs) + len(self.checkpoint.withdrawn)
            look = self._confirmation(begun, stage.stop_reason).look(stage)
            if stage.stop_reason == "tolerance" and self._state.stop is None:
                look = replace(look, following=None, search_on="The tolerance is smaller now")
            return Fit(batch, self._conclude(look.best, look.tried, stage.stop_reason), look)
        if batch.overlap or self.checkpoint.under_way:
            new = history[len(history) - len(runs) // self.formulation.group :]
        else:
            new = history[batch.rows]
        return Fit(batch, self.method.fit(self._state, new, history))

    def _stage(self, batch: Batch) -> Stage:
        """A closing round's, with the answer judged anew if runs were under way when it was set."""
        assert batch.answer is not None
        stage = batch.stage or Stage(
            since=batch.iteration,
            budget=self.formulation.study.budget,
            stop_reason=self._state.stop or "budget",
            candidates=[Candidate(answer=batch.answer)],
        )
        if not self.checkpoint.under_way:
            return stage
        history, (own, *others) = self._ledger.history, stage.candidates
        searched = history[history.iteration < stage.since]
        answer = self.method.reassess(self._state, searched, own.answer)
        own = Candidate.model_validate(plain({"answer": answer, "share": own.share}))
        return stage.model_copy(update={"candidates": [own, *others]})

    def _stop_reason(self) -> str:
        if self._state.stop or self.checkpoint.idle >= _IDLE_ROUNDS:
            return self._state.stop or "stalled"
        return self.method.early_stop if self._left > 0 else "budget"

    @isolated()
    def test(self, fit: Fit) -> Verdict:
        """Decide what the fit shows."""
        if fit.batch.waiting:
            return Verdict(decision="taken in", reason=self._outcomes(fit.value))
        if fit.look is None:
            return self.method.test(self._state, fit.value)
        result: Result = fit.value
        decision, onward = fit.look.decision(bool(fit.batch.requests))
        return Verdict(
            decision=decision,
            reason=f"{headline(result)} {onward}".strip(),
            statistics={"feasible_probability": result.feasible_probability},
        )

    def describe(self, fit: Fit) -> Json:
        """A small summary, for the campaign's record."""
        if fit.batch.waiting:
            return {}
        return dict(
            plain({"outputs": fit.value.outputs} if fit.look else self.method.describe(fit.value))
        )

    def _outcomes(self, runs: Sequence[Run]) -> str:
        """What came of runs that the method did not ask for; of those that were tried, in full."""
        points: dict[str, list[Run]] = {}
        for run in (run for run in runs if run.purpose == "try" and run.state == "ok"):
            points.setdefault(assignments(run.inputs, 6), []).append(run)
        failed = sum(run.state != "ok" for run in runs)
        words = [f"Took in run(s) {ranges(run.run for run in runs)}"]
        words[0] += f", of which {failed} failed." if failed else "."
        for where, own in points.items():
            means = {
                name: float(np.mean([run.outputs[name] for run in own]))
                for name in self.formulation.outputs
                if all(isinstance(run.outputs.get(name), int | float) for run in own)
            }
            words.append(f"At {where}, the mean of {len(own)} run(s) is {assignments(means)}.")
        return " ".join(words)

    @isolated()
    def step(self, fit: Fit, verdict: Verdict) -> Round:
        """End the round. Store its record and the new `checkpoint` together."""
        batch, look, state, before = fit.batch, fit.look, self._state, self.checkpoint
        summary = self.describe(fit)
        if look is not None:
            state = self.method.reopen(state) if look.search_on else state
        elif not batch.waiting:
            state = self.method.step(state, fit.value, verdict)
        closed = look is not None and look.following is None and not look.search_on
        taken = {run.run for run in self.runs[before.spent :]}
        self.checkpoint = Checkpoint(
            **{name: getattr(before, name) for name in _REVISED},
            iteration=batch.iteration,
            spent=len(self.runs),
            method=plain(state),
            idle=0 if batch.requests or taken else before.idle + 1,
            closed_at=self.study.budget if closed else None,
            timed_out=closed and fit.value.stop_reason == "time",
            ahead=self.ahead,
            tolerance=before.tolerance if before.method.get("stop") else self.study.tolerance,
            stage=plain(look.following) if look else before.stage if batch.waiting else None,
            under_way=[request for request in self.wanted(batch) if request.run not in taken],
        )
        self._budget()
        record = Round(
            iteration=batch.iteration,
            purpose=batch.purpose,
            closing=look is not None,
            runs=len(taken),
            spent=len(self.runs),
            budget=self.study.budget,
            centre=fit.value.inputs if look else self._named(state.centre),
            fit=summary,
            verdict=Verdict(
                decision=verdict.decision,
                reason=verdict.reason,
                statistics=plain(verdict.statistics),
            ),
            best=self._ledger.best(),
        )
        self.rounds.append(record)
        if closed:
            self.result = self._whole(fit.value)
        return record

    def _whole(self, result: Result) -> Result:
        """A conclusion counts only the runs since the method last started."""
        if self.checkpoint.since or self.revisions:
            runs = [run for run in self.runs if run.run not in self.excluded]
            sizes = Counter(run.iteration for run in runs).values()
            counts = {
                "runs": len(runs),
                "failed_runs": sum(run.state == "failed" for run in runs),
                "waves": sum(math.ceil(size / self.study.parallel) for size in sizes),
            }
            result = result.model_copy(update=counts | {"revisions": self.revisions})
        return result.with_record(self.study, self.counted(), self.rounds)

    def _named(self, point: list[float]) -> Inputs:
        return self.formulation.space.named(self.formulation.space.snap(point))

    @isolated()
    def provisional(self) -> Result | None:
        """What the finished rounds support, unconfirmed. None until a run has worked."""
        history, stage = self._ledger.history, self.checkpoint.stage
        if not history.ok.any():
            return None
        if stage is not None:
            last = stage.candidates[-1]
            evidence = Evidence(
                self.formulation, self._ledger, last.answer, stage.since, last.share
            )
        else:
            answer = self.method.answer(self._state, history)
            since = self.checkpoint.iteration + 1
            evidence = Evidence(self.formulation, self._ledger, answer, since)
        return self._whole(self._conclude(evidence, [evidence], "running"))
