"""The blocks of a coupled model: which modes they share, and which rows of those each one has."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ascpd._inputs.arrays import is_in_memory
from ascpd._inputs.given import Input, interpret
from ascpd._inputs.layout import Layout, Member, arranged, naming
from ascpd._inputs.matching import Match
from ascpd._model.label_search import find_labels, quoted
from ascpd._model.labels import mode_labels, plain
from ascpd._model.mode_names import checked_dims
from ascpd._util.checks import mask_flags, number
from ascpd.losses import Loss, _resolve


def is_blocks(given: Any) -> bool:
    """Whether it has the form of `couple`'s argument, as a Dataset has too."""
    return isinstance(given, Mapping) and not hasattr(given, "shape")


def named_blocks(blocks: Any) -> dict[str, Any]:
    """Each block as it was given."""
    if not is_blocks(blocks):
        raise TypeError(
            "blocks must be an xarray Dataset or a dict of labelled tensors, got "
            f"{type(blocks).__name__}"
        )
    if not blocks:
        raise ValueError("blocks must hold at least one tensor, got none")
    for name in blocks:
        if not (isinstance(name, str) and name):
            raise TypeError(f"each block's name must be some text, got {name!r}")
    return dict(blocks.items())


def by_block(given: Any, names: Sequence[str], argument: str, default: Any) -> dict[str, Any]:
    """An argument that has a value for some of the blocks."""
    given = {} if given is None else given
    if not is_blocks(given):
        raise TypeError(
            f"{argument} must be a dict that goes by the blocks' names {tuple(names)}, got "
            f"{type(given).__name__}"
        )
    for name in given:
        if name not in names:
            raise ValueError(f"{argument} names {name!r}, but the blocks are {tuple(names)}")
    return {name: given.get(name, default) for name in names}


def losses_by_block(loss: Any, names: Sequence[str]) -> dict[str, Loss]:
    """One loss stands for all blocks."""
    given = (
        by_block(loss, names, "loss", "squared") if is_blocks(loss) else dict.fromkeys(names, loss)
    )
    return {name: _resolve(own) for name, own in given.items()}


def weights_by_block(given: Any, names: Sequence[str]) -> dict[str, float | None]:
    """None stands for the weight that makes a block count as if its norm were 1."""
    if isinstance(given, str):
        if given != "equal":
            raise ValueError(
                f"block_weights must be 'equal', None or a dict of numbers by block, got {given!r}"
            )
        return dict.fromkeys(names)
    weights = by_block(given, names, "block_weights", 1.0)
    return {n: number(w, f"block_weights[{n!r}]", above=True) for n, w in weights.items()}


def opened_blocks(blocks: Any, mask: Any, entry_weights: Any) -> dict[str, Input]:
    """Each with names for its modes."""
    given, opened = named_blocks(blocks), {}
    masks = by_block(mask, list(given), "mask", None)
    weights = by_block(entry_weights, list(given), "entry_weights", None)
    for name, block in given.items():
        with naming(name):
            dims, tensor = _names_and_tensor(block)
            if getattr(tensor, "ndim", 2) < 2 and not hasattr(tensor, "index"):
                raise ValueError(
                    f"it must have two or more modes, got shape {tensor.shape}; leave it out, or "
                    "give it a second mode of length 1"
                )
            own = interpret(tensor, masks[name], entry_weights=weights[name])
            own.dims = checked_dims(dims or own.dims, len(own.shape))
            if own.dims is None:
                raise ValueError(
                    "its modes have no names, by which blocks are coupled; pass a DataArray, or a "
                    "pair such as (('subject', 'time'), array)"
                )
            opened[name] = own
    return opened


def _names_and_tensor(block: Any) -> tuple[tuple[str, ...] | None, Any]:
    """A block may be a pair, as a Dataset's variables may. Any other has None for the names."""
    is_pair = isinstance(block, tuple) and len(block) == 2 and isinstance(block[0], tuple | list)
    if is_pair and all(isinstance(name, str) for name in block[0]):
        return tuple(block[0]), block[1]
    return None, block


def in_order(block: Any, orders: Sequence[tuple[str, ...]]) -> Any:
    """The tensor of a block that meets a fitted model. A pair must name its modes in one of those
    orders, since nothing else tells how to turn it."""
    names, tensor = _names_and_tensor(block)
    if names is not None and names not in orders:
        raise ValueError(f"a pair must have the model's modes {orders[0]} in order, got {names}")
    return tensor


def layout_of(
    blocks: Mapping[str, Input], losses: Mapping[str, Loss], weights: Mapping[str, float | None]
) -> Layout:
    """Modes of one name get one factor, with a row for each label that any block has."""
    uses = [dim for given in blocks.values() for dim in given.dims or ()]
    dims = tuple(dict.fromkeys([max(uses, key=uses.count), *uses]))  # the samples' mode is first
    shape, coords = [], []
    rows: dict[str, dict[str, np.ndarray]] = {name: {} for name in blocks}
    for dim in dims:
        users = {n: (g, g.dims.index(dim)) for n, g in blocks.items() if g.dims and dim in g.dims}
        length, labels, places = _joined(dim, users)
        shape.append(length)
        coords.append(labels)
        for name in users:
            rows[name][dim] = places[name]

    members = []
    for name, given in blocks.items():
        modes = tuple(map(dims.index, given.dims or ()))
        shared = [sum(dims[mode] in own for own in rows.values()) > 1 for mode in modes]
        kept = _observed_slices(given, shared)
        pairs = zip((rows[name][dims[mode]] for mode in modes), kept, strict=True)
        own = [places if picked is None else places[picked] for places, picked in pairs]
        if any(picked is not None for picked in kept):
            given = arranged(given, Match(tuple(range(len(modes))), kept))
        listed = tuple(
            None if np.array_equal(places, np.arange(shape[mode])) else places
            for mode, places in zip(modes, own, strict=True)
        )
        members.append(Member(name, given, modes, listed, losses[name], weights[name]))
    return Layout(members, tuple(shape), dims, tuple(coords))


