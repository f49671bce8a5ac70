"""The one loop over the ways out of a poor minimum: descend from a proposal, keep the better."""

from collections.abc import Sequence
from dataclasses import dataclass

from ascpd import _native
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.clues import Clues
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.escapes import Escape, Proposal
from ascpd._solvers.auto.workspace import Workspace
from ascpd._solvers.base import Problem
from ascpd._solvers.starts import Origin
from ascpd._util.random import generator


@dataclass
class Tally:
    """The search's state."""

    tries: list[int]  # for each escape
    failures: list[int]  # of those, since the last better minimum
    spent: float = 0.0
    descent_sweeps: int = 0  # that the first descent took
    next_rescue: int = tuning.CRAWL_SWEEPS  # the descent's age


class Search:
    """The escapes are tried in their order."""

    def __init__(
        self, problem: Problem, space: Workspace, origin: Origin, escapes: Sequence[Escape]
    ) -> None:
        self._problem, self._space, self._origin, self._escapes = problem, space, origin, escapes
        self.tally = Tally([0] * len(escapes), [0] * len(escapes))
        self._latest: Clues | None = None  # they hold for as long as every try fails

    def try_next(self, best: Descent) -> Descent | None:
        """Make the first try that is worth its cost, if any, and return the better descent."""
        problem, tally = self._problem, self.tally
        exact = best.error <= tuning.EXACT_FIT or best.squared_error <= problem.negligible_error
        if exact and not problem.plan.has_penalty:
            return None
        clues, self._latest = self._latest or self._clues(best), None
        budget = max(tuning.BUDGET, tuning.BUDGET_SWEEPS * self._space.full_cost)
        budget -= tally.spent
        for number, escape in enumerate(self._escapes):
            if tally.failures[number] < escape.patience and escape.is_worth_trying(clues, budget):
                better = self._try(number, clues)
                self._latest = clues if better is best else None
                return better
        return None

    def sweeps_to_rescue(self, descent: Descent) -> int:
        """How long a descent may run before it counts as crawling."""
        return max(self.tally.next_rescue - descent.age, 1)

    def rescue(self, descent: Descent) -> Descent | None:
        """If the descent crawls, make a try that is cheap beside it, and return the better."""
        if descent.age < self.tally.next_rescue:
            return None
        self.tally.next_rescue *= 2
        clues, budget = self._clues(descent), descent.age * descent.sweep_cost / tuning.CRAWL_COST
        for number, escape in enumerate(self._escapes):
            if escape.rescue_cost(clues) <= budget:
                return self._try(number, clues, tuning.FAR_BETTER)
        return None

    def _clues(self, descent: Descent) -> Clues:
        cost = self.tally.descent_sweeps * descent.sweep_cost
        return Clues(self._problem, self._space, descent, cost, self._origin)

    def _try(self, number: int, clues: Clues, margin: float = 0) -> Descent:
        tally, best, paused = self.tally, clues.descent, margin > 0
        rng = generator(self._origin.seed, 3, sum(tally.tries))
        proposal = self._escapes[number].propose(clues, tally.tries[number], rng)
        margin = max(margin, proposal.margin)
        found = self._descend(proposal, best, margin)
        tally.tries[number] += 1
        tally.spent += found.age * found.sweep_cost

        lead, size = found.score.lead_over(best.score), best.score.size
        if lead > (margin + tuning.BETTER_MINIMUM) * size:
            tally.failures = [0] * len(tally.failures)
        elif not paused:
            if proposal.independent and abs(lead) <= _native.SAME_MINIMUM * size:
                # The minimum is confirmed, so each other escape is left with one try.
                pairs = zip(tally.failures, self._escapes, strict=True)
                tally.failures = [max(failed, escape.patience - 1) for failed, escape in pairs]
            tally.failures[number] += 1
        noise = max(found.score.misfit.noise, best.score.misfit.noise)
        # In the same minimum, the settled descent is worth more than a slightly lower one.
        return found if lead > max(margin, _native.SAME_MINIMUM) * size + noise else best

    def _descend(self, proposal: Proposal, best: Descent, margin: float) -> Descent:
        level = best.level._replace(single=True)
        descent = Descent(self._problem, self._space, proposal.factors, level, proposal.maturity)
        sweeps = max(2 * self.tally.descent_sweeps, tuning.LEAST_TRY_SWEEPS)
        descent.run(sweeps, descent.rough_tol, _native.Rival(best.score, margin, proposal.trial))
        return descent
