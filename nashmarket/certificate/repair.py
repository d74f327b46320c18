"""Making a proposed allocation feasible."""

import numpy as np

from nashmarket.arrays import Floats
from nashmarket.compiler.program import Program, Shares, goods_of


def repair(program: Program, shares: Shares) -> Shares:
    """Clip shares to their limits, then scale down any agent or good that is over its total."""
    shares = shares.where(np.isfinite(shares.amounts) & (shares.amounts > 0))
    agent, option = program.split(shares.pairs)
    shares = Shares(shares.pairs, np.minimum(shares.amounts, program.room(agent, option)))
    received, given = program.usage(shares)
    factor, of_goods = _shrink(received, program.demand)[agent], _shrink(given, program.supply)
    for good in goods_of(option, program.shape):
        factor = np.minimum(factor, of_goods[good])
    amounts = shares.amounts * factor
    return Shares(shares.pairs, amounts).where(amounts > 0)


def _shrink(used: Floats, capacity: Floats) -> Floats:
    # An excess in the last few digits is the rounding of the sum itself; chasing it would only blur round shares.
    return np.divide(capacity, used, out=np.ones(len(used)), where=used > capacity * (1 + 1e-14))
