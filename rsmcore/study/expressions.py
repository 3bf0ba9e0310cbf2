"""From the text of an objective or a constraint to formulas. It is parsed, never run as code."""

import math
import re
from dataclasses import replace
from functools import lru_cache
from typing import cast

from rsmcore.study.formulas import Constraint, Formula, Sense, Term
from rsmcore.study.limits import LONGEST_FORMULA, MOST_CONSTRAINTS
from rsmcore.study.parser import COMPARISONS, Named, Parser
from rsmcore.study.tokens import Tokens, shortened

_MIRRORED: dict[str, Sense] = {"<=": ">=", ">=": "<=", "==": "=="}


@lru_cache(maxsize=2 * MOST_CONSTRAINTS)
def parse_objective(text: str, named: Named = ()) -> Formula:
    """One name, or a formula such as `cost + 2*std(cost)`."""
    if 0 < len(text.strip()) <= LONGEST_FORMULA and not re.search(r"[-+*/()<>=`^]", text):
        if text.strip() not in dict(named):
            return Formula({Term(text.strip()): 1.0})
        text = f"`{text.strip()}`"
    parser = Parser(tokens := Tokens(text), named)
    objective = parser.labelled()
    if tokens.next.kind == "sign" and tokens.next.word in COMPARISONS:
        raise tokens.error("an objective has no limit; put that under constraints")
    parser.end()
    if not objective.parts:
        raise ValueError(f"{shortened(text)} names no input or output")
    return objective


@lru_cache(maxsize=2 * MOST_CONSTRAINTS)
def parse_formula(text: str, named: Named = ()) -> Formula:
    """A part of a formula that has been read before, which may be a bare number."""
    return Parser(Tokens(text), named).sum()


@lru_cache(maxsize=2 * MOST_CONSTRAINTS)
def parse_constraint(text: str, named: Named = ()) -> tuple[Constraint, ...]:
    """One constraint, or two for a range such as `1 <= a + b <= 3`."""
    parser = Parser(tokens := Tokens(text), named)
    left, constraints = parser.labelled(), []
    while sense := tokens.take(*COMPARISONS):
        place = tokens.row[tokens.at - 1].start
        if sense in "<>":
            raise tokens.error(f"write {sense}= in place of {sense}", place)
        right = parser.labelled()
        if not left.plus(right.times(-1)).parts:
            raise tokens.error("it names no input or output", place)
        constraints.append(found := _normalised(left, cast(Sense, sense), right))
        parser.finite(found.left.plus(Formula({}, found.limit)), place)
        left = right
    parser.end()
    if not constraints:
        raise tokens.error("it needs <= or >=, and a limit")
    return tuple(constraints)


def _normalised(left: Formula, sense: Sense, right: Formula) -> Constraint:
    difference = left.plus(right.times(-1))
    if (right.text or not difference.is_linear) and not left.parts:
        return Constraint(right, _MIRRORED[sense], left.constant)
    if (left.text or not difference.is_linear) and not right.parts:
        return Constraint(left, sense, right.constant)
    if difference.is_linear and (left.text or right.text):
        subtracted = f"({right})" if len(right.parts) > 1 and " " in str(right) else right
        return Constraint(replace(difference, text=f"{left} - {subtracted}"), sense, 0.0)
    first, *others = difference.parts.values()
    # A lone term keeps its own units, so that margins and prices read in them.
    divisor = math.copysign(1, first) if others else first
    left = Formula({part: weight / divisor for part, weight in difference.parts.items()})
    sense = sense if divisor > 0 else _MIRRORED[sense]
    return Constraint(left, sense, -difference.constant / divisor + 0.0)
