"""Functions of curves. Each gives one number for each run, and is then an output like any other."""

from collections.abc import Collection, Iterable, Mapping

from rsmcore.errors import suggestion
from rsmcore.study.formulas import Formula
from rsmcore.study.tokens import shortened
from rsmcore.types import Record

# With an example of the further argument, for those that take one.
CURVE_FUNCTIONS = {
    **dict.fromkeys(["max", "min", "first", "last", "integral", "average"], ""),
    "at": ", 60",
    "crossing": ", 0.5",
}


class CurveFunction(Record):
    """Its arguments are formulas, as text, so that it can travel to where the simulator runs."""

    function: str
    curve: str  # one curve, or a formula of curves that share their axis
    argument: str | None = None  # a number, or a formula of inputs


class CurveLabel(str):
    """The name of the output that a function of a curve gives, such as `max(temperature)`."""

    call: CurveFunction
    arguments: list[Formula]

    @classmethod
    def of(cls, function: str, arguments: list[Formula], texts: list[str]) -> "CurveLabel":
        shown = (str(each) if each.parts else f"{each.constant:.12g}" for each in arguments)
        label = cls(f"{function}({', '.join(shown)})")
        label.call = CurveFunction(function=function, curve=texts[0], argument=[*texts, None][1])
        label.arguments = arguments
        return label


def check_curves(
    curves: Mapping[str, str], outputs: Iterable[str], inputs: Collection[str]
) -> None:
    """Raise `ValueError` where `outputs`, the names in the formulas, do not fit the `curves`."""
    for name, axis in curves.items():
        if axis in curves:
            raise ValueError(f"curves.{name}: its axis, {axis}, is listed as a curve; remove that")
        if taken := {name, axis} & set(inputs):
            raise ValueError(f"curves.{name}: {min(taken)} is an input; rename one of the two")
    for name in outputs:
        if isinstance(name, CurveLabel):
            _check_call(name, curves, inputs)
        elif name in curves or name in curves.values():
            raise ValueError(
                f"{shortened(name)} is a curve, and a formula needs one number of it; write "
                f"max({name}), last({name}), average({name}) or at({name}, 60), for example"
            )


def _check_call(label: CurveLabel, curves: Mapping[str, str], inputs: Collection[str]) -> None:
    curve, *further = label.arguments
    axes = {axis: axis for axis in curves.values()} | dict(curves)
    names = [name for name in curve.names if name not in inputs]
    for name in (name for name in names or curve.names if name not in axes):
        mend = f'if it is one, add {name} = "time" under [curves], with the name of its axis'
        if (close := suggestion(name, list(curves))).endswith("?"):
            mend = close
        if label.call.function in ("min", "max"):
            function = label.call.function
            mend += f" (of numbers, {function}() takes two values or more, as in {function}(a, b))"
        raise ValueError(f"in {shortened(label)}, {shortened(name)} is not a curve; {mend}")
    if len({axes[name] for name in names}) != 1:
        raise ValueError(f"in {shortened(label)}, the curves must have one and the same axis")
    if any(name not in inputs for each in further for name in each.names):
        raise ValueError(f"in {shortened(label)}, give a number or inputs after the curve")
