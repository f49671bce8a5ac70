"""Each method as a sequence of full iterations, over the steps and sweeps of the C++ side."""

from collections.abc import Callable
from functools import partial

from ascpd._methods import ASCPD, NALS, Sampled
from ascpd._solvers.auto.solver import AutoSolver
from ascpd._solvers.auto.workspace import Cores, Workspace
from ascpd._solvers.base import Problem, Solver
from ascpd._solvers.loss_problem import LossProblem
from ascpd._solvers.published import AveragedSolver, NalsSolver, SampledSolver
from ascpd._solvers.starts import Origin

__all__ = ["Cores", "LossProblem", "Problem", "Solver", "solver_maker"]


def solver_maker(
    problem: Problem, cores: Cores | None = None, at_once: bool = False
) -> Callable[[Origin], Solver]:
    """Makes the solver of each start. They share what is costly to make, such as copies, but those
    that run `at_once` share only what never changes."""
    data, method = problem.data, problem.method
    if isinstance(method, Sampled):
        batches = data.batches(method.batch_size, problem.rank, list(problem.plan.free))
        averaged = isinstance(method, ASCPD) and method.average
        return partial(AveragedSolver if averaged else SampledSolver, problem, batches)
    if isinstance(method, NALS):
        source = data.sweep_source(problem.rank, data.single, may_copy=False)
        return partial(NalsSolver, problem, source)
    space = Workspace(problem, {} if at_once and cores is None else cores)
    return lambda origin: AutoSolver(problem, space.sibling() if at_once else space, origin)
