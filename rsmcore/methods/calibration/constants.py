"""Every tuning constant of the search. Lengths are in the study's steps; gains in chi-square."""

# The opening, and new regions
OPENING = 1.0  # points spread over the ranges, for each coefficient of a linear model
INNER = 0.75  # the share of each range that they span: at the bounds, simulators often fail
FIRST_RADIUS = 3.0
MOST_RADIUS = 8.0
LEAST_RADIUS = 1e-8
FRUITLESS = 2  # further regions that must find nothing better, after a fit that looks right
FRUITLESS_IF_WRONG = 8  # and after one that does not
FRUITLESS_IN_NOISE = 2  # and where noise hides which it is
REJOINED = 0.05  # the share of the ranges within which a region has found a known optimum again
MOST_OPTIMA = 24  # that are remembered
TIED = 0.04  # optima that differ by less fit alike
ROUNDS_WANTED = 24  # a round is made smaller than `parallel` where the budget would not give these

# A step (Nocedal and Wright 2006, algorithm 4.1)
POOR, GOOD = 0.1, 0.6  # the gain that a step made, over the gain that the model promised
GROWTH = 2.0
SHRINKING = 0.5
TURN = 1.0  # times the sum of squares: a curvature below this does not turn the region
NEAR = 3.0  # radii within which a run counts towards the slopes
POISED = 0.15  # the runs must reach this share of the radius in every direction
SPACING = 0.5  # of the radius: how far out a run goes that only serves the slopes
MOST_POINTS = 60  # in a model, besides two for each input; with noise, five times as many
BACK_OFF = 2.0  # standard errors of the model that a step keeps from a limit

# Convergence
SETTLED = 0.01  # the gain below which a fit has converged: a tenth of a standard deviation
ROUGHLY = 0.02  # the same for a region that is no contender, as a share of its excess
PLAUSIBLE = 1e-3  # the p-value above which a fit looks right
STENCIL = 1.0  # standard deviations from the answer at which its slopes are measured
WIDEST_STENCIL = 0.1  # and the most in steps, where the data says little
BALANCE = 5.0  # the most by which one of its axes may change the residuals more than another
LEAST_STENCIL = 0.1  # standard deviations, below which it is not shrunk for that

# A simulator whose outputs are rough, as when they are rounded or a solver has a tolerance
SMOOTH = 1e-5  # the roughness's variance, summed over the residuals, up to which it is ignored
FLAT_WITHIN = 10.0  # standard deviations within which runs are searched for it
BEND = 0.005  # times the squared distance: how far smooth residuals may leave their plane
ABOVE_ROUGHNESS = 12.0  # times it, by which the residuals should change across the stencil
SMOOTHING = 1.0  # its variance over the curvature's, across the stencil
SIDE = 0.75  # of the stencil: a run this near one of its ends stands for it
ROUGH_ROUNDS = 5  # the most that a region gets there

# A simulator with noise
NEGLIGIBLE = 1e-3  # the noise's variance, summed over the residuals, up to which it is ignored
SEARCH_SHARE = 0.35  # of the budget, for finding the basin; the rest averages the noise out
LOST_IN_NOISE = 0.3  # the radius at which a region's single runs no longer show the way
LUCK = 3.0  # times its own sum of squares, by which a region must beat the others
SIGNAL = 1.5  # times the noise, by which the residuals should change across the design
WIDEST_DESIGN = 2.0
ROUND_SHARE = 0.15  # of the runs so far, in a round
PRECISE = 0.02  # the noise's share of each input's variance at which more runs are not worth it
REACH = 2.0  # half-widths of the design by which its centre may move in a round
WITHIN = 3.0  # and those within which a run counts
FEWEST_TO_STOP = 6  # points for each coefficient of a linear model
