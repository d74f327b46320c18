"""From ranks, costs and negative numbers to scores. Any such scores are a modelling choice, so each is reported."""

import re
from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats, Ints, firsts
from nashmarket.errors import ModelError
from nashmarket.io.labels import key
from nashmarket.io.layouts import vocabulary as words
from nashmarket.io.layouts.cells import ordinal
from nashmarket.io.layouts.table import Table
from nashmarket.io.readings import DoubtError, Reading, decide
from nashmarket.io.settings import FORBID, Settings, show_score
from nashmarket.model.checks import HUGE, UTILITY
from nashmarket.prose import short

_ONE = re.compile(r"(?<![\d.,])\b1\b([^\d,;)]+)")


def scored(table: Table, settings: Settings) -> Table:
    """The table with scores from 0 up, where more is better."""
    if not (table.ranked or table.as_written):
        settings.understood["values"] = "scores"
        return table
    values = "ranks" if table.ranked or settings.in_order else settings.values or _sense(table, settings)
    settings.understood["values"] = values
    return _from_ranks(table, settings) if values == "ranks" else _from_numbers(table, values == "costs", settings)


def words_of(written: Table, table: Table, settings: Settings) -> tuple[tuple[float, str], ...]:
    """The words that were answers in a table, each with the score that it has come to."""
    found: dict[float, list[str]] = {}
    for value, word in written.words or [(value, word) for word, value in settings.words.items()]:
        if settings.understood["values"] != "ranks" and any(map(str.isalpha, word)):
            for score in table.value[written.value == value][:1].tolist():
                found.setdefault(score, []).append(word)
    return tuple((score, "/".join(own)) for score, own in found.items())


def _sense(table: Table, settings: Settings) -> str:
    """Weigh the values as scores, as ranks and as costs."""
    scores = Reading("scores, where more is better", {"values": "scores"}, 5)
    ranks = Reading("ranks, where 1 is best", {"values": "ranks"})
    costs = Reading("costs, where less is better", {"values": "costs"})
    top = table.where((table.agent < 200) & (table.value > 0))
    if not len(top.value) or any(score != FORBID for score in settings.words.values()):
        return "scores"
    headings = [heading.partition("[")[0] or heading for heading in table.headings[:50]]
    heading = short(headings[0]) if headings else ""

    def headed(pattern: re.Pattern[str]) -> bool:
        return bool(headings) and all(words.mentions(text, pattern) for text in headings)

    above, tied = _places(top.agent, top.value)
    permuted = top.value.max() > 1 and ((above + 1 == top.value) & (tied == 1)).mean() > 0.9
    ranks.weigh(3 if top.value.max() > 2 else 2, permuted, "each agent uses 1, 2, ... once")
    in_turn = permuted and len(headings) == 1 and (np.diff(top.value)[np.diff(top.agent) == 0] == 1).all()
    ranks.weigh(2, in_turn and not headed(words.SCORE) and (np.diff(top.good)[np.diff(top.agent) == 0] < 0).any())
    says_rank = headed(words.RANK)
    ranks.weigh(5 + (permuted and top.value.max() == 2), says_rank, f"the heading is {heading}")
    ranks.weigh(2, headed(words.CHOICE) and not says_rank, f"the heading is {heading}")
    ranks.weigh(2, words.mentions(table.caption, words.RANK), f"the title is {short(table.caption)}")
    costs.weigh(8, headed(words.COST), f"the heading is {heading}")
    costs.weigh(4, says_rank and not permuted and table.value[table.value != FORBID].min() < 1)
    if coded := [text for text in table.coded if any(map(str.isalpha, text))]:
        example = f"a cell says {short(coded[0])}"
        ranks.weigh(9, all(ordinal(text) for text in coded), example)
        stems = {re.sub(r"\d+", "", key(text)) for text in coded}
        ranks.weigh(4, len(stems) == 1 < len(coded) and stems.pop().startswith("."), example)
        ranks.weigh(2, permuted and len(coded) < 3, example)
    # What a label, a heading or a title says of the number 1.
    for text in [*coded, *headings[:1], table.caption]:
        if found := _ONE.search(text[:300]):
            best, worst = (words.mentions(found[1], pattern) for pattern in (words.BEST, words.WORST))
            ranks.weigh(6, best and not worst, f"it says {short(text)}")
            scores.weigh(8, worst, f"it says {short(text)}")
    place = f"{table.source}: each number"
    return decide(place, [ranks, costs, scores], settings).flags["values"]


