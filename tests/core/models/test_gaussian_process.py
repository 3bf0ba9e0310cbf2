"""The Gaussian process against scikit-learn's, and every analytic gradient against differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from statsmodels.discrete import discrete_model

from modelling import observed
from rsmcore.models.gaussian_process import fitting, likelihood, priors
from rsmcore.models.gaussian_process.data import TrainingData
from rsmcore.models.gaussian_process.kernel import Kernel, Suspicion
from rsmcore.models.gaussian_process.posterior import GaussianProcess
from rsmcore.models.noise import is_noise_free
from rsmcore.models.transform import BoxCox, Probit


def training(shared_seeds=False, k=3, points=18):
    rng = np.random.default_rng(1)
    x = rng.random((points, k))
    x = np.vstack([x, x[:4]])
    y = np.exp(np.sin(3 * x[:, 0]) + x[:, 1] * x[:, -1]) + 0.05 * rng.normal(size=len(x))
    seeds = np.arange(len(x)) // 5 if shared_seeds else None
    formulation, history = observed(x, y, seeds)
    return TrainingData.of(formulation, history, x[0])


def central_differences(function, at, step=1e-5):
    return [(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))]


def somewhere(data, binary=False):
    prior = priors.prior(data.space.size, len(data.ordered), binary)
    return prior, prior.mean + 0.4 * np.random.default_rng(2).normal(size=len(prior.mean))


@pytest.mark.parametrize(
    "shared_seeds, k, log_ratio", [(False, 3, 0.7), (True, 3, -0.7), (False, 22, 0.3)]
)
def test_the_gradient_of_the_log_posterior(shared_seeds, k, log_ratio):
    data = training(shared_seeds, k)
    y, (prior, at) = data.runs.y[:, 0], somewhere(data)
    at[priors.LOG_RATIO] = log_ratio
    loss = likelihood.continuous_loss(
        data, BoxCox.of(y).forward(y), Suspicion(*np.linspace((0, 1), (9, 0), len(data)).T)
    )
    expected = central_differences(lambda v: fitting.penalised(loss, prior, v)[0], at)
    assert fitting.penalised(loss, prior, at)[1] == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_the_gradient_of_the_probit_likelihood():
    data = training()
    at = somewhere(data, binary=True)[1]
    z, noise, _ = likelihood.probit_rows(data, Kernel(at), 1.0 * (data.runs.y[:, 0] > 2.5))
    loss = likelihood.probit_loss(data, z, noise)
    expected = central_differences(lambda v: loss(v)[0], at)
    assert loss(at)[1] == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.fixture
def twins():
    """Ours with only its constant, linear and Matérn parts, and scikit-learn's with the same."""
    data = training()
    y, parameters = data.runs.y[:, 0], np.zeros(len(somewhere(data)[1]))
    parameters[: priors.SCALARS] = -60
    parameters[[priors.LINEAR, priors.STATIONARY, priors.LENGTH_SCALE, priors.NOISE]] = np.log(
        [0.2, 0.3, 0.6, 0.004]
    )
    parameters[priors.LOG_RATIO] = 0
    ours = GaussianProcess(data, y, BoxCox.of(y), parameters)
    line = priors.LEVEL_VARIANCE + 0.2 * kernels.DotProduct(0.0, "fixed")
    kernel = line + 0.3 * kernels.RationalQuadratic(0.6 * (3 / 5) ** 0.5, alpha=2)
    runs = data.at(data.runs.x)
    z = (y - y.min()) / np.ptp(y) - priors.prior_mean(runs, False)
    return ours, GaussianProcessRegressor(kernel, alpha=0.004, optimizer=None).fit(runs.coded, z)


def test_the_posterior_is_that_of_scikit_learn(twins):
    ours, theirs = twins
    sites = ours.data.at(np.random.default_rng(3).random((7, 3)))
    mean, covariance = theirs.predict(sites.coded, return_cov=True)
    assert ours.mean(sites) - priors.prior_mean(sites, False) == pytest.approx(mean, abs=1e-7)
    assert ours.covariance(sites, sites) == pytest.approx(covariance, abs=1e-8)
    assert ours.predict(sites)[1] == pytest.approx(covariance.diagonal(), abs=1e-8)