def require_coupled(layout: Layout) -> None:
    """Refuse blocks that have nothing to learn from one another."""
    members, dims = layout.members, layout.dims or ()
    links = {member.name: {member.name} for member in members}
    for mode, dim in enumerate(dims):
        users = [member for member in members if mode in member.modes]
        has = np.zeros((len(users), layout.shape[mode]), bool)
        for flags, member in zip(has, users, strict=True):
            rows = member.rows[member.modes.index(mode)]
            flags[slice(None) if rows is None else rows] = True
        for flags, member in zip(has, users, strict=True) if len(users) > 1 else ():
            partners = [user.name for user, own in zip(users, has, strict=True) if own[flags].any()]
            links[member.name].update(partners)
            if len(partners) == 1:
                labels = layout.coords[mode]
                labels = np.arange(len(flags)) if labels is None else labels
                raise ValueError(
                    f"block {member.name!r} shares no label along {dim!r} with another block: it "
                    f"has {quoted(labels[flags])}, and the others have {quoted(labels[~flags])}; "
                    "spell the labels alike, or rename the mode if it is not the same"
                )
    reached = links[members[0].name]
    for _ in members:
        reached = reached.union(*(links[name] for name in reached))
    if apart := [member for member in members if member.name not in reached]:
        one, other = ([dims[mode] for mode in member.modes] for member in (apart[0], members[0]))
        raise ValueError(
            f"block {apart[0].name!r}, with the modes {tuple(one)}, shares no mode or no label "
            f"with {members[0].name!r}, which has {tuple(other)}, not even through another block; "
            "give a shared mode the same name in both, or fit them apart"
        )


def _joined(
    dim: str, users: Mapping[str, tuple[Input, int]]
) -> tuple[int, np.ndarray | None, dict[str, np.ndarray]]:
    """A mode's length and labels, and each block's places along it."""
    lengths = {name: given.shape[mode] for name, (given, mode) in users.items()}
    found = {name: mode_labels(given, mode) for name, (given, mode) in users.items()}
    labelled = {name: labels for name, labels in found.items() if labels is not None}
    first = next(iter(labelled.values()), None)
    if first is None or all(_is_same(first, labels) for labels in labelled.values()):
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{length} in {name!r}" for name, length in lengths.items())
            raise ValueError(
                f"the mode {dim!r} has the lengths {listed}; give it labels in every block, so "
                "that they can be matched"
            )
        return max(lengths.values()), first, {name: np.arange(n) for name, n in lengths.items()}
    if bare := [name for name in users if name not in labelled]:
        raise ValueError(
            f"block {bare[0]!r} has no labels along {dim!r}, where those of the others differ; "
            "give it labels too"
        )
    union = first
    for name, labels in labelled.items():
        if (repeated := find_labels(labels, labels) != np.arange(len(labels))).any():
            raise ValueError(
                f"block {name!r} has {quoted(labels[repeated][:1])} more than once along {dim!r}, "
                "so it cannot be matched with the others; make the labels distinct"
            )
        if len(new := labels[find_labels(labels, union) < 0]):
            kinds = {union.dtype.kind, new.dtype.kind}
            alike = len(kinds) == 1 or kinds <= set("iuf")
            union = (
                np.concatenate([union, new]) if alike else plain(np.array([*union, *new], object))
            )
    # Times and wavelengths stay in order, which plots and constraints on shapes go by.
    if union.dtype.kind in "iufMm" and all(map(_is_sorted, labelled.values())):
        union = np.sort(union)
    places = {name: find_labels(labels, union) for name, labels in labelled.items()}
    for name, own in places.items():
        if own.min() < 0 or len(np.unique(own)) < len(own):
            raise ValueError(
                f"the labels of block {name!r} along {dim!r} cannot be told apart beside those of "
                "the others; store all in one type and precision"
            )
    return len(union), union, places


def _is_same(first: np.ndarray, second: np.ndarray) -> bool:
    if len(first) != len(second):
        return False
    return np.array_equal(find_labels(second, first), find_labels(first, first))


def _is_sorted(labels: np.ndarray) -> bool:
    return labels.dtype.kind in "iufMm" and bool((labels[1:] > labels[:-1]).all())


def _observed_slices(given: Input, shared: Sequence[bool]) -> tuple[np.ndarray | None, ...]:
    """Along each shared mode, the slices that hold anything, or None for all. A Dataset fills the
    others with NaN, and a block without them may have no holes left."""
    if not is_in_memory(given.values) or not (given.mask is None or is_in_memory(given.mask)):
        return (None,) * len(shared)
    values = np.ma.getdata(given.values)
    missing = np.ma.getmask(given.values)
    if values.dtype.kind == "f" and np.isnan(values.max()):
        missing = missing | np.isnan(values)
    if given.mask is not None:
        missing = missing | ~mask_flags(given.mask)
    if not missing.any() or missing.all():
        return (None,) * len(shared)
    modes = range(len(shared))
    empty = [missing.all(tuple(m for m in modes if m != mode)) & shared[mode] for mode in modes]
    return tuple(np.flatnonzero(~flags) if flags.any() else None for flags in empty)
