"""Our Prefect server, as a program. Prefect's own temporary server has no UI."""

import gc
import os
import socket
import sys
from pathlib import Path
from typing import Any

from rsmflow.campaign.local_server import CAMPAIGNS, SIGN_IN, ui_prefix
from rsmflow.lifeline import Tethered

# Prefect's UI keeps its password in local storage. A cookie would go to every port of the host.
_SIGN_IN_PAGE = f"""<!doctype html><script>
localStorage.setItem("prefect-password", btoa(location.hash.slice(1)));
location.replace("{CAMPAIGNS}");
</script>"""

# The list of all runs shows one week, and a schedule's ticks too. The flow's own page does neither.
_CAMPAIGNS_PAGE = f"""<!doctype html><script>
const headers = {{ Authorization: "Basic " + localStorage.getItem("prefect-password") }};
fetch("/api/flows/name/rsmflow-campaign", {{ headers }})
  .then((answer) => answer.json())
  .then((flow) => (flow.id ? "/flows/flow/" + flow.id : "/runs"), () => "/runs")
  .then((page) => location.replace("{ui_prefix()}" + page));
</script>"""


def _serve(listener: socket.socket) -> None:
    gc.set_threshold(100_000)  # collecting often, while so much is imported, takes seconds
    import uvicorn
    from prefect.server.api.server import create_app
    from starlette.responses import HTMLResponse

    prefect = create_app(final=True)
    pages = {SIGN_IN: HTMLResponse(_SIGN_IN_PAGE), CAMPAIGNS: HTMLResponse(_CAMPAIGNS_PAGE)}

    async def app(scope: Any, receive: Any, send: Any) -> None:
        ours = scope["type"] == "http" and pages.get(scope["path"])
        await (ours or prefect)(scope, receive, send)

    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    if "follow" in sys.argv:  # in a process of its own, so that no model holds up the UI
        log = Path(os.environ["PREFECT_HOME"], "follower.log")
        log.unlink(missing_ok=True)
        follower = Tethered("rsmflow.campaign.follower", [], log)
    _serve(socket.socket(fileno=int(sys.argv[1])))
