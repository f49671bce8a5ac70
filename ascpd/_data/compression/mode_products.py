"""A tensor contracted with bases of its modes."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ascpd import _native
from ascpd._data.dense.stored import StoredTensor
from ascpd._inputs.blocks import Block, memory_order

Bases = dict[int, np.ndarray]  # by mode; each is as wide as some whole vectors

_LARGEST_PIECE = 2**23


def by_mode(bases: Bases, shape: Sequence[int]) -> list[np.ndarray]:
    """As the sources take them: empty for a mode that is left as it is."""
    return [bases.get(mode, np.empty((0, 0))) for mode in range(len(shape))]


def project(
    data: StoredTensor, fill: list[np.ndarray] | None, bases: Bases, gain: float, memory: int
) -> tuple[np.ndarray, float]:
    """This process's entries, times `gain`, contracted with each basis; and the energy of all
    that filled the holes."""
    fill = (fill or [np.zeros((length, 1)) for length in data.shape]) if data.has_holes else None
    bases = longest_first(bases, data.block_shape)
    if len(bases) == 1 and data.stream is None and 0 not in data.local_shape:
        (block,) = data.blocks()
        product, filled_energy = contract(block, bases, data.scale, gain, fill)
        total = product.values
    else:
        total, filled_energy = room_for_product(data.local_shape, data.order, bases), 0.0
        corner = [0 if mode in bases else at for mode, at in enumerate(data.origin)]
        for piece in pieces(data, data.blocks(), memory):
            product, energy = contract(piece, bases, data.scale, gain, fill)
            place = product._replace(origin=tuple(np.subtract(product.origin, corner)))
            total[place.region] += product.values
            filled_energy += energy
    return total, sum(data.group.gather(filled_energy))


def pieces(data: StoredTensor, blocks: Iterable[Block], memory: int) -> Iterator[Block]:
    """The blocks, cut so that their products are a small part of `memory`."""
    for block in blocks:
        yield from block.pieces(min(_LARGEST_PIECE, memory // 32), data.order)


def longest_first(bases: Bases, sides: Sequence[int]) -> Bases:
    """In float32, and in the order that makes a block's intermediate products smallest."""
    modes = sorted(bases, key=lambda mode: -sides[mode])
    return {mode: bases[mode].astype(np.float32) for mode in modes}


def room_for_product(shape: Sequence[int], order: Sequence[int], bases: Bases) -> np.ndarray:
    """Zeros, laid out as `contract` leaves its products."""
    order = [*(mode for mode in order if mode not in bases), *bases]
    sides = [bases[mode].shape[1] if mode in bases else shape[mode] for mode in order]
    return np.zeros(sides, np.float32).transpose(np.argsort(order))


def contract(
    block: Block,
    bases: Bases,
    scale: float = 1,
    gain: float = 1,
    fill: list[np.ndarray] | None = None,
) -> tuple[Block, float]:
    """The block times `scale` and `gain`, contracted with each basis in turn; and the energy of
    `fill` in its holes."""
    filled_energy = 0.0
    for mode, basis in bases.items():
        shape, order, region = block.values.shape, memory_order(block.values), block.region
        tensor = _native.Tensor(shape, shape, order, [])
        tensor.scale = scale
        if fill is not None:
            tensor = tensor.filled([f[side] for f, side in zip(fill, region, strict=True)])
        alone = block._replace(origin=(0,) * len(shape))
        product, energy = tensor.mode_product(alone, mode, basis[region[mode]], gain)
        values = product.transpose(np.argsort([*(m for m in order if m != mode), mode]))
        block = Block((*block.origin[:mode], 0, *block.origin[mode + 1 :]), values)
        filled_energy, scale, gain, fill = filled_energy + energy, 1, 1, None
    return block, filled_energy
