"""A campaign's flow run: one for each server, which all of its drivers take up in turn."""

import hashlib
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun

from rsmcore.types import Json
from rsmflow.store.campaign import Campaign

FLOW_NAME = "rsmflow-campaign"
DIRECT = "direct"  # the deployment without which the UI would offer neither Cancel nor Pause
_ABOUT_DIRECT = (
    "Campaigns that `rsmflow run`, `rsmflow resume` or a schedule's tick drives. No worker serves "
    "it: `rsmflow ui` or the next tick takes up a run that is retried here."
)
_PAGE = 200  # the most that Prefect's API returns at once


@dataclass(frozen=True)
class Identity:
    """A copy of a folder is another campaign, since it may go another way."""

    folder: Path
    digest: str

    @classmethod
    def of(cls, campaign: Campaign) -> "Identity":
        both = f"{campaign.manifest.id}:{campaign.folder}".encode(errors="replace")
        return cls(campaign.folder, hashlib.sha256(both).hexdigest()[:8])

    @property
    def tag(self) -> str:
        return f"campaign-{self.digest}"

    @property
    def key(self) -> str:
        """The start of its artifacts' keys."""
        slug = re.sub(r"[^a-z0-9]+", "-", self.folder.stem.lower()).strip("-")[:60]
        return f"{slug or 'campaign'}-{self.digest}"

    def name(self, client: SyncPrefectClient) -> str:
        """The folder's name, with as many of its parents as tell it from other campaigns."""
        *parents, own = self.folder.parts[1:]
        own = own.removesuffix(".campaign")
        # Every study that `rsmflow init` writes has this name.
        for depth in range(own == "study", len(parents) + 1):
            name = "/".join([*parents[len(parents) - depth :], own])
            alike = search(client, "flow_runs", flow_runs={"name": {"any_": [name]}})
            if all(self.tag in run["tags"] for run in alike):
                return name
        return f"{own} ({self.digest})"

    def latest(self, client: SyncPrefectClient) -> FlowRun | None:
        body = {"flow_runs": {"tags": {"all_": [self.tag]}}, "sort": "START_TIME_DESC", "limit": 1}
        found = call(client, "POST", "/flow_runs/filter", body)
        return FlowRun.model_validate(found[0]) if found else None

    def flow_run(self, client: SyncPrefectClient, parent: uuid.UUID | None = None) -> FlowRun:
        """It is made if need be. As a subflow of `parent` it is always a new one."""
        body: Json = {"name": self.name(client), "tags": [self.tag], "state": {"type": "PENDING"}}
        body["parameters"] = {"out": str(self.folder)}
        if parent is None:
            body["idempotency_key"] = self.tag
        else:
            task = {"name": FLOW_NAME, "task_key": FLOW_NAME, "dynamic_key": uuid.uuid4().hex}
            made = call(client, "POST", "/task_runs/", task | {"flow_run_id": str(parent)})
            body["parent_task_run_id"] = made["id"]
        flow = call(client, "POST", "/flows/", {"name": FLOW_NAME})["id"]
        direct = {"name": DIRECT, "flow_id": flow, "paused": True, "description": _ABOUT_DIRECT}
        direct["enforce_parameter_schema"] = False
        deployment = call(client, "POST", "/deployments/", direct)["id"]
        path = f"/deployments/{deployment}/create_flow_run"
        return FlowRun.model_validate(call(client, "POST", path, body))


def call(client: SyncPrefectClient, method: Any, path: Any, body: Any = None) -> Any:
    """Prefect's REST API, of which its client wraps only a part."""
    answer = client.request(method, path, json=body)
    return answer.json() if answer.content else None


def search(client: SyncPrefectClient, kind: str, **filters: Any) -> Iterator[Json]:
    """All that match, page by page."""
    offset = 0
    while True:
        page = call(client, "POST", f"/{kind}/filter", filters | {"offset": offset, "limit": _PAGE})
        yield from page
        if len(page) < _PAGE:
            return
        offset += _PAGE


def is_made_up(name: str) -> bool:
    """Whether Prefect has drawn this name, as in `brave-otter`, and nobody has typed it."""
    from coolname.data import config

    lists: Json = config
    known = {word for entry in lists.values() for word in entry.get("words", ())}
    words = name.split("-")
    return len(words) == 2 and known.issuperset(words)
