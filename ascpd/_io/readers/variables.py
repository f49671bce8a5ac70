"""What a format's reader finds in a file, and which of it is the tensor."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ascpd._io.readers.decoding import Decoding
from ascpd._io.readers.storage import Storage
from ascpd._util.warn import warn

DEEPEST_NESTING = 100  # of groups, structs and cells, well within Python's limit on recursion
_MOST_LISTED = 20


class VariableInfo(NamedTuple):
    """An array in a file."""

    name: str | None
    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True)
class Contents:
    """A stored array and how to present it.

    Axis k of `storage` is the tensor's mode `storage_order[k]`; None means the same order.
    `dims` and `coords` are in the tensor's order.
    """

    storage: Storage
    storage_order: tuple[int, ...] | None = None
    decoding: Decoding = Decoding()
    dims: tuple[str, ...] | None = None
    coords: tuple[np.ndarray | None, ...] | None = None
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The tensor's shape."""
        return self.in_tensor_order(self.storage.shape)

    @property
    def dtype(self) -> np.dtype:
        """The type of the decoded entries."""
        return self.decoding.result_type(self.storage.dtype)

    def in_tensor_order(self, per_axis: Sequence[int]) -> tuple[int, ...]:
        """Reorder one number for each axis of the storage."""
        order = self.storage_order or range(len(per_axis))
        return tuple(int(per_axis[order.index(mode)]) for mode in range(len(per_axis)))


@dataclass(frozen=True)
class Variable:
    """An array that can be opened. An auxiliary one is opened only by name.

    One with a `fault` stands for something unreadable, which may have been the tensor.
    """

    name: str | None
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Contents]
    auxiliary: bool = False
    fault: str = ""

    @classmethod
    def of(cls, contents: Contents, name: str | None = None) -> "Variable":
        """Wrap an array that is already open."""
        return cls(name, contents.shape, contents.dtype, lambda: contents)

    @classmethod
    def unread(cls, name: str | None, fault: str) -> "Variable":
        """Stand for something that cannot be opened. `fault` follows its name in a sentence."""

        def refuse() -> Contents:
            raise ValueError(f"{name or 'it'} {fault}")

        return cls(name, (), np.dtype(object), refuse, fault=fault)

    @property
    def is_real(self) -> bool:
        """Whether the entries are real numbers."""
        return self.dtype.kind in "biuf"

    def __str__(self) -> str:
        if self.fault:
            return f"{self.name} {self.fault}"
        return f"{self.name or 'the array'} {self.shape} {self.dtype.name}"


@dataclass(frozen=True)
class Format:
    """A file format.

    `recognizes` gets the path and the file's first bytes. `scan` lists the file's arrays, and
    leaves on the stack whatever must stay open while they are read.
    """

    name: str
    suffixes: tuple[str, ...]
    recognizes: Callable[[Path, bytes], bool]
    scan: Callable[[Path, ExitStack], list[Variable]]


def reversed_order(ndim: int) -> tuple[int, ...]:
    """Return the storage order of an array whose first index is the fastest."""
    return tuple(reversed(range(ndim)))


def is_saved_model(variables: Sequence[Variable | VariableInfo]) -> bool:
    """Whether these are the arrays that `CPResult.save` puts in an .npz file."""
    return any(variable.name == "ascpd_format" for variable in variables)


def choose(variables: list[Variable], name: str | None) -> Variable:
    """Return the variable of that name, or else the one that looks most like a tensor."""
    if name is None and is_saved_model(variables):
        raise ValueError("it holds a saved model, not a tensor; ascpd.load_result reads it")
    found = variables if name is None else _named(variables, name)
    candidates = [variable for variable in found if not variable.fault]
    _heed_unread([variable for variable in found if variable.fault], candidates)
    best = max(map(_likeness, candidates), default=None)
    if best is None:
        raise ValueError("the file holds no numeric array")
    finalists = [variable for variable in candidates if _likeness(variable) == best]
    if not _is_tensor(finalists[0]):
        raise ValueError(
            "a tensor has real entries and two or more non-empty modes, "
            f"but found {_listing(candidates)}"
        )
    if name is None and finalists[0].name is not None and _long_modes(finalists[0]) < 2:
        # MATLAB's vectors have two modes, and are mostly the axes of something unreadable.
        raise ValueError(f"there is no tensor, only vectors and scalars: {_listing(candidates)}")
    if len(finalists) > 1:
        raise ValueError(f"there are several tensors; name one as variable: {_listing(finalists)}")
    return finalists[0]


def _heed_unread(unread: list[Variable], candidates: list[Variable]) -> None:
    """Let only an array of three modes stand in for what could not be read, and not in silence."""
    likeness = max(map(_likeness, candidates), default=(False, 0, False))
    # With no other candidate, even what is seldom a tensor may be what the user meant.
    suspects = [variable for variable in unread if not variable.auxiliary or likeness[1] < 2]
    if not suspects:
        return
    faults = _listing(suspects, "; ")
    if likeness[:2] == (True, 3):
        warn(f"{faults}. The tensor is sought among the rest; name it as variable to settle that")
    elif candidates:
        raise ValueError(f"{faults}. To take another array, name it: {_listing(candidates)}")
    else:
        raise ValueError(faults)


def _named(variables: list[Variable], name: str) -> list[Variable]:
    """Match a whole name, or else all that lies in the group, struct or cell of that name."""
    if any(variable.name is None for variable in variables):
        raise ValueError(f"variable is {name!r}, but the file's one array has no name: omit it")
    wanted = name.strip("/")
    prefixes = tuple(wanted + separator for separator in "/.{(")
    matches = [variable for variable in variables if variable.name in (name, wanted)]
    if all(variable.fault for variable in matches):
        matches += [variable for variable in variables if str(variable.name).startswith(prefixes)]
    if not matches:
        raise ValueError(f"variable {name!r} is not among the file's arrays: {_listing(variables)}")
    return matches


def _is_tensor(variable: Variable) -> bool:
    return variable.is_real and len(variable.shape) >= 2 and min(variable.shape) > 0


def _long_modes(variable: Variable) -> int:
    return sum(length > 1 for length in variable.shape)


def _likeness(variable: Variable) -> tuple[bool, int, bool]:
    """Rank arrays of three or more long modes above matrices, and those above vectors."""
    numeric = variable.dtype.kind in "biufc"
    return numeric and not variable.auxiliary, min(_long_modes(variable), 3), _is_tensor(variable)


def _listing(variables: list[Variable], separator: str = ", ") -> str:
    shown = separator.join(map(str, variables[:_MOST_LISTED])) or "none"
    hidden = len(variables) - _MOST_LISTED
    return f"{shown} and {hidden} more" if hidden > 0 else shown
