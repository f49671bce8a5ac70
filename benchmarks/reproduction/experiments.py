"""The paper's experiments, and one trial of one of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import ascpd
from ascpd import datasets
from ascpd._data.opening import open_data

PAVIAU_SHAPE = (610, 340, 103)
PLAIN = "ASCPD without momentum"


@dataclass(frozen=True)
class Experiment:
    data: str  # "synthetic", "pines" or "paviau"
    rank: int
    batch: int = 500
    snr: int | None = None
    iterations: int = 10  # ours: the paper's text gives none
    file: str | None = None
    shrink: int = 1  # divides each mode's length

    @property
    def name(self) -> str:
        if self.data == "synthetic":
            return f"synthetic_b{self.batch}_{self.snr}db"
        return f"{self.data}_r{self.rank}"

    @property
    def title(self) -> str:
        data = {
            "synthetic": f"Synthetic 200³ at {self.snr} dB",
            "pines": "Indian Pines (200 bands)",
            "paviau": "PaviaU"
            if self.file
            else "Synthetic cube of PaviaU's shape (rank 100, 30 dB), not PaviaU",
        }[self.data]
        shrunk = f", modes cut to 1/{self.shrink}" if self.shrink > 1 else ""
        return f"{data}, R {self.rank}, B {self.batch}{shrunk}"

    def methods(self) -> dict[str, Any]:
        condition = 10 if self.snr == 10 else 1000
        methods = {
            "NALS": ascpd.NALS(),
            "AdaCPD": ascpd.AdaCPD(self.batch, eta=1 if self.data == "synthetic" else 2),
            "ASCPD": ascpd.ASCPD(self.batch, condition),
            PLAIN: ascpd.ASCPD(self.batch, condition, momentum=False),
            "auto": "auto",
        }
        if self.snr == 30:  # the paper names both 100 and 1000 here
            methods["ASCPD, C 100"] = ascpd.ASCPD(self.batch, 100)
        return methods

    def problem(self, seed: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The tensor in float64, and starting factors uniform on [0, 1]."""
        rng = np.random.default_rng(seed)
        if self.data == "synthetic":
            tensor = datasets.synthetic((200, 200, 200), self.rank, self.snr, rng)[0]
        elif self.data == "pines":
            tensor = datasets.indian_pines()
        elif self.file:
            tensor = np.asarray(ascpd.load(self.file))
        else:
            tensor = datasets.synthetic(PAVIAU_SHAPE, 100, 30, seed=2021)[0]
        corner = tuple(slice(max(length // self.shrink, 1)) for length in tensor.shape)
        tensor = np.ascontiguousarray(tensor[corner], np.float64)
        return tensor, [rng.random((length, self.rank)) for length in tensor.shape]


EXPERIMENTS = [
    *(Experiment("synthetic", 100, batch, snr) for batch in (500, 100) for snr in (10, 30)),
    Experiment("pines", 10, iterations=20),
    Experiment("pines", 100, iterations=20),
    Experiment("paviau", 50),
    Experiment("paviau", 200, iterations=5),
]


def fit(
    tensor: np.ndarray, start: list[np.ndarray], method: Any, iterations: int, seed: int
) -> dict[str, list[float]]:
    """The exact error and the time after each iteration, on one thread.

    "auto" runs as a user gets it, from its own start and with its own tolerance.
    """
    states: list[Any] = []
    history = ascpd.decompose(
        tensor,
        start[0].shape[1],
        constraint="nonnegative",
        method=method,
        max_iter=iterations,
        random_state=seed,
        n_threads=1,
        progress=False,
        callback=states.append,
        **({} if method == "auto" else {"init": start, "tol": 0}),
    ).history
    errors = [row.relative_error for row in history]
    estimated = [at for at, row in enumerate(history) if row.estimated]
    if estimated:
        data = open_data(tensor)
        for at in estimated:
            weights, (first, *others) = states[at].model()
            errors[at] = data.relative(data.squared_error([first * weights, *others]))
    return {"errors": errors, "seconds": [row.time for row in history]}


def run_trial(experiment: Experiment, seed: int) -> dict[str, dict[str, list[float]]]:
    tensor, start = experiment.problem(seed)
    return {
        label: fit(tensor, start, method, experiment.iterations, seed)
        for label, method in experiment.methods().items()
    }
