"""What the indices of a mode are called in pictures and tables."""

from typing import Any

from ascpd._model.labels import as_text, mode_labels


def index_names(model: Any, mode: int, length: int) -> list[str]:
    """The labels as text, or the positions from 0 if the mode has none."""
    labels = mode_labels(model, mode)
    return list(map(str, range(length))) if labels is None else as_text(labels)
