"""Trust regions by themselves, with no model."""

import numpy as np
import pytest

import rsmcore
from rsmcore.formulation.space import Space
from rsmcore.methods.auto.regions import TrustRegion, distances, starts

REAL = np.ones(2, bool)


def space(**inputs):
    return Space.of(rsmcore.load_study({"minimize": "cost", "budget": 20, "inputs": inputs}))


def test_it_grows_after_a_full_step_and_shrinks_after_a_failure():
    region = TrustRegion.at(np.zeros(2), radius=1.0)
    assert region.resized(True, 1.0).radius == 2
    assert 0.5 < region.resized(True, 0.01).radius < 1
    assert region.resized(False, 1.0).radius == 0.5
    assert region.resized(False, 1.0, least=0.7).radius == 0.7


def test_it_turns_until_a_slanted_valley_is_round():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    hessian, region = turn.T @ np.diag([1.0, 400.0]) @ turn, TrustRegion.at(np.zeros(2))
    for _ in range(20):
        region = region.turned(region.axes @ hessian @ region.axes.T, 0.0, REAL)
    # At a determinant of 1, both curvatures are the geometric mean of 1 and 400.
    assert region.axes @ hessian @ region.axes.T == pytest.approx(20 * np.eye(2), abs=0.01)


def test_a_slope_turns_nothing_and_a_flat_direction_has_a_limit():
    region = TrustRegion.at(np.zeros(2))
    assert region.turned(np.zeros((2, 2)), 1.0, REAL).axes == pytest.approx(np.eye(2))
    for _ in range(30):
        region = region.turned(np.diag([0.0, 1.0]), 0.0, REAL)
    assert np.linalg.cond(region.axes) == pytest.approx(1000, rel=0.01)


def test_a_whole_number_keeps_its_own_axis():
    real = np.array([True, False, True])
    axes = TrustRegion.at(np.zeros(3)).turned(np.array([[5.0, 4], [4, 5]]), 0.0, real).axes
    assert axes[1].tolist() == axes[:, 1].tolist() == [0, 1, 0] and axes[0, 2] < 0


def test_two_categories_are_as_far_apart_as_the_ends_of_a_range():
    mixed = space(x={"low": 0, "high": 10}, rule={"values": ["a", "b", "c"]})
    others = np.array([[5.0, 0], [10, 0], [0, 1], [0, 2]])
    assert distances(mixed, np.zeros((1, 2)), others)[0].tolist() == [0.5, 1, 1, 1]


def test_a_new_region_starts_at_the_foot_of_a_basin_that_is_not_known():
    points = np.linspace(0, 1, 21)[:, None]
    merits = np.minimum.reduce([abs(points[:, 0] - at) + top for at, top in WELLS])
    rows = starts(space(x={"low": 0, "high": 1}), points, merits, np.array([[0.1]]))
    assert points[rows, 0] == pytest.approx([0.9, 0.5])


WELLS = (0.1, 0.0), (0.5, 0.04), (0.9, 0.02)
