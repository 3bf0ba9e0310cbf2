"""Validation, the choice of a model, and awkward data."""

import numpy as np
import pytest

from modelling import metamodel, observed
from rsmcore.models.base import CannotFit, Sample
from rsmcore.models.gaussian_process.data import thinned
from rsmcore.models.metamodel import FAMILIES
from rsmcore.models.polynomial import Polynomial
from rsmcore.models.selection import as_family, best_scale, choose, poor_fit
from rsmcore.models.validation import leave_r_out

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

X = np.random.default_rng(0).uniform(0, 1, (40, 2))
NOISE = np.random.default_rng(1).normal(size=40)


def test_folds_hold_the_root_of_the_points_and_each_point_once():
    folds = leave_r_out(49)
    assert [len(fold) for fold in folds] == [7] * 7
    assert sorted(np.concatenate(folds)) == list(range(49))


@pytest.mark.parametrize("seeds", [None, np.arange(80) // 4], ids=["own seeds", "shared"])
def test_replicates_are_held_out_together(seeds):
    """Each point's twin would predict it perfectly, though there is no pattern to learn."""
    twins = np.tile(NOISE, 2) + np.random.default_rng(2).normal(0, 0.001, 80)
    model, _ = choose(metamodel(np.tile(X, (2, 1)), twins, seeds=seeds))
    assert len(model.errors) == 40
    assert poor_fit("cost", model).startswith("No model predicts cost well")


def test_an_exponential_takes_the_log_and_errors_are_in_its_own_units():
    y = 1000 * np.exp(6 * X[:, 0] + X[:, 1] ** 2 + 0.02 * NOISE)
    model, table = choose(best_scale(metamodel(X, y)))
    (chosen,) = [score for score in table if score.chosen]
    assert chosen.transform == model.scale == "log"
    assert np.mean(np.abs(model.errors) / model.observed) == pytest.approx(0.02 * 0.8, rel=0.3)
    assert chosen.leave_one_out < metamodel(X, y, scale="none").score().leave_one_out
    assert {score.family for score in table} == set(FAMILIES)
    assert poor_fit("y", model) is None


def test_a_family_that_predicts_clearly_better_is_chosen():
    y = np.sin(8 * X[:, 0]) + 0.02 * NOISE
    model, _ = choose(metamodel(X, y), ["polynomial", "rbf"])
    assert model.family == "rbf"


def test_a_transformed_model_predicts_the_mean_and_not_the_median():
    x = np.tile(X[:20], (100, 1))
    y = np.exp(x[:, 0] - 0.5 + np.random.default_rng(0).normal(size=len(x)))
    model = metamodel(x, y, scale="log")
    assert model.expected(np.full((1, 2), 0.5))[0] == pytest.approx(np.exp(0.5), rel=0.1)


def plane(x):
    return 5 + x[:, 0] + 2 * x[:, 1]


AWKWARD = {
    "duplicates": (np.tile(X[:10], (2, 1)), plane),
    "near duplicates": (np.vstack([X[:10], X[:10] + 1e-13]), plane),
    "constant": (X[:10], lambda x: np.full(len(x), 0.1)),
    "zero": (X[:10], lambda x: np.zeros(len(x))),
    "failed runs": (X[:20], lambda x: np.where(x[:, 0] > 0.7, np.nan, plane(x))),
    "one point": (X[:1], plane),
    "two points": (X[:2], plane),
    "on a line": (X[:10, [0, 0]], plane),
    "more inputs than points": (X.reshape(8, 10), plane),
    "huge": (X[:10], lambda x: 1e90 * plane(x)),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_gives_each_family_a_fit_or_a_reason(case):
    x, function = AWKWARD[case]
    kriging = metamodel(x, function(x))
    _, table = choose(kriging)
    assert all(score.note or score.transform for score in table)
    assert all("points" in s.note or "constant" in s.note for s in table if s.note)
    for family in FAMILIES:
        mean, low, high = as_family(kriging, family).bounds(kriging.points, 2)
        assert mean == pytest.approx(kriging.observed, rel=0.15)
        assert np.all(low <= mean) and np.isfinite(high).all()


def test_more_coefficients_than_points_lowers_the_order_or_says_so():
    sample = Sample(X[:5], plane(X[:5]), np.ones(5))
    assert Polynomial(sample).predict(X) == pytest.approx(plane(X))
    with pytest.raises(CannotFit, match=r"order 2 has 6 coefficients.* there are 5"):
        Polynomial(sample, order=2)


def test_too_many_points_are_thinned_with_their_replicates_and_the_nearest_kept():
    _, history = observed(np.tile(X, (2, 1)), np.tile(NOISE, 2))
    kept = thinned(history, X[7], most=12)
    nearest = np.argsort(np.linalg.norm(X - X[7], axis=1))[:4]
    assert len(kept) == 24 and len(np.unique(kept.x, axis=0)) == 12
    assert all(len(kept.at(point)) for point in X[nearest])


@pytest.mark.parametrize("sign", [1, -1], ids=["minimised", "maximised"])
@pytest.mark.parametrize(("scale", "power"), [("sqrt", 2), ("1/y", -1), ("1/y^2", -0.5)])
def test_a_named_transform_straightens_its_own_curve(scale, power, sign):
    model = metamodel(X, (3 + 2 * X[:, 0] - 2 * X[:, 1]) ** power, "polynomial", scale, sign=sign)
    assert model.scale == scale
    assert model.expected(np.array([[0.75, 0.25]]))[0] == pytest.approx(4**power, rel=1e-4)
