"""The arguments of `decompose`, checked before the tensor is read."""

import os
import secrets
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ascpd._data import costs
from ascpd._inputs.alignment import starting_factors
from ascpd._inputs.given import Input
from ascpd._methods import AdaCPD, Auto, describe_method, resolve_method
from ascpd._model.forms import as_model
from ascpd._model.labels import mode_number
from ascpd._util.atomic import check_writable
from ascpd._util.checks import number, whole_number
from ascpd._util.memory import TooLarge, in_units, memory_size, working_limit
from ascpd._util.threads import thread_count
from ascpd.constraints._plan import kept_nonnegative, plan_constraints
from ascpd.losses import Squared, _resolve

_AUTO_MAX_ITER = 2000
_PUBLISHED_MAX_ITER = 100
_PUBLISHED_TOL = 1e-6
_MOST_SHRINKAGE = 10  # far more than any data need
_FACTOR_COPIES = 12  # of all factors, in the methods and the sources' caches


@dataclass(kw_only=True)
class Options:
    """The keywords of `decompose` as they were given, less the tensor's own."""

    loss: Any = "squared"
    entry_weights: Any = None
    constraint: Any = None
    tied: Any = None
    method: Any = "auto"
    init: Any = "random"
    fixed_modes: Any = ()
    shrinkage: Any = "auto"
    max_iter: Any = None
    tol: Any = None
    target_error: Any = None
    max_time: Any = None
    n_starts: Any = 1
    random_state: Any = None
    n_threads: Any = None
    progress: Any = None
    callback: Any = None
    memory_limit: Any = None
    checkpoint: Any = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Options":
        """From keywords that another function passes on."""
        for name in keywords.keys() - {field.name for field in fields(cls)}:
            raise TypeError(f"decompose() got an unexpected keyword argument {name!r}")
        return cls(**keywords)


class Arguments:
    """Checked options, with the defaults filled in."""

    def __init__(
        self, options: Options, rank: object, shape: tuple[int, ...], given: Input | None = None
    ) -> None:
        dims, coords = (given.dims, given.coords) if given else (None, None)
        if options.tied is not None:
            raise ValueError(f"tied modes can be fitted only in one process, got {options.tied!r}")
        self.rank = whole_number(rank, "rank", 1)
        self.threads = thread_count(options.n_threads)
        _require_room(shape, self.rank, self.threads)
        self.method = resolve_method(options.method, len(shape))
        self.fixed_modes = _fixed_modes(options.fixed_modes, dims, len(shape))
        self.loss, constraint = _resolve(options.loss), options.constraint
        self.is_weighted = options.entry_weights is not None
        if self.loss._of_counts:
            constraint = kept_nonnegative(constraint, len(shape), dims, f"loss={self.loss._name!r}")
        self.plan = plan_constraints(constraint, shape, self.rank, self.fixed_modes, dims, coords)
        if isinstance(self.method, AdaCPD):
            self.plan.check_entrywise()
        self.init = _init(options.init, shape, self.rank, given, self.fixed_modes)
        self.start = self.init  # as the user gave it, which a model of several terms keeps apart
        if self.fixed_modes and isinstance(self.init, str):
            raise ValueError(f"fixed_modes needs init to give the factors, got init={self.init!r}")
        if self.loss._of_counts and not isinstance(self.init, str):
            require_rates(self.init, self.fixed_modes, self.loss._name)
        self.n_starts = whole_number(options.n_starts, "n_starts", 1)
        self.seed = _seed(options.random_state)
        self.seed_is_free = options.random_state is None

        auto = isinstance(self.method, Auto)
        self.is_plain = isinstance(self.loss, Squared) and not self.is_weighted
        if not (auto or self.is_plain):
            asked = "entry_weights" if self.is_weighted else f"loss={self.loss._name!r}"
            raise ValueError(
                f"{asked} needs method='auto': the published methods are for plain least squares, "
                f"got method={options.method!r}"
            )
        self.shrinkage = _shrinkage(options.shrinkage, auto)
        self.shrinkage_is_free = auto and isinstance(options.shrinkage, str)  # the holes decide
        self.learns_prior = False
        self.given_prior: tuple[np.ndarray, np.ndarray] | None = None  # see `Problem`
        self.max_iter = _AUTO_MAX_ITER if auto else _PUBLISHED_MAX_ITER
        if options.max_iter is not None:
            self.max_iter = whole_number(options.max_iter, "max_iter", 0)
        # The default method's own cap says nothing of how long it will take.
        self.expects_max_iter = not auto or options.max_iter is not None
        self.tol = costs.default_tol(shape, self.rank) if auto else _PUBLISHED_TOL
        self.tol_is_free = options.tol is None
        if options.tol is not None:
            self.tol = number(options.tol, "tol")
        self.target_error = _optional(options.target_error, "target_error")
        self.max_time = _optional(options.max_time, "max_time", finite=False)
        self.memory_limit = (
            None if options.memory_limit is None else working_limit(options.memory_limit, 0)
        )

        self.progress: bool | None = options.progress
        if not (options.progress is None or isinstance(options.progress, bool | np.bool_)):
            raise TypeError(f"progress must be True, False or None, got {options.progress!r}")
        self.callback: Callable[[Any], Any] | None = options.callback
        if not (options.callback is None or callable(options.callback)):
            raise TypeError(f"callback must be a function or None, got {options.callback!r}")
        self.checkpoint: str | None = None
        if options.checkpoint is not None:
            if not isinstance(options.checkpoint, str | os.PathLike):
                raise TypeError(f"checkpoint must be a path or None, got {options.checkpoint!r}")
            self.checkpoint = os.path.expanduser(os.fsdecode(options.checkpoint))
            check_writable(self.checkpoint)

    @property
    def is_nonnegative(self) -> bool:
        """Whether no entry of the model can be negative."""
        fixed = [] if isinstance(self.init, str) else [self.init[1][m] for m in self.fixed_modes]
        signs = (self.plan.nonnegative[mode] for mode in self.plan.free)
        return all(signs) and all(factor.min() >= 0 for factor in fixed)

    def describe(self) -> dict[str, Any]:
        """The settings, fit for JSON."""
        return {
            "rank": self.rank,
            **describe_method(self.method),
            "loss": self.loss._describe(),
            "entry_weights": self.is_weighted,
            "constraint": self.plan.describe(),
            "init": self.start if isinstance(self.start, str) else "given",
            "fixed_modes": sorted(self.fixed_modes),
            "shrinkage": self.shrinkage,
            "learned_prior": self.learns_prior,
            "max_iter": self.max_iter,
            "tol": self.tol,
            "target_error": self.target_error,
            "max_time": None if self.max_time == np.inf else self.max_time,
            "n_starts": self.n_starts,
            "seed": self.seed,
            "n_threads": self.threads,
        }

    def init_checksum(self) -> int:
        """Tells one given start from another."""
        arrays = [] if isinstance(self.start, str) else [self.start[0], *self.start[1]]
        return zlib.crc32(b"".join(array.astype("<f8").tobytes() for array in arrays))


