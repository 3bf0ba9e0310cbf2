"""The page of `rsmflow analyze`: the fitted surface in the profiler, its tables and its runs."""

from pathlib import Path

import numpy as np
from scipy import spatial, special

from rsmcore.analysis import text
from rsmcore.analysis.driver import Fitted
from rsmcore.digits import number
from rsmcore.results.landscape import trusted_distance
from rsmcore.study.formulas import Formula, Term
from rsmcore.types import Json
from rsmflow.report import rendering, run_table
from rsmflow.report.profiler import restriction
from rsmflow.report.tables import Bar


def write_analysis(fitted: Fitted, name: str, path: Path) -> Path:
    analysis, runs = fitted.analysis, _runs(fitted)
    page = rendering.render(
        "analysis.html",
        {"profiler": _profile(fitted), "runs": runs},
        name=name,
        analysis=analysis,
        sections=[(lines[0], "\n".join(lines[1:])) for lines in text.sections(analysis)],
        effects=_effects(fitted),
        in_blocks=fitted.sample.block_names[0] if len(fitted.sample.block_names) > 1 else None,
        runs=run_table.still(runs),
    )
    return rendering.write(path, page)


def _multiple(fitted: Fitted) -> float:
    df = fitted.surface.fit.residual.df
    return float(special.stdtrit(df, (1 + fitted.analysis.level) / 2)) if df else 0.0


def _effects(fitted: Fitted) -> list[Bar]:
    """The coefficients of the coded inputs, about a zero in the middle of each bar."""
    terms = {n: c for n, c in fitted.analysis.coefficients.items() if n != "intercept"}
    halves = {name: _multiple(fitted) * (term.se or 0.0) for name, term in terms.items()}
    widest = 2 * max(abs(term.estimate) + halves[name] for name, term in terms.items()) or 1.0
    bars = []
    for name, term in sorted(terms.items(), key=lambda entry: -abs(entry[1].estimate)):
        value, low, high = term.estimate + halves[name] * np.array([0, -1, 1])
        words = number(value) + f" ({number(low)} to {number(high)})" * (term.se is not None)
        bars.append(Bar(name, words, 0.5, *(0.5 + x / widest for x in (value, low, high))))
    return bars


def _runs(fitted: Fitted) -> Json:
    sample, surface = fitted.sample, fitted.surface
    column = run_table.column
    columns = [column("data row", (np.flatnonzero(sample.used) + 1).tolist())]
    columns += [
        column(name, x.tolist(), "input", 8)
        for name, x in zip(sample.inputs, sample.x.T, strict=True)
    ]
    if len(sample.block_names) > 1:
        columns.append(column("block", (sample.block_names[b] for b in sample.blocks), "output"))
    columns.append(column(sample.response, sample.y.tolist(), "output", 8))
    residuals = surface.fit.y - surface.fit.columns @ surface.fit.estimates
    columns.append(column("residual", residuals.tolist(), "output", 3))
    return {"columns": columns, "kinds": ["ok"] * len(sample.y), "groups": []}


def _profile(fitted: Fitted) -> Json:
    """In a mixture, the share with the widest range makes up the total."""
    analysis, surface, sample = fitted
    fit, names, known, restrictions = surface.fit, list(sample.inputs), [], []
    if surface.mixture:
        rest = names[np.argmax(np.ptp(sample.x, axis=0) * surface.mixture.shares)]
        names.remove(rest)
        others = [[name, -1] for name in analysis.mixture if name != rest]
        known = [[rest, surface.mixture.total, others]]
        restrictions = [restriction(f"{rest} >= 0", Formula({Term(rest): 1.0}), -1, 0)]
    free = [sample.inputs.index(name) for name in names]
    x = np.unique(sample.x[:, free], axis=0)
    low, high = x.min(axis=0), x.max(axis=0)
    centre, half_width = (low + high) / 2, (high - low) / 2
    tree = spatial.KDTree((x - centre) / half_width)
    places = [["Centre", x.mean(axis=0).tolist()]]
    if analysis.canonical and analysis.canonical.inside and analysis.stationary_point:
        point = [analysis.stationary_point[name] for name in names]
        places.insert(0, [f"Stationary point (a {analysis.nature})", point])
    variances, axes = np.linalg.eigh(fit.polynomial_inverse * np.nan_to_num(fit.residual.mean))
    model = {
        "centre": list(zip(sample.inputs, surface.region.centre.tolist(), strict=True)),
        "halfWidth": surface.region.half_width.tolist(),
        "axes": surface.axes.T.tolist(),
        "coefficients": fit.coefficients.tolist(),
        "root": (axes * np.sqrt(np.maximum(variances, 0))).T.tolist(),
        "power": surface.power,
        "multiple": _multiple(fitted),
    }
    ranges = zip(names, low.tolist(), high.tolist(), strict=True)
    return {
        "space": {
            "axes": [{"name": n, "low": a, "high": b, "line": [0, 1]} for n, a, b in ranges],
            "known": known,
        },
        "codings": [],
        "sources": [],
        "outputs": [
            dict.fromkeys(("label", "title"), analysis.response)
            | {"models": [model], "limits": [], "checks": []}
        ],
        "checked": [],
        "choices": [None] * len(names),
        "derived": [name for name, *_ in known],
        "restrictions": restrictions,
        "explored": {
            "low": low.tolist(),
            "high": high.tolist(),
            "seen": [None] * len(names),
            "centre": centre.tolist(),
            "halfWidth": half_width.tolist(),
            "points": tree.data.round(3).tolist(),
            "worked": [True] * len(x),
            "radius": trusted_distance(tree),
        },
        "places": places,
    }
