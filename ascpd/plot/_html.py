"""The pieces of a web page that needs no other file. All text is escaped here."""

import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 68em;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em; break-after: avoid }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .15em 1.5em .15em 0; vertical-align: top }
figure { margin: 1em 0; break-inside: avoid }
svg { max-width: 100%; height: auto }
ul { background: #fff4e0; border-left: 4px solid #d98200; padding: .6em 1em .6em 2em }
li::first-letter { text-transform: uppercase }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def page(title: str, parts: Iterable[str]) -> str:
    """A whole document."""
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{text('title', title)}<style>{_STYLE}</style>"
    )
    body = "\n".join([text("h1", title), *parts])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'


def text(tag: str, content: object) -> str:
    """An element that holds only text."""
    return f"<{tag}>{escape(str(content))}</{tag}>"


def bullets(items: Iterable[str]) -> str:
    """A list that stands out."""
    return f"<ul>{''.join(text('li', item) for item in items)}</ul>"


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """A table, with a header if one is given."""
    lines = [[text("th", name) for name in header]] if header else []
    lines += [[text("td", cell) for cell in row] for row in rows]
    return "<table>" + "\n".join(f"<tr>{''.join(line)}</tr>" for line in lines) + "</table>"


def picture(figure: Any, caption: str) -> str:
    """A matplotlib figure as SVG, whose labels can be searched and copied."""
    from matplotlib import rc_context

    buffer = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.image_inline": True}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(buffer, format="svg", dpi=150, metadata=metadata)
    drawing = buffer.getvalue()
    return f"<figure>{drawing[drawing.index('<svg') :]}{text('figcaption', caption)}</figure>"
