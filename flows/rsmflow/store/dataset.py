"""A campaign as an xarray Dataset, and that as netCDF."""

import json
import logging
import re
from collections.abc import Container, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rsmcore.formulation.revised import completed
from rsmcore.formulation.runs import Run
from rsmcore.results.rounds import Round
from rsmcore.study.formulas import Formula
from rsmcore.study.model import Study
from rsmcore.types import Inputs, Json
from rsmflow.store import disk
from rsmflow.store.campaign import Campaign
from rsmflow.store.layout import PathLike

if TYPE_CHECKING:
    import pandas as pd

_ANSWER = {"inputs", "outputs", "objective", "feasible", "stop_reason"}


def open_campaign(folder: PathLike, *, curves: bool = True) -> xr.Dataset:
    """A campaign's runs along `run` and its rounds along `round`, also while it is running.

    There is a variable for each input, output and argument, and `seed`, `iteration`, `purpose`,
    `state` and `duration`. An input or output whose name is taken gets `input_` or `output_` in
    front. Each has the attributes `role` and `long_name`, its own name. Runs made earlier,
    elsewhere, have negative numbers and iteration 0. A curve and its axis lie along `run` and
    `AXIS_point`, padded with NaN; `curves=False` leaves them out.
    """
    campaign = Campaign(folder)
    progress, study, earlier = campaign.progress, campaign.study, campaign.earlier
    for damage in progress.damage:
        logging.getLogger("rsmflow").warning(f"{damage}; the runs are read from the other files.")
    runs = campaign.renewed([*earlier, *progress.runs])
    numbers = [*range(-len(earlier), 0), *(run.run for run in progress.runs)]
    coords = {
        "run": np.array(numbers, np.int64),
        "round": np.array([record.iteration for record in progress.rounds], np.int64),
        "input": _texts(list(study.inputs)),
    }
    ours = _run_variables(runs) | _round_variables(progress.rounds, study)
    inputs = [run.inputs | completed(study, run.inputs, run.arguments) for run in runs]
    tables: list[tuple[str, list[str], list[Any]]] = [
        ("input", list(study.inputs), inputs),
        ("output", study.outputs, [run.outputs for run in runs]),
        ("argument", [], [_without(run.arguments, study.inputs) for run in runs]),
    ]
    labelled = [name for name, entry in study.inputs.items() if not entry.numeric]

    def column(role: str, name: str, values: list[Any], known: bool) -> np.ndarray:
        if role == "input" and name in labelled:
            flags = all(isinstance(value, bool) for value in [*study.inputs[name].choices, *values])
            return np.array(values, bool) if flags else _texts(values)
        return _column(values, numeric=known)

    columns = [
        (role, name, column(role, name, [row.get(name) for row in rows], name in known))
        for role, known, rows in tables
        for name in dict.fromkeys([*known, *(name for row in rows for name in row)])
    ]
    rows = [{**run.outputs, **own} for run, own in zip(runs, inputs, strict=True)]
    named = {name: each_run(formula, rows) for name, formula in study.named_formulas.items()}
    columns += [("formula", name, values) for name, values in named.items() if values is not None]
    padded = _curves(campaign, runs) if curves else {}
    columns = [each for each in columns if each[0] != "output" or each[1] not in padded]
    columns += [("curve" if n in study.curves else "axis", n, each) for n, each in padded.items()]
    theirs: dict[str, Any] = {}
    taken, wanted = {*coords, *ours}, {name for _, name, _ in columns}
    for role, name, values in columns:
        key = _free(f"{role}_{name}", taken | wanted) if name in taken else name
        taken.add(key)
        along = _free(f"{study.curves.get(name, name)}_point", wanted)
        theirs[key] = (
            ("run", along)[: values.ndim],
            values,
            {"role": role, "long_name": _clean(name)} | _unit(study, name),
        )
    # These came later than the user's right to such names, so it is they that give way.
    result = campaign.concluded
    for name, variable in _verdicts(campaign, runs, numbers, inputs, rows).items():
        ours[_free(f"run_{name}", taken) if name in taken else name] = variable
    attrs = {
        "campaign": campaign.manifest.id,
        "format": campaign.manifest.format,
        "study": json.dumps(study.to_dict()),
        "revisions": json.dumps([revision.model_dump() for revision in campaign.revisions]),
        "answer": json.dumps(result and result.model_dump(mode="json", include=_ANSWER)),
    }
    return xr.Dataset(theirs | ours, coords, attrs)


def open_runs(folder: PathLike) -> "pd.DataFrame":
    """A table with a row for each run, indexed by `run`. `run_started` is a date, in UTC."""
    import pandas as pd

    dataset = open_campaign(folder, curves=False)
    table = dataset[[n for n in dataset.data_vars if dataset[n].dims == ("run",)]].to_dataframe()
    return table.assign(run_started=pd.to_datetime(table["run_started"], unit="s", utc=True))


def _verdicts(
    campaign: Campaign,
    runs: Sequence[Run],
    numbers: list[int],
    inputs: list[Inputs],
    rows: list[Json],
) -> dict[str, Any]:
    """What the study, as it now stands, makes of each run."""
    study, result, excluded = campaign.study, campaign.concluded, campaign.excluded
    found: dict[str, Any] = {}
    for _, formula in study.objectives:
        label = str(formula)
        if (values := each_run(formula, rows)) is not None:
            key = f"objective_{len(found) + 1}" if study.trades_off else "objective"
            found[key] = ("run", values, {"long_name": _clean(label)} | _unit(study, label))
    met = np.array([run.state == "ok" for run in runs], bool)
    for constraint in study.output_constraints:
        # One run can neither meet nor miss a limit on a spread, a tail or a share.
        if all(term.statistic == "mean" for term in constraint.left.terms):
            values = each_run(constraint.left, rows)
            met &= values is not None and constraint.sign * (values - constraint.limit) <= 0
    columns = {
        "feasible": met,
        "answer": np.array([result is not None and own == result.inputs for own in inputs], bool),
        "excluded": np.array([number in excluded for number in numbers], bool),
        "revision": np.array([run.revision if run.iteration else 0 for run in runs], np.int64),
        "run_why": _texts([excluded.get(number) for number in numbers]),
    }
    return found | {name: ("run", column) for name, column in columns.items()}


