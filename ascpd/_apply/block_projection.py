"""Scores of new samples under a coupled model, from any of its blocks."""

from dataclasses import replace
from typing import Any

import numpy as np

from ascpd._fit.arguments import Options
from ascpd._fit.clock import Clock
from ascpd._fit.coupled import CoupledFit
from ascpd._fit.entry import run
from ascpd._fit.term_arguments import TermArguments
from ascpd._fit.terms import opened
from ascpd._inputs import alignment, coupling
from ascpd._inputs.given import Input, interpret
from ascpd._inputs.layout import naming
from ascpd._inputs.matching import Match, modes_of
from ascpd._inputs.rearranging import rearranged
from ascpd._model import coupled, doubts
from ascpd._model.coupled import CoupledRecord
from ascpd._model.record import Record
from ascpd.constraints._argument import constraints_by_mode, from_description

# Scores are only as accurate as the square root of the error's last fall, so stop late.
_DEFAULT_OPTIONS: dict[str, Any] = {
    "tol": 1e-12,
    "max_iter": 1000,
    "random_state": 0,
    "shrinkage": 0,
}


def project(
    result: CoupledRecord,
    blocks: Any,
    dim: str,
    mask: Any,
    entry_weights: Any,
    constraint: Any,
    options: dict[str, Any],
) -> tuple[np.ndarray, np.ndarray | None]:
    """Fit the factor of `dim`, with the other factors and all weights fixed. Return it, and the
    labels that the samples have."""
    for name in options.keys() & {"init", "fixed_modes", "loss", "tied"}:
        raise TypeError(
            f"project cannot take {name}: it keeps the model and its losses as they are"
        )
    given = coupling.named_blocks(blocks)
    known = [name for name, block in result.blocks.items() if dim in (block.dims or ())]
    coupling.by_block(given, known, "blocks", None)
    masks = coupling.by_block(mask, list(given), "mask", None)
    weights = coupling.by_block(entry_weights, list(given), "entry_weights", None)
    inputs, lone = {}, []
    for name, block in given.items():
        with naming(name):
            inputs[name], is_lone = _lined_up(
                result.blocks[name], block, dim, masks[name], weights[name]
            )
            lone.append(is_lone)
    losses = {name: result.blocks[name].loss for name in given}
    layout = coupling.layout_of(inputs, losses, result.settings["block_weights"])

    dims, factors = layout.dims or (), result.factors
    mode = dims.index(dim)
    if isinstance(constraint, str) and constraint == "fitted":
        constraint = from_description(result.settings["constraint"][dim])
    typical = np.tile(factors[dim].mean(axis=0), (layout.shape[mode], 1))
    start = [typical if name == dim else factors[name] for name in dims]
    sizes = np.array([result.blocks[name].weights for name in given])
    fixed = set(range(len(dims))) - {mode}

    def scored(constraint: Any) -> Any:
        constraints = constraints_by_mode({mode: constraint}, len(dims), None)
        own = Options(**{**_DEFAULT_OPTIONS, **options})
        arguments = TermArguments(
            own, result.rank, layout, constraints, fixed, (sizes, start), fixes_weights=True
        )
        clock = Clock()
        return run(lambda: _Scoring(result, dim, arguments, clock), arguments.threads, clock)

    (chosen,) = constraints_by_mode([constraint], 1, None)
    if chosen is not None and not chosen._convex:
        # From equal rows, it would keep a support or a peak that was chosen blindly.
        start[mode] = scored("nonnegative" if chosen._is_nonnegative() else None).factors[dim]
    found = scored(chosen)
    doubts.warn_of(found.doubts)
    scores = found.factors[dim]
    return (scores[0], None) if all(lone) else (scores, layout.coords[mode])


class _Scoring(CoupledFit):
    """Only the scores are doubted."""

    def __init__(
        self, model: CoupledRecord, dim: str, arguments: TermArguments, clock: Clock
    ) -> None:
        self._model, self._dim = model, dim
        super().__init__(opened(arguments), arguments, clock)

    def _doubts(self, result: Any) -> tuple[doubts.Doubt, ...]:
        mode, whole = result.dims.index(self._dim), coupled.overview(result)
        empty = self.problem.unobserved.get(mode)
        return (
            *([] if empty is None else [doubts.empty_slices(whole, mode, empty)]),
            *coupled.unseen_scores(self._model, self._dim, self.seen(mode), whole),
        )


def _lined_up(model: Record, block: Any, dim: str, mask: Any, weights: Any) -> tuple[Input, bool]:
    """In the model's order, and whether it came as one sample without that mode."""
    mode = (model.dims or ()).index(dim)
    dims = model.dims or ()
    tensor = coupling.in_order(block, [dims, dims[:mode] + dims[mode + 1 :]])
    pairing = alignment.Pairing(modes_of(model), tensor, "samples", mode)
    mask = None if mask is None else pairing.beside_tensor(mask)
    weights = None if weights is None else pairing.beside_tensor(weights, "entry_weights")
    others = model.shape[:mode] + model.shape[mode + 1 :]
    parts, is_lone = [pairing.tensor(), mask, weights], pairing.shape == others
    if is_lone:
        modes = (*range(mode), None, *range(mode, len(others)))
        found = Match(modes, (None,) * len(modes))
        parts = [None if part is None else rearranged(part, found, "samples") for part in parts]
    elif pairing.shape[:mode] + pairing.shape[mode + 1 :] != others or len(pairing.shape) != len(
        model.shape
    ):
        wanted = ", ".join("n" if m == mode else str(n) for m, n in enumerate(model.shape))
        raise ValueError(
            f"samples must have shape ({wanted}), or {others} for one sample, got {pairing.shape}"
        )
    given = interpret(parts[0], parts[1], entry_weights=parts[2])
    coords = tuple(pairing.sample_labels if m == mode else None for m in range(len(model.shape)))
    return replace(given, dims=model.dims, coords=coords), is_lone
