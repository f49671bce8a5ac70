"""The fitted model that `couple` returns."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ascpd._apply import block_projection
from ascpd._model import conversions, coupled, doubts
from ascpd._model.coupled import CoupledRecord
from ascpd._result import CPResult
from ascpd._util.checks import flag


class CoupledResult(CoupledRecord):
    """A coupled model and the record of its fit. ``result[name]`` is a block's `CPResult`.

    A block's model has a row for every label of a shared mode, so it also predicts the samples that
    the block lacks. Its `relative_error` and `objective` are the block's own, and it has no history.

    Attributes
    ----------
    factors, coords
        For each mode's name, a (length, rank) matrix, and the labels or None.
    weights
        For each block's name, its weights on the components, in its own units.
    shares
        For each block's name, the squared norms of its components, scaled to add up to 1. A
        component is shared by the blocks in which it has a sizable share.
    blocks
        For each block's name, its `CPResult`.
    relative_error
        The root of the blocks' squared errors over their squared norms, both summed with the block
        weights. With "equal" weights, it is the root mean square of their relative errors.
    objective
        The sum of the blocks' losses with those weights, plus the penalties.
    history, converged, stop_reason, settings, start_errors, start_agreement, estimated, doubts
        As in `CPResult`.
    """

    def __getitem__(self, name: str) -> CPResult:
        if not isinstance(name, str) or name not in self.blocks:
            raise KeyError(f"the blocks are {tuple(self.blocks)}, got {name!r}")
        return self.blocks[name]  # type: ignore[return-value]

    def __iter__(self) -> Iterator[str]:
        return iter(self.blocks)

    def __len__(self) -> int:
        return len(self.blocks)

    def __repr__(self) -> str:
        doubted = f", doubts={len(self.doubts)}" if self.doubts else ""
        return (
            f"CoupledResult(rank={self.rank}, blocks={tuple(self.blocks)}, "
            f"relative_error={self.relative_error:.4g}, n_iter={self.n_iter}, "
            f"stop_reason={self.stop_reason!r}{doubted})"
        )

    def project(
        self,
        blocks: Any,
        mode: str | None = None,
        *,
        mask: Any = None,
        entry_weights: Any = None,
        constraint: Any = "fitted",
        labelled: bool = False,
        **options: Any,
    ) -> Any:
        """Return the scores of new samples: their rows of ``factors[mode]``, on its scale.

        The blocks count as they did in the fit, each with its own loss. A warning names the samples
        whose blocks hardly hold some component.

        Parameters
        ----------
        blocks
            A Dataset or a dict with any of the model's blocks that have `mode`. Each is taken as in
            `CPResult.project`. The samples are matched by label, and come in the order in which
            they first appear, or sorted if their labels are numbers that ascend in every block.
        mode
            The name of the mode along which the samples lie. The default is the first of those that
            the most blocks have.
        mask, entry_weights
            As in `ascpd.couple`.
        constraint, labelled
            As in `CPResult.project`.
        **options
            Passed to `ascpd.couple`, such as `tol`, `max_iter` and `n_threads`.
        """
        labelled = flag(labelled, "labelled")
        dim = coupled.sample_mode([block.dims or () for block in self.blocks.values()], mode)
        scores, labels = block_projection.project(
            self, blocks, dim, mask, entry_weights, constraint, options
        )
        return conversions.frame(scores, labels, dim) if labelled else scores

    def to_pandas(self, mode: str) -> Any:
        """Return a copy of one mode's factor, as a DataFrame indexed by the labels."""
        dim = coupled.sample_mode([self.dims], mode)
        return conversions.frame(self.factors[dim], self.coords[dim], dim)


def as_result(fit: Callable[[], CoupledRecord]) -> CoupledResult:
    """Run a fit. Its record becomes a result, also the one that Ctrl-C leaves."""
    try:
        record = fit()
    except KeyboardInterrupt as interrupt:
        if isinstance(best := vars(interrupt).get("result"), CoupledRecord):
            for each in (best, *best.blocks.values()):
                each.doubts = (str(doubts.unsettled(each)),)  # type: ignore[arg-type]
            vars(interrupt)["result"] = result_of(best)
        raise
    doubts.warn_of(record.doubts)
    return result_of(record)


def result_of(record: CoupledRecord) -> CoupledResult:
    """No warning is given. Doubts become plain text, so that a pickle names no private class."""
    blocks = {name: CPResult(**vars(block)) for name, block in record.blocks.items()}
    return CoupledResult(**{**vars(record), "blocks": blocks, "doubts": tuple(map(str, record.doubts))})
