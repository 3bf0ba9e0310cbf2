"""`rsmflow try`."""

from pathlib import Path

from rsmcore.errors import InputError
from rsmflow.cli.revising import announce


def enqueue(folder: Path, /, *inputs: str, runs: int = 1, why: str = "") -> None:
    """Have a design of your own tried. The search then learns from it.

    Example: rsmflow try study.campaign x=1.5 rule=fifo --runs 3

    Parameters
    ----------
    folder
        The campaign's folder, or the study file that it lies beside.
    inputs
        Each as NAME=VALUE. Those left out are the best point's.
    runs
        How many runs to make there.
    why
        The reason, for the campaign's record.
    """
    from rsmflow.exchange import revising

    point: dict[str, str] = {}
    for word in inputs:
        name, equals, value = (part.strip() for part in word.partition("="))
        if not equals or name in point:
            raise InputError(f"{word}: give each input once, as NAME=VALUE, such as x=1.5")
        point[name] = value
    announce(folder, revising.enqueue(folder, point, runs, why), "")
