"""Reading a tensor that does not fit in memory: in passes, and in samples."""

import math
import mmap
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ascpd._inputs.arrays import file_mapping
from ascpd._inputs.blocks import Block, crossing
from ascpd._inputs.given import Input
from ascpd._io.readers import LoadedTensor
from ascpd._util.memory import require_limit
from ascpd._util.regions import Region, grow, tiles, whole

# Larger blocks read no faster, and fall out of the cache before they are used.
_BLOCK_BYTES = 16 * 2**20
_PAGE_BYTES = 4096
# A sample comes from at least this many places, or its fibers would be too much alike.
_SAMPLE_SITES = 64
_SCATTER_COST = 4  # of a page read on its own, against one read in a pass


class Stream:
    """At most two blocks are in memory: one being used, and one being read."""

    def __init__(self, given: Input, memory_limit: int) -> None:
        self._input = given
        self.shape = given.shape
        self._order = given.order
        self._chunks = given.chunks
        entry_bytes = max(given.entry_bytes, given.dtype.itemsize)
        unit = self._chunks or (1,) * len(given.shape)
        chunk_entries = math.prod(map(min, unit, given.shape))
        # A library holds a chunk twice while it decodes it, however little of it is asked for.
        decoding_bytes = 2 * chunk_entries * given.dtype.itemsize
        require_limit(memory_limit, 3 * decoding_bytes // 2, "reading the tensor's chunks")
        room = memory_limit - decoding_bytes
        block_bytes = max(
            min(_BLOCK_BYTES, room // 16), min(chunk_entries * entry_bytes, room // 4)
        )
        self._entries = max(1, block_bytes // entry_bytes)
        self.block_shape = grow(unit, given.shape, self._order, self._entries)
        self.reserved_bytes = 2 * block_bytes + decoding_bytes

    def __call__(self) -> Iterator[Block]:
        """Yield every block, each valid until the next is asked for."""
        buffers = [self._buffer(), self._buffer()]
        regions = tiles(whole(self._input.shape), self.block_shape, self._order)
        with ThreadPoolExecutor(1) as reader:
            ahead = None
            for count, region in enumerate(regions):
                ready = ahead.result() if ahead else None
                ahead = reader.submit(self._input.read, region, buffers[count % 2])
                if ready is not None:
                    yield ready
                    self._release_pages()
            if ahead:
                yield ahead.result()
        self._release_pages()

    def sample(
        self, mode: int, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `count` fibers (one index a mode, then the entries), each drawn uniformly.

        They come in clusters: whole pages or chunks are read, and several fibers taken from each.
        Where that would cost as much as a pass, they are independent and picked in one.
        """
        shape = self._input.shape
        grid = (*shape[:mode], 1, *shape[mode + 1 :])
        each = math.ceil(count / _SAMPLE_SITES)
        site = self._site(mode, grid, each)
        scattered = math.ceil(count / each) * math.prod(site)
        if scattered * (1 if self._chunks else _SCATTER_COST) >= math.prod(grid):
            return self._sample_in_a_pass(mode, grid, count, rng)
        seeds = rng.integers(0, grid, (math.ceil(count / each), len(shape)))
        corners, visits = np.unique(seeds // site * site, axis=0, return_counts=True)

        fibers = np.empty((int(visits.sum()) * each, len(shape)), np.intp)
        values = np.empty((len(fibers), shape[mode]))
        places = np.split(rng.permutation(len(fibers)), np.cumsum(visits)[:-1] * each)
        buffer = self._buffer()
        for corner, rows in zip(corners, places, strict=True):
            sides = np.minimum(site, grid - corner)
            local = _draw(sides.tolist(), len(rows), rng)
            fibers[rows] = np.transpose(local) + corner
            region = [
                slice(int(at), int(at + side)) for at, side in zip(corner, sides, strict=True)
            ]
            for entries in self._spans(mode, int(sides.prod())):
                region[mode] = entries
                values[rows, entries] = self._pick(tuple(region), mode, local, buffer)
        return fibers[:count], values[:count]

    def _sample_in_a_pass(
        self, mode: int, grid: tuple[int, ...], count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        fibers = np.stack(_draw(grid, count, rng), axis=1)
        values = np.empty((count, self.shape[mode]))
        buffer = self._buffer()
        for region in tiles(whole(self.shape), self.block_shape, self._order):
            rows = crossing(fibers, mode, region)
            if len(rows):
                local = tuple((fibers[rows] - [side.start for side in region]).T)
                values[rows, region[mode]] = self._pick(region, mode, local, buffer)
        return fibers, values

    def _site(self, mode: int, grid: tuple[int, ...], fibers: int) -> tuple[int, ...]:
        """The region of neighbouring fibers that is read together."""
        unit = list(self._chunks or (1,) * len(grid))
        if self._chunks is None:
            unit[self._order[-1]] = _PAGE_BYTES // self._input.dtype.itemsize
        unit[mode] = 1
        least = math.prod(map(min, unit, grid))
        return grow(unit, grid, self._order, min(max(least, fibers), self._entries))

    def _spans(self, mode: int, fibers: int) -> Iterator[slice]:
        length = self._input.shape[mode]
        step = max(1, self._entries // fibers)
        chunk = self._chunks[mode] if self._chunks else 1
        step = step // chunk * chunk or step
        return (slice(at, min(at + step, length)) for at in range(0, length, step))

    def _pick(
        self, region: Region, mode: int, local: tuple[np.ndarray, ...], buffer: np.ndarray | None
    ) -> np.ndarray:
        block = self._input.read(region, buffer)
        index = [positions[:, None] for positions in local]
        index[mode] = np.arange(block.values.shape[mode])[None, :]
        picked = block.to_float(tuple(index))
        self._release_pages()
        return picked

    def _buffer(self) -> np.ndarray | None:
        if not isinstance(self._input.values, LoadedTensor):
            return None
        return np.empty(self._entries * self._input.dtype.itemsize, np.uint8)

    def _release_pages(self) -> None:
        """Unmap the pages of memmaps, so that they count as file cache and not as ours."""
        for array in (self._input.values, self._input.mask):
            # A plain view, as from np.asarray, leads back to the memmap.
            while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
                array = array.base
            # A copy-on-write mapping holds the only copy of its edits.
            if isinstance(array, np.memmap) and array.mode in ("r", "r+", "w+"):
                mapping = file_mapping(array)
                if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
                    mapping.madvise(mmap.MADV_DONTNEED)


def _draw(sides: Sequence[int], count: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Indices into a region, in random order, which repeat only once all have been drawn."""
    population = math.prod(sides)
    chosen = rng.choice(population, min(population, count), replace=False)
    return np.unravel_index(np.resize(chosen, count), sides)
