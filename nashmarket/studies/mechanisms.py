"""The two ordinal mechanisms that Nash bargaining is usually weighed against, for linear utilities.

Both treat the goods that an agent values equally alike, and nobody takes a good that is worth nothing to her.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from nashmarket.arrays import Floats, Ints, spans, totals
from nashmarket.compiler.program import Program, Shares
from nashmarket.model.tables import BLOCK, row_blocks

_TIE = 1e-12  # relative noise that breaks ties
_SPENT = 1e-12  # a smaller fraction of a supply, demand or limit is rounding
_ENUMERATED = 16  # the most agents whose orders it is worth trying to enumerate
_PICKS = 300_000  # and the most picks: about a second, and enough for any 8 agents who each want one of 8 goods

_Stock = tuple[float, ...]


def every_dictatorship(program: Program, deadline: float = math.inf) -> Shares | None:
    """The exact mean over all orders and all ways to break ties, or `None` if there are too many.

    Orders are merged whenever the same agents have chosen and the same goods are left.
    """
    if program.size > _ENUMERATED or program.size * program.options > _PICKS:
        return None
    everyone, (menu, ends, lengths) = np.arange(program.size), _menus(program)
    room, demand = program.room(everyone[:, None], np.arange(program.options)[None]).tolist(), program.demand.tolist()
    tiers = [
        [tier.tolist() for tier in np.split(menu[i, :length], np.unique(ends[i, :length])[:-1])]
        for i, length in enumerate(lengths)
    ]
    x, spent, picks = np.zeros(program.shape).tolist(), (_SPENT * np.minimum(program.supply, program.flow)).tolist(), 0

    def turn(i: int, stock: _Stock, chance: float) -> Iterator[tuple[_Stock, float]]:
        """What agent i may leave. What she takes is added to `x`."""
        nonlocal picks
        paths: list[tuple[_Stock, float, float, tuple[int, ...]]] = [(stock, chance, demand[i], ())]
        while paths and picks <= _PICKS:
            left, chance, wanted, had = paths.pop()
            open_tiers = ([j for j in tier if left[j] > spent[j] and j not in had] for tier in tiers[i])
            best = next(filter(None, open_tiers), []) if wanted > _SPENT * min(demand[i], 1) else []
            picks += len(best) * (1 + len(left) // 32)
            if not best:
                yield left, chance
            for j in best if picks <= _PICKS else ():
                amount = min(wanted, left[j], room[i][j])
                x[i][j] += amount * chance / len(best)
                after = (*left[:j], left[j] - amount, *left[j + 1 :])
                paths.append((after, chance / len(best), wanted - amount, (*had, j)))

    states = {(frozenset(everyone.tolist()), tuple(program.supply.tolist())): 1.0}
    for _ in everyone:
        before, states = states, defaultdict(float)
        for (waiting, stock), chance in before.items():
            for i in waiting:
                rest, picks = waiting - {i}, picks + 1
                for left, part in turn(i, stock, chance / len(waiting)):
                    states[rest, left] += part
            if picks > _PICKS or time.perf_counter() > deadline:
                return None
    return Shares(np.flatnonzero(x), np.ravel(x)[np.flatnonzero(x)])


def serial_dictatorship(
    program: Program, samples: int, rng: np.random.Generator, deadline: float = math.inf
) -> tuple[Shares, int]:
    """The mean outcome of random orders in which each agent takes the best that is left, and how many were run."""
    total, done = Shares.nothing(), 0
    # Batches start small, so that some orders are complete when the time runs out.
    most = next(iter(row_blocks(samples, max(program.options, program.size // 16)))).stop
    while done < samples:
        count = min(max(4 * done, 20), most, samples - done)
        if (taken := _dictatorships(program, count, rng, deadline)) is None:
            break
        total, done = Shares.summed(np.append(total.pairs, taken[0]), np.append(total.amounts, taken[1])), done + count
    return Shares(total.pairs, total.amounts / max(done, 1)), done


def _dictatorships(
    program: Program, count: int, rng: np.random.Generator, deadline: float
) -> tuple[Ints, Floats] | None:
    """What is taken in `count` orders, which run side by side."""
    orders = rng.permuted(np.tile(np.arange(program.size), (count, 1)), axis=1)
    left, ones = np.tile(program.supply, (count, 1)), np.ones(program.size)
    stocked = left > 0
    pairs, amounts = [np.zeros(0, np.int64)], [np.zeros(0)]
    for agents in orders.T:
        if time.perf_counter() > deadline:
            return None
        rates = program.agents.rates(agents[:, None], None, ones) * stocked * rng.uniform(1, 1 + _TIE, left.shape)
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
            stocked[order, good] = left[order, good] > _SPENT * np.minimum(program.supply[good], program.flow)
            more = wanted[order] > _SPENT * np.minimum(program.demand[agent], program.flow)
            order, rates = order[more], rates[np.flatnonzero(takes)[more]]
            rates[np.arange(len(order)), good[more]] = 0
    return np.concatenate(pairs), np.concatenate(amounts)


def probabilistic_serial(program: Program, speed: Floats, deadline: float = math.inf) -> Shares | None:
    """Bogomolnaia and Moulin's rule: all eat their best remaining good at their `speed`, until their demand is met.

    An agent divides her speed evenly among her best goods, so she has `eaten` the same of each. It is `None` if the
    time runs out.
    """
    (menu, ends, lengths), size = _menus(program), program.size
    place, eaten, left, wanted = np.zeros(size, np.int64), np.zeros(size), program.supply.copy(), program.demand.copy()
    crumbs, sated = (_SPENT * np.minimum(total, program.flow) for total in (left, wanted))
    limited = (program.uniform_limit or 0) < program.demand.max()
    agent = good = np.zeros(0, np.int64)  # the pairs that are being eaten
    pairs, amounts, plates = [agent], [np.zeros(0)], np.zeros(size, np.int64)
    while time.perf_counter() <= deadline:
        movers, served = np.flatnonzero((plates == 0) & (wanted > sated) & (place < lengths)), [(agent, good)]
        eaten[movers] = 0
        while len(movers):
            start, place[movers] = place[movers], ends[movers, place[movers]]
            who = np.repeat(movers, place[movers] - start)
            what = menu[who, spans(start, place[movers] - start)].astype(np.int64)
            there = left[what] > crumbs[what]
            served.append((who[there], what[there]))
            np.add.at(plates, who[there], 1)
            movers = movers[(plates[movers] == 0) & (place[movers] < lengths[movers])]
        agent, good = map(np.concatenate, zip(*served, strict=True)) if len(served) > 1 else served[0]
        if not len(agent):
            return Shares.summed(np.concatenate(pairs), np.concatenate(amounts))
        # Run the clock to the next moment at which a good runs out, or someone reaches a limit or her demand.
        eating, rate = plates > 0, speed / np.maximum(plates, 1)
        pace = totals(good, rate[agent], program.options)
        span = min((wanted / speed)[eating].min(), (left[pace > 0] / pace[pace > 0]).min())
        if limited:
            room = program.room(agent, good)
            span = min(span, ((room - eaten[agent]) / rate[agent]).min())
        eaten, wanted, left = eaten + span * rate, wanted - span * speed * eating, left - span * pace
        done = (left <= crumbs)[good] | (wanted <= sated)[agent] | (limited and eaten[agent] >= room * (1 - _SPENT))
        pairs.append(agent[done] * program.options + good[done])
        amounts.append(eaten[agent[done]])
        plates -= np.bincount(agent[done], minlength=size)
        agent, good = agent[~done], good[~done]
    return None


def _menus(program: Program) -> tuple[Ints, Ints, Ints]:
    """Each agent's goods, best first; where each one's run of equals ends; and how many she values and may take."""
    menus, ends, lengths, ones = [], [], [], np.ones(program.size)
    small, goods = np.min_scalar_type(program.options), np.arange(program.options)
    for rows in row_blocks(program.size, program.options, 4 * BLOCK):
        agent = np.arange(rows.start, rows.stop)[:, None]
        rates = program.agents.rates(agent, None, ones) * (program.room(agent, goods[None]) > 0)
        lengths.append(np.count_nonzero(rates, axis=1))
        order = np.argsort(-rates, axis=1)[:, : lengths[-1].max()]
        last = np.diff(np.take_along_axis(rates, order, 1), axis=1, append=-1) != 0
        after = np.where(last, 1 + goods[: order.shape[1]], program.options).astype(small)
        menus.append(order.astype(small))
        ends.append(np.minimum.accumulate(after[:, ::-1], axis=1)[:, ::-1])
    width = max(menu.shape[1] for menu in menus)
    menu, end = (np.concatenate([np.pad(a, [(0, 0), (0, width - a.shape[1])]) for a in own]) for own in (menus, ends))
    return menu, end, np.concatenate(lengths)
