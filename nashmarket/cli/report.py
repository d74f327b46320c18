"""One self-contained web page about a solution. It has no scripts and loads nothing."""

import base64
import html
import io
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from nashmarket import plots
from nashmarket._version import __version__
from nashmarket.cli.console import note
from nashmarket.lottery.assignment import Assignment
from nashmarket.prose import figure, listing
from nashmarket.solution import Solution, result_of

MOST_ROWS = 20_000  # browsers labour on longer tables
_SHARES_SHOWN = 6
_UNFOLDED = 12  # the most rows whose explanations start open

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 70rem; margin: 0 auto; padding: 1.5rem }
h1 { margin: 0; line-height: 1.2 } h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dbe3 }
h1, li, td, dd, .lead { overflow-wrap: anywhere } a, summary { color: #17599a } nav a { margin-right: 1rem }
.lead, footer, figcaption, dt, .aside { color: #566173 } footer { margin-top: 2rem; font-size: .85rem }
.verdict { padding: .7rem 1rem; background: #e9f6ec; border-left: 4px solid #2a7d3f }
.verdict.unproven { background: #fdf1e2; border-color: #c35a00 }
dl { display: flex; flex-wrap: wrap; gap: .6rem 2.2rem } dd { margin: 0; font-weight: 600 }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f6f9; padding: 1rem; font-size: .85rem }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 1rem }
figure { margin: 0 } figure:first-child { grid-column: 1 / -1 } img { width: 100% } figcaption { font-size: .9rem }
.scroll { overflow-x: auto } table { border-collapse: collapse; width: 100%; min-width: 36rem; font-size: .93rem }
th, td { text-align: left; vertical-align: top; padding: .35rem .7rem; border-bottom: 1px solid #e4e8ee }
th { background: #f4f6f9 } td:last-child { width: 42% } .number { text-align: right; white-space: nowrap }
summary { cursor: pointer } details p { margin: .3rem 0 } small { color: #566173; white-space: nowrap }
"""
_PLOTS = {
    plots.allocation: "Who gets what",
    plots.utilities: "Each agent's utility, in her own units",
    plots.convergence: "The proven gap during the search",
}


class Markup(str):
    """Text that is already HTML. Everything else is escaped on its way into the page."""


def render(solution: Solution, assignment: Assignment | None, title: str, notes: Sequence[str]) -> str:
    """The page. `notes` say how the market was read."""
    sections = {
        "Summary": _summary(solution, assignment),
        "What was read": _tag("ul", *(_tag("li", text) for text in notes)) if notes else None,
        "Audit": _tag("pre", solution.audit()),
        "Plots": _plots(solution),
        "Goods": _goods(solution),
        "Agents": _agents(solution, assignment),
    }
    shown = [(name, name.lower().replace(" ", "-"), content) for name, content in sections.items() if content]
    body = _tag(
        "body",
        _tag("h1", title),
        _tag("p", result_of(solution).spec.headline, class_="lead"),
        _tag("nav", *(_tag("a", name, href=f"#{anchor}") for name, anchor, _ in shown)),
        *(_tag("section", _tag("h2", name), content, id=anchor) for name, anchor, content in shown),
        _tag("footer", f"Written by nashmarket {__version__}. It shows everyone's results: share it with care."),
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_tag('title', f'{title}: nashmarket report')}<style>{_STYLE}</style></head>\n{body}</html>\n"
    )


def _tag(name: str, *children: Any, **attributes: str) -> Markup:
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items() if value)
    inner = "".join(child if isinstance(child, Markup) else html.escape(str(child)) for child in children)
    return Markup(f"<{name}{pairs}>" + ("" if name == "img" else f"{inner}</{name}>\n"))


def _summary(solution: Solution, assignment: Assignment | None) -> Markup:
    proven = solution.status == "optimal"
    verdict = (
        f"Optimal. The certificate proves that no allocation beats this one by more than a gap of {solution.gap:.1e}."
        if proven
        else f"Not proven optimal. The search ended with status {solution.status!r} and a gap of {solution.gap:.1e}."
    )
    facts = {
        "Objective": f"{solution.objective:.6f}",
        "Upper bound": f"{solution.upper_bound:.6f}",
        "Tolerance": f"{solution.tol:g}",
        "Method": solution.method,
        "Seed of the draw": "" if assignment is None else str(assignment.seed),
        "Agents who cannot gain": listing(solution.held),
        "Goods that cannot gain": listing(solution.held_goods),
        "Agents with unfilled demand": listing(solution.unfilled),
    }
    return _tag(
        "div",
        _tag("p", verdict, class_="verdict" if proven else "verdict unproven"),
        _tag("dl", *(_tag("div", _tag("dt", name), _tag("dd", value)) for name, value in facts.items() if value)),
        _tag(
            "p",
            "The objective is the weighted sum of the logarithms of everyone's gains. A share of 0.25 is a one in "
            "four chance of the good in a draw, or a quarter of the time with it.",
            class_="aside",
        ),
    )


def _plots(solution: Solution) -> Markup:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        text = "The report has no plots, which need matplotlib. Install it with: pip install matplotlib"
        note(text)
        return _tag("p", text)
    figures = []
    for plot, caption in _PLOTS.items():
        canvas, picture = Figure((11 if plot is plots.allocation else 5.5, 4), layout="constrained"), io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about glyphs that the font lacks; the tables have the names
            plot(solution, ax=canvas.subplots())
            canvas.savefig(picture, format="png", dpi=130, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        figures.append(_tag("figure", _tag("img", src=source, alt=caption), _tag("figcaption", caption)))
    return _tag("div", *figures, class_="plots")


def _agents(solution: Solution, assignment: Assignment | None) -> Markup:
    rows = []
    for agent in solution.market.agents[:MOST_ROWS]:
        why: Any = solution.explain(agent)
        drawn = {} if assignment is None else {"Drawn": _tag("b", ", ".join(map(str, assignment[agent])) or "nothing")}
        rows.append(
            {
                "Agent": agent,
                **drawn,
                "Shares": _shares(why.shares),
                "Utility": figure(why.utility),
                "Why": _details(why, solution),
            }
        )
    return _table(rows, ["Utility"], len(solution.market.agents))


def _goods(solution: Solution) -> Markup:
    rows = []
    for good in solution.market.goods[:MOST_ROWS]:
        why: Any = solution.explain(good=good)
        numbers = {"Supply": why.supply, "Given": why.given, "Marginal value": why.marginal_value}
        rows.append(
            {"Good": good, **{name: figure(value) for name, value in numbers.items()}, "Why": _details(why, solution)}
        )
    return _table(rows, ["Supply", "Given", "Marginal value"], len(solution.market.goods))


def _shares(shares: Mapping[Hashable, float]) -> Markup:
    lines = [
        _tag("div", good, " ", _tag("small", f"\u00d7 {share:.3g}"))
        for good, share in list(shares.items())[:_SHARES_SHOWN]
    ]
    if len(shares) > _SHARES_SHOWN:
        rest = dict(list(shares.items())[_SHARES_SHOWN:])
        lines.append(
            _tag(
                "details",
                _tag("summary", f"{len(rest):,} more"),
                ", ".join(f"{g} \u00d7 {s:.3g}" for g, s in rest.items()),
            )
        )
    return _tag("div", *lines, "" if lines else "nothing")


def _details(explanation: Any, solution: Solution) -> Markup:
    lines = (_tag("p", line) for line in str(explanation).splitlines())
    return _tag("details", _tag("summary", "Explain"), *lines, open="open" * (max(solution.market.shape) <= _UNFOLDED))


def _table(rows: Sequence[Mapping[str, Any]], numeric: Iterable[str], total: int) -> Markup:
    def row(kind: str, cells: Mapping[str, Any]) -> Markup:
        return _tag("tr", *(_tag(kind, cell, class_="number" * (name in numeric)) for name, cell in cells.items()))

    head = _tag("thead", row("th", {name: name for name in rows[0]}))
    table = _tag("table", head, _tag("tbody", *(row("td", cells) for cells in rows)))
    more = (
        [_tag("p", f"These are the first {len(rows):,} of {total:,}; --out writes all.")] if total > len(rows) else []
    )
    return _tag("div", table, *more, class_="scroll")
