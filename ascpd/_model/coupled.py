"""A coupled model with the record of its fit, and what its blocks tell of the components."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ascpd._model import doubts, similarity
from ascpd._model.index_names import index_names
from ascpd._model.record import Iteration, Record

# With less of the share that it has in another block, a block says little of a component.
_FAINT = 0.01


@dataclass(eq=False, repr=False, kw_only=True)
class CoupledRecord:
    """The fields of `ascpd.CoupledResult`, which describes them."""

    blocks: dict[str, Record]
    relative_error: float
    history: list[Iteration]
    converged: bool
    stop_reason: str
    settings: dict[str, Any]
    start_errors: Sequence[float] = ()
    start_agreement: Sequence[float] = ()
    objective: float | None = None
    estimated: bool = False
    doubts: tuple[str, ...] = ()

    @property
    def factors(self) -> dict[str, np.ndarray]:
        """A (length, rank) matrix for each mode's name."""
        return {dim: block.factors[mode] for dim, (block, mode) in self._places.items()}

    @property
    def coords(self) -> dict[str, np.ndarray | None]:
        """The labels for each mode's name, or None if it has none."""
        return {d: b.coords[mode] if b.coords else None for d, (b, mode) in self._places.items()}

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the modes."""
        return tuple(self._places)

    @property
    def weights(self) -> dict[str, np.ndarray]:
        """For each block's name, its weights on the components, in its own units."""
        return {name: block.weights for name, block in self.blocks.items()}

    @property
    def shares(self) -> dict[str, np.ndarray]:
        """For each block's name, its components' squared norms, scaled to add up to 1."""
        return dict(zip(self.blocks, shares(list(self.blocks.values())), strict=True))

    @property
    def rank(self) -> int:
        """The number of components."""
        return next(iter(self.blocks.values())).rank

    @property
    def n_iter(self) -> int:
        """The number of iterations that the fit ran."""
        return self.history[-1].iteration if self.history else 0

    @property
    def _places(self) -> dict[str, tuple[Record, int]]:
        places: dict[str, tuple[Record, int]] = {}
        for block in self.blocks.values():
            for mode, dim in enumerate(block.dims or ()):
                places.setdefault(dim, (block, mode))
        return places


def shares(models: Sequence[Any]) -> np.ndarray:
    """A row for each of those (weights, factors) pairs."""
    sizes = np.array([np.abs(w) * similarity.unit_columns(factors)[0] for w, factors in models])
    largest = sizes.max(axis=1, keepdims=True)
    squares = (sizes / np.where(largest > 0, largest, 1)) ** 2
    return np.asarray(squares / np.maximum(squares.sum(axis=1, keepdims=True), 1))


def holders(models: Sequence[Any]) -> np.ndarray:
    """Flags, by block and component, for the blocks that say much of a component."""
    own = shares(models)
    return np.asarray(own >= _FAINT * own.max(axis=0))


def congruence(first: Sequence[Any], second: Sequence[Any]) -> np.ndarray:
    """Between the components of two models, each a list of its blocks' models. A block counts as
    far as it holds both, since its own modes say nothing of a component that it lacks."""
    roots = []
    for own in (shares(first), shares(second)):
        own = np.where(own.any(axis=0), own, 1)
        roots.append(np.sqrt(own / own.sum(axis=0)))
    blocks = zip(*roots, first, second, strict=True)
    scores = [np.outer(a, b) * similarity.congruence(one[1], other[1]) for a, b, one, other in blocks]
    return np.asarray(np.minimum(np.sum(scores, axis=0), 1))


def match_score(first: Sequence[Any], second: Sequence[Any]) -> float:
    """From 0 to 1, whatever the components' order and sign."""
    scores = congruence(first, second)
    return float(scores[similarity.best_matching(scores)].mean())


def sample_mode(dims_by_block: Sequence[Sequence[str]], mode: Any) -> str:
    """The mode of that name, or by default the first of those that the most blocks have."""
    dims = [dim for own in dims_by_block for dim in own]
    if mode is None:
        return max(dims, key=dims.count)
    if not isinstance(mode, str) or mode not in dims:
        raise ValueError(f"mode must be one of the names {tuple(dict.fromkeys(dims))}, got {mode!r}")
    return mode


def unseen_scores(
    result: CoupledRecord, dim: str, seen: Mapping[str, np.ndarray], rows: Record
) -> Iterator[doubts.Doubt]:
    """For the rows of a mode that are `seen` only in blocks that hardly hold some component.
    `rows` is a model that has those rows' labels."""
    names = [name for name, block in result.blocks.items() if dim in (block.dims or ())]
    flags = dict(zip(result.blocks, holders(list(result.blocks.values())), strict=True))
    held = np.array([flags[name] for name in names])
    length = len(next(iter(seen.values())))
    present = np.array([seen.get(name, np.zeros(length, bool)) for name in names])
    blind = ~(present.T @ held) & present.any(axis=0)[:, None] & held.any(axis=0)
    if blind.any():
        numbers, mode = np.flatnonzero(blind.any(axis=0)), (rows.dims or ()).index(dim)
        labels = index_names(rows, mode, length)
        owners = " and ".join(repr(n) for n, own in zip(names, held, strict=True) if own[numbers].any())
        yield doubts.Doubt(
            f"{doubts.components(numbers, 'belongs', 'belong')} almost wholly to {owners}, so the "
            f"other blocks do not determine {'its' if len(numbers) == 1 else 'their'} scores along "
            f"{dim!r} for {doubts.listed([labels[i] for i in np.flatnonzero(blind.any(axis=1))])}; "
            "leave those scores out of any analysis"
        )
