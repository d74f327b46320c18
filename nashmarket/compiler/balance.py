"""A lottery is *balanced* if no outcome gives an agent less than her expected utility less her best good."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nashmarket.arrays import Floats, Mask, firsts, offsets, place_in_run, spans
from nashmarket.compiler.blocks import ban, blocks
from nashmarket.compiler.mixture import Mixture, Turns
from nashmarket.compiler.program import Program, Shares
from nashmarket.compiler.units import Bands

ROUNDING = 1e-9  # of her best good
_NEAR = 1e-7  # a total this near a whole number counts as whole


def best_goods(program: Program) -> Floats:
    """By agent, the most that one unit of something that she may have adds to any of her planes."""
    program, family, best = program.as_declared, program.agents, np.zeros(program.size)
    for block in blocks(program):
        agent, option = np.broadcast_arrays(
            block.agent, np.arange(program.options) if block.option is None else block.option
        )
        allowed = ban(program, block, np.zeros(agent.shape)) == 0
        agent, option = agent[allowed], option[allowed]
        plane, pair, gain = family.gains(agent, option, np.zeros(len(agent)), np.ones(len(agent)))
        gains = sparse.coo_array((gain, (plane, pair)), (len(program.owner), len(agent) or 1))
        if family.segments > 1:
            gains.sum_duplicates()
        np.maximum.at(best, program.owner[gains.row], gains.data)
    return best


def at_risk(program: Program, mixture: Mixture, best: Floats) -> Mask:
    """The agents for whom a lottery is not balanced. `best` has their `best_goods`."""
    turns, utilities = Turns(program, mixture.twins), np.array([program.utilities(own) for own in mixture.outcomes])
    below = (turns.mean(mixture.chances @ utilities) - turns.least(utilities.min(axis=0)))[: program.size]
    return below > best * (1 + ROUNDING)


def bands_around(program: Program, shares: Shares) -> Bands:
    """Rows on the shares' pairs, and their ends: each agent's total of her best `k` goods is rounded up or down.

    Linear utilities within them differ by at most her best good (Budish, Che, Kojima and Milgrom, 2013, Theorem 9).
    """
    agent, option = program.split(shares.pairs)
    rates = program.agents.rates(agent, option, np.ones(program.plane_starts[program.size]))
    order = np.lexsort((-rates, agent))
    order = order[rates[order] > 0]
    last = np.flatnonzero(np.roll(firsts(agent[order]) | (np.diff(rates[order], prepend=0) != 0), -1))
    counts = place_in_run(agent[order])[last] + 1
    entries = np.ones(counts.sum()), order[spans(last + 1 - counts, counts)], offsets(counts)
    rows = sparse.csr_array(entries, (len(last), len(agent)))
    total = rows @ shares.amounts
    return rows, np.stack([np.floor(total + _NEAR), np.ceil(total - _NEAR)])
