"""Sweeps on a tangent, which correct a model for what its core got wrong without reading."""

import math
from dataclasses import replace
from typing import NamedTuple

from ascpd import _native
from ascpd._data.data import Tangent
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.descent import Descent, Maturity
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.base import Factors, Problem, Report


class Correction(NamedTuple):
    """Where the sweeps ended. `gain` is a share of the error, as `tol` is."""

    factors: Factors
    report: Report
    gain: float


class _OnTangent(Workspace):
    """Every level is the tangent."""

    def __init__(self, tangent: Tangent) -> None:
        self._source = tangent.sweep_source()

    def source(self, level: Level) -> _native.SweepSource:
        return self._source


def correct(
    problem: Problem, tangent: Tangent, factors: Factors, squared_error: float, full_cost: float
) -> Correction:
    """Descend on `tangent` from a model that has that error."""
    problem = replace(problem, target_error=None)
    descent = Descent(problem, _OnTangent(tangent), factors, Level(single=False), Maturity.FITTED)
    before = squared_error / 2 + descent.model.penalty()
    share = tangent.sweep_cost(problem.rank) / full_cost
    sweeps = max(tuning.CORE_SWEEPS, math.ceil(tuning.CORRECTION_COST / share))
    report = descent.run(sweeps, tuning.CORRECTION_TOL * problem.tol)[1][-1]
    gain = (before - report.objective) / (2 * abs(before)) if before else 0.0
    return Correction(descent.model.factors, report, gain)
