"""The picture of a coupled model, and what its blocks add to a report."""

from dataclasses import replace
from typing import Any

from ascpd._coupled_result import CoupledResult
from ascpd._inputs import coupling
from ascpd._inputs.layout import naming
from ascpd._model import coupled
from ascpd.plot import _factors, _html
from ascpd.plot._report import Findings, examine_tensor


def factors(
    result: CoupledResult, components: Any, layout: str, color_by: Any, styles: Any, figure: Any
) -> Any:
    """Each factor once, and each block's shares. A mode's column is drawn as 0 for a component
    that none of its blocks holds, since it is then only noise."""
    whole = coupled.overview(result)
    held = zip(whole.factors, coupled.relative_shares(result) >= coupled.FAINT, strict=True)
    shown = replace(whole, factors=[factor * flags for factor, flags in held])
    return _factors.factors(
        shown, components=components, layout=layout, color_by=color_by, styles=styles, figure=figure
    )


def examine(result: CoupledResult, blocks: Any, mask: Any, mode: int) -> Findings:
    """Each block's residuals, and its outliers along the mode, or else along its own first."""
    given, dim = coupling.named_blocks(blocks), result.dims[mode]
    coupling.by_block(given, list(result.blocks), "blocks", None)
    masks, found = coupling.by_block(mask, list(given), "mask", None), Findings([], [], [], [])
    for name, block in given.items():
        with naming(name):
            model, dims = result[name], result[name].dims or ()
            tensor = coupling.in_order(block, [dims])
            own = examine_tensor(model, tensor, masks[name], dims.index(dim) if dim in dims else 0)
        found.rows.extend((f"{label} in {name}", value) for label, value in own.rows)
        # The model's own doubts tell of the slices that no block observes.
        warnings = (text for text in own.warnings if not text.startswith("nothing is observed"))
        found.warnings.extend(f"in block {name!r}, {text}" for text in warnings)
        found.sections.extend([_html.text("h1", f"Block {name}"), *own.of_factors, *own.sections])
    return found
