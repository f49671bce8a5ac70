"""The fitted model that `couple` returns."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._apply import block_projection
from ascpd._io import block_files
from ascpd._model import conversions, coupled, summary
from ascpd._model.coupled import CoupledRecord
from ascpd._model.labels import mode_number
from ascpd._model.record import Record
from ascpd._result import CPResult
from ascpd._util.checks import flag


class CoupledResult(CoupledRecord):
    """A coupled model and the record of its fit. ``result[name]`` is a block's `CPResult`.

    A block's model has a row for every label of a shared mode, so it also predicts the samples that
    the block lacks. Its `relative_error` and `objective` are its own, and it has no history.

    Attributes
    ----------
    factors, coords
        For each mode's name, a (length, rank) matrix, and the labels or None.
    dims
        The modes' names. The first is one that the most blocks have, and is the default for the
        samples wherever a `mode` is asked for.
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

    _kind = "coupled"

    def __init__(self, **fields: Any) -> None:
        super().__init__(**fields)
        self.blocks = {name: CPResult(**vars(block)) for name, block in self.blocks.items()}

    def __getitem__(self, name: str) -> CPResult:  # type: ignore[override]
        if not isinstance(name, str) or name not in self.blocks:
            raise KeyError(f"the blocks are {tuple(self.blocks)}, got {name!r}")
        return self.blocks[name]  # type: ignore[return-value]

    def __iter__(self) -> Iterator[str]:
        return iter(self.blocks)

    def __len__(self) -> int:
        return len(self.blocks)

    def __repr__(self) -> str:
        return self._repr(f"blocks={tuple(self.blocks)}")

    def project(
        self,
        blocks: Any,
        mode: int | str = 0,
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
            The name of the mode along which the samples lie, or its place in `dims`.
        mask, entry_weights
            As in `ascpd.couple`.
        constraint, labelled
            As in `CPResult.project`.
        **options
            Passed to `ascpd.couple`, such as `tol`, `max_iter` and `n_threads`.
        """
        labelled = flag(labelled, "labelled")
        dim = self.dims[mode_number(mode, self.dims, len(self.dims))]
        scores, labels = block_projection.project(
            self, blocks, dim, mask, entry_weights, constraint, options
        )
        return conversions.frame(scores, labels, dim) if labelled else scores

    def to_pandas(self, mode: int | str) -> Any:
        """Return a copy of one mode's factor, as a DataFrame indexed by the labels."""
        dim = self.dims[mode_number(mode, self.dims, len(self.dims))]
        return conversions.frame(self.factors[dim], self.coords[dim], dim)

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the result atomically, in the format of `path`'s extension; return the files.

        ``.npz`` keeps everything, for `ascpd.load_result`. A ``.mat`` file has a structure for each
        block, in the cell array ``blocks``. ``model.csv`` writes ``model_weights.csv``, with a row
        for each block and component, and a table for each factor, numbered as in `dims`.
        """
        return block_files.save(self, path)

    def _comparable(self) -> Record:
        return coupled.overview(self)

    def _facts(self) -> list[tuple[str, object]]:
        return [
            (f"block {name}", summary.block_text(self.blocks[name], shares))
            for name, shares in self.shares.items()
        ]


def from_archive(arrays: Mapping[str, np.ndarray]) -> CoupledResult:
    """For `load_result`."""
    return CoupledResult(**vars(block_files.record_from(arrays)))
