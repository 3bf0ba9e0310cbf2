"""An analysis as plain tables."""

import textwrap
from collections.abc import Iterable, Sequence

from rsmcore.analysis.estimability import ORDERS
from rsmcore.analysis.record import Analysis, PowerEstimate
from rsmcore.digits import number

Cell = str | float | None

_NAMED_POWERS = {1: "no transform", 0.5: "sqrt", 0: "log", -1: "1/y"}


def sections(analysis: Analysis) -> list[list[str]]:
    """The lines of each, of which the first is its title."""
    parts = [_heading, _coefficients, _anova, _transforms, _canonical, _path, _advice]
    return [lines for part in parts if (lines := part(analysis))]


def report(analysis: Analysis) -> str:
    parts = map("\n".join, sections(analysis))
    notes = "\n".join(_wrap(f"Note: {note}") for note in analysis.notes)
    return "\n\n".join(filter(None, [*parts, notes]))


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100)


def _cell(value: Cell) -> str:
    return "" if value is None else value if isinstance(value, str) else number(value, 6)


def _table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> list[str]:
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return [
        "  ".join(["", label.ljust(first), *map(str.rjust, values, widths)]).rstrip()
        for label, *values in cells
    ]


def _test(statistic: float | None, p: float | None) -> list[str]:
    if statistic is None or p is None:
        return ["", ""]
    size = f"{statistic:.2f}" if abs(statistic) < 1e6 else f"{statistic:.3g}"
    return [size, "<0.0001" if p < 1e-4 else f"{p:.4f}"]


def _tidy(value: float, scale: float) -> float:
    """Rounding error, such as 1e-16 beside values near 1, is shown as the zero that it is."""
    return 0.0 if abs(value) < 1e-12 * scale else value


def _heading(a: Analysis) -> list[str]:
    power = a.transform
    fitted = a.response
    if power is not None:
        fitted = f"{'-' * (power < 0)}{fitted}^{power:g}" if power else f"log {fitted}"
    kind = "mixture model" if a.mixture else "model"
    figures = {
        "R²": a.r2,
        "adjusted R²": a.adjusted_r2,
        "cross-validated R²": a.cross_validation.r2,
        "root MSE": a.root_mse,
        "root MSE at points left out": a.cross_validation.rmse_by_point,
    }
    return [
        f"{ORDERS[a.order].capitalize()} {kind} of {fitted}: {a.runs} runs at "
        f"{a.points} points, by {a.estimator} least squares",
        *(f"  {name:<27}  {number(v)}" for name, v in figures.items() if v is not None),
    ]


def _coefficients(a: Analysis) -> list[str]:
    ends = {name: ends for name, ends in a.coding.items() if name not in a.mixture}
    coding = ", ".join(f"{n} {number(lo, 8)} to {number(hi, 8)}" for n, (lo, hi) in ends.items())
    scales = ["shares as fractions of 1"] * bool(a.mixture)
    scales += [f"inputs coded from -1 to +1 over {coding}"] * bool(coding)
    scale = max(abs(c.estimate) for c in list(a.coefficients.values())[1:])
    rows = []
    for name, c in a.coefficients.items():
        estimate = _tidy(c.estimate, scale)
        rows.append([name, estimate, c.se, *_test(c.t, c.p), a.natural_coefficients[name].estimate])
    return [
        _wrap(f"Coefficients, with {' and '.join(scales)}"),
        *_table(["term", "estimate", "std error", "t", "p", "uncoded"], rows),
    ]


def _anova(a: Analysis) -> list[str]:
    rows = (
        [name, row.df, row.ss, row.ms, *_test(row.f, row.p)]
        for name, row in a.anova.items()
        if name != "linear" or a.order == 2
    )
    header = ["source", "df", "sum of squares", "mean square", "F", "p"]
    return ["Analysis of variance", *_table(header, rows)]


def _transforms(a: Analysis) -> list[str]:
    def row(rule: str, power: PowerEstimate) -> list[Cell]:
        choice = _NAMED_POWERS.get(power.suggested, f"power {power.suggested:g}")
        return [rule, f"{power.estimate:.2f}", f"{power.low:.2f} to {power.high:.2f}", choice]

    rules = {"Box-Cox likelihood": a.box_cox, "log sd on log mean": a.spread}
    rows = [row(rule, power) for rule, power in rules.items() if power]
    header = ["rule", "power", f"{100 * a.level:g}% interval", "suggests"]
    return [f"Transform of {a.response}", *_table(header, rows)] if rows else []


def _canonical(a: Analysis) -> list[str]:
    form, point = a.canonical, a.stationary_point
    if form is None or point is None:
        return []
    columns: dict[str, Sequence[Cell]] = {
        "input": a.inputs,
        "value": list(point.values()),
        "coded": [_tidy(value, 1) for value in form.coded_point.values()],
    }
    if form.confidence_region is not None:
        columns[f"{100 * a.level:g}% confidence region"] = [
            "unbounded" if ends == (None, None) else " to ".join(_cell(e) or "open" for e in ends)
            for ends in form.confidence_region.values()
        ]
    if form.nearest_on_ridge is not None:
        columns["nearest on the ridge"] = list(form.nearest_on_ridge.values())
    where = "among the runs" if form.inside else "beyond the runs, where the model is a guess"
    value = "" if form.predicted is None else f"; predicted {a.response} {_cell(form.predicted)}"
    scale = max(map(abs, form.eigenvalues))
    axes: Iterable[list[Cell]] = (
        [_tidy(eigenvalue, scale), *(f"{share:.4f}" for share in vector.values())]
        for eigenvalue, vector in zip(form.eigenvalues, form.eigenvectors, strict=True)
    )
    return [
        f"Stationary point: a {a.nature}, {where}{value}",
        *_table(list(columns), zip(*columns.values(), strict=True)),
        "",
        "Principal axes, in coded units",
        *_table(["eigenvalue", *a.inputs], axes),
    ]


def _path(a: Analysis) -> list[str]:
    steepest = f"Path of steepest {'descent' if a.goal == 'minimize' else 'ascent'}"
    best = "least" if a.goal == "minimize" else "greatest"
    title = steepest if a.order == 1 else f"Ridge analysis: the {best} prediction at each distance"
    rows = ([p.distance, *p.inputs.values(), p.predicted] for p in a.path)
    return [title, *_table(["coded distance", *a.inputs, a.response], rows)]


def _advice(a: Analysis) -> list[str]:
    rows: Iterable[list[Cell]] = (
        [index, *(number(value, 12) for value in run.values())]
        for index, run in enumerate(a.next.runs, 1)
    )
    return [_wrap(f"Next: {a.next.reason}"), *_table(["run", *a.inputs], rows)]
