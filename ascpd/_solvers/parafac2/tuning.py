"""The constants of PARAFAC2's solver. Costs are in the units of `_data/costs.py`."""

# Iterations
CORE_SWEEPS = 20  # in one, after the first few
ROUGH_TOL = 1e-5  # of a descent, before minima are compared
FLAT_PROBE = 2e-4  # if a given start's second sweep gains less, it has no need of the core
FILLING_ROUNDS = 3  # of the holes, before a model's profiles are read

# The search
DAMPING = 0.05
PATIENCE = 3  # tries in a row that find nothing better
BETTER_MINIMUM = 1e-4  # of the objective
LEAST_TRY_SWEEPS = 100  # or twice the first descent's, if that is more
BUDGET = 1e10
BUDGET_SWEEPS = 4  # or this many full sweeps, if that is more
EXACT_FIT = 1e-6  # a relative error that no other minimum could usefully beat
NEAR_TARGET = 1.01  # times the target: what a core lacks there is often only what it lost

# A constraint on the evolving mode. The penalty's strength is relative to the data's own weight.
FIRST_STRENGTH = 0.01
GROWTH = 1.5
LEARNING_STRENGTH = 0.1  # from which the multipliers move
USUAL_STRENGTH = 1.0  # beyond it, it grows only while the gap fails to shrink
MOST_STRENGTH = 1e6
SHRINKING = 0.9
TETHERED_SWEEPS = 10  # between two steps of the multipliers
ROUGH_GAP = 1e-3
GAP = 1e-4  # between the constrained profiles and PARAFAC2's, as a share of their size
