"""The arrays in MATLAB's values, under the names that MATLAB would give them."""

from collections.abc import Iterator
from dataclasses import replace

from ascpd._io.readers.matlab.dataset import dataset, is_dataset
from ascpd._io.readers.matlab.sptensor import SPTENSOR_FIELDS, sptensor
from ascpd._io.readers.matlab.values import Cell, Opaque, Struct, Value
from ascpd._io.readers.variables import Variable

# Tensor Toolbox saves some objects as plain structs, which only their fields identify.
_FACTORED = {"ttensor": {"core", "u"}, "ktensor": {"lambda", "u"}}
_CLASSES_OF_ONE_ARRAY = ("tensor", "tenmat")


def arrays_of(workspace: dict[str, Value]) -> list[Variable]:
    """List the numeric arrays in a file's variables, and whatever may hide one."""
    return [found for name, value in workspace.items() for found in _arrays_in(name, value)]


def _arrays_in(name: str, value: Value) -> Iterator[Variable]:
    if isinstance(value, Variable):
        yield replace(value, name=name)
    elif isinstance(value, Opaque):
        reason = f"is a MATLAB {value.class_name}, which is not read"
        yield replace(Variable.unread(name, reason), auxiliary=True)
    elif isinstance(value, Cell):
        for position, item in enumerate(value.items, 1):
            yield from _arrays_in(f"{name}{{{position}}}", item)
    elif isinstance(value, Struct):
        for position, fields in enumerate(value.elements, 1):
            element = name if len(value.elements) == 1 else f"{name}({position})"
            yield from _arrays_in_element(element, fields, value.class_name)


def _arrays_in_element(name: str, fields: dict[str, Value], class_name: str) -> Iterator[Variable]:
    """Yield an object whole where its meaning is known, so that no part is taken for it."""
    parts = arrays_of({f"{name}.{field}": value for field, value in fields.items()})
    factored = next((kind for kind, marks in _FACTORED.items() if marks == set(fields)), None)
    if set(fields) >= SPTENSOR_FIELDS and set(fields) <= {*SPTENSOR_FIELDS, "type"}:
        yield sptensor(name, fields)
        return
    if is_dataset(fields):
        yield dataset(name, fields)
    elif factored and isinstance(fields["u"], Cell):
        yield Variable.unread(name, f"is a {factored}, a model: save full({name}) to fit it")
    else:
        if class_name and class_name not in _CLASSES_OF_ONE_ARRAY:
            reason = f"is an object of class {class_name}, of which only single fields are read"
            yield Variable.unread(name, reason)
        yield from parts
        return
    yield from (replace(part, auxiliary=True) for part in parts)
