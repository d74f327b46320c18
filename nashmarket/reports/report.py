"""The report: the result as an organiser would tell and defend it, everyone's part in it, and then the proof."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nashmarket._version import __version__
from nashmarket.analysis.caveats import saved_caveats
from nashmarket.analysis.tastes import choice
from nashmarket.arrays import totals
from nashmarket.market import problem_of
from nashmarket.prose import figure, percent
from nashmarket.reports import page
from nashmarket.reports.comparison import Comparison, Tally
from nashmarket.reports.outcome import Holding, Outcome, amount
from nashmarket.reports.page import Element, Verbatim, folded, named, names, shortened, table, tag, why
from nashmarket.reports.reasons import Reasons
from nashmarket.reports.seats import more_seats
from nashmarket.reports.specialists import for_specialists
from nashmarket.reports.tables import takers
from nashmarket.solution import Solution

_SHARES_SHOWN, _WORST_SHOWN, _NAMES_SHOWN = 6, 5, 100
_SECONDS, _OF_SOLVE = 10, 3  # for each part that solves again, or so many times the solve's own if that is more


def render(solution: Solution, outcome: Outcome, title: str, notes: Sequence[str]) -> str:
    """The page. `notes` say how the market was read."""
    footer = f"Written by nashmarket {__version__}. It shows everyone's results: share it with care."
    body = [tag("h1", named(title)), *page.with_links(sections(solution, outcome, notes)), tag("footer", footer)]
    return page.document(f"{title}: nashmarket report", body, outcome.say)


def sections(solution: Solution, outcome: Outcome, notes: Sequence[str]) -> dict[str, list[Element]]:
    """The report's parts, by heading. Some may be empty."""
    seconds = max([_SECONDS, *(_OF_SOLVE * step.time for step in solution.history[-1:])])
    ranked, paired = outcome.counts is not None, outcome.spec.roommates
    read = [tag("li", Verbatim(place + colon), text) for place, colon, text in (note.partition(": ") for note in notes)]
    return {
        "Result": [*_result(solution, outcome)],
        "Worst off": [*_worst_off(outcome)],
        "Changes": [*_changes(outcome)],
        "Other methods": [*_comparison(Comparison(outcome, problem_of(solution.market), seconds))] if ranked else [],
        "More places": [*_seats(solution, outcome, seconds)] if ranked and not paired else [],
        "Agents": _agents(outcome),
        "Goods": [] if paired else _goods(outcome),
        "What was read": [tag("ul", *read)] if read else [],
        "For specialists": for_specialists(solution, outcome),
    }


def _result(solution: Solution, outcome: Outcome) -> Iterator[Element]:
    first, *rest = map(Verbatim, outcome.sentences())
    yield tag("p", first, class_="headline")
    if outcome.counts is not None:
        yield _bars(outcome)
    yield from (tag("p", line) for line in rest)
    for doubt in saved_caveats(outcome.result):
        yield tag("p", doubt, class_="verdict unproven")
    if solution.status not in ("optimal", "invalid"):
        yield tag("p", "The search ended early, so a better result may exist.", class_="verdict unproven")
    if outcome.cancelled:
        yield from (tag("h3", f"Cancelled ({len(outcome.cancelled):,})"), names(outcome.cancelled))
    if bent := outcome.let_down(_NAMES_SHOWN)[: page.MOST_ROWS]:
        yield tag("h3", f"Rules that bend ({len(bent):,})")
        yield tag("ul", *(tag("li", Verbatim(line)) for line in bent))
    if short := outcome.lists.short[0]:
        finding, remedy = map(Verbatim, outcome.short_lists())
        yield tag("h3", f"Short lists ({len(short):,})")
        yield tag("div", finding, ":", names(short), remedy, class_="verdict unproven")
    yield tag("p", Verbatim(_how(outcome)), class_="aside")


def _how(outcome: Outcome) -> str:
    how = "A share of 0.25 is a quarter of a unit on average, or a quarter of the time with one."
    if outcome.are_chances:
        how = "These are the chances in a lottery, from which no assignment has been drawn."
    if outcome.by_chance:
        how = "All shares were set first. Then one assignment was drawn, by a lottery that gives them on average."
    if outcome.spec.single:
        how = "This is the one best assignment. There was no lottery, except to break ties."
    elif outcome.assignment is not None and not outcome.by_chance:
        how = "The shares are whole already, so nothing was left to chance."
    if outcome.counts is not None and not outcome.spec.grades:
        how += " Goods that someone scores equally are the same choice."
    has_seed = outcome.assignment is not None and (outcome.by_chance or outcome.spec.single)
    return outcome.say(how) + (
        f" It was made with the seed {outcome.assignment.seed}." if outcome.assignment and has_seed else ""
    )