def each_run(formula: Formula, rows: list[Json]) -> np.ndarray | None:
    """Its value in each run; None for a spread or a tail, which no single run has."""
    if any(term.statistic not in ("mean", "prob") for term in formula.terms):
        return None
    named = {n: _column([row.get(n) for row in rows], True).astype(float) for n in formula.names}
    terms = {str(term): term.each_run.evaluate(named) for term in formula.terms}
    return formula.evaluate(terms) + np.zeros(len(rows))


def _unit(study: Study, name: str) -> dict[str, str]:
    return {"units": _clean(study.units[name])} if name in study.units else {}


def _without(values: Json, names: Container[str]) -> Json:
    return {name: value for name, value in values.items() if name not in names}


def _curves(campaign: Campaign, runs: Sequence[Run]) -> dict[str, np.ndarray]:
    """Each curve and axis as (runs, points), filled run by run so that it is held only once."""
    axes, found = campaign.study.curves, {}
    axes = {axis: axis for axis in axes.values()} | axes
    for row, run in enumerate(runs if axes else []):
        for name, values in campaign.curves(run).items():
            if name not in found:
                found[name] = np.full((len(runs), 0), None, values.dtype)
            if name in axes and values.dtype == found[name].dtype:
                found[name] = _widened(found[name], len(values))
                found[name][row, : len(values)] = values
    found = {name: found.get(name, np.empty((len(runs), 0))) for name in axes}
    return {
        name: _widened(values, max(found[n].shape[1] for n in axes if axes[n] == axes[name]))
        for name, values in found.items()
    }


def _widened(table: np.ndarray, width: int) -> np.ndarray:
    if width <= table.shape[1]:
        return table
    wider = np.full((len(table), width), None, table.dtype)
    wider[:, : table.shape[1]] = table
    return wider


def _run_variables(runs: Sequence[Run]) -> dict[str, Any]:
    columns = {
        "seed": np.array([run.seed for run in runs], np.int64),
        "iteration": np.array([run.iteration for run in runs], np.int64),
        "purpose": _texts([run.purpose for run in runs]),
        "state": _texts([run.state for run in runs]),
        "duration": np.array([run.duration for run in runs], float),
        # Prefixed, since "error" and the like are common names for outputs.
        "run_error": _texts([run.error for run in runs]),
        "run_attempts": np.array([run.attempts for run in runs], np.int64),
        "run_started": np.array([run.started for run in runs], float),
        "run_worker": _texts([run.worker for run in runs]),
        "run_branch": np.array([run.branch for run in runs], np.int64),
    }
    return {name: ("run", column) for name, column in columns.items()}


def _round_variables(rounds: Sequence[Round], study: Study) -> dict[str, Any]:
    inputs = study.inputs
    values = [completed(study, record.centre).get(name) for record in rounds for name in inputs]
    centres = np.array([None if isinstance(value, str) else value for value in values], float)
    columns = {
        "purpose": _texts([record.purpose for record in rounds]),
        "runs": np.array([record.runs for record in rounds], np.int64),
        "fit": _texts([record.fit for record in rounds]),
        "decision": _texts([record.verdict.decision for record in rounds]),
        "reason": _texts([record.verdict.reason for record in rounds]),
        "statistics": _texts([record.verdict.statistics for record in rounds]),
        "release": _texts([record.release for record in rounds]),
    }
    return {
        "round_centre": (("round", "input"), centres.reshape(len(rounds), len(inputs))),
        **{f"round_{name}": ("round", column) for name, column in columns.items()},
    }


def _column(values: list[Any], numeric: bool) -> np.ndarray:
    """Whole numbers, numbers or else text. With `numeric`, what is not a number becomes NaN."""
    if values and all(type(value) is int and abs(value) < 2**63 for value in values):
        return np.array(values, np.int64)
    numbers = [v if isinstance(v, int | float) and abs(v) < 1.79e308 else None for v in values]
    if numeric or numbers.count(None) == values.count(None):
        return np.array(numbers, float)
    return _texts(values)


def _texts(values: Sequence[Any]) -> np.ndarray:
    """Lists and tables become JSON. Not of fixed width: one long error would widen every row."""
    texts = ("" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values)
    return np.array([_clean(text) for text in texts], object if values else str)


def _clean(text: str) -> str:
    return re.sub("[\0\ud800-\udfff]", "\ufffd", text)  # netCDF takes no NUL, nor half a character


def _free(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write it whole or not at all. A name that netCDF forbids is kept in `long_name`."""
    names = {str(name) for name in [*dataset.variables, *dataset.dims]}
    renamed = {}
    for name in sorted(names):
        legal = re.sub(r"[/\x00-\x1f\x7f]|^\W|\s$", "_", name)[:60] or "_"
        legal = "v" + legal if legal.startswith("_nc4") else legal
        if legal != name:
            renamed[name] = _free(legal, names)
            names.add(renamed[name])
    # Built in memory: HDF5 can take the process down when the disk fills under it.
    content = dataset.rename(renamed).to_netcdf(engine="h5netcdf")
    with disk.replacing(path) as temporary:
        temporary.write_bytes(content)
