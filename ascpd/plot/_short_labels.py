"""Labels that are short enough to draw, and still differ wherever the whole ones do."""

import re
from collections import defaultdict
from collections.abc import Sequence
from os.path import commonprefix

import numpy as np

from ascpd._model.labels import as_text, plain

_LONGEST = 19
_HEAD = 4  # characters that are kept of a start that several labels share
_CONTEXT = 6  # at most so many more are kept, so as not to cut a word or a number


def tick_texts(labels: np.ndarray) -> list[str]:
    """A mode's labels as short texts."""
    labels = plain(labels)
    if labels.dtype.kind != "f":
        return shortened(as_text(labels))
    for digits in range(6, 18):
        texts = [f"{label:.{digits}g}" for label in labels]
        if len(set(texts)) >= len(np.unique(labels)):
            break
    return texts


def shortened(texts: Sequence[str], longest: int = _LONGEST) -> list[str]:
    """Long texts lose their middle, unless that is where they differ."""
    half = longest // 2
    short = {t: t if len(t) <= longest else f"{t[:half]}…{t[-half:]}" for t in texts}
    for group in _alike(short):
        short.update(zip(group, _differences(group, longest), strict=True))
    for group in _alike(short):
        short.update(zip(group, group, strict=True))
    return [short[text] for text in texts]


def _alike(short: dict[str, str]) -> list[list[str]]:
    groups = defaultdict(list)
    for text, shown in short.items():
        groups[shown].append(text)
    return [group for group in groups.values() if len(group) > 1]


def _differences(texts: list[str], longest: int) -> list[str]:
    """The texts without most of the start and the end that they share."""
    start = _droppable(commonprefix(texts))
    end = _droppable(commonprefix([text[start:][::-1] for text in texts]))
    if start <= _HEAD:
        return texts
    middles = shortened([text[start : len(text) - end] for text in texts], longest)
    return [f"{texts[0][:_HEAD]}…{middle}{'…' * bool(end)}" for middle in middles]


def _droppable(shared: str) -> int:
    """The length of `shared` without the word or number in which it ends."""
    return len(re.sub(rf"[^\W_]{{1,{_CONTEXT}}}\Z", "", shared))
