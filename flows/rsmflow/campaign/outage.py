"""Telling an outage from a bad design: a run that worked is repeated."""

import contextlib
import itertools
import time
import uuid
from collections.abc import Sequence

from rsmcore.errors import CampaignError
from rsmcore.formulation.revised import allowed
from rsmcore.formulation.runs import Request, Run
from rsmcore.loop.records import Batch
from rsmcore.results.revisions import ranges
from rsmflow.campaign.session import Session
from rsmflow.dispatch.dispatcher import Dispatcher
from rsmflow.store.campaign import Campaign
from rsmflow.store.revising import revision_of
from rsmflow.store.revisions import add_revision
from rsmflow.store.status import span

_IN_A_ROW = 3  # failures that raise the doubt; twice as many each time that it proves unfounded
_LAST = 2  # the same before the campaign would end on them
_PAUSES = (5.0, 10.0, 20.0, 40.0, 60.0, 60.0)  # seconds between the repeats
_REPEAT = -1  # their run number. They are no part of the campaign


class Outages:
    """Looks at each round before it is fitted."""

    def __init__(self, session: Session, dispatcher: Dispatcher) -> None:
        self._session, self._stored, self._dispatcher = session, session.stored, dispatcher
        self._in_a_row = _IN_A_ROW
        self._cleared = -1  # the last run that is known to have failed by its own fault

    def struck(self, batch: Batch, runs: list[Run]) -> bool:
        """Whether the round must be begun again, without the failures at its end.

        Raises `CampaignError` if the outage lasts.
        """
        failures = self._last_failures(runs)
        least = self._in_a_row if batch.answer is None else min(_LAST, len(runs) or _LAST)
        if len(failures) < least or (witness := self._witness(runs)) is None:
            return False
        self._session.say(
            f"The last {len(failures)} run(s) failed, so run {witness.run}, which worked, is "
            "repeated. That costs no budget."
        )
        repeat = self._repeat(witness, batch, runs)
        if repeat is None:
            return True
        if repeat.state == "ok":
            self._session.say("It works, so those runs failed for their own inputs or seeds.")
            self._cleared, self._in_a_row = failures[0].run, 2 * self._in_a_row
            return False
        self._take_back(self._last_failures(runs), runs, repeat.error or "")
        self._wait(witness, repeat)
        return True

    def _last_failures(self, runs: Sequence[Run]) -> list[Run]:
        """The latest first. Runs begin in the order of their numbers."""
        loop = self._stored.loop
        if all(run.state == "ok" for run in [*loop.runs[-1:], *runs]):
            return []
        latest = sorted([*loop.runs, *runs], key=lambda run: -run.run)
        counted = (run for run in latest if run.run not in loop.excluded)
        return [*itertools.takewhile(lambda r: r.state != "ok" and r.run > self._cleared, counted)]

    def _witness(self, runs: Sequence[Run]) -> Run | None:
        """The latest good run that the study still allows."""
        loop = self._stored.loop
        good = (r for r in reversed([*loop.counted(), *runs]) if r.state == "ok" and r.iteration)
        return next((r for r in good if allowed(loop.study, loop.formulation.space, r)), None)

    def _repeat(self, witness: Run, batch: Batch | None, runs: list[Run]) -> Run | None:
        """None if the driver is stopped first. The round's other runs come in meanwhile."""
        loop, path = self._stored.loop, self._stored.layout.run(_REPEAT)
        given = witness.arguments | loop.study.simulator.arguments
        changes = {
            "run": _REPEAT,
            "purpose": f"repeat {uuid.uuid4().hex}",  # or Dask would answer from its memory
            "arguments": {
                name: value
                for name, value in given.items()
                if name in loop.argument_names and name not in witness.inputs
            },
        }
        done, repeat = {run.run for run in runs}, None
        wanted: list[Request] = loop.wanted(batch) if batch else []
        wanted = [witness.request.model_copy(update=changes), *wanted]
        path.unlink(missing_ok=True)
        for run in self._dispatcher.runs([each for each in wanted if each.run not in done]):
            if run.run == _REPEAT:
                repeat = run
            else:
                runs.append(run)
                self._session.took_in(run)
        with contextlib.suppress(OSError):
            path.unlink()
        return repeat

    def _take_back(self, failures: Sequence[Run], runs: Sequence[Run], error: str) -> None:
        """Those of this round are made again as if cut short. Earlier ones take a revision."""
        layout, own = self._stored.layout, {run.run for run in runs}
        numbers = [run.run for run in failures]
        self._stored.take_back([number for number in numbers if number in own], "outage")
        self._dispatcher.forget()
        self._session.recount()
        if settled := sorted(set(numbers) - own):
            why = error.strip().splitlines()[-1][:200] if error.strip() else ""
            revision = revision_of(Campaign(layout.folder), "outage", runs=settled, why=why)
            add_revision(layout, revision)
        self._session.say(
            f"It fails too, so this is an outage. Run(s) {ranges(numbers)} cost no budget, and are "
            f"made again when it is over. Trying for {span(sum(_PAUSES))}."
        )

    def _wait(self, witness: Run, repeat: Run) -> None:
        for pause in _PAUSES:
            until = time.monotonic() + pause
            while time.monotonic() < until and not self._session.halt.when():
                time.sleep(0.1)
            if self._session.halt.when() or not (again := self._repeat(witness, None, [])):
                return
            if (repeat := again).state == "ok":
                self._session.say("The outage is over.")
                return
        self._stored.hold.note(outage=True)
        raise CampaignError(
            f"An outage: the simulator now fails even at the inputs and seed of run {witness.run}, "
            f"which worked: {repeat.error}\nThe campaign is not finished, and the outage has cost "
            "no budget. When the cause is mended, give the same command again."
        )
