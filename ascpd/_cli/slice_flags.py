"""What the flags mean for PARAFAC2, whose files are slices and are never stacked."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ascpd._cli.constraint_flags import ConstraintFlag
from ascpd._cli.cropping import Crop, within
from ascpd._fit.parafac2 import mode_of
from ascpd._inputs.slices import GivenSlices, interpret_slices
from ascpd._io.readers import files_of, paths
from ascpd._io.tables.order import natural_order
from ascpd._model.mode_names import checked_dims
from ascpd.constraints import NonNegative

REFUSED = ("mask_scatter", "scatter_widths", "center", "scale", "entry_weights")


def read(arguments: argparse.Namespace, load: Callable[..., Any], mask: Any) -> GivenSlices:
    """The slices of several files, a tensor or a long table. `load` reads as for those flags."""
    files = [arguments.files[at] for at in natural_order(arguments.files)]
    if arguments.modes is None and len(files) == 1:
        files = files_of(files[0]) or files
    unnamed = {**vars(arguments), "dims": None}
    if arguments.modes is not None:
        slices = load(arguments)
    else:
        names = paths.sample_names(list(map(paths.existing, files)))
        loaded = [load(argparse.Namespace(**{**unnamed, "files": [file]})) for file in files]
        is_tensor = len(loaded) == 1 and loaded[0].ndim != 2
        slices = loaded[0] if is_tensor else dict(zip(names, loaded, strict=True))
    given = interpret_slices(slices, mask)
    given = replace(given, dims=checked_dims(arguments.dims, 3) or given.dims)
    for crop in arguments.crop or ():
        given = _cropped(given, crop)
    return given


def constraints(flags: Sequence[ConstraintFlag], dims: tuple[str, ...]) -> list[ConstraintFlag]:
    """With the modes as numbers. The scores are nonnegative unless a flag covers them."""
    name = "the mode of --constraint"
    flags = [f if f.mode is None else f._replace(mode=mode_of(f.mode, dims, name)) for f in flags]
    is_covered = any(flag.mode in (None, 0) for flag in flags)
    return [*flags, *[ConstraintFlag(0, NonNegative())] * (not is_covered)]


def _cropped(given: GivenSlices, crop: Crop) -> GivenSlices:
    def kept(labels: np.ndarray | None, length: int) -> np.ndarray:
        return np.flatnonzero(within(crop, np.arange(length) if labels is None else labels))

    def taken(labels: np.ndarray | None, indices: np.ndarray) -> np.ndarray | None:
        return None if labels is None else labels[indices]

    mode = mode_of(crop.mode, given.dims, "the mode of --crop")
    if mode == 0:
        return given.take(kept(given.labels, len(given.matrices)))
    if mode == 2:
        columns = kept(given.column_labels, given.columns)
        matrices = [matrix[:, columns] for matrix in given.matrices]
        return replace(given, matrices=matrices, column_labels=taken(given.column_labels, columns))
    rows = list(map(kept, given.row_labels, given.lengths))
    matrices = [matrix[own] for matrix, own in zip(given.matrices, rows, strict=True)]
    return replace(given, matrices=matrices, row_labels=list(map(taken, given.row_labels, rows)))
