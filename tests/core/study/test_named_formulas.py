"""`[formulas]` and `[units]`."""

import pytest

import rsmcore
from rsmcore import StudyError
from rsmcore.study.loading import parse_study

BOX = {"a": {"low": 1, "high": 3}, "b": {"low": 1, "high": 3}}


def study(formulas, **keys):
    return {"minimize": "cost", "budget": 24, "inputs": BOX, "formulas": formulas} | keys


def test_a_name_stands_for_its_formula_in_brackets():
    found = rsmcore.load_study(study({"s": "a + b", "t": "2*s - cost"}, minimize="t / s"))
    assert found.objective.evaluate({"a": 1, "b": 3, "cost": 2}) == (2 * 4 - 2) / 4
    assert (str(found.objective), found.outputs) == ("t / s", ["cost"])


@pytest.mark.parametrize(
    ("text", "label", "excess"),
    [
        ("mass <= 9", "mass <= 9", -1),
        ("9 <= mass", "mass >= 9", 1),
        ("2*mass <= 9", "2*mass <= 9", 7),
        ("mass <= a + b", "mass - (a + b) <= 0", 5),
    ],
)
def test_a_limit_keeps_the_name_and_its_units(text, label, excess):
    given = study({"mass": "3*a + b + 3"}, constraints=[text])
    (constraint,) = parse_study(given).input_constraints
    assert (str(constraint), constraint.excess({"a": 1, "b": 2})) == (label, excess)


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        ({"cost": "cost + 1"}, "defined by itself"),
        ({"p": "q", "q": "2*p"}, "formulas.p: 'p' is defined by itself"),
        ({"a": "b"}, "inputs.a has that name"),
        ({"p": "a +"}, "formulas.p: it ends where"),
        ({"p": "std(cost)", "q": "std(p)"}, "cannot stand inside"),
        ({f"f{i + 1}": f"f{i} * f{i}" for i in range(40)}, "past the limit"),
    ],
)
def test_mistakes_are_named(formulas, words):
    with pytest.raises(StudyError, match=words):
        rsmcore.load_study(study(formulas))


def test_the_result_shows_each_under_its_name_and_with_its_unit():
    formulas = {"mass": "3*a + b", "load": "stress * a", "unknown": "nothing + 1"}
    given = study(formulas, minimize="mass", constraints=["stress <= 2"], units={"mass": "kg"})
    result = rsmcore.optimize(lambda a, b: {"stress": 6 / (a * b)}, given)
    assert result.objective == "mass"
    assert result.outputs["mass"].mean == pytest.approx(6, rel=0.02)  # at a = 1, b = 3
    assert result.outputs["load"].mean == pytest.approx(6 / result.inputs["b"])
    assert "unknown" not in result.outputs
    assert " kg\n" in str(result)
