"""What a study needs of every run, and how that is taken from the curves that a run returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rsmcore.formulation.curves import Arrays, Curve, as_numbers, on_axis
from rsmcore.formulation.measurements import Measurements, Series, as_text, from_text, series_of
from rsmcore.formulation.runs import Run
from rsmcore.study.curves import CurveFunction, CurveLabel
from rsmcore.study.expressions import parse_formula
from rsmcore.study.model import Study
from rsmcore.types import Array, Inputs, Json, Record


class Needs(Record):
    """It is plain JSON, so that the process that simulates can boil a long curve down itself."""

    numbers: list[str]  # outputs that must be finite numbers, the objective's first
    curves: dict[str, str] = {}  # each curve's axis
    used: list[str] = []  # the curves and axes that must be there; the others are only kept
    functions: dict[str, CurveFunction] = {}  # by label
    formulas: dict[str, str] = {}  # the study's named ones, which those may use
    series: list[Series] = []
    misfit: str | None = None  # the label of a run's sum of squared residuals

    @classmethod
    def of(cls, given: "Study | Needs | Sequence[str]") -> "Needs":
        if not isinstance(given, Study):
            return given if isinstance(given, Needs) else cls(numbers=list(given))
        labels = [name for name in given.outputs if isinstance(name, CurveLabel)]
        names = [*given.match, *(name for label in labels for name in label.arguments[0].names)]
        used = [each for name in names for each in (given.curves.get(name), name)]
        derived = {*labels, given.misfit, *given.curves}
        return cls(
            numbers=[n for n in dict.fromkeys([*given.outputs, *given.match]) if n not in derived],
            curves=given.curves,
            used=[n for n in dict.fromkeys(used) if n in {*given.curves, *given.curves.values()}],
            functions={str(label): label.call for label in labels},
            formulas=given.formulas if labels else {},
            series=series_of(given),
            misfit=given.misfit,
        )

    @property
    def returned(self) -> list[str]:
        """What the simulator must return."""
        return [*self.numbers, *self.used]

    @property
    def sequences(self) -> list[str]:
        """Every curve and axis, each axis before its curves."""
        return list(dict.fromkeys(n for name, axis in self.curves.items() for n in (axis, name)))

    def derive(
        self, outputs: Json, arrays: Arrays, inputs: Inputs, arguments: Json
    ) -> tuple[Json, str]:
        """A run's further outputs and its `matched`. Raises `ValueError` if it cannot give them."""
        found = {label: self._value(call, arrays, inputs) for label, call in self.functions.items()}
        if self.misfit is None:
            return found, ""
        series = [each for each in self.series if each.applies(arguments)]
        if not series:
            raise ValueError("it was made under none of the study's conditions")
        simulated = np.concatenate([self._simulated(each, outputs, arrays) for each in series])
        if not np.isfinite(squares := Measurements(series).squares(simulated)):
            raise ValueError("its outputs are too far from the measurements to be compared")
        return found | {self.misfit: squares}, as_text(simulated)

    def has_matched(self, run: Run) -> bool:
        """Whether the run was compared with these very measurements."""
        ours = Measurements([each for each in self.series if each.applies(run.arguments)])
        simulated, squares = from_text(run.matched), run.outputs.get(self.misfit or "")
        return len(simulated) == len(ours.values) and ours.squares(simulated) == squares

    def _value(self, call: CurveFunction, arrays: Arrays, inputs: Mapping[str, Any]) -> float:
        named = tuple(self.formulas.items())
        formula = parse_formula(call.curve, named)
        names = [name for name in formula.names if name not in inputs]
        curves = [Curve.of(name, self.curves.get(name, name), arrays) for name in names]
        y = formula.evaluate({**inputs, **{name: as_numbers(arrays[name]) for name in names}})
        argument = parse_formula(call.argument or "0", named).evaluate(inputs)
        value = replace(curves[0], name=str(formula), y=y).value(call.function, float(argument))
        if not np.isfinite(value):
            raise ValueError(f"{call.function}({formula}) is not a finite number")
        return value

    def _simulated(self, series: Series, outputs: Json, arrays: Arrays) -> Array:
        if series.at is None:
            return np.full(len(series.values), outputs[series.output], float)
        curve = Curve.of(series.output, self.curves[series.output], arrays)
        if series.dated and not curve.dated:
            raise ValueError(
                f"the measurements of {series.output} are dated, and {curve.axis} is not; under "
                f"[match.{series.output}] give the date at which {curve.axis} is 0, as in "
                f'origin = "{on_axis(series.at[0], True)}", and its unit, as in unit = "d"'
            )
        if curve.dated and not series.dated:
            raise ValueError(
                f"{curve.axis} holds dates, and the measurements of {series.output} do not; give "
                "them as dates, with no origin"
            )
        return curve.at(series.at, "the {} measurement")
