"""The benchmark's problems and their data."""

import math
import pickle
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from real_tensors import NONNEGATIVE, real_tensors

from .scoring import Model, as_model, relative_error

DATA_SEED = 2021


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    shape: tuple[int, ...]
    rank: int
    constraint: str | None = NONNEGATIVE
    real: str | None = None
    """The name of a real tensor. Without one, a model is planted."""
    snr: float | None = None
    """In dB."""
    dtype: str = "float64"
    congruence: float | None = None

    def shrunk(self) -> "Case":
        """A miniature with at most about 100,000 entries, for the quick mode."""
        scale = min(1, 1e5 / math.prod(self.shape)) ** (1 / len(self.shape))
        shape = tuple(max(2, round(length * scale)) for length in self.shape)
        rank = min(self.rank, max(4, self.rank // 10))
        return replace(self, shape=shape, rank=rank, title=f"{self.title}, mini")


PAPER_CASES = [
    Case("pines", "pines, R 10", (145, 145, 200), 10, real="pines"),
    Case("pines100", "pines, R 100", (145, 145, 200), 100, real="pines"),
    Case("cube10db", "200³, R 100, 10 dB", (200,) * 3, 100, snr=10),
    Case("cube30db", "200³, R 100, 30 dB", (200,) * 3, 100, snr=30),
]
_PINES_100, _CUBE_10_DB = PAPER_CASES[1:3]
_PLANTED = [
    _CUBE_10_DB,
    Case(
        "large", "400×400×200, R 20, 30 dB, float32", (400, 400, 200), 20, snr=30, dtype="float32"
    ),
    Case(
        "congruent",
        "200³, R 20, congruence 0.9, unconstrained",
        (200,) * 3,
        20,
        constraint=None,
        snr=30,
        congruence=0.9,
    ),
]


def all_cases(folder: Path | None) -> list[Case]:
    """The real tensors from the smallest up, and then the planted ones."""
    cases = [_PINES_100]
    for real in real_tensors(folder):
        title = f"{real.name}, R {real.rank}" + ("" if real.constraint else ", unconstrained")
        shape = real.values.shape
        cases.append(Case(real.name, title, shape, real.rank, real.constraint, real.name))
    return sorted(cases, key=lambda case: (math.prod(case.shape), case.rank)) + _PLANTED


@dataclass(frozen=True)
class Data:
    """A case's data, with the tensor in a file that every process reads."""

    case: Case
    path: Path
    norm: float
    truth: Model | None = None
    noise_floor: float | None = None
    """The error expected of the best possible fit: the noise, less what the parameters absorb."""

    @property
    def rms(self) -> float:
        return self.norm / math.sqrt(math.prod(self.case.shape))

    def load(self, mapped: bool = False) -> np.ndarray:
        return np.load(self.path, mmap_mode="r" if mapped else None)


def prepare(case: Case, cache: Path, folder: Path | None = None) -> Data:
    """Write the case's tensor to `cache`, unless it is a planted one that is there already."""
    cache.mkdir(parents=True, exist_ok=True)
    path = cache / f"{case.name}-{zlib.crc32(repr((case, DATA_SEED)).encode()):08x}.npy"
    if case.real:
        whole = next(real.values for real in real_tensors(folder) if real.name == case.real)
        return Data(case, path, _save(path, whole[tuple(map(slice, case.shape))]))
    facts = path.with_suffix(".pickle")
    if not (facts.exists() and path.exists()):
        facts.write_bytes(pickle.dumps(_plant(case, path)))
    return Data(case, path, *pickle.loads(facts.read_bytes()))


def _plant(case: Case, path: Path) -> tuple[float, Model, float]:
    from ascpd.datasets import synthetic

    tensor, factors = synthetic(
        case.shape,
        case.rank,
        snr=case.snr,
        seed=DATA_SEED,
        dtype=case.dtype,
        congruence=case.congruence,
    )
    truth = as_model(None, factors)
    absorbed = case.rank * (sum(case.shape) - len(case.shape) + 1) / tensor.size
    return _save(path, tensor), truth, relative_error(tensor, truth) * math.sqrt(1 - absorbed)


def _save(path: Path, tensor: np.ndarray) -> float:
    """Returns the tensor's norm."""
    np.save(path, np.ascontiguousarray(tensor))
    return math.sqrt(sum(np.square(layer, dtype=np.float64).sum() for layer in tensor))
