"""TensorLy's classes, each of which keeps the arguments of one function."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from ascpd.compat import _functions


class _Decomposition:
    """A subclass takes the parameters of its `function`, with the `last` ones moved to the end."""

    _function: Callable[..., Any]
    _has_errors: bool
    __signature__: inspect.Signature
    rank: Any

    def __init_subclass__(
        cls,
        function: Callable[..., Any] | None = None,
        last: Sequence[str] = (),
        without: Sequence[str] = ("return_errors",),
    ) -> None:
        if function is None:  # a user's own subclass
            return
        parameters = inspect.signature(function).parameters
        names = [name for name in parameters if name not in ("tensor", *without, *last)]
        cls.__signature__ = inspect.Signature([parameters[name] for name in (*names, *last)])
        cls._function, cls._has_errors = staticmethod(function), "return_errors" in parameters

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        arguments = self.__signature__.bind(*args, **kwargs)
        arguments.apply_defaults()
        vars(self).update(arguments.arguments)

    def fit_transform(self, tensor: Any) -> Any:
        """Fit `tensor` and return the model, which is also kept as `decomposition_`."""
        options = {name: getattr(self, name) for name in self.__signature__.parameters}
        if self._has_errors:
            options["return_errors"] = True
            self.decomposition_, self.errors_ = self._function(tensor, **options)
        else:
            self.decomposition_ = self._function(tensor, **options)
        return self.decomposition_

    def fit(self, tensor: Any) -> Any:
        """Fit `tensor`, and return this object."""
        self.fit_transform(tensor)
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}(rank={self.rank!r})"


class CP(_Decomposition, function=_functions.parafac):
    """`parafac` as a class. `fit` sets `decomposition_` and `errors_`."""


class CP_NN(_Decomposition, function=_functions.non_negative_parafac):
    """`non_negative_parafac` as a class. `fit` sets `decomposition_` and `errors_`."""


class CP_NN_HALS(
    _Decomposition,
    function=_functions.non_negative_parafac_hals,
    last=("normalize_factors", "cvg_criterion", "random_state"),
):
    """`non_negative_parafac_hals` as a class. `fit` sets `decomposition_` and `errors_`."""


class ConstrainedCP(_Decomposition, function=_functions.constrained_parafac, without=()):
    """`constrained_parafac` as a class. `fit` sets `decomposition_` and `errors_`."""


class RandomizedCP(_Decomposition, function=_functions.randomised_parafac):
    """`randomised_parafac` as a class. `fit` sets `decomposition_`."""
