"""Eigenvector's DataSet, which PLS_Toolbox uses: an array, its labels and the indices that count.

Each field that describes the modes is a cell array with a row for each. Its first column holds
the first set of values, and its second column that set's name.
"""

from dataclasses import replace

import numpy as np

from ascpd._io.readers.matlab.values import Cell, Value, numbers_in, texts_in
from ascpd._io.readers.subset import SubsetStorage
from ascpd._io.readers.variables import Contents, Variable


def is_dataset(fields: dict[str, Value]) -> bool:
    """Whether these are the fields of a DataSet of one array, even if it lost its class."""
    data, cells = fields.get("data"), (_include(fields), fields.get("axisscale"))
    return isinstance(data, Variable) and not data.fault and all(isinstance(c, Cell) for c in cells)


def dataset(name: str, fields: dict[str, Value]) -> Variable:
    """Describe the included part of a DataSet."""
    data = fields["data"]
    assert isinstance(data, Variable)
    kept = []
    for mode, length in enumerate(data.shape):
        listed = np.unique(numbers_in(_item(_include(fields), mode)))
        if not ((listed >= 1) & (listed <= length) & (listed == np.floor(listed))).all():
            return Variable.unread(
                name, f"is a DataSet whose include{{{mode + 1}}} is out of range"
            )
        kept.append(listed.astype(np.intp) - 1)

    def open_dataset() -> Contents:
        contents = data.open()
        storage = contents.storage
        for axis, mode in enumerate(contents.storage_order or range(len(kept))):
            if len(kept[mode]) < data.shape[mode]:
                storage = SubsetStorage(storage, axis, kept[mode])
        dims = tuple(_mode_name(fields, mode) for mode in range(len(kept)))
        return replace(
            contents,
            storage=storage,
            dims=dims if all(dims) and len(set(dims)) == len(dims) else None,
            coords=tuple(_labels(fields, m, data.shape[m], kept[m]) for m in range(len(kept))),
        )

    return Variable(name, tuple(map(len, kept)), data.dtype, open_dataset)


def _include(fields: dict[str, Value]) -> Value:
    return fields.get("include", fields.get("includ"))  # as it was spelled until 2003


def _item(cell: Value, mode: int, column: int = 0) -> Value:
    if not isinstance(cell, Cell) or mode >= cell.shape[0]:
        return None
    position = mode + column * cell.shape[0]
    return cell.items[position] if position < len(cell.items) else None


def _mode_name(fields: dict[str, Value], mode: int) -> str:
    title = texts_in(_item(fields.get("title"), mode))
    return "".join(title) or "".join(texts_in(_item(fields["axisscale"], mode, column=1)))


def _labels(
    fields: dict[str, Value], mode: int, length: int, kept: np.ndarray
) -> np.ndarray | None:
    scale = numbers_in(_item(fields["axisscale"], mode)).ravel()
    if len(scale) == length:
        return scale[kept]
    texts = texts_in(_item(fields.get("label"), mode))
    if len(texts) == length and any(texts):
        return np.array(texts)[kept]
    return kept + 1 if len(kept) < length else None  # to show which were left out
