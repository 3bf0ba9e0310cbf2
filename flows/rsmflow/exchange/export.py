"""A campaign's runs as a file for other programs."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rsmcore.errors import InputError
from rsmcore.formulation.needs import Needs
from rsmcore.results import front
from rsmflow.files.writing import check_folder, existing_table, write_csv
from rsmflow.store.campaign import Campaign
from rsmflow.store.dataset import open_campaign, write_netcdf
from rsmflow.store.layout import PathLike


def runs_table(folder: PathLike) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The header and rows of the variables that `open_campaign` has along `run`."""
    dataset = open_campaign(folder, curves=False)
    names = ["run", *(str(name) for name in dataset.data_vars if dataset[name].dims == ("run",))]
    return names, list(zip(*(dataset[name].values.tolist() for name in names), strict=True))


def curves_table(folder: PathLike) -> tuple[list[str], Iterator[list[Any]]]:
    """A long table, with a row for each point of each run. `tell` reads one like it."""
    campaign = Campaign(folder)
    names = Needs.of(campaign.study).sequences
    if not names:
        raise InputError("--curves: this study has no [curves]; leave it out")

    def rows() -> Iterator[list[Any]]:
        for place, run in enumerate([*campaign.earlier, *campaign.progress.runs]):
            number = run.run if run.iteration else place - len(campaign.earlier)
            curves = campaign.curves(run)
            columns = [curves.get(name, np.empty(0)).tolist() for name in names]
            yield from ([number, *point] for point in itertools.zip_longest(*columns))

    return ["run", *names], rows()


def export_curves(folder: PathLike, file: Path) -> None:
    if file.suffix.lower() != ".csv":
        raise InputError(f"{file}: end the name with .csv; a .nc file has the curves anyway")
    header, rows = curves_table(folder)
    if file.is_file() and file.stat().st_size:
        with file.open("rb") as there:
            if there.readline().decode("utf-8-sig", "replace").strip() != ",".join(header):
                raise InputError(f"{file} holds something else; choose another name")
    write_csv(file, header, rows)


def front_table(folder: PathLike) -> tuple[list[str], list[list[Any]]]:
    """The header and rows of a front, also of the one so far."""
    campaign = Campaign(folder)
    if not campaign.study.trades_off:
        raise InputError("--front: this study has one objective, and so no front; leave it out")
    if (result := campaign.result()) is None:
        raise InputError("There is no front yet; wait until a round of runs has ended")
    return front.table(result)


def export_front(folder: PathLike, file: Path) -> None:
    if file.suffix.lower() != ".csv":
        raise InputError(f"{file}: a front is a table; end the name with .csv")
    header, rows = front_table(folder)
    there = existing_table(file, header)
    if there is not None and there.columns and "compromise" not in there:
        raise InputError(f"{file} holds runs, and is not a front; choose another name")
    write_csv(file, header, rows)


def export_campaign(folder: PathLike, file: Path) -> None:
    """Write CSV or netCDF, as the file's suffix says."""
    suffix = file.suffix.lower()
    if suffix == ".csv":
        header, rows = runs_table(folder)
        # The file that `ask` wrote may hold hours of runs that have not been told.
        there = existing_table(file, header)
        if there is not None and there.columns and "run_attempts" not in there:
            raise InputError(f"{file} holds runs, and is not an export; choose another name")
        write_csv(file, header, rows)
    elif suffix in (".nc", ".nc4", ".netcdf"):
        check_folder(file)
        write_netcdf(open_campaign(folder), file)
    else:
        raise InputError(f"{file}: end the name with .csv for a table, or .nc for netCDF")
