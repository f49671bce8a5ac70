"""Tensor Toolbox's sptensor."""

import numpy as np

from ascpd._io.readers.matlab.values import Value, numbers_in, texts_in
from ascpd._io.readers.sparse import SparseStorage
from ascpd._io.readers.variables import Contents, Variable

SPTENSOR_FIELDS = {"subs", "vals", "size"}
_UNLISTED = {"sparse": 0.0, "incomplete": np.nan}  # by the `type` of newer versions


def sptensor(name: str, fields: dict[str, Value]) -> Variable:
    """Describe an sptensor, given its fields."""
    size = numbers_in(fields["size"]).ravel().tolist()
    if not size or not all(length >= 0 and float(length).is_integer() for length in size):
        return Variable.unread(name, "is an sptensor whose size is no list of whole numbers")
    kind = "".join(texts_in(fields.get("type"))) or "sparse"
    if kind not in _UNLISTED:
        return Variable.unread(name, f"is an sptensor of the unknown type {kind!r}")
    shape = tuple(map(int, size))

    def open_sptensor() -> Contents:
        indices, values = numbers_in(fields["subs"]), numbers_in(fields["vals"]).ravel()
        if indices.size != len(values) * len(shape):
            raise ValueError(f"{name}.vals should hold one real value for each row of {name}.subs")
        entries = indices.reshape(-1, len(shape)), values
        return Contents(SparseStorage(shape, [entries], base=1, unlisted=_UNLISTED[kind]))

    return Variable(name, shape, np.dtype(float), open_sptensor)
