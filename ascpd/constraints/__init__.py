"""Constraints and penalties on a mode's factor, for ``decompose(..., constraint=)``.

A fit minimizes ``loss + Σₙ gₙ(Aₙ)``, in the data's units. By default the loss is ``½‖X − X̂‖²``
over the observed entries. Each class here is one ``g``. A factor ``A`` has a row for each index of
its mode and a column for each component. ``nonnegative=True`` adds ``A ≥ 0``, with the exact prox
of the combination.
"""

from ascpd.constraints._base import Constraint
from ascpd.constraints._bounds import Box, NonNegative
from ascpd.constraints._custom import Custom
from ascpd.constraints._norms import L1Ball, L2Ball, Orthogonal, Simplex
from ascpd.constraints._penalties import L1, GroupLasso, Ridge, Smooth
from ascpd.constraints._shapes import Monotone, TopK, Unimodal

__all__ = [
    "L1",
    "Box",
    "Constraint",
    "Custom",
    "GroupLasso",
    "L1Ball",
    "L2Ball",
    "Monotone",
    "NonNegative",
    "Orthogonal",
    "Ridge",
    "Simplex",
    "Smooth",
    "TopK",
    "Unimodal",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # so that pickles name no private module
