"""Text files, whatever their encoding and line ends."""

import codecs
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ascpd._io.readers.zipped import only_member

_MOST_LEADING_COMMENTS = 1000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts like UTF-16's, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"#.*|%.*|//.*")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ascpd-western", _as_western)


def as_western(text: str) -> tuple[str, str]:
    """Read the bytes that decoding escaped as Western Windows text; also return those letters."""
    escaped = "".join(set(re.findall("[\udc80-\udcff]", text)))
    letters = escaped.encode("ascii", "surrogateescape").decode("cp1252", "replace")
    return text.translate(str.maketrans(escaped, letters)), letters


def is_gzip(path: Path) -> bool:
    """Whether a file is compressed with gzip."""
    with path.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08"


def open_text(path: Path, resources: ExitStack, *, zipped_too: bool = False) -> io.TextIOWrapper:
    """Open plain or gzipped text. Bytes that are not Unicode are read as Latin-1 (Windows)."""
    file: Any = resources.enter_context(gzip.open(path) if is_gzip(path) else path.open("rb"))  # noqa: SIM115
    if zipped_too and (member := only_member(path)):
        file = resources.enter_context(resources.enter_context(zipfile.ZipFile(file)).open(member))
    head = file.read(4)
    file.seek(0)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    if encoding is None:
        zeros = tuple(byte == 0 for byte in head)
        unmarked = {(False, True) * 2: "utf-16-le", (True, False) * 2: "utf-16-be"}
        encoding = unmarked.get(zeros, "utf-8")
    return resources.enter_context(io.TextIOWrapper(file, encoding, errors="ascpd-western"))


def first_words(path: Path) -> list[str]:
    """Return the words of the first line that is no comment, or none if the file is not text."""
    # A folder or a broken gzip stream is left for its own reader to report.
    with ExitStack() as resources, suppress(OSError, EOFError, UnicodeError, zlib.error):
        file = open_text(path, resources)
        for _ in range(_MOST_LEADING_COMMENTS):
            words = without_comments(file.readline(4096)).lower().split()
            if words and not words[0].startswith(";"):
                return words
    return []


def plain(text: str) -> str:
    """Undo what editors and terminals do to ASCII text."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).replace("\u2212", "-")
    if "\x1b" in text:
        text = _COLOUR_CODE.sub("", text)
    return text.replace("\x1a", "")  # DOS's end-of-file mark


def as_typed(text: str) -> str:
    """Give typeset text a keyboard's spaces and minus. Unlike `plain`, this keeps 10² and µ."""
    return text if text.isascii() else _ODD_SPACE.sub(" ", text).replace("\u2212", "-")


def without_comments(text: str) -> str:
    """Return `plain` text, less what follows #, % or // on each line."""
    text = plain(text)
    # Looking for a character is a hundred times faster than running the pattern.
    return _COMMENT.sub("", text) if any(mark in text for mark in "#%/") else text
