"""The two ordinal mechanisms that Nash bargaining is usually weighed against, for linear utilities.

In both, ties are broken at random and nobody takes a good that is worth nothing to her.
"""

import numpy as np

from nashmarket.arrays import Floats, Ints, totals
from nashmarket.compiler.program import Program, Shares
from nashmarket.model.tables import BLOCK, row_blocks

_TIE = 1e-12  # relative noise that breaks ties
_SPENT = 1e-12  # a smaller fraction of a supply, demand or limit is rounding


def serial_dictatorship(program: Program, samples: int, rng: np.random.Generator) -> Shares:
    """The mean outcome of `samples` random orders in which each agent takes the best that is left."""
    mean = Shares(np.zeros(0, np.int64), np.zeros(0))
    for batch in row_blocks(samples, max(program.options, program.size // 16)):
        pairs, amounts = _dictatorships(program, batch.stop - batch.start, rng)
        mean = Shares.summed(np.append(mean.pairs, pairs), np.append(mean.amounts, amounts / samples))
    return mean


def _dictatorships(program: Program, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """What is taken in `count` orders, which run side by side."""
    orders = rng.permuted(np.tile(np.arange(program.size), (count, 1)), axis=1)
    left, ones = np.tile(program.supply, (count, 1)), np.ones(program.size)
    appeal = (1 + _TIE * rng.random(left.shape)) * (left > 0)  # 0 once a good has run out
    pairs, amounts = [np.zeros(0, np.int64)], [np.zeros(0)]
    for agents in orders.T:
        rates = program.agents.rates(agents[:, None], None, ones) * appeal
        if program.uniform_limit is None:
            rates *= program.limit.at(agents[:, None], None) > 0
        wanted, order = program.demand[agents].copy(), np.arange(count)
        while len(order):
            good = rates.argmax(axis=1)
            takes = rates[np.arange(len(order)), good] > 0
            order, good, agent = order[takes], good[takes], agents[order[takes]]
            amount = np.minimum(np.minimum(wanted[order], left[order, good]), program.room(agent, good))
            pairs.append(agent * program.options + good)
            amounts.append(amount)
            wanted[order] -= amount
            left[order, good] -= amount
            appeal[order, good] *= left[order, good] > _SPENT * program.supply[good]
            more = wanted[order] > _SPENT * program.demand[agent]
            order, rates = order[more], rates[np.flatnonzero(takes)[more]]
            rates[np.arange(len(order)), good[more]] = 0
    return np.concatenate(pairs), np.concatenate(amounts)


def probabilistic_serial(program: Program, speed: Floats, rng: np.random.Generator) -> Shares:
    """Bogomolnaia and Moulin's rule: all eat their best remaining good at their `speed`, until their demand is met."""
    menu, lengths = _menus(program, rng)
    place, eaten = np.zeros(program.size, np.int64), np.zeros(program.size)
    left, wanted = program.supply.copy(), program.demand.copy()
    agents, pairs, amounts = np.flatnonzero(lengths), [np.zeros(0, np.int64)], [np.zeros(0)]
    while len(agents):
        # Run the clock to the next moment at which a good runs out, or someone reaches a limit or her demand.
        good = menu[agents, place[agents]].astype(np.int64)
        room, pace = program.room(agents, good), totals(good, speed[agents], program.options)
        time = min(
            (np.minimum(room - eaten[agents], wanted[agents]) / speed[agents]).min(), (left[good] / pace[good]).min()
        )
        eaten[agents] += time * speed[agents]
        wanted[agents] -= time * speed[agents]
        left -= time * pace
        gone, full = left <= _SPENT * program.supply, wanted <= _SPENT * program.demand
        done = gone[good] | full[agents] | (eaten[agents] >= room * (1 - _SPENT))
        movers = agents[done]
        pairs.append(movers * program.options + good[done])
        amounts.append(eaten[movers])
        eaten[movers], lengths[full] = 0, 0
        while len(movers):
            place[movers] += 1
            movers = movers[place[movers] < lengths[movers]]
            movers = movers[gone[menu[movers, place[movers]]]]
        agents = agents[place[agents] < lengths[agents]]
    return Shares.summed(np.concatenate(pairs), np.concatenate(amounts))


def _menus(program: Program, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Each agent's goods, best first, and how many of them she values and may take."""
    menus, lengths, ones = [], [], np.ones(program.size)
    for rows in row_blocks(program.size, program.options, 4 * BLOCK):
        agent = np.arange(rows.start, rows.stop)[:, None]
        rates = program.agents.rates(agent, None, ones) * (program.room(agent, np.arange(program.options)[None]) > 0)
        lengths.append(np.count_nonzero(rates, axis=1))
        order = np.argsort(-rates * (1 + _TIE * rng.random(rates.shape)), axis=1)
        menus.append(order[:, : lengths[-1].max()].astype(np.min_scalar_type(program.options)))
    width = max(menu.shape[1] for menu in menus)
    return np.concatenate([np.pad(menu, [(0, 0), (0, width - menu.shape[1])]) for menu in menus]), np.concatenate(
        lengths
    )
