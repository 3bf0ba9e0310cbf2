"""`rsmflow export`."""

from pathlib import Path

from rsmcore.errors import InputError


def export(
    folder: Path, /, out: Path | None = None, *, front: bool = False, curves: bool = False
) -> None:
    """Write a campaign's runs as CSV or netCDF, also while it is running.

    Example: rsmflow export study.campaign runs.csv

    Parameters
    ----------
    folder
        The campaign's folder, or the study file that it lies beside.
    out
        The file to write: .csv for the runs, .nc for the runs and rounds. Default: print CSV.
    front
        Write the front of several objectives as CSV, in place of the runs.
    curves
        Write the curves as CSV, with a row for each point of each run.
    """
    from rsmflow.exchange import export as files
    from rsmflow.files.writing import print_csv

    if front and curves:
        raise InputError("give --front or --curves, not both")
    if out is None:
        table = files.front_table if front else files.curves_table if curves else files.runs_table
        print_csv(*table(folder))
    else:
        write = files.export_curves if curves else files.export_campaign
        (files.export_front if front else write)(folder, out)
        print(f"Wrote {out}")
