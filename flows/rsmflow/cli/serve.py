"""`rsmflow serve`."""

from pathlib import Path

from rsmcore.errors import InputError


def serve(
    root: Path,
    /,
    *,
    every: str = "300",
    time_limit: str | None = None,
    at_once: int = 4,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Continue the unfinished campaigns under a folder, now and on a schedule.

    It leaves alone those that are running, were stopped on purpose, or keep failing.

    Example: rsmflow serve ~/campaigns --every 10m

    Parameters
    ----------
    root
        The folder to search.
    every
        The time between ticks, in seconds or as in 10m.
    time_limit
        A tick ends within this time, as in 4h. The next one carries on.
    at_once
        The most ticks, and so campaigns, that run at a time.
    workers
        Runs that each campaign makes at once on this machine, whatever its [cluster] says.
    scheduler
        Use the running Dask scheduler at this address for every campaign.
    """
    from rsmflow.campaign import serving
    from rsmflow.campaign.opening import Where

    if not root.is_dir():
        raise InputError(f"There is no folder {root}; name the one that holds your campaigns.")
    if at_once < 1:
        raise InputError(f"--at-once must be at least 1, not {at_once}.")
    Where(workers, scheduler).check()
    limit = None if time_limit is None else _duration("--time-limit", time_limit)
    parameters = {"time_limit": limit, "workers": workers, "scheduler": scheduler}
    serving.serve(root.resolve(), _duration("--every", every), at_once, parameters)


def _duration(flag: str, text: str) -> float:
    from rsmcore.study.table import seconds

    try:
        value: float = seconds(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if not 1 <= value <= 366 * 86400:
        raise InputError(f"{flag} must be between a second and a year, not {text}.")
    return value
