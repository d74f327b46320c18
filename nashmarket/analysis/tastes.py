"""How agents rank the goods that are open to them: by what a first sliver of each is worth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nashmarket.arrays import Floats, Ints, Mask, distinct, firsts, goods_of, spans, totals
from nashmarket.compiler.blocks import Block, ban, blocks
from nashmarket.compiler.program import Program, Shares
from nashmarket.model.tables import SparseTable, row_blocks
from nashmarket.model.utilities.family import Family


class Wishes(NamedTuple):
    """What one side thinks of each of a list of pairs."""

    score: Floats
    """What a first sliver is worth."""
    rank: Ints
    """1 + the number of different higher scores that the party gave, to open options or not; 0 if the score is 0."""
    silent: Mask
    """By party, whether she scored nothing at all."""


def can_rank(program: Program) -> bool:
    """Whether each good has a worth of its own to every agent. Complements have none."""
    return int(program.plane_starts[program.size]) == program.size


def tastes(program: Program, planes: Floats | None = None) -> Iterator[tuple[Block, Floats]]:
    """Blocks of agents with their own rates under these plane duals: -inf for a pair that can take nothing."""
    program, planes = program.as_declared, np.ones(program.size) if planes is None else planes
    for block in blocks(program):
        yield block, ban(program, block, program.agents.rates(block.agent, block.option, planes))


def ranks(program: Program, shares: Shares) -> Ints:
    """For each pair, 1 + the number of options that its agent prefers; 0 if it is worth nothing to her."""
    agent, option = program.split(shares.pairs)
    own, found = program.agents.rates(agent, option, np.ones(program.size)), np.zeros(len(agent), np.int64)
    starts = np.searchsorted(agent, np.arange(program.size + 1))
    for block, rates in tastes(program):
        first, last = starts[block.agent[:, 0]], starts[block.agent[:, 0] + 1]
        pair, row = spans(first, last - first), np.repeat(np.arange(len(rates)), last - first)
        for part in row_blocks(len(pair), rates.shape[1]):
            found[pair[part]] = 1 + np.count_nonzero(rates[row[part]] > own[pair[part], None], axis=1)
    return np.where(own > 0, found, 0)


def first_choices(program: Program) -> Ints:
    """For each good, the number of agents who value it and prefer nothing to it."""
    size = len(program.supply)
    counts = np.zeros(size)
    for block, rates in tastes(program):
        row, position = np.nonzero((rates == rates.max(axis=1, keepdims=True)) & (rates > 0))
        goods = goods_of(position if block.option is None else block.option[row, position], program.shape)
        good = goods[0] if program.kinds == 1 else distinct(*(row * size + good for good in goods)) % size
        counts += totals(good, np.ones(len(good)), size)
    return counts.astype(np.int64)


def wishes(family: Family, party: Ints, option: Ints) -> Wishes:
    """The scores and ranks of these pairs, as an organiser counts them."""
    size, ones = family.shape[0], np.ones(family.plane_starts[-1])
    score, rank = family.rates(party, option, ones), np.zeros(len(party), np.int64)
    least, silent = np.full(size, np.inf), np.ones(size, bool)
    np.minimum.at(least, party[score > 0], score[score > 0])
    pairs = np.argsort(party, kind="stable")
    starts = np.searchsorted(party[pairs], np.arange(size + 1))
    for rows, (who, what) in _rows(family):
        rates = family.rates(who, what, ones)
        who = np.broadcast_to(who, rates.shape)
        silent[who[rates > 0]] = False
        # Sort each party's pairs in with her scores above the least of them, and count the steps down.
        mine, above = pairs[starts[rows.start] : starts[rows.stop]], rates > least[who]
        owner, value = np.append(party[mine], who[above]), np.append(score[mine], rates[above])
        order = np.lexsort((-value, owner))
        new = firsts(owner[order])
        steps = np.cumsum(new | (np.diff(value[order], prepend=0) != 0))
        rank[mine] = (1 + steps - np.maximum.accumulate(steps * new))[np.argsort(order)[: len(mine)]]
    return Wishes(score, np.where(score > 0, rank, 0), silent)


def _rows(family: Family) -> Iterator[tuple[slice, tuple[Ints, Ints | None]]]:
    """Runs of parties, with the indices of all that they scored."""
    if isinstance(family.table, SparseTable):
        yield slice(0, family.shape[0]), family.table.places()
    else:
        for rows in row_blocks(family.shape[0], family.shape[1] * family.depth):
            yield rows, (np.arange(rows.start, rows.stop)[:, None], None)