def _bars(outcome: Outcome) -> Element:
    """Each rank's units, which are people where each takes one."""
    counts, cells = totals(outcome.own.rank, outcome.amount, 1), []
    bars: list[tuple[object, float, str]] = [
        (named(choice(outcome.spec, rank)), count, "bar") for rank, count in enumerate(counts) if rank
    ]
    bars += [("Not chosen", counts[0], "bar unlucky")]
    bars += [(f"No {outcome.place}", outcome.without * outcome.single, "bar unlucky")]
    for label, count, kind in bars:
        if count >= 0.05:
            bar = tag("div", class_=kind, style=f"width: {count / sum(own[1] for own in bars):.1%}")
            cells += [tag("div", label), tag("b", amount(count), class_="number"), bar]
    return tag("div", *cells, class_="bars")


def _worst_off(outcome: Outcome) -> Iterator[Element]:
    groups = {heading: own for heading, own in outcome.named().items() if own is not outcome.groups["short"]}
    for heading, listed in groups.items():
        yield from (tag("h3", Verbatim(f"{heading} ({len(listed):,})")), names(listed))
    fared = None if outcome.single and outcome.certain else outcome.lists.fared(outcome.shares)
    worst = [] if fared is None else [i for i in np.argsort(fared)[:_WORST_SHOWN].tolist() if fared[i] < 0.999]
    if fared is not None and worst:
        share = "Part of the best possible"
        rows = [
            {"Agent": named(outcome.spec.agents[i]), "Has": _by_rank(outcome, i), share: percent(fared[i])}
            for i in worst
        ]
        yield from (tag("h3", "Furthest from their wishes"), table(rows, [share]))
        many = "as many of their favourite goods" if outcome.lists.are_duties else "their favourite goods"
        yield tag("p", f"The best possible is what {many} would be worth to them, rules aside.", class_="aside")
    for heading, listed in outcome.named().items():
        if heading not in groups:
            yield tag("details", tag("summary", f"{heading} ({len(listed):,})"), names(listed))
    if not (outcome.named() or worst) and outcome.counts is not None and not outcome.counts[2:].any():
        yield tag("p", "Nobody: everyone has a first choice.")


def _by_rank(outcome: Outcome, agent: int) -> Element:
    counts: dict[int, float] = defaultdict(float)
    for _, units, rank in outcome.holdings[agent]:
        counts[rank] += units
    parts = [f"{units:.3g} \u00d7 {choice(outcome.spec, rank)}" for rank, units in counts.items()]
    return named(", ".join(parts) or "nothing")


def _changes(outcome: Outcome) -> Iterator[Element]:
    if outcome.moves is None:
        return
    yield tag("p", Verbatim(outcome.moved()))
    rows = [
        {
            "Agent": named(agent),
            "Change": change,
            "No longer has": (lost and names(lost)) or "",
            "Now has": (gained and names(gained)) or "",
        }
        for agent, change, lost, gained in outcome.moves[: page.MOST_ROWS]
    ]
    yield from [table(rows), *shortened(len(outcome.moves))] if rows else ()


def _comparison(comparison: Comparison) -> Iterator[Element]:
    outcome = comparison.outcome
    tallies = comparison.ours | {name: tally for name, tally, *_ in comparison.rivals if tally}

    def row(label: object, values: Sequence[float], show: Callable[[float], str] = amount) -> dict[str, object]:
        cells = ("" if math.isnan(value) else show(round(value, 6)) for value in values)
        return {"": label, **dict(zip(tallies, cells, strict=True))}

    def mean(tally: Tally) -> float:
        return tally.total / tally.ranks.sum() if tally.ranks.any() else math.nan

    every = tallies.values()
    rows = [
        row(named(choice(outcome.spec, rank + 1)), counts)
        for rank in range(max(len(tally.ranks) for tally in every))
        if max(counts := [float(tally.ranks[rank : rank + 1].sum()) for tally in every]) > 1e-6
    ]
    if not outcome.single:
        rows.append(row("Chosen places in all", [float(tally.ranks.sum()) for tally in every]))
    rows.append(row("Agents with none of their choices", [tally.without for tally in every]))
    rows.append(row("Mean rank of chosen places", [mean(tally) for tally in every], "{:.2f}".format))
    if not all(math.isnan(tally.least) for tally in every):
        rows.append(row("Worst off: part of the best possible", [tally.least for tally in every], percent))
    if len(tallies) > len(comparison.ours):
        yield tag("p", "The same wishes and places, under the same rules, in two other usual ways.")
        yield table(rows, tallies, cards=False)
    for name, _, verdict, how in comparison.rivals:
        yield from (tag("h3", name), tag("p", verdict, " ", tag("span", how, class_="aside")))
    if outcome.by_chance:
        text = "A lottery aims at fair chances, which counts do not show. For one best assignment, solve with --best."
        yield tag("p", text, class_="aside")


