"""The slopes of the utilities, and of the objective, at an allocation."""

from __future__ import annotations

import numpy as np

from nashmarket.arrays import Floats, Ints, row_blocks, totals
from nashmarket.compiler.program import Program, Shares
from nashmarket.model.utilities.family import Family


def slopes(family: Family, party: Ints, option: Ints, mixtures: Floats, amount: Floats) -> Floats:
    """The rates on the segments that hold `amount`."""
    segment = (family.breaks(party, option) <= np.maximum(amount, 0)[..., None]).sum(axis=-1)
    return family.rates(party, option, mixtures, segment)


def binding(program: Program, shares: Shares, within: float = 1e-12) -> Floats:
    """For each party, an even mixture of the planes that set her utility. Those who have several have one segment."""
    (agent, option), values = program.split(shares.pairs), []
    for side, ends in zip(program.sides, ((agent, option), (option, agent)), strict=False):
        plane, position, slope = side.coefficients(*ends, np.zeros(len(agent), np.int64))
        values.append(side.plane_intercepts + totals(plane, slope * shares.amounts[position], side.plane_starts[-1]))
    value = np.concatenate(values)
    binds = value <= (np.minimum.reduceat(value, program.plane_starts[:-1]) + within * program.unit)[program.owner]
    return binds / program.multipliers(binds * 1.0)[program.owner]


def gradient(program: Program, shares: Shares, multipliers: Floats) -> Floats:
    """A supergradient of `multipliers . utilities`, as a table (agents, options)."""
    of_agents, of_goods = program.by_side(binding(program, shares) * multipliers[program.owner])
    table, option = np.zeros((program.size, program.options)), np.arange(program.options)[None]
    table.flat[shares.pairs] = shares.amounts
    for rows in row_blocks(program.size, program.options * program.segments * program.agents.depth):
        agent = np.arange(program.size)[rows, None]
        theirs = 0 if program.goods is None else slopes(program.goods, option, agent, of_goods, table[rows])
        table[rows] = slopes(program.agents, agent, option, of_agents, table[rows]) + theirs
    return table
