"""Real tensors: those that pip installs, and those in a folder of .npz files with the key X."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

NONNEGATIVE = "nonnegative"
# The rank and constraint that users of each would take. Others get rank 10, and the data's signs.
USUAL_FITS = {
    "pines": (10, NONNEGATIVE),
    "serology": (3, None),
    "samson": (20, NONNEGATIVE),
    "dorrit": (4, NONNEGATIVE),
    "eeg": (20, None),
    "hangzhou": (10, NONNEGATIVE),
    "nyc_taxi": (15, NONNEGATIVE),
    "faces": (40, NONNEGATIVE),
    "fashion": (30, NONNEGATIVE),
    "conv": (200, None),
}


@dataclass(frozen=True)
class RealTensor:
    name: str
    values: np.ndarray
    rank: int
    constraint: str | None


def real_tensors(folder: Path | None = None) -> list[RealTensor]:
    """All are complete, in float64 and C order."""
    from tensorly import datasets

    arrays = {
        "pines": datasets.load_indian_pines().tensor,
        "serology": datasets.load_covid19_serology().tensor,
    }
    for path in sorted(folder.glob("*.npz")) if folder else []:
        arrays[path.stem] = np.load(path)["X"]
    found = []
    for name, array in arrays.items():
        values = np.ascontiguousarray(array, dtype=np.float64)
        fit = USUAL_FITS.get(name, (10, NONNEGATIVE if values.min() >= 0 else None))
        found.append(RealTensor(name, values, *fit))
    return found
