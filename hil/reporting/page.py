"""The page around the report's sections, and its style."""

from collections.abc import Iterable

from hil.problem.markup import Html, paragraph, table, tag
from hil.reporting import svg
from hil.reporting.charts import LARGE
from hil.reporting.panels import Panel, Row

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
  max-width: 1800px; margin: 0 auto; padding: 16px max(12px, 2vw) 48px; overflow-wrap: break-word }
h1 { font-size: 22px; line-height: 1.3; margin: 0 0 10px; padding: 10px 16px;
  border-left: 6px solid }
h1.part { margin-top: 40px; border-color: #667380; background: #f3f5f8 }
h2 { font-size: 18px; margin: 28px 0 8px; border-bottom: 1px solid #d5dae0 }
h2 small { font-size: 13px; margin-left: 10px; padding: 1px 8px; border-radius: 9px;
  background: #e4e7eb; white-space: nowrap; vertical-align: 2px }
h2 small.simulated { color: #7a4b00; background: #fff4d9 }
h3 { font-size: 15px; margin: 16px 0 4px }
p { margin: 6px 0; max-width: 120ch }
p.answer { font-size: 18px; font-weight: 600 }
.scrolls { overflow-x: auto }
table { border-collapse: collapse; margin: 8px 0 }
th, td { text-align: left; vertical-align: top; padding: 3px 20px 3px 0; white-space: pre-wrap }
th { font-weight: 600 }
td { max-width: 110ch }
.facts td, details th { overflow-wrap: anywhere }
code, pre { font: 13px ui-monospace, monospace; background: #eef1f4; padding: 1px 3px }
pre { padding: 8px 12px; white-space: pre-wrap; overflow-wrap: anywhere; width: fit-content }
summary { cursor: pointer }
.tiles { display: flex; flex-wrap: wrap; gap: 8px; margin: 10px 0 }
.tiles div { flex: 1 1 130px; max-width: 420px; padding: 6px 12px; font-size: 13px;
  background: #f3f5f8 }
.tiles b { display: block; font-size: 20px; white-space: pre-line; line-height: 1.3 }
.tiles span { color: #4d5966 }
.row { display: grid; gap: 4px 16px; margin-top: 8px;
  grid-template-columns: repeat(auto-fit, minmax(min(100%, max(420px, 40%)), 1fr)) }
.squares { grid-template-columns: repeat(auto-fill, minmax(min(100%, 320px), 1fr)) }
.large { grid-template-columns: repeat(auto-fit, minmax(min(100%, 400px), 600px)) }
.beside { display: flex; flex-wrap: wrap }
.beside > div { flex: 1 1 420px; min-width: 0 }
.beside > div:first-child { max-width: 620px }
figure { margin: 0; padding: 6px 14px 0 0; break-inside: avoid }
figure > b { display: block; font-size: 13px; margin-bottom: 2px }
figure > svg { display: block; width: 100%; overflow: visible; margin-bottom: 38px }
svg text { font: 12px system-ui, sans-serif; fill: #1c2530 }
svg line { stroke: #e9ecf0 }
svg path { fill: none; stroke-linejoin: round }
svg path, svg rect { vector-effect: non-scaling-stroke }
svg image { image-rendering: pixelated }
.dots { stroke-linecap: round }
.frame { fill: none; stroke: #667380 }
figcaption { font-size: 13px; min-height: 20px; padding-bottom: 4px }
figcaption span { display: inline-block; margin-right: 12px }
figcaption i { display: inline-block; width: 11px; height: 11px; margin-right: 4px;
  outline: 1px solid #0003; print-color-adjust: exact }
figcaption i.line { width: 16px; height: 2px; outline: none; vertical-align: middle }
.good { color: #14602e; background: #e6f4ea }
.bad { color: #9b1c1c; background: #fdeaea }
.likely { color: #14467a; background: #e4eefa }
.open { color: #7a4b00; background: #fff4d9 }
p.good, p.bad, p.open { padding: 8px 16px; white-space: pre-wrap; max-width: none }
@media (max-width: 600px) {
  h1 { font-size: 18px }
  p.answer, .tiles b { font-size: 16px }
  .facts th, .facts td { display: block; padding: 0 0 3px }
  th, td { padding-right: 10px }
}
"""
# The page needs no script and no network, so the browser is told to allow neither.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, sections: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}<style>{_STYLE}</style></head>\n"
        f"{tag('body', *sections)}</html>\n"
    )


def section(title: str, *content: str) -> Html:
    return tag("section", tag("h2", title), *content)


def facts(rows: Iterable[tuple[str, str]]) -> Html:
    """Return labelled sentences. In a narrow window, each label goes above its text."""
    return tag("div", table(rows), class_="facts")


def figures(rows: Iterable[Iterable[str]], heads: Iterable[str]) -> Html:
    """Return a table of figures, which scrolls by itself in a narrow window."""
    return tag("div", table(map(list, rows), list(heads)), class_="scrolls")


def panel_section(panel: Panel | None) -> Html:
    """Return a panel's section, or nothing for a panel that this run lacks."""
    if panel is None:
        return Html()
    source = [" ", tag("small", panel.source, class_=panel.source)] if panel.source else []
    parts = [tag("h2", panel.title, *source)]
    if panel.facts:
        parts.append(facts(panel.facts))
    parts.append(paragraph(panel.words))
    if panel.tiles:
        tiles = (
            tag("div", f"{label} ", tag("b", value), " ", tag("span", note))
            for label, value, note in panel.tiles
        )
        parts.append(tag("div", *tiles, class_="tiles"))
    if panel.table:
        parts.append(figures(panel.table[1:], panel.table[0]))
    for row in panel.rows:
        if row.title:
            parts.append(tag("h3", row.title))
        parts.append(_row(row))
    return tag("section", *parts)


def _row(row: Row) -> Html:
    charts = [chart for stack in row.stacks for chart in stack]
    kind = "row"
    if all(chart.is_square for chart in charts):
        kind += " large" if any(chart.width == LARGE[0] for chart in charts) else " squares"
    elif charts[0].is_square:
        kind += " beside"
    stacks = []
    for stack in row.stacks:
        left = max(map(svg.left_margin, stack))
        stacks.append(tag("div", *(svg.figure(chart, left) for chart in stack)))
    return tag("div", *stacks, class_=kind)
