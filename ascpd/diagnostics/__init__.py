"""Choosing a rank, and deciding whether to trust a model.

A model here is a result, a ``(weights, factors)`` pair, a list of factors, or a model of TensorLy,
pyttb or tensortools. A tensor is anything that `ascpd.decompose` takes, and is read in blocks.
"""

from ascpd._model.similarity import DegeneracyWarning
from ascpd.diagnostics._components import degenerate_pairs, factor_match_score
from ascpd.diagnostics._contributions import contributions
from ascpd.diagnostics._fit import core_consistency, explained_variance
from ascpd.diagnostics._halves import SplitHalf, split_half
from ascpd.diagnostics._slices import leverage, slice_errors
from ascpd.diagnostics._sweep import rank_sweep
from ascpd.diagnostics._table import RankSweep

__all__ = [
    "DegeneracyWarning",
    "RankSweep",
    "SplitHalf",
    "contributions",
    "core_consistency",
    "degenerate_pairs",
    "explained_variance",
    "factor_match_score",
    "leverage",
    "rank_sweep",
    "slice_errors",
    "split_half",
]
