"""How the modes and labels of one labelled thing correspond to those of another.

`match` decides this for every argument that has labels. What may differ is said by a `Rule`.
"""

import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ascpd._io.tables import frames
from ascpd._io.tables.labelled import MATRIX_DIMS
from ascpd._model.forms import given_factors
from ascpd._model.label_search import find_labels, quoted
from ascpd._model.labels import mode_labels
from ascpd._util.warn import warn

# What pandas, xarray and our own readers call the modes that nobody named.
_DEFAULT_NAME = re.compile("|".join([*MATRIX_DIMS, r"(dim|mode|level)_\d+"]))


class Mode(NamedTuple):
    """A mode's name and labels, as far as it has them."""

    name: str | None = None
    labels: np.ndarray | None = None

    @property
    def is_named(self) -> bool:
        """Whether somebody chose its name."""
        return self.name is not None and not _DEFAULT_NAME.fullmatch(self.name)


Modes = tuple[Mode, ...]


class Rule(NamedTuple):
    """How an item's labels may differ from its owner's, besides being in another order."""

    may_lack: bool = False
    may_add: bool = False
    # What to do with as many labels of another kind, such as band numbers for wavelengths: refuse
    # them, or go by position with or without a warning.
    unrelated: Literal["refuse", "warn", "accept"] = "refuse"
    # Whether a mode of length 1, or one that is absent, stands for all of the owner's indices.
    broadcasts: bool = False


