"""HTML in which a plain string is always text. Only `Html` goes in as it is."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that is safe as it stands."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, /, *content: str, **attributes: object) -> Html:
    """An element. In an attribute's name `_` stands for `-`, and one at the end is dropped."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_plain(value))}"'
        for key, value in attributes.items()
    )
    end = "" if name == "img" else f"</{name}>"
    return Html(f"<{name}{pairs}>{join(content)}{end}")


def _plain(value: object) -> str:
    return f"{value:.2f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)


def prose(text: str) -> Html:
    """A message, with what it puts in `backticks` set as code."""
    if isinstance(text, Html):
        return text
    pieces = text.split("`")
    if len(pieces) % 2 == 0:
        return join([text])
    return join(tag("code", piece) if i % 2 else piece for i, piece in enumerate(pieces))


def paragraph(text: str, **attributes: object) -> Html:
    return tag("p", prose(text), **attributes)


def table(rows: Iterable[Sequence[str]], heads: Sequence[str] = (), **each_cell: object) -> Html:
    """Return a table in which the first cell of each row is its label."""
    lines = [tag("tr", *(tag("th", head, **each_cell) for head in heads))] if heads else []
    for label, *cells in rows:
        values = (tag("td", prose(cell), **each_cell) for cell in cells)
        lines.append(tag("tr", tag("th", label, **each_cell), *values))
    return tag("table", *lines)


def notebook_table(title: str, rows: Iterable[Sequence[str]], heads: Sequence[str] = ()) -> Html:
    """Return a title and a table for a notebook, whose own style would align text to the right."""
    aligned = {"style": "text-align: left; vertical-align: top"}
    heading = [tag("p", tag("strong", title))] if title else []
    return join([*heading, table(rows, heads, **aligned)])
