"""A result as HTML: what a notebook shows, and what the report opens with."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from rsmcore.digits import chance, number, written
from rsmcore.formulation import Formulation
from rsmcore.inference.optimality import Price
from rsmcore.results import wording
from rsmcore.results.result import Interval, Result
from rsmcore.study.factors import Input
from rsmcore.types import Value

# Greys are translucent and text keeps its colour, so that a dark theme needs no second style.
_STYLE = """
.rsm{max-width:50rem;line-height:1.45;overflow-wrap:anywhere}
.rsm .lead{font-size:1.3em;line-height:1.35;margin:.3em 0 .8em}
.rsm .lead span{display:inline-block}
.rsm .verdicts{display:grid;grid-template-columns:repeat(auto-fit,minmax(13em,1fr));gap:.7em}
.rsm .verdict{padding:.6em .8em;border-radius:4px;border-left:4px solid #8a94a0;background:#8881;
 break-inside:avoid}
.rsm .verdict p{margin:.2em 0 0;font-size:.9em}
.rsm .good{border-color:#0b7f62}.rsm .open{border-color:#e0a100}.rsm .bad{border-color:#d1530b}
.rsm table{border-collapse:collapse;width:100%;table-layout:auto;margin:1.1em 0 .4em;font-size:1em;
 font-variant-numeric:tabular-nums}
.rsm table tr{background:none}
.rsm table th,.rsm table td{text-align:left;vertical-align:top;padding:.3em .7em .3em 0;
 border-bottom:1px solid #8884}
.rsm table th{font-size:.85em;font-weight:600;opacity:.75;overflow-wrap:normal}
.rsm table td+td{overflow-wrap:normal}
.rsm small{display:block;font-size:.85em;opacity:.75}
.rsm .note{padding:.4em .8em;border-left:4px solid #e0a100;background:#e0a10018}
"""
_TONES = {"yes": "good", "consistent": "good", "no": "bad", "rejected": "bad", "not tested": ""}
_EVIDENCE = {
    "pooled": "fresh runs and model",
    "confirmation": "fresh runs",
    "model": "model alone",
    "none": "no evidence",
}
_MANY_INPUTS, _LEADING_INPUTS = 16, 10  # beyond the first number, only the second are in view
_FEW_INPUTS = 4  # that still read well in a sentence


def as_html(result: Result, with_front: bool = True) -> str:
    """A fragment that brings its own style, and in which the user's names stay text."""
    outcome = " and ".join(
        _outcome(result, each) for each in result.objectives or [result.objective]
    )
    values = {name: _input(result, name, value) for name, value in result.inputs.items()}
    where = ", ".join(f"<span>{escape(name)} = {text}</span>" for name, text in values.items())
    where = where if len(values) <= _FEW_INPUTS else "the inputs below"
    findings = result.calibration.findings[1:] if result.calibration else []
    parts = [
        f'<p class="lead">{_opening(result)} <b>{where}</b>, {outcome}.</p>',
        f'<div class="verdicts">{"".join(_verdicts(result))}</div>',
        f"<p>{escape(left)}</p>" if (left := wording.left_to_gain(result)) else "",
        front_html(result) if with_front else "",
        _inputs(result),
        _constraints(result),
        _outputs(result),
        _runners_up(result),
        *(f'<p class="note">{escape(note)}</p>' for note in [*findings, *result.notes]),
        f"<p><small>{escape(wording.provenance(result))} "
        f"{escape(wording.effort(result))}</small></p>",
    ]
    # Without those two classes, a notebook would typeset whatever lies between two $ signs.
    classes = "rsm tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{_STYLE}</style>{"".join(parts)}</div>'


def _with_unit(result: Result, name: str) -> str:
    return escape(result.study.with_unit(name) if result.study else name)


def _outcome(result: Result, label: str) -> str:
    mean, ends = _parted(wording.interval(result.outputs[label]))
    return f"{escape(label)} is <b>{mean}</b>" + (f" <span>({ends})</span>" if ends else "")


def front_html(result: Result) -> str:
    """Every point of the front, if there is one."""
    header, *rows = wording.front_table(result, range(len(result.front)), len(result.inputs))
    table = _table([*map(escape, header)], ([*map(escape, row)] for row in rows))
    return table and f"{table}<small>The front, by the models. * marks the compromise.</small>"


def _input(result: Result, name: str, value: Value) -> str:
    return escape(wording.input_value(result, name, value))


def _parted(text: str) -> tuple[str, str]:
    """A worded estimate, and what follows it in brackets."""
    value, _, ends = text.partition(" (")
    return value, ends.removesuffix(")")


def _stacked(text: str) -> str:
    return "{}<small>{}</small>".format(*_parted(text))


def _opening(result: Result) -> str:
    if not result.searched:
        return "At the point tested,"
    so_far = " so far" if result.stop_reason == "running" else ""
    if result.feasible == "no":
        return f"No feasible answer was found{so_far}. At the closest point,"
    if result.objectives:
        return f"At the compromise{so_far},"
    return "At the answer so far," if so_far else "At"


def _verdicts(result: Result) -> Iterable[str]:
    def tile(title: str, tone: str, text: str) -> str:
        return f'<div class="verdict {tone}"><b>{title}</b><p>{escape(text)}</p></div>'

    if found := result.calibration:
        tone = {"adequate": "good", "inadequate": "bad", "unknown": "open"}[found.fit]
        yield tile(f"Fit: {found.fit}", tone, found.findings[0])
    elif result.gain is not None:
        shown = result.gain.significant
        # A gain that is bought by missing a constraint is none to celebrate.
        tone = "good" if shown and result.feasible != "no" else "open"
        none = result.gain.gain.high is not None and result.gain.gain.high <= 0
        word = "clear" if shown else "none" if none else "unclear"
        if result.gain.start_misses and not shown:
            word, tone = "no fair comparison", ""
        yield tile(f"Gain: {word}", tone, wording.gain(result) or "")
    elif result.searched and not result.objectives:
        text = "That takes confirmation runs at the answer, and baseline runs at the start."
        yield tile("Gain: not measured", "", text)
    if result.constraints:
        word, text = str(result.feasible), wording.feasibility(result)
        if word == "yes" and all(entry.evidence == "model" for entry in result.constraints):
            word = "not yet confirmed" if result.stop_reason == "running" else "not confirmed"
            text = f"{text} That is by the model alone, with no fresh run behind it."
        yield tile(f"Feasible: {word}", _TONES.get(word, "open"), text)
    tone = _TONES.get(result.optimality, "open")
    yield tile(f"Optimality: {result.optimality}", tone, result.kkt.reason)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """`header` and the cells are HTML already."""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    top = "".join(f"<th>{cell}</th>" for cell in header)
    return f"<table><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>" if body else ""


def _inputs(result: Result) -> str:
    """Of many, those that matter most are in view, and the others a click away."""
    names = list(result.inputs)
    if len(names) <= _MANY_INPUTS:
        return _input_table(result, names, {})
    shares = {name: result.largest_effect(name) for name in names}
    first = sorted(names, key=lambda name: -shares[name])[:_LEADING_INPUTS]
    others = [name for name in names if name not in first]
    title = f"The other {len(others)} inputs" + ", which matter less" * bool(result.effects)
    folded = f"<details><summary>{title}</summary>{_input_table(result, others, {})}</details>"
    return _input_table(result, first, shares if result.effects else {}) + folded


def _input_table(result: Result, names: list[str], shares: dict[str, float]) -> str:
    rows = []
    for name in names:
        row = {
            "Input": _with_unit(result, name),
            "Value": f"<b>{_input(result, name, result.inputs[name])}</b>",
        }
        if result.calibration:
            row["95% interval"] = _parted(wording.estimate(result, name))[1]
        if result.searched:
            row["Start"] = _input(result, name, result.start[name])
        if result.study is not None:
            row["Allowed"] = _allowed(result, name, result.study.inputs[name])
        if shares:
            row["Largest share of an output's variation"] = f"{shares[name]:.0%}"
        rows.append(row)
    return _table(list(rows[0]), (list(row.values()) for row in rows))


def _allowed(result: Result, name: str, entry: Input) -> str:
    if entry.fixed:
        return "fixed"
    if entry.values:
        return escape(", ".join(map(written, entry.choices)))
    low, high = (_input(result, name, end) for end in entry.ends)
    steps = f" in steps of {entry.increment:.12g}" if entry.increment else ", whole" * entry.integer
    return f"{low} to {high}{steps}" + ", log scale" * bool(entry.log)


def _runners_up(result: Result) -> str:
    worded = (wording.runner_up(result, other) for other in result.runners_up)
    rows = ([escape(changes), _stacked(value), standing] for changes, value, standing in worded)
    loss = f"{escape(wording.objective(result))} is worse by"
    return _table(["Runner-up", loss, "Verdict"], rows)


def _constraints(result: Result) -> str:
    prices = {entry.constraint: entry for entry in result.kkt.binding}
    responses = Formulation.of(result.study).responses if result.study else ()
    limits = {response.text: response.limit for response in responses}
    tested = bool(prices) or result.optimality == "consistent"
    rows = []
    for entry in result.constraints:
        odds = "unknown" if entry.probability is None else chance(entry.probability)
        price = prices.pop(entry.constraint, None)
        slack = tested and (entry.margin.mean or 0) > 0
        unpriced = "does not bind" if slack else "not estimated"
        rows.append(
            [
                escape(entry.constraint),
                _stacked(wording.margin(entry).removeprefix("margin ")),
                f"{odds}<small>{_EVIDENCE[entry.evidence]}</small>",
                unpriced if price is None else _price(price, limits.get(entry.constraint)),
            ]
        )
    rows += [[escape(text), "binds", "certain", _price(p)] for text, p in prices.items()]
    if not rows:
        return ""
    note = (
        "The margin is the room to spare. The price is the gain in "
        f"{escape(wording.objective(result))} for each unit that the limit is loosened, for small "
        "changes."
    )
    if any(entry.evidence == "pooled" for entry in result.constraints):
        note += (
            " Margins that draw on the model too can differ from the outputs below, which do not."
        )
    header = ["Constraint", "Margin", "Chance it is met", "Price"]
    if result.objectives:  # a price is in the units of one objective
        return _table(header[:-1], (row[:-1] for row in rows))
    return f"{_table(header, rows)}<small>{note}</small>"


def _price(entry: Price, limit: float | None = None) -> str:
    if entry.price is None:
        return "not estimated"
    text = _stacked(wording.interval(Interval(mean=entry.price, low=entry.low, high=entry.high)))
    if not entry.price or not limit:
        return text
    # Nobody loosens a fill rate of 0.9 by a whole unit.
    step = 10.0 ** (math.floor(math.log10(abs(limit))) - 1)
    worth = f"about {number(entry.price * step, 2)} for each {number(step)}"
    return text if step == 1 else f"{text}<small>{worth}</small>"


def _outputs(result: Result) -> str:
    if len(result.outputs) == 1:
        return ""
    rows = (
        [_with_unit(result, name), wording.interval(value)]
        for name, value in result.outputs.items()
    )
    return _table(["Output", "Estimate (95% interval)"], rows)