class Match(NamedTuple):
    """For each of the owner's modes, the item's mode and the item's index for each of the owner's.

    A mode that the item lacks is None, and an index that it lacks is -1. Where the indices agree
    by position, `rows` has None. Both are empty if there is nothing to go by.
    """

    modes: tuple[int | None, ...] = ()
    rows: tuple[np.ndarray | None, ...] = ()

    @property
    def moves(self) -> bool:
        """Whether the item is in another order than the owner."""
        turned = self.modes != tuple(range(len(self.modes)))
        return turned or any(rows is not None for rows in self.rows)

    def shape(self, own: Sequence[int]) -> tuple[int, ...]:
        """The shape that an item of shape `own` has in the owner's order."""
        return tuple(
            len(rows) if rows is not None else 1 if mode is None else own[mode]
            for mode, rows in zip(self.modes, self.rows, strict=True)
        ) or tuple(own)

    def inverse(self, shape: Sequence[int]) -> "Match":
        """The match of the owner to the item, which has `shape` and all of the owner's modes."""
        modes = tuple(map(self.modes.index, range(len(self.modes))))
        rows = (inverted(self.rows[mode], shape[own]) for own, mode in enumerate(modes))
        return Match(modes, tuple(rows))

    def factors(self, factors: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The item's factors in the owner's order. An index that it lacks gets their mean row."""
        if not self.moves:
            return list(factors)
        turned = [factors[own] for own in self.modes if own is not None]
        return [
            factor if rows is None else np.vstack([factor, factor.mean(axis=0)])[rows]
            for factor, rows in zip(turned, self.rows, strict=True)
        ]


def inverted(rows: np.ndarray | None, length: int) -> np.ndarray | None:
    """Where each of `length` indices is in `rows`, or -1."""
    if rows is None:
        return None
    places = np.full(length, -1)
    places[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    return places


def modes_of(item: Any) -> Modes:
    """Those of a tensor, a frame or a model; none if it has neither names nor labels."""
    if frames.is_frame(item):
        item = frames.labelled(item, "tensor")
    if frames.is_series(item):
        return (_mode_of_index(item.index),)
    if frames.is_data_array(item):
        labels = [item.coords[dim].values if dim in item.coords else None for dim in item.dims]
        return tuple(map(Mode, map(str, item.dims), labels))
    dims, coords = getattr(item, "dims", None), getattr(item, "coords", None)
    # h5py's dims are no names, and a NetCDF variable may have one dimension twice.
    names = dims if isinstance(dims, tuple | list) and len(set(dims)) == len(dims) else ()
    if count := len(names) or (len(coords) if isinstance(coords, tuple | list) else 0):
        return tuple(
            Mode(str(names[mode]) if names else None, mode_labels(item, mode))
            for mode in range(count)
        )
    return ()


def modes_of_model(model: Any) -> Modes:
    """As `modes_of`, but its factors may also be DataFrames."""
    if (modes := modes_of(model)) or model is None:
        return modes
    indexes = [factor.index if hasattr(factor, "iloc") else None for factor in given_factors(model)]
    modes = tuple(Mode() if index is None else _mode_of_index(index) for index in indexes)
    return modes if any(index is not None for index in indexes) else ()


def match(
    item: Modes, owner: Modes, rules: Rule | list[Rule | None], name: str, owner_name: str
) -> Match:
    """Match `item` to `owner`, or refuse it by the labels at fault.

    `rules` may have one for each of the owner's modes, or None for a mode whose labels are free.
    """
    rules = [rules] * len(owner) if isinstance(rules, Rule) else rules
    bound = tuple(m if rule else Mode(m.name) for m, rule in zip(owner, rules, strict=True))
    pairs = paired_modes(item, bound)
    may_omit = all(rule and rule.broadcasts for rule in rules)
    if not item or len(pairs) < len(item) or (len(item) < len(owner) and not may_omit):
        return Match()  # the check of the shapes tells what is wrong
    rows: list[np.ndarray | None] = [None] * len(owner)
    for mode, own in pairs.items():
        given, wanted, rule = item[own].labels, owner[mode].labels, rules[mode]
        if rule is not None and given is not None and wanted is not None:
            side = repr(dim) if (dim := owner[mode].name or item[own].name) else f"mode {mode}"
            complaint = f"{name} has other labels along {side} than {owner_name}"
            rows[mode] = _rows(given, wanted, rule, complaint)
    return Match(tuple(map(pairs.get, range(len(owner)))), tuple(rows))


def paired_modes(item: Modes, owner: Modes) -> dict[int, int]:
    """{owner's mode: item's mode}: by name, or else by labels, and the rest in their order."""
    own_names, names = [mode.name for mode in item], [mode.name for mode in owner]
    all_known = set(own_names) <= set(names)
    pairs = {
        names.index(name): own
        for own, name in enumerate(own_names)
        if name is not None and name in names and (all_known or item[own].is_named)
    }
    left = [mode for mode in range(len(owner)) if mode not in pairs]
    own_left = [own for own in range(len(item)) if own not in pairs.values()]
    twins = [(m, own) for m in left for own in own_left if same_labels(owner[m], item[own])]
    in_order = len(left) == len(own_left) and all(
        pair in twins or owner[pair[0]].labels is None or item[pair[1]].labels is None
        for pair in zip(left, own_left, strict=True)
    )
    for mode, own in () if in_order else twins:
        if sum(mode == other or own == its for other, its in twins) == 1:
            pairs[mode] = own
            left.remove(mode)
            own_left.remove(own)
    return pairs | dict(zip(left, own_left, strict=True)) if len(left) == len(own_left) else pairs


def same_labels(first: Mode, second: Mode) -> bool:
    """Whether both have labels, and the same ones in some order."""
    if first.labels is None or second.labels is None or len(first.labels) != len(second.labels):
        return False
    return bool((find_labels(first.labels, second.labels) >= 0).all())


def _mode_of_index(index: Any) -> Mode:
    # The numbering that pandas gives by default labels nothing.
    numbered = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    name = None if index.name is None else str(index.name)
    return Mode(name, None if numbered else frames.index_labels(index))


def _rows(given: np.ndarray, wanted: np.ndarray, rule: Rule, complaint: str) -> np.ndarray | None:
    if rule.broadcasts and len(given) == 1 < len(wanted):
        return None
    if given.dtype == wanted.dtype and given.dtype != object and np.array_equal(given, wanted):
        return None
    rows, firsts = find_labels(wanted, given), find_labels(given, given)
    if np.array_equal(rows, firsts):
        return None
    shared = np.flatnonzero(rows >= 0)
    lacking, added = wanted[rows < 0], given[~np.isin(firsts, rows)]
    in_place = len(given) == len(wanted) and np.array_equal(rows[shared], shared)
    if in_place and 2 * len(shared) < len(wanted) and rule.unrelated != "refuse":
        if rule.unrelated == "warn":
            warn(f"{complaint}, such as {quoted(added[:1])}, and is matched by position")
        return None

    repeats = given[(firsts != np.arange(len(given))) & np.isin(firsts, rows)]
    if len(added) and not rule.may_add:
        fault = f"there is no {quoted(added)} among those"
    elif len(lacking) and not rule.may_lack:
        fault = f"it lacks {quoted(lacking)}"
    elif len(repeats):
        if in_place and rule.unrelated == "accept":
            return None
        fault = f"it has {quoted(repeats[:1])} more than once"
    elif not rule.may_add and (counts := np.bincount(rows[shared])).max(initial=0) > 1:
        fault = f"those have {quoted(given[counts.argmax(), None])} more than once"
    else:
        return rows
    raise ValueError(
        f"{complaint}: {fault}; give it the same labels, or pass it without labels to match by "
        "position"
    )
