"""The report: the result as an organiser would tell it, everyone's part in it, and then the proof."""

import base64
import io
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

from nashmarket import plots
from nashmarket._version import __version__
from nashmarket.analysis.audit import Audit
from nashmarket.analysis.caveats import saved_caveats
from nashmarket.analysis.standing import standings
from nashmarket.arrays import goods_of
from nashmarket.cli.console import note
from nashmarket.cli.outcome import Outcome, amount, tiers
from nashmarket.cli.page import Markup, document, table, tag
from nashmarket.errors import UnsupportedError
from nashmarket.prose import figure, listing, ordinal
from nashmarket.solution import Solution, result_of

MOST_ROWS = 20_000  # browsers labour on longer tables
_SHARES_SHOWN = 6
_NAMES_SHOWN = 100
_PLOTS = {
    plots.allocation: "Everyone's shares",
    plots.utilities: "Each agent's utility, in her own units",
    plots.convergence: "The proven gap during the search",
}


def render(solution: Solution, outcome: Outcome, title: str, notes: Sequence[str]) -> str:
    """The page. `notes` say how the market was read."""
    sections = {
        "Result": [*_result(solution, outcome)],
        "Agents": _agents(solution, outcome),
        "Goods": [] if outcome.spec.roommates else _goods(solution, outcome),
        "Rules": _rules(solution),
        "What was read": [tag("ul", *(tag("li", text) for text in notes))] if notes else [],
        "Proof": _proof(solution),
        "Audit of the shares": _audit(solution),
        "Plots": [_plots(solution)],
    }
    footer = f"Written by nashmarket {__version__}. It shows everyone's results: share it with care."
    return document(title, sections, footer)


def _result(solution: Solution, outcome: Outcome) -> Iterator[Markup]:
    first, *rest = outcome.sentences()
    yield tag("p", first, class_="headline")
    if outcome.counts is not None:
        labels = {"lower": "A lower choice", "unchosen": "Not chosen"}
        bars = {labels.get(k, f"{k.capitalize()} choice"): count for k, count in tiers(outcome.counts).items()}
        yield _bars(bars | {f"No {outcome.place}": outcome.without * outcome.by_people})
    yield from (tag("p", line) for line in rest)
    for heading, names in outcome.named().items():
        yield from (tag("h3", f"{heading} ({len(names):,})"), _names(names))
    if bent := outcome.let_down(_NAMES_SHOWN)[:MOST_ROWS]:
        yield from (tag("h3", f"Rules that bend ({len(bent):,})"), tag("ul", *(tag("li", line) for line in bent)))
    how = "A share of 0.25 is a one in four chance of the good in a draw, or a quarter of the time with it."
    if outcome.spec.roommates:
        how = "A share of 0.25 is a one in four chance that the two are paired in a draw."
    elif result_of(solution).ledger.outcomes:
        how = "A share of 0.25 is a one in four chance of the good in a draw."
    if outcome.assignment is not None and not outcome.by_chance:
        how = "The shares are whole already, so nothing was left to chance."
    elif outcome.assignment is not None:
        how += f" This assignment was drawn from the shares with the seed {outcome.assignment.seed}."
    if outcome.counts is not None:
        how += " Goods that someone scores equally are the same choice."
    for doubt in saved_caveats(result_of(solution)):
        yield tag("p", doubt, class_="verdict unproven")
    if solution.status not in ("optimal", "invalid"):
        yield tag("p", "The search ended early, so better shares may exist.", class_="verdict unproven")
    yield tag("p", how, class_="aside")


def _bars(counts: dict[str, float]) -> Markup:
    cells, total = [], sum(counts.values())
    for label, count in counts.items():
        if count >= 0.05:
            kind = "bar" if label.endswith("choice") else "bar unlucky"
            bar = tag("div", class_=kind, style=f"width: {count / total:.1%}")
            cells += [tag("div", label), tag("b", amount(count), class_="number"), bar]
    return tag("div", *cells, class_="bars")


def _agents(solution: Solution, outcome: Outcome) -> list[Markup]:
    spec, shares = outcome.spec, outcome if outcome.assignment is None else Outcome(result_of(solution), None)
    columns = {"Shares": _holdings(shares)}
    if outcome.assignment is not None:
        columns = {_given(outcome): _holdings(outcome)} | columns
    rows = [
        {
            "Agent": spec.agents[i],
            **{heading: _folded(lines[i], _SHARES_SHOWN) for heading, lines in columns.items()},
            "Utility of shares": figure(utility),
            "Why": _details(_if_supported(solution.explain, spec.agents[i])),
        }
        for i, utility in enumerate(solution.utilities[:MOST_ROWS])
    ]
    return [table(rows, ["Utility of shares"]), *_shortened(len(spec.agents))]


def _given(outcome: Outcome) -> str:
    return "Drawn" if outcome.by_chance else "Assigned"


def _holdings(outcome: Outcome) -> dict[int, list[Markup]]:
    """A line for each good of each agent, her favourite first."""
    lines = defaultdict(list)
    pairs = zip(outcome.agent, -outcome.own.score, outcome.option, outcome.amount, outcome.own.rank, strict=True)
    for agent, _, option, share, rank in sorted(pair for pair in pairs if pair[0] < MOST_ROWS):
        parts = [tag("bdi", outcome.spec.options[option])]
        parts += [tag("small", f"\u00d7 {share:.3g}")] if outcome.assignment is None or share != 1 else []
        if not rank:
            parts.append(tag("small", "(not chosen)", class_="unlucky"))
        elif outcome.counts is not None:
            parts.append(tag("small", f"({ordinal(rank)} choice)"))
        lines[agent].append(tag("div", parts[0], " ", *parts[1:]))
    return lines


