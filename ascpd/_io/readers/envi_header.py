"""The text of an ENVI header."""

from contextlib import ExitStack
from pathlib import Path

from ascpd._io.readers.text import open_text, plain

_LARGEST_HEADER = 1 << 26
# A slip in one of these would change the entries, so it is an error and not skipped.
_VITAL_KEYS = (
    *("samples", "lines", "bands", "data type", "interleave", "byte order", "header offset"),
    *("data ignore value", "bbl", "file compression"),
)


class Header:
    """The fields of a header, by lower-case key. An empty value counts as absent."""

    def __init__(self, path: Path) -> None:
        with ExitStack() as resources:
            self._fields = _parse(plain(open_text(path, resources).read(_LARGEST_HEADER)))

    def text(self, key: str) -> str | None:
        """Return a field without its braces."""
        return self._fields.get(key)

    def items(self, key: str) -> list[str] | None:
        """Return a field that lists values."""
        text = self.text(key)
        return None if text is None else [item.strip() for item in text.rstrip(", ").split(",")]

    def numbers(self, key: str) -> list[float] | None:
        """Return a field that lists numbers."""
        text = self.text(key)
        if text is None:
            return None
        numbers = []
        for word in text.replace(",", " ").split():
            try:
                numbers.append(float(word))
            except ValueError:
                raise ValueError(f"the header's '{key}' has {word[:40]!r}, not a number") from None
        return numbers

    def number(self, key: str) -> float | None:
        """Return a field that is one number."""
        numbers = self.numbers(key)
        if numbers is not None and len(numbers) != 1:
            raise ValueError(f"the header's '{key}' should be one number, got {self.text(key)!r}")
        return None if numbers is None else numbers[0]

    def integer(self, key: str, default: int | None = None, least: int = 0) -> int:
        """Return a field that is a whole number; it is required if it has no default."""
        number = self.number(key)
        if number is None:
            if default is None:
                raise ValueError(f"the header gives no '{key}'")
            return default
        if not number.is_integer() or number < least:
            raise ValueError(
                f"the header's '{key}' should be an integer from {least}, got {self.text(key)!r}"
            )
        return int(number)


def _parse(text: str) -> dict[str, str]:
    numbered = enumerate((line.strip() for line in text.split("\n")), 1)
    lines = ((number, line) for number, line in numbered if line and not line.startswith(";"))
    fields: dict[str, str] = {}
    key = ""
    for number, line in lines:
        if line.startswith("{"):  # a list that begins on the line after its key
            value = line
        else:
            written_key, equals, value = line.partition("=")
            key = " ".join(written_key.lower().replace("_", " ").split())
            if not equals:
                if key.startswith(_VITAL_KEYS):
                    raise ValueError(f"line {number} of the header lacks its '=': {line[:40]!r}")
                continue
        value = value.lstrip(' \t"')
        if value.startswith("{"):
            parts = [value[1:]]
            while "}" not in parts[-1]:
                following = next(lines, (0, ""))[1]
                if not following or _starts_field(following, key):
                    raise ValueError(
                        f"the '{{' on line {number} of the header is never closed: "
                        "the header is cut off or lacks a '}'"
                    )
                parts.append(following)
            value = " ".join(parts).rpartition("}")[0]
        else:
            value = value.partition(";")[0]
        if value := value.strip().strip("\"'"):
            if key in _VITAL_KEYS and fields.get(key, value).lower() != value.lower():
                raise ValueError(f"line {number} of the header gives '{key}' a second, other value")
            fields[key] = value
    return fields


def _starts_field(line: str, open_key: str) -> bool:
    """Whether a list has run into the next field. Descriptions may quote plain fields."""
    key, equals, value = (part.strip() for part in line.partition("="))
    if "description" in open_key or "history" in open_key:
        return value.startswith("{")
    return bool(equals) and (key.lower() in _VITAL_KEYS or value.startswith("{"))
