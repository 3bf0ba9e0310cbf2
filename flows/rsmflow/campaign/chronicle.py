"""Bringing a flow run up to date with its campaign: rounds, runs, cards and tags.

The flow run's labels record what it has been told, so that any process can go on from there.
"""

import logging
import time
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun

from rsmcore.formulation.runs import Run
from rsmcore.results.revisions import ranges
from rsmcore.results.rounds import Round
from rsmcore.types import Json
from rsmflow.campaign import artifacts, narration
from rsmflow.campaign.artifacts import Artifact
from rsmflow.campaign.flow_runs import Identity, call, search

# A task run costs the server about 16 ms, so quick runs are only rows in tables, and of a long
# backlog only the latest part becomes task runs. Logs and tables hold all of it.
_SLOW = 2.0  # seconds
_MOST_RUN_TASKS = 200
_MOST_ROUND_TASKS = 100
_BATCH = 100  # logs or events in a request
_LONGEST_LINE = 4000  # characters
_INSTANT = 1e-3  # seconds between lines whose order is known, and whose times are not
_ROUNDS, _RUNS = "rsmflow.rounds", "rsmflow.runs"


class Chronicle:
    """Any call may fail with the server, and may then be made again."""

    def __init__(self, client: SyncPrefectClient, flow_run: FlowRun, identity: Identity) -> None:
        self._client, self._id, self._identity = client, str(flow_run.id), identity
        self._labels = {key: str(flow_run.labels.get(key, "")) for key in (_ROUNDS, _RUNS)}
        self._rounds, self._runs = map(narration.from_spans, self._labels.values())
        self._cards: dict[str, tuple[str, Artifact | None]] = {}  # the id, and what it shows
        self._tables: dict[str, Artifact] = {}  # these three are still to be sent
        self._logs: list[Json] = []
        self._events: list[Json] = []
        prefix = f"{identity.key}-"
        for card in list(search(client, "artifacts", artifacts={"key": {"like_": prefix}})):
            name = card["key"].removeprefix(prefix)
            if card["flow_run_id"] == self._id and name not in self._cards:
                self._cards[name] = card["id"], None
            else:  # an earlier flow run's, and out of date
                call(client, "DELETE", f"/artifacts/{card['id']}")

    def witnessed(self, rounds: Sequence[Round]) -> None:
        """These rounds ran as real tasks while the server listened."""
        self._rounds.update(record.iteration for record in rounds)

    def tell(self, rounds: Sequence[Round], runs: Mapping[int, Run]) -> None:
        """Add whichever of these the flow run lacks."""
        new_rounds = self._unknown(rounds)
        if new_rounds:
            self._add_rounds(new_rounds, runs)
        new = [runs[number] for number in sorted(runs.keys() - self._runs)]
        notable = [run for run in new if run.state != "ok" or (run.duration or 0) >= _SLOW]
        notable.sort(key=lambda run: run.state == "ok")
        as_tasks = {run.run for run in notable[:_MOST_RUN_TASKS]}
        for run in notable:
            self._add_run(run, run.run in as_tasks)
        self._tables |= {card.name: card for card in artifacts.run_tables(runs, new)}
        self.witnessed(new_rounds)
        self._runs.update(run.run for run in new)
        self._send()

    def _send(self) -> None:
        for name in list(self._tables):
            self.show(self._tables[name])
            del self._tables[name]
        for path, entries in (("/logs/", self._logs), ("/events", self._events)):
            while entries:
                call(self._client, "POST", path, entries[:_BATCH])
                del entries[:_BATCH]
        labels = {_ROUNDS: ranges(self._rounds), _RUNS: ranges(self._runs)}
        if labels != self._labels:
            call(self._client, "PATCH", f"/flow_runs/{self._id}/labels", labels)
            self._labels = labels

    def _unknown(self, rounds: Sequence[Round]) -> list[Round]:
        """A driver that was killed has not recorded its last rounds, but their tasks are there."""
        if any(record.iteration not in self._rounds for record in rounds):
            ours = {"flow_run_id": {"any_": [self._id]}, "name": {"like_": "step-"}}
            names = (task["name"] for task in search(self._client, "task_runs", task_runs=ours))
            endings = (name.removeprefix("step-") for name in names)
            self._rounds.update(int(ending) for ending in endings if ending.isdigit())
        return [record for record in rounds if record.iteration not in self._rounds]

    def _add_rounds(self, rounds: Sequence[Round], runs: Mapping[int, Run]) -> None:
        """A round keeps no times, so its tasks are placed around its runs."""
        by_round = defaultdict(list)
        for run in runs.values():
            by_round[run.iteration].append(run)
        end = min((run.started for run in runs.values() if run.started), default=time.time())
        for place, record in enumerate(rounds):
            own = by_round[record.iteration]
            times = [(run.started, run.started + (run.duration or 0)) for run in own if run.started]
            begin = min((first for first, _ in times), default=end + 5 * _INSTANT)
            end = max((last for _, last in times), default=begin)
            periods = [(begin - _INSTANT,) * 2, (begin, end)]
            periods += [(end + count * _INSTANT,) * 2 for count in (1, 2, 3)]
            lines = narration.whole_round(record, own)
            for step, line, period in zip(narration.STEPS, lines, periods, strict=True):
                task = None
                if len(rounds) - place <= _MOST_ROUND_TASKS:
                    task = self._task(step, record.iteration, line, *period)
                self._log(line, period[1], task)

    def _add_run(self, run: Run, as_task: bool) -> None:
        line, failed = narration.outcome(run), run.state != "ok"
        begin = run.started or time.time()
        end = begin + (run.duration or 0)
        task = self._task("run", run.run, line, begin, end, failed) if as_task else None
        self._log(line, end, task, logging.WARNING if failed else logging.INFO)

    def _task(
        self, kind: str, number: int, line: str, begin: float, end: float, failed: bool = False
    ) -> str:
        """A task run that has ended, as the event by which Prefect's own engine reports one."""
        name, state = f"{kind}-{number}", "Failed" if failed else "Completed"
        task = str(uuid.uuid5(uuid.UUID(self._id), name))
        details = {"name": name, "task_key": kind, "dynamic_key": str(number), "run_count": 1}
        details |= dict.fromkeys(("start_time", "expected_start_time"), _stamp(begin))
        details |= {"end_time": _stamp(end), "total_run_time": end - begin}
        ended = {"type": state.upper(), "name": state, "message": _sendable(line)}
        flow_run = f"prefect.flow-run.{self._id}"
        self._events.append(
            {
                "id": str(uuid.uuid5(uuid.UUID(task), state)),
                "occurred": _stamp(end),
                "event": f"prefect.task-run.{state}",
                "resource": {
                    "prefect.resource.id": f"prefect.task-run.{task}",
                    "prefect.resource.name": name,
                    "prefect.orchestration": "client",
                },
                "related": [{"prefect.resource.id": flow_run, "prefect.resource.role": "flow-run"}],
                "payload": {"validated_state": ended, "task_run": details},
            }
        )
        return task

    def _log(self, line: str, when: float, task: str | None, level: int = logging.INFO) -> None:
        entry = {"name": "rsmflow", "level": level, "message": _sendable(line)}
        where = {"timestamp": _stamp(when), "flow_run_id": self._id, "task_run_id": task}
        self._logs.append(entry | where)

    def show(self, card: Artifact) -> None:
        """It replaces the last one of its name."""
        known, shown = self._cards.get(card.name, (None, None))
        content = {"data": card.data, "description": card.description}
        if known is None:
            key = f"{self._identity.key}-{card.name}"
            content |= {"key": key, "type": card.kind, "flow_run_id": self._id}
            known = call(self._client, "POST", "/artifacts/", content)["id"]
        elif shown != card:
            call(self._client, "PATCH", f"/artifacts/{known}", content)
        self._cards[card.name] = known, card

    def withdraw(self, name: str) -> None:
        if name in self._cards:
            call(self._client, "DELETE", f"/artifacts/{self._cards[name][0]}")
            del self._cards[name]

    def headline(self, flow_run: FlowRun, tags: Sequence[str]) -> None:
        """Tags, since the UI keeps them fresh on a flow run's page and in the list of runs."""
        others = (tag for tag in flow_run.tags if tag != self._identity.tag)
        theirs = [tag for tag in others if not artifacts.HEADLINE_TAG.match(tag)]
        wanted = [*map(_sendable, tags), *theirs, self._identity.tag]
        if wanted != flow_run.tags:
            call(self._client, "PATCH", f"/flow_runs/{self._id}", {"tags": wanted})


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _sendable(line: str) -> str:
    """The cause of an error is at either of its ends. No database takes a lone surrogate."""
    if len(line) > _LONGEST_LINE:
        line = f"{line[: _LONGEST_LINE // 2]} … {line[-_LONGEST_LINE // 2 :]}"
    return line.encode(errors="replace").decode().replace("\0", "?")
