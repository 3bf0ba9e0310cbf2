"""Predictions at inputs that were never simulated."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsmcore.digits import assignments
from rsmcore.errors import InputError, suggestion
from rsmcore.formulation.asking import made_up, points_of
from rsmcore.models.selection import poor_fit
from rsmcore.results.landscape import Landscape
from rsmcore.results.result import Result
from rsmflow.store.campaign import Campaign
from rsmflow.store.layout import PathLike

_ENDS = ("", "_low", "_high")
_MOST_PREDICTIONS = 10_000_000


class WhatIf:
    """The models that chose a campaign's answer or, if its method had none, ones fitted to it.

    `outputs` names those to model; the default is the objectives and the constrained outputs.
    """

    def __init__(self, campaign: Result | PathLike, outputs: str | Sequence[str] = ()) -> None:
        result = campaign if isinstance(campaign, Result) else Campaign(campaign).result()
        if result is None:
            raise InputError(f"{campaign} has not finished a round of runs yet; try again then")
        self._landscape = landscape = Landscape(result)
        if not landscape.space.size:
            raise InputError("every input of this study is fixed, so there is nothing to ask")
        named = [outputs] if isinstance(outputs, str) else list(outputs)
        responses = landscape.formulation.joint.labels
        self._outputs = list(dict.fromkeys(named or responses))
        for label in self._outputs:
            if warning := poor_fit(label, landscape.model(label)):
                warnings.warn(warning, stacklevel=2)

    def predict(
        self, at: Mapping[str, Any] | pd.DataFrame | None = None, /, **inputs: Any
    ) -> xr.Dataset:
        """Each output's mean, with `NAME_low` and `NAME_high` for its 95% interval.

        An input is a value, a list (which becomes a dimension) or a `DataArray`; those left out
        stay at the answer, or make up the total of an equality. A table `at` gives a point for each
        row. Where the coordinate `explored` is false the models extrapolate, and a warning says so.
        """
        landscape, names = self._landscape, self._landscape.space.names
        asked = self._inputs(at, inputs)
        answer = landscape.result.inputs
        given = asked | {n: xr.DataArray(v) for n, v in answer.items() if n not in asked}
        sizes = {dim: size for array in given.values() for dim, size in array.sizes.items()}
        if not 0 < np.prod(list(sizes.values()), dtype=float) <= _MOST_PREDICTIONS:
            raise InputError(f"ask for 1 to {_MOST_PREDICTIONS:,} points, not a grid of {sizes}")
        try:
            xr.Dataset(coords={name: array.variable for name, array in given.items()})
            aligned = xr.align(*given.values(), join="exact")
        except ValueError as error:
            raise InputError(f"the inputs' dimensions do not fit together: {error}") from None
        columns = dict(zip(given, xr.broadcast(*aligned), strict=True))
        grid = columns[names[0]]
        flat = {name: column.values.ravel() for name, column in columns.items()}
        for name, values in made_up(landscape.space, flat, answer, asked).items():
            flat[name], given[name] = values, grid.copy(data=values.reshape(grid.shape))
        points = points_of(landscape.space, flat)
        explored = landscape.explored(points)
        if not explored.all():
            first = assignments({name: flat[name][~explored].tolist()[0] for name in names})
            warnings.warn(
                f"{np.sum(~explored)} of {len(points)} point(s), such as {first}, lie outside the "
                "region that the runs explored; predictions there are guesses.",
                stacklevel=2,
            )
        variables = {
            label + suffix: (grid.dims, values.reshape(grid.shape))
            for label in self._outputs
            for suffix, values in zip(_ENDS, landscape.interval(label, points), strict=True)
        }
        coordinates = {name: array.variable for name, array in given.items()}
        coordinates["explored"] = xr.Variable(grid.dims, explored.reshape(grid.shape))
        return xr.Dataset(variables, {**grid.coords, **coordinates})

    def _inputs(self, at: Any, inputs: Mapping[str, Any]) -> dict[str, xr.DataArray]:
        answer = self._landscape.result.inputs
        if isinstance(at, pd.DataFrame):
            rows = [("point", at.index.to_flat_index().to_numpy())]
            at = {name: xr.DataArray(at[name].to_numpy(), rows) for name in at}
        if not isinstance(at, Mapping | pd.Series | None):
            raise InputError("give the inputs by name: as keywords, a dict or a DataFrame")
        given = {}
        for name, value in {**({} if at is None else at), **inputs}.items():
            if name not in answer:
                raise InputError(f"no input '{name}'; {suggestion(str(name), list(answer))}")
            numeric = self._landscape.formulation.study.inputs[name].numeric
            try:
                values = np.asarray(value, float if numeric else object)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            labelled = isinstance(value, xr.DataArray)
            if (numeric and not np.isfinite(values).all()) or (values.ndim > 1 and not labelled):
                one = "a finite number" if numeric else "one of its values"
                raise InputError(f"{name} must be {one}, a list of them or a DataArray")
            if all(isinstance(each, bool | np.bool_) for each in values.flat):
                values = values.astype(bool)
            own = [name] * values.ndim
            given[name] = value.copy(data=values) if labelled else xr.DataArray(values, dims=own)
        return given

    def effects(self, intervals: bool = False) -> xr.Dataset:
        """Each input's share of each output's variation, along `input`, the weightiest first.

        An interaction counts for each of its inputs, so the shares can add up to more than one.
        `intervals` adds `NAME_low` and `NAME_high`.
        """
        landscape = self._landscape
        shares: dict[str, Any] = {}
        for label in self._outputs:
            rows = landscape.effect_intervals(label) if intervals else [landscape.effects(label)]
            shares |= {label + end: ("input", row) for end, row in zip(_ENDS, rows, strict=False)}
        ranked = xr.Dataset(shares, {"input": list(landscape.space.names)})
        return ranked.sortby(-ranked[self._outputs[0]])

    def validation(self) -> pd.DataFrame:
        """How well each family predicts points that it has not seen."""
        return pd.DataFrame(
            {"output": label, **score.model_dump()}
            for label in self._outputs
            for score in self._landscape.fitted(label)[1]
        )