def _optional(value: object, name: str, finite: bool = True) -> float | None:
    return None if value is None else number(value, name, finite=finite)


def _shrinkage(given: object, default_method: bool) -> float:
    if isinstance(given, str):
        if given != "auto":
            raise ValueError(f"shrinkage must be 'auto' or a number, at least 0, got {given!r}")
        return 0.0
    strength = number(given, "shrinkage")
    if strength > _MOST_SHRINKAGE:
        raise ValueError(f"shrinkage must be at most {_MOST_SHRINKAGE}, got {given!r}")
    if strength and not default_method:
        raise ValueError(
            f"shrinkage={given!r} needs method='auto': the published methods run as published, "
            "so leave it out or give 0"
        )
    return strength


def _require_room(shape: tuple[int, ...], rank: int, threads: int) -> None:
    rows = _FACTOR_COPIES * sum(shape) + threads * max(shape) + (len(shape) + threads + 8) * rank
    needed = 8 * rows * rank
    if needed > 2**24 and needed > memory_size():
        raise TooLarge(
            f"rank={rank} needs about {in_units(needed)} for the factors and Gram matrices, more "
            f"than the {in_units(memory_size())} of memory here; choose a lower rank"
        )


def listed_modes(given: Any) -> list[Any]:
    """`fixed_modes` may be None, one mode or several."""
    if given is None:
        return []
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _fixed_modes(given: Any, dims: tuple[str, ...] | None, modes: int) -> frozenset[int]:
    items = listed_modes(given)
    fixed = frozenset(mode_number(item, dims, modes, "each of fixed_modes") for item in items)
    if len(fixed) == modes:
        raise ValueError(f"fixed_modes must leave a mode to fit, got all {modes}: {given!r}")
    return fixed


def _init(
    given: Any, shape: tuple[int, ...], rank: int, tensor: Input | None, fixed: frozenset[int]
) -> str | tuple[np.ndarray, list[np.ndarray]]:
    if isinstance(given, str):
        if given not in ("random", "svd"):
            raise ValueError(
                "init must be 'random', 'svd', a list of factors or an earlier result, "
                f"got {given!r}"
            )
        return given
    weights, factors = as_model(given, "init")
    factors = starting_factors(given, factors, tensor, fixed)
    wanted, found = [(length, rank) for length in shape], [factor.shape for factor in factors]
    if found != wanted:
        raise ValueError(f"init's factors must have the shapes {wanted}, got {found}")
    return weights, factors


def require_rates(
    init: tuple[np.ndarray, list[np.ndarray]], fixed_modes: frozenset[int], loss: str
) -> None:
    """Refuse a start that no model of counts can keep."""
    for name, values in [("weights", init[0]), *((f"factor {m}", init[1][m]) for m in fixed_modes)]:
        if values.min() < 0:
            raise ValueError(
                f"loss={loss!r} needs a nonnegative model, but there is {values.min():g} in "
                f"init's {name}; start from a nonnegative fit"
            )


def _seed(given: object) -> int:
    if given is None:
        return secrets.randbits(53)  # survives any JSON reader
    if isinstance(given, np.random.Generator):
        return int(given.integers(2**53))
    if isinstance(given, np.random.RandomState):
        return int(given.randint(2**53, dtype=np.int64))
    try:
        return whole_number(given, "random_state", 0, 2**128)
    except TypeError:
        raise TypeError(
            f"random_state must be an integer, a NumPy Generator or None, got {given!r}"
        ) from None
