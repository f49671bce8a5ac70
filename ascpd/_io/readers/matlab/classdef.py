"""The properties of classdef objects, whose undocumented layout mat-io decodes."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ascpd._io.readers.matlab import values
from ascpd._io.readers.matlab.values import Cell, Limits, Opaque, Struct, Text, Value
from ascpd._io.readers.variables import Variable
from ascpd._util.extras import require


def with_objects(
    path: Path, workspace: dict[str, Value], check_file: Callable[[], None] = lambda: None
) -> dict[str, Value]:
    """Read again the variables that hold objects, or else say of each object why it is unread.

    `check_file` raises if mat-io should not be given the file.
    """
    names = [name for name, value in workspace.items() if _given_up(value, "") != value]
    if not names:
        return workspace
    try:
        check_file()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about objects that it leaves opaque, as we then do
            loaded = _import_matio().load_from_mat(
                str(path), variable_names=list(names), raw_data=True
            )
        return workspace | {name: _converted(loaded[name], Limits(), 0, set()) for name in names}
    except Exception as error:  # whatever it is, the other variables are still good
        cause = str(error) or type(error).__name__
        return workspace | {name: _given_up(workspace[name], cause) for name in names}


def _import_matio() -> ModuleType:
    """Import mat-io, which on its own would change how the user's pandas 2 treats text."""
    with ExitStack() as restored:
        with suppress(ImportError, KeyError):
            import pandas

            option = "future.infer_string"
            restored.enter_context(pandas.option_context(option, pandas.get_option(option)))
        return require("matio", "matlab", "decoding it")


def _given_up(value: Value, cause: str) -> Value:
    """`value` with every object that may hold a tensor marked as unread."""
    if isinstance(value, Cell):
        return Cell(value.shape, [_given_up(item, cause) for item in value.items])
    if isinstance(value, Struct):
        elements = [
            {field: _given_up(item, cause) for field, item in fields.items()}
            for fields in value.elements
        ]
        return Struct(elements, value.class_name)
    if isinstance(value, Opaque) and not value.is_descriptive:
        fault = f"is an object of class {value.class_name} that cannot be read: {cause}"
        return Variable.unread(None, fault)
    return value


def _converted(value: Any, limits: Limits, depth: int, seen: set[int]) -> Value:
    """Convert what mat-io returns. Handles may form loops, so each object is taken once."""
    limits.admit(1, depth)
    convert = partial(_converted, limits=limits, depth=depth + 1, seen=seen)
    class_name = getattr(value, "classname", None) or ""
    if Opaque(class_name).is_descriptive:
        return Opaque(class_name)
    if isinstance(getattr(value, "properties", None), dict) and id(value) not in seen:
        seen.add(id(value))
        fields = {name: convert(item) for name, item in value.properties.items()}
        saved = fields.get("any")  # where MATLAB puts what a class's saveobj returns
        return Struct(saved.elements if isinstance(saved, Struct) else [fields], class_name)
    if hasattr(value, "tocsc"):
        return values.matrix(value)
    if not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabFunction":
        return None
    items = np.asarray(value).ravel("F")
    if names := value.dtype.names:
        return Struct([{name: convert(item[name]) for name in names} for item in items], class_name)
    if value.dtype.kind == "O":
        converted = [convert(item) for item in items]
        if not class_name:
            return Cell(value.shape, converted)
        objects = [item for item in converted if isinstance(item, Struct)]
        return Struct([fields for item in objects for fields in item.elements], class_name)
    if value.dtype.kind == "U":
        return Text(items.tolist)
    return values.matrix(value)
