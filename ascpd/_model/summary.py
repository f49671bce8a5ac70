"""A model's summary, for programs and for people."""

from collections.abc import Sequence
from typing import Any

from ascpd._model import kinds, link
from ascpd._model.record import Record
from ascpd.losses import _spelled

_MOST_SHOWN = 8


def record(result: Record) -> dict[str, Any]:
    """Return what ``--json`` prints."""
    return {
        "model": kinds.kind_of(result),
        "shape": result.shape,
        "dims": result.dims,
        "rank": result.rank,
        "relative_error": result.relative_error,
        "loss": result.loss._name if hasattr(result, "loss") else "by block",
        "objective": result.objective,
        "estimated": _is_estimated(result),
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "n_iter": result.n_iter,
        "time": _seconds(result),
        "weights": result.weights,
        "start_errors": result.start_errors,
        "start_agreement": result.start_agreement,
        "settings": result.settings,
        "doubts": result.doubts,
    }


def rows(result: Record) -> list[tuple[str, object]]:
    """Return the rows of the printed table."""
    return facts(result) + ([("doubt", doubt) for doubt in result.doubts] or [("doubts", "none")])


def facts(result: Record) -> list[tuple[str, object]]:
    """Return those rows but the doubts."""
    estimated = " (estimated)" if _is_estimated(result) else ""
    outcome = "converged" if result.converged else "not converged"
    kind = kinds.kind_of(result)
    own: Any = result
    if has_blocks := isinstance(result.factors, dict):  # each has weights of its own
        result = kinds.comparable(result)
    table: list[tuple[str, object]] = [
        ("shape", shape_text(result.shape, result.dims)),
        *([] if kind == kinds.CP else [("model", kinds.TITLES[kind]), *own._facts()]),
        ("rank", result.rank),
        ("constraint", _constraints_text(result.settings.get("constraint") or [None])),
        *([("tied modes", _groups_text(tied))] if (tied := result.settings.get("tied")) else []),
        *_loss_rows(result, estimated),
        ("relative error", f"{result.relative_error:.6g}{estimated}"),
        ("stopped by", f"{result.stop_reason} ({outcome})"),
        ("iterations", f"{result.n_iter} in {_seconds(result):.2f} s"),
        *([] if has_blocks else [("weights", _numbers_text(result.weights, ".4g"))]),
    ]
    if len(result.start_errors) > 1:
        table.append(("start errors", _numbers_text(result.start_errors, ".6g")))
        table.append(("start agreement", _numbers_text(result.start_agreement, ".3f")))
    return table


def block_text(block: Record, shares: Sequence[float] | Any) -> str:
    """Return what a coupled model's summary says of one block."""
    loss = "" if link.is_plain(block) else f", {_spelled(block.loss, '.6g')} loss"
    return (
        f"{shape_text(block.shape, block.dims)}{loss}, relative error {block.relative_error:.6g}, "
        f"shares {_numbers_text(shares, '.1%')}"
    )


def shape_text(shape: Sequence[int], dims: Sequence[str] | None = None) -> str:
    """Return a shape as in ``5 x 201 x 61 (sample, emission, excitation)``."""
    return (" x ".join(map(str, shape)) or "scalar") + (f" ({', '.join(dims)})" if dims else "")


def _loss_rows(result: Record, estimated: str) -> list[tuple[str, object]]:
    if link.is_plain(result):
        return []
    notes = [_spelled(result.loss, ".6g")]
    notes += ["with entry weights"] * link.is_weighted(result)
    meaning = "adds to the log-odds of that base rate" if result.loss._offset else "is the log-odds"
    notes += [f"so the model {meaning}"] * result.loss._is_linked
    objective = "unknown" if result.objective is None else f"{result.objective:.6g}{estimated}"
    return [("loss", ", ".join(notes)), ("objective", objective)]


def _is_estimated(result: Record) -> bool:
    # Results of version 0.1 say so only in the history, and only if they were interrupted.
    interrupted = result.stop_reason == "interrupted" and bool(result.history)
    return bool(result.estimated or (interrupted and result.history[-1].estimated))


def _seconds(result: Record) -> float:
    return result.history[-1].time if result.history else 0.0


def _numbers_text(numbers: Any, style: str) -> str:
    shown = " ".join(format(number, style) for number in numbers[:_MOST_SHOWN])
    return shown + (" ..." if len(numbers) > _MOST_SHOWN else "")


def _groups_text(groups: Sequence[Sequence[int]]) -> str:
    return " ".join(",".join(map(str, group)) for group in groups)


def _constraints_text(descriptions: Sequence[dict[str, Any] | None]) -> str:
    texts = [_constraint_text(description) for description in descriptions]
    return (
        texts[0]
        if len(set(texts)) == 1
        else " ".join(map("{}={}".format, range(len(texts)), texts))
    )


def _constraint_text(description: dict[str, Any] | None) -> str:
    """Spell a constraint as ``--constraint`` takes it."""
    if description is None:
        return "none"
    arguments = ",".join(
        name if value is True else f"{name}={value}"
        for name, value in description.items()
        if name != "name" and value is not False
    )
    return description["name"].lower() + (f":{arguments}" if arguments else "")
