"""From ranks to scores. Any such scores are a modelling choice, so each is reported."""

from dataclasses import replace

import numpy as np

from nashmarket.arrays import Floats, Ints, firsts
from nashmarket.errors import ModelError
from nashmarket.io.layouts.table import Table
from nashmarket.io.settings import FORBID, Settings, show_score


def scored(table: Table, settings: Settings) -> Table:
    """The table with scores in place of ranks, if it has ranks."""
    if not (table.ranked or (table.as_written and (settings.ranks or settings.in_order))):
        if table.as_written and not settings.words and _looks_ranked(table):
            settings.assume(f"{table.source}: read as scores, where more is better. If 1 is best, add --ranks.")
        return table
    allowed = table.value != FORBID
    if (wrong := allowed & ~((table.value >= 1) & np.isfinite(table.value))).any():
        first = int(wrong.argmax())
        raise ModelError(
            f"{table.entry(first)}: {table.value[first]:g} is not a rank. Ranks start at 1; leave a good that is "
            "not ranked blank, or drop --ranks if these are scores."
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


def _looks_ranked(table: Table) -> bool:
    """Whether nearly all of the first agents use each of 1, 2, 3, ... once."""
    top = table.where((table.agent < 200) & (table.value > 0))
    if not len(top.value) or top.value.max() < 3:
        return False
    above, tied = _places(top.agent, top.value)
    return bool(((above + 1 == top.value) & (tied == 1)).mean() > 0.9)
