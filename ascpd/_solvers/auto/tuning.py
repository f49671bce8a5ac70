"""The constants of the default. Those of a descent are in src_cpp/methods/tuning.hpp.

Costs are in the units of `_data/costs.py`, in which a core does about 5e10 a second.
"""

# Iterations
CORE_SWEEPS = 20  # at most, in one iteration, so that a callback still sees the descent
BATCH_COST = 2e9  # of the iterations that may run without a return to Python
RELAXED_ITERATIONS = 100  # of the relaxed fit
RELAXED_COST = 1e9  # of as many of those as the first of ours runs
RELAXED_TOL = 1e-4
UNTIED_ITERATIONS = 1000  # of the fit that tied modes start from
CHEAP_TIES = 0.01  # of its objective

# Starts
DAMPING = 0.05  # so that no component commits itself while the others are still random
SPREADING_SWEEPS = 3

# One long mode
SLICES_PER_COMPONENT = 200  # in a sample, and never fewer than for ten components
THINNING = 8  # the mode must be this many times as long as the sample, and as the others together
THINNED_SWEEPS = 12  # the sample's fit may cost as much as this many full ones
FILLING_SWEEPS = 4  # for the long mode's rows, which one sweep solves only without holes

# Compression
COSTLY_CORE = 0.1  # of the tensor's size: then compressing takes several sweeps' work
STEEP_PROBE = 2e-2  # if the second sweep gains less, the rest is noise that no core can hold
FLAT_PROBE = 2e-4  # if it gains less, a given start was nearly done
DROPPED_SHARE = 0.03  # of the squared error so far, that each mode may drop
DROPPED_LIMIT = 0.3  # of the squared error now; beyond it, the tensor is compressed anew
STALE_SHARE = 0.05  # of the squared error; if more comes from a core's holes, they are refilled
MISLEADING_CORE = 0.85  # if the finish ends below this share of its squared error
MOST_FILLS = 4
SWEEPS_BEFORE_COPY = 3

# Corrections on a tangent
CORRECTION_TOL = 0.05  # times `tol`: what one leaves, the next would find, at the price of a read
CORRECTION_COST = 2  # full sweeps, that one may cost
SLOW_DECAY = 0.5  # of the last gain: beyond it, full sweeps and their momentum gain more a read
CORE_ROUNDING = 1e-6  # of the energy: float32 may leave a core's squared error that far out

# The descent before the search need not be as exact as the result.
DESCENT_TOL = 1e-5
CORE_TOL = 1e-3  # times a core sweep's share of a full one's cost: cheap sweeps go further
POLISH = 0.75  # times `tol` and the root of that share, at which the best descent leaves the core
LEAST_CORE_TOL = 1e-6

# The search
BUDGET = 2e9  # for tries without evidence
BUDGET_SWEEPS = 4  # or this many full sweeps, if that is more
EXACT_FIT = 1e-6  # a relative error that no other minimum could usefully beat
NEAR_TARGET = 1.01  # times the target: what a core lacks there is often only what it lost
NEAR_SWEEPS = 2  # full ones that may show it, before the search gets its turn
BETTER_MINIMUM = 1e-3  # a gain that gives every escape another chance
PRIOR_TRIAL_SWEEPS = 20  # in which a costly try under a prior must take the lead
LEAST_TRY_SWEEPS = 50  # or twice the first descent's, if that is more

# Swaps
POWER_ITERATIONS = 3
TRIALS_FOR_A_ZERO = 8  # at least; otherwise there are as many as components
MOST_SWAPS = 50  # in a row, for a model of terms, that each gain only a little
CLEAR_GAIN = 2  # times the cost of the component that is given up
ALIKE = 0.2  # the cosine above which two trials have found the same component

# Whitened starts
LARGEST_WHITENED = 2**22  # entries
WHITENING_ROUNDS = 2  # more even out the components more, and raise the noise
WHITENED_ITERATIONS = 60
WHITENED_TOL = 1e-3
FAR_BETTER = 0.05  # a gain that a longer descent would hardly have brought
CRAWL_SWEEPS = 150  # after these, then twice as many and so on, a descent pauses for a try
FIRST_PAUSE = 3600  # over the rank, if that is sooner: many components are apt to double up
CRAWL_COST = 4  # beyond the budget, a descent must have cost this many such tries to get one

# Random tries
PATIENCE = 3  # in a row, that find nothing better
NEW_COMPONENT = 0.01  # the size of one that is drawn anew, beside those of a random start

# Components that a term does not need
NOISE_MARGIN = 2  # times what one would gain from noise alone
ROUGH_COST = 4  # times that, which one may seem to be worth before the others have moved
TWINS = 0.98  # a cosine
PRUNING_SWEEPS = 200  # for the others to take over, or as many as the descent has had

# Counts
WIDE_SWEEPS = 25  # with twice the components, before they are merged
WIDE_STRIDE = 5  # of a start's, in an iteration
STRIDE_COST = 1e10  # or as many as cost this, if that is more
SPARE_COMPONENT = 0.1  # the size of one that joins a fitted model, beside those of a start
WIDENING_BUDGET = 5e10  # beyond the search's, since minima of counts differ by several percent
SCATTERED_COUNTS = 0.2  # at a lower relative error, they are as alike as those of least squares

# Least squares as a start for another loss
ROUGH_SWEEPS = 6  # that tell the outliers first
PLAIN_ITERATIONS = 60
PLAIN_TOL = 1e-4
LEAST_RATE = 0.05  # of a column's mean, times the relative error, that is added to it

# Newton's steps on a core
NEWTON_COST = 5e7  # of a full sweep; cheaper ones cost less than making a copy and its core
NEWTON_STEPS = 20  # at most
NEWTON_SWEEPS = 200  # on the core, in each
NEWTON_TOL = 0.5  # of those, times `tol`
NEWTON_GAIN = 30  # times `tol`, below which a step gains no more than the sweeps that it costs
NEWTON_MOMENTUM = 0.8  # at most
STEEPEST_FALL = 0.1  # of an entry of a model of counts, in a step

# Batches of fibers
COSTLY_SWEEP = 3e8  # a cheaper one is never sampled
SAMPLED_SHARE = 0.25  # of a full sweep's cost, up to which a sampled one pays
LARGEST_BATCH = 16  # times the least, where no full sweep could follow
BATCH_SWEEPS = 4  # in an iteration, after the first
BATCH_GAIN = 0.01  # of the objective, a sweep, below which the least batch is doubled

# Huber's threshold
CALIBRATING_SWEEPS = 3  # between looks at the residuals
STALE_THRESHOLD = 0.7  # if they call for less than this share of it, it is lowered at once
SETTLED_THRESHOLD = 0.97  # and likewise once the descent has settled
RISING_THRESHOLD = 1.05  # if they then call for more than this, it is raised
MOST_RAISES = 6  # so that it can't swing for ever
