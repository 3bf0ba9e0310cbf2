"""The hyperparameters of the Gaussian process, and what is believed of them before any run.

Responses are transformed to about [0, 1], and inputs coded to a span of 1, so one set of priors
serves every study.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsmcore.models.gaussian_process.data import Sites
from rsmcore.types import Array

# Places in the vector of hyperparameters. All are logarithms or logits.
LINEAR, SQUARE, LOG_LOW, LOG_HIGH, SPLINE = range(5)  # variances of each input's own terms
SHARED = 5  # the variance of the curve that all inputs share, over that of each one's own
INTERACTION, STATIONARY, LENGTH_SCALE = range(6, 9)
NOISE, LACK_OF_FIT, OUTLYING, JUMP = range(9, 13)  # variances by which a run departs from the mean
SEED_CORRELATION, SEED_DECAY = range(13, 15)  # of runs on one seed, and its fall with distance
LOG_RATIO = 15  # of the output transform
SCALARS = 16
# Four blocks follow, each with a value for every column.
RELEVANCE, INVERSE_LENGTH, NOISE_SLOPE, RIDGE = range(4)
BLOCKS = 4

LEAST_NOISE = -25.0
LEVEL_VARIANCE = 1.0
MANY_COLUMNS = 20  # beyond which a few are expected to matter far more than the rest
GREATEST_RELEVANCE = 5.0  # of one of those few
RIDGE_PENALTY = 0.3  # for each column, times log(1 + the ridge's squared length)
LONGEST_RIDGE = 60.0  # in each column; a longer one would pass for noise


class Prior(NamedTuple):
    """Independent normal priors. They are weak, except on what differs from input to input."""

    mean: Array
    sd: Array


@functools.cache
def prior(k: int, columns: int, binary: bool = False, noise_free: bool = False) -> Prior:
    """Variances fall, and lengths grow, with the number of inputs k (Hvarfner et al. 2024)."""
    scalars = {
        LINEAR: (math.log(0.7 / k), 1.5),
        SQUARE: (math.log(1 / k), 2.0),
        SPLINE: (math.log(0.05 / k), 2.5),
        LOG_LOW: (math.log(0.03 / k), 2.5),
        LOG_HIGH: (math.log(0.01 / k), 2.5),
        SHARED: (math.log(0.5), 1.2),
        INTERACTION: (math.log(1.5 / k**2), 2.5),
        STATIONARY: (math.log(0.01), 2.5),
        LENGTH_SCALE: (math.log(0.45 * math.sqrt(k)), 0.6),
        NOISE: (LEAST_NOISE, 2.0) if noise_free else (math.log(0.003), 3.5),
        LACK_OF_FIT: (math.log(1e-4), 3.5),
        OUTLYING: (math.log(1e-4), 3.5),
        JUMP: (math.log(1e-6), 4.0),
        SEED_CORRELATION: (0.5, 2.5),
        SEED_DECAY: (0.0, 1.5),
        LOG_RATIO: (0.0, 1.0),
    }
    mean, sd = np.array([scalars[place] for place in range(SCALARS)]).T
    if columns > MANY_COLUMNS:  # these make up for relevances that are all large or all small
        sd[[LINEAR, SQUARE, SPLINE, LOG_LOW, LOG_HIGH, INTERACTION, LENGTH_SCALE]] *= 2
    if binary:  # ones and zeros say too little to overrule a prior
        sd = np.minimum(sd, 1.0)
        mean[[LINEAR, LACK_OF_FIT]] = math.log(2 / k), -20
    by_column = np.repeat([0.7, 0.5, 0.8, 1.0], columns)
    return Prior(np.r_[mean, np.zeros(BLOCKS * columns)], np.r_[sd, by_column])


def blocks(parameters: Array) -> Array:
    """A view (BLOCKS, columns) of the hyperparameters that differ from column to column."""
    return parameters[SCALARS:].reshape(BLOCKS, -1)


def prior_mean(sites: Sites, binary: bool) -> Array:
    """A shallow bowl, since the corners of a region are seldom its best part."""
    return np.asarray(bowl_depth(binary) * (sites.bowl - 0.1) + (0.0 if binary else 0.5))


def bowl_depth(binary: bool) -> float:
    return 2.4 if binary else 1.2
