"""The paper's initial matching: the one with the greatest sum of log surpluses."""

import numpy as np

from nashmarket.arrays import Floats, Ints, offsets
from nashmarket.oracles.matching import Oracle, Vertex


def initial_matching(oracle: Oracle, epsilon: float, least: float = 1e-3) -> Vertex:
    """Leaving a party without a gain counts as giving her the fraction `least` of her favourite."""
    program, worth = oracle.program, np.zeros(len(oracle.pairs))
    amounts, ends = np.append(program.demand, program.supply), (oracle.agent, oracle.option)
    for side, (party, other), first in zip(program.sides, (ends, ends[::-1]), (0, program.size), strict=False):
        amount, value = amounts[first + party], np.zeros(len(party))
        for turn in _turns(party):
            value[turn] = side.values(party[turn], other[turn], amount[turn])[party[turn]]
        surplus: Floats = (value - program.disagreement[first + party]) / program.unit[first + party]
        worth += program.weight[first + party] / amount * np.log(np.maximum(surplus / least, 1))
    return oracle(worth, epsilon)


def _turns(party: Ints) -> list[Ints]:
    """All positions, in groups that have no party twice."""
    order = np.argsort(party, kind="stable")
    rank = np.arange(len(party)) - offsets(np.bincount(party))[party[order]]
    return np.split(order[np.argsort(rank, kind="stable")], np.cumsum(np.bincount(rank))[:-1])
