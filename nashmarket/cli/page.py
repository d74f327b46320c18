"""A self-contained web page for screens, phones and paper. It has no scripts and loads nothing."""

import html
from collections.abc import Collection, Mapping, Sequence

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 64rem; margin: 0 auto;
  padding: 1.5rem 1rem; overflow-wrap: anywhere }
h1 { margin: 0 0 .5rem; font-size: 1.7rem; line-height: 1.2 } h3 { margin: 1.2rem 0 .2rem; font-size: 1rem }
h2 { margin: 2.2rem 0 .8rem; font-size: 1.25rem; border-bottom: 1px solid #d5dbe3 } h3 + p { margin-top: 0 }
a, summary { color: #17599a } summary { cursor: pointer } nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem }
footer, figcaption, dt, small, .aside { color: #566173; font-size: .88rem } footer { margin-top: 2rem }
.headline { font-size: 1.35rem; line-height: 1.35; font-weight: 600; margin: .8rem 0 }
.bars { display: grid; grid-template-columns: max-content max-content 1fr; gap: .3rem .8rem; align-items: center }
.bar { height: 1rem; min-width: 2px; background: #1f6fb4; print-color-adjust: exact }
.bar.unlucky { background: #c35a00 } small.unlucky { color: #a34a00; font-weight: 600 }
.verdict { padding: .7rem 1rem; background: #e9f6ec; border-left: 4px solid #2a7d3f }
.verdict.unproven { background: #fdf1e2; border-color: #c35a00 }
dl { display: flex; flex-wrap: wrap; gap: .6rem 2.2rem } dd { margin: 0; font-weight: 600 }
.findings { display: grid; grid-template-columns: max-content 1fr; gap: .2rem 1rem; align-items: baseline }
.findings dd { font-weight: 400; white-space: pre-line }
pre { overflow-x: auto; background: #f4f6f9; padding: .8rem; font-size: .8rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(21rem, 100%), 1fr)); gap: 1rem }
figure { margin: 0 } img { width: 100%; max-width: 34rem }
table { border-collapse: collapse; width: 100%; font-size: .93rem } th { background: #f4f6f9; white-space: nowrap }
th, td { text-align: left; vertical-align: top; padding: .35rem .6rem; border-bottom: 1px solid #e4e8ee }
td { min-width: 5rem } td:first-child { font-weight: 600 } td p { margin: .3rem 0 }
.why { width: 5.5rem } table:has(.why [open]) th.why { width: 38% }
small, .number { white-space: nowrap } .number { text-align: right; min-width: 0 }
@media screen and (max-width: 44rem) {
  thead { display: none } table, tbody, tr { display: block } tr { padding: .5rem 0; border-bottom: 1px solid #d5dbe3 }
  td, td.number, td.why { display: grid; grid-template-columns: 8rem minmax(0, 1fr); width: auto; padding: .1rem 0;
    border: 0; text-align: left }
  td::before { content: attr(data-label); color: #566173 } td:first-child, td.why { display: block }
  td:first-child::before, td.why::before { content: none } .headline { font-size: 1.15rem }
}
@page { margin: 16mm }
@media print {
  html { font-size: 13px } body { font-size: 1rem; max-width: none; padding: 0 } a { color: inherit }
  nav, table:not(:has(.why [open])) .why, .why summary { display: none } summary { color: inherit; list-style: none }
  tr, figure, .bars, .verdict, dl, pre { break-inside: avoid } h2, h3 { break-after: avoid }
  pre { white-space: pre-wrap }
}
"""


class Markup(str):
    """Text that is already HTML. Everything else is escaped on its way into the page."""


def tag(name: str, *children: object, **attributes: str) -> Markup:
    """An element. Empty attributes are left out, and `class_` and `data_label` are `class` and `data-label`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"' for key, value in attributes.items() if value
    )
    inner = "".join(child if isinstance(child, Markup) else html.escape(str(child)) for child in children)
    return Markup(f"<{name}{pairs}>" + ("" if name == "img" else f"{inner}</{name}>" + "\n" * (name != "bdi")))


def table(rows: Sequence[Mapping[str, object]], numeric: Collection[str] = ()) -> Markup:
    """Rows by heading. On a phone each becomes a card, and paper gets only the opened parts of `Why`."""
    kinds = {name: "number" if name in numeric else "why" * (name == "Why") for name in rows[0]}
    head = tag("tr", *(tag("th", name, class_=kind) for name, kind in kinds.items()))
    body = (tag("tr", *(tag("td", row[k], class_=kind, data_label=k) for k, kind in kinds.items())) for row in rows)
    return tag("table", tag("thead", head), tag("tbody", *body))


def document(title: str, sections: Mapping[str, Sequence[Markup]], footer: str) -> str:
    """The page, with a link to each section that is not empty."""
    shown = [(name, name.lower().replace(" ", "-"), content) for name, content in sections.items() if content]
    body = tag(
        "body",
        tag("h1", title),
        tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor, _ in shown)),
        *(tag("section", tag("h2", name), *content, id=anchor) for name, anchor, content in shown),
        tag("footer", footer),
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', f'{title}: nashmarket report')}<style>{_STYLE}</style></head>\n{body}</html>\n"
    )
