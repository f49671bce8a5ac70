"""For excitation-emission matrices: removing the scatter, and export to OpenFluor."""

import datetime
import os
from typing import Any

import numpy as np

import ascpd
from ascpd._inputs.given import interpret
from ascpd._model import doubts
from ascpd._model.forms import as_model
from ascpd._model.labels import mode_labels, mode_number
from ascpd._model.wavelengths import Axis, in_nanometres, modes_named
from ascpd._util.atomic import atomic_write
from ascpd._util.checks import is_integer, number, real_array
from ascpd.preprocessing import _dense, _like

__all__ = ["remove_scatter", "scatter_mask", "write_openfluor"]

_OPENFLUOR_FIELDS = (
    *("name", "creator", "email", "doi", "reference", "unit", "toolbox", "date", "fluorometer"),
    *("nSample", "constraints", "validation", "methods", "preprocess", "sources", "ecozones"),
    "description",
)
_LONGEST_DESCRIPTION = 256


def remove_scatter(
    tensor: Any,
    *,
    mask: Any = None,
    emission: Any = None,
    excitation: Any = None,
    rayleigh: float | None = 15,
    raman: float | None = 12,
    second_order: float | None = 18,
    raman_shift: float = 3400,
) -> Any:
    """Return a copy that is missing where light scatters, and zero where none can be emitted.

    Nothing fluoresces at shorter wavelengths than it absorbs. Entries below the Rayleigh band are
    therefore set to 0, whatever they held, which keeps a model from putting components there. A
    sample or a wavelength at which nothing was measured stays missing.

    Parameters
    ----------
    tensor
        Anything that `ascpd.decompose` takes, with its blanks subtracted. It is not changed.
    mask
        True where the tensor is observed. Other entries count as not measured.
    emission, excitation, rayleigh, raman, second_order, raman_shift
        As for `scatter_mask`, which gives the entries that are kept. With ``rayleigh=None``,
        nothing is set to 0.

    Returns
    -------
    tensor
        A dense tensor with NaN for the scatter, and with the names and labels that `tensor` has.
    """
    dense = _dense(tensor, mask)
    values = dense.values
    axes = _axes(dense, values.shape, emission, excitation)
    em, ex = _grids(axes, values.ndim)
    is_measured = ~np.isnan(values)
    np.copyto(values, np.nan, where=~_clear(em, ex, rayleigh, raman, second_order, raman_shift))
    if rayleigh is not None:
        rows, columns = (is_measured.any(axis.mode, keepdims=True) for axis in axes)
        np.copyto(values, 0, where=(ex - em > rayleigh) & rows & columns)
    return _like(tensor, dense)


def scatter_mask(
    tensor: Any,
    *,
    emission: Any = None,
    excitation: Any = None,
    rayleigh: float | None = 15,
    raman: float | None = 12,
    second_order: float | None = 18,
    raman_shift: float = 3400,
) -> np.ndarray:
    """Return a mask that is true away from scattered light, for ``decompose(..., mask=)``.

    It also hides all emission below the excitation wavelength, which leaves a model free to put
    components there. `remove_scatter` prevents that, so prefer it for fitting.

    Parameters
    ----------
    tensor
        Anything that `ascpd.decompose` takes. Only its shape and labels are used.
    emission, excitation
        Each is the name or number of a mode that is labelled in nm, or else that mode's
        wavelengths. By default they are the modes with such names. Without such names they are the
        last two, of which emission must have the longer wavelengths.
    rayleigh
        Keep only emission that is more than this many nm above the excitation wavelength.
    raman
        Leave out emission within this many nm of the solvent's Raman line.
    second_order
        Keep only emission that is more than this many nm below twice the excitation wavelength.
        Setting this, `rayleigh` or `raman` to None leaves that kind of scatter in.
    raman_shift
        The solvent's shift in cm⁻¹; the default is water's.

    Returns
    -------
    numpy.ndarray
        A boolean array with as many modes as the tensor. Every mode except emission and excitation
        has length 1.
    """
    source = interpret(tensor, None)
    em, ex = _grids(_axes(source, source.shape, emission, excitation), len(source.shape))
    return _clear(em, ex, rayleigh, raman, second_order, raman_shift)


