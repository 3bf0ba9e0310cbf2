"""The tuning constants of `auto`. Those of its models are in `models/gaussian_process/priors.py`.

A step is the study's `step` for an input. The span is the box that the runs fill. Responses are on
their models' scales, where the runs reach from about 0 to 1.
"""

# The opening design
OPENING_RADIUS = 2.5  # its half-width, in steps
HORIZON = 20.0  # the farthest that a spread or exploring run goes from the centre, in steps
TIGHT_BUDGET = 10  # with fewer runs than this for each slope, a spare corner is run afield instead
OPENING_SHARE = 1 / 6  # of the budget, up to which the opening design gains spread points

# Many inputs
MANY_INPUTS = 24  # beyond which only so many at a time get directions of their own
SCREENING_SHARE = 0.3  # of the budget, the most that their opening design takes

# The trust region
FIRST_RADIUS = 3.75  # in steps
LONGEST_FIRST_STEP = 10.0  # in steps, even if the opening design went farther
LEAST_RADIUS = 0.3  # in steps
GROWTH = 2.0  # of the radius, after a step to its edge
SHRINKAGE = 3.0  # the most by which the radius is divided in one round
LOCAL_RETRY = 1.25  # local models are tried again whenever the runs have grown by this factor
MOVED = 0.5  # a step shorter than this, in steps, counts as none

# The inputs' scales
SCALE_RETRY = 1.6  # others are tried whenever the runs have grown by this factor
SCALE_EVIDENCE = 4.0  # by which they must predict the runs better, in log probability
MOST_SCALES_SINGLY = 8  # with more inputs in question, they all change together

# The back-off from the constraints
SEARCH_MULTIPLE = 1.8  # standard errors added to each constraint, once the budget is spent
SEARCH_RAMP = 0.7  # before that, times the share of the budget spent to this power

# Rounds
ROUND_SHARE = 1 / 8  # a round's size, as a share of the runs so far
LATE_ROUND_SHARE, LATE_ROUNDS = 1 / 5, 200  # the same, from this many runs on
MOVING_ROUNDS = 0.5  # before that, rounds are smaller by this factor while the optimum moves
MOST_CHOICES = 48  # in a round; a larger round repeats each choice
MOST_PENDING = 48  # runs under way that a choice allows for; they stand for any others
NEGLIGIBLE = 1e-6  # a gain that is not worth a run, where there is no noise
UNTRIED = 0.5  # an optimum this many steps from every run is run itself
UNKNOWN = 0.3  # so is one whose variance is above this share of one run's noise
IDLE_MARGIN = 5e-5  # without noise, so is one whose constraints' errors cost more than this

# The value of a run near the optimum
BACK_OFF_WEIGHT = 4.5  # in standard errors; above the real back-off, as other regrets overlap
BACK_OFF_RAMP = 0.3  # times the share of the budget spent to this power, as the optimum still moves
WIDEST_NEIGHBOURHOOD = 0.35  # in which such runs are sought, as a share of each range
LOCAL_NEIGHBOURHOOD = 0.8  # the same, as a share of the half-width of local models
ALTERNATIVE_LENGTHS = 0.55, 8  # on each direction, the ratio of one to the next, and their number
NOISE_FREE_LENGTHS = 0.4, 10  # the same without noise, where far smaller steps can be resolved
TOLERATED_VIOLATION = 0.02  # of a constraint without a price, or of the failure region

# Common random numbers
LEAST_CORRELATION = 0.1  # of runs on one seed, below which they do not share it
FRESH_SEED_BONUS = 1.2  # a new seed is worth more than it seems, for the runs that can share it
PROBING_CHANCE = 0.2  # that a round shares a seed anyway, to see whether that has begun to pay

# Exploration, by expected improvement
EXPLORING_SHARE = 1 / 3  # of a round, at most
LEVELS_TRIED = 4  # the most promising other categories, which are run beside a standing optimum
OTHER_STARTS = 10  # remote points, from a random one of which the models are solved optimistically
OPTIMISM = 1.0  # standard errors taken off the objective, to find where it may be lower
EXPLORING_UNTIL = 0.8  # of the budget, unless nothing is feasible yet
EXPLORING_PREMIUM = 3.0  # what it must promise over a run nearby, times the share of budget spent
SERIAL_EXPLORING_CHANCE = 0.4  # that a round of one run may explore
APART = 0.15  # a run explores if it lies this share of the span from the optimum
REMOTE = 0.3  # good runs that lie this far off get candidates of their own
RIM = 0.02  # of each range at either end, where outputs tend to explode, is not explored
REPULSION = 0.25  # the width of the dip around a chosen point, as a share of the explored box
BASIN_WIDTH = 0.1  # of a narrow basin that one very good run may mark, as a share of the span

# Starting afresh, in the largest gaps between the runs
RESTART_SHARE = 0.5  # of a round
NO_SIGNAL = 0.2  # an objective whose cross-validated Q² is below this gives no direction
STUCK = 3  # rounds without a move, after which an infeasible search is stuck

# What is left to gain
ANYWHERE = 100  # random points at which the optimum might lie instead
DOWNHILL_LEVEL = 0.75  # the quantile of the gain on the way to the optimistic optimum
DOWNHILL = 0.03  # if that is larger, the answer is not called consistent with an optimum
PREDICTS_WELL = 0.8  # the objective's cross-validated Q², below which no search stops early
STOPPING_LEVEL = 0.975  # the probability with which the regret must be within the tolerance
SETTLED = 2  # rounds in a row in which it must be
FEWEST_TO_STOP = 6  # runs for each coefficient of a first-order model

# Replicates
NEARLY_MET = 0.12  # a lucky run that misses a constraint by more than this is not made again
LUCKY = 4.0  # standard deviations by which a run must beat the optimum to be made again

# The shape of a trust region
TURNING = 0.25  # the power of the curvatures by which its axes change in a round
FLATTEST = 1e-2  # a smaller curvature than this share of the largest counts as this
MOST_ELONGATION = 1e3  # its longest axis over its shortest
