"""What the rank sweep and the split halves ask of the data, whatever the kind of model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ascpd._fit.many import Series
from ascpd._inputs.coupling import is_blocks
from ascpd._model import kinds
from ascpd._model.record import Record


class Errors(NamedTuple):
    """The sweep's rule judges one error for each rank, which rests on that many held-out `entries`.
    If there were none, these are errors of fit that have been `discounted`."""

    judged: np.ndarray
    entries: float = 0
    held_out: np.ndarray | None = None
    baseline: float = math.nan


class Study(ABC):
    """Its modes are those of `kinds.comparable` models, and the samples lie along `mode`."""

    shape: tuple[int, ...]
    dims: tuple[str, ...] | None
    coords: tuple[np.ndarray | None, ...] | None
    mode: int
    is_unique = True  # whether models that fit equally well should have the same components
    has_halves = True  # whether the samples can be split

    @abstractmethod
    def __init__(self, data: Any, mode: int | str, options: dict[str, Any]) -> None:
        """`options` are the keywords for every fit, but the seed."""

    @abstractmethod
    def whole(self, ranks: Sequence[int], seed: int) -> Series:
        """The fits of all the data."""

    @abstractmethod
    def half(self, flags: np.ndarray, ranks: Sequence[int], seed: int) -> Series:
        """Those of the flagged samples."""

    @abstractmethod
    def hold_out(self, whole: Series, share: float, by: Any, seed: int) -> Series:
        """Hide that share of the entries, and return the same fits of the rest."""

    @abstractmethod
    def errors(self, results: list[Any], trained: list[Any]) -> Errors:
        """From the results of `whole`, and those of `hold_out` if it was called."""

    @abstractmethod
    def result(self, record: Record, samples: np.ndarray | None = None) -> Any:
        """The public form of a fit, perhaps of only these samples. It gives no warning."""

    def consistency(self, result: Any) -> float:
        """The core consistency, where there is such a thing."""
        return math.nan


def study_of(kind: str, data: Any, mode: int | str, options: dict[str, Any]) -> Study:
    """That of the kind of model. Blocks can only be coupled."""
    kind = "coupled" if kind == kinds.CP and is_blocks(data) else kind
    study: Study = kinds.pieces(kind, "diagnostics._{}").STUDY(data, mode, options)
    return study