def write_openfluor(
    model: Any,
    path: str | os.PathLike[str],
    *,
    emission: Any = None,
    excitation: Any = None,
    **fields: Any,
) -> None:
    """Write a model's spectra, each scaled to a maximum of 1, for the OpenFluor database.

    It warns of a component that cannot be a fluorophore, since it emits at shorter wavelengths
    than it absorbs, and repeats a result's other doubts.

    Parameters
    ----------
    model
        A model of samples, emission and excitation, with nonnegative spectra.
    path
        The text file, which is written atomically.
    emission, excitation
        As for `scatter_mask`.
    **fields
        The header's name, creator, email, doi, reference, unit, fluorometer, validation, methods,
        preprocess, sources, ecozones and description (up to 256 characters). The toolbox, date,
        nSample and constraints are filled in unless you give them.
    """
    weights, factors = as_model(model)
    if len(factors) != 3:
        raise ValueError(f"model must have three modes, got {len(factors)}")
    if unknown := [name for name in fields if name not in _OPENFLUOR_FIELDS]:
        raise TypeError(
            f"OpenFluor has no field {unknown[0]!r}, only {', '.join(_OPENFLUOR_FIELDS)}"
        )
    em, ex = _axes(model, tuple(map(len, factors)), emission, excitation)
    fitted_under = getattr(model, "settings", {}).get("constraint") or [None]
    is_constrained = all(fitted_under) and all((factor >= 0).all() for factor in factors)
    header = {
        "toolbox": f"ascpd {ascpd.__version__}",
        "date": datetime.date.today().isoformat(),
        "nSample": len(factors[3 - em.mode - ex.mode]),
        "constraints": "non-negativity" if is_constrained else "",
        **{name: value for name, value in fields.items() if value is not None},
    }
    texts = {name: " ".join(str(header.get(name, "")).split()) for name in _OPENFLUOR_FIELDS}
    if len(texts["description"]) > _LONGEST_DESCRIPTION:
        raise ValueError(
            f"description must have at most {_LONGEST_DESCRIPTION} characters, "
            f"got {len(texts['description'])}"
        )
    lines = ["#", "# Fluorescence Model", "#", *map("\t".join, texts.items())]
    lines += ["#", "# Excitation/Emission (Ex, Em), wavelength (nm), component[n] (intensity)", "#"]
    for tag, (mode, wavelengths) in (("Ex", ex), ("Em", em)):
        loadings = _peak_of_one(factors[mode])
        for at in np.argsort(wavelengths):
            lines.append(
                "\t".join([tag, f"{wavelengths[at]:.7g}", *map("{:.8f}".format, loadings[at])])
            )
    impossible = doubts.impossible_spectra(weights, factors, em, ex)
    doubts.warn_of(dict.fromkeys([*getattr(model, "doubts", ()), *impossible]))
    with atomic_write(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def _grids(axes: list[Axis], n_modes: int) -> list[np.ndarray]:
    """The wavelengths, in shapes that broadcast to the tensor's."""
    return [
        wavelengths.reshape([-1 if at == mode else 1 for at in range(n_modes)])
        for mode, wavelengths in axes
    ]


def _clear(
    em: np.ndarray,
    ex: np.ndarray,
    rayleigh: float | None,
    raman: float | None,
    second_order: float | None,
    raman_shift: float,
) -> np.ndarray:
    keep = np.ones(np.broadcast_shapes(em.shape, ex.shape), bool)
    if rayleigh is not None:
        keep &= em - ex > number(rayleigh, "rayleigh")
    if second_order is not None:
        keep &= 2 * ex - em > number(second_order, "second_order")
    if raman is not None:
        with np.errstate(divide="ignore"):
            line = 1e7 / (1e7 / ex - number(raman_shift, "raman_shift"))
        keep &= np.abs(em - line) > number(raman, "raman")
    if not keep.any():
        raise ValueError(
            "the mask would leave nothing; check which mode is emission and which is excitation"
        )
    return keep


def _peak_of_one(factor: np.ndarray) -> np.ndarray:
    peaks = factor.max(axis=0)
    if (unfit := (factor < 0).any(axis=0) | (peaks == 0)).any():
        raise ValueError(
            f"OpenFluor takes spectra from 0 to 1, but component {unfit.argmax()} of model is "
            "negative in places or empty; fit with constraint='nonnegative'"
        )
    return np.abs(factor / peaks)  # no -0


def _axes(owner: Any, shape: tuple[int, ...], emission: Any, excitation: Any) -> list[Axis]:
    """The mode and the wavelengths of emission, and those of excitation."""
    dims = getattr(owner, "dims", None)
    given = {"emission": emission, "excitation": excitation}
    modes = {role: _mode(role, argument, dims, shape) for role, argument in given.items()}
    last_two = [len(shape) - 2, len(shape) - 1]
    if open_roles := [role for role, mode in modes.items() if mode is None]:
        free = [mode for mode in last_two if mode not in modes.values()]
        if len(free) == len(open_roles) == 2:
            first, second = (_wavelengths(owner, mode, None, "emission") for mode in free)
            margins = first.min() - second.min(), first.max() - second.max()
            if min(margins) < 0 < max(margins) or not any(margins):
                free = []
            elif min(margins) < 0:
                free.reverse()
        if len(free) != len(open_roles):
            raise ValueError(
                "cannot tell which modes are emission and excitation; give their names or numbers "
                "as emission and excitation, or name the modes so"
            )
        modes.update(zip(open_roles, free, strict=True))
    if modes["emission"] == modes["excitation"]:
        raise ValueError(
            f"emission and excitation must be different modes, got {modes['emission']} twice"
        )
    return [
        Axis(mode, _wavelengths(owner, mode, given[role], role))
        for role, mode in modes.items()
        if mode is not None
    ]


def _mode(role: str, given: Any, dims: Any, shape: tuple[int, ...]) -> int | None:
    """The mode that the argument or the modes' names point to, if they do."""
    if isinstance(given, str) or is_integer(given):
        return mode_number(given, dims, len(shape), role)
    named = modes_named(role, dims)
    if given is None:
        return named[0] if len(named) == 1 else None
    wavelengths = real_array(given, role)
    fitting = [at for at in named or range(len(shape)) if (shape[at],) == wavelengths.shape]
    if len(fitting) != 1:
        raise ValueError(
            f"{role} must have the length of exactly one mode of the shape {shape}, got shape "
            f"{wavelengths.shape}; where lengths are equal, name and label the modes instead"
        )
    return fitting[0]


def _wavelengths(owner: Any, mode: int, given: Any, role: str) -> np.ndarray:
    labels = np.asarray(given) if np.ndim(given) else mode_labels(owner, mode)
    if (wavelengths := in_nanometres(labels)) is None:
        found = "no labels" if labels is None else f"the labels {labels[0]} ... {labels[-1]}"
        raise ValueError(
            f"{role} needs wavelengths in nm, but mode {mode} has {found}; give emission and "
            "excitation as the right modes, or as arrays of wavelengths"
        )
    return wavelengths
