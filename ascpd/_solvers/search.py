"""Tries for a better local minimum: on clear evidence, or while they are cheap."""

import math
from collections.abc import Callable

import numpy as np

from ascpd._solvers import escapes, gauge, starts, whitening
from ascpd._solvers.base import Problem, generator
from ascpd._solvers.descent import SAME_MINIMUM, WINDOW, Descent

_PATIENCE = 3  # tries in a row that find nothing better
_BETTER_MINIMUM = 1e-3
_CLEAR_GAIN = 2  # times the cost of the component that a swap gives up
_LEAST_GAIN = 0.02  # of the squared error
_BUDGET = 2e9  # or the cost of four full sweeps, if that is more
_WHITENING_ROUNDS = (2, 1, 4)
_SOUND = 300  # times the squared error: components worth this much are no merged ones
_FAR_BETTER = 0.05  # a gain that a longer descent would hardly have brought
_CRAWL_SWEEPS = 150  # after these, then twice as many and so on, a descent pauses for a try
_CRAWL_COST = 4  # the descent must also have cost this many such tries

ShortFit = Callable[[Problem, np.random.Generator], list[np.ndarray]]


class Search:
    """Its state is in the descent's `notes`. Without `short_fit`, it only swaps components."""

    def __init__(
        self,
        problem: Problem,
        descent: Descent,
        order: list[int],
        seed: int,
        short_fit: ShortFit | None,
    ) -> None:
        self._problem, self._descent, self._order, self._seed = problem, descent, order, seed
        self._short_fit = None if problem.given_start else short_fit
        self._can_swap = not problem.data.has_holes and len(problem.free_modes) == len(order)
        self._notes = descent.notes
        self._notes.update(
            tries=0,
            random_tries=0,
            whitened_tries=0,
            failures=0,
            search_cost=0.0,
            descent_cost=0.0,
            may_swap=self._can_swap,
            may_whiten=True,
            underfitted=False,  # whether the residual has shown a component that a swap missed
        )

    def is_promising(self) -> bool:
        """Whether another try is worth its cost, now that the descent has settled."""
        problem, notes = self._problem, self._notes
        if not problem.plan.has_penalty and problem.data.relative(notes["squared_error"]) <= 1e-6:
            return False
        return notes["may_swap"] or self._may_whiten() or self._may_draw()

    def try_next(self) -> None:
        """Make the most promising try."""
        if self._notes["may_swap"]:
            self._swap_component()
        elif self._may_whiten():
            # It leads every start to much the same place, and later ones should look elsewhere.
            self._try_whitened(_FAR_BETTER if self._problem.later_start else 0)
        else:
            self._try_random()

    def rescue(self) -> bool:
        """Try a whitened start if the descent is crawling. True if that has replaced it."""
        notes = self._notes
        age = notes["age"] / 2 ** notes["whitened_tries"]
        return (
            age >= _CRAWL_SWEEPS
            # A relaxed start is old at once, but has no objective to compare with yet.
            and len(notes["objectives"]) > WINDOW
            and age * self._descent.sweep_cost >= _CRAWL_COST * self._whitened_cost()
            and self._try_whitened(_FAR_BETTER)
        )

    def _try_whitened(self, margin: float) -> bool:
        """Descend from a fit of the whitened tensor. True if that ends far lower."""
        problem, notes, descent = self._problem, self._notes, self._descent
        tensor, short_fit = descent.small_tensor(whitening.LARGEST_SIZE), self._short_fit
        assert short_fit is not None
        rng, record = self._next_rng(), notes["objective"]
        rounds = _WHITENING_ROUNDS[notes["whitened_tries"] % len(_WHITENING_ROUNDS)]
        factors = whitening.whitened_start(
            problem, tensor, descent.factors, rounds, lambda plain: short_fit(plain, rng)
        )
        # Where this start is right, it is right at once. Elsewhere it is just one more start.
        trial = max(WINDOW, math.floor(_BUDGET / 4 / descent.sweep_cost))
        found = self._descend_from(factors, damped=False, margin=margin, trial=trial)
        notes["whitened_tries"] += 1
        notes["may_whiten"] = notes["objective"] < _lowered(record, _FAR_BETTER)
        if _is_better(found, _lowered(record, margin)):
            notes.update(failures=0, may_swap=self._can_swap, underfitted=False)
        elif _agree(found, record):
            notes["failures"] = _PATIENCE - 1
        return notes["may_whiten"]

    def _swap_component(self) -> None:
        """Trade the weakest component for one in the residual, if that is clearly the better.
        With such evidence a try needs no budget. A residual of mere noise rules out whitening."""
        problem, notes, factors = self._problem, self._notes, self._descent.factors
        rng, record, error = self._next_rng(), notes["objective"], notes["squared_error"]
        notes["may_swap"] = False
        vacancy = escapes.vacate_weakest(factors)
        if _CLEAR_GAIN * vacancy.cost >= error and not self._may_whiten():
            return
        columns, gain = escapes.missed_component(
            problem, self._descent.source(), factors, self._order, rng
        )
        if gain > max(_CLEAR_GAIN * vacancy.cost, _LEAST_GAIN * error):
            swapped = gauge.constrain(problem, vacancy.filled(columns))
            found = self._descend_from(swapped, damped=not problem.given_start)
            notes["may_swap"] = _is_better(found, record)
            notes["underfitted"] = not notes["may_swap"]
        elif gain < error * _rank_one_share_of_noise(problem.data.shape):
            notes["may_whiten"] = False

    def _try_random(self) -> None:
        """By turns, draw the weakest component anew, and all of them."""
        problem, notes = self._problem, self._notes
        record, anew = notes["objective"], notes["random_tries"] % 2 == 1
        factors = starts.random_start(problem, self._next_rng())
        if not anew:
            columns = [factor[:, 0] for factor in factors]
            columns[int(np.argmax(problem.plan.scale_free))] *= 0.01
            factors = escapes.vacate_weakest(self._descent.factors).filled(columns)
        found = self._descend_from(factors, random=anew)
        notes["random_tries"] += 1
        notes["failures"] += 1
        if _is_better(found, record):
            notes.update(failures=0, may_swap=self._can_swap)
        elif anew and _agree(found, record):
            notes["failures"] = _PATIENCE

    def _descend_from(
        self,
        factors: list[np.ndarray],
        *,
        random: bool = False,
        damped: bool = True,
        margin: float = 0,
        trial: float = math.inf,
    ) -> float:
        """Keep the result if it beats the best by `margin`, which it must do within `trial`
        sweeps. Returns the objective reached."""
        notes, descent = self._notes, self._descent
        rival, noise = _lowered(notes["objective"], margin), notes["noise"]
        sweeps = max(math.ceil(2 * notes["descent_cost"] / descent.sweep_cost), 5 * WINDOW)
        with descent.tentatively() as keep:
            descent.restart(factors, random=random, damped=damped)
            descent.run(sweeps, rival, trial)
            found, cost = notes["objective"], notes["age"] * descent.sweep_cost
            if found < rival - max(noise, notes["noise"]):
                keep()
        notes["search_cost"] += cost
        return found

    def _may_draw(self) -> bool:
        notes = self._notes
        return (
            self._short_fit is not None
            and notes["failures"] < _PATIENCE
            and notes["search_cost"] + notes["descent_cost"] <= self._budget()
        )

    def _may_whiten(self) -> bool:
        notes = self._notes
        if not notes["may_whiten"]:
            return False
        cost = self._whitened_cost()
        if notes["underfitted"]:
            return math.isfinite(cost)
        return (
            cost <= max(self._budget(), notes["descent_cost"] / 2)
            and escapes.vacate_weakest(self._descent.factors).cost < _SOUND * notes["squared_error"]
        )

    def _whitened_cost(self) -> float:
        """Of a try; infinite where there can be none."""
        if self._short_fit is None:
            return math.inf
        shape = self._descent.small_tensor(whitening.LARGEST_SIZE).core.shape
        if not whitening.can_whiten(self._problem, shape):
            return math.inf
        return (
            whitening.whitening_cost(shape, self._problem.rank) + WINDOW * self._descent.sweep_cost
        )

    def _budget(self) -> float:
        return max(_BUDGET, 4 * self._descent.full_cost)

    def _next_rng(self) -> np.random.Generator:
        self._notes["tries"] += 1
        return generator(self._seed, 3, self._notes["tries"] - 1)


def _rank_one_share_of_noise(shape: tuple[int, ...]) -> float:
    """About the most of white noise's energy that one component can take up."""
    return sum(map(math.sqrt, shape)) ** 2 / math.prod(shape)


def _lowered(objective: float, share: float) -> float:
    """A custom penalty can make an objective negative."""
    return objective * (1 - math.copysign(share, objective))


def _is_better(found: float, record: float) -> bool:
    return found < _lowered(record, _BETTER_MINIMUM)


def _agree(found: float, record: float) -> bool:
    return abs(found - record) <= SAME_MINIMUM * abs(record)
