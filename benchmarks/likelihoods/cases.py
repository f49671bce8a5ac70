"""Real counts and real binary data."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from lists import cases as listed

import ascpd

RANK = listed.RANK  # one of those that ALTO compiles its own kernels for
POISSON, BERNOULLI = "poisson", "bernoulli"


@dataclass(frozen=True)
class Case:
    source: str
    """`flights`, `routes`, or the stem of a file in the folder of data."""
    loss: str
    dense: bool = False


CASES = {
    "flights": Case("flights", POISSON),
    "uber": Case("uber", POISSON),
    "school": Case("school", POISSON),
    "hangzhou": Case("hangzhou", POISSON, dense=True),
    "nyc_taxi": Case("nyc_taxi", POISSON, dense=True),
    "routes": Case("routes", BERNOULLI, dense=True),
    "school01": Case("school", BERNOULLI),
    "uber01": Case("uber", BERNOULLI),
    "fb15k237": Case("fb15k237", BERNOULLI),
}


def available(folder: Path | None) -> list[str]:
    sources = {"flights", "routes", *(p.stem for p in (folder.rglob("*.npz") if folder else []))}
    return [name for name, case in CASES.items() if case.source in sources]


def load(case: Case, folder: Path | None) -> ascpd.SparseTensor:
    """The nonzeros, even of a dense case. For Bernoulli, each is set to 1."""
    if case.source == "flights":
        tensor = listed.load("flights", None)
    elif case.source == "routes":
        tensor = listed.count_flights(["dest", "date", "hour"])
    else:
        path = next(folder.rglob(f"{case.source}.npz"))
        tensor = nonzeros(np.load(path)["X"]) if case.dense else listed.load(path.stem, path.parent)
    values = tensor.values if case.loss == POISSON else np.ones(len(tensor.values))
    return ascpd.SparseTensor(tensor.indices, values.astype(np.float64), tensor.shape)


def nonzeros(array: np.ndarray) -> ascpd.SparseTensor:
    return ascpd.SparseTensor(np.argwhere(array), array[array != 0].astype(np.float64), array.shape)
