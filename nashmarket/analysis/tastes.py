"""How agents rank the goods that are open to them: by what a first sliver of each is worth."""

from collections.abc import Iterator

import numpy as np

from nashmarket.arrays import Floats, Ints, distinct, goods_of, spans, totals
from nashmarket.compiler.blocks import Block, ban, blocks
from nashmarket.compiler.program import Program, Shares
from nashmarket.model.tables import row_blocks


def can_rank(program: Program) -> bool:
    """Whether each good has a worth of its own to every agent. Complements have none."""
    return int(program.plane_starts[program.size]) == program.size


def tastes(program: Program, planes: Floats | None = None) -> Iterator[tuple[Block, Floats]]:
    """Blocks of agents with their own rates under these plane duals: -inf for a pair that can take nothing."""
    planes = np.ones(program.size) if planes is None else planes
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
