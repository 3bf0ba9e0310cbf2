"""`rsmflow status`."""

import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

_NEXT = {
    "finished": "",
    "running": "Stop it with: rsmflow stop {}",
    "waiting": "List the runs to make with: rsmflow ask {}",
}


def status(
    folder: Path | None = None,
    /,
    *,
    json: Annotated[bool, Parameter(negative=(), show_default=False)] = False,
) -> None:
    """Show where a campaign stands. It is safe while the campaign runs.

    Example: rsmflow status study.campaign

    Parameters
    ----------
    folder
        The campaign folder. Default: the only one here.
    json
        Print one JSON object instead, with the result if there is one.
    """
    from json import dumps

    from rsmcore.formulation import Formulation
    from rsmcore.results.revisions import history
    from rsmflow.campaign.display import printable
    from rsmflow.cli.nearby import only_campaign
    from rsmflow.store.campaign import Campaign
    from rsmflow.store.status import progress_line, status_of

    folder = folder or only_campaign()
    campaign = Campaign(folder)
    now = status_of(campaign)
    result = campaign.result() if campaign.concluded else None
    if json:
        print(
            dumps(now.model_dump(mode="json") | {"result": result and result.to_dict()}, indent=2)
        )
        return
    lines = [f"{now.folder}: {now.state}"]
    if result is not None:
        lines += ["", str(result)]
    else:
        counts = now.runs, now.failed_runs, now.budget, now.best, now.seconds_left
        group, limited = campaign.study.group, bool(campaign.study.constraints)
        limited &= Formulation.of(campaign.study).is_shown()
        lines.append(progress_line(*counts, group, now.under_way, limited, now.busy))
        for record in campaign.progress.rounds[-1:]:
            lines.append(f"Round {record.iteration} ({record.purpose}): {record.verdict.reason}")
    if now.driver and now.state == "running" and now.driver.queued:
        lines.append(f"{now.driver.queued}.")
    if now.driver and now.state == "running":
        lines += [f"Run by {now.driver}", *(f"{k}: {v}" for k, v in now.driver.links.items())]
        if now.driver.on_hold:
            lines.append("Its flow run is paused in Prefect: no run begins until that is resumed.")
    if now.driver and now.state == "failed":
        lines.append(f"Error: {now.driver.error}")
    for change in campaign.manifest.accepted:
        lines.append(f"Accepted after {change.runs_before} run(s): {'; '.join(change.changes)}.")
    if now.excluded_runs:
        lines.append(f"{now.excluded_runs} excluded run(s) are kept, and count nowhere.")
    if now.revisions and result is None:
        lines += ["Revisions", *(f"  {line}" for line in history(now.revisions))]
    lines += [f"{damage}; no other run is lost by that." for damage in now.damage]
    hint = _NEXT.get(now.state, "Go on with: rsmflow resume {}").format(shlex.quote(str(folder)))
    print(printable("\n".join([*lines, hint]).rstrip()))
