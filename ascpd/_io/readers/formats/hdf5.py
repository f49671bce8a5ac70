"""HDF5 files, through h5py."""

import posixpath
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._io.readers import cf
from ascpd._io.readers.variables import DEEPEST_NESTING, Contents, Format, Variable
from ascpd._util.extras import require

_EMPTY_SCALE = "This is a netCDF dimension but not a netCDF variable"


def is_hdf5(path: Path, head: bytes) -> bool:
    """Whether the HDF5 signature starts the file or follows a user block."""
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", start) for start in (0, 512, 1024, 2048))


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    h5py = require("h5py", "hdf5", "Reading an HDF5 file")
    file = resources.enter_context(h5py.File(path, "r"))
    datasets = dict(_datasets_in(file, "", ()))
    first_names = {dataset: name for name, dataset in reversed(datasets.items())}
    attributes = {name: _attributes(dataset) for name, dataset in datasets.items()}
    found = cf.variables(datasets, attributes, lambda name: _open(datasets[name], attributes[name]))
    firsts = set(first_names.values())
    return [each if each.name in firsts else replace(each, auxiliary=True) for each in found]


def _datasets_in(group: Any, prefix: str, ancestors: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    """Yield datasets under every name that links give them, skipping broken links and loops."""
    if len(ancestors) > DEEPEST_NESTING:
        raise ValueError(f"its groups nest more than {DEEPEST_NESTING} levels deep")
    ancestors = (*ancestors, group)
    for name in group:
        node = group.get(name)
        if hasattr(node, "keys") and node not in ancestors:
            yield from _datasets_in(node, f"{prefix}{name}/", ancestors)
        elif getattr(node, "shape", None) is not None:
            yield prefix + name, node


def _attributes(dataset: Any) -> dict[str, Any]:
    attributes = {name: dataset.attrs[name] for name in cf.ATTRIBUTES if name in dataset.attrs}
    fill = dataset.fillvalue if dataset.dtype.kind in "iuf" else None
    return cf.with_container_fill(attributes, fill)


def _open(dataset: Any, attributes: dict[str, Any]) -> Contents:
    scales = [axis[0] if len(axis) else None for axis in dataset.dims]
    dims = tuple(
        axis.label or (posixpath.basename(scale.name) if scale is not None else "")
        for axis, scale in zip(dataset.dims, scales, strict=True)
    )
    coords = map(_labels, scales, dataset.shape)
    names = dims if all(dims) else None
    return cf.contents(dataset, attributes, names, coords, chunks=dataset.chunks)


def _labels(scale: Any, length: int) -> np.ndarray | None:
    if scale is None or scale.shape != (length,):
        return None
    if cf.text_of(scale.attrs.get("NAME")).startswith(_EMPTY_SCALE):
        return None
    return cf.labels(scale[()], _attributes(scale))


FORMAT = Format("hdf5", (".h5", ".hdf5", ".hdf", ".he5"), is_hdf5, _scan)
