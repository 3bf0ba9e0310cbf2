"""The allowance for a long upper tail, against the lognormal's own moments."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rsmcore
from rsmcore.formulation import Formulation
from rsmcore.formulation.history import history_of
from rsmcore.formulation.runs import Run
from rsmcore.inference import skewness

STUDY = {"minimize": "cost", "budget": 20, "inputs": {"x": {"low": 0, "high": 1}}}


def variation(limit, sigma):
    formulation = Formulation.of(rsmcore.load_study(STUDY | {"constraints": [limit]}))
    run = Run(
        run=0,
        iteration=1,
        purpose="confirm",
        inputs={"x": 0.5},
        seed=0,
        state="ok",
        outputs={"cost": 0, "load": 1},
    )
    runs = history_of(formulation, [run] * 400)
    loads = np.exp(sigma * stats.norm.ppf(np.linspace(0, 1, 402)[1:-1]))
    runs = replace(runs, y=formulation.normalised(np.c_[0 * loads, loads]))
    return skewness.variation(formulation, runs, np.array([0.5]))[1]


def test_the_variation_is_that_of_the_lognormal():
    expected = stats.lognorm.std(1.2) / stats.lognorm.mean(1.2)
    assert variation("load <= 3", 1.2) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("limit, sigma", [("load <= 3", 0.2), ("load >= 0.1", 1.2)])
def test_mild_noise_and_lower_limits_need_no_allowance(limit, sigma):
    assert variation(limit, sigma) == 0
