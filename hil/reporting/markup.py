"""HTML in which a plain string is always text. Only `Html` goes in as it is."""

from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
  max-width: 1120px; margin: 0 auto; padding: 24px 16px 48px; overflow-wrap: anywhere }
h1 { font-size: 22px; margin: 0 0 12px; padding: 10px 16px; border-left: 6px solid }
h2 { font-size: 18px; margin: 32px 0 8px; border-bottom: 1px solid #d5dae0 }
h3 { font-size: 15px; margin: 16px 0 4px }
p { margin: 6px 0 }
table { border-collapse: collapse; margin: 8px 0 }
th, td { text-align: left; vertical-align: top; padding: 3px 20px 3px 0; white-space: pre-wrap }
th { font-weight: 600; overflow-wrap: normal }
code { font: 13px ui-monospace, monospace; background: #eef1f4; padding: 1px 3px }
svg text { font: 12px system-ui, sans-serif; fill: #1c2530 }
figure { margin: 0; max-width: 100%; break-inside: avoid }
figure > svg { max-width: 100%; height: auto; display: block }
figcaption { font-size: 13px; padding: 0 0 10px 24px; width: 0; min-width: 90% }
figcaption span { display: inline-block; margin-right: 12px }
figcaption i { display: inline-block; width: 11px; height: 11px; margin-right: 4px;
  outline: 1px solid #0003; print-color-adjust: exact }
summary { cursor: pointer }
.row { display: flex; flex-wrap: wrap; gap: 4px 8px }
.good { color: #14602e; background: #e6f4ea }
.bad { color: #9b1c1c; background: #fdeaea }
.likely { color: #14467a; background: #e4eefa }
.open { color: #7a4b00; background: #fff4d9 }
p.good, p.bad, p.open { padding: 8px 16px; white-space: pre-wrap }
"""
# The page needs no script and no network, so the browser is told to allow neither.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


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
    return Html(f"<{name}{pairs}>{join(content)}</{name}>")


def _plain(value: object) -> str:
    return f"{value:.2f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)


def prose(text: str) -> Html:
    """A message, with what it puts in `backticks` set as code."""
    pieces = text.split("`")
    if len(pieces) % 2 == 0:
        return join([text])
    return join(tag("code", piece) if i % 2 else piece for i, piece in enumerate(pieces))


def paragraph(text: str, **attributes: object) -> Html:
    return tag("p", prose(text), **attributes)


def table(rows: Iterable[Sequence[str]], heads: Sequence[str] = ()) -> Html:
    """The first cell of each row is its label."""
    lines = [tag("tr", *(tag("th", head) for head in heads))] if heads else []
    for label, *cells in rows:
        lines.append(tag("tr", tag("th", label), *(tag("td", prose(cell)) for cell in cells)))
    return tag("table", *lines)


def row(figures: Iterable[str]) -> Html:
    return tag("div", *figures, class_="row")


def section(title: str, *content: str) -> Html:
    return tag("section", tag("h2", title), *content)


def page(title: str, sections: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}<style>{_STYLE}</style></head>\n"
        f"{tag('body', *sections)}</html>\n"
    )
