"""Every tuning constant of `auto`. Its models' priors are in `models/gaussian_process/priors.py`.

A step is the study's `step` for an input. Responses are on their models' scales, where the runs
reach from about 0 to 1. `python -m benchmarks.ablation` takes each heuristic out in turn.
"""

# The opening design
OPENING_RADIUS = 2.5  # its half-width, in steps
OPENING_SHARE = 1 / 6  # of the budget, up to which it gains spread points
TIGHT_BUDGET = 10  # with fewer runs than this for each slope, a spare corner is spread instead
HORIZON = 20.0  # the farthest that a spread or exploring run goes from the centre, in steps
MANY_INPUTS = 24  # beyond which only so many at a time get directions of their own
SCREENING_SHARE = 0.3  # of the budget, the most that their opening design takes

# The surrogate
FEWEST_TO_FIT = 5  # runs
RETRY = 1.25  # the growth of the runs after which a choice of model is made again
SCALE_EVIDENCE = 4.0  # by which other scales of the inputs must predict better, in log probability
MOST_SCALES_SINGLY = 8  # with more inputs in question, their scales all change together
PREDICTS_WELL = 0.8  # the cross-validated Q² from which a model is trusted; 1 - this is no signal
UNEXPLAINED = 0.02  # without noise, the most that a model which predicts the whole box may miss
FEWEST_FAR = 3  # runs far from the centre for each input, before that can be said

# The regions
FIRST_RADIUS = 3.75  # in steps
GROWTH = 2.0  # the radius over a successful step's length, and its divisor after a failure
FADING = 0.8  # the least that is left of the radius after a success
MOVED = 0.5  # a step shorter than this, in steps, counts as none
TURNING = 0.25  # the power of the curvatures by which the axes change in a round
SLOPE_WEIGHT = 0.1  # of the gradient beside the curvatures, so that a plain slope turns nothing
FLATTEST = 1e-2  # a smaller curvature than this share of the largest counts as this
MOST_ELONGATION = 1e3  # the longest axis over the shortest
APART = 0.15  # points this share of the ranges apart may lie in different basins
MOST_REGIONS = 12  # that are remembered

# Convergence
PATIENCE = 2  # rounds without a move
RESOLUTION = 5e-7  # without noise: what a region may still promise, as a share of the gain so far
WITHIN_NOISE = 0.2  # with noise: the same, as a share of one run's noise
CONTENDING = 0.1  # a region goes on while it promises this share of its lag behind the best
NEGLIGIBLE = 1e-4  # share of the gain so far that may be left at an optimum, with no `tolerance`
CLEAR = 2.5  # standard errors, from which a gain is not put down to chance

# The local step
BACK_OFF = 1.8  # standard errors added to each constraint, once the budget is spent
BACK_OFF_RAMP = 0.7  # before that and with noise, times the share of it spent to this power
SAFE_BACK_OFF = 6.0  # the same for a safe step
OPTIMISM = 1.0  # standard errors taken off the objective for a bold step
BACK_OFF_WEIGHT = 4.5  # the back-off's part in the regret; above the real one, as others overlap
WIDEST_NEIGHBOURHOOD = 0.35  # in which runs are sought, as a share of each range
LOCAL_NEIGHBOURHOOD = 0.8  # the same, as a share of the half-width of local models
ALTERNATIVE_LENGTHS = 0.55, 10  # on each direction, the ratio of one to the next, and their number
TOLERATED_VIOLATION = 0.02  # of a constraint without a price, or of the failure region
UNKNOWN = 0.3  # an optimum whose variance is above this share of one run's noise is run itself

# Rounds and seeds
ROUND_SHARE = 1 / 8  # a round's size, as a share of the runs so far
MOST_CHOICES = 24  # in a round; a larger round repeats each choice
LEAST_CORRELATION = 0.1  # of runs on one seed, below which they do not share it
FRESH_SEED_BONUS = 1.2  # a new seed is worth more than it seems, for the runs that can share it
PROBING_CHANCE = 0.2  # that a round shares a seed anyway, to see whether that has begun to pay

# The global step
EXPLORING_SHARE = 1 / 3  # of a round, at most
EXPLORING_UNTIL = 0.8  # of the budget, if there is noise and something is feasible
EXPLORING_PREMIUM = 3.0  # what it must promise over a run nearby, times the share of budget spent
ELSEWHERE_SHARE = 0.25  # of the runs, the most that go to other regions if there is noise
POOL = 100  # random points of each kind, of which the best is the start of a climb
GAP_POOL = 6  # random points for each gap that is filled
MOST_CLIMBS = 2  # in a round
RIM = 0.02  # of each range at either end, where outputs tend to explode, is not explored
LEVELS_TRIED = 4  # the most promising other categories, which are run beside a standing optimum

# What is left to gain
LIKELY = 0.75  # the quantile of the gain further on that can keep an answer from "consistent"
DOWNHILL = 0.03  # with noise, the largest such gain that does not
STOPPING_LEVEL = 0.975  # the probability with which the regret must be within the tolerance
FEWEST_TO_STOP = 6  # runs for each coefficient of a first-order model
