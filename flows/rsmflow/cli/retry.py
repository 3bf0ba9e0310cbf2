"""`rsmflow retry`."""

from pathlib import Path

from rsmflow.cli.revising import announce, run_numbers


def retry(folder: Path, /, *runs: str, why: str = "") -> None:
    """Make the failed runs again, or those named, with the same inputs and seeds.

    The old runs are excluded, and give their budget back.

    Example: rsmflow retry study.campaign

    Parameters
    ----------
    folder
        The campaign's folder, or the study file that it lies beside.
    runs
        Run numbers, or ranges such as 10-19. Default: every run that has failed.
    why
        The reason, for the campaign's record.
    """
    from rsmflow.exchange import revising

    revision = revising.retry(folder, run_numbers(folder, runs) if runs else None, why)
    announce(folder, revision, "There is no failed run to retry.")