def _seats(solution: Solution, outcome: Outcome, seconds: float) -> Iterator[Element]:
    tried = more_seats(outcome, problem_of(solution.market), seconds)
    if not (found := [own for own in tried if not math.isnan(own.gain)]):
        enough = "No good lacks room for someone whose first choice it is."
        yield tag("p", "This market could not be solved again in the time for a report." if tried else enough)
        return
    rows = [
        {
            "Good": tag("div", named(own.good), *[tag("div", f"and {own.rules}", class_="aside")] * bool(own.rules)),
            "First choice of": f"{own.wanted:,}",
            "Places added": f"{own.added:,}",
            "First choices gained": amount(round(own.gain, 1) + 0.0),
        }
        for own in found
    ]
    text = "These goods turn away the most first choices. For each, all was solved again with a few more places"
    yield tag("p", text + ", and the gain is that of the lottery's average" * (not outcome.spec.single) + ".")
    yield table(rows, list(rows[0])[1:], cards=False)
    aside = "The gain can differ from the places added, since others move up, or give way to the worst off."
    aside += " A small gain or loss may only be the search's tolerance." * bool(solution.gap > 1e-5)
    aside += f" There was no time to try {len(tried) - len(found)} more." * (len(found) < len(tried))
    yield tag("p", aside, class_="aside")


def _agents(outcome: Outcome) -> list[Element]:
    spec, reasons = outcome.spec, Reasons(outcome)
    columns = {} if outcome.assignment is None else {_given(outcome): outcome}
    if outcome.assignment is None or outcome.by_chance:
        columns["Chances" if outcome.are_chances else "Shares"] = (
            Outcome(outcome.result, None) if outcome.by_chance else outcome
        )
    rows = [
        {
            "Agent": named(spec.agents[i]),
            **{key: folded([_good(own, h) for h in own.holdings[i]], _SHARES_SHOWN) for key, own in columns.items()},
            "Why": why(map(Verbatim, lines)) if (lines := reasons.why(i)) else "",
        }
        for i in range(min(len(spec.agents), page.MOST_ROWS))
    ]
    aside = tag("p", "Each explanation is written to be sent as it is, and names nobody else.", class_="aside")
    return [aside, table(rows), *shortened(len(spec.agents))]


def _given(outcome: Outcome) -> str:
    return "Drawn" if outcome.by_chance else "Assigned"


def _good(outcome: Outcome, holding: Holding) -> Element:
    option, share, rank = holding
    size = percent(share) if outcome.assignment is None and outcome.are_chances else f"\u00d7 {share:.3g}"
    parts = [tag("small", size), " "] if outcome.assignment is None or share != 1 else []
    if not rank or outcome.counts is not None:
        parts.append(tag("small", Verbatim(f"({choice(outcome.spec, rank)})"), class_="unlucky" * (not rank)))
    return tag("div", named(outcome.spec.options[option]), " ", *parts)


def _goods(outcome: Outcome) -> list[Element]:
    spec, cancelled, rows = outcome.spec, set(outcome.cancelled), []
    for j, own in enumerate(takers(outcome)[: page.MOST_ROWS]):
        row: dict[str, object] = {"Good": named(spec.goods[j])}
        if outcome.assignment is not None:
            row[_given(outcome)] = (
                "cancelled" if spec.goods[j] in cancelled else names([spec.agents[i] for i, _ in own])
            )
        row |= {"Places": figure(spec.supply[j]), "Given": figure(outcome.given[j])}
        rows.append(row | ({} if outcome.counts is None else {"First choice of": f"{outcome.popularity[0, j]:,}"}))
    return [table(rows, ("Places", "Given", "First choice of")), *shortened(len(spec.goods))]
