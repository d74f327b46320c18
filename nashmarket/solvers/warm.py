"""`solve(start=...)`: plain shares, or an earlier answer that is carried to another market by name."""

import numpy as np

from nashmarket.arrays import Floats, Ints, goods_of, offsets
from nashmarket.certificate.repair import repair
from nashmarket.compiler.program import Duals, Program, Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError
from nashmarket.model.names import Names
from nashmarket.solvers.result import Result
from nashmarket.solvers.search import Start


def carried(before: Result | Shares, spec: Specification, program: Program) -> Start:
    """The shares, prices and multipliers of the parties that both markets have."""
    if isinstance(before, Shares):
        return Start(repair(program, before), None)
    if len(before.spec.kinds) != len(spec.kinds):
        raise ModelError("start is the solution of a market with other kinds of goods. Leave it out.")
    agents, goods = _places(before.spec.agents, spec.agents), _places(before.spec.goods, spec.goods)
    agent, option = before.program.split(before.shares.pairs)
    index = np.stack([agents[agent], *(goods[good] for good in goods_of(option, before.spec.shape))])
    index[1:] -= offsets(np.array(spec.shape[1:]))[:-1, None]
    known = ((index >= 0) & (index < np.array(spec.shape)[:, None])).all(axis=0)
    shares = Shares.summed(np.ravel_multi_index(tuple(index[:, known]), spec.shape), before.shares.amounts[known])
    size, count = before.program.size, len(program.weight)
    multipliers = _moved(before.multipliers[:size], agents, program.size)
    of_goods = before.multipliers[size:] if before.program.goods else np.zeros(len(goods))
    multipliers = np.append(multipliers, _moved(of_goods, goods, len(spec.goods)))[:count]
    prices = _moved(before.duals.prices, goods, len(spec.goods))
    return Start(shares, Duals(prices, program.shared_evenly(multipliers)))


def _places(old: Names, new: Names) -> Ints:
    return np.array([new.index(name, "start") if name in new else -1 for name in old], np.int64)


def _moved(values: Floats, places: Ints, size: int) -> Floats:
    moved = np.zeros(size)
    moved[places[places >= 0]] = values[places >= 0]
    return moved
