import math
import random

import numpy as np
import pytest

from rsmcore import StudyError, load_study
from rsmcore.study.expressions import parse_constraint, parse_objective
from rsmcore.study.formulas import Term

X = {"low": 0, "high": 10}
BASE = {"minimize": "cost", "budget": 100, "inputs": {"x": X, "y": X}}
VALUES = {"a": 1.5, "b": -0.7, "c": 3.0}
PYTHON = {"sqrt": math.sqrt, "log": math.log, "exp": math.exp} | VALUES
PIECES = """a b `c` 1 0 2.5 1e308 1e-320 + - * / ^ ** ( ( ) ) , <= >= < == = and or not % ` é
abs( min( log( sqrt( mean( std( quantile( cvar( prob( ,0.9) f(""".split()  # noqa: SIM905


def arithmetic(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "c", "2.0", "0.5", "3.0"])
    signs = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "({})", "-{}", "({})**2.0", "c**-b**2.0"]
    calls = ["abs({})", "min({}, {})", "max({}, {}, 1.0)", "sqrt({})", "log({})", "exp({})"]
    shape = rng.choice(signs + calls)
    return shape.format(*(arithmetic(rng, rng.randrange(depth)) for _ in range(2)))


def condition(rng, depth):
    if depth == 0:
        return rng.choice(["a >= 1.5", "a > 1.5", "(a + b) * 2 < c", "-1 <= b <= a - c", "c <= 3"])
    shape = rng.choice(["{} and {}", "{} or {}", "not {}", "({})", "not ({})"])
    return shape.format(*(condition(rng, rng.randrange(depth)) for _ in range(2)))


def test_formulas_and_conditions_have_the_values_that_python_gives_them():
    rng, compared = random.Random(1), 0
    for _ in range(400):
        text = condition(rng, 4)
        (term,) = parse_objective(f"prob({text})").terms
        assert term.each_run.evaluate(VALUES) == eval(text, dict(VALUES)), text
        text = f"z + {arithmetic(rng, 5)}"
        try:
            expected = eval(text, PYTHON | {"z": 0.0})
        except (ArithmeticError, ValueError):
            continue
        found = parse_objective(text.replace("**", "^")).evaluate(VALUES | {"z": np.zeros(2)})
        assert found == pytest.approx([expected] * 2, abs=1e-9), text
        compared += 1
    assert compared > 300


def test_any_text_is_read_or_refused_in_a_few_lines():
    rng, read = random.Random(2), 0
    for _ in range(1500):
        words = f"{arithmetic(rng, 3)} + prob( {condition(rng, 2)} ) <= 1".split()
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(words))
            words[at : at + rng.randrange(2)] = [rng.choice(PIECES)]
        try:
            constraints = parse_constraint(" ".join(words))
        except ValueError as error:
            assert type(error) is ValueError and len(str(error)) < 350
            assert str(error).endswith("^"), words
        else:
            read += 1
            assert all(math.isfinite(c.limit) and c.left.names for c in constraints)
    assert read > 20


def test_a_linear_formula_gives_its_weights():
    (mixture,) = parse_constraint("2*(a + b/4) - 1 == 2^2 - c")
    assert mixture.left.weights == {Term("a"): 2, Term("b"): 0.5, Term("c"): 1}
    assert (mixture.sense, mixture.limit) == ("==", 5)
    assert not parse_objective("a + b*c").is_linear


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("12 >= w * h", "w * h <= 12"),
        ("((flow - 12)/3)^2 + 1 <= 4", "((flow - 12)/3)^2 + 1 <= 4"),
        ("a/b <= 2*c", "a/b - 2*c <= 0"),
        ("1 - prob(`t 1` > 2 or b < 1) <= 0.25", "prob(t 1 > 2 or b < 1) >= 0.75"),
        ("quantile( wait,.95 ) <= 3", "quantile(wait, 0.95) <= 3"),
        ("or + not <= 3", "or + not <= 3"),
    ],
)
def test_labels(text, label):
    assert str(parse_constraint(text)[0]) == label


@pytest.mark.parametrize(
    ("text", "message", "place"),
    [
        ("ln(a) <= 1", "did you mean 'log'", "ln"),
        ("quantile(a, 95) <= 1", "between 0 and 1", ", 95"),
        ("cvar(a) <= 1", "needs a level", ") <="),
        ("max(3) <= a", "two values or more", "max"),
        ("prob(ok) >= 0.9", "needs a comparison", ") >="),
        ("prob(a == 1) >= 0.9", "give a range", "=="),
        ("mean((a - mean(a))^2) <= 1", "cannot stand inside mean", "mean(a)"),
        ("a <= 1 and b <= 2", "inside prob", "and"),
        ("mean(a <= 1) >= 0.9", "write prob", "<= 1"),
        ("a + sqrt(-1) <= 1", "no finite value", "sqrt"),
        ("(a + b <= 1", "bracket", "<="),
        ("a + " * 500 + "2 b <= 1", "write products with", "b <="),
    ],
)
def test_a_mistake_is_pointed_at(text, message, place):
    with pytest.raises(StudyError, match=f"^constraints: .*{message}") as caught:
        load_study(BASE | {"constraints": [text]})
    _, line, mark = str(caught.value).splitlines()
    assert line[mark.index("^") :].startswith(place)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constraints": ["x + wait == 1"]}, "'wait' is no input.*give a range"),
        ({"constraints": ["x * y == 1"]}, "not linear.*give a range"),
        ({"minimize": "cost <= 3"}, "minimize: an objective has no limit"),
        ({"inputs": {f"x{i}": X for i in range(5000)}}, "inputs: 5,000 is past the limit of 500"),
        ({"constraints": ["a <= 1"] * 5000}, "constraints: 5,000 is past the limit of 500"),
        ({"parallel": 10**6}, "parallel: 1,000,000 is past the limit of 10,000"),
        ({"budget": 10**400}, "budget: .* is past the limit of 1,000,000"),
        ({"inputs": {"x": {"values": range(10**6)}}}, "x.values: .* limit of 10,000"),
        ({"minimize": "(" * 20_000 + "a" + ")" * 20_000}, "past the limit of 20,000"),
        ({"minimize": "a" + "^a" * 5000}, "limit of 50 deep"),
        ({"minimize": "prob(" + "not " * 4000 + "a < 1)"}, "limit of 50 deep"),
    ],
)
def test_a_study_is_refused_in_a_few_words(change, message):
    with pytest.raises(StudyError, match=message) as caught:
        load_study(BASE | change)
    assert len(str(caught.value)) < 300


def test_long_and_deep_formulas_below_the_limits_are_worked_out():
    assert parse_objective("*".join(["a"] * 5000)).evaluate({"a": -1.0}) == 1
    assert parse_objective("abs(1 + " * 50 + "a" + ")" * 50).evaluate({"a": 1.0}) == 51
