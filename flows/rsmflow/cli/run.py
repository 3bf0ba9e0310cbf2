"""`rsmflow run`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter


def run(
    study: Path,
    /,
    *,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    earlier: Annotated[list[Path] | None, Parameter(negative=())] = None,
    budget: int | None = None,
    revise: Annotated[bool, Parameter(negative=(), show_default=False)] = False,
    why: str = "",
    accept_changes: Annotated[bool, Parameter(negative=(), show_default=False)] = False,
) -> None:
    """Start a campaign or, if it was cut short, carry on where it stopped.

    Example: rsmflow run study.toml --workers 8

    Parameters
    ----------
    study
        The study file.
    out
        The campaign folder. Default: NAME.campaign, beside NAME.toml.
    workers
        Make this many runs at once on this machine, whatever [cluster] says.
    scheduler
        Use the running Dask scheduler at this address, such as tcp://head:8786.
    earlier
        Runs to learn from, at no cost to the budget: a table, or another campaign's folder.
        It may be repeated.
    budget
        A budget in place of the study's, the runs so far included.
    revise
        Go on under the study as it now stands, and keep the runs.
    why
        The reason for that, for the campaign's record.
    accept_changes
        Go on although the simulator has changed since the stored runs were made.
    """
    from rsmflow.campaign import api
    from rsmflow.campaign.display import show_result

    show_result(
        api.run(
            study,
            out,
            workers=workers,
            scheduler=scheduler,
            earlier=earlier,
            budget=budget,
            revise=revise,
            why=why,
            accept_changes=accept_changes,
        )
    )