def test_the_likelihood_is_that_of_scikit_learn(twins):
    ours, theirs = twins
    data, share = ours.data, ours.transform.forward(ours.y)
    value = likelihood.continuous_loss(data, share, Suspicion())(ours.kernel.parameters)[0]
    # Ours leaves out the constants, and pools replicates into means.
    value += (len(share) * np.log(2 * np.pi) + np.log(data.count).sum()) / 2
    assert -value == pytest.approx(theirs.log_marginal_likelihood_value_, abs=1e-3)


def test_leaving_a_row_out_is_as_fitting_without_it(twins):
    ours, theirs = twins
    data, kept = ours.data, ours.data.row != 5
    theirs.fit(theirs.X_train_[kept], theirs.y_train_[kept])
    expected = theirs.predict(data.sites.coded[[5]])[0] + priors.prior_mean(data.sites, False)[5]
    assert ours.left_out[0][5] == pytest.approx(expected, abs=1e-7)


def test_a_skewed_output_is_fitted_by_its_mean():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(0, 1, 8), 150)[:, None]
    y = np.exp(3 * x[:, 0] + 0.6 * rng.normal(size=len(x)))
    formulation, history = observed(x, y)
    data = TrainingData.of(formulation, history, x[600])
    model = fitting.fit(data, y, BoxCox.of(y))
    found = model.transform.inverse(model.mean(data.at(np.array([[0.5]]))))[0]
    assert found == pytest.approx(np.exp(1.5 + 0.6**2 / 2), rel=0.06)  # the median is 16% lower


def test_ones_and_zeros_give_their_probability():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(0, 1, 12), 40)[:, None]
    y = 1.0 * (rng.random(len(x)) < special.ndtr(4 * x[:, 0] - 2))
    formulation, history = observed(x, y)
    data = TrainingData.of(formulation, history, x[240])
    model = fitting.fit(data, y, Probit(0.0, 1.0))
    found = model.transform.inverse(model.mean(data.at(np.array([[0.25], [0.5], [0.75]]))))
    theirs = discrete_model.Probit(y, np.c_[np.ones(len(x)), x]).fit(disp=0)
    assert found == pytest.approx(theirs.predict([[1, 0.25], [1, 0.5], [1, 0.75]]), abs=0.06)


@pytest.mark.parametrize("name, power", [("sqrt", 0.5), ("log", 0), ("1/y", -1), ("1/y^2", -2)])
def test_a_named_transform_is_box_and_coxs(name, power):
    y = np.array([2.0, 3.0, 7.0, 11.0])
    expected = stats.boxcox(y, power)
    assert BoxCox.of(y, name).forward(y) == pytest.approx(
        (expected - expected[0]) / np.ptp(expected)
    )


def test_a_transform_keeps_the_digits_at_the_top_of_the_range_too():
    y = -np.logspace(0, 20, 5)
    transform = replace(BoxCox.of(y), log_ratio=-20 * np.log(10))
    assert transform.forward(y) == pytest.approx([1, 0.75, 0.5, 0.25, 0])
    assert transform.inverse(transform.forward(y)) == pytest.approx(y)


@pytest.mark.parametrize("log_ratio, power", [(0, 0), (4, 0), (-3, 0), (2, -1), (2, 0.5)])
def test_a_transform_has_its_inverse_and_slope_also_beyond_the_runs(log_ratio, power):
    transform = replace(BoxCox(5.0, 20.0), log_ratio=log_ratio, power=power)
    z = np.array([-0.4, 0.1, 0.5, 0.9, 1.3])
    assert transform.forward(transform.inverse(z)) == pytest.approx(z)
    expected = (transform.inverse(z + 1e-6) - transform.inverse(z - 1e-6)) / 2e-6
    assert transform.slope(z) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "x, y, expected",
    [
        ([1, 2, 3], [1.5, 2.5, 3.5], None),
        ([1, 1, 2], [1.5, 1.5, 2.5], None),
        ([1, 1, 2, 2], [1.5, 1.5, 2.5, 2.5], True),
        ([1, 1, 2, 2], [1.5, 1.5, 2.5, 2.6], False),
        ([1, 1, 2, 2, 3], [0, 0, 0, 0, 4.2], None),  # a plateau says nothing of the rest
    ],
)
def test_what_replicates_say_of_noise(x, y, expected):
    assert is_noise_free(np.array(x, float)[:, None], np.array(y, float)) is expected
