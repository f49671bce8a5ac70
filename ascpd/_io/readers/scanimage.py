"""ScanImage movies, for which tifffile's own shortcuts lose frames."""

from types import ModuleType
from typing import Any

_LARGEST_OFFSET = 2**31 - 1  # ScanImage writes on past this, with links that lead nowhere


def is_described(tiff: Any) -> bool:
    """Whether the metadata accounts for every frame, as it does not if a run was stopped early."""
    return tiff.is_bigtiff and tiff.series[0].size == len(tiff.pages) * tiff.pages[0].size


def overlong_movie(tifffile: ModuleType, tiff: Any) -> Any:
    """Return the evenly spaced frames of a classic file too long for its links, or else None."""
    size = tiff.filehandle.size
    if tiff.is_bigtiff or size <= _LARGEST_OFFSET:
        return None
    first, second, third, fourth = (tiff.pages[number] for number in range(4))
    step = third.offset - second.offset  # the first frame may have more tags
    if step <= 0 or fourth.offset - third.offset != step:
        return None
    spare = size - second.dataoffsets[-1] - second.databytecounts[-1]
    if spare % step > step - first.nbytes:  # more than the tags between two frames
        raise ValueError("the movie ends inside a frame: it is cut off")
    frames = [
        tifffile.TiffFrame(
            tiff,
            index=number + 1,
            dataoffsets=tuple(offset + number * step for offset in second.dataoffsets),
            databytecounts=second.databytecounts,
            keyframe=first,
        )
        for number in range(spare // step + 1)
    ]
    shape = (len(frames) + 1, *first.shape)
    return tifffile.TiffPageSeries([first, *frames], shape, first.dtype, "I" + first.axes)
