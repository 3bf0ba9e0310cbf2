"""`rsmflow analyze`."""

import sys
from json import dumps
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from rsmcore.errors import InputError
from rsmflow.cli.columns import parse_inputs


def analyze(
    data: Path,
    /,
    *,
    response: str,
    inputs: str,
    block: str | None = None,
    order: int | None = None,
    goal: Literal["minimize", "maximize"] | None = None,
    transform: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    weights: str | None = None,
    seed: str | None = None,
    level: float = 0.95,
    next_runs: Path | None = None,
    report: Path | None = None,
    json: Annotated[bool, Parameter(negative=())] = False,
) -> None:
    """Fit a response surface to data you have, test it, and suggest the next runs.

    Example: rsmflow analyze runs.csv --response yield --inputs time,temp --goal maximize

    Parameters
    ----------
    data
        A CSV or .xlsx file with a row for each run.
    response
        The column to model.
    inputs
        The input columns, with commas between. time=80:90 codes those values as -1 and +1.
    block
        A column of batches that may differ in level.
    order
        1 or 2. Default: 2 if the data allow it.
    goal
        What the advice aims for. Default: minimize, unless the surface has a maximum.
    transform
        Fit log, sqrt, 1/y or another Box-Cox power of the response; auto picks one.
    weights
        A column of inverse variances, or "replicates" to estimate them.
    seed
        A column whose equal values mark common random numbers, for generalised least squares.
    level
        The confidence level of intervals and decisions.
    next_runs
        Write the suggested runs to this CSV file.
    report
        Write a page with a profiler, the tables and the runs to this HTML file.
    json
        Print JSON in place of tables.
    """
    from rsmcore.analysis.driver import fit_surface
    from rsmflow.exchange.run_tables import without_excluded
    from rsmflow.files.table import read_table
    from rsmflow.files.writing import write_design

    if report is not None:
        from rsmflow.report.analysis import write_analysis
        from rsmflow.report.rendering import check_path

        check_path(report := report.expanduser())
    names, coding = parse_inputs(inputs)
    if next_runs is not None and next_runs.exists() and next_runs.resolve() == data.resolve():
        raise InputError(f"--next-runs would overwrite {data}; name another file")
    numeric = [response, *names, *([weights] if weights not in (None, "replicates") else [])]
    labels = [name for name in (block, seed) if name is not None]
    required = [*filter(None, numeric), *labels]
    if twice := [name for name in required if required.count(name) > 1]:
        raise InputError(f"column '{twice[0]}' is named twice; give each column one role")
    optional = [name for name in ("seed", "replicates") if name not in map(str.lower, required)]
    table = without_excluded(read_table(data, required, optional))
    columns: dict[str, Any] = {
        name: table.texts(name) for name in [*labels, "seed"] if name in table
    }
    columns |= {name: table.numbers(name) for name in filter(None, numeric)}
    if weights == "replicates" and "replicates" in table:
        columns[weights] = table.numbers(weights)
    fitted = fit_surface(
        columns,
        response,
        names,
        order=order,
        block=block,
        goal=goal,
        transform=transform,
        weights=weights,
        seed=seed,
        coding=coding,
        level=level,
    )
    analysis = fitted.analysis
    for note in table.notes:
        print(f"Note: {note}", file=sys.stderr)
    print(dumps(analysis.to_dict(), indent=2) if json else analysis)
    if next_runs is not None:
        write_design(next_runs, names, [list(run.values()) for run in analysis.next.runs])
    if report is not None:
        print(f"Report: {write_analysis(fitted, data.name, report)}", file=sys.stderr)
