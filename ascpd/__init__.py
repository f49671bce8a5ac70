"""Fast CP (PARAFAC) decomposition of tensors.

>>> result = ascpd.decompose(X, rank=20, constraint="nonnegative")
>>> weights, factors = result
"""

import importlib
from importlib.util import find_spec
from types import ModuleType

if find_spec("ascpd._native") is None:
    raise ImportError(
        f"{__path__[0]} is ascpd's source, without its compiled core. Run `pip install .` in the "
        "checkout, then start Python in another folder, where the source does not hide the "
        "installed package. `make demo` and `make test` do both for you."
    )

from ascpd import constraints, datasets, losses
from ascpd._couple import couple
from ascpd._coupled_result import CoupledResult
from ascpd._decompose import decompose
from ascpd._io.readers import load
from ascpd._io.tables.long import from_table
from ascpd._methods import ASCPD, NALS, AdaCPD, BrasCPD
from ascpd._model.sparse import SparseTensor
from ascpd._parafac2 import parafac2
from ascpd._parafac2_result import Parafac2Result
from ascpd._result import CPResult, load_result

__version__ = "0.2.0"
__all__ = [
    "ASCPD",
    "NALS",
    "AdaCPD",
    "BrasCPD",
    "CPResult",
    "CoupledResult",
    "Parafac2Result",
    "SparseTensor",
    "constraints",
    "couple",
    "datasets",
    "decompose",
    "from_table",
    "load",
    "load_result",
    "losses",
    "parafac2",
]
_IMPORTED_ON_USE = (
    "compat",
    "diagnostics",
    "distributed",
    "estimators",
    "fluorescence",
    "plot",
    "preprocessing",
)


def __getattr__(name: str) -> ModuleType:
    if name in _IMPORTED_ON_USE:
        return importlib.import_module(f"ascpd.{name}")
    raise AttributeError(f"module 'ascpd' has no attribute {name!r}")


def __dir__() -> list[str]:
    # help() gets every name that is listed, and this one can't be had without scikit-learn.
    absent = set() if find_spec("sklearn") else {"estimators"}
    return sorted({*__all__, *_IMPORTED_ON_USE, "__version__"} - absent)
