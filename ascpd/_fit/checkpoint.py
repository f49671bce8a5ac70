"""Saving a fit's state, and resuming from it. docs/large.md describes the format.

The file is an .npz without pickles: a JSON `header` in which each array is replaced by its name.
"""

import json
import math
import os
import time
import zipfile
import zlib
from typing import Any

import numpy as np

from ascpd._data import Data
from ascpd._data.losses.data import LossData, stored
from ascpd._data.terms import Term, TermsData
from ascpd._fit.arguments import Arguments
from ascpd._util.atomic import atomic_write

FORMAT = "ascpd-checkpoint"
VERSION = 3
_LEAST_SECONDS = 1.0
_TIME_SHARE = 0.05  # of the fit, at most, goes into saving
# A resumed fit may be given more iterations or time, or run on another machine.
_FREE_SETTINGS = ("max_iter", "max_time", "n_threads")
# What a file means by not naming these.
_EARLIER_SETTINGS = {
    "shrinkage": 0.0,
    "learned_prior": False,
    "loss": {"name": "squared"},
    "entry_weights": False,
}
_STATE_KEYS = ("seconds", "threshold", "outcomes", "starts")
_START_KEYS = ("factors", "history", "report", "private")
_DAMAGE = (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Checkpoint:
    """Under MPI, only the first process touches the file."""

    def __init__(self, path: str, swept: Data | LossData, arguments: Arguments) -> None:
        self._loss_data = swept if isinstance(swept, LossData) else None
        data = stored(swept)
        terms: list[Term] = data.terms if isinstance(data, TermsData) else []
        self._of_terms = [term.swept for term in terms if isinstance(term.swept, LossData)]
        self._path, self._group = path, data.group
        self._due = -math.inf
        self._tensor = _fingerprint(data, self._loss_data)
        saved = self._group.gather(_read(path) if self._group.member == 0 else None)[0]
        if saved is not None and arguments.seed_is_free:
            arguments.seed = saved["settings"]["seed"]
        if saved is not None and arguments.tol_is_free:
            arguments.tol = saved["settings"]["tol"]
        if saved is not None and arguments.shrinkage_is_free:
            arguments.shrinkage = saved["settings"]["shrinkage"]
            arguments.learns_prior = saved["settings"]["learned_prior"]
        settings = {**arguments.describe(), "init_checksum": arguments.init_checksum()}
        # These decide how the tensor is compressed and sampled.
        settings["memory_limit"] = self._group.gather(arguments.memory_limit)[0]
        settings["processes"], settings["axis"] = self._group.size, self._group.axis
        self._settings = json.loads(json.dumps(settings))
        if saved is not None:
            self._require_match(saved)
        self.state: dict[str, Any] | None = None if saved is None else saved["state"]
        if self.state and self._loss_data and self.state["threshold"]:
            self._loss_data.threshold = self.state["threshold"]
            self._loss_data.clip_at(self.state["limit"])
        if self.state:
            for own, limit in zip(self._of_terms, self.state["term_limits"], strict=False):
                own.clip_at(limit or math.inf)

    def is_due(self) -> bool:
        """Whether it is time to save again."""
        return self._group.member == 0 and time.monotonic() >= self._due

    def save(self, seconds: float, outcomes: dict[int, Any], starts: dict[int, Any]) -> None:
        """Replace the file, or leave it as it was."""
        if self._group.member != 0:
            return
        started = time.monotonic()
        arrays: dict[str, Any] = {}

        def store(array: np.ndarray | np.generic) -> Any:
            if isinstance(array, np.generic):
                return array.item()
            name = f"array_{len(arrays)}"
            arrays[name] = array
            return {"__array__": name}

        threshold = self._loss_data.threshold if self._loss_data else 0.0
        state = {"seconds": seconds, "threshold": threshold, "outcomes": outcomes, "starts": starts}
        if self._loss_data and self._loss_data.limit < math.inf:
            state["limit"] = self._loss_data.limit
        if self._of_terms:
            state["term_limits"] = [o.limit if o.limit < math.inf else None for o in self._of_terms]
        content = {"tensor": self._tensor, "settings": self._settings, "state": state}
        header = json.dumps(content, default=store).encode()
        with atomic_write(self._path) as file:
            np.savez(
                file,
                format=FORMAT,
                version=VERSION,
                header=np.frombuffer(header, np.uint8),
                **arrays,
            )
        now = time.monotonic()
        self._due = now + max(_LEAST_SECONDS, (now - started) / _TIME_SHARE)

    def _require_match(self, saved: dict[str, Any]) -> None:
        advice = "give another path, or delete the file to start anew"
        theirs, ours = saved["tensor"], self._tensor
        # Sums vary in their last bits with the thread count and the memory layout.
        pairs = zip(theirs["sums"], ours["sums"], strict=False)  # the settings tell of weights
        if theirs["kind"] != ours["kind"] or not all(
            math.isclose(*p, rel_tol=1e-12) for p in pairs
        ):
            raise ValueError(
                f"checkpoint {self._path} belongs to another tensor or mask, or to other "
                f"entry_weights; {advice}"
            )
        for name, value in self._settings.items():
            if name not in _FREE_SETTINGS and saved["settings"].get(name) != value:
                raise ValueError(
                    f"checkpoint {self._path} was made with other settings: {name} was "
                    f"{saved['settings'].get(name)!r} and is now {value!r}; {advice}"
                )


def _fingerprint(data: Data, loss_data: LossData | None) -> dict[str, Any]:
    """The distance from a fixed rank-1 tensor changes when entries are altered or moved."""
    size = (data.energy / data.size) ** (0.5 / len(data.shape)) or 1
    probe = [
        size * np.cos(np.arange(length) ** 2 % 1009 + mode)[:, None]
        for mode, length in enumerate(data.shape)
    ]
    sums = [data.energy, data.squared_error(probe)]
    if loss_data:
        sums += loss_data.weight_sums(probe)
    terms: list[Term] = data.terms if isinstance(data, TermsData) else []
    for term in terms:
        if isinstance(own := term.swept, LossData):
            # A term's threshold comes from a fit, whose last digits follow the thread count.
            own = own.at_threshold(1) if own.threshold else own
            sums += own.weight_sums(term.model(probe))
    return {"kind": [list(data.shape), data.single, data.observed, data.scale], "sums": sums}


def _read(path: str) -> dict[str, Any] | None:
    if not os.path.exists(path) or os.path.getsize(path) == 0:
        return None
    try:
        if not zipfile.is_zipfile(path):
            raise ValueError("it is cut off, or not an .npz file")
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            if str(arrays["format"]) != FORMAT:
                raise ValueError("it holds something else")
            if int(arrays["version"]) > VERSION:
                raise ValueError(f"its version {arrays['version']} needs a newer ascpd")
            saved = json.loads(
                arrays["header"].tobytes(),
                object_hook=lambda item: arrays[item["__array__"]] if "__array__" in item else item,
            )
            state = saved["state"]
            if int(arrays["version"]) == 1:
                state = _from_version_1(state)
            if int(arrays["version"]) <= 2:
                state = _from_version_2(state)
            state = {
                "limit": state.get("limit", math.inf),  # JSON has no infinity, so that is left out
                "term_limits": state.get("term_limits", []),
                **{name: state[name] for name in _STATE_KEYS},
            }
            for number, start in state["starts"].items():
                state["starts"][number] = {name: start[name] for name in _START_KEYS}
            settings = {**_EARLIER_SETTINGS, **saved["settings"]}
            return {"tensor": saved["tensor"], "settings": settings, "state": state}
    except _DAMAGE as error:
        raise ValueError(
            f"checkpoint {path} exists but is not a readable ascpd checkpoint ({error}); "
            "it is left as it is, so give another path or delete it"
        ) from error


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """It had rows in place of names, and no line between the lasting and the private."""
    outcome = ("weights", "factors", "relative_error", "objective", "history", "stop_reason")
    report, start = ("squared_error", "estimated", "settled"), state["start"]
    return {
        "outcomes": [dict(zip(outcome, row, strict=True)) for row in state["outcomes"]],
        "seconds": state["seconds"],
        "start": {
            "factors": start["solver"]["factors"],
            "history": start["history"],
            "report": dict(zip(report, start["report"], strict=True)),
            "private": None,
        },
    }


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Its starts ran in turn, and the one under way held Huber's threshold."""
    solver = (state["start"]["private"] or {}).get("solver", {})
    return {
        "seconds": state["seconds"],
        "threshold": solver.get("threshold", [0.0])[0],
        "outcomes": dict(enumerate(state["outcomes"])),
        "starts": {len(state["outcomes"]): state["start"]},
    }
