"""A model's loss, which says how its values stand to the data."""

from typing import Any

import numpy as np

from ascpd._model import reconstruct
from ascpd._model.record import Record
from ascpd._util.warn import warn
from ascpd.losses import Loss, Squared


def loss_of(model: Any) -> Loss:
    """Only a result knows its loss. Any other model is taken to be of least squares."""
    return getattr(model, "loss", Squared()) if isinstance(model, Record) else Squared()


def is_weighted(model: Any) -> bool:
    """Whether it was fitted with `entry_weights` other than 0 and 1."""
    return isinstance(model, Record) and bool(model.settings.get("entry_weights"))


def is_plain(model: Any) -> bool:
    """Whether it is of least squares without weights."""
    return isinstance(loss_of(model), Squared) and not is_weighted(model)


def fitted_with(model: Any) -> str:
    """The argument that made the fit other than plain, for a message."""
    loss = loss_of(model)
    return "entry_weights" if isinstance(loss, Squared) else f"loss={loss._name!r}"


def loss_name(model: Any) -> str:
    """As in "weighted Poisson loss", for a picture."""
    loss = loss_of(model)
    name = loss._name if isinstance(loss, Squared) else type(loss).__name__
    return f"{'weighted ' * is_weighted(model)}{name} loss"


def facts(result: Record) -> dict[str, Any]:
    """The loss's name, any threshold or base rate, and any objective, for a file to hold."""
    named = result.loss._describe()
    known = {"loss": named.pop("name"), **named, "objective": result.objective}
    return {name: value for name, value in known.items() if value is not None}


def expected_tensor(result: Record) -> np.ndarray:
    """The expected value of every entry of the data."""
    return result.loss._mean(reconstruct.dense(result.weights, result.factors))


def warn_if_lost(result: Record, form: str) -> None:
    """For a `form` whose readers take the sum of the components for the data."""
    if result.loss._is_linked:
        offset = result.loss._offset
        step = f"add {offset:.9g} for the base rate, and apply" if offset else "apply"
        warn(
            f"{form} does not know that this model, fitted with {fitted_with(result)}, is the "
            f"log-odds: {step} scipy.special.expit to its tensor to get the probabilities"
        )
