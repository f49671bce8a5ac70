"""The kinds of model, and how the services that they share find each one's own pieces.

A result names its kind in `_kind`. A kind other than CP, say "k", brings:

- ``ascpd/_k_result.py``, with ``from_archive(arrays)``. Its result has ``_comparable()`` and
  ``_facts()``, which gives further rows for the summary.
- ``ascpd/diagnostics/_k.py``, with a subclass of `Study` called ``STUDY``.
- ``ascpd/plot/_k.py``, with ``factors`` for `plot.factors` and ``examine`` for the report.
"""

import importlib
from typing import Any

CP = "cp"
TITLES = {CP: "CP", "parafac2": "PARAFAC2", "coupled": "Coupled"}


def kind_of(model: Any) -> str:
    """Anything that names no kind is taken for a CP model."""
    return str(getattr(type(model), "_kind", CP))


def pieces(kind: object, module: str) -> Any:
    """The kind's module whose name has that pattern, such as "plot._{}"."""
    if not isinstance(kind, str) or kind not in TITLES:
        raise ValueError(f"kind must be one of {tuple(TITLES)}, got {kind!r}")
    return importlib.import_module(f"ascpd.{module.format(kind)}")


def comparable(model: Any) -> Any:
    """A labelled CP model that holds the scores, and the factors that all samples share."""
    return model if kind_of(model) == CP else model._comparable()


def require_cp(model: Any, name: str) -> None:
    """Refuse the other kinds."""
    if (kind := kind_of(model)) != CP:
        raise TypeError(
            f"{name} must be a CP model: this is not available for {TITLES[kind]} models"
        )
