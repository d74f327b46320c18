"""How much of the gap is each party's own.

The gap is a mean, so a light party, or one among thousands, can be far off while it is small. It is also a sum of
terms that are each about one party. They prove nothing about her, but they show whom a solve has neglected.
"""

import numpy as np

from nashmarket.arrays import Floats, totals
from nashmarket.certificate.ledger import Ledger


def doubts(ledger: Ledger) -> Floats:
    """By party, her part of the gap over her own weight. A surplus that is off by `e` makes about `e * e / 2`."""
    program, (shares, utilities, _), dual = ledger.program, ledger.primal, ledger.dual
    active, multipliers = program.weight > 0, program.multipliers(dual.duals.planes)
    weight = np.where(active, program.weight, 1)
    if program.whole is not None:  # an integer program's bound does not split by party
        return active * ledger.gap * program.mean_weight / weight
    ratio = np.where(active, multipliers * (utilities - program.disagreement) / weight, 1)
    agent, option = program.split(shares.pairs)
    # Her part of a priced good that goes to waste is put on her bill.
    waste = program.supply / np.maximum(program.usage(shares)[1], np.maximum(program.supply / 2, 1e-300))
    cost = program.cost(option, dual.duals.prices * waste)
    if dual.duals.quotas.any():
        cost = cost + dual.duals.quotas @ program.quotas.matrix(shares.pairs)
    if program.goods is not None:
        cost = cost - program.goods.rates(option, agent, program.by_side(dual.duals.planes)[1])
    regret = totals(program.owner, dual.duals.planes * program.intercepts, len(weight)) - multipliers * utilities
    regret[: program.size] += dual.profits + totals(agent, cost * shares.amounts, program.size)
    regret[program.size :] = 0
    own = ratio - 1 - np.log(np.maximum(ratio, 1e-300)) + np.maximum(regret, 0) / weight
    return active * np.minimum(own, ledger.gap * program.total_weight / weight)


def allowed_doubt(tol: float) -> float:
    """A hundred times the tolerance. At 1e-6 that is a surplus about 1.4% off."""
    return max(100 * tol, 1e-5)
