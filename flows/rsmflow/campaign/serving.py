"""Both deployments, served from this process, with no work pool."""

import hashlib
import re
import socket
from datetime import timedelta
from pathlib import Path
from typing import Any

from rsmflow.campaign.display import Display
from rsmflow.campaign.local_server import CAMPAIGNS
from rsmflow.campaign.server import prefect_server

_POLL = 10.0  # seconds between looks for flow runs that are due, at the most


def serve(root: Path, every: float, at_once: int, parameters: dict[str, Any]) -> None:
    """Until Ctrl-C or SIGTERM. Campaigns that are running then go on at the next start."""
    say = Display().say
    with prefect_server(say, shared=True) as server:
        import prefect
        from prefect.client.orchestration import get_client
        from prefect.deployments.runner import RunnerDeployment
        from prefect.settings import get_current_settings
        from prefect.types.entrypoint import EntrypointType

        from rsmflow import flows

        if server:
            server.wait()
        name = _name(root)
        shared: dict[str, Any] = {"name": name, "entrypoint_type": EntrypointType.MODULE_PATH}
        on_demand = RunnerDeployment.from_flow(flows.campaign, paused=False, **shared)
        scheduled = RunnerDeployment.from_flow(
            flows.sweep,
            interval=timedelta(seconds=every),
            parameters={"root": str(root), **parameters},
            paused=False,
            **shared,
        )
        with get_client(sync_client=True) as client:  # the first tick need not wait its turn
            client.create_flow_run_from_deployment(scheduled.apply())  # type: ignore[arg-type]
        say(f"Continuing unfinished campaigns under {root}, every {every:g} s.")
        say(f"Deployments: {flows.sweep.name}/{name} and {flows.campaign.name}/{name}")
        if server:
            say(f"Sign in to Prefect: {server.sign_in}")
        say(
            f"Prefect UI: {server.address + CAMPAIGNS if server else get_current_settings().ui_url}"
        )
        prefect.serve(
            on_demand,
            scheduled,
            limit=at_once,
            print_starting_message=False,
            query_seconds=min(every, _POLL),
            prefetch_seconds=0,
        )


def _name(root: Path) -> str:
    """Two folders that are served to one server must not take each other's runs."""
    place = f"{socket.gethostname()}:{root}".encode(errors="replace")
    label = re.sub(r"[^A-Za-z0-9]+", "-", root.name).strip("-") or "root"
    return f"{label}-{hashlib.sha256(place).hexdigest()[:6]}"
