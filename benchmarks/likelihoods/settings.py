"""Each peer's solver and options on each tensor: the best of short trials, by deviance and time.

- CP-APR's multiplicative updates beat its Newton methods in pyttb, whose PQNR also gives up with an
  assertion, and in SparTen. A few inner iterations beat both one and the default of ten.
- pyttb adds `kappa` to every zero in a factor, wanted or not, so a tiny one does far better.
- Adam does best with more samples and shorter epochs than its defaults, and a gentler decay.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from peers.rules import Run

from . import genten_runs, programs, pyttb_runs


@dataclass(frozen=True)
class Setting:
    library: str
    solver: str
    solve: Callable[..., Run]
    options: dict[str, Any]


def _pyttb_adam(rate: float, samples: int, epoch: int) -> Setting:
    options = {"rate": rate, "samples": samples, "epoch": epoch}
    return Setting("pyttb", "Adam", pyttb_runs.adam, options)


def _genten(rate: float, samples: int, epoch: int, guard: float) -> Setting:
    options = {"rate": rate, "samples": samples, "epoch": epoch, "guard": guard}
    return Setting("GenTen", "Adam", genten_runs.adam, options)


def _compiled(inner: int, precision: str = "double") -> list[Setting]:
    """ALTO needs the target, so it goes last. SparTen's float is too coarse for large counts."""
    options = {"method": "Multiplicative-Update", "inner": inner, "kruskal_value_type": precision}
    return [
        Setting("SparTen", "MU", programs.sparten, options),
        Setting("ALTO", "MU", programs.alto, {"inner": inner}),
    ]


_MU = Setting("pyttb", "MU", pyttb_runs.cp_apr, {"algorithm": "mu", "inner": 3, "kappa": 1e-10})
_LBFGSB = Setting("pyttb", "L-BFGS-B", pyttb_runs.lbfgsb, {})

SETTINGS = {
    "flights": [_MU, _genten(0.003, 10_000, 200, 1e-2), *_compiled(3, "float")],
    "uber": [_MU, _genten(0.02, 10_000, 200, 1e-1), *_compiled(2)],
    "school": [_MU, _genten(0.005, 10_000, 200, 1e-2), *_compiled(3, "float")],
    "hangzhou": [_MU, _genten(0.3, 10_000, 200, 1e-4), *_compiled(3)],
    "nyc_taxi": [_LBFGSB, _genten(0.1, 10_000, 200, 1e-3), *_compiled(2)],
    "routes": [_LBFGSB, _genten(0.02, 10_000, 200, 1e-2)],
    "school01": [_pyttb_adam(0.007, 6000, 600), _genten(0.005, 10_000, 200, 1e-2)],
    "uber01": [_pyttb_adam(0.005, 4000, 600), _genten(0.008, 10_000, 200, 1e-2)],
    "fb15k237": [_pyttb_adam(0.01, 30_000, 30), _genten(0.005, 20_000, 50, 1e-1)],
}
