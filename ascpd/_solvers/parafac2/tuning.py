"""The constants of PARAFAC2's solver. Costs are in the units of `_data/costs.py`."""

# Iterations
CORE_SWEEPS = 20  # in one, after the first few
ROUGH_TOL = 1e-5  # of a descent, before minima are compared
LEAST_SHARE = 0.01  # of `tol`, at which sweeps on the core stop
FLAT_PROBE = 2e-4  # if a given start's second sweep gains less, it has no need of the core
FILLING_ROUNDS = 3  # of the holes, before a model's profiles are read

# The search
DAMPING = 0.05
PATIENCE = 5  # tries in a row that find nothing better
TETHERED_PATIENCE = 2  # likewise under a constraint on the evolving mode, which leaves fewer minima
BETTER_MINIMUM = 1e-3  # of the objective
LEAST_TRY_SWEEPS = 100  # or twice the first descent's, if that is more
WINNING_TRY = 4  # times as many, for one that is ahead by then
BUDGET = 2e10
BUDGET_SWEEPS = 4  # or this many full sweeps, if that is more
EXACT_FIT = 1e-6  # a relative error that no other minimum could usefully beat
NEAR_TARGET = 1.01  # times the target: what a core lacks there is often only what it lost

# A constraint on the evolving mode. The penalty's strength is relative to the data's own weight.
UNTETHERED_TOL = 1e-3  # of the descent without it, which only serves as a start
UNTETHERED_ITERATIONS = 30
FIRST_STRENGTH = 0.1  # a weaker one lets components mix, which makes any profile positive
GROWTH = 1.5
USUAL_STRENGTH = 0.3  # beyond it, it grows that fast only while the gap fails to shrink
SHRINKING = 0.9
SLOW_GROWTH = 1.02  # so that no cycle can last
MOST_STRENGTH = 1e6
TETHERED_SWEEPS = 5  # between two steps of the multipliers
ROUGH_GAP = 1e-3
GAP = 1e-4  # between the constrained profiles and PARAFAC2's, as a share of their size