def _from_numbers(table: Table, are_costs: bool, settings: Settings) -> Table:
    value = np.where(table.value == np.inf, FORBID, table.value) if are_costs else table.value
    allowed = value != FORBID
    replace(table, value=np.abs(value)).where(allowed).check(UTILITY)
    lowest, highest = value.min(where=allowed, initial=0), value.max(where=allowed, initial=-HUGE)
    if are_costs:
        text = f"read as costs. Each scores the highest cost, {highest:g}, minus its own"
        value = np.where(allowed, highest - value, FORBID)
    elif lowest < 0:
        rest = value[allowed & (value > lowest)]
        shift = Reading("the lowest score", {"values": "scores"}, 3)
        mark = Reading("a mark that forbids the pair", settings.with_scores({f"{lowest:g}": FORBID}))
        alone = lowest % 1 == 0 and rest.min(initial=0) >= 0
        mark.weigh(3, alone or lowest < -4 * np.abs(rest).max(initial=1), "no other number is like it")
        if not settings.values:
            blank = Reading("no answer", {"blank": f"{lowest:g}"}, mark.score)
            decide(f"{table.entry(int((value == lowest).argmax()))}: {lowest:g}", [mark, shift, blank], settings)
        text, value = f"{-lowest:g} was added to every score, so that the lowest is 0", value - lowest
    else:
        return table
    settings.assume(f"{table.source}: {text}. That is a modelling choice, and the result depends on it.")
    return replace(table, value=value)


def _from_ranks(table: Table, settings: Settings) -> Table:
    allowed = table.value != FORBID
    if (wrong := allowed & ~((table.value >= 1) & np.isfinite(table.value))).any():
        first = int(wrong.argmax())
        raise DoubtError(
            f"{table.entry(first)}: {table.value[first]:g} is not a rank. Ranks start at 1; leave a good that is "
            "not ranked blank.",
            [{"blank": f"{table.value[first]:g}"}, {"values": "costs"}, {"values": "scores"}],
        )
    value = table.value.copy()
    value[allowed] = (_as_listed if settings.in_order else _borda)(table.where(allowed), settings)
    return replace(table, value=value, ranked=False)


def _places(agent: Ints, rank: Floats) -> tuple[Ints, Ints]:
    """How many goods each entry's agent ranks above it, and how many tie with it, itself included."""
    in_order = (np.diff(agent) > 0) | ((np.diff(agent) == 0) & (np.diff(rank) >= 0))
    order = np.arange(len(agent)) if in_order.all() else np.lexsort((rank, agent))
    new_agent, position = firsts(agent[order]), np.arange(len(agent))
    new_tie = new_agent | firsts(rank[order])  # type: ignore[arg-type]
    above, tied = np.empty((2, len(agent)), np.int64)
    above[order] = np.maximum.accumulate(position * new_tie) - np.maximum.accumulate(position * new_agent)
    tie = np.cumsum(new_tie) - 1
    tied[order] = np.bincount(tie)[tie]
    return above, tied


def _borda(table: Table, settings: Settings) -> Floats:
    above, tied = _places(table.agent, table.value)
    longest = int((above + tied).max(initial=0))
    settings.assume(
        f"{table.source}: ranks became Borda scores, {longest} for a first choice down to 1 for choice {longest}, "
        "and ties share the mean. Scores are a modelling choice: set your own, best first, as in --scores 10,5,2."
    )
    return longest - above - (tied - 1) / 2


def _as_listed(table: Table, settings: Settings) -> Floats:
    """A sheet's rank takes the score at that place in the list. A tie in a ranking shares the mean of its places."""
    scores = np.append(settings.in_order, 0)
    if table.ranked:
        above, tied = _places(table.agent, table.value)
    elif (fractional := table.value % 1 > 0).any():
        first = int(fractional.argmax())
        raise ModelError(f"{table.entry(first)}: --scores has no rank {table.value[first]:g}. Use whole ranks.")
    else:
        above, tied = np.minimum(table.value, len(scores)).astype(np.int64) - 1, np.ones(len(table.value), np.int64)
    start, end = np.minimum(above, len(scores) - 1), np.minimum(above + tied, len(scores) - 1)
    sums, bans = (np.cumsum(np.append(0, part)) for part in (np.maximum(scores, 0), scores == FORBID))
    shared = np.where(bans[end] > bans[start], FORBID, (sums[end] - sums[start]) / tied)
    listed = ", ".join(map(show_score, settings.in_order[:12])) + ", ..." * (len(settings.in_order) > 12)
    settings.tell(f"{table.source}: read as ranks, where 1 is best, with the scores {listed}.")
    if beyond := int((above >= len(settings.in_order)).sum()):
        settings.assume(f"{table.source}: {beyond:,} of the ranks come after the last of --scores, and score 0.")
    return np.where(tied == 1, scores[start], shared)
