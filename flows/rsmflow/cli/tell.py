"""`rsmflow tell`."""

import shlex
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter


def tell(
    folder: Path, file: Path, /, *, replace: Annotated[bool, Parameter(negative=())] = False
) -> None:
    """Hand in runs made by hand: any of those asked for, in any order, and as often as you like.

    Example: rsmflow tell study.toml runs.csv

    Parameters
    ----------
    folder
        The campaign's folder, or the study file that it lies beside.
    file
        A CSV or .xlsx table with the column run and the study's outputs. Rows with empty outputs
        wait; write "failed" in place of the outputs of a run that gave none.
    replace
        Correct runs that were told before, as long as their round is not complete.
    """
    from rsmflow.exchange.by_hand import telling, waiting

    with telling(folder, file, replace) as (stored, receipt):
        failures = sum(run.state == "failed" for run in receipt.new)
        print(
            f"Stored {len(receipt.new)} run(s)"
            + (f", {failures} of them failed" if failures else "")
            + (f"; {receipt.known} had been told before." if receipt.known else ".")
        )
        where = shlex.quote(str(folder))
        if stored.result is not None:
            print(f"\n{stored.result}\n")
            print(f"Report: {stored.layout.report}" * stored.layout.report.exists())
            return
        ended = stored.loop.rounds[stored.rounds_before :]
        for record in ended:
            print(f"Round {record.iteration}: {record.verdict.reason}")
        requests = waiting(stored)
        numbers = [str(request.run) for request in requests]
        if new := sum(request.iteration > ended[0].iteration for request in requests if ended):
            again = shlex.quote(str(file.with_suffix(".csv")))
            print(f"{new} new run(s) are ready: rsmflow ask {where} {again}")
        else:
            print(f"Still waiting for run {', '.join(numbers[:20])}{', …' * (len(numbers) > 20)}.")
