"""A run's curves: how they are kept, and the numbers that are taken from them.

Between its points a curve is linear, and it is never extrapolated.
"""

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsmcore.digits import number
from rsmcore.study import dates
from rsmcore.types import Array

MOST_POINTS = 1_000_000
_ROUNDING = 1e-6  # of an axis's span: a solver's last step may stop this short of its end

Arrays: TypeAlias = dict[str, NDArray[Any]]  # curves and axes by name: floats, or an axis of dates


def packed(arrays: Mapping[str, NDArray[Any]]) -> str:
    """As text for JSON, to the last bit: a .npz file in base64."""
    if not arrays:
        return ""
    # By place, since an output's name need not suit a file.
    np.savez(buffer := io.BytesIO(), *arrays.values(), names=np.array(list(arrays)))
    return base64.b64encode(buffer.getvalue()).decode()


def unpacked(content: str | bytes) -> Arrays:
    """The arrays in what `packed` gave, or in the file that it stands for."""
    if not content:
        return {}
    data = base64.b64decode(content) if isinstance(content, str) else content
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        return {str(name): file[f"arr_{place}"] for place, name in enumerate(file["names"])}


def as_array(name: str, value: Any, is_axis: bool) -> NDArray[Any]:
    """Raises `ValueError` unless it is a sequence of numbers or, for an axis, of dates."""
    try:
        array = np.asarray(value)
        array = array.ravel() if array.ndim > 1 and array.size == max(array.shape) else array
        if array.ndim != 1 or not array.size or array.dtype.kind == "c":
            raise ValueError
        if is_axis and dates.is_date(array[0]):
            array = dates.as_dates(array)
        else:
            array = array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array
            array = array.astype(float)
    except (ValueError, TypeError, OverflowError):
        shown = " ".join(repr(value)[:80].split())
        raise ValueError(f"{name} is {shown}, not a list of numbers") from None
    if len(array) > MOST_POINTS:
        raise ValueError(
            f"{name} has {len(array):,} points, past the limit of {MOST_POINTS:,}; return fewer"
        )
    return array


def as_numbers(array: NDArray[Any]) -> Array:
    return dates.days(array) if array.dtype.kind == "M" else array


@dataclass(frozen=True, eq=False)
class Curve:
    """Its points are in the order returned. Its methods raise `ValueError` with the cause."""

    name: str
    axis: str
    x: Array
    y: Array
    dated: bool = False

    @classmethod
    def of(cls, name: str, axis: str, arrays: Arrays) -> "Curve":
        x, y = as_numbers(arrays[axis]), as_numbers(arrays[name])
        if len(x) != len(y):
            raise ValueError(f"{name} has {len(y)} points and its axis, {axis}, has {len(x)}")
        if not np.isfinite(x).all():
            raise ValueError(f"{axis} is not finite at point {np.isfinite(x).argmin() + 1}")
        return cls(name, axis, x, y, arrays[axis].dtype.kind == "M")

    def place(self, x: float) -> str:
        return f"{self.axis} = {on_axis(x, self.dated)}"

    def _ordered(self) -> tuple[Array, Array]:
        order = np.argsort(self.x, kind="stable")
        return self.x[order], self.y[order]

    def at(self, places: ArrayLike, what: str = "the place asked for") -> Array:
        (x, y), wanted = self._ordered(), np.asarray(places, float)
        slack = _ROUNDING * (x[-1] - x[0])
        for verb, end, beyond, side, far in [
            ("ends", x[-1], wanted.max() > x[-1] + slack, "before", wanted.max()),
            ("begins", x[0], wanted.min() < x[0] - slack, "after", wanted.min()),
        ]:
            if beyond:
                which = what.format("last" if verb == "ends" else "first")
                raise ValueError(
                    f"{self.name} {verb} at {self.place(end)}, {side} {which} at "
                    f"{on_axis(far, self.dated)}, and a curve is never extrapolated"
                )
        found = np.asarray(np.interp(wanted, x, y))
        if not np.isfinite(found).all():
            where = wanted.ravel()[np.isfinite(found).argmin()]
            raise ValueError(f"{self.name} is not finite at {self.place(where)}")
        return found

    def crossing(self, level: float) -> float:
        """Where it first reaches the level, from above or below."""
        side = np.sign(self.y - level)
        reached = np.flatnonzero((side == 0) | (side != side[0]))
        if not len(reached):
            raise ValueError(
                f"{self.name} never reaches {number(level)}: it stays between "
                f"{number(float(self.y.min()))} and {number(float(self.y.max()))}"
            )
        if not (after := reached[0]):
            return float(self.x[0])
        (x0, x1), (y0, y1) = self.x[after - 1 : after + 1], self.y[after - 1 : after + 1]
        return float(x0 + (level - y0) / (y1 - y0) * (x1 - x0))

    def value(self, function: str, argument: float = 0.0) -> float:
        """One of the functions that a formula may take of it."""
        if function == "at":
            return float(self.at(argument))
        if not np.isfinite(self.y).all():
            where = self.x[np.isfinite(self.y).argmin()]
            raise ValueError(f"{self.name} is not finite at {self.place(where)}")
        if function == "crossing":
            return self.crossing(argument)
        if function in ("integral", "average"):
            x, y = self._ordered()
            area, span = float(np.trapezoid(y, x)), float(x[-1] - x[0])
            return area if function == "integral" else area / span if span else float(y.mean())
        y = self.y
        return float({"max": y.max(), "min": y.min(), "first": y[0], "last": y[-1]}[function])


def on_axis(x: float, dated: bool) -> str:
    """A place on an axis, as people read it."""
    return str(np.datetime_as_string(dates.dates(x), "auto")) if dated else number(float(x), 6)
