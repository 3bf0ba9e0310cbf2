"""`rsmflow exclude`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from rsmcore.errors import InputError
from rsmflow.cli.revising import announce, run_numbers


def exclude(
    folder: Path,
    /,
    *runs: str,
    why: str = "",
    undo: Annotated[bool, Parameter(negative=(), show_default=False)] = False,
) -> None:
    """Take runs out of every model, interval and picture. They stay in the dataset, marked.

    Example: rsmflow exclude study.campaign 10-19 23 --why "old mesh"

    Parameters
    ----------
    folder
        The campaign's folder, or the study file that it lies beside.
    runs
        Run numbers, or ranges with both ends. The word "earlier" names a warm start's runs.
    why
        The reason, for the campaign's record.
    undo
        Make these runs count again.
    """
    from rsmflow.exchange import revising

    if not runs:
        raise InputError(f"Name the runs, as in: rsmflow exclude {folder} 10-19 23")
    revision = revising.exclude(folder, run_numbers(folder, runs), why, undo=undo)
    announce(folder, revision, f"Those runs are {'not excluded' if undo else 'excluded already'}.")
