"""Campaigns that survive: `rsmcore`'s methods on Prefect and Dask, stored in a folder."""

from typing import TYPE_CHECKING

from rsmcore import on_use
from rsmcore.errors import CampaignError, InputError, StudyError

if TYPE_CHECKING:
    from rsmflow.campaign.api import resume, run
    from rsmflow.exchange.by_hand import ask, tell
    from rsmflow.exchange.revising import enqueue, exclude, retry
    from rsmflow.report import write_report
    from rsmflow.store.dataset import open_campaign, open_runs
    from rsmflow.what_if import WhatIf

# Imported on use: Prefect alone takes seconds.
_HOMES = {
    "WhatIf": "what_if",
    "ask": "exchange.by_hand",
    "enqueue": "exchange.revising",
    "exclude": "exchange.revising",
    "retry": "exchange.revising",
    "open_campaign": "store.dataset",
    "open_runs": "store.dataset",
    "resume": "campaign.api",
    "run": "campaign.api",
    "tell": "exchange.by_hand",
    "write_report": "report",
}
__all__ = [
    "CampaignError",
    "InputError",
    "StudyError",
    "WhatIf",
    "ask",
    "enqueue",
    "exclude",
    "open_campaign",
    "open_runs",
    "resume",
    "retry",
    "run",
    "tell",
    "write_report",
]

__getattr__ = on_use(__name__, _HOMES)
