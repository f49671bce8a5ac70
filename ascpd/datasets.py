"""Tensors to try the solver on."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import DTypeLike

from ascpd._model import reconstruct
from ascpd._util.checks import is_integer, whole_number
from ascpd._util.extras import require

__all__ = ["indian_pines", "synthetic"]


def synthetic(
    shape: Sequence[int],
    rank: int,
    snr: float | None = None,
    seed: int | np.random.Generator | None = None,
    *,
    dtype: DTypeLike = np.float64,
    congruence: float | None = None,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Make a low-rank tensor plus Gaussian noise, and return it with its true factors.

    This is the generator of Siaminou and Liavas (arXiv:2109.13964). It needs little memory
    beyond the tensor itself.

    Parameters
    ----------
    shape
        The lengths of two or more modes.
    rank
        The number of components. Their factors are uniform on [0, 1] and their weights are 1.
    snr
        The signal-to-noise ratio in dB, 10 log10(‖signal‖² / ‖noise‖²), which is met exactly. None
        adds no noise.
    seed
        An integer or a NumPy Generator. A seed gives the same factors whatever `snr` is, and the
        same tensor, to rounding, whatever `dtype` is.
    dtype
        float32 or float64.
    congruence
        If given, the factors are signed instead, with unit columns of which every pair has this
        cosine. Values near 1 make hard problems. No mode may be shorter than `rank`.

    Returns
    -------
    tensor, factors
        The tensor in C order, and a (length, rank) matrix for each mode.
    """
    shape = _checked_shape(shape)
    rank = whole_number(rank, "rank", 1)
    if snr is not None and not (isinstance(snr, Real) and math.isfinite(snr)):
        raise ValueError(f"snr must be a finite number of dB, or None for no noise, got {snr!r}")
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise TypeError(f"dtype must be float32 or float64, got {np.dtype(dtype)}")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a nonnegative int, a NumPy Generator or None, got {seed!r}"
        ) from error

    if congruence is None:
        factors = [rng.random((length, rank)) for length in shape]
    else:
        factors = _congruent_factors(shape, rank, congruence, rng)

    tensor = np.zeros(shape, dtype)
    flat = tensor.reshape(-1)
    if snr is not None:
        signal_norm = math.sqrt(np.prod([factor.T @ factor for factor in factors], axis=0).sum())
        _fill_with_noise(flat, signal_norm * 10 ** (-snr / 20), rng)
    for span, signal in reconstruct.blocks(np.ones(rank), factors):
        flat[span] += signal
    return tensor, [factor.astype(dtype, copy=False) for factor in factors]


def indian_pines() -> np.ndarray:
    """Return the Indian Pines hyperspectral cube: 145 × 145 pixels by 200 bands.

    This is the corrected AVIRIS scene, without the water-absorption bands, unscaled, as the
    `tensorly` package ships it (install the "datasets" extra). Nothing is downloaded.

    The data is by M. F. Baumgardner, L. L. Biehl and D. A. Landgrebe, "220 Band AVIRIS
    Hyperspectral Image Data Set: June 12, 1992 Indian Pine Test Site 3", Purdue University
    Research Repository, 2015, doi:10.4231/R7RX991C, under CC BY 3.0.
    """
    datasets = require("tensorly.datasets", "datasets", "The Indian Pines cube")
    return np.asarray(datasets.load_indian_pines().tensor)


def _checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    lengths = tuple(shape) if np.iterable(shape) else ()
    if len(lengths) < 2 or not all(is_integer(length) and length > 0 for length in lengths):
        raise ValueError(f"shape must hold two or more positive integers, got {shape!r}")
    return tuple(map(int, lengths))


def _congruent_factors(
    shape: Sequence[int], rank: int, congruence: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Random orthonormal bases times the Cholesky factor of the wanted Gram matrix."""
    lowest = -1 / max(rank - 1, 1)
    if not (isinstance(congruence, Real) and lowest < congruence < 1):
        raise ValueError(
            f"congruence must lie strictly between {lowest:.3g} and 1 at rank {rank}, "
            f"got {congruence!r}"
        )
    if rank > min(shape):
        raise ValueError(
            f"congruence needs every mode at least as long as rank {rank}, got shape {shape}"
        )
    gram = np.full((rank, rank), float(congruence))
    np.fill_diagonal(gram, 1)
    mixing = np.linalg.cholesky(gram).T
    return [np.linalg.qr(rng.standard_normal((length, rank)))[0] @ mixing for length in shape]


def _fill_with_noise(flat: np.ndarray, norm: float, rng: np.random.Generator) -> None:
    energy = 0.0
    for start in range(0, flat.size, reconstruct.BLOCK_ENTRIES):
        block = flat[start : start + reconstruct.BLOCK_ENTRIES]
        # Drawn in float64 so that both precisions see the same noise.
        block[:] = noise = rng.standard_normal(block.size)
        energy += float(noise @ noise)
    flat *= norm / math.sqrt(energy)