def _goods(solution: Solution, outcome: Outcome) -> list[Markup]:
    spec, takers, rows = outcome.spec, defaultdict(list), []
    for goods in goods_of(outcome.option, spec.shape):
        for agent, good in zip(outcome.agent.tolist(), goods.tolist(), strict=True):
            takers[good].append(spec.agents[agent])
    given, numeric = result_of(solution).program.usage(outcome.shares)[1], ("Supply", "Given", "Marginal value")
    has_margins = result_of(solution).ledger.has_margins
    for j, good in enumerate(solution.market.goods[:MOST_ROWS]):
        drawn = {} if outcome.assignment is None else {_given(outcome): _names(takers[j])}
        row = {"Good": good, **drawn, "Supply": figure(spec.supply[j]), "Given": figure(given[j])}
        if has_margins:
            why: Any = solution.explain(good=good)
            row |= {
                "Marginal value": "" if math.isnan(why.marginal_value) else figure(why.marginal_value),
                "Why": _details(why),
            }
        rows.append(row)
    aside = "The marginal value is how fast more of the good would raise the objective."
    aside += " At 0, there is enough of it." * (not solution.held and not solution.held_goods)
    if not has_margins:
        aside = "Goods have no marginal values here, since the market is solved over whole assignments."
    return [table(rows, numeric), *_shortened(len(spec.goods)), tag("p", aside, class_="aside")]


def _rules(solution: Solution) -> list[Markup]:
    rows = [{"Rule": rule.label, "Standing": rule.verdict} for rule in standings(result_of(solution))]
    regime = tag("p", result_of(solution).spec.regime, class_="aside")
    return [table(rows[:MOST_ROWS], []), *_shortened(len(rows)), regime] if rows else []


def _proof(solution: Solution) -> list[Markup]:
    proven = solution.status == "optimal"
    verdict = (
        f"Optimal. The certificate proves that no allocation beats this one by more than a gap of {solution.gap:.1e}."
        if proven
        else f"Not proven optimal. The search ended with status {solution.status!r} and a gap of {solution.gap:.1e}."
    )
    if doubts := list(saved_caveats(result_of(solution))):
        proven, verdict = False, doubts[0]
    facts = {
        "Market": result_of(solution).spec.headline,
        "Objective": f"{solution.objective:.6f}",
        "Upper bound": f"{solution.upper_bound:.6f}",
        "Tolerance": f"{solution.tol:g}",
        "Method": solution.method,
        "Agents who cannot gain": listing(solution.held),
        "Goods that cannot gain": listing(solution.held_goods),
        "Agents whom a draw can leave over one good short": listing(solution.at_risk),
    }
    return [
        tag("p", verdict, class_="verdict" if proven else "verdict unproven"),
        tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in facts.items() if value)),
        tag("p", "The objective is the weighted sum of the logarithms of everyone's gains.", class_="aside"),
    ]


def _if_supported(analysis: Callable[..., object], *arguments: Hashable) -> object:
    """What an analysis finds, or its reason for declining this market. One refusal must not cost the whole page."""
    try:
        return analysis(*arguments)
    except UnsupportedError as error:
        return error


def _audit(solution: Solution) -> list[Markup]:
    if not isinstance(audit := _if_supported(solution.audit), Audit):
        return [tag("p", audit)]
    findings, _, parties = str(audit).partition("\n\n")
    cells = re.split(r"(?:^|\n)(\w+): +", findings)[1:]  # topics and findings in turn
    listed = tag("dl", *(tag("dd" if k % 2 else "dt", cell) for k, cell in enumerate(cells)), class_="findings")
    return [listed, tag("pre", parties)]


def _plots(solution: Solution) -> Markup:
    try:
        from matplotlib import style
        from matplotlib.figure import Figure
    except Exception as error:  # the import applies MPLBACKEND and matplotlibrc, which can fail in many ways
        text = f"The report has no plots, since matplotlib did not start: {error}"
        if isinstance(error, ImportError):
            text = "The report has no plots, which need matplotlib. Install it with: pip install matplotlib"
        note(text)
        return tag("p", text)
    figures = []
    for plot, caption in _PLOTS.items():
        # The user's own style may ask for LaTeX, or for fonts that are not here.
        with warnings.catch_warnings(), style.context("default"):
            warnings.simplefilter("ignore", UserWarning)  # about glyphs that the font lacks; the tables have the names
            canvas, picture = Figure((5.5, 4.5), layout="constrained"), io.BytesIO()
            plot(solution, ax=canvas.subplots())
            canvas.savefig(picture, format="png", dpi=150, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        figures.append(tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption)))
    return tag("div", *figures, class_="plots")


def _names(names: Sequence[Hashable]) -> Markup:
    link = "; " if any("," in str(name) for name in names) else ", "
    parts = [tag("bdi", name, link * (k < len(names))) for k, name in enumerate(names, 1)]
    return _folded(parts, _NAMES_SHOWN, "nobody")


def _folded(parts: list[Markup], most: int, empty: str = "nothing") -> Markup:
    rest: Iterable[Markup] = ()
    if len(parts) > most:
        rest = [tag("details", tag("summary", f"{len(parts) - most:,} more"), *parts[most:])]
    return tag("div", *parts[:most], *rest) if parts else tag("div", empty)


def _details(explanation: object) -> Markup:
    return tag("details", tag("summary", "Explain"), *(tag("p", line) for line in str(explanation).splitlines()))


def _shortened(total: int) -> list[Markup]:
    return [tag("p", f"These are the first {MOST_ROWS:,} of {total:,}; --out writes all.")] * (total > MOST_ROWS)
