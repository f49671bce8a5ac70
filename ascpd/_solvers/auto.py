"""The default method: extrapolated sweeps, on a compressed tensor for as long as that pays.

Its stages, of which docs/methods.md gives the reasons:

- probe: full sweeps tell whether a costly compression would pay, or a given start is nearly done.
- descend: sweeps on the core, or on the tensor if it is not compressed, until they stall.
- search: each iteration tries for a better local minimum, on clear evidence or while it is cheap.
- finish: full sweeps until `tol` is met.
"""

import math
from dataclasses import replace

import numpy as np

from ascpd._solvers import gauge, starts
from ascpd._solvers.base import Problem, Report, Solver, generator
from ascpd._solvers.descent import Descent
from ascpd._solvers.search import Search
from ascpd.constraints._plan import plan_constraints

_SWEEPS_PER_ITERATION = 20
_RELAXED_ITERATIONS = 100
_WHITENED_ITERATIONS = 60
_COSTLY_CORE = 0.1  # of the tensor's size: then compressing takes several sweeps' work
_DROPPED_SHARE = 0.03  # of the squared error so far, that compression may drop in each mode
_CORE_FLOOR = 5e-4  # a float32 core can't resolve a lower relative error


class AutoSolver(Solver):
    """An iteration is one full sweep, or about as much work on the core, or one try of a search."""

    def __init__(
        self, problem: Problem, factors: list[np.ndarray], seed: int, *, swaps_only: bool = False
    ) -> None:
        data = problem.data
        order = data.group.gather(data.order)[0]
        super().__init__(problem, factors, seed, order)
        self._descent = Descent(problem, self.model)
        self._search = Search(
            problem, self._descent, order, seed, None if swaps_only else _fit_whitened
        )
        self.method = self._descent.method
        self.notes = self._descent.notes
        # `checked` is the last error at which a core's model was tried on the whole tensor.
        self.notes.update(stage="begin", checked=1e300)

    def iterate(self, iteration: int) -> Report:
        notes = self.notes
        if notes["stage"] == "begin":
            self._begin()
        stages = {"probe": self._probe, "descend": self._descend, "search": self._try}
        settled = False
        if notes["stage"] in stages:
            stages[notes["stage"]]()
        else:
            settled = self._finish()
        error = notes["squared_error"]
        exact = (
            notes["full_sweeps"] > 0
            and not self._descent.compressed
            and self.problem.is_exact(error + notes["noise"])
        )
        return Report(error, notes["estimated"], settled or exact)

    def rough_fit(self, iterations: int) -> list[np.ndarray]:
        """The factors before the last stage, as a start for another fit."""
        self._start_descent()
        for iteration in range(iterations):
            self.iterate(iteration + 1)
            if self.notes["stage"] == "finish" or self._descent.target_in_sight():
                break
        return self.model.factors

    def _begin(self) -> None:
        problem, plan = self.problem, self._descent.plan
        if problem.given_start:
            self.notes.update(stage="probe", damped=False, random=False)
        elif problem.plan.has_penalty or any(
            spec.name != "interval" or gauge.is_lopsided_box(spec) for spec in problem.plan.specs
        ):
            self._start_relaxed()
            self._start_descent()
        elif plan.may_pay and plan.core_share > _COSTLY_CORE:
            self.notes["stage"] = "probe"
        else:
            self._start_descent()

    def _start_relaxed(self) -> None:
        """Start from a fit with signs as the only constraint. Imposed on random factors, structure
        locks in a poor minimum, and a penalty wipes out components before they fit anything."""
        problem = self.problem
        signs = ["nonnegative" if sign else None for sign in problem.plan.nonnegative]
        plan = plan_constraints(signs, problem.data.shape, problem.rank)
        plain = replace(problem, plan=plan, tol=1e-4)
        solver = AutoSolver(plain, starts.random_start(plain, generator(self.seed, 4)), self.seed)
        self.model.factors = gauge.constrain(problem, solver.rough_fit(_RELAXED_ITERATIONS))
        self.model.project()
        self.notes.update(age=solver.notes["age"], random=False)

    def _start_descent(self, allowance: float = 0.0) -> None:
        self.notes["stage"] = "descend"
        self._descent.use_core(allowance)

    def _allowance(self) -> float:
        """Rounded to a power of two, so that other starts can share the compression."""
        return math.ldexp(0.75, math.frexp(_DROPPED_SHARE * self.notes["squared_error"])[1])

    def _probe(self) -> None:
        notes = self.notes
        before = notes["objective"]
        self._descent.sweep()
        if notes["age"] < 2:
            return
        change = abs(before - notes["objective"]) - notes["noise"]
        if change > 2e-2 * abs(notes["objective"]):
            self._start_descent(self._allowance())
        elif self.problem.given_start and change <= 2e-4 * abs(notes["objective"]):
            self._search_or_finish()
        else:
            notes["stage"] = "descend"  # what is left is mostly noise, which a core can't hold

    def _descend(self) -> None:
        notes, descent = self.notes, self._descent
        if self._search.rescue():
            return
        sweeps = min(_SWEEPS_PER_ITERATION, math.ceil(descent.full_cost / descent.sweep_cost))
        settled = descent.run(sweeps)
        error = notes["squared_error"]
        if descent.dropped > 10 * _DROPPED_SHARE * error > 0:
            descent.use_core(self._allowance())  # what was dropped has come to matter
        elif settled and descent.compressed and self.problem.data.relative(error) < _CORE_FLOOR:
            descent.use_tensor()
        elif settled:
            notes["descent_cost"] = notes["age"] * descent.sweep_cost
            self._search_or_finish()

    def _try(self) -> None:
        self._search.try_next()
        self._search_or_finish()

    def _search_or_finish(self) -> None:
        notes, descent = self.notes, self._descent
        error = self.problem.data.relative(notes["squared_error"])
        promising = self._search.is_promising()
        notes["stage"] = "search" if promising else "finish"
        target = self.problem.target_error or 0
        if not promising:
            descent.use_tensor()
        elif descent.compressed and target < error < min(1.01 * target, notes["checked"]):
            notes["checked"] = error
            # A core that stalls just above the target often lacks only what compression lost.
            with descent.tentatively() as keep:
                descent.use_tensor()
                descent.sweep()
                if descent.target_in_sight():
                    notes["stage"] = "finish"
                    keep()

    def _finish(self) -> bool:
        self._descent.sweep()
        return self._descent.has_settled(self.problem.tol) and self.problem.tol > 0


def _fit_whitened(problem: Problem, rng: np.random.Generator) -> list[np.ndarray]:
    start = starts.random_start(problem, rng)
    solver = AutoSolver(problem, start, int(rng.integers(2**63)), swaps_only=True)
    return solver.rough_fit(_WHITENED_ITERATIONS)
