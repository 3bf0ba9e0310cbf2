"""What `check` says of a trial run's curves, and of how it lies beside the measurements."""

from collections.abc import Iterator

import numpy as np

from rsmcore.digits import number
from rsmcore.formulation import Formulation
from rsmcore.formulation.curves import Curve, on_axis, unpacked
from rsmcore.formulation.measurements import Series
from rsmcore.formulation.runs import Run
from rsmcore.types import Array

_SLIVER = 0.05  # of the simulator's axis; minutes taken for seconds fill a sixtieth
_OTHER_UNIT = 30.0  # the ratio of sizes from which values look like another unit's
_APART = 2.0  # the same for the gap between two ranges of values, over the wider range


def about_curves(run: Run, formulation: Formulation) -> Iterator[str]:
    """Lines for the user. The run has worked, so its axes reach all the measurements."""
    arrays, needs = unpacked(run.curves), formulation.needs
    curves = {}
    for name, axis in needs.curves.items():
        try:
            curves[name] = curve = Curve.of(name, axis, arrays)
        except (KeyError, ValueError):
            yield f"Warning: there is no curve {name} along {axis}; return both, of equal length."
            continue
        along = f"{curve.place(curve.x.min())} to {on_axis(curve.x.max(), curve.dated)}"
        yield f"  {name} is a curve of {len(curve.x)} points, {_range(curve.y)}, along {along}"
    for series in (each for each in needs.series if each.applies(run.arguments)):
        yield f"  {series.output} is matched to {len(series.values)} measurement(s)"
        if series.at is None:
            yield from _about_values(series, np.array([run.outputs[series.output]]))
        else:
            yield from _about_axis(series.at, curves[series.output])
            yield from _about_values(series, curves[series.output].at(series.at))


def _range(values: Array) -> str:
    low, high = (number(float(end)) for end in (np.fmin.reduce(values), np.fmax.reduce(values)))
    return f"at {low}" if low == high else f"from {low} to {high}"


def _about_axis(at: list[float], curve: Curve) -> Iterator[str]:
    if at[0] < at[-1] and at[-1] - curve.x.min() < _SLIVER * np.ptp(curve.x):
        yield (
            f"Warning: the measurements of {curve.name} end at {curve.place(at[-1])}, and the "
            f"simulator goes on to {on_axis(curve.x.max(), curve.dated)}. Is {curve.axis} in "
            "another unit there? If so, convert one of the two."
        )


def _about_values(series: Series, simulated: Array) -> Iterator[str]:
    measured = np.array(series.values)
    small, large = sorted(float(np.abs(each).max()) for each in (measured, simulated))
    gap = max(measured.min() - simulated.max(), simulated.min() - measured.max())
    apart = series.at is not None and gap > _APART * max(np.ptp(measured), np.ptp(simulated)) > 0
    if apart or large > _OTHER_UNIT * small > 0:
        yield (
            f"Warning: {series.output} was measured {_range(measured)}, and simulated "
            f"{_range(simulated)}. Are they in the same unit? If so, the start is just far off."
        )
