"""The one loop over the ways out of a poor minimum: descend from a proposal, keep the better."""

import math
from collections.abc import Sequence

from ascpd import _native
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.escapes import Escape
from ascpd._solvers.auto.evidence import Evidence
from ascpd._solvers.auto.term_evidence import TermEvidence
from ascpd._solvers.auto.workspace import Workspace
from ascpd._solvers.base import Problem
from ascpd._solvers.starts import Origin
from ascpd._solvers.terms_problem import TermsProblem
from ascpd._util.jobs import Task
from ascpd._util.random import generator


class Search:
    """The escapes are tried in their order."""

    def __init__(
        self, problem: Problem, space: Workspace, origin: Origin, escapes: Sequence[Escape]
    ) -> None:
        self._problem, self._space, self._origin, self._escapes = problem, space, origin, escapes
        self.descent_sweeps = 0  # that the first descent took
        self._tries = [0] * len(escapes)
        self._failures = [0] * len(escapes)  # of those, since the last better minimum
        self._spent = 0.0
        early = max(tuning.FIRST_PAUSE // problem.rank, _native.WINDOW)
        self._next_rescue = min(tuning.CRAWL_SWEEPS, early)  # the descent's age
        self._latest: Evidence | None = None  # it holds for as long as every try fails

    def begin_again(self, *, with_the_budget: bool = False) -> None:
        """Give every escape another chance."""
        if with_the_budget:
            self._spent = 0.0
        self._failures, self._latest = [0] * len(self._escapes), None

    def forget(self) -> None:
        """Free what it knows of the best descent."""
        self._latest = None

    def try_next(self, best: Descent, on_evidence: bool) -> Task[Descent | None]:
        """Make the first try that is worth its cost, if any, and return the better descent."""
        problem = self._problem
        exact = best.error <= tuning.EXACT_FIT or best.squared_error <= problem.negligible_error
        if exact and not problem.plan.has_penalty:
            return None
        evidence = self._latest = self._latest or self._evidence(best)
        budget = max(tuning.BUDGET, tuning.BUDGET_SWEEPS * self._space.full_cost) - self._spent
        budget = -math.inf if on_evidence else budget
        for number, escape in enumerate(self._escapes):
            if self._failures[number] < escape.patience and escape.is_worth_trying(
                evidence, budget
            ):
                better = yield from self._try(number, evidence)
                self._latest = evidence if better is best else None
                return better
        self._latest = evidence if on_evidence else None
        return None

    def sweeps_to_rescue(self, descent: Descent) -> int:
        """How long a descent may run before it counts as crawling."""
        return max(self._next_rescue - descent.age, 1)

    def rescue(self, descent: Descent) -> Task[Descent | None]:
        """If the descent crawls, make a try that is cheap beside it, and return the better."""
        if descent.age < self._next_rescue:
            return None
        self._next_rescue *= 2
        evidence = self._evidence(descent)
        budget = descent.age * descent.sweep_cost / tuning.CRAWL_COST
        for number, escape in enumerate(self._escapes):
            if escape.rescue_cost(evidence) <= budget:
                return (yield from self._try(number, evidence, tuning.FAR_BETTER))
        return None

    def _evidence(self, descent: Descent) -> Evidence:
        cost = self.descent_sweeps * descent.sweep_cost
        kind = TermEvidence if isinstance(self._problem, TermsProblem) else Evidence
        return kind(self._problem, self._space, descent, cost, self._origin)

    def _try(self, number: int, evidence: Evidence, margin: float = 0) -> Task[Descent]:
        best, paused = evidence.descent, margin > 0
        rng = generator(self._origin.seed, 3, sum(self._tries))
        proposal = yield from self._escapes[number].propose(evidence, self._tries[number], rng)
        margin = max(margin, proposal.margin)
        level = best.level._replace(single=True)
        found = Descent(self._problem, self._space, proposal.factors, level, proposal.kind)
        sweeps = max(2 * self.descent_sweeps, tuning.LEAST_TRY_SWEEPS)
        trial = proposal.trial
        if self._problem.learns_prior:  # any descent then creeps past the best, given the time
            trial = min(trial, max(tuning.PRIOR_TRIAL_SWEEPS, tuning.BUDGET // found.sweep_cost))
        rival = _native.Rival(best.score, margin, trial)
        yield from found.run(sweeps, found.rough_tol, rival)
        self._tries[number] += 1
        self._spent += found.age * found.sweep_cost

        lead, size = found.score.lead_over(best.score), best.score.size
        if lead > (margin + tuning.BETTER_MINIMUM) * size:
            self.begin_again()
        elif not paused:
            if proposal.independent and abs(lead) <= _native.SAME_MINIMUM * size:
                # The minimum is confirmed, so each other escape is left with one try.
                pairs = zip(self._failures, self._escapes, strict=True)
                self._failures = [max(failed, escape.patience - 1) for failed, escape in pairs]
            self._failures[number] += 1
        noise = max(found.score.misfit.noise, best.score.misfit.noise)
        # In the same minimum, the settled descent is worth more than a slightly lower one.
        return found if lead > max(margin, _native.SAME_MINIMUM) * size + noise else best
