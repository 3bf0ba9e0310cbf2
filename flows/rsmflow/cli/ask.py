"""`rsmflow ask`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from rsmcore.errors import InputError


def ask(
    study: Path,
    /,
    file: Path | None = None,
    *,
    out: Path | None = None,
    earlier: Annotated[list[Path] | None, Parameter(negative=())] = None,
    budget: int | None = None,
    revise: Annotated[bool, Parameter(negative=(), show_default=False)] = False,
    why: str = "",
) -> None:
    """List the runs to make by hand, as a table with empty cells for their outputs.

    Example: rsmflow ask study.toml runs.csv

    Parameters
    ----------
    study
        The study file, or the campaign's folder.
    file
        The CSV file to write. Default: print the table.
    out
        The campaign's folder. Default: STUDY.campaign, beside the study.
    earlier
        A table of runs or another campaign's folder, to warm-start from. May be repeated.
    budget
        A new budget, the runs so far included.
    revise
        Go on under the study as it now stands, and keep the runs.
    why
        The reason for that, for the campaign's record.
    """
    from rsmflow.exchange.by_hand import asking, waiting
    from rsmflow.exchange.run_tables import request_table
    from rsmflow.exchange.telling import refuse_to_overwrite
    from rsmflow.files.writing import print_csv, write_csv

    if file is not None and file.suffix.lower() != ".csv":
        raise InputError(f"{file}: the runs are written as CSV; end the name with .csv")
    with asking(study, out, earlier, budget, revise, why) as stored:
        if stored.result is not None:
            print(f"The campaign has finished.\n\n{stored.result}", file=sys.stderr)
            return
        requests, campaign = waiting(stored), shlex.quote(str(out or study))
        needed = stored.loop.formulation.needs.returned
        table = request_table(requests, needed)
        if file is None:
            print_csv(*table)
        else:
            refuse_to_overwrite(stored, file, campaign)
            write_csv(file, *table)
        latest = requests[-1].iteration
        older = sum(request.iteration < latest for request in requests)
        print(
            f"Round {latest}: {len(requests)} run(s) to make"
            f"{f' (the first {older} are from earlier rounds)' if older else ''}"
            f"{f', in {file}' if file else ''}. Fill in {', '.join(needed)}"
            f", then: rsmflow tell {campaign} {shlex.quote(str(file or 'FILE.csv'))}",
            file=sys.stderr,
        )
